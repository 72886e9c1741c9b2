"""`Model.score`, against the column of `Model.verify` and against the script."""

import tracemalloc

import numpy as np
import pytest

import bpcfast
from benchmarks import baselines
from bpcfast.calibration.strategies.catalogue import STRATEGIES
from bpcfast.kernels import feature
from tests.conftest import scores
from tests.scoring.test_judging import judged


def calibrated(prints, strategy, **options):
    return bpcfast.calibrate(*(some[:40] for some in prints), strategy, **options)


@pytest.fixture(scope="module")
def llr(prints):
    return calibrated(prints, "llr")


def assert_equals_the_column(model, templates, captures):
    features = judged(model, templates, captures).measured.features
    at_once = features[:, feature.LOOKED_AGAIN].reshape(len(captures), -1).max(axis=1) == 0
    found = model.score(templates, captures, threads=1)
    assert found.dtype == np.float64 and at_once.mean() > 0.5
    assert np.array_equal(found[at_once], scores(model, templates, captures)[at_once])


def test_it_equals_the_column_in_any_form(model, llr, unseen):
    templates, originals, fakes = unseen
    for one in (model, llr):
        assert_equals_the_column(one, templates, originals)
        assert_equals_the_column(one, templates > 0, list(fakes))
        assert_equals_the_column(one, templates[0], originals[:1].repeat(9, axis=0))
        assert_equals_the_column(one, templates, np.stack([originals] * 3, axis=-1))


@pytest.mark.slow
@pytest.mark.parametrize("strategy", STRATEGIES)
def test_it_equals_the_column_for_every_strategy(strategy):
    lot = bpcfast.simulate(50, 48, scale=2, shots=2)
    order = "da" if strategy == "min-error" else "ad"
    model = calibrated(lot, strategy, order=order, match_histograms=strategy == "pll")
    for captures in (lot[1], lot[2][:, 0], np.uint16(lot[1][:, 0]) * 257):
        assert_equals_the_column(model, lot[0], captures)
        assert np.array_equal(*(model.score(lot[0], captures, threads=k) for k in (1, 2)))


def test_llr_is_the_scripts(llr, unseen):
    expected = list(map(baselines.llr(llr), unseen[0], unseen[2]))
    assert llr.score(unseen[0], unseen[2], threads=1) == pytest.approx(expected, abs=1e-12)


def test_it_checks_nothing(prints):
    model, template = calibrated(prints, "hamming"), prints[0][0]
    assert model.score(template, 255 * template) == 0 < model.threshold
    assert model.verify(template, 255 * template)["verdict"].to_pylist() == ["fake"]


def test_what_cannot_be_measured_is_nan(model, llr, unseen):
    templates, captures = unseen[0][:3].copy(), unseen[1][:3]
    for one in (model, llr):
        found = one.score(templates, [captures[0], None, [captures[2]] * 2])
        assert np.isnan(found).tolist() == [False, True, True]
        assert one.score(templates[:0], captures[:0]).shape == (0,)
    templates[1, 5, 5] = 7
    assert np.isnan(llr.score(templates, captures)).tolist() == [False, True, False]


def test_its_memory_is_the_result_and_a_bounded_rest(llr, unseen):
    def peak(items):
        captures = np.broadcast_to(unseen[1][0], (items, 64, 64))
        tracemalloc.start()
        llr.score(unseen[0][0], captures, threads=1)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    peak(2)
    assert peak(43_000) - peak(3000) == pytest.approx(8 * 40_000, rel=0.1)
