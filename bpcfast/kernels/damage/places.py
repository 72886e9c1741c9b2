"""Damage: connected places and lines whose misfit is more than a few wrong symbols could cause.

A forger's errors are many, small and everywhere, so they raise the usual misfit and are not found
here. The misfit is the local energy of what the template does not explain, in variances of what it
does; one wrong symbol adds 4 in all on average, and about 12 at worst.
"""

import math
from typing import NamedTuple

import numpy as np

from bpcfast.kernels.compiler.jit import helper, kernel
from bpcfast.kernels.compiler.memory import clear, flat, scratch, view
from bpcfast.kernels.compiler.vectors import full, highest, load, maximum, pair_products, total
from bpcfast.kernels.damage.canvas import RUN, median, product, smooth

_SAMPLES, _MOST_SAMPLES = 600, 1200  # for a median
_PAIRS = RUN // 2
_ANGLES = 90
_NEAR = 3  # symbols; the line is fitted to the points within so many of Hough's


class Limits(NamedTuple):
    """What counts as damage. `measuring/second_look.py` gives the values and their reasons."""

    above_median: float
    least_misfit: float
    seed: float
    gap: int
    line_energy: float
    spot_energy: float
    line_length: int
    line_width: int
    noisy_misfit: float
    spike_over_noise: float
    spike_over_signal: float


@helper
def _median_size(values: np.ndarray, inside: np.ndarray) -> float:
    step, count, picked = values.size // _SAMPLES | 1, 0, scratch(_MOST_SAMPLES, np.float32)
    for k in range(0, values.size, step):
        if inside[k]:
            picked[count], count = abs(values[k]), count + 1
    return median(picked[:count])


@helper
def _flood(
    start: int, stride: int, misfit: np.ndarray, limit: float, place: np.ndarray, size: int
) -> tuple[int, float]:
    """Add the piece at `start` to a place and clear its misfit: the new size, and its energy."""
    place[size], done, size, energy = start, size, size + 1, float(misfit[start])
    misfit[start] = 0
    while done < size:
        here, done = place[done], done + 1
        for near in (here - 1, here + 1, here - stride, here + stride):
            if misfit[near] > limit:
                place[size], size, energy = near, size + 1, energy + misfit[near]
                misfit[near] = 0
    return size, energy


@helper
def _is_line(place: np.ndarray, stride: int, limits: Limits) -> bool:
    """By the variances of its symbols' positions, along its longest axis and across it."""
    top, left = place[0] // stride, place[0] % stride
    y = x = yy = xx = xy = 0.0
    for k in range(place.size):
        down, across = place[k] // stride - top, place[k] % stride - left
        y, x = y + down / place.size, x + across / place.size
        yy, xx, xy = yy + down * down, xx + across * across, xy + down * across
    yy, xx, xy = yy / place.size - y * y, xx / place.size - x * x, xy / place.size - x * y
    mean, half_gap = (yy + xx) / 2, math.hypot((yy - xx) / 2, xy)
    is_long = 12 * (mean + half_gap) >= limits.line_length**2
    return bool(is_long and 12 * (mean - half_gap) <= limits.line_width**2)


@helper
def _leave_out(
    start: int,
    stride: int,
    misfit: np.ndarray,
    limit: float,
    chance: float,
    limits: Limits,
    place: np.ndarray,
    kept: np.ndarray,
) -> int:
    """Gather the pieces near `start`, and leave out all of a line, or else those that are spots.

    The errors of a copied part lie near each other too, and must stay. Returns how many places.
    """
    place[0], size, energy, spots, done = start, np.int64(0), 0.0, 0, 0
    while done < size or not done:
        here, done = place[done], done + 1
        for row in range(here - limits.gap * stride, here + limits.gap * stride + 1, stride):
            for near in range(row - limits.gap, row + limits.gap + 1):
                if misfit[near] > limit:
                    first, (size, more) = size, _flood(near, stride, misfit, limit, place, size)
                    energy, is_spot = energy + more, more > chance * limits.spot_energy
                    spots += is_spot
                    for k in range(first, size if is_spot else first):
                        kept[place[k]] = 0
    if energy <= chance * limits.line_energy or not _is_line(place[:size], stride, limits):
        return spots
    for k in range(size):
        kept[place[k]] = 0
    return 1


@helper
def _leave_out_spikes(unexplained: np.ndarray, spike: float, kept: np.ndarray) -> tuple[int, int]:
    """Returns their number, and that of the symbols that are still kept."""
    spikes, counts = 0, full(np.int32(0), _PAIRS)
    for run in range(0, kept.size, RUN):
        values, used = load(unexplained, run, RUN), load(kept, run, RUN)
        counts += pair_products(used, used)
        if highest(maximum(values, values * -1)) > spike:
            for k in range(run, run + RUN):
                if kept[k] and abs(unexplained[k]) > spike:
                    kept[k], spikes = 0, spikes + 1
    return spikes, total(counts) - spikes


@kernel
def find_damage(
    explained: np.ndarray,
    unexplained: np.ndarray,
    inside: np.ndarray,
    stride: int,
    limits: Limits,
    spares: np.ndarray,
    kept: np.ndarray,
) -> tuple[float, int]:
    """Set `kept` to the undamaged symbols `inside`.

    Returns the number of damaged places, where a pixel is half of one, and of kept symbols.
    """
    misfit, spare, symbols = spares[0], spares[1], product(inside, inside)
    near = np.int64(1)
    smooth(explained, near, stride, misfit)
    unit = np.float32(symbols / (product(misfit, misfit) + 1e-9))
    smooth(unexplained, near, stride, spare)
    for k in range(spare.size):
        spare[k] *= spare[k] * unit
    smooth(spare, near, stride, misfit)
    for k in range(misfit.size):
        misfit[k] *= inside[k]
        kept[k] = inside[k] > 0

    limit = max(limits.above_median * _median_size(misfit, inside), limits.least_misfit)
    chance = max(limit / limits.noisy_misfit, 1.0) * math.log(max(symbols / 100, 3.0))
    place, places, seed = view(spare, np.int32), 0, limits.seed * limit
    for run in range(0, misfit.size, RUN):
        for start in range(run, run + RUN * (highest(load(misfit, run, RUN)) > seed)):
            if misfit[start] > seed:
                places += _leave_out(start, stride, misfit, limit, chance, limits, place, kept)

    signal = math.sqrt(product(explained, explained) / symbols)
    deviation = 1.4826 * _median_size(unexplained, inside)
    spike = max(limits.spike_over_noise * deviation, limits.spike_over_signal * signal)
    spikes, left = _leave_out_spikes(unexplained, np.float32(spike), kept)
    return places + spikes / 2, left


@helper
def _most_voted(xs: np.ndarray, ys: np.ndarray, votes: np.ndarray) -> tuple[float, float, float]:
    """The line's normal and its distance from the corner."""
    most, best, middle = 0, (1.0, 0.0, 0.0), len(votes) // 2
    for step in range(_ANGLES):
        cos, sin = math.cos(step * math.pi / _ANGLES), math.sin(step * math.pi / _ANGLES)
        clear(votes)
        for k in range(len(xs)):
            at = np.uint64(xs[k] * cos + ys[k] * sin + (middle + 0.5))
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
    values: np.ndarray, high: float, fewest: int, points: np.ndarray, offsets: np.ndarray
) -> bool:
    """Write each symbol's distance from it to `offsets`, unless it has under `fewest` points.

    `points` is room for three rows of int32, each as long as the picture has symbols.
    """
    (height, width), count, every = values.shape, 0, flat(values)
    xs, ys, votes = points[0], points[1], points[2, : 2 * (height + width)]
    for k in range(every.size):
        if every[k] > high:
            xs[count], ys[count], count = k % width, k // width, count + 1
    if count < fewest:
        return False
    xs, ys = xs[:count], ys[:count]
    cos, sin, distance, count = _fitted(xs, ys, *_most_voted(xs, ys, votes))
    for y in range(height):
        row, start = offsets[y], y * sin - distance
        for x in range(width):
            row[x] = abs(np.float32(start) + np.float32(cos) * np.float32(np.int32(x)))
    return count >= fewest
