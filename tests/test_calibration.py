import numpy as np
import pytest
from PIL import Image
from sklearn.model_selection import GridSearchCV, cross_val_score

import bpcfast
from benchmarks import baselines
from bpcfast import BpcfastError, theory
from bpcfast.scoring import separation
from bpcfast.scoring.codebook import estimate
from bpcfast.scoring.sample import split
from bpcfast.scoring.strategies import STRATEGIES
from tests.conftest import verdicts


def scores(model, templates, captures):
    return model.verify(templates, captures)["score"].to_numpy()


@pytest.mark.parametrize(
    "strategy", ["auto", "combined", "residual", "llr", "svm", "modelled-copy"]
)
def test_unseen_items_are_told_apart(prints, unseen, strategy):
    model = bpcfast.calibrate(*prints, strategy)
    assert verdicts(model.verify(unseen[0], unseen[1])).count("genuine") >= 37
    assert verdicts(model.verify(unseen[0], unseen[2])).count("genuine") <= 2


def test_fifty_originals_alone_give_a_useful_model(prints, unseen):
    model = bpcfast.calibrate(prints[0][:50], prints[1][:50])
    assert verdicts(model.verify(unseen[0], unseen[1])).count("genuine") >= 37
    assert "genuine" not in verdicts(model.verify(unseen[0], unseen[2]))
    assert model.certificate.false_accept_bound is None
    assert "No false-acceptance rate is claimed" in str(model.certificate)
    assert 0.05 < model.certificate.miss_bound < 0.12


def test_auto_catches_a_kind_of_fake_that_it_was_not_shown():
    model = bpcfast.calibrate(*bpcfast.simulate(80, 100, forger="photocopy"))
    templates, _, fakes = bpcfast.simulate(30, 100, forger="learnt", seed=2)
    assert "genuine" not in verdicts(model.verify(templates, fakes))


def test_the_default_beats_the_papers_best_fake_free_rule(prints):
    templates, originals, fakes = bpcfast.simulate(150, 64, seed=3)

    def error(**options):
        model = bpcfast.calibrate(*prints[:2], **options)
        return separation.least_error(*(scores(model, templates, c) for c in (originals, fakes)))

    assert error() < min(error(strategy="reliable", mu=mu) for mu in (0.003, 0.01, 0.03, 0.1)) / 3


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
        .rules[1]
        .scorer.terms[0]
        .values[1024:]
    )
    assert good.any() and np.mean((kept > 0) == good) > 0.97
    weights = bpcfast.calibrate(*prints, "svm", k=20).rules[1].scorer.terms[0].values[:512]
    assert np.count_nonzero(weights) == 20


def test_the_benchmarks_baselines_compute_the_same_scores():
    templates, originals, fakes = bpcfast.simulate(24, 100)
    for strategy, tolerance in (("llr", 1e-12), ("combined", 0.3)):
        model = bpcfast.calibrate(templates, originals, fakes, strategy)
        score = getattr(baselines, strategy)(model, baselines.codes_by_rows)
        expected = list(map(score, templates, originals))
        assert scores(model, templates, originals) == pytest.approx(expected, abs=tolerance)


def test_the_threshold_rests_on_other_templates_than_the_codebook(prints):
    groups = [np.repeat(np.arange(40), 3), np.arange(20, 50)]
    fitted, by_template = split(groups, [60, 15], [30, 8])
    used, held = (
        np.concatenate([g[m == side] for g, m in zip(groups, fitted, strict=True)])
        for side in (1, 0)
    )
    assert by_template and not set(used) & set(held)
    model = bpcfast.calibrate(*prints[:2], strategy="pll")
    is_held = np.isin(scores(model, *prints[:2]), model.rules[1].held_out)
    flips, counts = bpcfast.count_flips(prints[0][~is_held], bpcfast.binarize(prints[1][~is_held]))
    assert np.array_equal(model.p, estimate(flips.sum(axis=0), counts.sum(axis=0)))


def test_matching_helps_where_the_tone_curve_wanders():
    templates, *captures = bpcfast.simulate(400, 40)
    rng = np.random.default_rng(0)
    bent = [np.uint8(255 * (c / 255) ** rng.uniform(0.4, 2.5, (400, 1, 1))) for c in captures]

    def error(**options):
        model = bpcfast.calibrate(templates[:240], *(c[:240] for c in bent), **options)
        return separation.least_error(*(scores(model, templates[240:], c[240:]) for c in bent))

    matched = error(strategy="llr", match_histograms=True)
    assert matched < 0.8 * error(strategy="llr") and error() < matched + 0.03


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strategy": "svm"}, "svm needs fakes"),
        ({"strategy": "reliable", "order": "da"}, "da needs fakes"),
        ({"strategy": "best"}, "no strategy 'best'"),
        ({"strategy": "pll", "mu": 0.1}, "mu applies to reliable"),
        ({"strategy": "reliable", "mu": 0.0}, "no pattern is within"),
        ({"false_accept_rate": 0.1}, "needs fakes"),
        ({"miss_rate": 0.001}, "needs 3005 originals"),
        ({"miss_rate": 5}, "between 0 and 1"),
    ],
)
def test_impossible_requests_are_explained(prints, options, message):
    with pytest.raises(BpcfastError, match=message):
        bpcfast.calibrate(*prints[:2], **options)


def test_pairs_that_are_not_prints_stop_the_calibration(prints):
    templates, originals, fakes = prints
    for arguments, message in [
        ((templates[::-1], originals), "do not look like prints"),
        ((templates, originals, fakes[::-1]), "fakes do not look like prints"),
        ((1 - templates, originals), "polarity"),
        ((templates, templates * 255), "digital templates"),
        ((originals, originals), "not binary"),
        ((templates[:5], originals[:5]), "at least 8"),
    ]:
        with pytest.raises(BpcfastError, match=message):
            bpcfast.calibrate(*arguments)


@pytest.mark.parametrize("every", [30, 10, 4])
def test_bad_originals_are_named_and_do_not_loosen_the_threshold(every):
    templates, originals, fakes = bpcfast.simulate(150, 100, forger="sharpened")
    originals[:3], originals[3::every] = 0, fakes[3::every]
    model = bpcfast.calibrate(templates, originals)
    named = {int(line.split(":")[0].split()[1]) for line in model.skipped}
    assert {0, 1, 2} < named <= {0, 1, 2, *range(3, 150, every)}
    assert "genuine" not in verdicts(model.verify(templates, fakes))


def test_swapped_and_repeated_pictures_draw_a_warning(prints):
    with pytest.warns(UserWarning, match="swapped"):
        bpcfast.calibrate(prints[0], prints[2], prints[1], "llr")
    with pytest.warns(UserWarning, match="copies of one another"):
        bpcfast.calibrate(prints[0][0], [prints[1][0]] * 40)


def test_fakes_that_the_guard_stops_still_hold_the_threshold_down():
    rng = np.random.default_rng(0)
    templates = rng.integers(0, 2, (60, 60, 60), np.uint8)

    def prints(rates):
        return 255 * (templates ^ (rng.random(templates.shape) < np.reshape(rates, (-1, 1, 1))))

    model = bpcfast.calibrate(
        templates, prints(np.resize([0.02, 0.14], 60)), prints(0.3), "hamming"
    )
    assert 0.14 < model.threshold < 0.2


def test_each_number_of_shots_has_its_own_threshold():
    templates, originals, fakes = bpcfast.simulate(60, 48, shots=4, forger="sharpened")
    model = bpcfast.calibrate(templates, originals[:, :3], fakes[:, :3], "llr")
    items = [originals[0, 0], originals[1, :2], list(originals[2, :3]), originals[3]]
    rows = model.verify(templates[:4], items, counts=True).to_pylist()
    assert [row["shots"] for row in rows] == [1, 2, 3, 4] and model.shots == [1, 2, 3]
    assert len({row["threshold"] for row in rows[:3]}) == 3
    assert rows[3]["verdict"] == "unreadable" and "no threshold for 4 shots" in rows[3]["reason"]
    flips, _ = bpcfast.count_flips(templates[2], bpcfast.binarize(originals[2, :3]))
    assert rows[2]["flips"] == flips.sum(axis=0).tolist()
    spoilt = [[originals[0, 0], originals[1, 0], originals[0, 2]]]
    assert verdicts(model.verify(templates[0], spoilt)) == ["fake"]


def test_any_layout_depth_and_thread_count_give_the_same_scores(model, unseen):
    templates, captures, _ = unseen
    expected = scores(model, templates, captures)
    forms = [
        np.asfortranarray(captures), captures.repeat(2, axis=2)[..., ::2], captures[:, None],
        captures * np.uint16(257), captures * np.uint16(16), captures.astype(">u2"), captures / 255,
        captures.astype(np.float32), captures.astype(int), captures[..., None].repeat(3, axis=3),
        captures[..., None].repeat(4, axis=3), list(captures), captures[..., None],
        [Image.fromarray(capture).convert("P") for capture in captures],
    ]  # fmt: skip
    for form in forms:
        assert scores(model, templates, form) == pytest.approx(expected, abs=1e-9)
    for form in (
        templates > 0,
        templates * 255,
        templates / 1.0,
        templates.repeat(3, 1).repeat(3, 2),
    ):
        assert np.array_equal(scores(model, form, captures), expected)
    assert model.verify(templates, captures, threads=1) == model.verify(
        templates, captures, threads=3
    )
    assert model.verify(templates[:0], captures[:0]).num_rows == 0


@pytest.mark.parametrize("strategy", [name for name, s in STRATEGIES.items() if not s.needs_grey])
def test_the_classifier_fits_every_counting_strategy(prints, strategy):
    x = np.vstack(
        [np.hstack(bpcfast.count_flips(prints[0], bpcfast.binarize(c))) for c in prints[1:]]
    )
    y = np.repeat([0, 1], 160)
    accuracy = cross_val_score(bpcfast.FlipClassifier(strategy), x, y, cv=2).mean()
    assert accuracy > (0.3 if strategy in ("average", "hamming") else 0.85)
    if strategy == "reliable":
        named = bpcfast.FlipClassifier(strategy).fit(x, words := np.array(["original", "fake"])[y])
        assert named.score(x, words) > 0.85
        search = GridSearchCV(bpcfast.FlipClassifier(strategy), {"k": [1, 150]}, scoring="roc_auc")
        assert search.fit(x, y).best_params_ == {"k": 150}
