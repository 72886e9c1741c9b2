"""The one path from captures to verdicts. A single item is a batch of one."""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bpcfast.imaging.arrays import CHANNELS_FIRST, GREY
from bpcfast.imaging.sources import Arrays, Source
from bpcfast.kernels.compiler.memory import stack_of_one, workspace
from bpcfast.kernels.deciding import DECISION
from bpcfast.kernels.stacks import judge_serial
from bpcfast.kernels.threads import map_in_threads
from bpcfast.read_options import ReadOptions
from bpcfast.reasons import FAKE, GENUINE, UNREADABLE, Finding, Reason
from bpcfast.scoring.deciding.rule import Rules, first_decisions, table_of
from bpcfast.scoring.deciding.table import Table
from bpcfast.scoring.enrolment import comparing
from bpcfast.scoring.measuring.measurements import Measurements, Part, Step
from bpcfast.scoring.measuring.preprocessing import Preprocessing

# Its case is the last of any table, which is doubt.
_UNDECIDED = np.array((-1, Step.NONE, *[np.nan] * (len(DECISION.descr) - 2)), DECISION)
_NEEDS_THE_PICTURE = int(Step.INPUT_CHECK)  # and so do the later steps
_BYTE = np.dtype(np.uint8)
_PERHAPS_MISNAMED = Finding(
    UNREADABLE,
    Reason.NO_MATCH,
    "it shows nothing of the template that its serial names. Check the serial, and the key or the "
    "templates; if they are right, treat the print as suspect",
)
# For an item, and whether to look widely: serials that may have been meant, and their signatures.
Namesakes = Callable[[int, bool], tuple[list[str], np.ndarray]]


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
    namesakes: Namesakes | None = None,
    loop: "CropLoop | None" = None,
) -> Verdicts:
    """Every verdict comes from here. With a signature, only that very print passes.

    A `loop` of this preprocessing and these rules makes a single crop quicker.
    """
    preprocessing = preprocessing if signatures is None else preprocessing.to_compare
    verdicts = loop.of_item(source, items) if loop and signatures is None else None
    if verdicts is None:
        verdicts = _by_the_table(
            Measurements(source, items, preprocessing, options), rules, options
        )
    if source.is_paired_by_name:
        _spare_the_misnamed(verdicts)
    return verdicts if signatures is None else _compared(verdicts, signatures, namesakes)


def _by_the_table(measured: Measurements, rules: Rules, options: ReadOptions) -> Verdicts:
    if len(parts := measured.parts) == 1:
        decisions = _decide(measured, rules, parts[0])
    else:
        decided = map_in_threads(partial(_decide, measured, rules), parts, options.threads)
        decisions = np.concatenate([np.empty(0, DECISION), *decided], dtype=DECISION)
    overruled = {}
    for item in measured.examined:
        if finding := _overrule(measured, item, decisions, rules):
            overruled[item] = finding
    return Verdicts(rules, measured, decisions, overruled)


def _decide(measured: Measurements, rules: Rules, part: Part) -> np.ndarray:
    """Measure, decide, take the step that each case asks for, and decide again where need be."""
    if (rule := rules.get(part.shots)) is None:
        pictures, _ = measured.first_look(part)
        measured.examined.update(part.items)
        measured.examine(part, pictures, [Step.NONE] * len(part.items))
        return _UNDECIDED.repeat(len(part.items))
    pictures, decisions = first_decisions(rule, measured, part)
    steps = decisions["step"].tolist()
    if measured.examined or max(steps) >= _NEEDS_THE_PICTURE:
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


def _spare_the_misnamed(verdicts: Verdicts) -> None:
    """An original under another serial shows nothing of its template either."""
    for item in verdicts.measured.showing_nothing():
        if verdicts.finding(item).verdict == FAKE:
            verdicts.overruled[item] = _PERHAPS_MISNAMED
            verdicts.decisions["p_value"][item] = np.nan


def _under_another_serial(
    measured: Measurements, item: int, case: int, namesakes: Namesakes | None
) -> Finding | None:
    """Prints of one template differ by their serials alone, and a slip can name another."""
    if namesakes is None or case not in (comparing.NOT_ENROLLED, comparing.ANOTHER_PRINT):
        return None
    serials, signatures = namesakes(item, is_accused := case == comparing.ANOTHER_PRINT)
    if not serials or (found := comparing.first_match(measured, item, signatures)) is None:
        return None
    return Finding(
        UNREADABLE,
        Reason.OTHER_PRINT if is_accused else Reason.MANGLED_SERIAL,
        f"this is the print that is enrolled as {serials[found]}. Correct its serial",
    )


def _compared(verdicts: Verdicts, signatures: np.ndarray, namesakes: Namesakes | None) -> Verdicts:
    """A signature can only take a `genuine` away."""
    comparison = comparing.compare_items(verdicts.measured, signatures)
    refused = verdicts.are_genuine() & (comparison.cases != comparing.SAME_PRINT)
    for item in refused.nonzero()[0].tolist():
        case = comparison.cases[item]
        slip = _under_another_serial(verdicts.measured, item, case, namesakes)
        verdicts.overruled[item] = slip or comparing.CASES[case].finding
    verdicts.decisions["p_value"][refused] = np.nan
    return verdicts._replace(comparison=comparison)


class CropLoop:
    """The compiled call of `judge`, bound to its arguments, for one plain crop after another.

    It is for one thread, and prepares a `held` template only once.
    """

    def __init__(self, preprocessing: Preprocessing, rules: Rules, held: np.ndarray | None) -> None:
        blank = Arrays(np.zeros(preprocessing.shape), np.zeros(preprocessing.capture_shape))
        measured = Measurements(blank, range(1), preprocessing, ReadOptions())
        settings, extras, buffers = preprocessing.settings
        rule = rules[1].for_kernels if 1 in rules else None
        self._shapes = preprocessing.aligned_shapes if rule else ()
        self._verdicts = Verdicts(rules, measured, np.empty(1, DECISION), {})
        self._spaces = workspace(1, *buffers)
        self._rest = settings, extras, measured.outputs, rule
        self._held, self._steps = held, self._verdicts.decisions["step"]
        self._prepared: np.ndarray | None = None

    def verdicts(self, template: Any, capture: Any) -> Verdicts | None:
        """They hold until the next call. None where `judge` has more to do than that one call."""
        if not (
            type(template) is type(capture) is np.ndarray
            and (template.shape, capture.shape) == self._shapes
            and template.dtype is _BYTE
            and capture.dtype in GREY
        ):
            return None
        verdicts, is_prepared = self._verdicts, template is self._prepared
        self._prepared = None
        stacks = stack_of_one(template), stack_of_one(capture), verdicts.decisions, is_prepared
        faults = judge_serial(1, self._spaces, stacks, *self._rest)
        self._prepared = template if template is self._held else None
        return None if faults or self._steps.item() >= _NEEDS_THE_PICTURE else verdicts

    def of_item(self, source: Source, items: range) -> Verdicts | None:
        """The same, if these items are one shot, and it can be read."""
        if not self._shapes or len(items) != 1 or source.shots[items.start] != 1:
            return None
        try:
            verdicts = self.verdicts(source.template(items.start), source.capture(items.start, 0))
        except Exception:  # the long way names the fault
            return None
        return verdicts and Verdicts(*verdicts[:3], {})


class CropLoops(threading.local):
    """One for each thread."""

    def __init__(self, preprocessing: Preprocessing, rules: Rules, held: np.ndarray | None) -> None:
        self.loop = CropLoop(preprocessing, rules, held)


def warm_up(
    source: Source, preprocessing: Preprocessing, rules: Rules, options: ReadOptions
) -> None:
    """Load all the code that items like the first of this source can need."""
    measured = Measurements(source, range(1), preprocessing, options)
    (part,) = measured.parts
    measured.examine(part, measured.first_look(part)[0], [Step.SECOND_LOOK])
    judge(source, range(1), preprocessing, rules, options)
