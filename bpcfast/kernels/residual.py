"""The grey residual: what the template cannot explain of a capture.

Each pattern has a mean grey level, which predicts the capture. In each tile, a 3x3 filter and an
offset are fitted from prediction to capture; they absorb focus, light and misalignment. The
residual is the log of the mean share of a tile's variance that is left over.

The *coarse noise* is what is left at half the resolution. That is quicker, and stronger too: most
of the sensor's noise is finer, and most of a forger's errors are not.

Grey values are 16-bit integers, so the normal equations are exact on any CPU.
"""

import numpy as np

from bpcfast.kernels.jit import kernel
from bpcfast.kernels.otsu import sum_blocks
from bpcfast.kernels.patterns import PADDING
from bpcfast.kernels.vectors import LANES, copy_run, inner_products

UNIT = 256  # one standard deviation of a capture's pixels
LIMIT = 1400  # the largest value: a tile's 1,024 products of two fit in 32 bits
TILE = LANES
_PLANE = (TILE + 2) * TILE  # a tile with a row above and a row below
_CENTRE, _CAPTURE = 5, 10  # the terms are the offset, nine taps, and then the capture


@kernel
def standardise(
    capture: np.ndarray,
    scale: int,
    mean: float,
    deviation: float,
    sums: np.ndarray,
    grey: np.ndarray,
) -> None:
    """Write each symbol's mean grey level, flat, in `UNIT`s from the capture's mean."""
    gain = UNIT / (deviation * scale * scale) if deviation > 0 else 0.0
    offset = LIMIT + 0.5 + 1e-7 - gain * mean * scale * scale  # 1e-7 settles exact ties
    if scale == 1:
        pixels = capture.reshape(-1)
        for k in range(pixels.size):
            grey[k] = _quantise(np.int32(pixels[k]) * gain + offset)
        return
    width = np.uint64(capture.shape[1] // scale)
    for row in range(capture.shape[0] // scale):
        sum_blocks(capture, scale, -1, row, sums)
        for k in range(width):
            sums[0, k] = sums[1, k * np.uint64(scale)]
        for k in range(width):
            grey[np.uint64(row) * width + k] = _quantise(sums[0, k] * gain + offset)


@kernel
def _quantise(raised: float) -> np.int16:
    return np.int16(min(max(np.int32(raised), np.int32(0)), np.int32(2 * LIMIT)) - LIMIT)


@kernel
def predict(rows: np.ndarray, size: int, width: int, levels: np.ndarray, out: np.ndarray) -> None:
    """Look up the grey level of each window. It is stored at the window's top left corner."""
    down = np.uint64(width)
    for k in range(np.uint64(size - 2 * width)):
        out[k] = rows[k] << 6 | rows[k + down] << 3 | rows[k + down + down]
    for k in range(np.uint64(size - 2 * width)):
        out[k] = levels[np.uint16(out[k])]


@kernel
def _copy(
    source: np.ndarray, corner: int, stride: int, rows: int, columns: int, plane: np.ndarray
) -> None:
    """Copy a tile to rows of `TILE` values, filled up with zeros."""
    for row in range(rows):
        copy_run(source, corner + row * stride, plane, row * TILE, columns)


@kernel
def _taps(row: int) -> tuple[int, int, int]:
    """Where the three shifted copies of the prediction have this row."""
    return row * TILE, _PLANE + row * TILE, 2 * _PLANE + row * TILE


@kernel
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


@kernel
def _fit_tile(gram: np.ndarray) -> tuple[float, float]:
    """The share of the capture's variance that is left, and what is left over the tile's gain.

    It eliminates the offset and then the taps; the capture's diagonal entry is what remains.
    """
    variance = expected = 0.0
    for pivot in range(_CAPTURE):
        if gram[pivot, pivot] > 1e-3:  # a tap that repeats the others is left out
            inverse = 1 / gram[pivot, pivot]
            for i in range(np.uint64(pivot + 1), np.uint64(_CAPTURE + 1)):
                factor = gram[pivot, i] * inverse
                for j in range(i, np.uint64(_CAPTURE + 1)):
                    gram[i, j] -= factor * gram[pivot, j]
        if pivot == 0:
            variance, expected = gram[_CAPTURE, _CAPTURE], gram[_CENTRE, _CENTRE] / gram[0, 0]
    share = gram[_CAPTURE, _CAPTURE] / variance if variance > 1e-3 else 1.0
    return share, share / max(1 - share, 1e-3) * expected / UNIT**2


@kernel
def residual(
    predicted: np.ndarray, grey: np.ndarray, height: int, width: int
) -> tuple[float, float]:
    """The residual and the noise, from flat predictions and grey levels with `PADDING` after."""
    tall, wide = height - 4, width - 4
    if tall < 1 or wide < 1:
        return 0.0, 0.0
    down, across = (tall + TILE - 1) // TILE, (wide + TILE - 1) // TILE
    planes, ones = np.empty(5 * _PLANE + TILE, np.int16), np.ones(PADDING, np.int16)
    planes = planes[-np.int64(planes.ctypes.data) // 2 % TILE :]  # a row to a cache line
    gram, shares, noises = np.empty((_CAPTURE + 1, _CAPTURE + 1)), 0.0, 0.0
    for x in range(across):
        left = x * wide // across
        columns = (x + 1) * wide // across - left
        _copy(ones, 0, 0, TILE, columns, planes[3 * _PLANE :])
        for y in range(down):
            top = y * tall // down
            rows, corner = (y + 1) * tall // down - top, top * width + left
            for shift in range(3):
                _copy(predicted, corner + shift, width, rows + 2, columns, planes[shift * _PLANE :])
            _copy(grey, corner + 2 * width + 2, width, rows, columns, planes[4 * _PLANE :])
            _products(planes, rows, gram)
            share, noise = _fit_tile(gram)
            shares, noises = shares + share, noises + noise
    return np.log(max(shares / (down * across), 1e-6)), noises / (down * across)


@kernel
def coarse_size(side: int) -> int:
    """The side of a template that has as many inner symbols as `halve` gives."""
    return (side - 3) // 2 + 2


@kernel
def halve(source: np.ndarray, height: int, width: int, line: np.ndarray, out: np.ndarray) -> None:
    """Smooth the inner symbols' values by 1, 2, 1 and keep every other one, each way.

    Both pictures are flat, and begin at their first inner symbol.
    """
    one, two, down, stride = np.uint64(1), np.uint64(2), np.uint64(width), coarse_size(width)
    whole = np.uint64((stride + TILE - 1) & -TILE)  # what lies past a row is never used
    for row in range(coarse_size(height) - 2):
        start, target = np.uint64(2 * row * width), np.uint64(row * stride)
        for k in range(two * whole):
            here = start + k
            line[k] = source[here] + 2 * source[here + down] + source[here + down + down]
        for k in range(whole):
            total = line[two * k] + 2 * line[two * k + one] + line[two * k + two]
            out[target + k] = np.int16(total + 8) >> 4
