"""Flat pictures with a blank margin, so that a filter is one long loop with no edges."""

from typing import Any

import numpy as np

from bpcfast.kernels.compiler.jit import fastmath_helper, helper
from bpcfast.kernels.compiler.memory import clear, scratch, view
from bpcfast.kernels.compiler.vectors import exceeds, full, load, store, total

MARGIN = 4  # symbols; the longest step of `smooth`
RUN = 32  # values at a time; a canvas has a whole number of runs
_PIECE = 1024  # values that are smoothed down, and then across while they are in the cache
_HALO, _PAIRS, _ROOM = RUN // 2, RUN // 2, _PIECE + RUN


def canvas_size(height: int, width: int) -> tuple[int, int]:
    """The stride and the length for a template. Symbol (y, x) lies at `position(y, x, stride)`."""
    stride = width + MARGIN
    return stride, ((height + 4 * MARGIN) * stride + 3 * RUN) & -RUN


def position(y: Any, x: Any, stride: int) -> Any:
    return (y + 2 * MARGIN) * stride + x


@fastmath_helper
def _one_two_one(source: np.ndarray, middle: int, step: int) -> Any:
    centre = load(source, middle, RUN)
    return load(source, middle - step, RUN) + load(source, middle + step, RUN) + (centre + centre)


@fastmath_helper
def smooth(source: np.ndarray, step: int, stride: int, out: np.ndarray) -> float:
    """Weights of 1, 2 and 1, `step` symbols apart, down and across. `out` must not be `source`.

    Returns the sum of the squares of what that takes away.
    """
    down, piece = step * stride, scratch(_ROOM, np.float32)
    first = (down + _HALO + RUN - 1) & -RUN
    stop = (source.size - down - RUN) & -RUN
    squares = full(np.float32(0), RUN)
    clear(out[:first])
    clear(out[stop:])
    for start in range(first, stop, _PIECE):
        length = _PIECE if start + _PIECE < stop else stop - start
        for k in range(0, length + RUN, RUN):
            store(piece, k, _one_two_one(source, start - _HALO + k, down))
        for k in range(0, length, RUN):
            smoothed = _one_two_one(piece, _HALO + k, step) * 0.0625
            store(out, start + k, smoothed)
            detail = load(source, start + k, RUN) - smoothed
            squares += detail * detail
    return total(squares)


@fastmath_helper
def product(left: np.ndarray, right: np.ndarray) -> float:
    sums = full(np.float32(0), RUN)
    for k in range(0, left.size, RUN):
        sums += load(left, k, RUN) * load(right, k, RUN)
    return total(sums)


@fastmath_helper
def distance(left: np.ndarray, right: np.ndarray) -> float:
    """The sum of the squared differences, over the whole runs of `right`."""
    sums = full(np.float32(0), RUN)
    for k in range(0, right.size & -RUN, RUN):
        gaps = load(left, k, RUN) - load(right, k, RUN)
        sums += gaps * gaps
    return total(sums)


@helper
def _in_order(bits: np.int32) -> np.int32:
    """The bits of a float as a whole number that sorts as it does, and back."""
    return np.int32(bits ^ bits >> 31 & 0x7FFFFFFF)


@helper
def ranked(values: np.ndarray, rank: int) -> float:
    """Like `np.sort(values)[rank]` for float32, but it spoils the values.

    A bisection on their bits has no branch that hangs on the data.
    """
    keys, found = view(values, np.int32), -(1 << 31)
    for k in range(keys.size):
        keys[k] = _in_order(keys[k])
    for bit in range(31, -1, -1):
        limit, below = np.int32(found + (1 << bit)), full(np.int32(0), _PAIRS)
        for k in range(0, keys.size - _PAIRS + 1, _PAIRS):
            below = below - exceeds(full(limit, _PAIRS), load(keys, k, _PAIRS))
        count = total(below)
        for k in range(keys.size & -_PAIRS, keys.size):
            count += keys[k] < limit
        found += (count <= rank) << bit
    keys[0] = _in_order(np.int32(found))
    return float(values[0])


@helper
def median(values: np.ndarray) -> float:
    return ranked(values, values.size // 2) if values.size else 0.0
