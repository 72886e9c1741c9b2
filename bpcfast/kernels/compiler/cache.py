"""The cache hook: a damaged cache heals, and a warm start is quicker."""

import contextlib
import pickle
import zlib
from typing import Any

from numba.core import caching, serialize
from numba.core.runtime import rtsys

from bpcfast.kernels.compiler import hooks


class _CheckedFiles:
    """Each entry carries its key and a checksum, since damaged machine code would still load.

    Processes that compile at one moment can also leave an index that names another's entry.
    """

    def __init__(self, files: Any) -> None:
        self._save, self._load, self.flush = files.save, files.load, files.flush

    def save(self, key: Any, code: Any) -> None:
        content = serialize.dumps((key, code))
        self._save(key, (zlib.crc32(content), content))

    def load(self, key: Any) -> Any:
        try:
            checksum, content = self._load(key) or (None, b"")
        except Exception:  # unpickling a damaged file raises all kinds
            with contextlib.suppress(OSError):
                self.flush()
            return None
        saved_key, code = pickle.loads(content) if zlib.crc32(content) == checksum else (None, None)
        return code if saved_key == key else None


class HealingCache(caching.FunctionCache):
    """It takes the place of Numba's `plain` cache, and falls back to that."""

    def __init__(self, function: Any, plain: Any) -> None:
        function.__qualname__ += "_checked"  # the two caches cannot read each other's files
        super().__init__(function)
        self._plain = plain
        self._cache_file: Any = _CheckedFiles(self._cache_file)

    def load_overload(self, signature: Any, context: Any) -> Any:
        with hooks.attempt("cache"):
            rtsys.initialize(context)  # Numba's own method first imports all that it could compile
            if found := self._load_overload(signature, context):
                return found
        return self._plain.load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with hooks.attempt("cache"), contextlib.suppress(OSError):  # a full disk only costs time
            super().save_overload(signature, compiled)
        if "cache" in hooks.switched_off:
            self._plain.save_overload(signature, compiled)
