"""The one path from captures to verdicts. A single item is a batch of one."""

from functools import partial
from typing import NamedTuple

import numpy as np

from bpcfast.imaging.arrays import CHANNELS_FIRST
from bpcfast.imaging.sources import Source
from bpcfast.kernels.deciding import DECISION
from bpcfast.kernels.threads import map_in_threads
from bpcfast.read_options import ReadOptions
from bpcfast.reasons import GENUINE, UNREADABLE, Finding, Reason
from bpcfast.scoring.deciding.rule import Rules, table_of
from bpcfast.scoring.deciding.table import Table
from bpcfast.scoring.enrolment import comparing
from bpcfast.scoring.measuring.measurements import Measurements, Part, Step
from bpcfast.scoring.measuring.preprocessing import Preprocessing

# Its case is the last of any table, which is doubt.
_UNDECIDED = np.array((-1, Step.NONE, *[np.nan] * (len(DECISION.descr) - 2)), DECISION)


class Verdicts(NamedTuple):
    """On some items. Each has the finding of its case, unless that is overruled."""

    rules: Rules
    measured: Measurements
    decisions: np.ndarray
    overruled: dict[int, Finding]
    comparison: comparing.Comparison | None = None  # with their signatures

    @property
    def table(self) -> Table:
        return table_of(self.rules)

    def finding(self, item: int) -> Finding:
        case = self.decisions["case"].item(item)
        return self.overruled.get(item) or self.table.cases[case].finding

    def are_genuine(self) -> np.ndarray:
        genuine = self.table.is_genuine[self.decisions["case"]]
        for item, finding in self.overruled.items():
            genuine[item] = finding.verdict == GENUINE
        return genuine


def judge(
    source: Source,
    items: range,
    preprocessing: Preprocessing,
    rules: Rules,
    options: ReadOptions,
    signatures: np.ndarray | None = None,
    room: Measurements | None = None,
) -> Verdicts:
    """Only this can call an item genuine or fake. With a signature, only that very print passes.

    A loop may give the `room` of its last verdicts, on as many items and shots, to be written over.
    """
    preprocessing = preprocessing if signatures is None else preprocessing.to_compare
    measured = room.anew(source) if room else Measurements(source, items, preprocessing, options)
    if len(parts := measured.parts) == 1:
        decisions = _decide(measured, rules, parts[0])
    else:
        decided = map_in_threads(partial(_decide, measured, rules), parts, options.threads)
        decisions = np.concatenate([np.empty(0, DECISION), *decided])
    overruled = {}
    for item in measured.examined:
        if finding := _overrule(measured, item, decisions, rules):
            overruled[item] = finding
    verdicts = Verdicts(rules, measured, decisions, overruled)
    return verdicts if signatures is None else _compared(verdicts, signatures)


def _decide(measured: Measurements, rules: Rules, part: Part) -> np.ndarray:
    """Measure, decide, take the step that each case asks for, and decide again where need be."""
    pictures = measured.first_look(part)
    if (rule := rules.get(part.shots)) is None:
        measured.examined.update(part.items)
        measured.examine(part, pictures, [Step.NONE] * len(part.items))
        return _UNDECIDED.repeat(len(part.items))
    decisions = rule.decide(measured, part.firsts)
    steps = decisions["step"].tolist()
    if measured.examined or max(steps) >= Step.INPUT_CHECK:
        measured.examine(part, pictures, steps)
        if Step.SECOND_LOOK in steps:
            again = decisions["step"] == Step.SECOND_LOOK
            decisions[again] = rule.decide(measured, part.firsts[again])
    return decisions


def _overrule(
    measured: Measurements, item: int, decisions: np.ndarray, rules: Rules
) -> Finding | None:
    """A fault of the input comes before any case."""
    rows = measured.rows_of(item)
    if rule := rules.get(len(rows)):
        if np.isnan(decisions["bit_error_rate"][item]):  # a shot is missing, so no number holds
            decisions[item], decisions["threshold"][item] = _UNDECIDED, rule.threshold
        return rule.overrule(measured, rows, decisions[item])
    planes = f". {CHANNELS_FIRST}" if len(rows) in (3, 4) else ""
    reason = (
        f"the model has no threshold for {len(rows)} shots, only for "
        f"{', '.join(map(str, rules))}: calibrate on items with as many shots (--fuse){planes}"
    )
    return measured.problem_in(rows) or Finding(UNREADABLE, Reason.WRONG_SHOTS, reason)


def _compared(verdicts: Verdicts, signatures: np.ndarray) -> Verdicts:
    """A signature can only take a `genuine` away."""
    comparison = comparing.compare_items(verdicts.measured, signatures)
    refused = verdicts.are_genuine() & (comparison.cases != comparing.SAME_PRINT)
    for item in refused.nonzero()[0].tolist():
        verdicts.overruled[item] = comparing.CASES[comparison.cases[item]].finding
    verdicts.decisions["p_value"][refused] = np.nan
    return verdicts._replace(comparison=comparison)


def warm_up(
    source: Source, preprocessing: Preprocessing, rules: Rules, options: ReadOptions
) -> None:
    """Load all the code that items like the first of this source can need."""
    measured = Measurements(source, range(1), preprocessing, options)
    (part,) = measured.parts
    measured.examine(part, measured.first_look(part), [Step.SECOND_LOOK])
    judge(source, range(1), preprocessing, rules, options)
