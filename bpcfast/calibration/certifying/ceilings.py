"""The loosest threshold that a model may have, from how the modelled copies score."""

import math
from dataclasses import replace

import numpy as np

from bpcfast.calibration import levels
from bpcfast.calibration.augmentation.sample import Sample
from bpcfast.calibration.certifying import power, thresholds
from bpcfast.calibration.certifying.thresholds import DEFAULT_MISS_RATE, STRICTEST, OperatingPoint
from bpcfast.calibration.fit_compensation import facsimile_move
from bpcfast.calibration.fitting import Fit
from bpcfast.calibration.training_set import FusedItems, Shifts
from bpcfast.scoring.deciding.rule import DecisionRule

# No threshold is above the usual score of a crude copy. The default's is under that of a good one,
# as long as that leaves it so many deviations above the originals.
_CRUDE, _GOOD, _LEAST_FOR_GOOD = 0.1, 0.02, 3.0
_LET_IN = 0.02  # it is also under all but this share of the forgeries
# Without scans the forger is mostly overrated. Up to a score, more of his copies are then let in.
_IF_GUESSED, _LET_IN_IF_GUESSED = 2.9, 0.045
_HOPELESS = 0.75  # if so many would pass anyway, no original is given up for the rest
_FACSIMILE_SPREAD = math.sqrt(2)  # in the originals' deviations: it bears the grain of two prints
_IF_NOISY, _RAISED = 2.7, 0.5  # the ceiling, if noise raises some originals' scores by so much
# How much lower forgeries score on the noisier pictures of one camera; and the most that counts
# beyond that, which rejects about 3 % more originals.
_WITHIN_A_CAMERA, _MOST_FOR_CAMERAS = 0.5, 0.4


def _quantile(scores: np.ndarray, share: float) -> float:
    return float(np.quantile(scores, share, method="lower")) if len(scores) else math.inf


def _against(forgeries: np.ndarray, sample: Sample, floor: float) -> float:
    """The loosest threshold for one kind."""
    if _quantile(forgeries, _HOPELESS) <= STRICTEST:
        return math.inf
    safe = max(_quantile(forgeries, _LET_IN), floor)
    if sample.reading.from_scans:
        return safe
    most = _IF_GUESSED * (1 - power.doubt(sample))
    return max(safe, min(_quantile(forgeries, _LET_IN_IF_GUESSED), most))


def for_copies(
    rule: DecisionRule, sample: Sample, forgeries: list[np.ndarray], floor: float
) -> float:
    crude, good = (
        power.tried(rule, sample, sample.copies(x, rule.shots)).scores for x in (_CRUDE, _GOOD)
    )
    if rule.scorer.joint is None:
        return _quantile(crude, 0.5)
    at_random = max(_quantile(good, 0.5), min(_LEAST_FOR_GOOD, _quantile(crude, 1 - power.CAUGHT)))
    return min(at_random, *(_against(kind, sample, floor) for kind in forgeries))


def allowance_for_cameras(scores: np.ndarray, noises: np.ndarray) -> float:
    """A ceiling holds on average, so more pass under the poorer of several cameras.

    The `scores` are of batches of forgeries, each painted on the pictures that have these `noises`.
    """
    if not (is_scored := np.isfinite(scores)).any():
        return 0.0
    scores, noises = scores[is_scored], np.resize(noises, len(scores))[is_scored]
    lower_by = scores.mean() - scores[noises >= np.median(noises)].mean()
    return float(np.clip(lower_by - _WITHIN_A_CAMERA, 0, _MOST_FOR_CAMERAS))


def for_facsimiles(rule: DecisionRule, shifts: Shifts, floor: float) -> float:
    """They need no reading of the template, so a print that is hard to read does not stop them.

    Few originals leave the score's units unsure. This ceiling is in the same units, right or wrong.
    """
    assert rule.scorer.joint is not None
    usual = float(levels.along(rule.scorer.joint.scoring, facsimile_move(shifts)[None])[0, 0].max())
    if usual <= STRICTEST:  # most would pass anyway
        return math.inf
    return max(usual - power.CAUGHT_DEVIATIONS * _FACSIMILE_SPREAD, floor)


def for_noise(rule: DecisionRule, fitted: FusedItems) -> float:
    """Where noisy originals score high on purpose, the threshold must not follow them.

    They also widen the score's units, so that copies score lower under every camera.
    """
    assert rule.scorer.joint is not None
    unwary = replace(rule.scorer, joint=levels.unwary(rule.scorer.joint))
    raised = fitted.scores(rule.scorer) - fitted.scores(unwary) > _RAISED
    return _IF_NOISY if raised.mean() > DEFAULT_MISS_RATE else math.inf


def under_all(
    point: OperatingPoint,
    rule: DecisionRule,
    fit: Fit,
    originals: np.ndarray,
    forgeries: dict[str, power.TriedCopies],
) -> OperatingPoint:
    """`originals` are the held-out ones' scores."""
    training, floor = fit.training_sets[rule.shots], thresholds.strictest(originals)
    ceiling = for_copies(rule, fit.sample, power.ranks(forgeries), floor)
    if rule.scorer.joint is None:
        return thresholds.capped(point, originals, ceiling, is_fixed=True)
    ceiling = min(
        ceiling - allowance_for_cameras(forgeries["hedged"].scores, fit.sample.noises(rule.shots)),
        for_facsimiles(rule, training.shifts, floor),
        for_noise(rule, training.originals),
    )
    return thresholds.capped(point, originals, ceiling, is_fixed=ceiling >= STRICTEST)
