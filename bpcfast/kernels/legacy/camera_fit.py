"""A capture's own camera, fitted from the template: a tone curve, and a filter and light a tile.

Each pattern has a mean grey level, which gives the *expected* picture. In every tile, a cubic of
the capture is explained by a slope of light, a 3x3 filter of the expected picture, and three ever
wider blurs of it. The cubic is the same for all tiles: the one after which three *bends*, powers
of the expected picture, have the least left to explain. They take no part in the fit itself, or
they would excuse a copy's heavier ink.

All terms are 16-bit integers, so the normal equations are exact on any CPU.
"""

import itertools
import math
from typing import Any

import numpy as np

from bpcfast.kernels.compiler.jit import fastmath_helper, helper, kernel
from bpcfast.kernels.compiler.memory import clear, flat, scratch
from bpcfast.kernels.compiler.products import inner_products, subtract_row
from bpcfast.kernels.compiler.vectors import (
    convert,
    first_lanes,
    full,
    load,
    maximum,
    minimum,
    store,
)
from bpcfast.kernels.damage.canvas import RUN, position, smooth
from bpcfast.kernels.grey.planes import UNIT
from bpcfast.kernels.grey.residual import TILE

# The canvases that the terms are cut from. `KEPT` is 1 on the symbols that count, and so serves as
# the constant term.
KEPT, _ACROSS, _DOWN, EXPECTED, _BLURRED, _BENT, GREY, INSIDE = 0, 1, 2, 3, 4, 7, 10, 13
SOURCES = 14
# Where each group of terms begins: three of light, nine taps and three blurs, three that bend the
# expected picture, and three powers of the capture.
_TAPS, _CENTRE, _BENDS, _POWERS, _TERMS = 3, 7, 15, 18, 21
_SOURCE = np.array([KEPT, _ACROSS, _DOWN, *[EXPECTED] * 9, *range(_BLURRED, INSIDE)])
_ROW = np.array([0] * 3 + [-1, -1, -1, 0, 0, 0, 1, 1, 1] + [0] * 9)
_COLUMN = np.array([0] * 3 + [-1, 0, 1] * 3 + [0] * 9)

BORDER = 2  # symbols on each side whose neighbours' patterns are not all known
_AREA = (TILE + 1) * TILE  # a spare row, or all the terms would share their places in the cache
_ROOM = 24  # for a row of the terms' products, their *gram*: whole vectors
_ALL_AREAS, _ENTRIES, GRAM = _TERMS * _AREA, _TERMS * _ROOM, (_TERMS, _ROOM)
_CONTRAST = 0, _TERMS  # a spare place of a gram
_BEND = 3 * UNIT  # the cubic runs straight beyond so many deviations, where it would turn round
_STRAIGHTNESS = 5e-4  # of the variance: what a bend must explain before the curve follows it
_STEEPEST = 4.0  # the curve's steepest slope over its flattest; doubling the exponent gives about 3
_POOLED_SYMBOLS = 24  # the weight of the whole picture in a tile's fit, which damage may empty


def tiles_of(height: int, width: int, stride: int) -> np.ndarray:
    """For each tile: the position of its corner, its rows and its columns."""
    ys, xs = (
        BORDER + np.arange(count + 1) * inner // count
        for inner in (height - 2 * BORDER, width - 2 * BORDER)
        for count in [math.ceil(inner / TILE)]
    )
    return np.array(
        [
            (position(top, left, stride), bottom - top, right - left)
            for top, bottom in itertools.pairwise(ys)
            for left, right in itertools.pairwise(xs)
        ]
    )


def draw_light(sources: np.ndarray, tiles: np.ndarray, stride: int) -> None:
    """The canvases that are the same for every shot."""
    for corner, rows, columns in tiles:
        down, across = np.mgrid[:rows, :columns]
        places = corner + down * stride + across
        sources[INSIDE, places] = 1
        sources[_ACROSS, places], sources[_DOWN, places] = across - TILE // 2, down - TILE // 2


def term_starts(size: int, stride: int) -> np.ndarray:
    """Of each term, in the flat sources."""
    return _SOURCE * size + _ROW * stride + _COLUMN


@helper
def _store_powers(levels: Any, sources: np.ndarray, square: int, k: int) -> None:
    """The square to one canvas, and the cube to the next."""
    bounded = minimum(maximum(levels, -_BEND), _BEND)
    squares = bounded * bounded >> 9
    store(sources[square], k, convert(squares, np.int16))
    store(sources[square + 1], k, convert(squares * bounded >> 10, np.int16))


@kernel
def prepare_sources(sources: np.ndarray, stride: int, work: np.ndarray) -> None:
    """Fill in all the other canvases from `EXPECTED` and `GREY`."""
    size = sources.shape[1]
    for k in range(0, size, RUN):
        store(sources[KEPT], k, load(sources[INSIDE], k, RUN))
        store(work[0], k, convert(load(sources[EXPECTED], k, RUN), np.float32))
        _store_powers(
            convert(load(sources[GREY], k, RUN), np.int32), sources, np.int64(GREY + 1), k
        )
    for turn in range(4):
        blurred = work[1 - turn % 2]
        smooth(work[turn % 2], 1 << turn - 1 if turn else 1, stride, blurred)
        for k in range(0, size, RUN):
            soft = convert(load(blurred, k, RUN), np.int32)
            if turn:
                store(sources[_BLURRED + turn - 1], k, convert(soft, np.int16))
            else:
                _store_powers(soft, sources, np.int64(_BENT), k)
                mixed = soft * convert(load(sources[EXPECTED], k, RUN), np.int32) >> 11
                store(sources[_BENT + 2], k, convert(mixed, np.int16))


@helper
def _inner_products(
    sources: np.ndarray, starts: np.ndarray, tile: np.ndarray, stride: int, gram: np.ndarray
) -> None:
    """The upper triangle of the terms' products, over the kept symbols of one tile."""
    corner, rows, columns, terms = tile[0], tile[1], tile[2], scratch(_ALL_AREAS, np.int16)
    for row in range(rows):
        start = corner + row * stride
        kept = first_lanes(columns, load(sources[KEPT], start, TILE), 0)
        for term in range(_TERMS):
            store(
                terms, term * _AREA + row * TILE, load(sources, starts[term] + start, TILE) * kept
            )
    for i in range(0, _TERMS, 3):
        for j in range(i, _TERMS, 3):
            lefts = i * _AREA, (i + 1) * _AREA, (i + 2) * _AREA
            rights = j * _AREA, (j + 1) * _AREA, (j + 2) * _AREA
            block = inner_products(terms, lefts, rights, rows)
            for k in range(9):
                gram[i + k // 3, j + k % 3] = block[k]


@helper
def _eliminate(gram: np.ndarray, first: int, stop: int) -> None:
    """Gauss's elimination of some terms. What remains of the later ones is what those leave."""
    for pivot in range(first, stop):
        gram[pivot, pivot] += 1e-9 * gram[pivot, pivot] + 1e-3  # a term may repeat the others
        subtract_row(gram, pivot)


@helper
def _fit_tone(bent: np.ndarray, symbols: float, tone: np.ndarray) -> None:
    """The weights (1, a, b) of the capture's powers that leave the bending terms least to do.

    The curve is drawn toward a straight line until it rises everywhere, as a camera's does.
    """
    ridge, tone[0] = _STRAIGHTNESS * symbols + 1e-9, 1.0
    for _ in range(30):
        p, q, r = bent[1, 1] + ridge, bent[1, 2], bent[2, 2] + ridge
        tone[1] = (q * bent[0, 2] - r * bent[0, 1]) / (p * r - q * q)
        tone[2] = (q * bent[0, 1] - p * bent[0, 2]) / (p * r - q * q)
        least = most = 1.0
        for level in (-1.5, -0.75, 0.75, 1.5):  # deviations; the powers are z^2/2 and z^3/8
            slope = 1 + tone[1] * level + tone[2] * 3 / 8 * level * level
            least, most = min(least, slope), max(most, slope)
        if most < _STEEPEST * least:
            return
        ridge *= 1.5


@helper
def _normal_equations(
    sources: np.ndarray, starts: np.ndarray, tiles: np.ndarray, stride: int, grams: np.ndarray
) -> float:
    """For each tile, leaning a little on all the others. Returns the number of kept symbols."""
    pooled = scratch(_ENTRIES, np.float64)
    clear(pooled)
    clear(grams)
    for tile in range(len(tiles)):
        _inner_products(sources, starts, tiles[tile], stride, grams[tile])
        entries = flat(grams[tile])
        for k in range(_ENTRIES):
            pooled[k] += entries[k]
    leaning = _POOLED_SYMBOLS / max(pooled[0], 1.0)
    for tile in range(len(tiles)):
        entries = flat(grams[tile])
        for k in range(_ENTRIES):
            entries[k] += leaning * pooled[k]
    return pooled[0]


@helper
def _solve(gram: np.ndarray, tone: np.ndarray, gain: float, out: np.ndarray) -> None:
    """Back substitution: the weights of all terms whose sum is what the fit leaves over."""
    weights = scratch(_TERMS, np.float64)
    for term in range(_BENDS, _TERMS):
        weights[term] = gain * tone[term - _POWERS] if term >= _POWERS else 0.0
    for term in range(_BENDS - 1, -1, -1):
        total = 0.0
        for later in range(term + 1, _TERMS):
            total -= gram[term, later] * weights[later]
        weights[term] = total / gram[term, term]
    for term in range(_TERMS):
        out[term] = weights[term]


@helper
def _explained_products(gram: np.ndarray, first: int, weight: float, out: np.ndarray) -> None:
    """Add what the terms from `first` on explain of the products of the capture's powers."""
    for term in range(first, _POWERS):
        factor = weight / gram[term, term]
        for k in range(9):
            out[k] += factor * gram[term, _POWERS + k // 3] * gram[term, _POWERS + k % 3]


@fastmath_helper
def _weighted_sum(sources: np.ndarray, starts: np.ndarray, weights: np.ndarray, start: int) -> Any:
    sums = full(np.float32(0), TILE)
    for term in range(len(starts)):
        sums += convert(load(sources, starts[term] + start, TILE), np.float32) * weights[term]
    return sums


@kernel
def fit_camera(
    sources: np.ndarray,
    starts: np.ndarray,
    tiles: np.ndarray,
    stride: int,
    grams: np.ndarray,
    tone: np.ndarray,
    explained: np.ndarray,
    unexplained: np.ndarray,
) -> None:
    """Fit on the kept symbols, and write both parts of the capture for every symbol.

    Each tile is scaled to the contrast of the expected picture, so a shadow hides nothing.
    """
    symbols = _normal_equations(sources, starts, tiles, stride, grams)
    bent = scratch((3, 3), np.float64)
    fitted = scratch(9, np.float64)
    weights = scratch(_TERMS, np.float32)
    clear(bent)
    for tile in range(len(tiles)):
        gram = grams[tile]
        _eliminate(gram, np.int64(0), np.int64(_TAPS))
        gram[_CONTRAST], weight = gram[_CENTRE, _CENTRE], gram[0, 0] / (gram[_POWERS, _POWERS] + 1)
        _eliminate(gram, np.int64(_TAPS), np.int64(_POWERS))
        _explained_products(gram, np.int64(_BENDS), weight, flat(bent))
    _fit_tone(bent, symbols, tone)

    for tile in range(len(tiles)):
        gram, power = grams[tile], 0.0
        clear(fitted)
        _explained_products(gram, np.int64(_TAPS), 1.0, fitted)
        for k in range(9):
            power += tone[k // 3] * fitted[k] * tone[k % 3]
        _solve(gram, tone, math.sqrt(gram[_CONTRAST] / max(power, 1.0)) / UNIT, weights)
        corner, rows, columns = tiles[tile, 0], tiles[tile, 1], tiles[tile, 2]
        for start in range(corner, corner + rows * stride, stride):
            light = _weighted_sum(sources, starts[:_TAPS], weights, start)
            taps = _weighted_sum(sources, starts[_TAPS:_BENDS], weights[_TAPS:], start)
            grey = _weighted_sum(sources, starts[_POWERS:], weights[_POWERS:], start)
            for out, values in ((explained, taps * -1), (unexplained, light + taps + grey)):
                if columns == TILE:  # a masked store is slow
                    store(out, start, values)
                else:
                    store(out, start, first_lanes(columns, values, load(out, start, TILE)))
