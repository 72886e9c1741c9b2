"""How every kernel is compiled and cached."""

import contextlib
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from bpcfast.kernels.cache import HealingCache


def _build_digest() -> str:
    digest = hashlib.sha256(str(numba.config.BOUNDSCHECK).encode())
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:8]


_BUILD = _build_digest()


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    # Numba names a cache entry after its function and watches that function's file alone. With
    # the digest in the name, an edit to a helper in another file cannot leave stale code behind.
    function.__qualname__ += f"_{_BUILD}"
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    dispatcher = numba.njit(**options)(function)
    with contextlib.suppress(RuntimeError):  # no folder is writable: each process compiles anew
        dispatcher._cache = HealingCache(function)
    return dispatcher


def kernel(function: Callable[..., Any]) -> Any:
    """A serial kernel that releases the GIL: safe in any thread and in a forked child."""
    return _compile(function)


def summing_kernel(function: Callable[..., Any]) -> Any:
    """A serial kernel whose sums of floats may be reordered, so that they fill the vectors."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz"})


def parallel_kernel(function: Callable[..., Any]) -> Any:
    """A `prange` driver. Call it through `threads.run_kernel` only."""
    return _compile(function, parallel=True)


def frozen(array: np.ndarray) -> np.ndarray:
    """A contiguous read-only view, so that one compiled variant serves every input array."""
    flags = array.flags
    view = array.view() if flags.c_contiguous and flags.aligned else array.copy()
    view.setflags(write=False)
    return view


@intrinsic
def prefetch(typing_context: Any, address: Any) -> Any:
    """Ask for the cache line at an address. It is a hint, so any address is safe."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word, pointer = ir.IntType(32), ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        read, second_level, data = word(0), word(2), word(1)
        builder.call(hint, [builder.inttoptr(arguments[0], pointer), read, second_level, data])
        return context.get_dummy_value()

    return numba.void(numba.intp), generate


@intrinsic
def word_at(typing_context: Any, pixels: Any, index: Any) -> Any:
    """Four bytes of a flat array in one load; the first is the lowest."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(pixels)(context, builder, arguments[0]).data
        pointer = builder.bitcast(builder.gep(data, [arguments[1]]), ir.IntType(32).as_pointer())
        return builder.load(pointer, align=1)

    return numba.uint32(pixels, numba.intp), generate
