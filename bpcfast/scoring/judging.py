"""The one path, for some items of any source: measure them, decide on them, and make their rows."""

import functools

import numpy as np
import pyarrow as pa

from bpcfast.imaging.sources import Source
from bpcfast.read_options import ReadOptions
from bpcfast.scoring import results
from bpcfast.scoring.deciding.judge import next_steps
from bpcfast.scoring.deciding.verdicts import GENUINE
from bpcfast.scoring.enrolment import comparing
from bpcfast.scoring.enrolment.grains import Grains, probes_of, take_grains
from bpcfast.scoring.measuring.measurements import Measurements, measure
from bpcfast.scoring.parameters import Parameters


def measure_and_decide(
    parameters: Parameters, source: Source, items: range, options: ReadOptions
) -> Measurements:
    steps = functools.partial(next_steps, parameters.judges)
    return measure(source, items, parameters.preprocessing, options, steps)


def judge_items(
    parameters: Parameters,
    source: Source,
    items: range,
    options: ReadOptions,
    counts: bool,
    enrolled: np.ndarray | None = None,
) -> pa.Table:
    """`enrolled` has the signatures of these items."""
    shots = source.shots[items.start : items.stop]
    if enrolled is None:
        measured, comparison = measure_and_decide(parameters, source, items, options), None
    else:
        measured = measure_and_decide(parameters.for_comparing, source, items, options)
        grid = parameters.preprocessing.grid
        comparison = comparing.compare_items(probes_of(measured), shots, enrolled, grid)
    return results.judged_table(parameters.judges, measured, shots, counts, comparison)


def judge_to_enrol(
    parameters: Parameters, source: Source, items: range, options: ReadOptions
) -> tuple[pa.Table, Grains]:
    """With the grain of the items that are genuine."""
    shots = source.shots[items.start : items.stop]
    measured = measure_and_decide(parameters.for_enrolling, source, items, options)
    table = results.judged_table(parameters.judges, measured, shots, counts=False)
    return table, take_grains(measured, shots, table["verdict"].to_numpy() == GENUINE)
