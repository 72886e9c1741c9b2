import csv

import numpy as np
import pytest

import bpcfast
from benchmarks.accuracy import real_prints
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


@pytest.mark.slow
def test_fake_free_scores_fitted_on_the_simulator_rank_the_real_fake_higher(samples):
    (template, *captures), simulated = indigo(samples), bpcfast.simulate(90, 100)
    for strategy in ("modelled-copy", "residual", "profile", "combined"):
        model = bpcfast.calibrate(*simulated[:2], strategy=strategy)
        original, fake = model.verify(template, captures)["score"].to_pylist()
        assert fake > original, strategy


@pytest.mark.slow
@pytest.mark.parametrize("locate", [False, True])
@pytest.mark.parametrize("with_fakes", [False, True])
def test_no_reprint_of_an_unseen_template_is_accepted(samples, with_fakes, locate):
    originals, fakes = real_prints.cross_validate(samples, with_fakes, locate, splits=1)
    assert fakes["genuine"] == 0 and fakes["fake"] >= 0.9 * fakes.total()
    assert originals["genuine"] >= 0.9 * originals.total()


def test_the_folders_pair_by_folder_name(samples, tmp_path):
    lot, model = samples / "qr-lot", tmp_path / "model.json"
    shared = "--templates", lot / "templates"
    assert run("calibrate", *shared, "--originals", lot / "originals", "-o", model).returncode == 0
    done = run("verify", lot / "photos/fakes", *shared, "-m", model, "-o", tmp_path / "out.csv")
    with open(tmp_path / "out.csv") as file:
        rows = list(csv.DictReader(file))
    assert done.returncode == 1 and len(rows) == 36 and rows[0]["template"] == "active"
    assert all(row["verdict"] == "unreadable" and "--locate" in row["reason"] for row in rows)


@pytest.mark.slow
def test_crude_reprints_are_not_blamed_on_the_pairing(samples, tmp_path):
    lot = samples / "qr-lot"
    shared = "--templates", lot / "templates"
    run("calibrate", *shared, "--originals", lot / "originals", cwd=tmp_path)
    done = run("verify", lot / "fakes", *shared, "-m", "model.json", cwd=tmp_path)
    assert "36 fake" in done.stderr and "pairing" not in done.stderr


@pytest.mark.slow
def test_calibrations_on_three_templates_keep_reprints_out_and_accuse_no_painted_original(samples):
    found = real_prints.few_templates(samples, templates=3, calibrations=10)
    assert found["reprints"]["genuine"] <= 0.005 * found["reprints"].total()
    assert found["originals"]["genuine"] >= 0.85 * found["originals"].total()
    for name in real_prints.PAINTS:
        assert found[name]["fake"] <= 0.05 * found[name].total()
