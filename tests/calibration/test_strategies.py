"""What the scores are, and how well they tell fakes."""

import re

import numpy as np
import pytest

import bpcfast
from benchmarks import baselines, pages
from bpcfast import theory
from bpcfast.calibration import separation
from bpcfast.calibration.strategies.catalogue import STRATEGIES
from bpcfast.cli.calibrate import _STRATEGIES
from tests.conftest import scores, verdicts


@pytest.mark.slow
@pytest.mark.parametrize(
    "strategy", ["auto", "combined", "residual", "llr", "svm", "modelled-copy"]
)
def test_unseen_items_are_told_apart(prints, unseen, strategy):
    model = bpcfast.calibrate(*prints, strategy)
    assert verdicts(model.verify(unseen[0], unseen[1])).count("genuine") >= 37
    assert verdicts(model.verify(unseen[0], unseen[2])).count("genuine") <= 2


@pytest.mark.slow
def test_auto_catches_a_kind_of_fake_that_it_was_not_shown():
    model = bpcfast.calibrate(*bpcfast.simulate(80, 100, forger="photocopy"))
    templates, _, fakes = bpcfast.simulate(30, 100, forger="learnt", seed=2)
    assert "genuine" not in verdicts(model.verify(templates, fakes))


@pytest.mark.slow
def test_the_default_beats_the_papers_best_fake_free_rule(prints):
    templates, originals, fakes = bpcfast.simulate(150, 64, seed=3)

    def error(**options):
        model = bpcfast.calibrate(*prints[:2], **options)
        return separation.least_error(*(scores(model, templates, c) for c in (originals, fakes)))

    assert error() < min(error(strategy="reliable", mu=mu) for mu in (0.003, 0.01, 0.03, 0.1)) / 3


@pytest.mark.slow
def test_scores_are_the_papers_formulas(prints, unseen):
    flips, counts = bpcfast.count_flips(unseen[0], bpcfast.binarize(unseen[2]))
    base = bpcfast.calibrate(*prints, "llr")
    p, q, symbols = base.p, base.q, counts.sum(axis=1)
    rates = np.where(counts > 0, flips / np.maximum(counts, 1), p)
    limit = theory.gamma_crit(p, q) * counts
    votes = np.where(p < q, flips > limit, flips < limit) & (p != q)
    good = theory.minimal_error(p, q, 8) <= 0.45
    cases = [
        ({"strategy": "hamming"}, flips.sum(axis=1) / symbols),
        ({"strategy": "pll"}, -theory.posterior_log_likelihood(flips, counts, p) / symbols),
        (
            {"strategy": "llr"},
            -theory.log_likelihood_ratio(flips, counts, p, q).sum(axis=1) / symbols,
        ),
        ({"strategy": "average"}, rates.mean(axis=1)),
        ({"strategy": "average", "order": "da"}, votes.mean(axis=1)),
        ({"strategy": "reliable", "mu": 0.02}, rates[:, p <= 0.02].mean(axis=1)),
        ({"strategy": "reliable", "order": "da", "mu": 0.02}, votes[:, p <= 0.02].mean(axis=1)),
    ]
    for options, expected in cases:
        found = scores(bpcfast.calibrate(*prints, **options), unseen[0], unseen[2])
        assert found == pytest.approx(expected), options
    kept = (
        bpcfast.calibrate(*prints, "min-error", "da", nu=0.45)
        .parameters.rules[1]
        .scorer.terms[0]
        .values[1024:]
    )
    assert good.any() and np.mean((kept > 0) == good) > 0.97
    weights = (
        bpcfast.calibrate(*prints, "svm", k=20).parameters.rules[1].scorer.terms[0].values[:512]
    )
    assert np.count_nonzero(weights) == 20


def test_the_benchmarks_baseline_computes_the_same_score(prints):
    model = bpcfast.calibrate(*prints, "llr")
    expected = list(map(baselines.llr(model), *prints[:2]))
    assert scores(model, *prints[:2]) == pytest.approx(expected, abs=1e-12)


@pytest.mark.slow
def test_matching_helps_where_the_tone_curve_wanders():
    templates, *captures = bpcfast.simulate(400, 40)
    rng = np.random.default_rng(0)
    bent = [np.uint8(255 * (c / 255) ** rng.uniform(0.4, 2.5, (400, 1, 1))) for c in captures]

    def error(**options):
        model = bpcfast.calibrate(templates[:240], *(c[:240] for c in bent), **options)
        return separation.least_error(*(scores(model, templates[240:], c[240:]) for c in bent))

    matched = error(strategy="llr", match_histograms=True)
    assert matched < 0.8 * error(strategy="llr") and error() < matched + 0.03


@pytest.mark.slow
def test_the_flips_count_where_they_tell_the_given_fakes_better():
    """These fakes differ in the flips of a few patterns alone."""
    rng = np.random.default_rng(0)
    templates = rng.integers(0, 2, (300, 64, 64), np.uint8)
    chosen = np.isin(
        np.pad([baselines.codes(t) for t in templates], ((0, 0), (1, 1), (1, 1))), [77, 300, 433]
    )

    def prints(rates):
        return np.uint8(
            70
            + 110 * (templates ^ (rng.random(templates.shape) < rates))
            + rng.normal(0, 9, templates.shape)
        )

    originals, fakes = prints(0.08), prints(np.where(chosen, 0.6, 0.08))
    model = bpcfast.calibrate(templates[:200], originals[:200], fakes[:200])
    assert model.strategy.startswith("auto (combined with ")
    assert verdicts(model.verify(templates[200:], originals[200:])).count("genuine") >= 90
    assert "genuine" not in verdicts(model.verify(templates[200:], fakes[200:]))


def test_the_help_and_the_manual_name_every_strategy():
    page = (pages.ROOT / "docs/calibration.md").read_text()
    assert STRATEGIES.keys() <= set(re.findall(r"[\w-]+", _STRATEGIES))
    assert STRATEGIES.keys() <= set(re.findall(r"`([\w-]+)`", page))
