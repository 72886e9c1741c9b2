"""From an item's measurements to its verdict and the reason.

A first look suffices for most originals. Any other item gets a second look. Then `_assess` says
whether anything stands in the way of `genuine`, and `_finding` whether it can be called `fake`.
"""

import functools
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bpcfast.imaging import resample
from bpcfast.kernels import deciding, scores
from bpcfast.kernels.feature import LOOKED_AGAIN
from bpcfast.kernels.legacy import feature, first_look
from bpcfast.reasons import FAKE, GENUINE, UNREADABLE, Finding, Reason
from bpcfast.scoring.deciding.scorer import Scorer
from bpcfast.scoring.legacy import guard
from bpcfast.scoring.legacy.compensation import CODE_OF, MOST_LEFT_OUT, Compensation
from bpcfast.scoring.measuring.measurements import Measurements, chance

_CLEARED, _LOOK_AGAIN = guard.TABLE.number["original"], guard.TABLE.number["patchy"]
# The default's scores are in the originals' standard deviations. Under changed conditions, a print
# at the tolerance gets this one, which is just under the usual threshold.
_AT_TOLERANCE = 2.0
# Just past the calibrated range, the usual score still counts, less this slack; the slack grows
# by so much for each further half range. Otherwise another press would pass as another tone curve.
_SLACK, _SLACK_PER_RANGE = 2.0, 12.0
CLEAR_COPY = Finding(
    FAKE, Reason.COPY, "it has wrong symbols all over, which the camera cannot explain"
)
_TOO_DAMAGED = Finding(
    UNREADABLE,
    Reason.DAMAGED,
    f"too damaged: over {100 * MOST_LEFT_OUT:.0f} % is scratched, covered or in glare. Clean the "
    "label, or change the angle of the light",
)
# A score alone accuses from so many of the originals' deviations above the threshold, and only if
# every condition is in this inner part of its calibrated range.
_FAR_ABOVE, _WELL_WITHIN = 2.0, 0.55
_NO_LIKENESS = 4  # deviations of chance; even a picture that drowns in noise matches better
_HARDLY_DAMAGED = 0.05  # of the symbols; more can ruin the match of a good print

CLEARED = Finding(GENUINE, Reason.NONE, "")
_ABOVE_THRESHOLD = Finding(FAKE, Reason.COPY, "its score is above the threshold")
_SUSPECT = ". If it stays so, treat the print as suspect"
_IN_DOUBT = Finding(
    UNREADABLE,
    Reason.IN_DOUBT,
    "in doubt: its score is above the threshold, but the camera could be the cause. Take another "
    "picture; if it stays so, treat the print as suspect",
)


class Assessment(NamedTuple):
    score: float
    obstacle: Finding | None = None  # why it is not genuine, whatever its score
    change: str | None = None  # how its conditions differ from the calibration's


@dataclass(frozen=True, eq=False, kw_only=True)
class LegacyRule:
    """It stands in for a `DecisionRule`."""

    table, for_kernels = guard.TABLE, None
    shots: int
    guard_limits: dict[str, float]
    scorer: Scorer
    threshold: float
    held_out_scores: np.ndarray
    had_fakes: bool  # at calibration
    quick: Scorer | None = None  # where the scorer needs the second look: one that does not
    compensation: Compensation | None = None  # None in a model of version 1, and for tiny templates
    # Cheap signs that the conditions are the calibration's, as `first_look.judge` takes them.
    quick_ranges: np.ndarray = field(default_factory=lambda: np.empty((0, 3)))
    quick_level: float = math.inf  # up to which `quick`, if there is one, stands in for it

    @property
    def adapts(self) -> bool:
        """Whether it can accept an item under changed conditions. Only the default score can."""
        return self.quick is not None

    @functools.cached_property
    def kernel_arguments(self) -> tuple[object, ...]:
        checks, scorer = guard.table(self.guard_limits), self.quick or self.scorer
        return checks, *scorer.packed, self.quick_ranges, self.quick_level

    def first_look(self, measurements: Measurements, firsts: np.ndarray, shots: int) -> np.ndarray:
        """A `first_look.JUDGEMENT` for each of the items that begin at these rows."""
        tallies, features = measurements.tallies, measurements.features
        judgements = np.empty(len(firsts), first_look.JUDGEMENT)
        first_look.judge(tallies, features, firsts, shots, *self.kernel_arguments, judgements)
        return judgements

    def decide(self, measurements: Measurements, firsts: np.ndarray) -> np.ndarray:
        """Every item that is not cleared gets a second look, and then goes to `overrule`."""
        rows = (firsts[:, None] + np.arange(self.shots)).ravel()
        unseen = rows[measurements.features[rows, LOOKED_AGAIN] != 1]
        measurements.features[unseen, feature.PRINT_NOISE : feature.FEATURES] = np.nan
        looks = self.first_look(measurements, firsts, self.shots)
        cleared = looks["suffices"] & (looks["score"] <= self.threshold)
        decisions = np.zeros(len(firsts), deciding.DECISION)
        decisions["case"] = np.where(cleared, _CLEARED, _LOOK_AGAIN)
        for name in ("score", "bit_error_rate", "sharpness", "contrast"):
            decisions[name] = looks[name]
        deciding.conclude(decisions, self.table.outcomes, self.threshold, self.held_out_scores)
        return decisions

    def overrule(self, measurements: Measurements, rows: range, decision: np.void) -> Finding:
        (look,) = self.first_look(measurements, np.array([rows.start]), len(rows))
        assessed = self._assess(measurements, rows, look)
        finding, decision["p_value"] = self._finding(measurements, rows, assessed), math.nan
        if not math.isnan(look["bit_error_rate"]):
            shots = measurements.features[rows.start : rows.stop]
            decision["score"], decision["left_out"] = (
                assessed.score,
                shots[:, feature.LEFT_OUT].max(),
            )
            if finding.verdict != UNREADABLE:
                rank = math.inf if assessed.obstacle else assessed.score
                decision["p_value"] = deciding.p_value(self.held_out_scores, rank)
        return finding

    def _assess(self, measurements: Measurements, rows: range, look: np.void) -> Assessment:
        """For the item whose shots are these rows."""
        score, check = float(look["score"]), guard.failed_check(look)
        if problem := measurements.problem_in(rows):
            return Assessment(score, problem)
        if look["suffices"]:
            return Assessment(score)
        objection = None if check is None else objection_of(check, measurements, rows)
        if self.compensation is None:
            return Assessment(score, objection)

        shots = measurements.features[rows.start : rows.stop]
        change = self.compensation.change_in(shots) or (objection.reason if objection else None)
        if self.adapts:
            score = self._full_score(self.compensation, measurements, rows, bool(change))
        if change is None:  # a slightly better picture can flatter any score but the default
            lowest = max(map(self.compensation.error_rate_low, shots))
            copied = lowest > self.compensation.clear_copy
            return Assessment(score, CLEAR_COPY if copied and not self.adapts else None)

        left_out = shots[:, feature.LEFT_OUT].max()
        if check and not check.excusable:
            return Assessment(score, objection, change)
        if left_out > MOST_LEFT_OUT:
            return Assessment(score, _TOO_DAMAGED, change)
        unexcused = check and check.finding.verdict == FAKE and not left_out  # an undamaged misfit
        is_validated = not any(map(self.compensation.validated_range.complaint, shots))
        if self.adapts and is_validated and not unexcused and score <= _AT_TOLERANCE:
            return Assessment(score, None, change)
        poor_picture = objection if objection and objection.verdict == UNREADABLE else None
        if (
            check in guard.BLUR
            and is_validated
            and all(map(self.compensation.is_only_cleaner, shots))
        ):
            poor_picture = None
        return Assessment(score, poor_picture or changed(change), change)

    def _full_score(
        self, compensation: Compensation, measurements: Measurements, rows: range, is_changed: bool
    ) -> float:
        first = np.array([rows.start])
        fused = scores.fuse(measurements.tallies, measurements.features, first, len(rows))
        usual = float(scores.score_each(*self.scorer.packed, *fused)[0])
        if not is_changed:
            return usual
        shots = measurements.features[rows.start : rows.stop]
        beyond = max(max(map(compensation.calibrated_range.distance, shots)) - 1, 0)
        highest = max(map(compensation.error_rate_high, shots))
        compensated = _AT_TOLERANCE * highest / compensation.tolerance
        return max(compensated, usual - _SLACK - _SLACK_PER_RANGE * beyond)

    def _finding(self, measurements: Measurements, rows: range, assessed: Assessment) -> Finding:
        """`fake` is an accusation, so it needs more than a failure to be genuine."""
        score, obstacle, change = assessed
        if obstacle is None and score <= self.threshold:
            return CLEARED
        compensation = self.compensation
        if compensation is None or measurements.problem_in(rows):
            return obstacle or _ABOVE_THRESHOLD
        shots = measurements.features[rows.start : rows.stop]
        change = change or compensation.change_in(shots)  # a first look that sufficed did not ask
        if change is None and obstacle is None:
            confirmed = max(map(compensation.error_rate_low, shots)) > compensation.confirming
            usual = max(map(compensation.calibrated_range.distance, shots)) <= _WELL_WITHIN
            alone = usual and score > self._accuses_alone
            return _ABOVE_THRESHOLD if confirmed or alone else _IN_DOUBT
        for row in rows:
            if accusation := self._accusation(compensation, measurements, row):
                return accusation
        _, code, reason = obstacle or changed(str(change))
        wrong = max(compensation.error_rates(shot).corrected for shot in shots)
        is_blurred = reason == guard.CHECKS["blurred"].finding.reason
        is_suspect = wrong > compensation.tolerance and not is_blurred
        return Finding(UNREADABLE, code, reason + _SUSPECT if is_suspect else reason)

    @functools.cached_property
    def _accuses_alone(self) -> float:
        """The default's rarer signs also show slight changes of camera, unless fakes taught it."""
        if self.adapts and not self.had_fakes:
            return math.inf
        passed = self.held_out_scores[self.held_out_scores <= self.threshold]
        return self.threshold + _FAR_ABOVE * float(passed.std() if len(passed) else 0)

    def _accusation(
        self, compensation: Compensation, measurements: Measurements, row: int
    ) -> Finding | None:
        """What one shot proves, although its conditions are not the calibration's."""
        (look,) = self.first_look(measurements, np.array([row]), 1)
        shot, check = measurements.features[row], guard.failed_check(look)
        if check is None:
            return CLEAR_COPY if compensation.is_clear_copy(shot, poor_picture=False) else None
        if check is guard.CHECKS["digital"]:
            return check.finding
        if (
            not check.excusable
            or objection_of(check, measurements, range(row, row + 1)) != check.finding
        ):
            return None  # the picture or its crop is at fault
        if check.finding.verdict == FAKE:  # it does not match
            undamaged = shot[feature.LEFT_OUT] < _HARDLY_DAMAGED
            unlike = shot[feature.MATCH] < _NO_LIKENESS * chance(measurements.preprocessing.shape)
            is_confirmed = undamaged and compensation.confirms(shot)
            if is_confirmed or (unlike and compensation.is_gross(shot)):
                return check.finding
        poor_picture = check.finding.verdict == UNREADABLE
        return CLEAR_COPY if compensation.is_clear_copy(shot, poor_picture) else None


def changed(reason: str) -> Finding:
    return Finding(UNREADABLE, (CODE_OF | guard.CODE_OF)[reason], reason)


def objection_of(check: guard.Check, measurements: Measurements, rows: range) -> Finding:
    """What a failed check of the guard says."""
    for row in rows if check in guard.MISALIGNED else ():
        if row in measurements.resized_from:  # a frame or a loose crop, far more likely than a fake
            size, expected = measurements.resized_from[row], measurements.preprocessing
            reason = resample.wrong_size(size, expected.shape, expected.scale)
            return Finding(UNREADABLE, Reason.WRONG_SIZE, reason)
    return check.finding
