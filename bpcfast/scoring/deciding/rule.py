"""What reads the table of cases for a model: its score, its limits and its threshold."""

import functools
import math
from dataclasses import dataclass, field

import numpy as np

from bpcfast.kernels import deciding
from bpcfast.reasons import GENUINE, UNREADABLE, Finding
from bpcfast.scoring.deciding.cases import TABLE
from bpcfast.scoring.deciding.scorer import CameraCompensation, Scorer
from bpcfast.scoring.deciding.table import Table
from bpcfast.scoring.measuring.measurements import Measurements, Part, Pictures, Step
from bpcfast.scoring.measuring.preprocessing import Plain


@dataclass(frozen=True, eq=False, kw_only=True)
class DecisionRule:
    """All that decides the case of an item with so many shots."""

    shots: int
    scorer: Scorer
    compensation: CameraCompensation
    table: Table
    limits: dict[str, float]  # by the names in that table
    threshold: float = math.inf  # until calibration has set it, every score passes
    # The originals' that set it, sorted; infinite where no score could pass.
    held_out_scores: np.ndarray = field(default_factory=lambda: np.empty(0))

    @functools.cached_property
    def for_kernels(self) -> Plain:
        conditions, threshold = self.table.conditions(self.limits, self.threshold), self.threshold
        table = conditions, self.table.outcomes, float(threshold), self.held_out_scores
        return self.scorer.in_a_rule(self.compensation, *table)

    def decide(self, measured: Measurements, firsts: np.ndarray) -> np.ndarray:
        """A `DECISION` on each of the items that begin at these rows."""
        decisions = np.empty(len(firsts), deciding.DECISION)
        rows = measured.tallies, measured.features
        deciding.decide(self.for_kernels, *rows, firsts, self.shots, decisions)
        return decisions

    def overrule(self, measured: Measurements, rows: range, decision: np.void) -> Finding | None:
        """What the steps on an item have found, if that stands in the place of its case."""
        finding, excuse = measured.problem_in(rows), measured.excuses.get(rows.start)
        if excuse and not finding and decision["step"] >= Step.SIZE_CHECK:
            finding = Finding(UNREADABLE, excuse.code, str(excuse))
        if finding:
            decision["p_value"] = math.nan
        return finding


Rules = dict[int, DecisionRule]  # by number of shots, in rising order


def table_of(rules: Rules) -> Table:
    """The rules of one model share it."""
    return next(iter(rules.values())).table


def first_decisions(
    rule: DecisionRule, measured: Measurements, part: Part
) -> tuple[Pictures, np.ndarray]:
    """After a first look at these items."""
    pictures, decisions = measured.first_look(part, rule.for_kernels)
    return pictures, rule.decide(measured, part.firsts) if decisions is None else decisions


def need_counts(rules: Rules) -> bool:
    return any(len(rule.scorer.mix) for rule in rules.values())


def picture_faults(limits: dict[str, float], features: np.ndarray) -> list[str | None]:
    """For each row of features: what the limits alone have against it, whatever its score."""
    neutral = Scorer.of_statistics(CameraCompensation.neutral())
    numbers = neutral.decisions(features, conditions=TABLE.conditions(limits, math.inf))["case"]
    findings = (TABLE.cases[number].finding for number in numbers.tolist())
    return [None if finding.verdict == GENUINE else finding.reason for finding in findings]
