"""Damage: connected places and lines whose misfit is more than a few wrong symbols could cause.

A forger's errors are many, small and everywhere, so they raise the usual misfit and are not found
here. The misfit is the local energy of what the template does not explain, in variances of what it
does; one wrong symbol adds 4 in all on average, and about 12 at worst.
"""

import math
from typing import NamedTuple

import numpy as np

from bpcfast.kernels.compiler.jit import helper, kernel
from bpcfast.kernels.compiler.memory import clear, scratch, view
from bpcfast.kernels.compiler.vectors import (
    first_lanes,
    full,
    highest,
    load,
    maximum,
    pair_products,
    total,
)
from bpcfast.kernels.damage.canvas import MARGIN, RUN, median, product, smooth

_SAMPLES, _MOST_SAMPLES = 600, 1200  # for a median
_PAIRS = RUN // 2
CANVASES = 6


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
def _highest_near(misfit: np.ndarray, here: int, stride: int, gap: int) -> float:
    """Within a `gap` of at most 3, each way."""
    tops = full(np.float32(0), 8)
    for start in range(here - gap * stride - gap, here + gap * stride, stride):
        tops = maximum(tops, load(misfit, start, 8))
    return highest(first_lanes(2 * gap + 1, tops, 0))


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
        if _highest_near(misfit, here, stride, limits.gap) <= limit:
            continue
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


@helper
def _find_damage(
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


find_damage = kernel(_find_damage.py_func)  # for the second look of format version 2


@kernel
def find_places(
    explained: np.ndarray,
    residual: np.ndarray,
    ignored: np.ndarray,
    border: int,
    limits: Limits,
    space: np.ndarray,
    damaged: np.ndarray,
) -> float:
    """The same for plain pictures, with 1 on the `damaged` symbols. Returns their places.

    `space` has `CANVASES`. The residual counts as 0 where `ignored` is 1.
    """
    height, width = residual.shape
    stride, kept = width + MARGIN, view(space[5], np.int16)[: space.shape[1]]
    clear(space[:3])
    for y in range(height):
        start = (y + 2 * MARGIN) * stride
        fitted, left, inside = space[0, start:], space[1, start:], space[2, start:]
        for x in range(width):
            fitted[x], left[x] = explained[y, x], residual[y, x] * np.float32(1 - ignored[y, x])
        for x in range(border, width - border if border <= y < height - border else 0):
            inside[x] = 1
    places, _ = _find_damage(space[0], space[1], space[2], stride, limits, space[3:5], kept)
    for y in range(height):
        start = (y + 2 * MARGIN) * stride
        inside, used = space[2, start:], kept[start:]
        for x in range(width):
            damaged[y, x] = inside[x] > used[x]
    return places
