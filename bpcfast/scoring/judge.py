"""The second half of the one path: from an item's measurements to its verdict and the reason."""

import functools
from dataclasses import dataclass

import numpy as np

from bpcfast.imaging import resample
from bpcfast.kernels import scores
from bpcfast.scoring import guard
from bpcfast.scoring.certificate import Certificate
from bpcfast.scoring.measurements import Measurements
from bpcfast.scoring.scorer import Scorer
from bpcfast.scoring.verdicts import FAKE, GENUINE, UNREADABLE

BELOW_THRESHOLD = GENUINE, ""
ABOVE_THRESHOLD = FAKE, "its score is above the threshold"


@dataclass(frozen=True, eq=False)
class Judge:
    """The guard, the score and the threshold for items of one number of shots."""

    scorer: Scorer
    guard_limits: dict[str, float]
    held_out_scores: np.ndarray  # the originals', sorted; infinite where the guard failed
    certificate: Certificate

    @property
    def threshold(self) -> float:
        return self.certificate.threshold

    @functools.cached_property
    def _kernel_arguments(self) -> tuple[object, ...]:
        checks = guard.table(self.guard_limits)
        return self.certificate.shots, checks, *self.scorer.packed, self.held_out_scores

    def judgements(self, measurements: Measurements, first_rows: np.ndarray) -> np.ndarray:
        """A `scores.JUDGEMENT` for each of the items that begin at these rows."""
        tallies, features = measurements.tallies, measurements.features
        return scores.judge(tallies, features, first_rows, *self._kernel_arguments)


def decide(
    judges: dict[int, Judge],
    measurements: Measurements,
    rows: range,
    failed_check: int,
    score: float,
) -> tuple[str, str]:
    """The verdict and the reason for the item whose shots are these rows.

    In order: a shot could not be measured; the model has no judge for so many shots; a shot fails
    the guard; the score is above or below the threshold.
    """
    for row in rows if measurements.problems else ():
        if row in measurements.problems:
            shot = f"shot {row - rows.start + 1}: " if len(rows) > 1 else ""
            return UNREADABLE, f"{shot}{measurements.problems[row]}"
    if len(rows) not in judges:
        return UNREADABLE, (
            f"the model has no threshold for {len(rows)} shots, only for "
            f"{', '.join(map(str, judges))}: calibrate on items with as many shots (--fuse)"
        )
    if failed_check != scores.PASSED:
        return _guards_verdict(guard.IN_ORDER[failed_check], measurements, rows)
    return BELOW_THRESHOLD if score <= judges[len(rows)].threshold else ABOVE_THRESHOLD


def _guards_verdict(check: guard.Check, measurements: Measurements, rows: range) -> tuple[str, str]:
    for row in rows if check in guard.MISALIGNED else ():
        if row in measurements.resized_from:  # a frame or a loose crop, far more likely than a fake
            size, expected = measurements.resized_from[row], measurements.preprocessing
            return UNREADABLE, resample.wrong_size(size, expected.shape, expected.scale)
    return check.verdict, check.reason
