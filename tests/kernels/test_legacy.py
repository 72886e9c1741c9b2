"""The second look of format version 2, on pictures whose noise and damage are known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks import baselines
from bpcfast.kernels.compiler.memory import read_only
from bpcfast.kernels.legacy import feature
from bpcfast.scoring.legacy.measuring import take_second_look
from tests.kernels import naive

seeds, sides = st.integers(0, 2**32), st.integers(3, 70)


def made_by_the_fitted_model(rng, height, width, noise):
    """A template, grey levels, and a picture that is exactly those levels plus white noise."""
    template = rng.integers(0, 2, (height, width), np.uint8)
    white = (np.arange(512)[:, None] >> np.arange(9) & 1) - 0.5
    levels = np.int16(white @ [40, 110, 40, 110, 420, 110, 40, 110, 40])
    clean = np.pad(levels[baselines.codes(template)] / 256, 1)
    return template, levels, clean + noise * rng.standard_normal(clean.shape)


def second_look(template, levels, picture):
    features, grey = np.zeros(feature.FEATURES), np.uint16(np.rint(picture / picture.max() * 65535))
    used, _ = take_second_look(read_only(template), read_only(grey), levels, features)
    return features, used.copy()


@pytest.mark.slow
@given(seeds, st.integers(60, 100), st.integers(60, 100), st.sampled_from([0.2, 0.4]))
@settings(max_examples=12)
def test_the_second_look_finds_a_known_noise_through_any_tone_and_light(seed, height, width, noise):
    template, levels, picture = made_by_the_fitted_model(
        np.random.default_rng(seed), height, width, noise
    )
    light = np.linspace(0.8, 1.2, width)
    for changed in (picture + 5, ((picture + 5) * light) ** 0.5, (picture + 5) ** 1.8):
        features, used = second_look(template, levels, changed)
        bands = features[feature.BAND_NOISE : feature.BAND_NOISE + 2]
        assert bands == pytest.approx(noise**2 * naive.band_shares(), rel=0.15)
        assert used.all() and used.shape == (height - 4, width - 4)


@given(seeds, st.integers(16, 70), st.integers(16, 70))
@settings(max_examples=12)
def test_the_second_look_leaves_out_a_blot_and_nothing_far_from_it(seed, height, width):
    rng = np.random.default_rng(seed)
    template, levels, picture = made_by_the_fitted_model(rng, height + 20, width + 20, 0.2)
    y, x = rng.integers(2, height + 12), rng.integers(2, width + 12)
    picture[y : y + 6, x : x + 6] = 5
    features, used = second_look(template, levels, picture + 5)
    left_out = np.pad(used == 0, 2)
    assert features[feature.LEFT_OUT] == pytest.approx(np.mean(used == 0))
    assert left_out[y : y + 6, x : x + 6].all()
    left_out[max(y - 4, 0) : y + 10, max(x - 4, 0) : x + 10] = False
    assert not left_out.any()
