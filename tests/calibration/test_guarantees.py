import numpy as np
import pytest
from scipy import stats

import bpcfast
from benchmarks.accuracy import coverage
from bpcfast.calibration.certifying import thresholds
from bpcfast.scoring import bounds


@pytest.mark.parametrize(
    ("aim", "with_fakes", "items"),
    [
        ({}, False, 35),
        ({}, False, 500),
        ({"expected": 2.5}, False, 200),
        ({"expected": 12}, False, 300),
        ({"miss_rate": 0.05}, True, 150),
        ({}, True, 60),
        ({"expected": 2.5}, True, 60),
        ({"false_accept_rate": 0.1}, True, 100),
    ],
)
def test_bounds_hold_for_heavy_tails_and_guard_failures(aim, with_fakes, items):
    rng, law, failing, broken = np.random.default_rng(0), stats.t(2), 0.002, []
    for _ in range(600):
        originals, fakes = rng.standard_t(2, (2, items)) + np.array([[0], [4]])
        originals[rng.random(items) < failing] = np.inf
        try:
            point = thresholds.choose(originals, fakes if with_fakes else None, **aim)
        except bpcfast.BpcfastError:
            continue
        misses = failing + (1 - failing) * law.sf(point.threshold)
        accepts = with_fakes and law.cdf(point.threshold - 4) > point.false_accept_bound
        broken.append((misses > point.miss_bound, accepts))
    assert len(broken) > 550 and np.mean(broken, axis=0).max() < 0.07


@pytest.mark.parametrize(("items", "deviation"), [(24, 0.7), (24, 1), (200, 0.9)])
def test_the_bound_holds_where_held_out_originals_have_lowered_the_threshold(items, deviation):
    rng, broken = np.random.default_rng(0), []
    for _ in range(600):
        originals = rng.normal(0, deviation, items)
        floor = thresholds.strictest(originals)
        is_fixed = floor == thresholds.STRICTEST
        point = thresholds.capped(thresholds.by_default(originals, 3.2), originals, floor, is_fixed)
        broken.append(stats.norm.sf(point.threshold / deviation) > point.miss_bound)
        if not is_fixed:
            misses = int(np.sum(originals > floor))
            assert point.miss_bound > bounds.upper_bound(misses, items, 0.045)
    assert np.mean(broken) < 0.05


def test_one_odd_original_among_200_does_not_raise_an_expected_threshold():
    scores = np.append(np.linspace(-1, 1.8, 199), 2.9)
    assert thresholds.by_default(scores, None).threshold == 2.9
    odd, usual = (thresholds.by_default(np.minimum(scores, top), 2.5) for top in (3, 2))
    assert odd.threshold == usual.threshold == 2.5
    assert odd.miss_bound == bounds.upper_bound(1, 200, 0.045) > usual.miss_bound
    assert thresholds.by_default(scores[100:], 2.5).threshold == 2.9  # one in 100 is no rarity


def test_enough_originals_for_a_proof_do_not_lower_an_expected_threshold():
    points = [thresholds.by_default(np.linspace(-2, 2, 400), usual) for usual in (None, 1.5, 3.2)]
    assert [point.threshold for point in points] == [2, 2, 3.2]
    assert max(point.miss_bound for point in points) <= 0.01


@pytest.mark.parametrize("aim", [{}, {"false_accept_rate": 0.1}])
def test_alike_originals_do_not_lower_an_expected_threshold_but_near_fakes_do(aim):
    def threshold(lowest_fake):
        originals, fakes = np.linspace(-0.2, 0.2, 10), lowest_fake + np.arange(40.0)
        return thresholds.choose(originals, fakes, expected=2.5, **aim).threshold

    assert threshold(30) == 2.5
    assert threshold(4.2) == pytest.approx(1.2)  # a quarter of the way to the fakes


@pytest.mark.slow
def test_bounds_hold_over_whole_calibrations_on_dispersed_prints():
    population = bpcfast.simulate(700, 40)
    # A sound 95 % bound breaks up to one time in twenty. Chance passes these limits 1 time in 70.
    for request, repeats, limit in (
        ("`miss_rate=0.05`, no fakes", 100, 0.1),
        ("`false_accept_rate=0.1`, `llr`", 40, 0.125),
    ):
        *broken, dispersion = coverage.broken_bounds(population, request, 120, repeats)
        assert max(broken) <= limit and dispersion > 1.5


def test_the_known_sample_sizes():
    assert [bounds.items_needed(level) for level in (0.05, 0.01, 0.001)] == [59, 299, 2995]
    assert bounds.upper_bound(3, 100) == pytest.approx(
        stats.binomtest(3, 100, alternative="less").proportion_ci().high
    )


def test_independent_flips_show_no_dispersion_and_uniform_p_values():
    rng = np.random.default_rng(0)
    # At 30x30 the checks of the picture alone refuse about 0.8 %, so that no 1 % can be proven.
    templates = rng.integers(0, 2, (4600, 40, 40), np.uint8)
    captures = 255 * (templates ^ (rng.random(templates.shape) < 0.1))
    model = bpcfast.calibrate(templates[:4000], captures[:4000], strategy="pll")
    assert model.certificate.dispersion == pytest.approx(1, abs=0.2)
    assert model.certificate.miss_bound <= 0.01
    # An original that is in doubt has no p-value, and is among those that look most like a fake.
    p_values = model.verify(templates[4000:], captures[4000:])["p_value"].fill_null(0).to_numpy()
    assert stats.kstest(p_values, "uniform").statistic < 0.1
