"""What a model can catch, and the loosest threshold that it may have: both from modelled copies."""

import bisect
import math
from dataclasses import replace

import numpy as np

from bpcfast.calibration import levels
from bpcfast.calibration.augmentation.sample import FORGERIES, Sample
from bpcfast.calibration.certifying.thresholds import DEFAULT_MISS_RATE, STRICTEST
from bpcfast.calibration.fit_compensation import facsimile_move
from bpcfast.calibration.training_set import FusedItems, Shifts
from bpcfast.imaging.sources import Arrays
from bpcfast.kernels import deciding
from bpcfast.read_options import ReadOptions
from bpcfast.scoring.certificate import MOST_FORGERIES, ForgerForecast, Power
from bpcfast.scoring.deciding.rule import DecisionRule
from bpcfast.scoring.judging import judge

_SHARES = (0.001, 0.002, 0.003, 0.005, 0.0075, 0.01, 0.015, 0.02, 0.03, 0.05, 0.1, 0.2, 0.3)
_CAUGHT, _CAUGHT_DEVIATIONS = 0.95, 1.645  # of the copies, and that normal quantile
# No threshold is above the usual score of a crude copy. The default's is under that of a good one,
# as long as that leaves it so many deviations above the originals.
_CRUDE, _GOOD, _LEAST_FOR_GOOD = 0.1, 0.02, 3.0
_LET_IN = 0.02  # it is also under all but this share of the forgeries
# Without scans the forger is mostly overrated. Up to a score, more of his copies are then let in.
_IF_GUESSED, _LET_IN_IF_GUESSED = 2.9, 0.045
_HOPELESS = 0.75  # if so many would pass anyway, no original is given up for the rest
# A forger's errors in one pattern: the measure of `_doubt`, and the fewest for a forecast without
# scans. With fewer, real copies have scored half as high as the modelled ones.
_FEW_ERRORS, _ENOUGH_ERRORS = 18, 80
_MOST_GAIN = 4  # times fewer errors with a scanner, if the camera already reads the print well
# The threshold's ceiling, if noise raises the scores of some originals by so many deviations.
_IF_NOISY, _RAISED = 2.7, 0.5
_BATCHES = 3  # of each kind of forgery
_FACSIMILE_SPREAD = math.sqrt(2)  # in the originals' deviations: it bears the grain of two prints


def _tried(rule: DecisionRule, sample: Sample, copies: Arrays) -> tuple[np.ndarray, np.ndarray]:
    """The copies' scores, and which of them are accepted."""
    items, alone = range(len(copies.shots)), ReadOptions(threads=1)
    verdicts = judge(copies, items, sample.preprocessing, {rule.shots: rule}, alone)
    return verdicts.decisions["score"], verdicts.are_genuine()


def _doubt(sample: Sample) -> float:
    """The part of a modelled forgery's score that a real one may lack.

    Unless scans tell which symbols are misread, few errors add to the camera's blindness.
    """
    if sample.reading.from_scans:
        return sample.blindness
    errors = max(sample.reading.misreads * math.prod(sample.preprocessing.shape), 1)
    return min(sample.blindness + (_FEW_ERRORS / errors) ** 2, 1)


def _forgeries(rule: DecisionRule, sample: Sample, kind: str) -> tuple[np.ndarray, np.ndarray]:
    """Their scores, and which of them no other check refuses."""
    batches = (sample.forgeries(kind, rule.shots, batch) for batch in range(_BATCHES))
    scores, may_pass = map(
        np.concatenate, zip(*(_tried(rule, sample, x) for x in batches), strict=True)
    )
    if rule.scorer.joint and len(scores):
        scores = scores - _doubt(sample) * max(np.nanmedian(scores), 0)
    return scores, may_pass


def forgery_scores(rule: DecisionRule, sample: Sample) -> list[np.ndarray]:
    """For each kind, before there is a threshold. They are infinite where no score could pass."""
    kinds = (_forgeries(rule, sample, kind) for kind in FORGERIES)
    return [np.where(may_pass, scores, np.inf) for scores, may_pass in kinds]


def separation(rule: DecisionRule, sample: Sample) -> float:
    """The usual score of the kind of forgery that shows least."""
    return float(min(np.nanmedian(_forgeries(rule, sample, kind)[0]) for kind in FORGERIES))


def _quantile(scores: np.ndarray, share: float) -> float:
    return float(np.quantile(scores, share, method="lower")) if len(scores) else math.inf


def _against(forgeries: np.ndarray, sample: Sample, floor: float) -> float:
    """The loosest threshold for one kind."""
    if _quantile(forgeries, _HOPELESS) <= STRICTEST:
        return math.inf
    safe = max(_quantile(forgeries, _LET_IN), floor)
    if sample.reading.from_scans:
        return safe
    lenient = min(_quantile(forgeries, _LET_IN_IF_GUESSED), _IF_GUESSED * (1 - _doubt(sample)))
    return max(safe, lenient)


def ceiling(rule: DecisionRule, sample: Sample, forgeries: list[np.ndarray], floor: float) -> float:
    crude, good = (_tried(rule, sample, sample.copies(x, rule.shots))[0] for x in (_CRUDE, _GOOD))
    if rule.scorer.joint is None:
        return _quantile(crude, 0.5)
    at_random = max(_quantile(good, 0.5), min(_LEAST_FOR_GOOD, _quantile(crude, 1 - _CAUGHT)))
    return min(at_random, *(_against(kind, sample, floor) for kind in forgeries))


def ceiling_for_facsimiles(rule: DecisionRule, shifts: Shifts, floor: float) -> float:
    """They need no reading of the template, so a print that is hard to read does not stop them.

    Few originals leave the score's units unsure. This ceiling is in the same units, right or wrong.
    """
    if rule.scorer.joint is None:
        return math.inf
    usual = float(levels.along(rule.scorer.joint.scoring, facsimile_move(shifts)[None])[0, 0].max())
    if usual <= STRICTEST:  # most would pass anyway
        return math.inf
    return max(usual - _CAUGHT_DEVIATIONS * _FACSIMILE_SPREAD, floor)


def ceiling_for_noise(rule: DecisionRule, fitted: FusedItems) -> float:
    """Where noisy originals score high on purpose, the threshold must not follow them.

    They also widen the score's units, so that copies score lower under every camera.
    """
    if rule.scorer.joint is None:
        return math.inf
    unwary = replace(rule.scorer, joint=levels.unwary(rule.scorer.joint))
    raised = fitted.scores(rule.scorer) - fitted.scores(unwary) > _RAISED
    return _IF_NOISY if raised.mean() > DEFAULT_MISS_RATE else math.inf


def _errs_too_seldom(sample: Sample) -> bool:
    """For a forecast without scans."""
    misreads = max(sample.reading.misreads, sample.of_captures.misreads / _MOST_GAIN)
    errors = misreads * math.prod(sample.preprocessing.shape)
    return not sample.reading.from_scans and errors < _ENOUGH_ERRORS


def forecast(
    rule: DecisionRule, sample: Sample, forgeries: list[np.ndarray], safe: float
) -> ForgerForecast:
    """He makes the kind of forgery that passes most. Where none could be made, all may pass."""

    def passes(threshold: float) -> float:
        return max(float(np.mean(kind <= threshold)) if len(kind) else 1.0 for kind in forgeries)

    return ForgerForecast(
        misreads=sample.reading.misreads,
        passes=passes(rule.threshold),
        from_scans=sample.reading.from_scans,
        passes_by_default=passes(safe) if safe < rule.threshold else None,
        needs_scans=passes(rule.threshold) <= MOST_FORGERIES and _errs_too_seldom(sample),
    )


def _caught(rule: DecisionRule, sample: Sample, copies: Arrays) -> float:
    return float(np.mean(~_tried(rule, sample, copies)[1])) if len(copies.shots) else 0.0


def _when_changed(rule: DecisionRule) -> float | None:
    """The share of wrong symbols that is caught under the highest validated compensation level."""
    widest = int(rule.limits["validated_range"])
    if not widest:
        return None
    per_error, constant = rule.compensation.scoring[widest, :, deciding.PER_HIDDEN_ERROR :].T
    needed = rule.threshold + _CAUGHT_DEVIATIONS - constant
    return float(np.min(needed / np.maximum(per_error, 1)))


def power(rule: DecisionRule, sample: Sample) -> Power:
    """The least of `_SHARES` that is caught, by bisection: more wrong symbols show more."""

    def is_caught(share: float) -> bool:
        return _caught(rule, sample, sample.copies(share, rule.shots)) >= _CAUGHT

    least = bisect.bisect_left(_SHARES, True, key=is_caught)
    share, changed = _SHARES[least] if least < len(_SHARES) else None, _when_changed(rule)
    return Power(
        wrong_symbols=share,
        when_changed=share and changed and max(share, changed),
        photocopies=_caught(rule, sample, sample.photocopies(rule.shots)),
    )
