import numpy as np
import pytest

from bpcfast.kernels.compiler.jit import kernel
from bpcfast.kernels.grain import sampling
from bpcfast.kernels.grain.sampling import MOST_SAMPLES, PROBE, SHOT, WORDS
from bpcfast.kernels.grey import grey_fit
from bpcfast.scoring.enrolment import learning, signature
from bpcfast.scoring.enrolment.learning import Common, quantile
from bpcfast.scoring.measuring.regions import Grid, bands_of
from tests.kernels import naive

SHAPES = [(16, 16), (64, 64), (50, 101), (300, 20), (20, 600), (66, 68)]


@kernel
def sample_both(smooth, explained, width, runs, step, probes, shots):
    """The pictures are the rows of a buffer, which begin at the origin."""
    for k in range(len(shots)):
        sampling.sample_probe(smooth[k], width, runs, step, probes[k])
        sampling.sample_shot(smooth[k], explained[k], width, runs, step, shots[k])


def sampled(smooth, explained):
    (count, *shape), grid = smooth.shape, Grid.of(smooth.shape[1:])
    origin, size = grey_fit.origin.py_func(shape[1]), grey_fit.buffer_size(*shape) // 2
    buffers = np.zeros((2, count, size), np.int16)
    buffers[..., origin : origin + smooth[0].size] = np.reshape([smooth, explained], (2, count, -1))
    probes, shots = (np.full(count * kind.itemsize, 255, "u1").view(kind) for kind in (PROBE, SHOT))
    runs = grid.runs(bands_of(shape, 8), shape[1])
    sample_both(*buffers, shape[1], runs, grid.step, probes, shots)
    return probes, shots


def counted(samples, grid):
    return grid.as_rows(samples)[..., : grid.columns]


@pytest.mark.parametrize("shape", SHAPES)
def test_samples_and_their_sums_are_exact_even_at_the_limits(shape):
    rng, grid = np.random.default_rng(0), Grid.of(shape)
    smooth, explained = (rng.integers(-500, 501, (3, *shape)) for _ in "12")
    smooth[0], explained[0] = 2047 * (-1) ** np.arange(shape[1]), 500
    probes, shots = sampled(smooth, explained)

    y, x = np.ix_(grid.rows, grid.first_column + grid.step * np.arange(grid.columns))
    flat, start = np.pad(smooth.reshape(3, -1), [(0, 0), (4 * shape[1],) * 2]), 4 * shape[1]
    around = sum(flat[:, start + (y + a) * shape[1] + x + b] for a in (-3, 3) for b in (-3, 3))
    grain = np.clip((smooth[:, y, x] - (around + 2) // 4) // 4, -128, 127)
    assert np.array_equal(counted(shots["samples"], grid), grain)
    assert np.array_equal(shots["signs"], naive.signs(shots["samples"], grid))
    assert np.array_equal(probes["signs"], shots["signs"])
    powers = (explained[:, y, x, None] // 4) ** np.arange(5)
    sizes = abs(2 * grain + 1)[..., None] * powers[..., :3]
    assert shots["tones"] == pytest.approx(powers.sum(axis=(1, 2)), rel=1e-5)
    assert np.array_equal(shots["sizes"], sizes.sum(axis=(1, 2)))


def test_the_bend_is_that_of_a_fitted_parabola():
    rng, grid = np.random.default_rng(0), Grid.of((64, 64))
    explained = rng.normal(10, [[[90]], [[130]]], (2, 64, 64)).clip(-500, 500).astype(int)
    smooth = (rng.normal(0, 1, explained.shape) * (150 - abs(explained) / 4)).astype(int)
    _, shots = sampled(smooth, explained)
    sizes = abs(counted(shots["samples"], grid) + 0.5).reshape(2, -1)
    tones = (explained[:, 2:-2, 2:-2] // 4).reshape(2, -1)
    points = (tones / tones.std(axis=1, keepdims=True), sizes / sizes.mean(axis=1, keepdims=True))
    assert learning.bend(shots) == pytest.approx(np.polyfit(*map(np.ravel, points), 2)[0], 1e-4)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_print_is_cleaned_of_its_groups_mean_and_of_streaks(shape):
    rng, grid = np.random.default_rng(1), Grid.of(shape)
    keys = np.array([7] * 10 + [3] * 7 + [9] * 8 + [3, 5, 7, 9, 11])  # only 7 and 9 are frequent
    shared = rng.normal(0, 60, (12, *shape))[keys] + rng.normal(0, 60, (30, 1, shape[1]))
    _, shots = sampled((shared + rng.normal(0, 60, shared.shape)).astype(int), 0 * shared)
    shots["key"], known, new = keys, np.arange(25), np.arange(25, 30)
    common = Common(shots, known, grid)
    found = common.own_signs(shots, new)

    levels = counted(shots["samples"], grid) + 0.5
    levels /= abs(levels).mean(axis=(1, 2), keepdims=True)
    groups = [known[keys[known] == key] if key in (7, 9) else known for key in keys[new]]
    left = levels[new] - [levels[group].mean(axis=0) for group in groups]
    for axis in (1, 2):
        left -= left.mean(axis=axis, keepdims=True)
    expected = np.zeros((len(new), MOST_SAMPLES))
    counted(expected, grid)[:] = left
    differing = np.bitwise_count(found ^ naive.signs(expected, grid)).sum()
    assert differing <= (abs(left) < 1e-5).sum()

    best = [
        1 - 2 * np.bitwise_count(own ^ shots["signs"][group]).sum(axis=1).min() / grid.size
        for own, group in zip(found, groups, strict=True)
    ]
    assert common.closest(found, shots["key"][new]) == pytest.approx([0, 0, *best[2:4], 0])


def test_bit_counts_and_digests_are_exact():
    rng, grid = np.random.default_rng(2), Grid.of((66, 68))
    first, second = rng.integers(0, 2**64, (2, 9, WORDS), np.uint64)
    second[0], second[1] = ~first[0], first[1]
    rows, others = np.indices((9, 9)).reshape(2, -1)
    expected = 1 - np.bitwise_count(first[rows] ^ second[others]).sum(axis=1) / (MOST_SAMPLES / 2)
    assert signature.matches(first, second, grid, (rows, others)) == pytest.approx(expected)
    assert signature.matches(first, second, grid)[:2].tolist() == [-1, 1]

    def mixed(word):
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            word %= 2**64
            word = (word ^ word >> shift) * factor
        return word

    def digest(row):
        return mixed(sum(n * mixed(k * 0x9E3779B97F4A7C15) for k, n in enumerate(row.tolist(), 1)))

    tallies = rng.integers(0, 9999, (3, 2, 512), np.int32)
    assert mixed(0x9E3779B97F4A7C15) == 0xE220A8397B1DCDAF  # SplitMix64's first, from the seed 0
    assert signature.digests(first).tolist() == list(map(digest, first))
    assert signature.template_keys(tallies).tolist() == list(map(digest, tallies[:, 1]))


def test_chosen_shots_move_to_the_front():
    shots = np.random.default_rng(3).integers(0, 99, 6 * SHOT.itemsize, np.uint8).view(SHOT)
    expected = shots[chosen := np.array([0, 2, 3, 5])]
    sampling.move_to_front(shots, chosen)
    assert np.array_equal(shots[:4], expected)


def test_a_quantile_is_numpys():
    for count in (1, 2, 3, 28, 101):
        values = np.random.default_rng(count).normal(size=count)
        for share in (0.25, 0.5):
            assert quantile(values, share) == pytest.approx(np.quantile(values, share))
