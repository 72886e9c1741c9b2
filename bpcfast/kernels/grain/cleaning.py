"""From the samples of some `SHOT`s to what is each print's own.

Samples lie in padded rows, of which the first so many `columns` count. A *level* is a sample in
units of its print's mean size. Half a step undoes the samples' rounding down.
"""

from typing import Any

import numpy as np

from bpcfast.kernels.compiler.jit import helper, kernel
from bpcfast.kernels.compiler.memory import clear, scratch, view
from bpcfast.kernels.compiler.vectors import (
    convert,
    first_lanes,
    full,
    load,
    negative_lanes,
    store,
    total,
)
from bpcfast.kernels.grain.sampling import MOST_SAMPLES
from bpcfast.kernels.grey.grey_fit import RUN

_MOST_ROWS = MOST_SAMPLES // RUN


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
