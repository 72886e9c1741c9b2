"""The method in its plainest form, to test the kernels against."""

from fractions import Fraction
from itertools import pairwise, product

import numpy as np
from scipy.signal import convolve2d

_SMOOTH = np.outer([1, 2, 1], [1, 2, 1]) / 16


def count_flips(template, bits):
    flips, counts = np.zeros(512, int), np.zeros(512, int)
    for y in range(1, template.shape[0] - 1):
        for x in range(1, template.shape[1] - 1):
            window = template[y - 1 : y + 2, x - 1 : x + 2].ravel()
            code = int("".join("1" if symbol else "0" for symbol in window), 2)
            counts[code] += 1
            flips[code] += bool(template[y, x]) != bool(bits[y, x])
    return flips, counts


def otsu(picture):
    """In exact arithmetic; the lowest level wins a tie."""
    levels, counts = (part.tolist() for part in np.unique(picture, return_counts=True))
    size, total = sum(counts), int(picture.sum(dtype=np.int64))
    best, threshold, dark, dark_sum = -1, levels[0], 0, 0
    for level, count in zip(levels[:-1], counts, strict=False):
        dark, dark_sum = dark + count, dark_sum + level * count
        gap = Fraction(dark_sum, dark) - Fraction(total - dark_sum, size - dark)
        if dark * (size - dark) * gap**2 > best:
            best, threshold = dark * (size - dark) * gap**2, level
    return threshold


def vote(white, scale):
    blocks = white.reshape(white.shape[0] // scale, scale, -1, scale)
    return 2 * blocks.sum(axis=(1, 3)) > scale * scale


def _tile_fits(predicted, grey):
    """For each tile: the share of the variance that is left, and the prediction's variance.

    Both pictures hold the inner symbols, and tiles divide all but their rim evenly.
    """
    tall, wide = np.subtract(grey.shape, 2)
    ys, xs = (np.arange(-(-side // 32) + 1) * side // -(-side // 32) for side in (tall, wide))
    for (top, bottom), (left, right) in product(pairwise(ys), pairwise(xs)):
        taps = [
            predicted[top + y : bottom + y, left + x : right + x].ravel()
            for y, x in np.ndindex(3, 3)
        ]
        design = np.column_stack([np.ones(taps[0].size), *taps])
        target = grey[top + 1 : bottom + 1, left + 1 : right + 1].ravel()
        left_over = target - design @ np.linalg.lstsq(design, target)[0]
        yield left_over.var() / target.var(), taps[4].var()


def residual(predicted, grey):
    return np.log(np.mean([share for share, _ in _tile_fits(predicted, grey[1:-1, 1:-1])]))


def coarse_noise(predicted, grey):
    halved = (convolve2d(p, _SMOOTH, "valid")[::2, ::2] for p in (predicted, grey[1:-1, 1:-1]))
    return np.mean([share / (1 - share) * power / 256**2 for share, power in _tile_fits(*halved)])


def band_shares():
    """The shares of white noise's variance in the two finest bands."""
    impulse = np.pad([[1.0]], 4)
    once = convolve2d(impulse, _SMOOTH, "same")
    twice = convolve2d(once, _SMOOTH, "same")
    return np.array([np.sum((impulse - once) ** 2), np.sum((once - twice) ** 2)])


def signs(samples, grid):
    """Of (N, samples) in padded rows, as words."""
    flags = np.zeros(samples.shape, bool)
    grid.as_rows(flags)[..., : grid.columns] = grid.as_rows(samples)[..., : grid.columns] < 0
    return np.packbits(flags, axis=1, bitorder="little").view("<u8")
