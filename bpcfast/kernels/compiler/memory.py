"""Arrays for kernels and for helpers, which cannot allocate: on the stack, or in a workspace."""

import math
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bpcfast.kernels.compiler.jit import helper

LINE = 64  # bytes of a cache line
AHEAD = 4  # numbers that say what to fetch next


def read_only(array: np.ndarray) -> np.ndarray:
    """A contiguous read-only view, so that one compiled variant serves every input array."""
    flags = array.flags
    if flags.c_contiguous and flags.aligned and not flags.writeable:
        return array
    view = array.view() if flags.c_contiguous and flags.aligned else array.copy()
    view.setflags(write=False)
    return view


def stack_of_one(picture: np.ndarray) -> np.ndarray:
    """`read_only(picture[None])`, in half the time."""
    stack = picture[None]
    if not (flags := stack.flags).c_contiguous or not flags.aligned:
        return read_only(stack)
    stack.setflags(write=False)
    return stack


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """It begins a cache line, so that no vector straddles two."""
    block = np.zeros(math.prod(shape) * np.dtype(dtype).itemsize + LINE, np.uint8)
    start = -block.ctypes.data % LINE
    return block[start : start - LINE].view(dtype).reshape(shape)


def workspace(*shape: int) -> np.ndarray:
    """Bytes, in rows that each begin a cache line. No two rows share their places in the cache."""
    return aligned_zeros((*shape[:-1], (-(-shape[-1] // LINE) | 7) * LINE), np.uint8)


def _array(context: Any, builder: Any, kind: Any, data: Any, shape: list[Any]) -> Any:
    array, size = context.make_array(kind)(context, builder), kind.dtype.bitwidth // 8
    strides = [cgutils.intp_t(size)]
    for side in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], side))
    start = builder.bitcast(data, array.data.type)
    context.populate_array(
        array, data=start, shape=shape, strides=strides, itemsize=size, meminfo=None
    )
    return array._getvalue()


@intrinsic(prefer_literal=True)
def scratch(typing_context: Any, shape: Any, dtype: Any) -> Any:
    """Like `np.empty` for a constant shape, but on the stack. It must not outlive its function."""
    sides = list(shape) if isinstance(shape, types.BaseTuple) else [shape]
    if not all(isinstance(side, types.IntegerLiteral) for side in sides):
        return None
    lengths = [side.literal_value for side in sides]
    result = types.Array(dtype.dtype, len(sides), "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        with builder.goto_entry_block():
            data = builder.alloca(context.get_data_type(result.dtype), math.prod(lengths))
        data.align = LINE
        return _array(context, builder, result, data, list(map(cgutils.intp_t, lengths)))

    return result(shape, dtype), generate


def _flat(array: Any, dtype: Any) -> tuple[Any, Any]:
    result = types.Array(dtype, 1, "C", readonly=not array.mutable)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole = context.make_array(array)(context, builder, arguments[0])
        bits = builder.mul(whole.nitems, cgutils.intp_t(array.dtype.bitwidth))
        return _array(
            context, builder, result, whole.data, [builder.udiv(bits, bits.type(dtype.bitwidth))]
        )

    return result, generate


@intrinsic
def flat(typing_context: Any, array: Any) -> Any:
    """A contiguous array as one row. It compiles far sooner than `reshape`."""
    result, generate = _flat(array, array.dtype)
    return (result(array), generate) if array.layout == "C" else None


@intrinsic
def view(typing_context: Any, array: Any, dtype: Any) -> Any:
    """The bytes of a contiguous array as one row of another type."""
    result, generate = _flat(array, dtype.dtype)
    return (result(array, dtype), generate) if array.layout == "C" else None


@intrinsic
def clear(typing_context: Any, array: Any) -> Any:
    """Fill a contiguous array with zeros."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole = context.make_array(array)(context, builder, arguments[0])
        size = builder.mul(whole.nitems, cgutils.intp_t(array.dtype.bitwidth // 8))
        cgutils.memset(builder, whole.data, size, 0)
        return context.get_dummy_value()

    return (numba.void(array), generate) if array.layout == "C" else None


@intrinsic
def _prefetch(typing_context: Any, address: Any) -> Any:
    """Ask for a cache line. It is a hint, so any address is safe."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word, pointer = ir.IntType(32), cgutils.voidptr_t
        kind = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        read, second_level, data = word(0), word(2), word(1)
        builder.call(hint, [builder.inttoptr(arguments[0], pointer), read, second_level, data])
        return context.get_dummy_value()

    return numba.void(numba.int64), generate


@helper
def look_ahead(templates: np.ndarray, captures: np.ndarray, item: int, ahead: np.ndarray) -> None:
    """Aim `fetch_next` at the pictures after this item's: the start and the end of each."""
    capture, template = captures[item + 1 : item + 2], templates[item + 1 : item + 2]
    ahead[0], ahead[2] = capture.ctypes.data, template.ctypes.data
    ahead[1], ahead[3] = ahead[0] + capture.nbytes, ahead[2] + template.nbytes


@helper
def fetch_next(ahead: np.ndarray) -> None:
    """One more line. Loops that leave the memory bus idle call it; a burst would be dropped."""
    if ahead[0] >= ahead[1]:
        ahead[0], ahead[1], ahead[3] = ahead[2], ahead[3], 0
    _prefetch(ahead[0])
    ahead[0] += LINE
