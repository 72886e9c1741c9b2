"""From held-out scores to a rule's threshold and its certificate."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
from scipy import special

from bpcfast.calibration import codebook
from bpcfast.calibration.certifying import ceilings, power, thresholds
from bpcfast.calibration.certifying.held_out import HeldOut
from bpcfast.calibration.fit_compensation import fit_compensation
from bpcfast.calibration.fitting import Fit, fit_decision_rule
from bpcfast.calibration.items import FAKES, ORIGINALS, MeasuredItems
from bpcfast.calibration.options import CalibrationOptions
from bpcfast.calibration.training_set import TrainingSet
from bpcfast.errors import BpcfastError
from bpcfast.reasons import FAKE
from bpcfast.scoring import bounds
from bpcfast.scoring.certificate import Certificate, ErrorRate, Group
from bpcfast.scoring.deciding.rule import DecisionRule

_USUAL_SIZE = 8  # items; where most files or folders hold fewer, the folders above them count
_MOST_GROUPS = 12  # the largest
_FEWEST_OTHERS = 4  # to fit on, and to set a threshold
_LEAST_VALID = 0.5  # of the held-out originals; with fewer, the input is at fault


def _group_names(parts: list[MeasuredItems]) -> np.ndarray:
    """For each item: its page if it is one label among many, or else its folder."""
    names = (part.name(row).split(";")[0] for part in parts for row in part.first_rows)
    paths = [tuple(re.split(r"[\\/]", name)) for name in names]
    while any(paths) and np.median(list(Counter(paths).values())) < _USUAL_SIZE:
        paths = [path[:-1] for path in paths]
    while all(paths) and len({path[0] for path in paths}) == 1:
        paths = [path[1:] for path in paths]
    return np.array(["/".join(path) or "." for path in paths])


def _rule_without(fit: Fit, left_out: np.ndarray) -> DecisionRule | None:
    """It keeps the model's score of the flips, on which one group has little bearing."""
    originals, shifts = fit.originals, fit.training_sets[1].shifts
    rows = fit.valid_rows & ~np.repeat(left_out, originals.items.shots)
    training, scorer = TrainingSet(originals.fused(1, rows), shifts=shifts), fit.rules[1].scorer
    if len(training.originals) < _FEWEST_OTHERS:
        return None
    scorer = replace(scorer, joint=scorer.joint and fit_compensation(training))
    features = originals.measurements.features[rows]
    return fit_decision_rule(1, scorer, training, features, fit.preprocessing.shape)


def _judged(rule: DecisionRule, parts: list[MeasuredItems]) -> tuple[np.ndarray, ...]:
    found = [part.decided(rule, part.first_rows) for part in parts]
    return tuple(map(np.concatenate, zip(*found, strict=True)))


def _left_out(fit: Fit, parts: list[MeasuredItems], name: str, inside: np.ndarray) -> Group:
    items, is_fitted = int(inside.sum()), np.arange(len(inside)) < len(fit.originals.items)
    if (rule := _rule_without(fit, inside[is_fitted])) is None:
        return Group(name, items)
    decisions, may_pass = _judged(rule, parts)
    others = decisions["score"][may_pass & ~is_fitted & ~inside]
    if len(others) < _FEWEST_OTHERS:
        return Group(name, items)
    point = thresholds.by_default(others, thresholds.expected(rule, others))
    decisions, genuine = _judged(replace(rule, threshold=point.threshold), parts)
    fake = np.array([rule.table.cases[case].finding.verdict == FAKE for case in decisions["case"]])
    return Group(name, items, int(genuine[inside].sum()), int(fake[inside].sum()))


def left_out_in_turn(fit: Fit, held_out: HeldOut) -> tuple[Group, ...]:
    """How each of several sheets or folders fares under a model that was calibrated without it.

    The items of one sheet share its paper, ink and light. The bounds cannot see how those vary,
    since the held-out items come from the same sheets. Leaving a whole one out shows it.
    """
    parts = [fit.originals, *held_out.originals]
    names = _group_names(parts)
    largest = sorted(name for name, _ in Counter(names.tolist()).most_common(_MOST_GROUPS))
    return tuple(_left_out(fit, parts, n, names == n) for n in largest) if len(largest) > 1 else ()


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
    forgeries = power.tried_forgeries(rule, fit.sample)
    safe = ceilings.under_all(point, rule, fit, originals["rank"], forgeries)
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
        forger=power.forecast(rule, fit.sample, power.ranks(forgeries), safe.threshold),
        power=power.power(rule, fit.sample),
        groups=left_out_in_turn(fit, held_out) if shots == 1 else None,
    )
    return replace(rule, held_out_scores=np.sort(originals["rank"])), certificate
