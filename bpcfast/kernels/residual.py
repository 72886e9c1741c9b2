"""The grey residual: what the template cannot explain of a capture.

Each pattern has a mean grey level, which predicts the capture. In each tile, a 3x3 filter and an
offset are fitted from prediction to capture; they absorb focus, light and misalignment. The
residual is the log of the mean share of a tile's variance that is left over.

The *coarse noise* is what is left at half the resolution. That is quicker, and stronger too: most
of the sensor's noise is finer, and most of a forger's errors are not.

Grey values are 16-bit integers, so the normal equations are exact on any CPU.
"""

import math
from typing import Any

import numpy as np

from bpcfast.kernels import otsu
from bpcfast.kernels.jit import helper
from bpcfast.kernels.memory import clear, flat, scratch, view
from bpcfast.kernels.products import inner_products
from bpcfast.kernels.vectors import (
    LANES,
    convert,
    first_lanes,
    full,
    highest,
    load,
    maximum,
    minimum,
    pair_products,
    reinterpret,
    store,
)

UNIT = 256  # one standard deviation of a capture's pixels
LIMIT = 1400  # the largest value: a tile's 1,024 products of two fit in 32 bits
TILE = LANES
_PLANE = (TILE + 2) * TILE  # a tile with a row above and a row below
_PLANES = 5 * _PLANE
_CENTRE, _CAPTURE, _TERMS = 5, 10, 11  # the terms are the offset, nine taps, and then the capture
_ROW = 12  # of the terms' products: whole vectors
_BYTES = np.arange(256, dtype=np.int32)
_RUN, _KEYS = LANES // 2, 256  # values at a time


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
def _quantised(sums: Any, gain: float, offset: float, precision: Any) -> Any:
    raised = convert(convert(sums, precision) * gain + offset, np.int32)
    return convert(minimum(maximum(raised, 0), 2 * LIMIT), np.int16) - LIMIT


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
    mean: float,
    deviation: float,
    space: np.ndarray,
    grey: np.ndarray,
) -> None:
    """Write each symbol's mean grey level, flat, in `UNIT`s from the capture's mean."""
    gain = UNIT / (deviation * scale * scale) if deviation > 0 else 0.0
    offset = LIMIT + 0.5 + 1e-7 - gain * mean * scale * scale  # 1e-7 settles exact ties
    pixels = flat(capture)
    if scale == pixels.itemsize == 1 and pixels.size >= _RUN and _singles_suffice(gain, offset):
        for run in range(0, pixels.size, _RUN):
            k = run if run + _RUN < pixels.size else pixels.size - _RUN
            levels = convert(load(pixels, k, _RUN), np.int32)
            store(grey, k, _quantised(levels, gain, offset, np.float32))
        return
    width, sums = capture.shape[1] // scale, view(space[otsu.BLOCK_SUMS], np.int32)
    for row in range(capture.shape[0] // scale):
        otsu.sum_blocks(capture, scale, np.int64(-1), row, space)
        for k in range(0, width, _RUN):
            store(grey, row * width + k, _quantised(load(sums, k, _RUN), gain, offset, np.float64))


@helper
def _four_symbols(rows: np.ndarray, start: int) -> Any:
    """From the row codes at every other place and the next."""
    both = reinterpret(load(rows, start, LANES), np.uint16)
    return (both + both | both >> 8) & 15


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
            upper = _four_symbols(rows, at) << 8 | _four_symbols(rows, at + width) << 4
            store(keys, k, upper | _four_symbols(rows, at + 2 * width))
        for k in range(count >> 3):
            a, b = _look_up_two(pairs, twos, 4 * k), _look_up_two(pairs, twos, 4 * k + 1)
            c, d = _look_up_two(pairs, twos, 4 * k + 2), _look_up_two(pairs, twos, 4 * k + 3)
            at = fours[(start >> 1) + 4 * k :]
            at[0], at[1], at[2], at[3] = a, b, c, d
        left, start = left - count, start + count


@helper
def _copy(
    source: np.ndarray, corner: int, stride: int, rows: int, columns: int, plane: np.ndarray
) -> None:
    """Copy a tile to rows of `TILE` values, filled up with zeros."""
    mask = first_lanes(columns, full(np.int16(-1), TILE), 0)
    for row in range(rows):
        store(plane, row * TILE, load(source, corner + row * stride, TILE) & mask)


@helper
def _taps(row: int) -> tuple[int, int, int]:
    """Where the three shifted copies of the prediction have this row."""
    return row * TILE, _PLANE + row * TILE, 2 * _PLANE + row * TILE


@helper
def _products(planes: np.ndarray, rows: int, gram: np.ndarray) -> None:
    """The upper triangle of the terms' inner products.

    Two rows of taps one step further down share all their products but the first and last row's.
    """
    others = 3 * _PLANE, 4 * _PLANE  # the offset's ones, and the capture
    for lag in range(3):
        block = inner_products(planes, _taps(0), _taps(lag), rows)
        for k in range(9):
            gram[1 + k // 3, 1 + 3 * lag + k % 3] = block[k]
        for step in range(2 - lag):
            lost = inner_products(planes, _taps(step), _taps(step + lag), 1)
            gained = inner_products(planes, _taps(rows + step), _taps(rows + step + lag), 1)
            for k in range(9):
                i, j = np.uint64(1 + 3 * step + k // 3), np.uint64(1 + 3 * (step + lag) + k % 3)
                gram[i + np.uint64(3), j + np.uint64(3)] = gram[i, j] - lost[k] + gained[k]
        mixed = inner_products(planes, others, _taps(lag), rows)
        for k in range(3):
            gram[0, 1 + 3 * lag + k], gram[1 + 3 * lag + k, _CAPTURE] = mixed[k], mixed[3 + k]
    ends = inner_products(planes, others, others, rows)
    gram[0, 0], gram[0, _CAPTURE], gram[_CAPTURE, _CAPTURE] = ends[0], ends[1], ends[3]


@helper
def _fit_tile(gram: np.ndarray) -> tuple[float, float]:
    """The share of the capture's variance that is left, and what is left over the tile's gain.

    It eliminates the offset and then the taps; the capture's diagonal entry is what remains.
    """
    variance = expected = 0.0
    for pivot in range(_CAPTURE):
        if gram[pivot, pivot] > 1e-3:  # a tap that repeats the others is left out
            inverse = 1 / gram[pivot, pivot]
            row = load(gram, pivot * _ROW, _ROW)  # what lies below the triangle is never read
            for i in range(pivot + 1, _TERMS):
                store(gram, i * _ROW, load(gram, i * _ROW, _ROW) - row * (gram[pivot, i] * inverse))
        if pivot == 0:
            variance, expected = gram[_CAPTURE, _CAPTURE], gram[_CENTRE, _CENTRE] / gram[0, 0]
    share = gram[_CAPTURE, _CAPTURE] / variance if variance > 1e-3 else 1.0
    return share, share / max(1 - share, 1e-3) * expected / UNIT**2


@helper
def residual(
    predicted: np.ndarray, grey: np.ndarray, height: int, width: int
) -> tuple[float, float]:
    """The residual and the noise, from flat predictions and grey levels with `PADDING` after."""
    tall, wide = height - 4, width - 4
    if tall < 1 or wide < 1:
        return 0.0, 0.0
    down, across = (tall + TILE - 1) // TILE, (wide + TILE - 1) // TILE
    planes, gram = scratch(_PLANES, np.int16), scratch((_TERMS, _ROW), np.float64)
    shares = noises = 0.0
    for x in range(across):
        left = x * wide // across
        columns = (x + 1) * wide // across - left
        for row in range(TILE):
            store(planes, 3 * _PLANE + row * TILE, first_lanes(columns, full(np.int16(1), TILE), 0))
        for y in range(down):
            top = y * tall // down
            rows, corner = (y + 1) * tall // down - top, top * width + left
            for shift in range(3):
                _copy(predicted, corner + shift, width, rows + 2, columns, planes[shift * _PLANE :])
            _copy(grey, corner + 2 * width + 2, width, rows, columns, planes[4 * _PLANE :])
            clear(gram)
            _products(planes, rows, gram)
            share, noise = _fit_tile(gram)
            shares, noises = shares + share, noises + noise
    return math.log(max(shares / (down * across), 1e-6)), noises / (down * across)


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
