"""How every kernel is compiled and cached.

Python calls *kernels*. They call *helpers*, which are compiled only as a part of them.
"""

import hashlib
from collections.abc import Callable, Iterator
from importlib import resources
from importlib.resources.abc import Traversable
from typing import Any

import numba
from numba.core import event

from bpcfast.kernels.compiler import hooks
from bpcfast.kernels.compiler.first_run import FirstRun

_FASTMATH = {"reassoc", "contract", "nsz"}  # sums of floats may be reordered, to fill the vectors
_PUBLIC_OPTIONS = {"nogil": True, "error_model": "numpy"}


def _sources(folder: Traversable) -> Iterator[bytes]:
    """In a folder or a zip file. An install without sources has bytecode in their place."""
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.name.endswith((".py", ".pyc")):
            yield entry.read_bytes()
        elif entry.is_dir() and entry.name != "__pycache__":
            yield from _sources(entry)


def _build_digest() -> str:
    digest = hashlib.sha256(str(numba.config.BOUNDSCHECK).encode())
    for source in _sources(resources.files("bpcfast.kernels")):
        digest.update(source)
    return digest.hexdigest()[:8]


_BUILD = _build_digest()
event.register("numba:compile", FirstRun())


def _private(**options: bool) -> dict[str, bool]:
    """The options hook, which skips unused wrappers and passes."""
    with hooks.attempt("options"):
        hooks.require(numba.core.cpu.CPUTargetOptions, *options)
    return {} if "options" in hooks.switched_off else options


_LEAN = _private(no_cfunc_wrapper=True, no_rewrites=True)
# A helper counts no references.
_OF_HELPERS = _private(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)


def _kernel(function: Callable[..., Any], **options: Any) -> Any:
    # Numba names a cache entry after its function and watches that function's file alone. With
    # the digest in the name, an edit to a helper in another file cannot leave stale code behind.
    function.__qualname__ += f"_{_BUILD}"
    try:
        dispatcher = numba.njit(cache=True, **_PUBLIC_OPTIONS, **options)(function)
    except RuntimeError:  # no folder is writable, so each process compiles anew
        return numba.njit(**_PUBLIC_OPTIONS, **options)(function)
    with hooks.attempt("cache"):
        from bpcfast.kernels.compiler.cache import HealingCache

        dispatcher._cache = HealingCache(function, dispatcher._cache)
    return dispatcher


def kernel(function: Callable[..., Any]) -> Any:
    """It is serial and releases the GIL, so it is safe in any thread and in a forked child."""
    return _kernel(function, fastmath=False, **_LEAN)


def fastmath_kernel(function: Callable[..., Any]) -> Any:
    return _kernel(function, fastmath=_FASTMATH, **_LEAN)


def parallel_kernel(function: Callable[..., Any]) -> Any:
    """A `prange` driver. Call it through `threads.run_kernel` only."""
    return _kernel(function, parallel=True)


def _helper(function: Callable[..., Any], **options: Any) -> Any:
    function.__qualname__ += f"_{_BUILD}"
    with hooks.attempt("linking"):
        from bpcfast.kernels.compiler.linking import pipeline

        options["pipeline_class"] = pipeline
    return numba.njit(**_PUBLIC_OPTIONS, **_OF_HELPERS | options)(function)


def helper(function: Callable[..., Any]) -> Any:
    """Python must not call it, and it must not allocate."""
    return _helper(function, fastmath=False, **_LEAN)


def fastmath_helper(function: Callable[..., Any]) -> Any:
    return _helper(function, fastmath=_FASTMATH, **_LEAN)


def pruning_helper(function: Callable[..., Any]) -> Any:
    """Of a test `if argument is None`, only the branch that is taken gets compiled."""
    return _helper(function, fastmath=False)
