"""Straight scratches, which a single place does not show."""

import math

import numpy as np

from bpcfast.kernels.compiler.jit import helper, kernel
from bpcfast.kernels.compiler.memory import clear, flat, scratch, view
from bpcfast.kernels.compiler.vectors import highest, load, lowest
from bpcfast.kernels.damage.canvas import ranked

_SAMPLES, _MOST_SAMPLES = 1000, 2000  # for a deviation
_NORMALS = np.array([(math.cos(a), math.sin(a)) for a in np.arange(90) * math.pi / 90])
_NEAR = 3  # symbols; the line is fitted to the points within so many of Hough's
_RUN = 16  # values at a time, most of which are passed over
ROWS = 4  # of the room that `strongest_line` needs, each of float64 and as long as the picture


@kernel
def deviation(picture: np.ndarray) -> float:
    """Of values around 0, from a sample, and unmoved by a few large ones or by blank areas."""
    values, sample, count, filled = flat(picture), scratch(_MOST_SAMPLES, np.float32), 0, 0
    for k in range(0, values.size, values.size // _SAMPLES | 1):
        sample[count], count, filled = abs(values[k]), count + 1, filled + (values[k] != 0)
    return 1.4826 * ranked(sample[:count], count - 1 - filled // 2)


@helper
def _most_voted(
    xs: np.ndarray, ys: np.ndarray, bins: np.ndarray, votes: np.ndarray
) -> tuple[float, float, float]:
    """The line's normal and its distance from the corner."""
    most, best, middle = 0, (1.0, 0.0, 0.0), len(votes) // 2
    for normal in _NORMALS:
        cos, sin = normal[0], normal[1]
        for k in range(len(xs)):
            bins[k] = np.int32(xs[k] * cos + ys[k] * sin + (middle + 0.5))
        clear(votes)
        for k in range(len(xs)):
            at = np.uint32(bins[k])
            votes[at] += 1
            if votes[at] > most:
                most, best = votes[at], (cos, sin, float(at) - middle)
    return best


@helper
def _fitted(
    xs: np.ndarray, ys: np.ndarray, cos: float, sin: float, distance: float
) -> tuple[float, float, float, int]:
    """The same by least squares, and the number of points that it rests on."""
    count, x, y, xx, xy, yy = 0, 0.0, 0.0, 0.0, 0.0, 0.0
    for k in range(len(xs)):
        if abs(xs[k] * cos + ys[k] * sin - distance) < _NEAR:
            count, x, y = count + 1, x + xs[k], y + ys[k]
            xx, xy, yy = xx + xs[k] * xs[k], xy + xs[k] * ys[k], yy + ys[k] * ys[k]
    along = math.atan2(2 * (xy - x * y / count), xx - yy - (x * x - y * y) / count) / 2
    cos, sin = -math.sin(along), math.cos(along)
    return cos, sin, (x * cos + y * sin) / count, count


@kernel
def strongest_line(
    values: np.ndarray, high: float, fewest: int, most: float, room: np.ndarray, offsets: np.ndarray
) -> tuple[float, int]:
    """Write each symbol's distance from the line that has the most `high` values.

    Returns the sum of the values on it, each of which counts as `most` at most, and their number.
    Both are 0 if it has under `fewest` high ones.
    """
    (height, width), every, xs, ys = values.shape, flat(values), room[0], room[1]
    whole, count = every.size & -_RUN, 0
    for run in range(0, every.size, _RUN):
        if run == whole or highest(load(every, run, _RUN)) > high:
            for k in range(run, min(run + _RUN, every.size)):
                if every[k] > high:
                    xs[count], ys[count], count = k % width, k // width, count + 1
    if count < fewest:
        return 0.0, 0
    xs, ys, votes = xs[:count], ys[:count], view(room[3], np.int32)[: 2 * (height + width)]
    cos, sin, distance, count = _fitted(
        xs, ys, *_most_voted(xs, ys, view(room[2], np.int32), votes)
    )
    for y in range(height):
        row, start = offsets[y], y * sin - distance
        for x in range(width):
            row[x] = abs(np.float32(start) + np.float32(cos) * np.float32(np.int32(x)))
    gaps, along, symbols = flat(offsets), 0.0, 0
    for run in range(0, gaps.size, _RUN):
        if run == whole or lowest(load(gaps, run, _RUN)) < 0.5:
            for k in range(run, min(run + _RUN, gaps.size)):
                if gaps[k] < 0.5:
                    along, symbols = along + min(every[k], most), symbols + 1
    return (along, symbols) if count >= fewest else (0.0, 0)
