import csv

import cv2
import numpy as np
import pytest

import bpcfast
from benchmarks import real_prints
from bpcfast import read_image
from tests.conftest import run


def indigo(samples):
    return [
        read_image(samples / f"indigo/{k}/000001.png") for k in ("templates", "originals", "fakes")
    ]


def test_counts_equal_the_authors(samples):
    template, *captures = indigo(samples)
    expected = np.loadtxt(samples / "indigo/expected-counts.csv", int, delimiter=",", skiprows=1)
    flips, counts = bpcfast.count_flips(template, bpcfast.binarize(captures))
    assert np.array_equal(np.column_stack([counts[0], *flips]), expected[:, 1:])


def test_fake_free_scores_fitted_on_the_simulator_rank_the_real_fake_higher(samples):
    (template, *captures), simulated = indigo(samples), bpcfast.simulate(90, 100)
    for strategy in ("modelled-copy", "residual", "profile", "combined"):
        model = bpcfast.calibrate(*simulated[:2], strategy=strategy)
        original, fake = model.verify(template, captures)["score"].to_pylist()
        assert fake > original, strategy


@pytest.mark.parametrize(("with_fakes", "locate"), [(False, False), (True, False), (False, True)])
def test_no_reprint_of_an_unseen_template_is_accepted(samples, with_fakes, locate):
    originals, fakes = real_prints.cross_validate(samples, with_fakes, locate, splits=1)
    assert fakes["genuine"] == 0 and fakes["fake"] >= 0.85 * fakes.total()
    assert originals["genuine"] >= 0.9 * originals.total()


@pytest.mark.parametrize("turned", [False, True])
def test_photos_are_located(samples, turned):
    errors = real_prints.corner_errors(samples, turned)
    assert np.mean(errors < 1) >= 0.97 and np.median(errors) < 1 / 3


def test_the_folders_pair_by_folder_name(samples, tmp_path):
    lot, model = samples / "qr-lot", tmp_path / "model.json"
    shared = "--templates", lot / "templates"
    assert run("calibrate", *shared, "--originals", lot / "originals", "-o", model).returncode == 0
    done = run("verify", lot / "photos/fakes", *shared, "-m", model, "-o", tmp_path / "out.csv")
    with open(tmp_path / "out.csv") as file:
        rows = list(csv.DictReader(file))
    assert done.returncode == 1 and len(rows) == 36 and rows[0]["template"] == "active"
    assert all(row["verdict"] == "unreadable" and "--locate" in row["reason"] for row in rows)


def test_public_format_samples_decode_as_opencv_has_them(samples):
    files = [*samples.glob("formats/pngsuite/*.png"), *samples.glob("formats/exif/*.jpg")]
    assert len(files) > 60
    for path in files:
        flag = cv2.IMREAD_COLOR if path.suffix == ".jpg" else cv2.IMREAD_UNCHANGED
        stored, ours = cv2.imread(str(path), flag), read_image(path)
        stored = np.atleast_3d(stored / np.iinfo(stored.dtype).max)
        grey = stored[..., :3] @ [0.114, 0.587, 0.299] if stored.shape[2] > 1 else stored[..., 0]
        alpha = stored[..., 3] if stored.shape[2] == 4 else 1
        if path.name == "tbbn0g04.png":  # OpenCV ignores the transparent level of a grey file
            alpha = grey != grey[0, 0]
        expected = grey * alpha + 1 - alpha
        assert np.abs(ours / np.iinfo(ours.dtype).max - expected).max() < 0.006, path.name


def test_libtiffs_samples_equal_their_companions(samples):
    files = list(samples.glob("formats/libtiff/*.tiff"))
    assert len(files) == 9
    for path in files:
        ours, companions = read_image(path), list(path.parent.glob(f"{path.stem}.p?m"))
        if companions:
            assert np.array_equal(ours, read_image(companions[0])), path.name
        if "alpha" in path.name:
            import imagecodecs

            grey, alpha = imagecodecs.tiff_decode(path.read_bytes()) / 255
            expected = np.minimum(grey + 1 - alpha, 1)
        else:
            expected = cv2.imread(str(path), cv2.IMREAD_GRAYSCALE) / 255
        assert np.abs(ours / np.iinfo(ours.dtype).max - expected).max() < 0.01, path.name
