"""The one path, for some items of any source: measure them, decide on them, and make their rows."""

import functools

import numpy as np
import pyarrow as pa

from bpcfast.imaging.sources import Source
from bpcfast.read_options import ReadOptions
from bpcfast.scoring import results
from bpcfast.scoring.deciding.judge import next_steps
from bpcfast.scoring.deciding.verdicts import GENUINE
from bpcfast.scoring.enrolment import comparing, grains
from bpcfast.scoring.measuring.measurements import Measurements, first_rows, measure
from bpcfast.scoring.measuring.preprocessing import Preprocessing
from bpcfast.scoring.parameters import Parameters


def measure_and_decide(
    parameters: Parameters,
    source: Source,
    items: range,
    options: ReadOptions,
    preprocessing: Preprocessing | None = None,
) -> Measurements:
    """A `preprocessing` is the model's own, but for the grain that it samples."""
    steps = functools.partial(next_steps, parameters.judges)
    return measure(source, items, preprocessing or parameters.preprocessing, options, steps)


def judge_items(
    parameters: Parameters,
    source: Source,
    items: range,
    options: ReadOptions,
    counts: bool,
    enrolled: np.ndarray | None = None,
) -> pa.Table:
    """`enrolled` has the signatures of these items."""
    shots, preprocessing = source.shots[items.start : items.stop], parameters.preprocessing
    if enrolled is None:
        measured, comparison = measure_and_decide(parameters, source, items, options), None
    else:
        measured = measure_and_decide(
            parameters, source, items, options, preprocessing.for_comparing
        )
        probes = grains.probes_of(measured, shots, grid := preprocessing.grid)
        comparison = comparing.compare_items(probes, shots, enrolled, grid)
    return results.judged_table(parameters.judges, measured, shots, counts, comparison)


def judge_to_enrol(
    parameters: Parameters, source: Source, items: range, options: ReadOptions
) -> tuple[pa.Table, list[np.ndarray]]:
    """With the `grains.SHOT`s of each item. One that is not genuine has none."""
    shots, preprocessing = source.shots[items.start : items.stop], parameters.preprocessing
    measured = measure_and_decide(parameters, source, items, options, preprocessing.for_enrolling)
    table = results.judged_table(parameters.judges, measured, shots, counts=False)
    kept = shots * (table["verdict"].to_numpy() == GENUINE)
    sampled = grains.shots_of(measured)
    spans = zip(first_rows(shots).tolist(), kept.tolist(), strict=True)
    return table, [sampled[first : first + count] for first, count in spans]
