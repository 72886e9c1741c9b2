"""From a trial sheet to advice and test copies. All prints are simulated."""

import csv
import stat

import cv2
import numpy as np
import pypdfium2
import pytest

import bpcfast
from bpcfast import load_key, locate, read_image
from bpcfast.lots.templates.artwork import ArtworkOptions
from bpcfast.lots.templates.sheet import printed_as, sizes_around, trial_layout
from bpcfast.lots.templates.stock import Stock
from bpcfast.scoring.measuring.preprocessing import Aligned
from bpcfast.study.qualifying.copies import estimates
from bpcfast.study.qualifying.findings import Labels, Qualification, SizeFinding, find
from bpcfast.study.qualifying.page import page
from tests.conftest import run

TWO_DOTS = ArtworkOptions(dpi=600, dots=2)


def labels_of(templates, pictures, problems=()):
    serials = list(map(str, range(len(templates))))
    return Labels(serials, list(map(Aligned, templates, pictures)), list(problems))


@pytest.mark.parametrize(
    ("dots", "dpi", "sizes"),
    [(None, 300, [1, 2, 3]), (None, 600, [1, 2, 3, 4]), (None, 1200, [2, 3, 4, 6, 8]),
     (8, 600, [4, 6, 8, 12, 16])],
)  # fmt: skip
def test_the_sizes_of_a_trial(dots, dpi, sizes):
    assert sizes_around(dots, dpi) == sizes


def test_a_trial_is_one_page_whose_serials_tell_their_size():
    (places,) = trial_layout([2, 3, 4], 812.8, (100, 100), Stock()).pages
    assert all(printed_as(place.serial) == place.design.options for place in places)
    assert {place.design.options.dots for place in places} == {2, 3, 4}
    assert printed_as("T0001") is printed_as("T600-0-01") is None
    with pytest.raises(bpcfast.BpcfastError, match="too large for a trial"):
        trial_layout([2, 3, 4], 600, (500, 500), Stock())


def test_a_large_pattern_is_cut_into_tiles_that_still_match():
    templates = np.random.default_rng(0).integers(0, 2, (3, 100, 100), np.uint8)
    tiles = labels_of(templates, 255 * templates.repeat(3, 1).repeat(3, 2)).tiles()
    assert len(tiles.shots) == 12 and tiles.template(0).shape == (50, 50)
    assert all((tiles.capture(k, 0)[::3, ::3] == 255 * tiles.template(k)).all() for k in range(12))


@pytest.mark.parametrize(
    ("separation", "words"),
    [(20, "--size 64 (5.4 mm wide), and calibrate on 100"), (6, "--size 100 (8.5 mm wide), and "
     "calibrate on 300"), (2, "cannot be protected without enrolment")],
)  # fmt: skip
def test_the_advice_follows_the_best_size(separation, words):
    findings = [
        SizeFinding(ArtworkOptions(dpi=600, dots=1), 20, "<b>blotted</b>"),
        SizeFinding(TWO_DOTS, 20, None, 0.04, True, separation),
        SizeFinding(ArtworkOptions(dpi=600, dots=3), 20, None, 0.0001, True, 0.4),
    ]
    qualification = Qualification(findings, has_camera=True)
    assert words in qualification.advice() and words in page(qualification)
    assert page(qualification).count("<img") == 1 and "<b>blotted" not in page(qualification)
    assert "&lt;b&gt;blotted" in page(qualification)


@pytest.mark.parametrize(
    ("dots", "misreads", "words"),
    [(3, 0.001, "fewer --dots"), (3, 0.2, "sharper camera"), (1, 0.001, "a finer --dpi")],
)
def test_fewer_dots_are_advised_only_for_a_print_that_is_too_clean(dots, misreads, words):
    finding = SizeFinding(ArtworkOptions(dpi=600, dots=dots), 20, None, misreads, True, 1.0)
    assert words in Qualification([finding], has_camera=False).advice()


def test_a_size_is_of_no_use_with_lost_or_few_labels():
    templates, originals, _ = bpcfast.simulate(20, 64)
    assert "2 cannot" in find(TWO_DOTS, Labels(), labels_of(templates, originals, "ab")).problem
    assert "too few" in find(TWO_DOTS, Labels(), labels_of(templates[:5], originals[:5])).problem
    assert "too few" in find(TWO_DOTS, Labels(), Labels()).problem


def test_an_estimate_knows_nothing_but_the_picture():
    rng = np.random.default_rng(0)
    templates, noise = rng.integers(0, 2, (6, 32, 32), np.uint8), rng.integers(0, 256, (6, 64, 64))
    found = estimates(labels_of(templates, np.uint8(noise)))
    assert np.mean(np.array([*found.values()]) == templates) == pytest.approx(0.5, abs=0.03)
    assert not estimates(labels_of(templates[:1], np.uint8(noise[:1])))


@pytest.mark.slow
def test_from_a_trial_sheet_to_a_bound_on_skilled_fakes(tmp_path):
    def bpcfast(*arguments):
        done = run(*arguments, cwd=tmp_path)
        return done.returncode, " ".join(done.stderr.split())

    def scan(sheet, folder, seed=0):
        assert bpcfast("simulate", folder, "--sheet", sheet, "--dpi", 800, "--seed", seed)[0] == 0
        return f"{folder}/originals"

    key = "--key", "k"
    assert bpcfast("generate", "--trial", "--new-key", "k", "--sheet", "trial.pdf")[0] == 0
    code, said = bpcfast("qualify", trial := scan("trial.pdf", "trial"), *key)
    assert code == 0 and "Print with --dpi 600 --dots 2 --size 64" in said
    assert said.count("copies would pass") >= 2 and (tmp_path / "qualification.html").exists()

    paper = "--paper", "150x120"
    bpcfast("generate", "A01..A40", *key, "--sheet", "labels.pdf", *paper)
    labels = scan("labels.pdf", "labels")
    assert bpcfast("qualify", labels, *key, "--test-copies", "copies.pdf", *paper)[0] == 0
    text = "".join(
        p.get_textpage().get_text_range() for p in pypdfium2.PdfDocument(tmp_path / "copies.pdf")
    )
    assert text.count("TEST COPY") == 40
    assert stat.S_IMODE((tmp_path / "copies.pdf").stat().st_mode) == 0o600
    copies, by_barcode = scan("copies.pdf", "copies", seed=1), ("--pair-by", "barcode")
    code, said = bpcfast("calibrate", *key, *by_barcode, "--originals", labels, "--fakes", copies)
    assert code == 0 and "Fakes accepted at most" in said
    bpcfast("verify", copies, *key, *by_barcode, "-m", "model.json", "-o", "copies.csv")
    with open(tmp_path / "copies.csv") as file:
        assert {row["verdict"] for row in csv.DictReader(file)} <= {"fake", "unreadable"}

    bpcfast("generate", "--new-key", "other")
    code, said = bpcfast("qualify", labels, "--key", "other", "--test-copies", "stolen.pdf")
    assert code == 2 and "Check the key" in said and not (tmp_path / "stolen.pdf").exists()
    cv2.imwrite(str(tmp_path / "blank.png"), np.full((300, 300), 200, np.uint8))
    assert "no label's barcode" in bpcfast("qualify", trial, *key, "--camera", "blank.png")[1]


@pytest.mark.slow
def test_the_copies_are_as_large_as_the_scanned_labels(tmp_path):
    def bpcfast(command):
        return run(*command.split(), cwd=tmp_path)

    def pixels_per_symbol(folder):
        (scan,) = (tmp_path / folder / "originals").iterdir()
        return locate(load_key(tmp_path / "k").template("A01"), read_image(scan)).pixels_per_symbol

    bpcfast("generate A01..A16 --new-key k --size 64 --dots 3 --sheet labels.pdf --paper 150x120")
    bpcfast("simulate labels --sheet labels.pdf")
    qualify = "qualify labels/originals --key k"
    assert "--dots 3 (0.127 mm" in bpcfast(f"{qualify} --test-copies c.pdf --paper 150x120").stderr
    bpcfast("simulate copies --sheet c.pdf")
    assert pixels_per_symbol("copies") == pytest.approx(pixels_per_symbol("labels"), rel=0.01)
    assert (done := bpcfast(f"{qualify} --dpi 700")).returncode == 2 and "0.127 mm" in done.stderr

    (scan,) = (tmp_path / "labels/originals").iterdir()
    cv2.imwrite(str(scan), read_image(scan))  # without its resolution
    assert "do not tell how large" in bpcfast(qualify).stderr
    assert "do not tell how large" not in bpcfast(f"{qualify} --dots 3").stderr


@pytest.mark.slow
def test_labels_without_a_barcode_are_paired_by_their_names(tmp_path):
    run("simulate", "lot", "--items", 16, "--preset", "scanner", cwd=tmp_path)
    qualify = "qualify", "lot/originals", "--templates", "lot/templates", "--dots", 2
    assert "no label's barcode" in run(*qualify, cwd=tmp_path).stderr
    done = run(*qualify, "--pair-by", "stem", cwd=tmp_path)
    assert done.returncode == 0 and "16 labels): a forger misreads" in done.stderr
