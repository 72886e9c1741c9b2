"""Sampling a frame through a smooth warp, and fitting that warp to a template.

A *warp* is three polynomials of a place (u, v) in the pattern, each from -1 to 1: the frame's x and
y, and the light. Its rows hold their coefficients, for products of Legendre polynomials in order of
total degree.
"""

from typing import NamedTuple

import numpy as np

from bpcfast.kernels.jit import kernel, summing_kernel
from bpcfast.kernels.vectors import load, reinterpret, total

DEGREE = 6
RIM = 2  # pixels that cubic interpolation reads beyond a place
X, Y, LIGHT = range(3)
# The degree of each term in u and in v.
ACROSS, DOWN = np.array([(k - j, j) for k in range(DEGREE + 1) for j in range(k + 1)]).T.copy()
TERMS = len(ACROSS)

# In each tile, the frame is explained by an offset, the template, its blur and its two slopes.
OFFSET, PICTURE, BLUR, SLOPE_X, SLOPE_Y = range(5)
PLANES = 5
_LONGEST_SHIFT = 1.5  # samples; a tile that asks for more has matched by chance
_LEAST_NOISE = 0.05  # of a tile's variance, so that no perfect tile outweighs the rest
_RELATED = 3.0  # samples whose errors count as one
_DIMMEST = 0.2  # of the mean light; a deeper shadow is brightened no further


class Level(NamedTuple):
    """The template at one resolution, in tiles."""

    across: np.ndarray  # (DEGREE + 1, columns): the polynomials at each column of samples
    down: np.ndarray  # likewise for the rows
    column_edges: np.ndarray  # of the tiles
    row_edges: np.ndarray
    basis: np.ndarray  # (3, tiles, terms): at each centre, and the change for a sample each way
    stiffness: np.ndarray  # (terms,): one over each term's expected square, in samples
    planes: np.ndarray  # (PLANES - 1, rows, columns): all but the offset
    grams: np.ndarray  # (tiles, PLANES, PLANES): their inner products
    inverses: np.ndarray


@summing_kernel
def _trace(warp: np.ndarray, across: np.ndarray, height: np.ndarray, out: np.ndarray) -> None:
    """One polynomial along one row, at which the polynomials of v have the values `height`."""
    weights = np.zeros(DEGREE + 1, np.float32)
    for term in range(TERMS):
        weights[ACROSS[term]] += warp[term] * height[DOWN[term]]
    a, b, c, d, e, f, g = weights
    for k in range(out.size):
        low = a + b * across[1, k] + c * across[2, k] + d * across[3, k]
        out[k] = low + e * across[4, k] + f * across[5, k] + g * across[6, k]


@summing_kernel
def _interpolate(
    image: np.ndarray, x: np.ndarray, y: np.ndarray, words: np.ndarray, out: np.ndarray
) -> None:
    """Bilinear, in three passes, so that only the fetching is not done by vectors."""
    height, width = image.shape
    zero, right, bottom = np.float32(0), np.float32(width - 1), np.float32(height - 1)
    for k in range(out.size):
        across, down = min(right, max(zero, x[k])), min(bottom, max(zero, y[k]))
        column = max(min(np.int32(across), np.int32(width - 2)), np.int32(0))
        row = max(min(np.int32(down), np.int32(height - 2)), np.int32(0))
        x[k], y[k] = across - np.float32(column), down - np.float32(row)
        words[k] = np.uint32(row) * np.uint32(width) + np.uint32(column)
    pixels, one, below = image.reshape(-1), np.uint64(1), np.uint64(width)
    for k in range(out.size):
        at = np.uint64(words[k])
        upper = np.uint16(pixels[at] | pixels[at + one] << 8)
        lower = np.uint16(pixels[at + below] | pixels[at + below + one] << 8)
        words[k] = upper | lower << 16
    for k in range(out.size):
        a, b = np.float32(np.uint8(words[k])), np.float32(np.uint8(words[k] >> 8))
        c, d = np.float32(np.uint8(words[k] >> 16)), np.float32(np.uint8(words[k] >> 24))
        above = a + x[k] * (b - a)
        out[k] = above + y[k] * (c + x[k] * (d - c) - above)


@summing_kernel
def word_at(pixels, at):
    return total(reinterpret(load(pixels, at, 4), np.uint32))


@summing_kernel
def _cubic_weights(t: np.float32) -> tuple[np.float32, ...]:
    """Of four pixels, for a place that is `t` past the second. They are OpenCV's."""
    rest, dip = np.float32(1) - t, np.float32(-0.75)
    first, last = dip * t * rest * rest, dip * t * t * rest
    third = t * t * (np.float32(3) - np.float32(2) * t) - first
    return first, np.float32(1) - first - third - last, third, last


@summing_kernel
def _blend(word: int, weights: tuple[np.float32, ...]) -> np.float32:
    """Four pixels of a row, packed into one word."""
    a, b = np.float32(np.uint8(word)), np.float32(np.uint8(word >> 8))
    c, d = np.float32(np.uint8(word >> 16)), np.float32(np.uint8(word >> 24))
    return weights[0] * a + weights[1] * b + weights[2] * c + weights[3] * d


@summing_kernel
def _interpolate_cubic(
    image: np.ndarray, x: np.ndarray, y: np.ndarray, words: np.ndarray, out: np.ndarray
) -> None:
    """Likewise, in a picture with a border of `RIM` pixels. `words` has four rows."""
    height, width = image.shape
    least, right, bottom = np.float32(1), np.float32(width - 3), np.float32(height - 3)
    first, second, third, fourth = words[0], words[1], words[2], words[3]
    for k in range(out.size):
        across, down = min(right, max(least, x[k])), min(bottom, max(least, y[k]))
        column, row = np.int32(across), np.int32(down)
        x[k], y[k] = across - np.float32(column), down - np.float32(row)
        first[k] = np.uint32(row - 1) * np.uint32(width) + np.uint32(column - 1)
    pixels = image.reshape(-1)
    for k in range(out.size):
        at = first[k]
        first[k], second[k] = word_at(pixels, at), word_at(pixels, at + width)
        third[k], fourth[k] = word_at(pixels, at + 2 * width), word_at(pixels, at + 3 * width)
    for k in range(out.size):
        along, (a, b, c, d) = _cubic_weights(x[k]), _cubic_weights(y[k])
        upper = a * _blend(first[k], along) + b * _blend(second[k], along)
        out[k] = upper + c * _blend(third[k], along) + d * _blend(fourth[k], along)


@summing_kernel
def resample(
    image: np.ndarray, warp: np.ndarray, across: np.ndarray, down: np.ndarray, top: int
) -> np.ndarray:
    """The pattern under even light. The level `top` becomes 255, and stays so if burnt out."""
    out = np.empty((down.shape[1], across.shape[1]), np.uint8)
    rows, words = np.empty((4, out.shape[1]), np.float32), np.empty((4, out.shape[1]), np.uint32)
    light, grey, white = rows[LIGHT], rows[3], np.float32(255)
    gain, burnt = np.float32(255 / top), np.float32(top - 0.5)
    for row in range(len(out)):
        for channel in range(3):
            _trace(warp[channel], across, down[:, row], rows[channel])
        _interpolate_cubic(image, rows[X], rows[Y], words, grey)
        for k in range(grey.size):
            even = gain * grey[k] / max(light[k], np.float32(_DIMMEST)) + np.float32(0.5)
            out[row, k] = np.int32(
                white if grey[k] > burnt else max(min(even, white), np.float32(0))
            )
    return out


@summing_kernel
def tile_sums(
    seen: np.ndarray, planes: np.ndarray, row_edges: np.ndarray, column_edges: np.ndarray
) -> np.ndarray:
    """(tiles, PLANES + 1): the inner products of `seen` with each plane, and then with itself."""
    wide = len(column_edges) - 1
    sums = np.zeros(((len(row_edges) - 1) * wide, PLANES + 1))
    columns = np.empty((PLANES + 1, seen.shape[1]), np.float32)
    for band in range(len(row_edges) - 1):
        columns.fill(0)
        for row in range(row_edges[band], row_edges[band + 1]):
            line = seen[row]
            for k in range(line.size):
                columns[OFFSET, k] += line[k]
                columns[PLANES, k] += line[k] * line[k]
            for plane in range(1, PLANES):
                factors, totals = planes[plane - 1, row], columns[plane]
                for k in range(line.size):
                    totals[k] += line[k] * factors[k]
        for tile in range(wide):
            for plane in range(PLANES + 1):
                total = 0.0
                for k in range(np.uint64(column_edges[tile]), np.uint64(column_edges[tile + 1])):
                    total += columns[plane, k]
                sums[band * wide + tile, plane] = total
    return sums


@summing_kernel
def invert(matrices: np.ndarray) -> None:
    """A stack of positive definite matrices, in place, by Gauss and Jordan."""
    for matrix in matrices:
        for pivot in range(len(matrix)):
            scale, matrix[pivot, pivot] = 1 / matrix[pivot, pivot], 1.0
            for k in range(len(matrix)):
                matrix[pivot, k] *= scale
            for row in range(len(matrix)):
                if row != pivot:
                    factor, matrix[row, pivot] = matrix[row, pivot], 0.0
                    for k in range(len(matrix)):
                        matrix[row, k] -= factor * matrix[pivot, k]


# What `compare` finds in each tile. The shifts are in samples, and the weight is their precision.
SHIFT_X, SHIFT_Y, WEIGHT, CORRELATION, BRIGHTNESS = range(5)


@kernel
def compare(image: np.ndarray, warp: np.ndarray, level: Level) -> np.ndarray:
    """(5, tiles). Each tile has its own offset and gain, so light and glare mislead no other."""
    seen = np.empty_like(level.planes[0])
    rows, words = np.empty((2, seen.shape[1]), np.float32), np.empty(seen.shape[1], np.uint32)
    for row in range(len(seen)):
        for channel in range(2):
            _trace(warp[channel], level.across, level.down[:, row], rows[channel])
        _interpolate(image, rows[X], rows[Y], words, seen[row])
    sums = tile_sums(seen, level.planes, level.row_edges, level.column_edges)
    found, fit = np.zeros((5, len(sums))), np.empty(PLANES)
    peak = curvature = 0.0
    for tile in range(len(sums)):
        total, gram, inverse = sums[tile], level.grams[tile], level.inverses[tile]
        size, left = gram[OFFSET, OFFSET], total[PLANES]
        for i in range(PLANES):
            fit[i] = 0
            for k in range(PLANES):
                fit[i] += inverse[i, k] * total[k]
            left -= fit[i] * total[i]
        mean = total[OFFSET] / size
        variance = total[PLANES] - mean * total[OFFSET] + 0.1 * size  # at least that of rounding
        energy = gram[PICTURE, PICTURE] - gram[OFFSET, PICTURE] ** 2 / size
        match = total[PICTURE] - mean * gram[OFFSET, PICTURE]
        found[CORRELATION, tile] = match / np.sqrt(variance * energy)
        found[BRIGHTNESS, tile] = fit[OFFSET]
        if match > 0:
            noise = _RELATED * max(left, _LEAST_NOISE * variance) / (size - PLANES)
            found[SHIFT_X, tile] = fit[SLOPE_X] / inverse[SLOPE_X, SLOPE_X] / match
            found[SHIFT_Y, tile] = fit[SLOPE_Y] / inverse[SLOPE_Y, SLOPE_Y] / match
            slopes = (inverse[SLOPE_X, SLOPE_X] + inverse[SLOPE_Y, SLOPE_Y]) / 2
            found[WEIGHT, tile] = match * match * slopes / noise
            peak += match * match / variance
            curvature -= match * (total[BLUR] - mean * gram[OFFSET, BLUR]) / variance
    # A correlation that falls as a Gaussian to `beside` at one sample has this slope for a shift.
    beside = min(max(1 - curvature / (4 * peak + 1e-12), 0.4), 0.9)
    slope = -2 * beside * np.log(beside)
    for tile in range(len(sums)):
        found[WEIGHT, tile] *= slope * slope
        for axis in (SHIFT_X, SHIFT_Y):
            found[axis, tile] = min(max(found[axis, tile] / slope, -_LONGEST_SHIFT), _LONGEST_SHIFT)
    return found


@summing_kernel
def _step(warp: np.ndarray, level: Level, found: np.ndarray, spread: np.ndarray) -> float:
    """Move the warp by the tiles' shifts. Returns the mean move in samples.

    `spread` gets the variance of each term.
    """
    basis, terms = level.basis[0], level.basis.shape[2]
    normal, pulls = np.zeros((1, terms, terms)), np.zeros((2, terms))
    for tile in range(len(basis)):
        weight, here = found[WEIGHT, tile], basis[tile]
        for axis in range(2):
            move = 0.0
            for k in range(terms):
                along = found[SHIFT_X, tile] * level.basis[1, tile, k]
                move -= warp[axis, k] * (along + found[SHIFT_Y, tile] * level.basis[2, tile, k])
            for k in range(terms):
                pulls[axis, k] += weight * move * here[k]
        for i in range(terms):
            for k in range(terms):
                normal[0, i, k] += weight * here[i] * here[k]
    for k in range(terms):
        normal[0, k, k] += level.stiffness[k]
        for axis in range(2):
            pulls[axis, k] -= level.stiffness[k] * warp[axis, k] * (ACROSS[k] + DOWN[k] > 1)
    invert(normal)
    moved = 0.0
    for i in range(terms):
        spread[i] = normal[0, i, i]
        for axis in range(2):
            change = 0.0
            for k in range(terms):
                change += normal[0, i, k] * pulls[axis, k]
            warp[axis, i] += change
            moved += change * change / ((2 * ACROSS[i] + 1) * (2 * DOWN[i] + 1))
    area = abs(warp[X, 1] * warp[Y, 2] - warp[X, 2] * warp[Y, 1])
    return np.sqrt(moved / area) / (level.across[1, 1] - level.across[1, 0])


@kernel
def follow(
    image: np.ndarray, warp: np.ndarray, level: Level, steps: int, enough: float, spread: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Improve `warp` until a step is under `enough` samples.

    Returns the last comparison, and whether it came to rest.
    """
    found = compare(image, warp, level)
    for _ in range(steps):
        moved = _step(warp, level, found, spread)
        if not moved > enough:
            return found, moved <= enough
        found = compare(image, warp, level)
    return found, False
