"""From the samples of some `SHOT`s to the signs that are each print's own, and comparing those.

Samples lie in padded rows, of which the first so many `columns` count. A *level* is a sample in
units of its print's mean size. Half a step undoes the samples' rounding down. Signs are words of
64 bits.
"""

from typing import Any

import numpy as np

from bpcfast.kernels.compiler.jit import helper, kernel
from bpcfast.kernels.compiler.memory import clear, scratch, view
from bpcfast.kernels.compiler.vectors import (
    LANES,
    convert,
    first_lanes,
    full,
    gap_sums,
    load,
    negative_lanes,
    set_bits,
    store,
    total,
)
from bpcfast.kernels.grain.sampling import MOST_SAMPLES, WORDS
from bpcfast.kernels.grey.grey_fit import RUN

_MOST_ROWS = MOST_SAMPLES // RUN
_REST = 8 * WORDS % LANES  # bytes
_IN_VECTORS = 8 * WORDS - _REST


@helper
def _unit(shot: Any) -> np.float32:
    return np.float32(2 * shot.tones[0] / shot.sizes[0])


@helper
def _levels(samples: np.ndarray, k: int, unit: np.float32) -> Any:
    return (convert(load(samples, k, RUN), np.float32) + 0.5) * unit


@kernel
def add_levels(shots: np.ndarray, chosen: np.ndarray, groups: np.ndarray, sums: np.ndarray) -> None:
    """Those of each chosen shot, to the sum of its group: (groups, rows, padded columns)."""
    for item in range(len(chosen)):
        shot, summed = shots[chosen[item]], sums[groups[item]]
        unit = _unit(shot)
        for k in range(0, summed.size, RUN):
            store(summed, k, load(summed, k, RUN) + _levels(shot.samples, k, unit))


@kernel
def clean(
    shots: np.ndarray,
    chosen: np.ndarray,
    groups: np.ndarray,
    means: np.ndarray,
    columns: int,
    signs: np.ndarray,
) -> None:
    """The signs of each chosen shot, less its group's mean and those of its rows and columns."""
    _, rows, padded = means.shape
    levels = scratch(MOST_SAMPLES, np.float32)
    of_rows, of_columns = scratch(_MOST_ROWS, np.float32), scratch(MOST_SAMPLES, np.float32)
    clear(signs)
    for item in range(len(chosen)):
        shot, common = shots[chosen[item]], means[groups[item]]
        unit, own, of_all = _unit(shot), view(signs[item], np.uint16), 0.0
        clear(of_columns[:padded])
        for y in range(rows):
            sums = full(np.float32(0), RUN)
            for x in range(0, padded, RUN):
                k = y * padded + x
                level = _levels(shot.samples, k, unit) - load(common, k, RUN)
                store(levels, k, level)
                store(of_columns, x, load(of_columns, x, RUN) + level)
                sums += level if x + RUN <= columns else first_lanes(columns - x, level, 0)
            of_rows[y] = total(sums) / columns
            of_all += of_rows[y]
        for x in range(0, padded, RUN):
            streaks = (load(of_columns, x, RUN) - of_all) / rows
            counted = (1 << min(columns - x, RUN)) - 1
            for y in range(rows):
                k = y * padded + x
                left = load(levels, k, RUN) - streaks - of_rows[y]
                own[np.uint64(k // RUN)] = negative_lanes(left) & counted


@helper
def _differences(left: np.ndarray, right: np.ndarray) -> int:
    left, right, counts = view(left, np.uint8), view(right, np.uint8), full(np.uint8(0), LANES)
    for k in range(0, _IN_VECTORS, LANES):
        counts += set_bits(load(left, k, LANES) ^ load(right, k, LANES))
    rest = set_bits(load(left, _IN_VECTORS, _REST) ^ load(right, _IN_VECTORS, _REST))
    return total(gap_sums(counts, 0)) + total(rest)


@kernel
def count_differences(
    first: np.ndarray, second: np.ndarray, rows: np.ndarray, others: np.ndarray, counts: np.ndarray
) -> None:
    """Between each of the `rows` of the first signs, and its row among the `others`."""
    for pair in range(len(counts)):
        counts[pair] = _differences(first[rows[pair]], second[others[pair]])


@kernel
def fewest_differences(first: np.ndarray, second: np.ndarray, counts: np.ndarray) -> None:
    """Between each row of the first signs, and any row of the second."""
    for row in range(len(counts)):
        fewest = 64 * WORDS
        for other in range(len(second)):
            fewest = min(fewest, _differences(first[row], second[other]))
        counts[row] = fewest


@kernel
def weigh(rows: np.ndarray, weights: np.ndarray, sums: np.ndarray) -> None:
    """Like `rows[:, -len(weights):] @ weights` in 64 bits, which wrap round."""
    for row in range(len(rows)):
        last, weighed = rows[row, -len(weights) :], np.uint64(0)
        for k in range(len(weights)):
            weighed += np.uint64(last[k]) * weights[k]
        sums[row] = weighed


@kernel
def mix(values: np.ndarray, mixed: np.ndarray) -> None:
    """By the output function of SplitMix64."""
    for k, value in enumerate(values):
        value = (value ^ value >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
        value = (value ^ value >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
        mixed[k] = value ^ value >> np.uint64(31)
