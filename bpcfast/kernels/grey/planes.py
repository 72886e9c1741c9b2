"""The two pictures that a fit compares: the template's prediction, and the standardised capture.

Both are flat, with a 16-bit integer for each symbol, or for every other one once they are halved.
"""

from typing import Any

import numpy as np

from bpcfast.kernels.compiler.jit import helper
from bpcfast.kernels.compiler.memory import flat, scratch, view
from bpcfast.kernels.compiler.vectors import (
    LANES,
    convert,
    full,
    highest,
    load,
    maximum,
    minimum,
    pair_products,
    pair_sums,
    reinterpret,
    store,
)
from bpcfast.kernels.counting import otsu
from bpcfast.kernels.counting.patterns import two_bytes

UNIT = 256  # one standard deviation of a capture's pixels
LIMIT = 1400  # the largest value: a tile's 1,024 products of two fit in 32 bits
_BYTES = np.arange(256, dtype=np.int32)
_RUN, _KEYS = LANES // 2, 256  # values at a time
_SMOOTHED = 16  # the sum of the weights 1, 2, 1 down and across


def paired_levels(levels: np.ndarray) -> np.ndarray:
    """For each window of three rows of four symbols, the grey levels of both its patterns."""
    if not len(levels):
        return np.empty(0, np.uint32)
    keys = np.arange(1 << 12)
    codes = [sum((keys >> 4 * row + shift & 7) << 3 * row for row in range(3)) for shift in (1, 0)]
    return (
        np.stack([levels[code] for code in codes], axis=1).astype(np.int16).view(np.uint32).ravel()
    )


@helper
def _gain_and_offset(mean: float, deviation: float, pixels: int) -> tuple[float, float]:
    """For sums of so many pixels."""
    gain = UNIT / (deviation * pixels) if deviation > 0 else 0.0
    return gain, LIMIT + 0.5 + 1e-7 - gain * mean * pixels  # 1e-7 settles exact ties


@helper
def _quantised(sums: Any, gain: float, offset: float, precision: Any) -> Any:
    raised = convert(convert(sums, precision) * gain + offset, np.int32)
    packed = convert(minimum(maximum(raised, -(2**15)), 2**15 - 1), np.int16)  # one instruction
    return minimum(maximum(packed, 0), 2 * LIMIT) - LIMIT


@helper
def _singles_suffice(gain: float, offset: float) -> bool:
    """Whether every 8-bit level comes out as in double precision. They nearly always do."""
    differences = full(np.int16(0), _RUN)
    for k in range(0, 256, _RUN):
        levels = load(_BYTES, k, _RUN)
        exact = _quantised(levels, gain, offset, np.float64)
        differences = differences | exact - _quantised(levels, gain, offset, np.float32)
    return highest(reinterpret(differences, np.uint16)) == 0


@helper
def standardise(
    capture: np.ndarray,
    scale: int,
    top: int,
    bottom: int,
    mean: float,
    deviation: float,
    space: np.ndarray,
    grey: np.ndarray,
) -> None:
    """For some rows of symbols, write each one's mean level, in `UNIT`s from the capture's mean.

    It follows `otsu.vote`, whose sums it reads.
    """
    gain, offset = _gain_and_offset(mean, deviation, scale * scale)
    pixels, width = flat(capture[top * scale : bottom * scale]), capture.shape[1] // scale
    if scale == pixels.itemsize == 1 and pixels.size >= LANES and _singles_suffice(gain, offset):
        for run in range(0, pixels.size, LANES):
            k = run if run + LANES < pixels.size else pixels.size - LANES
            levels = convert(load(pixels, k, LANES), np.int32)
            store(grey, k, _quantised(levels, gain, offset, np.float32))
        return
    if otsu.has_small_blocks(capture, scale):
        blocks = view(space[otsu.SMALL_BLOCKS], np.uint16)[top * width :]
        for k in range(0, (bottom - top) * width, _RUN):
            sums_of_a_run = convert(load(blocks, k, _RUN) & otsu.GREY_SUM, np.int32)
            store(grey, k, _quantised(sums_of_a_run, gain, offset, np.float64))
        return
    sums = view(space[otsu.BLOCK_SUMS], np.int32)
    for row in range(bottom - top):
        otsu.sum_blocks(capture, scale, np.int64(-1), top + row, space)
        for k in range(0, width, _RUN):
            store(grey, row * width + k, _quantised(load(sums, k, _RUN), gain, offset, np.float64))


@helper
def _four_symbols(both: Any) -> Any:
    """From the row codes at every other place and the next. Each half of a byte may hold a row."""
    return (both + both | both >> 8) & 255


@helper
def _look_up_two(pairs: np.ndarray, keys: np.ndarray, number: int) -> np.uint64:
    both = keys[np.uint64(number)]
    first, second = pairs[np.uint16(both)], pairs[both >> np.uint64(16)]
    return np.uint64(first) | np.uint64(second) << np.uint64(32)


@helper
def predict(rows: np.ndarray, size: int, width: int, pairs: np.ndarray, out: np.ndarray) -> None:
    """Look up the grey level of each window, two at a time, and store it at its top left corner."""
    keys, fours = scratch(_KEYS, np.uint16), view(out, np.uint64)
    twos = view(keys, np.uint32)
    left, start = (size - 2 * width + LANES - 1) // LANES * _RUN, 0
    while left:
        count = _KEYS if left > _KEYS else left
        for k in range(0, count, _RUN):
            at = 2 * (start + k)
            lower = two_bytes(rows, at + width) << 4 | two_bytes(rows, at + 2 * width)
            store(keys, k, _four_symbols(two_bytes(rows, at)) << 8 | _four_symbols(lower))
        for k in range(count >> 1):
            fours[np.uint64((start >> 1) + k)] = _look_up_two(pairs, twos, k)
        left, start = left - count, start + count


@helper
def coarse_size(side: int) -> int:
    """The side of a template that has as many inner symbols as `halve` gives."""
    return (side - 3) // 2 + 2


@helper
def _smoothed_down(source: np.ndarray, start: int, width: int) -> Any:
    middle = load(source, start + width, LANES)
    return load(source, start, LANES) + middle + middle + load(source, start + 2 * width, LANES)


@helper
def halve(source: np.ndarray, height: int, width: int, out: np.ndarray) -> None:
    """Smooth the inner symbols' values by 1, 2, 1 and keep every other one, each way.

    Both pictures are flat, and begin at their first inner symbol.
    """
    stride, ones = coarse_size(width), full(np.int16(1), LANES)
    for row in range(coarse_size(height) - 2):
        for k in range(0, stride - 2, _RUN):  # what lies past a row is never used
            start = 2 * (row * width + k)
            twos = _smoothed_down(source, start, width) + _smoothed_down(source, start + 1, width)
            store(out, row * stride + k, convert(pair_products(twos, ones) + 8 >> 4, np.int16))


@helper
def _smoothed_across(pixels: np.ndarray, start: int) -> Any:
    return pair_sums(load(pixels, start, LANES)) + pair_sums(load(pixels, start + 1, LANES))


@helper
def halve_pixels(
    capture: np.ndarray, mean: float, deviation: float, space: np.ndarray, out: np.ndarray
) -> None:
    """`standardise` and `halve` in the other order, which leaves a quarter to standardise.

    It needs one pixel per symbol, and rows longer than `LANES`, since it reads into the next one.
    """
    height, width = capture.shape
    pixels, stride, sums = flat(capture), coarse_size(width), view(space[otsu.BLOCK_SUMS], np.int32)
    gain, offset = _gain_and_offset(mean, deviation, np.int64(_SMOOTHED))
    for row in range(coarse_size(height) - 2):
        for k in range(0, stride - 2, _RUN):
            start = (2 * row + 1) * width + 2 * k + 1
            middle = _smoothed_across(pixels, start + width)
            outer = _smoothed_across(pixels, start) + _smoothed_across(pixels, start + 2 * width)
            store(sums, k, reinterpret(convert(outer + middle + middle, np.uint32), np.int32))
        for k in range(0, stride - 2, _RUN):  # two short loops overlap better than one long one
            store(out, row * stride + k, _quantised(load(sums, k, _RUN), gain, offset, np.float64))
