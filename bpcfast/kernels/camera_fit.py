"""A capture's own camera, fitted from the template: a tone curve, and a filter and light a tile.

Each pattern has a mean grey level, which gives the *expected* picture. In every tile, a cubic of
the capture is explained by a slope of light, a 3x3 filter of the expected picture, and three ever
wider blurs of it. The cubic is the same for all tiles: the one after which three *bends*, powers
of the expected picture, have the least left to explain. They take no part in the fit itself, or
they would excuse a copy's heavier ink.

All terms are 16-bit integers, so the normal equations are exact on any CPU.
"""

import numpy as np

from bpcfast.kernels.canvas import position, smooth
from bpcfast.kernels.jit import kernel, summing_kernel
from bpcfast.kernels.residual import TILE, UNIT
from bpcfast.kernels.vectors import inner_products, masked_copy, weighted_sum

# The canvases that the terms are cut from. `KEPT` is 1 on the symbols that count, and so serves as
# the constant term.
KEPT, _ACROSS, _DOWN, EXPECTED, _BLURRED, _BENT, GREY = 0, 1, 2, 3, 4, 7, 10
SOURCES = 13
# Where each group of terms begins: three of light, nine taps and three blurs, three that bend the
# expected picture, and three powers of the capture.
_TAPS, _CENTRE, _BENDS, _POWERS, _TERMS = 3, 7, 15, 18, 21
_SOURCE = np.array([KEPT, _ACROSS, _DOWN, *[EXPECTED] * 9, *range(_BLURRED, SOURCES)])
_ROW = np.array([0] * 3 + [-1, -1, -1, 0, 0, 0, 1, 1, 1] + [0] * 9)
_COLUMN = np.array([0] * 3 + [-1, 0, 1] * 3 + [0] * 9)

BORDER = 2  # symbols on each side whose neighbours' patterns are not all known
_AREA = TILE * TILE
_BEND = 3 * UNIT  # the cubic runs straight beyond so many deviations, where it would turn round
_STRAIGHTNESS = 5e-4  # of the variance: what a bend must explain before the curve follows it
_STEEPEST = 4.0  # the curve's steepest slope over its flattest; doubling the exponent gives about 3
_POOLED_SYMBOLS = 24  # the weight of the whole picture in a tile's fit, which damage may empty


@kernel
def tiles_of(height: int, width: int, stride: int) -> np.ndarray:
    """For each tile: the position of its corner, its rows and its columns."""
    tall, wide = height - 2 * BORDER, width - 2 * BORDER
    down, across = (tall + TILE - 1) // TILE, (wide + TILE - 1) // TILE
    tiles = np.empty((down * across, 3), np.int64)
    for tile in range(len(tiles)):
        y, x = divmod(tile, across)
        top, left = y * tall // down, x * wide // across
        tiles[tile, 0] = position(BORDER + top, BORDER + left, stride)
        tiles[tile, 1] = (y + 1) * tall // down - top
        tiles[tile, 2] = (x + 1) * wide // across - left
    return tiles


@kernel
def _powers(levels: np.ndarray, squares: np.ndarray, cubes: np.ndarray) -> None:
    for k in range(levels.size):
        level = np.int32(min(max(levels[k], np.int16(-_BEND)), np.int16(_BEND)))
        square = np.int32(np.int32(level * level) >> 9)
        squares[k], cubes[k] = square, np.int32(square * level) >> 10


@kernel
def prepare_sources(
    sources: np.ndarray, tiles: np.ndarray, stride: int, blurred: np.ndarray, spare: np.ndarray
) -> None:
    """Fill in all the other canvases from `EXPECTED` and `GREY`."""
    for k in range(blurred.size):
        blurred[k] = sources[EXPECTED, k]
    smooth(blurred, 1, stride, spare, blurred)
    expected, soft = sources[EXPECTED], sources[_BENT + 2]
    for k in range(blurred.size):
        soft[k] = np.int32(blurred[k])
    _powers(soft, sources[_BENT], sources[_BENT + 1])
    for k in range(soft.size):
        soft[k] = np.int32(np.int32(soft[k]) * np.int32(expected[k])) >> 11
    for octave in range(3):
        smooth(blurred, 1 << octave, stride, spare, blurred)
        target = sources[_BLURRED + octave]
        for k in range(blurred.size):
            target[k] = np.int32(blurred[k])
    _powers(sources[GREY], sources[GREY + 1], sources[GREY + 2])
    for corner, rows, columns in tiles:
        for row in range(rows):
            start = np.uint64(corner + row * stride)
            for k in range(np.uint64(columns)):
                sources[KEPT, start + k] = 1
                sources[_ACROSS, start + k] = np.int64(k) - TILE // 2
                sources[_DOWN, start + k] = row - TILE // 2


@kernel
def _inner_products(
    sources: np.ndarray,
    starts: np.ndarray,
    tile: np.ndarray,
    stride: int,
    terms: np.ndarray,
    gram: np.ndarray,
) -> None:
    """The upper triangle of the terms' products, over the kept symbols of one tile."""
    corner, rows, columns = tile
    for row in range(rows):
        start = np.uint64(corner + row * stride)
        for k in range(np.uint64(TILE)):
            terms[np.uint64(row * TILE) + k] = sources[KEPT, start + k] * (k < np.uint64(columns))
    for term in range(1, _TERMS):
        for row in range(rows):
            there = starts[term] + corner + row * stride
            masked_copy(sources, there, terms, term * _AREA + row * TILE, row * TILE)
    for i in range(0, _TERMS, 3):
        for j in range(i, _TERMS, 3):
            lefts = i * _AREA, (i + 1) * _AREA, (i + 2) * _AREA
            rights = j * _AREA, (j + 1) * _AREA, (j + 2) * _AREA
            block = inner_products(terms, lefts, rights, rows)
            for k in range(9):
                gram[i + k // 3, j + k % 3] = block[k]


@summing_kernel
def _eliminate(gram: np.ndarray, first: int, stop: int) -> None:
    """Gauss's elimination of some terms. What remains of the later ones is what those leave."""
    for pivot in range(first, stop):
        gram[pivot, pivot] += 1e-9 * gram[pivot, pivot] + 1e-3  # a term may repeat the others
        inverse = 1 / gram[pivot, pivot]
        for i in range(np.uint64(pivot + 1), np.uint64(_TERMS)):
            factor = gram[pivot, i] * inverse
            for j in range(i, np.uint64(_TERMS)):
                gram[i, j] -= factor * gram[pivot, j]


@kernel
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
        for level in (
            -1.5,
            -0.75,
            0.75,
            1.5,
        ):  # in deviations, where the powers are z^2/2 and z^3/8
            slope = 1 + tone[1] * level + tone[2] * 3 / 8 * level * level
            least, most = min(least, slope), max(most, slope)
        if most < _STEEPEST * least:
            return
        ridge *= 1.5


@kernel
def _normal_equations(
    sources: np.ndarray, starts: np.ndarray, tiles: np.ndarray, stride: int
) -> tuple[np.ndarray, float]:
    """For each tile, leaning a little on all the others; and the number of kept symbols."""
    grams, pooled = np.zeros((len(tiles), _TERMS, _TERMS)), np.zeros(_TERMS * _TERMS)
    terms = np.empty(_TERMS * _AREA + TILE, np.int16)
    terms = terms[-np.int64(terms.ctypes.data) // 2 % TILE :]  # a row to a cache line
    for tile in range(len(tiles)):
        _inner_products(sources, starts, tiles[tile], stride, terms, grams[tile])
        flat = grams[tile].reshape(-1)
        for k in range(pooled.size):
            pooled[k] += flat[k]
    leaning = _POOLED_SYMBOLS / max(pooled[0], 1.0)
    for tile in range(len(tiles)):
        flat = grams[tile].reshape(-1)
        for k in range(pooled.size):
            flat[k] += leaning * pooled[k]
    return grams, pooled[0]


@kernel
def _solve(gram: np.ndarray, tone: np.ndarray, gain: float, weights: np.ndarray) -> None:
    """Back substitution: the weights of all terms whose sum is what the fit leaves over."""
    for term in range(_BENDS, _TERMS):
        weights[term] = gain * tone[term - _POWERS] if term >= _POWERS else 0.0
    for term in range(_BENDS - 1, -1, -1):
        total = 0.0
        for later in range(term + 1, _TERMS):
            total -= gram[term, later] * weights[later]
        weights[term] = total / gram[term, term]


@kernel
def fit_camera(
    sources: np.ndarray,
    tiles: np.ndarray,
    stride: int,
    tone: np.ndarray,
    explained: np.ndarray,
    unexplained: np.ndarray,
) -> None:
    """Fit on the kept symbols, and write both parts of the capture for every symbol.

    Each tile is scaled to the contrast of the expected picture, so a shadow hides nothing.
    """
    starts = np.empty(_TERMS, np.int64)  # of each term in the flat sources
    for term in range(_TERMS):
        starts[term] = _SOURCE[term] * sources.shape[1] + _ROW[term] * stride + _COLUMN[term]
    grams, symbols = _normal_equations(sources, starts, tiles, stride)

    # What the template explains of the products of the capture's powers, and what the bends do.
    fitted, bent, contrast = np.zeros((len(tiles), 3, 3)), np.zeros((3, 3)), np.empty(len(tiles))
    for tile in range(len(tiles)):
        gram = grams[tile]
        _eliminate(gram, 0, _TAPS)
        contrast[tile], weight = gram[_CENTRE, _CENTRE], gram[0, 0] / (gram[_POWERS, _POWERS] + 1)
        _eliminate(gram, _TAPS, _POWERS)
        for term, i, j in np.ndindex(_POWERS, 3, 3):
            share = gram[term, _POWERS + i] * gram[term, _POWERS + j] / gram[term, term]
            fitted[tile, i, j] += share * (term >= _TAPS)
            bent[i, j] += weight * share * (term >= _BENDS)
    _fit_tone(bent, symbols, tone)

    weights, negated = np.empty(_TERMS), np.empty(_TERMS)
    for tile in range(len(tiles)):
        power = 0.0
        for i, j in np.ndindex(3, 3):
            power += tone[i] * fitted[tile, i, j] * tone[j]
        _solve(grams[tile], tone, np.sqrt(contrast[tile] / max(power, 1.0)) / UNIT, weights)
        for term in range(_TERMS):
            negated[term] = -weights[term]
        corner, rows, columns = tiles[tile]
        for row in range(rows):
            start = corner + row * stride
            weighted_sum(sources, starts, negated, (_TAPS, _BENDS), start, explained, columns)
            weighted_sum(sources, starts, weights, (0, _TERMS), start, unexplained, columns)
