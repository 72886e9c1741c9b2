from dataclasses import replace

import cv2
import numpy as np
import pytest

import bpcfast
from benchmarks.accuracy import real_frames
from benchmarks.accuracy.real_prints import distance
from bpcfast.imaging.locating import locate
from bpcfast.study.simulator import frames, physics, simulation
from tests.conftest import run, verdicts


def framed(size, scale, seed, shape=(600, 700), **camera):
    rng = np.random.default_rng(seed)
    template = rng.integers(0, 2, (size, size), np.uint8)
    sheet = physics.print_sheet(physics.artwork(template), physics.Press(), rng)
    return template, *frames.frame(sheet, physics.Camera(**camera), shape, rng, scale)


@pytest.mark.parametrize(("size", "scale"), [(228, 1.5), (100, 2), (100, 4), (40, 10), (64, 1.5)])
def test_patterns_are_found_to_a_fraction_of_a_symbol(size, scale):
    for seed in range(4):
        template, frame, corners = framed(size, scale, seed)
        pose = bpcfast.locate(template, frame)
        # A fit to n x n symbols averages n squared errors, so its own error falls as 1 / n.
        assert distance(pose and pose.corners, corners, size) < 0.03 + 12 / size
        assert pose.pixels_per_symbol == pytest.approx(scale, rel=0.04)


def test_an_oblong_pattern():
    template, frame, corners = framed(100, 3, 0)
    assert distance(bpcfast.locate(template[:50], frame).corners[:2], corners[:2], 100) < 0.2


def test_any_hint_gives_the_same_pose():
    template, frame, corners = framed(64, 3, 0)
    region = [*corners.min(axis=0) - 10, *np.ptp(corners, axis=0) + 20]
    for hint in (
        corners + 9,
        region,
        bpcfast.locate(template, frame),
        [0, 0, 90, 90],
        [-900, 5, 9, 9],
        [0] * 8,
    ):
        assert distance(bpcfast.locate(template, frame, hint).corners, corners, 64) < 0.1
    with pytest.raises(bpcfast.BpcfastError, match="a hint is"):
        bpcfast.locate(template, frame, [1, 2, 3])


@pytest.mark.parametrize(("size", "scale"), [(228, 2), (131, 2.4), (100, 3), (64, 2), (40, 8)])
def test_a_tracked_pose_is_as_exact_as_one_that_was_sought(size, scale, monkeypatch):
    monkeypatch.delattr(locate.Target, "seek")
    for seed in range(3):
        template, frame, corners = framed(size, scale, seed, (701, 703))
        pose = locate.find(template, frame, corners + 5, tracks=True).pose
        assert distance(pose.corners, corners, size) < 0.03 + 12 / size


def test_a_pattern_far_from_its_tracked_pose_is_sought():
    template, frame, corners = framed(100, 3, 0)
    for off in (20, 40, 200):
        pose = locate.find(template, frame, corners + off, tracks=True).pose
        assert distance(pose.corners, corners, 100) < 0.15


@pytest.fixture(scope="module")
def line():
    scene = simulation.Scene(
        forgers=("photocopy",), camera=simulation.camera_for("phone", 3), frame=(360, 400)
    )
    lot = simulation.render(scene, range(60))
    model = bpcfast.calibrate(lot["templates"][:45], lot["originals"][:45], locate=True)
    return model, *(array[45:] for array in lot.values())


def test_frames_are_judged_in_any_order_and_depth(line):
    model, templates, originals, fakes = line
    table = model.verify(templates, originals)
    assert verdicts(table).count("genuine") >= 14 and len(table["corners"][0]) == 8
    assert verdicts(model.verify(templates, fakes)) == ["fake"] * 15
    backwards = model.verify(templates[::-1], originals[::-1] * np.uint16(257))
    assert backwards["score"].to_pylist()[::-1] == table["score"].to_pylist()
    assert model.inspector().check(templates[0], originals[0]).score == table["score"][0].as_py()


def test_a_hinted_pose_changes_no_verdict_and_survives_the_models_file(line, tmp_path):
    model, templates, originals, fakes = line
    model.save(tmp_path / "model.json")
    loaded = bpcfast.load_model(tmp_path / "model.json")
    assert loaded.parameters.preprocessing.tracks
    for template, frame in zip([*templates[:4]] * 2, [*originals[:4], *fakes[:4]], strict=True):
        hint = bpcfast.locate(template, frame).corners + 4
        sought, tracked = (loaded.inspector(hint=h).check(template, frame) for h in (None, hint))
        assert tracked.verdict == sought.verdict
        assert tracked.score == pytest.approx(sought.score, rel=0.1, abs=0.3)


def test_absent_cut_and_foreign_patterns_are_unreadable(line):
    model, templates, originals, _ = line
    edge = int(bpcfast.locate(templates[0], originals[0]).corners[:, 0].max()) - 12
    noise = np.random.default_rng(0).integers(0, 256, (300, 300), np.uint8)
    captures = [
        originals[0][:, :edge],
        *originals[1:],
        noise,
        0 * noise,
        noise[:5, :5],
        cv2.flip(originals[0], 0),
    ]
    rows = model.verify(templates[0], captures).to_pylist()
    assert all(row["verdict"] == "unreadable" and row["corners"] is None for row in rows)
    assert "is cut by" in rows[0]["reason"] and "not found" in rows[1]["reason"]


def test_simulated_frames_come_with_their_corners(tmp_path):
    assert run("simulate", tmp_path, "-n", 1, "--frames", "500x400").returncode == 0
    name, *numbers = (tmp_path / "corners.csv").read_text().splitlines()[1].split(",")
    pose = bpcfast.locate(
        *map(bpcfast.read_image, (tmp_path / "templates/000000.png", tmp_path / name))
    )
    assert distance(pose.corners, np.float64(numbers).reshape(4, 2), 64) < 0.1


@pytest.mark.parametrize("camera", [{"arc": 70}, {"tilt": 35}, {"glare": 0.03}])
def test_bent_tilted_and_glaring_labels_are_found(camera):
    for seed in range(3):
        template, frame, corners = framed(100, 3, seed, **camera)
        pose = bpcfast.locate(template, frame)
        assert distance(pose and pose.corners, corners, 100) < 0.3


def test_a_model_of_flat_labels_holds_on_a_vial(line):
    camera = replace(simulation.camera_for("phone", 3), arc=55)
    scene = simulation.Scene(camera=camera, frame=(360, 400), seed=1)
    templates, originals, fakes = simulation.render(scene, range(20)).values()
    assert verdicts(line[0].verify(templates, originals)).count("genuine") >= 17
    assert "genuine" not in verdicts(line[0].verify(templates, fakes))


def test_a_shadow_is_evened_out(line):
    model, templates, originals, _ = line
    shadow = 0.7 + 0.3 * np.tanh(np.linspace(-2.5, 2.5, 400))
    assert verdicts(model.verify(templates, np.uint8(originals * shadow))).count("genuine") >= 13


def test_an_original_beside_its_copy_is_refused_unless_a_hint_confines_the_search(line):
    model, templates, originals, fakes = line
    both = [np.hstack(pair) for pair in zip(originals, fakes, strict=True)]
    assert all("twice" in reason for reason in model.verify(templates, both)["reason"].to_pylist())
    confined = model.verify(templates, both, hint=[0, 0, 400, 360])
    assert verdicts(confined) == verdicts(model.verify(templates, originals))


def test_a_second_print_of_half_the_size_is_seen(line):
    model, templates, originals, fakes = line
    halves = (cv2.resize(fake, None, None, 0.5, 0.5, cv2.INTER_AREA) for fake in fakes[:4])
    halves = (np.pad(half, ((90, 90), (0, 0)), "edge") for half in halves)
    both = [np.hstack(pair) for pair in zip(originals, halves, strict=False)]
    assert model.verify(templates[:4], both)["reason_code"].to_pylist() == ["found_twice"] * 4


def test_mirrored_and_inverted_frames_are_named(line):
    model, templates, originals, _ = line
    for name, frames_ in (("mirrored", originals[:4, ::-1]), ("inverted", ~originals[:4])):
        reasons = model.verify(templates[:4], frames_)["reason"].to_pylist()
        assert all(reason.startswith(name) for reason in reasons)


@pytest.mark.slow
def test_pixels_that_are_not_square(line):
    _, templates, originals, fakes = line
    tall = [[cv2.resize(f, None, fx=1, fy=2) for f in kind] for kind in (originals, fakes)]
    model = bpcfast.calibrate(templates[:12], tall[0][:12], locate=True)
    assert not model.skipped
    assert "genuine" not in verdicts(model.verify(templates[12:], tall[1][12:]))
    assert verdicts(line[0].verify(templates, tall[0])).count("genuine") >= 13


def test_a_frame_longer_than_opencv_4_can_warp():
    template, frame, corners = framed(64, 2, 0, (200, 300))
    long = np.pad(frame, ((0, 0), (33_000, 0)), "edge")
    assert distance(bpcfast.locate(template, long).corners, np.add(corners, (33_000, 0)), 64) < 0.3


def test_real_photos_of_bent_paper(samples):
    _, sides, shares = map(np.array, zip(*real_frames.misread(samples), strict=True))
    large = np.nan_to_num(shares[sides > real_frames.LARGE], nan=0.5)
    assert np.isfinite(shares).sum() >= 50
    assert np.median(large) <= 0.005 and (large <= 0.02).mean() >= 0.8
