"""Straight scratches, which a single place does not show."""

import math

import numpy as np

from bpcfast.kernels.compiler.jit import helper, kernel
from bpcfast.kernels.compiler.memory import clear, flat, scratch, view
from bpcfast.kernels.compiler.vectors import (
    convert,
    full,
    highest,
    load,
    maximum,
    negative_lanes,
    set_bits,
)
from bpcfast.kernels.damage.canvas import ranked

_SAMPLES, _MOST_SAMPLES = 1000, 2000  # for a deviation
_NORMALS = np.array([(math.cos(a), math.sin(a)) for a in np.arange(90) * math.pi / 90])
_NEAR = 3  # symbols; the line is fitted to the points within so many of Hough's
_RUN, _MASK = 32, 64  # votes at a time; and values, most of which are passed over
ROWS = 4  # of the room that `strongest_line` needs, each of float64 and as long as the picture


@kernel
def deviation(picture: np.ndarray) -> float:
    """Of values around 0, from a sample, and unmoved by a few large ones or by blank areas."""
    values, sample, count, filled = flat(picture), scratch(_MOST_SAMPLES, np.float32), 0, 0
    for k in range(0, values.size, values.size // _SAMPLES | 1):
        sample[count], count, filled = abs(values[k]), count + 1, filled + (values[k] != 0)
    return 1.4826 * ranked(sample[:count], count - 1 - filled // 2)


@helper
def _where_beyond(values: np.ndarray, limit: float, sign: float, places: np.ndarray) -> int:
    """Write the places of the values above the limit; or below it, for -1. Returns how many."""
    count, whole = 0, values.size & -_MASK
    for run in range(0, whole, _MASK):
        lanes = negative_lanes((convert(load(values, run, _MASK), np.float64) - limit) * -sign)
        while lanes:
            lowest_lane = highest(set_bits(full(lanes - 1 & ~lanes, 2)))
            places[count], count, lanes = run + lowest_lane, count + 1, lanes & lanes - 1
    for k in range(whole, values.size):
        places[count], count = k, count + ((values[k] - limit) * sign > 0)
    return count


@helper
def _bins(xs: np.ndarray, ys: np.ndarray, angle: int, middle: int, bins: np.ndarray) -> None:
    """Each point's distance from the corner, along one of the `_NORMALS`, plus `middle`."""
    cos, sin = _NORMALS[angle, 0], _NORMALS[angle, 1]
    for k in range(len(xs)):
        bins[k] = np.int32(xs[k] * cos + ys[k] * sin + (middle + 0.5))


@helper
def _most_voted(
    xs: np.ndarray, ys: np.ndarray, reach: int, room: np.ndarray
) -> tuple[float, float, float]:
    """The line's normal, and its distance from the corner, which is under `reach` either way.

    Neighbouring points often share a bin. Three angles take turns, so that no vote has to wait.
    """
    size, count, most, best = 2 * reach + _RUN & -_RUN, len(xs), 0, np.int64(0)
    bins, votes = view(room[0], np.uint16), view(room[1], np.int16)[: 3 * size]
    one, two, three = bins[:count], bins[count : 2 * count], bins[2 * count : 3 * count]
    for first in range(0, len(_NORMALS), 3):
        for turn in range(3):
            _bins(xs, ys, first + turn, reach, bins[turn * count :])
        clear(votes)
        of_two, of_three = votes[size:], votes[2 * size :]
        for k in range(count):
            votes[one[k]] += 1
            of_two[two[k]] += 1
            of_three[three[k]] += 1
        for turn in range(3):
            tops = load(votes, turn * size, _RUN)
            for k in range(turn * size, (turn + 1) * size, _RUN):
                tops = maximum(tops, load(votes, k, _RUN))
            if highest(tops) > most:
                most, best = highest(tops), np.int64(first + turn)
    _bins(xs, ys, best, reach, bins)
    clear(votes)
    for at in one:  # the first bin to get so many wins
        votes[at] += 1
        if votes[at] == most:
            break
    return _NORMALS[best, 0], _NORMALS[best, 1], float(at) - reach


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
    (height, width), every, places = values.shape, flat(values), view(room[2], np.int32)
    count = _where_beyond(every, high, 1.0, places)
    if count < fewest:
        return 0.0, 0
    xs, ys = room[0][:count], room[1][:count]
    for k in range(count):
        xs[k], ys[k] = places[k] % width, places[k] // width
    cos, sin, distance, count = _fitted(xs, ys, *_most_voted(xs, ys, height + width, room[2:]))
    for y in range(height):
        row, start = offsets[y], y * sin - distance
        for x in range(width):
            row[x] = abs(np.float32(start) + np.float32(cos) * np.float32(np.int32(x)))
    along, symbols = 0.0, _where_beyond(flat(offsets), 0.5, -1.0, places)
    for k in range(symbols):
        along += min(every[places[k]], most)
    return (along, symbols) if count >= fewest else (0.0, 0)
