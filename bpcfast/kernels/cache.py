"""Numba's cache of compiled code, made to heal: whatever is damaged is compiled again."""

import contextlib
import pickle
import zlib
from typing import Any

from numba.core import caching, serialize
from numba.core.runtime import rtsys


class _CheckedFiles:
    """Each entry carries its key and a checksum, since damaged machine code would still load.

    Processes that compile at one moment can also leave an index that names another's entry.
    """

    def __init__(self, files: Any) -> None:
        self._files = files

    def flush(self) -> None:
        self._files.flush()

    def save(self, key: Any, code: Any) -> None:
        content = serialize.dumps((key, code))
        self._files.save(key, (zlib.crc32(content), content))

    def load(self, key: Any) -> Any:
        if (entry := self._files.load(key)) is None:
            return None
        checksum, content = entry
        if zlib.crc32(content) != checksum:
            return None
        saved_key, code = pickle.loads(content)
        return code if saved_key == key else None


class HealingCache(caching.FunctionCache):
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file: Any = _CheckedFiles(self._cache_file)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            # Numba's own method first imports all that it could compile, which takes half a second.
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:  # unpickling raises all kinds
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):  # a full disk costs time, and no verdict
            super().save_overload(signature, compiled)
