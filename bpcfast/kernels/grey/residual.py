"""The grey residual: what the template cannot explain of a capture.

Each pattern has a mean grey level, which predicts the capture. In each tile, a 3x3 filter and an
offset are fitted from prediction to capture; they absorb focus, light and misalignment. The
residual is the log of the mean share of a tile's variance that is left over.

The *coarse noise* is what is left at half the resolution. That is quicker, and stronger too: most
of the sensor's noise is finer, and most of a forger's errors are not.

Grey values are 16-bit integers, so the normal equations are exact on any CPU.
"""

import math

import numpy as np

from bpcfast.kernels.compiler.jit import helper
from bpcfast.kernels.compiler.memory import clear, scratch
from bpcfast.kernels.compiler.products import inner_products, subtract_row
from bpcfast.kernels.compiler.vectors import LANES, first_lanes, full, load, store
from bpcfast.kernels.grey.planes import UNIT

TILE = LANES
_PLANE = (TILE + 2) * TILE  # a tile with a row above and a row below
_PLANES = 5 * _PLANE
_CENTRE, _CAPTURE, _TERMS = 5, 10, 11  # the terms are the offset, nine taps, and then the capture
_ROW = 12  # of the terms' products: whole vectors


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

    Terms one step further down share all their products but the first and last row's.
    """
    ones, capture = 3 * _PLANE, 4 * _PLANE
    sums = inner_products(planes, (ones,), (ones, *_taps(0), capture), rows)
    mixed = inner_products(planes, (capture,), (*_taps(0), *_taps(1), *_taps(2), capture), rows)
    gram[0, 0], gram[0, 1], gram[0, 2], gram[0, 3], gram[0, _CAPTURE] = sums
    for k in range(_CAPTURE):
        gram[1 + k, _CAPTURE] = mixed[k]
    for step in range(2):
        ends = inner_products(planes, (ones,), (*_taps(step), *_taps(rows + step)), 1)
        for k in range(3):
            gram[0, 4 + 3 * step + k] = gram[0, 1 + 3 * step + k] - ends[k] + ends[3 + k]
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


@helper
def _fit_tile(gram: np.ndarray) -> tuple[float, float]:
    """The share of the capture's variance that is left, and what is left over the tile's gain.

    It eliminates the offset and then the taps; the capture's diagonal entry is what remains.
    """
    variance = expected = 0.0
    for pivot in range(_CAPTURE):
        if gram[pivot, pivot] > 1e-3:  # a tap that repeats the others is left out
            subtract_row(gram, pivot)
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
