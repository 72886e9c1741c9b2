"""The kernels against naive versions. `test_builds.py` runs this file again in other builds."""

import io
import struct
import zlib

import cv2
import imagecodecs
import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from skimage.exposure import match_histograms
from skimage.filters import threshold_otsu

import bpcfast
from benchmarks import baselines
from bpcfast.imaging.formats import png
from bpcfast.imaging.locating import warp
from bpcfast.imaging.locating.pose import outline
from bpcfast.imaging.sources import Arrays
from bpcfast.kernels import feature
from bpcfast.kernels.compiler.memory import read_only
from bpcfast.kernels.damage.canvas import median
from bpcfast.kernels.measure import COARSE, FINE
from bpcfast.scoring.measuring.preprocessing import Preprocessing
from tests.conftest import first_look
from tests.kernels import naive

middle = numba.njit(lambda values: median(values))  # only kernels can call a helper
seeds, sides = st.integers(0, 2**32), st.integers(3, 70)


@given(seeds, sides, sides, st.sampled_from([0.03, 0.5, 1]), st.sampled_from([1, 255]))
@settings(max_examples=60)
def test_counts_equal_the_naive_ones(seed, height, width, white, top):
    rng = np.random.default_rng(seed)
    templates, bits = (np.uint8(top) * (rng.random((2, height, width)) < p) for p in (white, 0.5))
    found = np.stack(bpcfast.count_flips(templates, bits, threads=1), axis=1)
    assert np.array_equal(found, list(map(naive.count_flips, templates, bits)))


@given(seeds, sides, sides, st.integers(32, 50), st.sampled_from([0.5, 1]))
@settings(max_examples=25)
def test_a_shared_template_counts_alike(seed, height, width, items, white):
    rng = np.random.default_rng(seed)
    template, bits = rng.random((height, width)) < white, rng.random((items, height, width)) < white
    shared = bpcfast.count_flips(template, bits, threads=1)
    assert np.array_equal(shared, bpcfast.count_flips([template] * items, bits, threads=1))
    assert np.array_equal([part[-1] for part in shared], naive.count_flips(template, bits[-1]))


def test_large_templates_do_not_overflow():
    flips, counts = bpcfast.count_flips(np.ones((1501, 1500), bool), np.zeros((1501, 1500), bool))
    assert flips[0, 511] == counts[0, 511] == counts.sum() == 1499 * 1498


@given(seeds, st.integers(1, 30), st.integers(1, 5), st.sampled_from([2, 5, 256, 4096, 65536]))
@settings(max_examples=80)
def test_binarize_is_otsu_and_a_majority(seed, side, scale, levels):
    rng = np.random.default_rng(seed)
    grey = rng.beta(*rng.uniform(0.3, 3, 2), (side * scale, (side + 4) * scale))
    picture = (grey * (levels - 0.01)).astype(np.uint8 if levels <= 256 else np.uint16)
    picture[0, :2] = 0, 1
    expected = naive.vote(picture > naive.otsu(picture), scale)
    assert np.array_equal(bpcfast.binarize(picture, scale), expected)


def test_otsu_is_the_same_at_every_address():
    picture, room = bpcfast.simulate(1, 45)[1][0], np.empty(45 * 45 + 32, np.uint8)
    for start in range(32):
        moved = room[start : start + picture.size].reshape(picture.shape)
        moved[:] = picture
        assert np.array_equal(bpcfast.binarize(moved), picture > naive.otsu(picture))


def test_16_bit_counts_carry():
    picture = np.repeat(np.uint16([100, 30000, 65535]), [256 * 20, 256, 1024]).reshape(80, 80)
    assert np.array_equal(bpcfast.binarize(picture), picture > naive.otsu(picture))


def test_otsu_and_matching_agree_with_scikit_image():
    _, pictures, others = bpcfast.simulate(6, 60)
    for picture, other in zip(pictures, others, strict=True):
        assert np.array_equal(bpcfast.binarize(picture), picture > threshold_otsu(picture))
        reference = 255 * (other / 255) ** 3
        matched = match_histograms(picture.astype(float), reference)
        expected = matched > threshold_otsu(matched, nbins=4096)
        assert np.mean(bpcfast.binarize(picture, reference=reference) != expected) < 0.015
        assert np.mean(bpcfast.binarize(picture) != expected) > 0.05


@given(
    seeds, st.integers(14, 75), st.integers(14, 75), st.integers(1, 3), st.sampled_from([1, 257])
)
@settings(max_examples=25)
def test_features_equal_the_naive_ones(seed, height, width, scale, gain):
    rng = np.random.default_rng(seed)
    template = rng.integers(0, 2, (height, width), np.uint8)
    capture = np.kron(template, np.full((scale, scale), 90))
    capture = (capture + rng.integers(20, 160, capture.shape)) * gain
    levels = rng.integers(-500, 500, 512).astype(np.int16)
    preprocessing = Preprocessing(
        (height, width), scale, grey_levels=levels, grey_features=FINE + COARSE
    )
    measured = first_look(template, capture, preprocessing)
    found, bits = measured.features[0], naive.vote(capture > naive.otsu(capture), scale)
    assert np.array_equal(measured.tallies[0], naive.count_flips(template, bits))

    def match(a, b):
        return np.corrcoef(a.ravel(), b.ravel())[0, 1]

    grey = capture.reshape(height, scale, width, scale).mean(axis=(1, 3))
    ys, xs = np.arange(5) * height // 4, np.arange(5) * (width - 2) // 4
    quarters = [np.s_[ys[y] : ys[y + 2], xs[x] : xs[x + 2]] for y in range(3) for x in range(3)]
    expected = {
        feature.BIT_ERROR_RATE: np.mean((bits != template)[1:-1, 1:-1]),
        feature.CONTRAST: capture.std() / capture.mean(),
        feature.CLIPPED: np.mean(capture == capture.max()),
        feature.CRUSHED: np.mean(capture == capture.min()),
        feature.LEVELS: min(len(np.unique(capture)), 16),
        feature.WHITE_SHARE: np.mean(bits[1:-1, 1:-1]),
        feature.MATCH: match(template[1:-1, 1:-1], bits[1:-1, 1:-1]),
        feature.WEAKEST: min(match(template[part], bits[part]) for part in quarters),
    }
    assert found[list(expected)] == pytest.approx(list(expected.values()))
    predicted = levels[baselines.codes(template)]
    assert found[feature.RESIDUAL] == pytest.approx(naive.residual(predicted, grey), abs=2e-3)
    # The kernel rounds each sample. That averages out over those which the fit leaves free.
    free = ((height - 3) // 2 - 2) * ((width - 3) // 2 - 2) - 10
    assert found[feature.COARSE_NOISE] == pytest.approx(
        naive.coarse_noise(predicted, grey), rel=0.01 + 0.1 / max(free, 1) ** 0.5
    )
    flat, lags = capture.ravel(), scale * np.array([1, width * scale, 4 * (width * scale + 1)])
    size = (flat.size - lags[2]) // 32 * 32
    sums = [np.abs(flat[:size] - flat[lag : lag + size]).sum() for lag in lags]
    assert found[feature.SHARPNESS] == pytest.approx((sums[0] + sums[1]) / (2 * sums[2]))


@given(seeds, st.integers(3, 140), st.integers(3, 140), st.sampled_from([0.5, 0.97]))
@settings(max_examples=40)
def test_the_matches_are_the_same_without_the_512_counts(seed, height, width, white):
    rng = np.random.default_rng(seed)
    template = np.uint8(rng.random((height, width)) < white)
    capture = np.uint8(np.roll(template, 1, 0) * 100 + rng.integers(0, 140, template.shape))
    counted, uncounted = (
        first_look(template, capture, Preprocessing(template.shape, counts_flips=counts))
        for counts in (True, False)
    )
    assert uncounted.tallies is None and np.array_equal(counted.features, uncounted.features)


@pytest.mark.parametrize("scale", [2, 3, 4])
def test_blocks_that_are_all_white_or_all_black_vote_so(scale):
    white = np.random.default_rng(0).random((40, 40)) < 0.5
    for dark, light in ((0, 1), (0, 255), (254, 255)):
        picture = np.kron(np.where(white, light, dark), np.ones((scale, scale))).astype(np.uint8)
        assert np.array_equal(bpcfast.binarize(picture, scale), white)


@pytest.mark.parametrize("width", [32, 33, 34, 67, 100])
def test_the_coarse_noise_of_a_print_is_the_naive_one_at_either_depth(width):
    template, capture, _ = (pictures[0, :, :width] for pictures in bpcfast.simulate(1, 100))
    levels = np.int16([(code >> 4 & 1) * 300 + code.bit_count() * 40 - 330 for code in range(512)])
    way = Preprocessing(template.shape, 1, grey_levels=levels, grey_features=COARSE)

    def coarse_noise(picture):
        measured = first_look(template, picture, way)
        return measured.features[0, feature.COARSE_NOISE]

    expected = naive.coarse_noise(levels[baselines.codes(template)], capture)
    assert coarse_noise(capture) == pytest.approx(expected, rel=0.005)
    assert coarse_noise(capture * np.uint16(257)) == coarse_noise(capture)


@given(seeds, st.sampled_from([3, 4]))
@settings(max_examples=5)
def test_colour_is_pillows_luma(seed, channels):
    colour = np.random.default_rng(seed).integers(0, 256, (21, 35, channels), np.uint8)
    grey = np.array(Image.fromarray(colour[..., :3]).convert("L"))
    assert np.array_equal(Arrays(np.eye(5), colour).capture(0, 0), grey)


def png_of(width, height, depth, colour, stream):
    def chunk(kind, body):
        return (
            struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))
        )

    header = struct.pack(">IIBB3x", width, height, depth, colour)
    parts = (b"IHDR", header), (b"IDAT", stream[:9]), (b"IDAT", stream[9:]), (b"IEND", b"")
    return b"\x89PNG\r\n\x1a\n" + b"".join(chunk(*part) for part in parts)


@given(
    seeds, sides, sides, st.sampled_from([(1, 0), (8, 0), (16, 0), (8, 2), (16, 2)]), st.booleans()
)
@settings(max_examples=200)
def test_the_fast_png_path_equals_libpng_or_declines(seed, width, height, kind, damaged):
    """Random bytes under random filters; a damaged stream has sound chunk checksums."""
    rng = np.random.default_rng(seed)
    stride = (width * (kind[1] + 1) * kind[0] + 7) // 8
    lines = rng.integers(0, rng.choice([4, 256]), (height, 1 + stride), np.uint8)
    lines[:, 0] = rng.integers(0, 5, height)
    harm = rng.integers(4) if damaged else None
    lines[-1, 0] += 5 * (harm == 0)
    stream = bytearray(
        zlib.compress(lines.tobytes()[: -1 if harm == 1 else None] + b"x" * int(harm == 2))
    )
    stream[rng.integers(len(stream))] ^= 16 * (harm == 3)
    data = png_of(width, height, *kind, bytes(stream))
    fast = png.fast_raster(png.chunks(data))
    assert fast is not None or damaged
    if fast is not None:
        assert np.array_equal(fast, imagecodecs.png_decode(data))
        assert Image.open(io.BytesIO(data)).size == (width, height)


@given(st.lists(st.integers(-9, 9), min_size=1, max_size=50))
@settings(max_examples=50)
def test_the_median_is_the_middle_of_the_sorted_values(values):
    assert middle(np.float32(values)) == sorted(values)[len(values) // 2]


@given(seeds, st.integers(32, 130), st.sampled_from([1, 3, 17]), st.sampled_from([20, 60, 256]))
@settings(max_examples=120)
def test_the_cut_without_a_histogram_is_otsus(seed, side, humps, levels):
    """With one hump, or many that tie; and with gaps between the levels that occur."""
    rng = np.random.default_rng(seed)
    centres, width = rng.uniform(0, 1, humps), rng.choice([0.01, 0.05, 0.3])
    grey = np.clip(rng.normal(rng.choice(centres, (side, side + 1)), width), 0, 1)
    picture = np.uint8(np.rint(grey * (levels - 1)) * (255 // (levels - 1)))
    picture[0, :2] = 0, 1
    for shown in (picture, np.vstack([picture, 255 - picture])):
        assert np.array_equal(bpcfast.binarize(shown), shown > naive.otsu(shown))


def test_a_template_that_fills_a_counter_in_one_band_alone():
    rng = np.random.default_rng(0)
    template, bits = rng.integers(0, 2, (2, 700, 300), np.uint8)
    template[400:410], bits[400:405] = 1, 1
    expected = baselines.count(template, bits, baselines.codes(template) << 1)
    assert np.array_equal(np.squeeze(bpcfast.count_flips(template, bits)), expected)


@pytest.mark.parametrize("shape", [(3, 3), (5, 7), (8, 8), (33, 31)])
def test_one_odd_value_anywhere_makes_a_template_not_binary(shape):
    for place in np.ndindex(shape):
        odd, sound = np.full((2, *shape), 255, np.uint8)
        odd[place] = 1
        for pair in ((odd, sound), (sound, odd)):
            with pytest.raises(bpcfast.BpcfastError, match="binary"):
                bpcfast.count_flips(*pair)


def test_resampling_is_opencvs_cubic():
    frame = np.random.default_rng(0).integers(60, 190, (200, 260), np.uint8)
    frame[100, 130], corners = 255, np.float32([[90, 20], [230, 60], [190, 185], [50, 150]])
    found = warp.resample(read_only(frame), warp.of_corners(corners + 0.5), (47, 47), 3)
    matrix = cv2.getPerspectiveTransform(np.float32(outline(141, 141) - 0.5), corners)
    flags = cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP
    expected = cv2.warpPerspective(frame, matrix, (141, 141), flags=flags)
    assert np.abs(np.int16(found) - expected).mean() < 1  # OpenCV 4 rounds places to 1/32 pixel
