import itertools
import math
from decimal import Decimal, localcontext
from fractions import Fraction

import numpy as np
import pytest

from bpcfast import BpcfastError, theory

RATES = [1e-6, 0.003, 0.2, 0.5, 0.93]


def exact_below(p, length, most):
    a, b = Fraction(p).as_integer_ratio()
    ways = sum(math.comb(length, d) * a**d * (b - a) ** (length - d) for d in range(most + 1))
    return Fraction(ways, b**length)


def exact_log(x):
    if x > 0.5:
        return math.log1p(-float(1 - x))
    return math.log(x.numerator) - math.log(x.denominator)


@pytest.mark.parametrize(("p", "length"), list(itertools.product(RATES, [1, 7, 100, 600])))
def test_tails_equal_exact_arithmetic(p, length):
    for most in {0, length // 10, length // 2, length - 1}:
        below, gamma = exact_below(p, length, most), most / length
        for tail, exact in (
            (theory.false_accept_probability, below),
            (theory.miss_probability, 1 - below),
        ):
            assert tail(p, length, gamma) == pytest.approx(float(exact), rel=1e-9, abs=1e-310)
            assert tail(p, length, gamma, log=True) == pytest.approx(
                exact_log(exact), rel=1e-9, abs=1e-310
            )


def test_tails_far_below_the_smallest_float():
    below = exact_below(0.25, 6000, 300)
    assert exact_log(below) < -800
    assert theory.false_accept_probability(0.25, 6000, 0.05, log=True) == pytest.approx(
        exact_log(below), rel=1e-11
    )
    assert theory.miss_probability(0.75, 6000, 5699 / 6000, log=True) == pytest.approx(
        exact_log(below), rel=1e-11
    )


@pytest.mark.parametrize(("p", "q"), [*itertools.permutations(RATES, 2), (0.3, 0.3 + 1e-6)])
def test_gamma_crit_and_the_divergences_equal_exact_arithmetic(p, q):
    with localcontext(prec=60):
        a, b = Decimal(p), Decimal(q)
        crit = 1 / (1 + (a.ln() - b.ln()) / ((1 - b).ln() - (1 - a).ln()))
        entropy = -a * b.ln() - (1 - a) * (1 - b).ln()
        divergence = entropy + a * a.ln() + (1 - a) * (1 - a).ln()
    assert theory.gamma_crit(p, q) == pytest.approx(float(crit), rel=1e-10)
    assert theory.cross_entropy(p, q) == pytest.approx(float(entropy), rel=1e-10)
    assert theory.kl_divergence(p, q) == pytest.approx(float(divergence), rel=1e-8, abs=0)


@pytest.mark.parametrize(("p", "q"), list(itertools.product([0, 0.02, 0.4, 1], repeat=2)))
def test_the_minimal_error_is_the_least_of_all_thresholds(p, q):
    for length in (0, 1, 30):
        gaps = [
            abs(exact_below(p, length, k) - exact_below(q, length, k)) for k in range(length + 1)
        ]
        assert theory.minimal_error(p, q, length) == pytest.approx(
            float(1 - max(gaps)) / 2, rel=1e-9
        )


def test_the_edges():
    assert theory.gamma_crit([0.3, 0, 0.3, 0], [0.3, 0.2, 1, 1]).tolist() == [0.3, 0, 1, 0.5]
    assert (theory.miss_probability(0.3, 0, 0.1), theory.false_accept_probability(0.3, 0, 0.1)) == (
        0,
        1,
    )
    assert theory.miss_probability([0, 1], 10, 0.5, log=True).tolist() == [-np.inf, 0]
    assert theory.miss_probability(0.3, 100, 0.29) == theory.miss_probability(0.3, 100, 0.295)
    assert (
        theory.log_likelihood_ratio([3, 0, 3], [9, 0, 9], [0.2, 0.1, 0], [0.2, 0.5, 0]).tolist()
        == [0] * 3
    )
    assert theory.gamma_for_level(0.1, [0, 5], 0.01).tolist() == [-np.inf] * 2
    assert theory.symbols_needed([0.1], [0.1], 0.01) == np.inf
    with pytest.raises(BpcfastError, match="between 0 and 1"):
        theory.gamma_crit(1.2, 0.5)


def test_monte_carlo_agrees():
    rng, (p, q) = np.random.default_rng(0), np.array([[0.01, 0.2, 0.6], [0.04, 0.3, 0.5]])
    gamma, trials = theory.gamma_crit(p, q), 100_000
    originals, fakes = (rng.binomial(100, r, (trials, 3)) <= gamma * 100 for r in (p, q))
    assert 1 - originals.mean(0) == pytest.approx(theory.miss_probability(p, 100, gamma), abs=0.006)
    assert fakes.mean(0) == pytest.approx(theory.false_accept_probability(q, 100, gamma), abs=0.006)
    error = (1 - abs(originals.mean(0) - fakes.mean(0))) / 2
    assert error == pytest.approx(theory.average_error(p, q, 100, gamma), abs=0.006)


@pytest.mark.parametrize(("p", "q"), list(itertools.permutations(RATES[1:], 2)))
def test_the_ratio_test_and_the_hamming_test_decide_alike(p, q):
    flips = np.arange(102)
    for log_rho in (-7.1, 0, 2.3):
        gamma = theory.gamma_from_log_rho(p, q, 101, log_rho)
        hamming = flips <= gamma * 101 if p < q else flips >= gamma * 101
        assert np.array_equal(theory.log_likelihood_ratio(flips, 101, p, q) >= log_rho, hamming)
        if 0 <= gamma <= 1:
            assert theory.log_rho_from_gamma(p, q, 101, gamma) == pytest.approx(log_rho, abs=1e-9)


def test_the_threshold_for_a_level_is_the_largest_that_holds():
    most = round(theory.gamma_for_level(0.3, 200, 1e-4) * 200)
    assert exact_below(0.3, 200, most) <= 1e-4 < exact_below(0.3, 200, most + 1)


def test_the_posterior_log_likelihood():
    expected = math.log(0.1**2 * 0.9**8 * 0.5**4)
    assert theory.posterior_log_likelihood([2, 1, 0], [10, 4, 0], [0.1, 0.5, 0]) == pytest.approx(
        expected
    )


def test_the_design_aid_is_safe_and_not_wasteful():
    symbols = theory.symbols_needed([0.01], [0.03], 1e-6)
    assert (
        theory.minimal_error(0.01, 0.03, symbols)
        < 1e-6
        < theory.minimal_error(0.01, 0.03, symbols // 2)
    )
    assert theory.symbols_needed([0.01], [0.03], 1e-6, dispersion=10) == pytest.approx(
        10 * symbols, abs=10
    )
    assert theory.shots_needed([0.01], [0.03], 1e-6, symbols // 3 + 1) == 3
