"""What a model can catch, and what it is forecast to pass: both from modelled copies."""

import bisect
import math
from typing import NamedTuple

import numpy as np

from bpcfast.calibration.augmentation.sample import FORGERIES, Sample
from bpcfast.imaging.sources import Arrays
from bpcfast.kernels import deciding
from bpcfast.read_options import ReadOptions
from bpcfast.scoring.certificate import MOST_FORGERIES, ForgerForecast, Power
from bpcfast.scoring.deciding.rule import DecisionRule
from bpcfast.scoring.judging import judge

_SHARES = (0.001, 0.002, 0.003, 0.005, 0.0075, 0.01, 0.015, 0.02, 0.03, 0.05, 0.1, 0.2, 0.3)
CAUGHT, CAUGHT_DEVIATIONS = 0.95, 1.645  # of the copies, and that normal quantile
# A forger's errors in one pattern: the measure of `doubt`, and the fewest for a forecast without
# scans. With fewer, real copies have scored half as high as the modelled ones.
_FEW_ERRORS, _ENOUGH_ERRORS = 18, 80
_MOST_GAIN = 4  # times fewer errors with a scanner, if the camera already reads the print well
_BATCHES = 3  # of each kind of forgery


class TriedCopies(NamedTuple):
    scores: np.ndarray
    are_accepted: np.ndarray  # before there is a threshold: that no other check refuses them


def tried(rule: DecisionRule, sample: Sample, copies: Arrays) -> TriedCopies:
    items, alone = range(len(copies.shots)), ReadOptions(threads=1)
    verdicts = judge(copies, items, sample.preprocessing, {rule.shots: rule}, alone)
    return TriedCopies(verdicts.decisions["score"], verdicts.are_genuine())


def doubt(sample: Sample) -> float:
    """The part of a modelled forgery's score that a real one may lack.

    Unless scans tell which symbols are misread, few errors add to the camera's blindness.
    """
    if sample.reading.from_scans:
        return sample.blindness
    errors = max(sample.reading.misreads * math.prod(sample.preprocessing.shape), 1)
    return min(sample.blindness + (_FEW_ERRORS / errors) ** 2, 1)


def _forgeries(rule: DecisionRule, sample: Sample, kind: str) -> TriedCopies:
    batches = (sample.forgeries(kind, rule.shots, batch) for batch in range(_BATCHES))
    scores, may_pass = map(
        np.concatenate, zip(*(tried(rule, sample, x) for x in batches), strict=True)
    )
    if rule.scorer.joint and len(scores):
        scores = scores - doubt(sample) * max(np.nanmedian(scores), 0)
    return TriedCopies(scores, may_pass)


def tried_forgeries(rule: DecisionRule, sample: Sample) -> dict[str, TriedCopies]:
    """Of each kind, before there is a threshold."""
    return {kind: _forgeries(rule, sample, kind) for kind in FORGERIES}


def ranks(forgeries: dict[str, TriedCopies]) -> list[np.ndarray]:
    """The scores of each kind, but infinite where no score could pass."""
    return [np.where(kind.are_accepted, kind.scores, np.inf) for kind in forgeries.values()]


def separation(rule: DecisionRule, sample: Sample) -> float:
    """The usual score of the kind of forgery that shows least."""
    return float(min(np.nanmedian(kind.scores) for kind in tried_forgeries(rule, sample).values()))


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
    return float(np.mean(~tried(rule, sample, copies).are_accepted)) if len(copies.shots) else 0.0


def _when_changed(rule: DecisionRule) -> float | None:
    """The share of wrong symbols that is caught under the highest validated compensation level."""
    widest = int(rule.limits["validated_range"])
    if not widest:
        return None
    per_error, constant = rule.compensation.scoring[widest, :, deciding.PER_HIDDEN_ERROR :].T
    needed = rule.threshold + CAUGHT_DEVIATIONS - constant
    return float(np.min(needed / np.maximum(per_error, 1)))


def power(rule: DecisionRule, sample: Sample) -> Power:
    """The least of `_SHARES` that is caught, by bisection: more wrong symbols show more."""

    def is_caught(share: float) -> bool:
        return _caught(rule, sample, sample.copies(share, rule.shots)) >= CAUGHT

    least = bisect.bisect_left(_SHARES, True, key=is_caught)
    share, changed = _SHARES[least] if least < len(_SHARES) else None, _when_changed(rule)
    return Power(
        wrong_symbols=share,
        when_changed=share and changed and max(share, changed),
        photocopies=_caught(rule, sample, sample.photocopies(rule.shots)),
    )
