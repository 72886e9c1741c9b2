"""The second half of the one path: per-pattern statistics to a score and a verdict."""

import functools
from dataclasses import dataclass

import numpy as np

from bpcfast.imaging import resample
from bpcfast.kernels import scores
from bpcfast.scoring import guard
from bpcfast.scoring.certificate import Certificate
from bpcfast.scoring.observation import Observation
from bpcfast.scoring.scorer import Scorer

FAILURE, SCORE, P_VALUE, FEATURES_FROM = range(4)  # the columns of `scores.judge`
ABOVE = "its score is above the threshold"


@dataclass(frozen=True, eq=False)
class Rule:
    """How items of one number of shots are judged."""

    scorer: Scorer
    limits: dict[str, float]
    held_out: np.ndarray  # the originals' sorted scores; infinite where the guard failed
    certificate: Certificate

    @property
    def threshold(self) -> float:
        return self.certificate.threshold

    @functools.cached_property
    def _arguments(self) -> tuple[object, ...]:
        return self.certificate.shots, guard.table(self.limits), *self.scorer.packed, self.held_out

    def judge(self, seen: Observation, firsts: np.ndarray) -> np.ndarray:
        return scores.judge(seen.tallies, seen.features, firsts, *self._arguments)


def explain(
    seen: Observation, rows: range, failure: int, score: float, rule: Rule | None, known: list[int]
) -> tuple[str, str]:
    """The verdict and the reason for the item in these rows. `known` are the model's shots."""
    for row in rows if seen.problems else ():
        if row in seen.problems:
            shot = f"shot {row - rows.start + 1}: " if len(rows) > 1 else ""
            return guard.UNREADABLE, f"{shot}{seen.problems[row]}"
    if rule is None:
        return guard.UNREADABLE, (
            f"the model has no threshold for {len(rows)} shots, only for "
            f"{', '.join(map(str, known))}: calibrate on items with as many shots (--fuse)"
        )
    if failure < 0:
        return (guard.GENUINE, "") if score <= rule.threshold else (guard.FAKE, ABOVE)
    check = guard.IN_ORDER[failure]
    for row in rows if check in guard.MISFITS else ():
        if row in seen.resized:  # a frame or a loose crop, far more likely than a fake
            recipe = seen.recipe
            return guard.UNREADABLE, resample.wrong_size(
                seen.resized[row], recipe.shape, recipe.scale
            )
    return check.verdict, check.reason
