"""The second half of the one path: from an item's measurements to its verdict and the reason.

`examiner.py` says whether anything stands in the way of `genuine`. `Judge.decide` says whether an
item that is not genuine can be called `fake`.
"""

import bisect
import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bpcfast.imaging.arrays import CHANNELS_FIRST
from bpcfast.kernels import feature
from bpcfast.scoring import guard
from bpcfast.scoring.allowance import Allowance
from bpcfast.scoring.certificate import Certificate
from bpcfast.scoring.examiner import CLEAR_COPY, Assessment, Examiner, objection_of, problem_of
from bpcfast.scoring.measurements import Measurements
from bpcfast.scoring.verdicts import FAKE, GENUINE, UNREADABLE, Finding

# A score alone accuses from so many of the originals' deviations above the threshold, and only if
# every condition is in this inner part of its familiar range.
_BEYOND_DOUBT, _WELL_WITHIN = 2.0, 0.55
_NO_LIKENESS = 4  # deviations of chance; even a picture that drowns in noise matches better
_HARDLY_DAMAGED = 0.05  # of the symbols; more can ruin the match of a sound print

CLEARED = Finding(GENUINE, "")
_ABOVE_THRESHOLD = Finding(FAKE, "its score is above the threshold")
_SUSPECT = ". If it stays so, treat the print as suspect"
_IN_DOUBT = Finding(
    UNREADABLE,
    "in doubt: its score is above the threshold, but the camera could be the cause. Take another "
    "picture; if it stays so, treat the print as suspect",
)


class Ruling(NamedTuple):
    """NaN stands for a number that is not known."""

    finding: Finding
    score: float = math.nan
    p_value: float = math.nan
    left_out: float = math.nan


@dataclass(frozen=True, eq=False)
class Judge:
    """An examiner, and the threshold that its held-out scores gave."""

    examiner: Examiner
    held_out_scores: np.ndarray  # the originals', sorted; infinite where there was an obstacle
    certificate: Certificate

    @property
    def threshold(self) -> float:
        return self.certificate.threshold

    def cleared(self, first_look: np.ndarray) -> np.ndarray:
        """Which items are genuine at first sight."""
        return first_look["suffices"] & (first_look["score"] <= self.threshold)

    def p_value(self, score: np.ndarray | float) -> np.ndarray:
        """The share of held-out originals that score as high, with one added to both counts."""
        items = len(self.held_out_scores)
        return (items - self.held_out_scores.searchsorted(score) + 1) / (items + 1)

    @functools.cached_property
    def _sorted_scores(self) -> list[float]:
        return self.held_out_scores.tolist()

    def p_value_of(self, score: float) -> float:
        """The same for one score, in a tenth of the time."""
        items = len(self._sorted_scores)
        return (items - bisect.bisect_left(self._sorted_scores, score) + 1) / (items + 1)

    def rule_on(self, measurements: Measurements, rows: range, first_look: np.void) -> Ruling:
        """For an item that is not cleared."""
        assessed = self.examiner.assess(measurements, rows, first_look)
        finding = self.decide(measurements, rows, assessed)
        if math.isnan(first_look["bit_error_rate"]):
            return Ruling(finding)
        rank = math.inf if assessed.obstacle else assessed.score
        return Ruling(
            finding=finding,
            score=assessed.score,
            p_value=math.nan if finding.verdict == UNREADABLE else float(self.p_value(rank)),
            left_out=float(measurements.features[rows.start : rows.stop, feature.LEFT_OUT].max()),
        )

    def decide(self, measurements: Measurements, rows: range, assessed: Assessment) -> Finding:
        """`fake` is an accusation, so it needs more than a failure to be genuine."""
        score, obstacle, change = assessed
        if obstacle is None and score <= self.threshold:
            return CLEARED
        allowance = self.examiner.allowance
        if allowance is None or problem_of(measurements, rows):
            return obstacle or _ABOVE_THRESHOLD
        shots = measurements.features[rows.start : rows.stop]
        change = change or allowance.change_in(shots)  # a first look that sufficed did not ask
        if change is None and obstacle is None:
            confirmed = max(map(allowance.least_share, shots)) > allowance.confirming
            usual = max(map(allowance.familiar.distance, shots)) <= _WELL_WITHIN
            alone = usual and score > self._accuses_alone
            return _ABOVE_THRESHOLD if confirmed or alone else _IN_DOUBT
        for row in rows:
            if accusation := self._accusation(allowance, measurements, row):
                return accusation
        reason = obstacle.reason if obstacle else str(change)
        wrong = max(allowance.wrong_share(shot).corrected for shot in shots)
        is_suspect = wrong > allowance.tolerance and "If it stays" not in reason
        return Finding(UNREADABLE, reason + _SUSPECT if is_suspect else reason)

    @functools.cached_property
    def _accuses_alone(self) -> float:
        """The default's rarer signs also show slight changes of camera, unless fakes taught it."""
        if self.examiner.adapts and self.certificate.fakes is None:
            return math.inf
        passed = self.held_out_scores[self.held_out_scores <= self.threshold]
        return self.threshold + _BEYOND_DOUBT * float(passed.std() if len(passed) else 0)

    def _accusation(
        self, allowance: Allowance, measurements: Measurements, row: int
    ) -> Finding | None:
        """What one shot proves, although its conditions are not the calibration's."""
        shot = measurements.features[row]
        (check,) = guard.failed_checks(self.examiner.guard_limits, shot[None])
        if check is None:
            return CLEAR_COPY if allowance.is_clear_copy(shot, poor_picture=False) else None
        if check is guard.CHECKS["digital"]:
            return check.finding
        if (
            not check.excusable
            or objection_of(check, measurements, range(row, row + 1)) != check.finding
        ):
            return None  # the picture or its crop is at fault
        if check.verdict == FAKE:  # it does not match
            undamaged = shot[feature.LEFT_OUT] < _HARDLY_DAMAGED
            chance = guard.chance(measurements.preprocessing.shape)
            unlike = shot[feature.MATCH] < _NO_LIKENESS * chance
            if (undamaged and allowance.bears_out(shot)) or (unlike and allowance.is_gross(shot)):
                return check.finding
        poor_picture = check.verdict == UNREADABLE
        return CLEAR_COPY if allowance.is_clear_copy(shot, poor_picture) else None


def without_a_judge(judges: dict[int, Judge], measurements: Measurements, rows: range) -> Finding:
    planes = f". {CHANNELS_FIRST}" if len(rows) in (3, 4) else ""
    return problem_of(measurements, rows) or Finding(
        UNREADABLE,
        f"the model has no threshold for {len(rows)} shots, only for "
        f"{', '.join(map(str, judges))}: calibrate on items with as many shots (--fuse){planes}",
    )


def doubtful(
    judges: dict[int, Judge], measurements: Measurements, firsts: np.ndarray, shots: np.ndarray
) -> np.ndarray:
    """Take the first look at some items, and say which need a second."""
    needed = np.zeros(len(firsts), bool)
    for number, judge in judges.items():
        if (chosen := shots == number).any():
            first_look = judge.examiner.first_look(measurements, firsts[chosen])
            measurements.first_looks[firsts[chosen]] = first_look
            needed[chosen] = ~judge.cleared(first_look)
    return needed
