"""The method in its plainest form, to test the kernels against."""

from fractions import Fraction
from itertools import pairwise

import numpy as np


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


def residual(predicted, grey):
    """`predicted` is for the inner symbols; tiles divide the rest evenly."""
    shares, (tall, wide) = [], np.subtract(grey.shape, 4)
    ys, xs = (
        np.arange(n + 1) * side // n for side, n in ((tall, -(-tall // 32)), (wide, -(-wide // 32)))
    )
    for top, bottom in pairwise(ys):
        for left, right in pairwise(xs):
            taps = [
                predicted[top + y : bottom + y, left + x : right + x]
                for y in range(3)
                for x in range(3)
            ]
            design = np.column_stack([np.ones(taps[0].size), *(tap.ravel() for tap in taps)])
            target = grey[top + 2 : bottom + 2, left + 2 : right + 2].ravel()
            shares.append(
                np.var(target - design @ np.linalg.lstsq(design, target)[0]) / target.var()
            )
    return np.log(np.mean(shares))
