"""A changed picture is not a changed print: no original is accused, and no copy gets through."""

from collections import Counter
from dataclasses import replace

import cv2
import numpy as np
import pytest

import bpcfast
from benchmarks.accuracy import presses
from bpcfast.kernels import feature
from bpcfast.study.simulator import simulation
from bpcfast.study.simulator.changes import CHANGES
from tests.conftest import verdicts
from tests.scoring.test_judging import judged

SIZE, ITEMS = 128, 24


@pytest.fixture(scope="module")
def calibration():
    return bpcfast.simulate(150, SIZE)


@pytest.fixture(scope="module")
def default(calibration):
    return bpcfast.calibrate(*calibration[:2])


@pytest.fixture(scope="module")
def llr(calibration):
    return bpcfast.calibrate(*calibration, "llr")


@pytest.fixture(scope="module")
def lot():
    return bpcfast.simulate(ITEMS, SIZE, seed=1)


def count(model, templates, captures):
    return Counter(verdicts(model.verify(templates, captures)))


@pytest.mark.slow
@pytest.mark.parametrize("change", CHANGES)
def test_under_every_change(default, llr, change):
    templates, originals, fakes = bpcfast.simulate(ITEMS, SIZE, seed=1, change=change)
    for model in (default, llr):
        assert count(model, templates, originals)["fake"] == 0
        copies = count(model, templates, fakes)
        assert copies["genuine"] == 0 and copies["fake"] >= 0.9 * ITEMS
    if change != "noisier-sensor":
        assert count(default, templates, originals)["genuine"] >= 0.85 * ITEMS


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("cleaner-sensor", "cleaner than in calibration"),
        ("noisier-sensor", "noisier than in calibration"),
        ("sharpening", "calibration"),
        ("scratch", "damaged"),
        ("lighter-tone", "tone curve"),
    ],
)
def test_another_score_refuses_a_change_and_names_it(llr, change, words):
    templates, originals, _ = bpcfast.simulate(ITEMS, SIZE, seed=1, change=change)
    rows = llr.verify(templates, originals).to_pylist()
    assert sum(r["verdict"] == "unreadable" and words in r["reason"] for r in rows) >= 0.8 * ITEMS


@pytest.mark.slow
def test_calibration_on_twelve_cameras():
    known = presses.many_cameras(SIZE, range(240), forgers=())
    new = presses.many_cameras(SIZE, range(240, 540), forgers=("learnt", "hedged"))
    model, lenient = (bpcfast.calibrate(*known.values(), miss_rate=rate) for rate in (None, 0.05))
    # The noisiest cameras can hardly tell a hedged copy, so only a requested rate keeps 95 %.
    for one, least in (model, 0.9), (lenient, 0.95):
        originals = count(one, new["templates"], new["originals"])
        assert originals["genuine"] >= least * 300 and originals["fake"] == 0
        assert count(one, new["templates"], new["learnt"])["genuine"] == 0
    assert count(model, new["templates"], new["hedged"])["genuine"] <= 0.05 * 300


Y, X = np.indices((SIZE, SIZE))
DAMAGE = {
    "lost rows": (abs(Y - 50.5) < 2, 0),
    "streak": (X == 70, 255),
    "dirt": (np.hypot(X - 40, Y - 90) < 9, 0),
    "hot pixels": ((X % 40 == 17) & (Y % 40 == 23), 255),
}


@pytest.mark.parametrize("name", DAMAGE)
def test_damage_is_left_out_and_its_share_is_reported(default, lot, name):
    (templates, originals, fakes), (place, level) = lot, DAMAGE[name]
    table = default.verify(templates, np.where(place, np.uint8(level), originals))
    assert verdicts(table).count("genuine") >= 0.9 * ITEMS and "fake" not in verdicts(table)
    if name != "hot pixels":  # so few pass the first look, which leaves nothing out
        assert 0.9 * place.mean() < np.median(table["left_out"]) < place.mean() + 0.05
    assert count(default, templates, np.where(place, np.uint8(level), fakes))["genuine"] == 0


def test_past_a_quarter_of_damage_an_original_is_unreadable(default, lot):
    rows = default.verify(lot[0], np.where(X < 0.3 * SIZE, np.uint8(230), lot[1])).to_pylist()
    assert all(row["verdict"] == "unreadable" and row["left_out"] > 0.25 for row in rows)


@pytest.mark.parametrize("share", [0.1, 0.3, 0.5])
def test_a_scrap_of_an_original_never_passes(default, lot, share):
    templates, originals, fakes = lot
    for rest in (fakes, fakes // 3, np.roll(originals, 1, axis=0), 0 * fakes + 255):
        assert (
            count(default, templates, np.where(share * SIZE > X, originals, rest))["genuine"] == 0
        )


@pytest.mark.parametrize("side", [1, 3, 7])
@pytest.mark.parametrize("share", [0.02, 0.08, 0.2])
def test_a_copy_with_its_worst_places_scratched_out_never_passes(default, lot, side, share):
    """This forger even knows where the copy differs most from the original."""
    templates, originals, fakes = lot
    scratched, square = fakes.copy(), np.ones((side, side), np.uint8)
    for copy, original in zip(scratched, originals, strict=True):
        error = cv2.blur(cv2.blur(np.float32(copy) - original, (3, 3)) ** 2, square.shape)
        error[error < cv2.dilate(error, square)] = 0
        worst = error >= np.sort(error.ravel())[-int(share * SIZE**2 / side**2)]
        copy[cv2.dilate(np.uint8(worst & (error > 0)), square) > 0] = 255
    assert count(default, templates, scratched)["genuine"] == 0


def test_the_inspector_takes_the_same_second_look(default, lot):
    templates, originals, _ = lot
    capture = np.where(DAMAGE["streak"][0], np.uint8(255), originals[0])
    result = default.inspector().check(templates[0], capture)
    row = default.verify(templates[0], capture).to_pylist()[0]
    assert result.left_out > 0
    assert all(getattr(result, name) == row[name] for name in ("verdict", "score", "left_out"))


@pytest.mark.slow
def test_a_raw_colour_mosaic_is_refused():
    scene = simulation.Scene(camera=simulation.camera_for("phone", 3), frame=(300, 300), forgers=())
    for locate in (True, False):
        templates, originals = simulation.render(
            replace(scene, frame=scene.frame if locate else None), range(12)
        ).values()
        gains = np.tile([[0.6, 1], [1, 0.5]], np.floor_divide(originals.shape[1:], 2))
        mosaics = np.uint8(originals * gains)
        rows = (
            bpcfast.calibrate(templates, originals, locate=locate)
            .verify(templates, mosaics)
            .to_pylist()
        )
        assert all(row["verdict"] == "unreadable" and "mosaic" in row["reason"] for row in rows)
        with pytest.raises(bpcfast.BpcfastError, match="mosaic"):
            bpcfast.calibrate(templates, mosaics, locate=locate)


@pytest.mark.parametrize("name", ["control", "scratch", "glare", "lost-rows", "tone-curve"])
def test_the_samples_of_changed_crops_are_genuine(samples, scale_3, name):
    files = samples / "cases/template.png", samples / f"cases/crops/{name}.png"
    assert verdicts(scale_3.verify(*map(bpcfast.read_image, files))) == ["genuine"]


@pytest.fixture(scope="module")
def scale_3():
    return bpcfast.calibrate(*bpcfast.simulate(200, 64, scale=3)[:2])


@pytest.mark.slow
@pytest.mark.parametrize("runs", [1, 5])
@pytest.mark.parametrize(("press", "scale"), [("toner", 1), ("flexo", 2), ("inkjet", 3)])
def test_on_any_press_and_paper(press, scale, runs):
    shop = {"size": 80, "press": press, "scale": scale}
    model = bpcfast.calibrate(*bpcfast.simulate(200, runs=runs, **shop)[:2])
    assert model.certificate.power.photocopies == 1
    for change in (None, "rougher-paper", "more-ink", "less-ink"):
        templates, originals, copies = bpcfast.simulate(
            ITEMS, seed=1, change=change, forger="photocopy", **shop
        )
        found = count(model, templates, originals)
        assert found["fake"] == 0 and count(model, templates, copies)["genuine"] == 0
        if runs == 5 or change != "rougher-paper":
            assert found["genuine"] >= 0.85 * ITEMS


@pytest.mark.slow
def test_a_scratch_across_every_cell_of_a_tiny_pattern_is_no_copy():
    shop = {"size": 32, "press": "flexo"}
    with pytest.warns(UserWarning, match="would pass a skilled forger"):
        model = bpcfast.calibrate(*bpcfast.simulate(50, seed=1, **shop)[:2])
    scratched = bpcfast.simulate(150, seed=7, runs=5, change="scratch", **shop)[:2]
    assert count(model, *scratched)["fake"] == 0


@pytest.mark.slow
def test_only_damage_and_uneven_light_earn_a_second_look(default, lot):
    def share(change):
        _, *kinds = bpcfast.simulate(ITEMS, SIZE, seed=1, change=change)
        looks = (judged(default, lot[0], captures).measured.features for captures in kinds)
        return np.mean([features[:, feature.LOOKED_AGAIN] for features in looks])

    assert max(map(share, (None, "lighter-tone", "shake", "rougher-paper"))) < 0.1
    assert min(map(share, ("scratch", "glare"))) > 0.9 and share("flicker") > 0.4


@pytest.mark.parametrize("deviations", [0.6, 1, 2])
def test_an_original_that_drowns_in_noise_is_not_accused(scale_3, deviations):
    templates, originals, _ = bpcfast.simulate(ITEMS, 64, scale=3, seed=1)
    noise = np.random.default_rng(0).normal(0, deviations * originals.std(), originals.shape)
    assert count(scale_3, templates, np.uint8(np.clip(originals + noise, 0, 255)))["fake"] == 0
