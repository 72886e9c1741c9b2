"""What the template explains of a capture: one filter and one tone curve for the whole picture.

Each pattern has a mean grey level, which gives the *expected* picture. A 3x3 filter and a ring two
symbols out turn that into the *explained* picture, and so absorb focus, sharpening and a shift. A
cubic of the explained picture absorbs the tone curve and the amount of ink. The *residual* is what
remains of the capture.

Pictures are flat and have a 16-bit integer for each symbol, so all sums are exact on any CPU. They
begin at `origin(width)`, after some blank rows. `signs` is 1 on a white symbol, -1 on a black one,
and 0 on one that does not count. Each pass fetches some of the next item `ahead`.
"""

import math
from typing import Any

import numpy as np

from bpcfast.kernels import feature
from bpcfast.kernels.compiler.jit import helper
from bpcfast.kernels.compiler.memory import clear, fetch_next, flat, scratch
from bpcfast.kernels.compiler.products import inner_products, subtract_row
from bpcfast.kernels.compiler.vectors import (
    LANES,
    WIDE,
    convert,
    full,
    high_products,
    load,
    maximum,
    minimum,
    pair_products,
    reinterpret,
    store,
    total,
)
from bpcfast.kernels.grey import planes

SMALLEST = 16  # symbols per side; a smaller template has too few to fit on
BORDER = 2  # symbols on each side whose neighbours' patterns are not all known
RUN = LANES // 2  # symbols at a time
LONG, SUMS = (
    WIDE // 2,
    WIDE // 4,
)  # the same in a pass over the whole picture; and its lanes of sums
EXPECTED_GAIN = 4  # the expected picture has so many times the `planes.UNIT` of the capture
EXPLAINED_UNIT, RESIDUAL_UNIT = 128, 512  # one standard deviation of the capture
LARGEST_RESIDUAL = 2047  # sixteen of them fit in 16 bits
CHUNK = 128 * RUN  # symbols whose products fit in 32 bits
_LARGEST_EXPLAINED = 500
_USUAL_RESIDUAL, _FURTHEST = 255, 6  # it is scaled up to this deviation, and cut off at so many

_BLANK_ROWS = 4
# The terms of the filter's fit are the constant, nine taps, the ring, and then the capture.
_TAPS, _CENTRE, _RING, _CAPTURE, _TERMS = 1, 5, 10, 11, 12
_TILE = 1024  # symbols of the sample whose products are added at a time
_PLANE = _TILE + LANES  # or all the terms would share their places in the cache
_PLANES, _TAP_LANES = _TERMS * _PLANE, _CAPTURE * LONG
_FEWEST_TILES, _SYMBOLS_PER_TILE = 2, 12_000
_STRAIGHTNESS = 0.1  # the weight of a straight tone curve, beside that of the symbols
_POWERS, _ROOM = 4, 8  # of the tone curve, from the constant on; a row of their products


@helper
def origin(width: int) -> int:
    return (_BLANK_ROWS * width + 2 * LANES) & -LANES


def buffer_size(height: int, width: int) -> int:
    """The bytes of each picture, with its blank rows."""
    return 2 * ((height + 2 * _BLANK_ROWS) * width + 8 * LANES)


@helper
def extent(height: int, width: int) -> tuple[int, int]:
    """Whole vectors that cover the symbols which may count."""
    start = origin(width)
    return start + (BORDER * width & -RUN), start + ((height - BORDER) * width + RUN & -RUN)


@helper
def _signs_at(signs: np.ndarray, start: int) -> Any:
    return convert(load(signs, start, LONG), np.int16)


@helper
def mask_of(signs: Any) -> Any:
    """All bits set on the symbols that count."""
    return signs << 15 >> 15


@helper
def wide_total(sums: Any) -> float:
    return total(convert(sums, np.float64))


@helper
def _lanes(number: float) -> Any:
    return full(np.int16(round(min(max(number, -32767.0), 32767.0))), LONG)


@helper
def prepare(
    rows: np.ndarray,
    bands: np.ndarray,
    width: int,
    paired_levels: np.ndarray,
    expected: np.ndarray,
    signs: np.ndarray,
) -> None:
    """All that depends on the template alone, from its row codes, for bands one below the other."""
    start = end = origin(width)
    for band in range(len(bands)):
        codes, size = rows[bands[band, 0] * width :], (bands[band, 1] - bands[band, 0]) * width
        planes.predict(codes, size, width, paired_levels, expected[end + width + 1 :])
        for k in range(0, size, LANES):  # the highest bit of a row code is the symbol itself
            store(signs, end + k, reinterpret((load(codes, k, LANES) >> 1 & 2) - 1, np.int8))
        clear(expected[end : end + width])
        clear(signs[end : end + BORDER * width])
        end += size
        clear(expected[end - width : end + 2 * width + 2 * LANES])
        clear(signs[end - BORDER * width : end + LANES])
    for seam in range(start + width, end, width):
        expected[seam - 1] = expected[seam] = 0
        store(signs, seam - BORDER, full(np.int8(0), 4))


@helper
def _ring(expected: np.ndarray, k: int, width: int, lanes: int) -> Any:
    across = load(expected, k - 2, lanes) + load(expected, k + 2, lanes)
    return across + load(expected, k - 2 * width, lanes) + load(expected, k + 2 * width, lanes)


@helper
def _tap(width: int, tap: int) -> int:
    return (tap // 3 - 1) * width + tap % 3 - 1


@helper
def _normal_equations(
    expected: np.ndarray,
    grey: np.ndarray,
    signs: np.ndarray,
    height: int,
    width: int,
    gram: np.ndarray,
    ahead: np.ndarray,
) -> None:
    """On runs of symbols spread over the picture. A few thousand fix the filter well enough."""
    start, stop = extent(height, width)
    wanted = max(height * width // _SYMBOLS_PER_TILE, _FEWEST_TILES) * (_TILE // RUN)
    step, planes = max((stop - start) // wanted + 1 | 1, RUN), scratch(_PLANES, np.int16)
    clear(gram)
    for first in range(start, stop, step * (_TILE // RUN)):
        for at in range(0, _TILE, RUN):
            fetch_next(ahead)
            k = min(first + at // RUN * step, stop)  # no symbol counts there
            mask = mask_of(convert(load(signs, k, RUN), np.int16))
            store(planes, at, mask & 1)
            for tap in range(9):
                values = load(expected, k + _tap(width, tap), RUN)
                store(planes, (_TAPS + tap) * _PLANE + at, values >> 2 & mask)
            store(planes, _RING * _PLANE + at, _ring(expected, k, width, RUN) >> 4 & mask)
            store(planes, _CAPTURE * _PLANE + at, load(grey, k, RUN) & mask)
        for i in range(0, _TERMS, 3):
            for j in range(i, _TERMS, 3):
                lefts = i * _PLANE, (i + 1) * _PLANE, (i + 2) * _PLANE
                rights = j * _PLANE, (j + 1) * _PLANE, (j + 2) * _PLANE
                block = inner_products(planes, lefts, rights, _TILE // LANES)
                for n in range(9):
                    gram[i + n // 3, j + n % 3] += block[n]


@helper
def _solve(gram: np.ndarray, weights: np.ndarray) -> None:
    """Least squares from an upper triangle, whose last term is the one to explain."""
    terms = len(weights)
    for pivot in range(terms):
        gram[pivot, pivot] += 1e-6 * gram[pivot, pivot] + 1e-3  # a term may repeat the others
        subtract_row(gram, pivot)
    for term in range(terms - 1, -1, -1):
        rest = gram[term, terms]
        for later in range(term + 1, terms):
            rest -= gram[term, later] * weights[later]
        weights[term] = rest / gram[term, term]


@helper
def _powers(explained: Any) -> tuple[Any, Any, Any]:
    """Itself, its square and its cube, in units of 8,192, 1,024 and 128."""
    first = explained << 6
    square = high_products(first, first)
    return first, square, high_products(square, first)


@helper
def _apply_filter(
    expected: np.ndarray,
    grey: np.ndarray,
    signs: np.ndarray,
    height: int,
    width: int,
    weights: np.ndarray,
    mean: float,
    explained: np.ndarray,
    ahead: np.ndarray,
) -> None:
    """Write the explained picture, and take it and the capture's `mean` from `grey`."""
    start, stop = extent(height, width)
    taps = scratch(_TAP_LANES, np.int16)
    for term in range(_TAPS, _RING):
        store(taps, term * LONG, _lanes(weights[term] * 8192))
    ring, level = _lanes(weights[_RING] * 2048), _lanes(mean)
    offset = _lanes((weights[0] - mean) / 2 + 5)  # each of ten products is rounded down
    for k in range(start, stop, LONG):
        fetch_next(ahead)
        value = offset + high_products(_ring(expected, k, width, LONG), ring)
        for tap in range(9):
            weight = load(taps, (_TAPS + tap) * LONG, LONG)
            value += high_products(load(expected, k + _tap(width, tap), LONG), weight)
        mask = mask_of(_signs_at(signs, k))
        value = minimum(maximum(value, -_LARGEST_EXPLAINED), _LARGEST_EXPLAINED) & mask
        store(explained, k, value)
        store(grey, k, load(grey, k, LONG) - level - value - value & mask)


@helper
def _tone_equations(
    explained: np.ndarray,
    rest: np.ndarray,
    signs: np.ndarray,
    height: int,
    width: int,
    gram: np.ndarray,
    ahead: np.ndarray,
) -> None:
    """Of the explained picture's powers and the `rest`, all in the capture's deviations."""
    start, stop = extent(height, width)
    moments, mixed = scratch(7, np.float64), scratch(5, np.float64)
    clear(moments)
    clear(mixed)
    for first in range(start, stop, CHUNK):
        m1 = m2 = m3 = m4 = m5 = m6 = r0 = r1 = r2 = r3 = rr = full(np.int32(0), SUMS)
        count, ones = full(np.int16(0), LONG), full(np.int16(1), LONG)
        for k in range(first, min(first + CHUNK, stop), LONG):
            fetch_next(ahead)
            value, left = load(explained, k, LONG), load(rest, k, LONG)
            _, square, cube = _powers(value)
            square, cube = square >> 3, cube >> 2
            count += _signs_at(signs, k) & 1
            m1, m2 = m1 + pair_products(value, ones), m2 + pair_products(value, value)
            m3, m4 = m3 + pair_products(value, square), m4 + pair_products(square, square)
            m5, m6 = m5 + pair_products(square, cube), m6 + pair_products(cube, cube)
            r0, r1 = r0 + pair_products(left, ones), r1 + pair_products(left, value)
            r2, r3 = r2 + pair_products(left, square), r3 + pair_products(left, cube)
            rr += pair_products(left, left)
        moments[0] += total(count)
        for power, sums in enumerate((m1, m2, m3, m4, m5, m6)):
            moments[power + 1] += wide_total(sums)
        for power, sums in enumerate((r0, r1, r2, r3, rr)):
            mixed[power] += wide_total(sums)
    units = 1.0, 128.0, 128.0, 32.0, float(planes.UNIT)  # of the four powers, and of the rest
    clear(gram)
    for row in range(_POWERS + 1):
        gram[row, _POWERS] = mixed[row] / (units[row] * planes.UNIT)
        for column in range(row, _POWERS):
            power = row + column
            gram[row, column] = moments[power] / (units[power // 2] * units[(power + 1) // 2])


@helper
def _apply_tone(
    explained: np.ndarray,
    rest: np.ndarray,
    signs: np.ndarray,
    height: int,
    width: int,
    curve: np.ndarray,
    deviation: float,
    ahead: np.ndarray,
) -> int:
    """Turn the `rest` into the residual. Returns the gain that makes it fill its 16 bits."""
    start, stop = extent(height, width)
    gain = max(int(_USUAL_RESIDUAL / deviation), 1)
    limit = min(int(_FURTHEST * deviation), LARGEST_RESIDUAL)
    offset, slope = _lanes(curve[0] * RESIDUAL_UNIT + 1.5), _lanes(curve[1] * 2**12)
    bend, curl = _lanes(curve[2] * 2**15), _lanes(curve[3] * 2**16)
    for k in range(start, stop, LONG):
        fetch_next(ahead)
        value, square, cube = _powers(load(explained, k, LONG))
        straight = offset + high_products(value, slope)
        toned = straight + high_products(square, bend) + high_products(cube << 2, curl)
        residual = minimum(maximum((load(rest, k, LONG) << 1) - toned, -limit), limit)
        store(rest, k, residual * gain & mask_of(_signs_at(signs, k)))
    for picture in (rest, explained):
        clear(picture[:start])
        clear(picture[stop : stop + _BLANK_ROWS * width + 2 * LANES])
    return gain


@helper
def fit(
    expected: np.ndarray,
    grey: np.ndarray,
    signs: np.ndarray,
    height: int,
    width: int,
    explained: np.ndarray,
    out: np.ndarray,
    ahead: np.ndarray,
) -> tuple[float, int]:
    """Write the explained picture, turn `grey` into the residual, and describe filter and curve.

    Returns the explained picture's deviation, in those of the capture, and the residual's gain.
    """
    gram, weights = scratch((_TERMS, _TERMS), np.float64), scratch(_CAPTURE, np.float64)
    _normal_equations(expected, grey, signs, height, width, gram, ahead)
    mean = gram[0, _CAPTURE] / max(gram[0, 0], 1.0)
    _solve(gram, weights)
    _apply_filter(expected, grey, signs, height, width, weights, mean, explained, ahead)

    moments, curve = scratch((5, _ROOM), np.float64), scratch(_POWERS, np.float64)
    _tone_equations(explained, grey, signs, height, width, moments, ahead)
    symbols = max(moments[0, 0], 1.0)
    signal = math.sqrt(max(moments[1, 1] / symbols - (moments[0, 1] / symbols) ** 2, 1e-6))
    for power in (2, 3):  # a picture of two levels cannot show a curve
        moments[power, power] += _STRAIGHTNESS * symbols * signal ** (2 * power)
    _solve(moments, curve)
    deviation = max(math.sqrt(abs(flat(moments)[_POWERS * _ROOM + _POWERS]) / symbols), 0.005)
    gain = _apply_tone(
        explained, grey, signs, height, width, curve, deviation * RESIDUAL_UNIT, ahead
    )

    whole = 0.0
    for term in range(_TAPS, _CAPTURE):
        whole += weights[term]
    whole = max(whole, 0.01)
    edges = (
        weights[_CENTRE - 3] + weights[_CENTRE - 1] + weights[_CENTRE + 1] + weights[_CENTRE + 3]
    )
    out[feature.CENTRE_TAP], out[feature.EDGE_TAPS] = weights[_CENTRE] / whole, edges / whole
    out[feature.BEND], out[feature.CURL] = curve[2] * signal, curve[3] * signal**2
    return signal, gain
