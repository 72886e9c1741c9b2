"""Samples of a print's own grain: the low band of the residual, as `grey_noise.py` measures it."""

from typing import Any

import numpy as np

from bpcfast.kernels.compiler.jit import helper, kernel
from bpcfast.kernels.compiler.memory import clear, view
from bpcfast.kernels.compiler.vectors import (
    convert,
    first_lanes,
    full,
    load,
    maximum,
    minimum,
    negative_lanes,
    pair_products,
    reinterpret,
    store,
)
from bpcfast.kernels.grey.grey_fit import RUN, origin, wide_total

MOST_SAMPLES = 3968  # a bit for each, and a header, make 512 bytes
WORDS = MOST_SAMPLES // 64
# What a shot is compared with a signature by. The kernels leave the last three to their caller.
PROBE = np.dtype(
    [
        ("signs", "u8", WORDS),  # set where the print is darker than its template explains
        ("key", "u8"),  # of the template
        ("noise", "f4"),  # `feature.LOW_NOISE`
        ("is_whole", "?"),  # nothing was left out as damaged
    ],
    align=True,
)
# A probe with all that enrolling it needs. It tells of the template, so it is never stored.
SHOT = np.dtype(
    [
        *((name, PROBE[name]) for name in PROBE.names or ()),
        ("sensor_share", "f4"),  # of the low band, if all of the finest band is the sensor's
        ("tones", "f8", 5),  # the sums of the explained picture's powers, from the zeroth on
        ("sizes", "f8", 3),  # the same, with each term times its sample's size in half steps
        ("samples", "i1", MOST_SAMPLES),  # rounded down, in rows of whole runs
    ],
    align=True,
)
_TWO_RUNS = 2 * RUN


@helper
def _run(picture: np.ndarray, k: int, step: int) -> Any:
    """Every symbol from here on, or every other one."""
    if step == 1:
        return load(picture, k, RUN)
    return convert(reinterpret(load(picture, k, _TWO_RUNS), np.int32), np.int16)


@helper
def _low_band(smooth: np.ndarray, k: int, width: int, step: int) -> Any:
    falling, rising = 3 * width + 3, 3 * width - 3
    slow = _run(smooth, k - falling, step) + _run(smooth, k + falling, step)
    slow += _run(smooth, k - rising, step) + _run(smooth, k + rising, step)
    return _run(smooth, k, step) - (slow + 2 >> 2)


@helper
def sample_probe(smooth: np.ndarray, width: int, runs: np.ndarray, step: int, probe: Any) -> None:
    """Each of the `runs` is where it starts, and how many of its samples count."""
    clear(probe.signs)
    signs = view(probe.signs, np.uint16)
    for run in range(len(runs)):
        low = _low_band(smooth, origin(width) + runs[run, 0], width, step)
        signs[run] = negative_lanes(first_lanes(runs[run, 1], low, 0))


@helper
def sample_shot(
    smooth: np.ndarray, explained: np.ndarray, width: int, runs: np.ndarray, step: int, shot: Any
) -> None:
    clear(shot.signs)
    signs = view(shot.signs, np.uint16)
    tones = squares = cubes = sizes = sized_tones = sized_squares = full(np.int32(0), 8)
    count, fourths = 0, full(np.float32(0), 8)  # the others just fit in 32 bits
    for run in range(len(runs)):
        k, one = origin(width) + runs[run, 0], first_lanes(runs[run, 1], full(np.int16(1), RUN), 0)
        low = _low_band(smooth, k, width, step)
        grain = convert(minimum(maximum((low >> 2) * one, -128), 127), np.int8)
        store(shot.samples, run * RUN, grain)
        signs[run] = negative_lanes(grain)

        tone, half_steps = (_run(explained, k, step) >> 2) * one, convert(grain, np.int16) * 2 + one
        square, size = tone * tone, maximum(half_steps, half_steps * -1)
        count += runs[run, 1]
        tones += pair_products(tone, one)
        squares += pair_products(tone, tone)
        cubes += pair_products(square, tone)
        fourths += convert(pair_products(square, square), np.float32)
        sizes += pair_products(size, one)
        sized_tones += pair_products(size, tone)
        sized_squares += pair_products(size, square)
    shot.tones[0], shot.tones[1], shot.tones[2] = count, wide_total(tones), wide_total(squares)
    shot.tones[3], shot.tones[4] = wide_total(cubes), wide_total(fourths)
    shot.sizes[0], shot.sizes[1] = wide_total(sizes), wide_total(sized_tones)
    shot.sizes[2] = wide_total(sized_squares)


@kernel
def move_to_front(shots: np.ndarray, chosen: np.ndarray) -> None:
    """In place, since new memory for them would cost more than sampling them did."""
    for place in range(len(chosen)):
        if place < chosen[place]:
            shots[place] = shots[chosen[place]]
