"""What reads the table of cases for a model: its score, its limits and its threshold."""

import bisect
import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bpcfast.imaging.arrays import CHANNELS_FIRST
from bpcfast.kernels import judging
from bpcfast.reasons import Reason
from bpcfast.scoring.certificate import Certificate
from bpcfast.scoring.deciding.cases import TABLE
from bpcfast.scoring.deciding.compensation import CameraCompensation
from bpcfast.scoring.deciding.scorer import Scorer
from bpcfast.scoring.deciding.table import LAST, Table
from bpcfast.scoring.deciding.verdicts import GENUINE, UNREADABLE, Finding
from bpcfast.scoring.measuring.measurements import Measurements, NextSteps, Step

UNMEASURED = np.array((LAST, *[np.nan] * (len(judging.DECISION.descr) - 1)), judging.DECISION)


@dataclass(frozen=True, eq=False, kw_only=True)
class DecisionRule:
    """All that decides the case of an item with so many shots."""

    shots: int
    scorer: Scorer
    compensation: CameraCompensation
    table: Table
    limits: dict[str, float]  # by the names in that table
    threshold: float = math.inf  # until calibration has set it, every score passes

    @functools.cached_property
    def _arguments(self) -> tuple[Any, ...]:
        conditions = self.table.conditions(self.limits, self.threshold)
        return self.shots, *self.scorer.kernel_arguments(self.compensation), conditions

    def apply(self, measurements: Measurements, firsts: np.ndarray) -> None:
        """Write the decisions on the items that begin at these rows."""
        rows = measurements.tallies, measurements.features
        judging.judge(*rows, firsts, *self._arguments, measurements.decisions)

    def on(self, measurements: Measurements, firsts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those decisions, and which of the items are genuine."""
        self.apply(measurements, firsts)
        decisions = measurements.decisions[firsts]
        has_problem = np.isin(firsts[:, None] + np.arange(self.shots), list(measurements.problems))
        return decisions, self.table.is_genuine[decisions["case"]] & ~has_problem.any(axis=1)


@dataclass(frozen=True, eq=False)
class Judge:
    """A rule, and what the held-out items showed of it."""

    rule: DecisionRule
    held_out_scores: np.ndarray  # the originals', sorted; infinite if no score could pass
    certificate: Certificate

    @property
    def threshold(self) -> float:
        return self.certificate.threshold

    def p_values(self, decisions: np.ndarray) -> np.ndarray:
        """(k + 1) / (n + 1), where k of the n held-out originals look as much like a fake."""
        table = self.rule.table
        genuine, fake = table.is_genuine[decisions["case"]], table.is_fake[decisions["case"]]
        items, ranks = len(self.held_out_scores), np.where(genuine, decisions["score"], np.inf)
        p_values = (items - self.held_out_scores.searchsorted(ranks) + 1) / (items + 1)
        return np.where(genuine | fake, p_values, np.nan)

    @functools.cached_property
    def _sorted_scores(self) -> list[float]:
        return self.held_out_scores.tolist()

    def p_value(self, score: float, verdict: str) -> float:
        """The same for one item, in a tenth of the time."""
        items, rank = len(self._sorted_scores), score if verdict == GENUINE else math.inf
        p_value = (items - bisect.bisect_left(self._sorted_scores, rank) + 1) / (items + 1)
        return math.nan if verdict == UNREADABLE else p_value

    def special_finding(
        self, measurements: Measurements, rows: range
    ) -> tuple[Finding, float] | None:
        """The finding and the p-value of an examined item, where its case does not give them."""
        problem, excuse = problem_of(measurements, rows), measurements.excuses.get(rows.start)
        case = measurements.decisions["case"][rows.start]
        if excuse and self.rule.table.steps[case] >= Step.SIZE_CHECK:
            problem = problem or Finding(UNREADABLE, excuse.code, str(excuse))
        return problem and (problem, math.nan)


def table_of(judges: dict[int, Judge]) -> Table:
    """The judges of one model share it."""
    return next(iter(judges.values())).rule.table


def problem_of(measurements: Measurements, rows: range) -> Finding | None:
    """Why a shot could not be judged, if one could not."""
    for row in rows:
        if problem := measurements.problems.get(row):
            shot = f"shot {row - rows.start + 1}: " if len(rows) > 1 else ""
            return Finding(UNREADABLE, problem.code, f"{shot}{problem}")
    return None


def special_finding(
    judges: dict[int, Judge], measurements: Measurements, rows: range
) -> tuple[Finding, float] | None:
    """What comes before the table of cases, with its p-value. Its numbers are in `decisions`."""
    if np.isnan(measurements.decisions["bit_error_rate"][rows.start]):
        measurements.decisions[rows.start] = UNMEASURED
    if judge := judges.get(len(rows)):
        return judge.special_finding(measurements, rows)
    planes = f". {CHANNELS_FIRST}" if len(rows) in (3, 4) else ""
    reason = (
        f"the model has no threshold for {len(rows)} shots, only for "
        f"{', '.join(map(str, judges))}: calibrate on items with as many shots (--fuse){planes}"
    )
    finding = problem_of(measurements, rows) or Finding(UNREADABLE, Reason.WRONG_SHOTS, reason)
    return finding, math.nan


def next_steps(
    judges: dict[int, Judge], measurements: Measurements, firsts: np.ndarray, shots: np.ndarray
) -> np.ndarray:
    """Decide on some items, and say which `Step` each of them needs."""
    measurements.decisions[firsts] = UNMEASURED
    for number, judge in judges.items():
        judge.rule.apply(measurements, firsts[shots == number])
    return table_of(judges).steps[measurements.decisions["case"][firsts]]


def steps_of(rules: Iterable[DecisionRule]) -> NextSteps:
    """The same where an item is also decided by its first few shots, and any rule may ask."""

    def asked(measurements: Measurements, firsts: np.ndarray, shots: np.ndarray) -> np.ndarray:
        steps = np.zeros(len(firsts), np.int64)
        for rule in rules:
            enough = shots >= rule.shots
            rule.apply(measurements, firsts[enough])
            found = measurements.decisions["case"][firsts[enough]]
            steps[enough] = np.maximum(steps[enough], rule.table.steps[found])
        return steps

    return asked


def picture_faults(limits: dict[str, float], features: np.ndarray) -> list[str | None]:
    """For each row of features: what the limits alone have against it, whatever its score."""
    neutral = Scorer.of_statistics(CameraCompensation.neutral())
    numbers = neutral.decisions(features, conditions=TABLE.conditions(limits, math.inf))["case"]
    findings = (TABLE.cases[number].finding for number in numbers.tolist())
    return [None if finding.verdict == GENUINE else finding.reason for finding in findings]
