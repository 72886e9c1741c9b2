"""The grey statistics against the same in plain floating point."""

import numpy as np
import pytest
from scipy import ndimage

import bpcfast
from benchmarks import baselines
from bpcfast.kernels import feature
from bpcfast.scoring.measuring.preprocessing import Preprocessing
from bpcfast.scoring.measuring.second_look import fit_picture, symbol_greys
from tests.conftest import first_look

INNER = np.s_[2:-2, 2:-2]


def picture_and_levels(height, width, scale):
    templates, captures, _ = bpcfast.simulate(6, max(height, width, 64), scale=scale)
    greys = np.array([symbol_greys(capture, templates[0].shape) for capture in captures])
    greys = (greys - greys.mean()) / greys.std()
    codes = np.array(list(map(baselines.codes, templates))).ravel()
    sums = np.bincount(codes, greys[:, 1:-1, 1:-1].ravel(), 512)
    levels = np.int16(256 * sums / np.maximum(np.bincount(codes, minlength=512), 1))
    capture = captures[0, : height * scale, : width * scale].copy()
    return templates[0, :height, :width].copy(), capture, levels


def moved(picture, down, across):
    return np.roll(picture, (down, across), (0, 1))


def without(target, terms, ridge=0.0):
    x = np.array([term[INNER].ravel() for term in terms])
    weights = np.linalg.solve(
        x @ x.T + np.diag(np.zeros(len(x)) + ridge), x @ target[INNER].ravel()
    )
    return target - np.tensordot(weights, terms, 1), weights


def naive_statistics(template, grey, levels):
    grey, ones = (grey - grey.mean()) / grey.std(), np.ones(grey.shape)
    expected = np.pad(levels[baselines.codes(template)] / 256, 1)
    ring = sum(moved(expected, *step) for step in ((2, 0), (-2, 0), (0, 2), (0, -2))) / 4
    taps = [moved(expected, y, x) for y in (-1, 0, 1) for x in (-1, 0, 1)]
    rest, weights = without(grey, [*taps, ring, ones])
    swing = (grey - rest)[INNER].std()
    z = (grey - rest - (grey - rest)[INNER].mean()) / swing
    ridge = 0.1 * z[INNER].size * np.array([0, 0, 1, 1])
    residual, curve = without(rest / swing, [ones, z, z**2, z**3], ridge)
    residual, z, signs = np.pad(residual[INNER], 8), z[INNER], 2.0 * template[INNER] - 1
    smooth = ndimage.convolve(residual, np.outer([1, 2, 1], [1, 2, 1]) / 16)
    slow = sum(moved(smooth, y, x) for y in (-3, 3) for x in (-3, 3)) / 4
    near = sum(moved(smooth, *step) for step in ((2, 0), (-2, 0), (0, 2), (0, -2))) / 4
    low, mid, fine, whole = (
        band[8:-8, 8:-8]
        for band in (smooth - slow, smooth - near, residual - smooth, residual - slow)
    )
    low_power, mid_power, fine_power = (np.mean(band**2) for band in (low, mid, fine))
    chequer = np.diff(np.diff(residual, axis=0), axis=1) / 4
    return {
        feature.LOW_NOISE: np.log(low_power),
        feature.MID_NOISE: np.log(mid_power),
        feature.FINE_NOISE: np.log(fine_power),
        feature.FINEST_NOISE: np.log(np.sum(chequer**2) / z.size),
        feature.CENTRE_TAP: weights[4] / weights[:10].sum(),
        feature.EDGE_TAPS: weights[1:9:2].sum() / weights[:10].sum(),
        feature.BEND: curve[2],
        feature.CURL: curve[3],
        feature.LOW_SKEW: np.mean(low**3) / low_power**1.5,
        feature.SYMBOL_SKEW: np.mean(whole**3 * signs) / (low_power + fine_power) ** 1.5,
        feature.NOISE_IN_SOLIDS: np.mean(mid**2 * signs * z) / mid_power,
        feature.NOISE_ON_WHITE: np.mean(fine**2 * signs) / fine_power,
        feature.SPECKS_IN_INK: np.log(np.mean(low**4 * (signs < 0)) / low_power**2 + 0.01),
        feature.MID_EVENNESS: np.log(np.mean(abs(mid)) / mid_power**0.5),
    }


def measured(template, capture, levels, bands):
    scale = len(capture) // len(template)
    way = Preprocessing(template.shape, scale, grey_levels=levels, bands=np.array(bands))
    return way, first_look(template, capture, way).features[0]


@pytest.mark.parametrize(
    ("height", "width", "scale"), [(44, 44, 1), (30, 61, 2), (61, 29, 3), (40, 48, 4), (35, 35, 5)]
)
def test_the_statistics_equal_the_naive_ones(height, width, scale):
    """These pictures are small enough for the filter to be fitted on all of their symbols."""
    template, capture, levels = picture_and_levels(height, width, scale)
    _, found = measured(template, capture, levels, [[0, height]])
    expected = naive_statistics(template, np.float64(symbol_greys(capture, template.shape)), levels)
    assert found[list(expected)] == pytest.approx(list(expected.values()), abs=0.03)


@pytest.mark.parametrize("bands", [[[0, 90]], [[0, 17], [30, 50], [74, 90]]])
def test_a_second_look_measures_as_the_first_does(bands):
    template, capture, levels = picture_and_levels(90, 77, 1)
    way, first = measured(template, capture, levels, bands)
    grey = symbol_greys(capture, template.shape)
    second = fit_picture(template, grey, way.paired_levels, way.bands).features
    numbers = slice(feature.FIRST_STATISTIC, feature.LEFT_OUT)
    assert second[numbers] == pytest.approx(first[numbers], abs=0.01)


def test_only_the_rows_of_the_bands_count():
    template, capture, levels = picture_and_levels(90, 77, 1)
    bands, swapped = [[0, 30], [60, 90]], capture.copy()
    swapped[30:60] = capture[30:60, ::-1]
    before, after = (measured(template, c, levels, bands)[1] for c in (capture, swapped))
    assert after[feature.LOW_NOISE] == before[feature.LOW_NOISE]
    assert measured(template, swapped, levels, [[0, 90]])[1][feature.PATCHINESS] > 0.5


@pytest.mark.parametrize("side", [16, 17, 33])
def test_no_picture_gives_a_number_that_is_not_finite(side):
    template, capture, levels = picture_and_levels(side, side, 1)
    rng = np.random.default_rng(0)
    for picture in (0 * capture, 255 * template, rng.integers(0, 256, capture.shape, np.uint8)):
        for bits in (template, 0 * template):
            assert np.isfinite(measured(bits, picture, levels, [[0, side]])[1]).all()
