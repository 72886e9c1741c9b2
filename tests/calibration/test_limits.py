"""The limits that a calibration sets and obeys, against the values that the manual gives."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import bpcfast
from bpcfast.calibration import calibrating, levels, limits
from bpcfast.calibration.certifying import ceilings, power, thresholds
from bpcfast.calibration.items import Items
from bpcfast.calibration.splitting import Quota, split
from bpcfast.kernels import deciding, feature
from bpcfast.scoring.deciding.scorer import CameraCompensation, Scorer

USUAL = {
    feature.CONTRAST: 0.5, feature.SHARPNESS: 0.4, feature.LEVELS: 12, feature.CLIPPED: 0.01,
    feature.CRUSHED: 0.02, feature.HAZE: 0.6, feature.MATCH: 0.5, feature.WEAKEST: 0.4,
    feature.STRONGEST: 0.6, feature.USUAL_NOISE: math.log(0.1), feature.MISALIGNMENT: 0.1,
}  # fmt: skip


def limits_of_equal_originals(count):
    features = np.zeros((count, feature.FEATURES))
    features[:, list(USUAL)] = list(USUAL.values())
    return limits.of_pictures(features, (64, 64))


def test_the_limits_of_pictures_follow_from_the_usual_original():
    expected = {
        "least_contrast": 0.1, "least_sharpness": 0.24, "least_grey_levels": 6,
        "most_pure_white": 0.16, "most_pure_black": 0.42, "most_haze": 0.8, "most_quarter": 0.8,
        "most_misalignment": 0.25, "least_match": 0.375, "least_quarter": 0.168,
        "sound_quarter": 0.48, "high_noise": math.log(0.3), "most_noise": math.log(0.4),
        "gross_noise": math.log(0.45), "validated_damage": 0.25,
    }  # fmt: skip
    found = limits_of_equal_originals(50)
    assert {name: found[name] for name in expected} == pytest.approx(expected)
    assert limits_of_equal_originals(49)["least_match"] == pytest.approx(0.39)


@pytest.mark.parametrize(
    ("forged", "good", "crude", "scanned", "ceiling"),
    [
        (4, 9, 9, True, 4.02),  # 2 of 101 forgeries lie under it
        (4, 3.1, 9, True, 3.1),
        (1.5, 9, 9, True, 2.2),
        (1.4, 9, 9, True, 9),
        (4, 2.9, 9, True, 3),
        (4, 1, 2, True, 2),
        (2.5, 9, 9, True, 2.52),
        (2.5, 9, 9, False, 2.54),
        (2.87, 9, 9, False, 2.9),
    ],
)
def test_the_highest_threshold_follows_the_modelled_copies(
    monkeypatch, forged, good, crude, scanned, ceiling
):
    scores = {0.02: good, 0.1: crude}  # by the share of wrong symbols
    monkeypatch.setattr(power, "tried", lambda _, __, x: power.TriedCopies([scores[x]], None))
    monkeypatch.setattr(power, "doubt", lambda sample: 0)
    rule = SimpleNamespace(shots=1, scorer=SimpleNamespace(joint=True))
    reading = SimpleNamespace(from_scans=scanned)
    sample = SimpleNamespace(copies=lambda share, shots: share, reading=reading)
    forgeries = [np.linspace(forged, forged + 1, 101), np.full(101, 9)]
    assert ceilings.for_copies(rule, sample, forgeries, 2.2) == pytest.approx(ceiling)


@pytest.mark.parametrize(
    ("usual", "floor", "ceiling"),
    [
        (2.1, 2.2, math.inf),
        (2.3, 2.2, 2.2),
        (4.5, 2.2, 2.2),
        (3, 1.8, 1.8),
        (6, 2.2, 6 - 1.645 * 2**0.5),
    ],
)
def test_the_highest_threshold_keeps_facsimiles_out_where_it_can(
    monkeypatch, usual, floor, ceiling
):
    scoring = np.zeros((2, 2, deciding.DIRECTION))
    scoring[..., 0] = [[0.5, 1], [3, 3]]  # the best direction counts, without compensation
    monkeypatch.setattr(ceilings, "facsimile_move", lambda shifts: np.eye(16)[0] * usual)
    rule = SimpleNamespace(scorer=SimpleNamespace(joint=SimpleNamespace(scoring=scoring)))
    assert ceilings.for_facsimiles(rule, {}, floor) == pytest.approx(ceiling)


@pytest.mark.parametrize(("lower", "allowance"), [(-3, 0), (1, 0), (1.4, 0.2), (3, 0.4)])
def test_the_threshold_allows_for_the_poorer_of_several_cameras(lower, allowance):
    noises = np.array([0.1, 0.9, 0.2, 0.8])
    scores = np.tile(6.0 - lower * (noises > 0.5), 3)
    scores[:2] = np.nan
    assert ceilings.allowance_for_cameras(scores, noises) == pytest.approx(allowance)
    assert ceilings.allowance_for_cameras(np.full(12, np.nan), noises) == 0


@pytest.mark.parametrize(
    ("noisy", "rise", "ceiling"), [(2, 0.6, 2.7), (1, 0.6, math.inf), (50, 0.4, math.inf)]
)
def test_the_threshold_does_not_follow_originals_that_noise_has_raised(noisy, rise, ceiling):
    scoring = np.zeros((1, 2, deciding.DIRECTION))
    scoring[0, 0, feature.FINE_NOISE - feature.FIRST_STATISTIC] = 1
    scorer = Scorer.of_statistics(replace(CameraCompensation.neutral(), scoring=scoring))
    features = np.zeros((100, feature.FEATURES))
    features[:noisy, feature.FINE_NOISE] = rise
    fitted = SimpleNamespace(scores=lambda one: one.decisions(features)["score"])
    assert ceilings.for_noise(SimpleNamespace(scorer=scorer), fitted) == ceiling


@pytest.mark.parametrize(
    ("mean", "deviation", "floor"), [(0, 1, 2.2), (0.5, 1.4, 2.2), (-0.2, 0.28**0.5, 1.66)]
)
def test_held_out_originals_may_lower_the_strictest_threshold_but_never_raise_it(
    mean, deviation, floor
):
    scores = np.linspace(-1, 1, 24)
    scores = np.append(mean + deviation * scores / scores.std(), [np.inf, 50])
    assert thresholds.strictest(scores) == pytest.approx(floor)


@pytest.mark.parametrize(
    ("hedged", "response", "rise", "added"),
    [
        (6, 0, 0.26, 3.7 * 0.9),
        (6, 0.52, 0.26, 1.7 * 0.9),  # the noise already raises the score by 2 per unit
        (6, 2, 0.26, 0),
        (26, 0, 0.26, 3.7 * (1 - math.log(2))),  # noise may halve so clear a copy
        (6, 0, 0.026, 0.37 * 0.9),  # the sensor makes a tenth of the noise
    ],
)
def test_noise_raises_the_score_by_what_it_takes_from_a_copy(hedged, response, rise, added):
    low, fine = np.eye(feature.FEATURES)[[feature.LOW_NOISE, feature.FINE_NOISE], None]
    scoring = np.zeros((1, 2, deciding.DIRECTION))
    scoring[0, :, feature.LOW_NOISE - feature.FIRST_STATISTIC] = 0.5, 1
    shifts = {"hedged": hedged * low, "amplified": response * low + rise * fine}
    wary = levels.wary_of_noise(scoring, shifts)
    pictures = np.vstack([0 * low, low + fine])[:, feature.FIRST_STATISTIC :]
    scores = levels.along(wary, pictures[:, : feature.STATISTICS]).max(axis=2)
    assert scores.ravel() == pytest.approx([0, 1 + added])


@pytest.mark.parametrize(
    ("guessed", "of_camera", "scanned", "passing", "warns"),
    [
        (79, 316, False, 5, True),
        (81, 100, False, 5, False),
        (10, 324, False, 5, False),
        (10, 20, True, 5, False),
        (10, 20, False, 6, False),  # the forecast itself warns
    ],
)
def test_a_forecast_from_few_errors_needs_scans(guessed, of_camera, scanned, passing, warns):
    sample = SimpleNamespace(
        reading=SimpleNamespace(misreads=guessed / 10_000, from_scans=scanned),
        of_captures=SimpleNamespace(misreads=of_camera / 10_000),
        preprocessing=SimpleNamespace(shape=(100, 100)),
    )
    scores = np.where(np.arange(100) < passing, 2, 4)
    assert power.forecast(SimpleNamespace(threshold=3), sample, [scores], 3).needs_scans == warns


def test_a_direction_has_leeway_far_from_every_copy_and_asks_more_where_its_own_is_hidden():
    low, mid = np.eye(feature.FEATURES)[[feature.LOW_NOISE, feature.MID_NOISE], None]
    to_the_forger, to_its_own = [20, 20, 6, 5, 20, 20], [20, 8.4, 20, 20, 4.7, 1]  # by level
    scoring = np.zeros((6, 2, deciding.DIRECTION))
    scoring[:, 0, 0], scoring[:, 1, 1] = to_the_forger, to_its_own
    shifts = {"hedged": low} | dict.fromkeys(("forged", "few errors", "photocopied"), 2 * low)
    suited = levels.suited_to(scoring, {1: mid[0, feature.ALL_STATISTICS]}, shifts)
    expected = np.array([[0] * 6, [-1, -0.8, -0.2, 0, 0.5, 2]])
    assert np.allclose(suited[..., deciding.CONSTANT].T, expected)


@pytest.mark.parametrize(("mean", "threshold"), [(-0.8, 3.2), (0.4, 3.4)])
def test_the_usual_threshold_follows_the_originals_up_but_takes_no_leeway_back(mean, threshold):
    scores, rule = np.linspace(-1, 1, 24), SimpleNamespace(scorer=SimpleNamespace(joint=True))
    assert thresholds.expected(rule, mean + scores / scores.std()) == pytest.approx(threshold)


def test_a_level_that_hides_a_copy_is_tightened_and_then_not_validated():
    scoring = np.zeros((6, 1, deciding.DIRECTION))
    scoring[:, 0, feature.LOW_NOISE - feature.FIRST_STATISTIC] = 9, 6, 4, 3, 2.8, 9
    move = np.eye(feature.FEATURES)[[feature.LOW_NOISE]]
    shifts = {"hedged": move} | dict.fromkeys(("forged", "few errors", "photocopied"), 2 * move)
    stricter = levels.tightened(scoring, shifts)
    assert stricter[:, 0, deciding.CONSTANT] == pytest.approx([0, 0, 1.2, 2, 2, 0])
    assert levels.validated_range(stricter, shifts) == 3


@pytest.mark.parametrize(("templates", "by_template"), [(3, False), (4, True)])
def test_a_split_by_template_needs_four(templates, by_template):
    items = {"originals": Items(None, np.arange(24), np.arange(24) % templates)}
    assert split(items, {"originals": Quota(8, 8)}).by_template == by_template


def test_a_calibration_stops_if_most_held_out_originals_are_not_valid(prints, monkeypatch):
    def with_invalid(*arguments, real=calibrating.score_held_out):
        held_out = real(*arguments)
        ranks = held_out.scored[1]["originals"]["rank"]
        ranks[: len(ranks) // 2 + 1] = np.inf
        return held_out

    monkeypatch.setattr(calibrating, "score_held_out", with_invalid)
    with pytest.raises(bpcfast.BpcfastError, match="held-out originals look like good prints"):
        bpcfast.calibrate(prints[0][:40], prints[1][:40])
