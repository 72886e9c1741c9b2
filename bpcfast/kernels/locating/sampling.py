"""Sampling a frame through a smooth warp.

A *warp* is three polynomials of a place (u, v) in the pattern, each from -1 to 1: the frame's x and
y, and the light. Its rows hold their coefficients, for products of Legendre polynomials in order of
total degree. Only the fetching of pixels is not done by vectors.
"""

from typing import Any

import numpy as np

from bpcfast.kernels.compiler.jit import fastmath_helper, fastmath_kernel
from bpcfast.kernels.compiler.memory import clear, scratch
from bpcfast.kernels.compiler.vectors import (
    convert,
    full,
    gather,
    load,
    maximum,
    minimum,
    pair_products,
    reinterpret,
    store,
)

DEGREE, _POWERS, _WEIGHTS = 6, 7, 24
X, Y, LIGHT = range(3)
# The degree of each term in u and in v.
ACROSS, DOWN = np.array([(k - j, j) for k in range(DEGREE + 1) for j in range(k + 1)]).T.copy()
TERMS = len(ACROSS)
RUN = 16  # samples at a time; a row has at least so many
_PIECE = 256  # columns at a time, so that their pixels stay in the first-level cache
RIM = 2  # pixels that cubic interpolation reads beyond a place
_DIMMEST = 0.2  # of the mean light; a deeper shadow is brightened no further
_UNIT = 1 << 14  # a weight of 1, as a whole number


@fastmath_helper
def _by_degrees(warp: np.ndarray, table: np.ndarray) -> None:
    """Its coefficients as [degree of v, polynomial, degree of u]."""
    clear(table)
    for channel in range(3):
        for term in range(TERMS):
            table[DOWN[term], channel, ACROSS[term]] = warp[channel, term]


@fastmath_helper
def _along_row(table: np.ndarray, down: np.ndarray, row: int, weights: np.ndarray) -> None:
    """The three polynomials of u alone."""
    sums = load(table, 0, _WEIGHTS)
    for degree in range(1, _POWERS):
        sums += load(table, degree * _WEIGHTS, _WEIGHTS) * down[degree, row]
    store(weights, 0, sums)


@fastmath_helper
def _value(weights: np.ndarray, across: np.ndarray, column: int) -> Any:
    values = full(weights[0], RUN)
    for degree in range(1, _POWERS):
        values += load(across, degree * across.shape[1] + column, RUN) * weights[degree]
    return values


@fastmath_helper
def _find_pixels(
    image: np.ndarray,
    weights: np.ndarray,
    across: np.ndarray,
    start: int,
    count: int,
    before: int,
    fractions: np.ndarray,
    firsts: np.ndarray,
) -> None:
    """The first pixel of each sample, which reads so many `before` its place and one more after."""
    height, width = image.shape
    for k in range(0, count, RUN):
        x = minimum(maximum(_value(weights[X], across, start + k), before), width - before - 1)
        y = minimum(maximum(_value(weights[Y], across, start + k), before), height - before - 1)
        column = minimum(maximum(convert(x, np.int32), before), width - before - 2)  # NaN too
        row = minimum(maximum(convert(y, np.int32), before), height - before - 2)
        store(fractions[X], k, x - convert(column, np.float32))
        store(fractions[Y], k, y - convert(row, np.float32))
        store(firsts, k, (row - before) * width + (column - before))


@fastmath_helper
def _piece(done: int, columns: int) -> tuple[int, int]:
    """The start and the length of the next pass, in whole runs. The last may overlap."""
    count = _PIECE if done + _PIECE < columns else (columns - done) & -RUN
    return (done, count) if count else (columns - RUN, RUN)


@fastmath_helper
def _two_pixels(image: np.ndarray, start: int, firsts: Any) -> tuple[Any, Any]:
    pairs = convert(gather(image, start, firsts, np.uint16), np.int32)
    return convert(pairs & 255, np.float32), convert(pairs >> 8, np.float32)


@fastmath_helper
def sample_linear(
    image: np.ndarray, warp: np.ndarray, across: np.ndarray, down: np.ndarray, out: np.ndarray
) -> None:
    """`across` and `down` are the polynomials of each degree, at each column and each row."""
    table, weights = scratch((_POWERS, 3, 8), np.float32), scratch((3, 8), np.float32)
    fractions, firsts = scratch((2, _PIECE), np.float32), scratch(_PIECE, np.int32)
    width, done = image.shape[1], 0
    _by_degrees(warp, table)
    while done < out.shape[1]:
        start, count = _piece(done, out.shape[1])
        for row in range(len(out)):
            _along_row(table, down, row, weights)
            _find_pixels(image, weights, across, start, count, np.int64(0), fractions, firsts)
            for k in range(0, count, RUN):
                x = load(fractions[X], k, RUN)
                y = load(fractions[Y], k, RUN)
                a, b = _two_pixels(image, np.int64(0), load(firsts, k, RUN))
                c, d = _two_pixels(image, width, load(firsts, k, RUN))
                above = a + x * (b - a)
                store(out[row], start + k, above + y * (c + x * (d - c) - above))
        done = start + count


@fastmath_helper
def _cubic_weights(t: Any) -> tuple[Any, Any, Any, Any]:
    """Of four pixels, for a place that is `t` past the second. They are OpenCV's."""
    square = t * t
    dip = (square - t) * 0.75
    last = dip * t
    first = dip - last
    third = square * (t * -2 + 3) - first
    return first, (dip + third) * -1 + 1, third, last


@fastmath_helper
def _two_weights(low: Any, high: Any) -> Any:
    return reinterpret(
        convert(low * _UNIT, np.int32) & 65535 | convert(high * _UNIT, np.int32) << 16, np.int16
    )


@fastmath_helper
def _blend(image: np.ndarray, row: int, firsts: Any, evens: Any, odds: Any) -> Any:
    """Four pixels of a row for each sample, with their weights in pairs."""
    pairs = reinterpret(gather(image, row * image.shape[1], firsts, np.int32), np.uint16)
    low, high = reinterpret(pairs & 255, np.int16), reinterpret(pairs >> 8, np.int16)
    return convert(pair_products(low, evens) + pair_products(high, odds), np.float32)


@fastmath_kernel
def resample(
    image: np.ndarray,
    warp: np.ndarray,
    across: np.ndarray,
    down: np.ndarray,
    top: int,
    out: np.ndarray,
) -> None:
    """The pattern under even light, cubic. The level `top` becomes 255, and stays so if burnt."""
    table, weights = scratch((_POWERS, 3, 8), np.float32), scratch((3, 8), np.float32)
    fractions, firsts = scratch((2, _PIECE), np.float32), scratch(_PIECE, np.int32)
    greys, done = scratch(_PIECE, np.float32), 0
    _by_degrees(warp, table)
    while done < out.shape[1]:
        start, count = _piece(done, out.shape[1])
        for row in range(len(out)):
            _along_row(table, down, row, weights)
            _find_pixels(image, weights, across, start, count, np.int64(1), fractions, firsts)
            for k in range(0, count, RUN):
                x0, x1, x2, x3 = _cubic_weights(load(fractions[X], k, RUN))
                y0, y1, y2, y3 = _cubic_weights(load(fractions[Y], k, RUN))
                evens, odds = _two_weights(x0, x2), _two_weights(x1, x3)
                places = load(firsts, k, RUN)
                a = _blend(image, np.int64(0), places, evens, odds)
                b = _blend(image, np.int64(1), places, evens, odds)
                c = _blend(image, np.int64(2), places, evens, odds)
                d = _blend(image, np.int64(3), places, evens, odds)
                store(greys, k, (y0 * a + y1 * b) + (y2 * c + y3 * d))
            for k in range(0, count, RUN):
                grey, light = load(greys, k, RUN), _value(weights[LIGHT], across, start + k)
                burnt = grey - (top - 0.5) * _UNIT  # far past 255 if it is positive
                even = maximum(grey * (255 / top / _UNIT) / maximum(light, _DIMMEST) + 0.5, burnt)
                levels = convert(minimum(maximum(even, 0), 255), np.int32)
                store(out[row], start + k, convert(levels, np.uint8))
        done = start + count
