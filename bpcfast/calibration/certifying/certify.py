"""From held-out scores to a rule's threshold and its certificate."""

from dataclasses import replace

import numpy as np
from scipy import special

from bpcfast.calibration import codebook
from bpcfast.calibration.certifying import groups, power, thresholds
from bpcfast.calibration.certifying.held_out import HeldOut
from bpcfast.calibration.fitting import Fit
from bpcfast.calibration.items import FAKES, ORIGINALS
from bpcfast.calibration.options import CalibrationOptions
from bpcfast.calibration.training_set import TrainingSet
from bpcfast.errors import BpcfastError
from bpcfast.scoring import bounds
from bpcfast.scoring.certificate import Certificate, ErrorRate
from bpcfast.scoring.deciding.rule import DecisionRule

_LEAST_VALID = 0.5  # of the held-out originals; with fewer, the input is at fault


def _error_rate(scored: np.ndarray, wrong: np.ndarray, bound: float) -> ErrorRate:
    ids = scored["template_id"]
    templates, failing = len(np.unique(ids)), len(np.unique(ids[wrong]))
    template_bound = bounds.free_bound(failing, templates) if 1 < templates < len(ids) else None
    return ErrorRate(len(ids), int(wrong.sum()), bound, templates, template_bound)


def _predicted_error(training: TrainingSet) -> float | None:
    """The ratio test's least average error under independent flips, in a normal approximation."""
    if training.fakes is None:
        return None
    p, q, length = training.p, training.q, training.originals.counts.mean(axis=0)
    weights = codebook.log_odds(p, q).per_flip
    spread = sum(np.sqrt((weights**2 * length * r * (1 - r)).sum()) for r in (p, q))
    return float(special.ndtr(-(weights * length * (q - p)).sum() / (spread or 1)))


def _fakes_scores(fakes: np.ndarray, highest_original: float) -> np.ndarray:
    """A fake that no score could pass still shows where its kind scores. The next may pass."""
    if not len(fakes):
        raise BpcfastError("no held-out fake could be used; give more fakes, or none")
    return np.where(fakes["score"] > highest_original, fakes["score"], fakes["rank"])


def certify(
    shots: int, fit: Fit, held_out: HeldOut, by_template: bool, options: CalibrationOptions
) -> tuple[DecisionRule, Certificate]:
    originals, fakes = held_out.scored[shots][ORIGINALS], held_out.scored[shots].get(FAKES)
    valid = originals[np.isfinite(originals["rank"])]
    if len(valid) < max(2, _LEAST_VALID * len(originals)):
        raise BpcfastError(
            f"only {len(valid)} of {len(originals)} held-out originals look like good prints "
            "of their templates. Check the pairing, the alignment and the captures."
        )
    rule = fit.rules[shots]
    rates = options.miss_rate, options.false_accept_rate
    of_fakes = None if fakes is None else _fakes_scores(fakes, valid["score"].max())
    expected = thresholds.expected(rule, originals["rank"])
    point = thresholds.choose(originals["rank"], of_fakes, *rates, expected)
    forgeries = power.forgery_scores(rule, fit.sample)
    safe = thresholds.capped(point, originals["rank"], power.ceiling(rule, fit.sample, forgeries))
    if options.miss_rate is None:  # a rate that was asked for is kept, and its price is told
        point = safe
    rule = replace(rule, threshold=point.threshold)
    accepted = None
    if fakes is not None and point.false_accept_bound is not None:
        accepted = _error_rate(fakes, fakes["rank"] <= point.threshold, point.false_accept_bound)
    certificate = Certificate(
        shots=shots,
        strategy=rule.scorer.name,
        threshold=point.threshold,
        basis=point.basis,
        originals=_error_rate(originals, originals["rank"] > point.threshold, point.miss_bound),
        fakes=accepted,
        new_templates=by_template,
        dispersion=float(valid["flip_count"].var(ddof=1)),
        score_dispersion=float(valid["likelihood_ratio"].var(ddof=1)),
        rated_misses=float((valid["likelihood_ratio"] > special.ndtri(0.99)).mean()),
        predicted_error=_predicted_error(fit.training_sets[shots]),
        forger=power.forecast(rule, fit.sample, forgeries, safe.threshold),
        power=power.power(rule, fit.sample),
        groups=groups.left_out_in_turn(fit, held_out) if shots == 1 else None,
    )
    return replace(rule, held_out_scores=np.sort(originals["rank"])), certificate
