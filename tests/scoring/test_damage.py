"""The search for scratches, on residuals that are made by hand."""

import numpy as np
import pytest

from bpcfast.kernels.damage.places import strongest_line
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
    points, offsets = np.empty((3, values.size), np.int32), np.empty(shape, np.float32)
    assert strongest_line(values, 0.5, 7, points, offsets)
    assert np.abs(offsets - true)[true < 2].max() < 0.7
    assert not strongest_line(0 * values, 0.5, 7, points, offsets)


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
