"""How every kernel is compiled and cached.

Python calls *kernels*. They call *helpers*, which are compiled only as a part of them.
"""

import contextlib
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import codegen, compiler

from bpcfast.kernels.cache import HealingCache

_REORDERED = {"reassoc", "contract", "nsz"}
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "no_rewrites": True}


def _build_digest() -> str:
    digest = hashlib.sha256(str(numba.config.BOUNDSCHECK).encode())
    for source in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:8]


_BUILD = _build_digest()


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    # Numba names a cache entry after its function and watches that function's file alone. With
    # the digest in the name, an edit to a helper in another file cannot leave stale code behind.
    function.__qualname__ += f"_{_BUILD}"
    dispatcher = numba.njit(**_OPTIONS | options)(function)
    with contextlib.suppress(RuntimeError):  # no folder is writable: each process compiles anew
        dispatcher._cache = HealingCache(function)
    return dispatcher


def kernel(function: Callable[..., Any]) -> Any:
    """It is serial and releases the GIL, so it is safe in any thread and in a forked child."""
    return _compile(function, fastmath=False)


def summing_kernel(function: Callable[..., Any]) -> Any:
    """A kernel whose sums of floats may be reordered, so that they fill the vectors."""
    return _compile(function, fastmath=_REORDERED)


def parallel_kernel(function: Callable[..., Any]) -> Any:
    """A `prange` driver. Call it through `threads.run_kernel` only."""
    return _compile(function, parallel=True, no_rewrites=False)


class _OnlyLinked(codegen.JITCodeLibrary):
    """Code that is neither optimised nor loaded by itself.

    Numba would do both for a helper, and again for each of its callers up to the kernel.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    @property
    def codegen(self) -> Any:
        return self if self._finalized else self._codegen

    def set_env(self, name: str, environment: Any) -> None:
        """Numba tells the loaded code where its Python objects are. A helper has neither."""


class _HelperCompiler(compiler.Compiler):
    def __init__(self, typing: Any, target: Any, library: Any, *others: Any) -> None:
        super().__init__(typing, target, _OnlyLinked(target.codegen(), "helper"), *others)


def _helper(function: Callable[..., Any], fastmath: Any) -> Any:
    options = {"_nrt": False, "no_cpython_wrapper": True, "fastmath": fastmath}
    function.__qualname__ += f"_{_BUILD}"
    return numba.njit(pipeline_class=_HelperCompiler, **_OPTIONS | options)(function)


def helper(function: Callable[..., Any]) -> Any:
    """Python must not call it. It cannot allocate, and so counts no references."""
    return _helper(function, False)


def summing_helper(function: Callable[..., Any]) -> Any:
    return _helper(function, _REORDERED)


def frozen(array: np.ndarray) -> np.ndarray:
    """A contiguous read-only view, so that one compiled variant serves every input array."""
    flags = array.flags
    if flags.c_contiguous and flags.aligned and not flags.writeable:
        return array
    view = array.view() if flags.c_contiguous and flags.aligned else array.copy()
    view.setflags(write=False)
    return view
