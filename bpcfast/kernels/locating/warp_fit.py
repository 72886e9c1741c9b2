"""Fitting a warp (see `sampling.py`) to a template, from the shifts of its tiles."""

import math
from typing import NamedTuple

import numpy as np

from bpcfast.kernels.compiler.jit import fastmath_helper, fastmath_kernel
from bpcfast.kernels.compiler.memory import clear, flat, scratch
from bpcfast.kernels.compiler.vectors import first_lanes, full, load, store, total
from bpcfast.kernels.locating.sampling import ACROSS, DOWN, LIGHT, TERMS, X, Y, sample_linear

RUN = 8  # samples at a time
MOST_TILES = 12  # a side
_TILES, _SUMS, _BOTH = MOST_TILES * MOST_TILES, 6, 2 * TERMS

# In each tile, the frame is explained by an offset, the template, its blur and its two slopes.
OFFSET, PICTURE, BLUR, SLOPE_X, SLOPE_Y = range(5)
PLANES = 5
_LONGEST_SHIFT = 1.5  # samples; a tile that asks for more has matched by chance
_LEAST_NOISE = 0.05  # of a tile's variance, so that no perfect tile outweighs the rest
_ROUNDING = 0.1  # the variance that whole grey levels have at the least
_RELATED = 3.0  # samples whose errors count as one
_SIGNIFICANT = 2.0  # times the variance of chance: a bend or a shadow under that is left out
_LIGHT_TERMS = 15  # up to degree 4
# What `compare` finds in each tile. The shifts are in samples, and the weight is their precision.
SHIFT_X, SHIFT_Y, WEIGHT, CORRELATION, BRIGHTNESS, FINDINGS = range(6)


class Level(NamedTuple):
    """The template at one resolution, in tiles."""

    across: np.ndarray  # (DEGREE + 1, columns): the polynomials at each column of samples
    down: np.ndarray  # likewise for the rows
    column_edges: np.ndarray  # of the tiles
    row_edges: np.ndarray
    basis: np.ndarray  # (3, tiles, TERMS): at each centre, and the change for a sample each way
    stiffness: np.ndarray  # for as many terms as the tiles can tell: 1 / its expected square
    planes: np.ndarray  # (PLANES - 1, rows, columns): all but the offset
    grams: np.ndarray  # (tiles, PLANES, PLANES): their inner products
    inverses: np.ndarray


@fastmath_helper
def _tile_sums(seen: np.ndarray, level: Level, sums: np.ndarray) -> None:
    """For each tile: the inner products of `seen` with each plane, and then with itself."""
    wide, width, size = len(level.column_edges) - 1, seen.shape[1], seen.size
    for tile in range(len(level.grams)):
        top, bottom = level.row_edges[tile // wide], level.row_edges[tile // wide + 1]
        left, right = level.column_edges[tile % wide], level.column_edges[tile % wide + 1]
        ones = picture = blur = across = down = squares = full(np.float32(0), RUN)
        for x in range(left, right, RUN):
            column = x if x + RUN < width else width - RUN
            mask = first_lanes(x - column, ones * 0, first_lanes(right - column, ones * 0 + 1, 0))
            for k in range(top * width + column, bottom * width, width):
                values = load(seen, k, RUN) * mask
                ones, squares = ones + values, squares + values * values
                picture += values * load(level.planes, k, RUN)
                blur += values * load(level.planes, size + k, RUN)
                across += values * load(level.planes, 2 * size + k, RUN)
                down += values * load(level.planes, 3 * size + k, RUN)
        out = sums[tile]
        out[OFFSET], out[PICTURE], out[BLUR] = total(ones), total(picture), total(blur)
        out[SLOPE_X], out[SLOPE_Y], out[PLANES] = total(across), total(down), total(squares)


@fastmath_helper
def _invert(matrix: np.ndarray, size: int) -> None:
    """The top left of a positive definite matrix, in place, by Gauss and Jordan."""
    for pivot in range(size):
        line = matrix[pivot]
        scale, line[pivot] = 1 / line[pivot], 1.0
        for k in range(size):
            line[k] *= scale
        for row in range(size):
            if row != pivot:
                other = matrix[row]
                factor, other[pivot] = other[pivot], 0.0
                for k in range(size):
                    other[k] -= factor * line[k]


@fastmath_kernel
def prepare(level: Level, work: np.ndarray, row_step: int) -> None:
    """Fill in the other planes from the first, which has a rim in `work`; then the grams."""
    (rows, columns), sums = level.planes[0].shape, scratch((_TILES, _SUMS), np.float64)
    rim, planes = (work.shape[1] - columns) // 2, level.planes
    for y in range(rows):
        row = rim + y * row_step
        above = work[row - 1, rim:]
        line = work[row, rim - 1 :]
        below = work[row + 1, rim:]
        for run in range(0, columns, RUN):
            x = run if run + RUN < columns else columns - RUN
            up, down, middle = load(above, x, RUN), load(below, x, RUN), load(line, x + 1, RUN)
            left, right = load(line, x, RUN), load(line, x + 2, RUN)
            store(planes[PICTURE - 1, y], x, middle)
            store(planes[BLUR - 1, y], x, up + down + left + right - middle * 4)
            store(planes[SLOPE_X - 1, y], x, (right - left) * 0.5)
            store(planes[SLOPE_Y - 1, y], x, (down - up) * 0.5)
    for plane in range(1, PLANES):
        _tile_sums(planes[plane - 1], level, sums)
        for tile in range(len(level.grams)):
            for k in range(PLANES):
                level.grams[tile, plane, k] = sums[tile, k]
            level.grams[tile, plane, plane] += 1e-3  # a tile may be all black
            level.grams[tile, OFFSET, plane] = sums[tile, OFFSET]
    for tile in range(len(level.grams)):
        gram, inverse = flat(level.grams[tile]), flat(level.inverses[tile])
        for k in range(PLANES * PLANES):
            inverse[k] = gram[k]
        _invert(level.inverses[tile], np.int64(PLANES))


@fastmath_helper
def _compare(
    image: np.ndarray, warp: np.ndarray, level: Level, seen: np.ndarray, found: np.ndarray
) -> None:
    """Each tile has its own offset and gain, so light and glare mislead no other."""
    sample_linear(image, warp, level.across, level.down, seen)
    sums, fit = scratch((_TILES, _SUMS), np.float64), scratch(PLANES, np.float64)
    _tile_sums(seen, level, sums)
    clear(found)
    peak = curvature = 0.0
    for tile in range(len(level.grams)):
        products, gram, inverse = sums[tile], level.grams[tile], level.inverses[tile]
        size, left = gram[OFFSET, OFFSET], products[PLANES]
        for i in range(PLANES):
            fit[i] = 0
            for k in range(PLANES):
                fit[i] += inverse[i, k] * products[k]
            left -= fit[i] * products[i]
        mean = products[OFFSET] / size
        variance = products[PLANES] - mean * products[OFFSET] + _ROUNDING * size
        energy = gram[PICTURE, PICTURE] - gram[OFFSET, PICTURE] ** 2 / size
        match = products[PICTURE] - mean * gram[OFFSET, PICTURE]
        found[CORRELATION, tile] = match / math.sqrt(variance * energy)
        found[BRIGHTNESS, tile] = fit[OFFSET]
        if match > 0:
            noise = _RELATED * max(left, _LEAST_NOISE * variance) / (size - PLANES)
            found[SHIFT_X, tile] = fit[SLOPE_X] / inverse[SLOPE_X, SLOPE_X] / match
            found[SHIFT_Y, tile] = fit[SLOPE_Y] / inverse[SLOPE_Y, SLOPE_Y] / match
            slopes = (inverse[SLOPE_X, SLOPE_X] + inverse[SLOPE_Y, SLOPE_Y]) / 2
            found[WEIGHT, tile] = match * match * slopes / noise
            peak += match * match / variance
            curvature -= match * (products[BLUR] - mean * gram[OFFSET, BLUR]) / variance
    # A correlation that falls as a Gaussian to `beside` at one sample has this slope for a shift.
    beside = min(max(1 - curvature / (4 * peak + 1e-12), 0.4), 0.9)
    slope = -2 * beside * math.log(beside)
    for tile in range(len(level.grams)):
        found[WEIGHT, tile] *= slope * slope
        for axis in (SHIFT_X, SHIFT_Y):
            found[axis, tile] = min(max(found[axis, tile] / slope, -_LONGEST_SHIFT), _LONGEST_SHIFT)


@fastmath_helper
def _normal_equations(
    basis: np.ndarray, weights: np.ndarray, terms: int, normal: np.ndarray
) -> None:
    for i in range(terms):
        row = full(np.float64(0), TERMS)
        for tile in range(len(basis)):
            row += load(basis[tile], 0, TERMS) * (weights[tile] * basis[tile, i])
        store(normal[i], 0, row)


@fastmath_helper
def _dot(left: np.ndarray, right: np.ndarray, terms: int) -> float:
    product = 0.0
    for k in range(terms):
        product += left[k] * right[k]
    return product


@fastmath_helper
def _step(warp: np.ndarray, level: Level, found: np.ndarray, spread: np.ndarray) -> float:
    """Move the warp by the tiles' shifts. Returns the mean move in samples.

    `spread` gets the variance of each term.
    """
    basis, terms = level.basis[0], len(level.stiffness)
    normal, pulls = scratch((TERMS, TERMS), np.float64), scratch((2, TERMS), np.float64)
    _normal_equations(basis, found[WEIGHT], terms, normal)
    for axis in range(2):
        pull = full(np.float64(0), TERMS)
        for tile in range(len(basis)):
            move = found[SHIFT_X, tile] * _dot(warp[axis], level.basis[1, tile], terms)
            move += found[SHIFT_Y, tile] * _dot(warp[axis], level.basis[2, tile], terms)
            pull += load(basis[tile], 0, TERMS) * (-move * found[WEIGHT, tile])
        store(pulls[axis], 0, pull)
    for k in range(terms):
        normal[k, k] += level.stiffness[k]
        for axis in range(2):
            pulls[axis, k] -= level.stiffness[k] * warp[axis, k] * (ACROSS[k] + DOWN[k] > 1)
    _invert(normal, terms)
    moved = 0.0
    for i in range(terms):
        spread[i] = normal[i, i]
        for axis in range(2):
            change = _dot(normal[i], pulls[axis], terms)
            warp[axis, i] += change
            moved += change * change / ((2 * ACROSS[i] + 1) * (2 * DOWN[i] + 1))
    area = abs(warp[X, 1] * warp[Y, 2] - warp[X, 2] * warp[Y, 1])
    return math.sqrt(moved / area) / (level.across[1, 1] - level.across[1, 0])


@fastmath_kernel
def follow(
    image: np.ndarray,
    shrink: float,
    left: float,
    top: float,
    warp: np.ndarray,
    level: Level,
    steps: int,
    enough: float,
    seen: np.ndarray,
    found: np.ndarray,
    spread: np.ndarray,
) -> float:
    """Improve `warp` until a step is under `enough` samples. Returns the tiles' mean correlation.

    The frame's (x, y) is at (shrink x + left, shrink y + top) of `image`.
    """
    both = flat(warp)
    store(both, 0, load(both, 0, _BOTH) * shrink)
    warp[X, 0], warp[Y, 0] = warp[X, 0] + left, warp[Y, 0] + top
    for _ in range(steps):
        _compare(image, warp, level, seen, found)
        if not _step(warp, level, found, spread) > enough:
            break
    warp[X, 0], warp[Y, 0] = warp[X, 0] - left, warp[Y, 0] - top
    store(both, 0, load(both, 0, _BOTH) / shrink)
    match = 0.0
    for tile in range(len(level.grams)):
        match += found[CORRELATION, tile] / len(level.grams)
    return match


@fastmath_helper
def _keep_significant(terms: np.ndarray, variances: np.ndarray, count: int) -> None:
    """Shrink each degree's terms of these rows toward 0, as far as chance explains them."""
    first, degree = 0, 0
    while first < TERMS:
        stop, evidence = first + degree + 1, 1e-12
        for k in range(first, stop if stop <= count else first):
            for row in range(len(terms)):
                evidence += terms[row, k] ** 2 / variances[k] / (len(terms) * (degree + 1))
        for k in range(first, stop):
            for row in range(len(terms)):
                terms[row, k] *= max(1 - _SIGNIFICANT / evidence, 0.0)
        first, degree = stop, degree + 1


@fastmath_helper
def _fit_light(level: Level, found: np.ndarray, light: np.ndarray) -> None:
    """From the tiles' brightness. Those that match poorly, as in glare, count for little."""
    basis, terms = level.basis[0], min(len(level.stiffness), _LIGHT_TERMS)
    normal, weights = scratch((TERMS, TERMS), np.float64), scratch(_TILES, np.float64)
    pulls, variances = scratch(TERMS, np.float64), scratch(TERMS, np.float64)
    clear(pulls)
    for tile in range(len(basis)):
        weights[tile] = max(found[CORRELATION, tile], 0.05) ** 4
        pull = load(basis[tile], 0, TERMS) * (weights[tile] * found[BRIGHTNESS, tile])
        store(pulls, 0, load(pulls, 0, TERMS) + pull)
    _normal_equations(basis, weights, terms, normal)
    _invert(normal, terms)
    fit, noise = light[0], 1e-9
    for k in range(terms):
        fit[k] = _dot(normal[k], pulls, terms)
    for tile in range(len(basis)):
        miss = found[BRIGHTNESS, tile] - _dot(basis[tile], fit, terms)
        noise += weights[tile] * miss * miss / (len(basis) - terms)
    for k in range(terms):
        variances[k] = noise * normal[k, k]
    mean = max(fit[0], 1.0)
    _keep_significant(light, variances, terms)
    store(fit, 0, load(fit, 0, TERMS) / mean)
    fit[0] = 1


@fastmath_kernel
def settle(
    warp: np.ndarray, flattened: np.ndarray, level: Level, found: np.ndarray, variances: np.ndarray
) -> None:
    """Keep only the bend from a flat label's warp that is beyond chance, and fit the light."""
    store(warp, 0, load(warp, 0, _BOTH) - load(flattened, 0, _BOTH))
    _keep_significant(warp[:LIGHT], variances, len(level.stiffness))
    store(warp, 0, load(warp, 0, _BOTH) + load(flattened, 0, _BOTH))
    _fit_light(level, found, warp[LIGHT:])
