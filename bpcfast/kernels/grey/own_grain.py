"""From the samples of `grain.py` to what is a print's own.

Samples are (N, rows, columns) with padded rows, of which the first so many columns count. A *level*
is a sample in units of its print's mean size. Half a step undoes the samples' rounding down.
"""

import numpy as np

from bpcfast.kernels.compiler.jit import fastmath_helper, fastmath_kernel

_HALF = np.float32(0.5)


@fastmath_helper
def _unit(samples: np.ndarray, columns: int) -> np.float32:
    size = np.float32(0)
    for y in range(len(samples)):
        for x in range(columns):
            size += abs(np.float32(samples[y, x]) + _HALF)
    return np.float32(len(samples) * columns) / size


@fastmath_kernel
def add_levels(samples: np.ndarray, columns: int, groups: np.ndarray, sums: np.ndarray) -> None:
    """Each print's, to the sum of its group."""
    for item in range(len(samples)):
        own, total = samples[item], sums[groups[item]]
        unit = _unit(own, columns)
        for y in range(len(own)):
            for x in range(columns):
                total[y, x] += (np.float32(own[y, x]) + _HALF) * unit


@fastmath_kernel
def clean(
    samples: np.ndarray, columns: int, groups: np.ndarray, means: np.ndarray, levels: np.ndarray
) -> None:
    """Take from each print its group's mean, and then the means of its rows and columns.

    Only the signs are written back. `levels` is room for one print and one more row.
    """
    rows = samples.shape[1]
    for item in range(len(samples)):
        own, common, streaks = samples[item], means[groups[item]], levels[rows]
        unit = _unit(own, columns)
        for x in range(columns):
            streaks[x] = 0
        for y in range(rows):
            total = np.float32(0)
            for x in range(columns):
                levels[y, x] = level = (np.float32(own[y, x]) + _HALF) * unit - common[y, x]
                total += level
            for x in range(columns):
                levels[y, x] -= total / np.float32(columns)
                streaks[x] += levels[y, x]
        for y in range(rows):
            for x in range(columns):
                own[y, x] = -1 if levels[y, x] * np.float32(rows) < streaks[x] else 0
