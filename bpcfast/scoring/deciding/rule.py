"""What reads the table of cases for a model: its score, its limits and its threshold."""

import functools
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bpcfast.kernels import deciding
from bpcfast.reasons import GENUINE, UNREADABLE, Finding
from bpcfast.scoring.deciding.cases import TABLE
from bpcfast.scoring.deciding.scorer import CameraCompensation, Scorer
from bpcfast.scoring.deciding.table import Table
from bpcfast.scoring.measuring.measurements import Measurements, Step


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
    def _arguments(self) -> tuple[Any, ...]:
        conditions = self.table.conditions(self.limits, self.threshold)
        return self.shots, *self.scorer.kernel_arguments(self.compensation), conditions

    def decide(self, measured: Measurements, firsts: np.ndarray) -> np.ndarray:
        """A `DECISION` on each of the items that begin at these rows."""
        decisions = np.empty(len(firsts), deciding.DECISION)
        deciding.decide(measured.tallies, measured.features, firsts, *self._arguments, decisions)
        deciding.conclude(decisions, self.table.outcomes, self.threshold, self.held_out_scores)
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


def picture_faults(limits: dict[str, float], features: np.ndarray) -> list[str | None]:
    """For each row of features: what the limits alone have against it, whatever its score."""
    neutral = Scorer.of_statistics(CameraCompensation.neutral())
    numbers = neutral.decisions(features, conditions=TABLE.conditions(limits, math.inf))["case"]
    findings = (TABLE.cases[number].finding for number in numbers.tolist())
    return [None if finding.verdict == GENUINE else finding.reason for finding in findings]
