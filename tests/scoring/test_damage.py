"""The search for scratches, on residuals that are made by hand."""

import math
from collections import Counter

import numpy as np
import pytest

from bpcfast.kernels import feature, measure
from bpcfast.kernels.damage.lines import ROWS, deviation, strongest_line
from bpcfast.scoring.measuring import second_look


def offsets_from(shape, degrees):
    """Each symbol's distance from a line through the middle."""
    y, x = np.indices(shape) - np.reshape(shape, (2, 1, 1)) / 2
    return np.abs(x * np.sin(np.radians(degrees)) - y * np.cos(np.radians(degrees)))


@pytest.mark.parametrize("shape", [(16, 90), (64, 64), (150, 40)])
@pytest.mark.parametrize("degrees", [0, 1, 37, 90, 134, 179])
def test_a_line_is_found_among_stray_points(shape, degrees):
    true, rng = offsets_from(shape, degrees), np.random.default_rng(0)
    values = np.float32((true < 0.8) | (rng.random(shape) < 0.005))
    room, offsets = np.empty((ROWS, values.size)), np.empty(shape, np.float32)
    along, symbols = strongest_line(values, 0.5, 7, 0.75, room, offsets)
    assert np.abs(offsets - true)[true < 2].max() < 0.7
    assert (along, symbols) == (0.75 * values[offsets < 0.5].sum(), np.sum(offsets < 0.5))
    assert strongest_line(0 * values, 0.5, 7, 0.75, room, offsets) == (0, 0)


@pytest.mark.parametrize("size", [1, 17, 1000, 1999, 2000, 52_001])
def test_the_deviation_is_that_of_the_sampled_values_that_are_not_blank(size):
    values = np.random.default_rng(size).standard_normal(size, np.float32)
    values[1::5] = 0
    sample = np.sort(np.abs(values[:: size // 1000 | 1]))
    assert deviation(values) == 1.4826 * float(sample[-1 - np.count_nonzero(sample) // 2])


@pytest.mark.parametrize("sign", [1, -1])
def test_a_scratch_is_left_out_but_not_a_row_of_spots(sign):
    explained, noise = np.random.default_rng(0).standard_normal((2, 40, 40), np.float32)
    y, x = np.indices(noise.shape)
    scratch, spots = (y == 20) & (x % 4 > 0), (abs(y - 20) < 1.5) & (x % 16 < 2) & (x > 2)
    kept, places = second_look.find_damaged(
        explained, np.float32(0.1 * noise + sign * 0.6 * scratch)
    )
    assert places == 1 and not kept[20].any() and kept.mean() > 0.85
    kept, places = second_look.find_damaged(explained, np.float32(0.1 * noise + sign * 0.6 * spots))
    assert places == 0 and kept.all()


@pytest.mark.parametrize(("rows", "places", "copied"), [(0, 0, 0), (5, 2, 0), (11, 1, 0.03 * 0.1)])
def test_damage_counts_as_the_wrong_symbols_that_it_could_hide(monkeypatch, rows, places, copied):
    """Three for each place; and beyond 12 % of the area, 3 % of what is left out."""
    template = np.random.default_rng(0).integers(0, 2, (54, 54), np.uint8)
    kept, features = np.ones(template.shape, np.int8), np.zeros(feature.FEATURES)
    kept[2 : 2 + rows] = 0
    repaired = second_look.Repaired(np.float32(template), kept, places)
    monkeypatch.setattr(second_look, "repair", lambda *_: repaired)
    levels = measure.paired_levels(np.arange(512) & 16)
    second_look.take_second_look(template, template, levels, np.array([[0, 54]]), features)
    assert features[feature.LEFT_OUT] == pytest.approx(rows / 50)
    assert features[feature.HIDDEN_ERRORS] == pytest.approx(3 * places / 50 / (50 - rows) + copied)


@pytest.mark.parametrize("shape", [(16, 16), (17, 90), (101, 63)])
@pytest.mark.parametrize("share", [0.05, 0.4, 1])
def test_the_line_is_fitted_around_the_first_bin_to_get_the_most_votes(shape, share):
    values = np.float32(np.random.default_rng(0).random(shape) < share)
    points, votes, most = np.argwhere(values)[:, ::-1], Counter(), 0
    for angle in np.arange(90) * math.pi / 90:
        distances = points[:, 0] * math.cos(angle) + points[:, 1] * math.sin(angle)
        for distance in np.floor(distances + (sum(shape) + 0.5)) - sum(shape):
            votes[angle, distance] += 1
            if votes[angle, distance] > most:
                most, near = votes[angle, distance], points[np.abs(distances - distance) < 3]
    normal = np.linalg.eigh(np.cov(near.T))[1][:, 0]
    expected = np.abs((np.indices(shape)[::-1].T - near.mean(axis=0)) @ normal).T
    room, offsets = np.empty((ROWS, values.size)), np.empty(shape, np.float32)
    strongest_line(values, 0.5, 2, 1.0, room, offsets)
    assert offsets == pytest.approx(expected, abs=1e-3)
