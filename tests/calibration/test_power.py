"""What the certificate says that a model can catch, and the ceiling on its threshold."""

import re

import numpy as np
import pytest

import bpcfast
from bpcfast.scoring.certificate import percent
from tests.conftest import run, verdicts


def with_wrong_symbols(templates, share):
    return templates ^ (np.random.default_rng(5).random(templates.shape) < share)


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["auto", "modelled-copy"])
def test_the_stated_share_is_caught_in_new_prints_and_a_third_of_it_is_not(prints, strategy):
    model = bpcfast.calibrate(*prints[:2], strategy=strategy)
    templates, originals, _ = bpcfast.simulate(100, seed=4)
    share = model.certificate.power.wrong_symbols

    def accepted(share):
        return verdicts(model.verify(with_wrong_symbols(templates, share), originals)).count(
            "genuine"
        )

    assert accepted(share) <= 10 and accepted(share / 3) > 20


@pytest.mark.slow
def test_a_polluted_calibration_stays_closed_to_crude_copies(prints):
    """Its originals shade evenly into crude copies, so that none stands out."""
    templates, originals, _ = prints
    shares = np.random.default_rng(0).uniform(0, 0.06, (len(templates), 1, 1))
    with pytest.warns(UserWarning, match="could catch little"):
        model = bpcfast.calibrate(with_wrong_symbols(templates, shares), originals)
    assert "genuine" not in verdicts(model.verify(with_wrong_symbols(templates, 0.15), originals))


@pytest.mark.slow
def test_a_weak_score_and_a_legible_print_draw_warnings(prints, recwarn):
    bpcfast.calibrate(*bpcfast.simulate(160, 100)[:2])
    assert not recwarn
    with pytest.warns(UserWarning) as weak:  # so low a pattern has no grey statistics to help
        bpcfast.calibrate(
            *(a[:, :15] for a in bpcfast.simulate(160, 100)), strategy="hamming", miss_rate=0.05
        )
    for words in ("could catch little", "would pass photocopies", "many of the given fakes"):
        assert any(words in str(warning.message) for warning in weak), words
    noise = np.random.default_rng(0).normal(0, 15, prints[0].shape)
    with pytest.warns(UserWarning, match="skilled forger"):
        bpcfast.calibrate(prints[0], np.uint8(70 + 110 * prints[0] + noise))


@pytest.mark.slow
def test_verify_and_the_report_repeat_the_warning_of_a_weak_model(site, tmp_path):
    folders = site / "templates", site / "originals"
    with pytest.warns(UserWarning, match="would pass photocopies"):
        templates, originals, _ = bpcfast.simulate(12, 32)
        bpcfast.calibrate(templates, originals).save(tmp_path / "weak.json")
    for model, is_weak in ((tmp_path / "weak.json", True), (site / "model.json", False)):
        page = tmp_path / "report.html"
        done = run("verify", folders[1], "-t", folders[0], "-m", model, "--report", page)
        for text in (" ".join(done.stderr.split()), page.read_text()):
            assert ("would pass photocopies" in text) == is_weak


def test_the_certificate_has_its_answer_first_then_its_table_and_plain_figures(model):
    lines = str(model.certificate).splitlines()
    assert [line.split("  ")[0] for line in lines[1:7]] == [
        "",
        "Originals rejected",
        "Fakes accepted",
        "Copies caught",
        "Photocopies caught",
        "",
    ]
    assert lines[0].startswith("A forger who") and "Forecast: " in lines[0]
    assert "Prediction" not in str(lines) and not re.search(r"\de-\d", "".join(lines))
    assert [percent(rate, up=True) for rate in (0, 9e-8, 0.00951, 0.25, 1)] == [
        "0 %",
        "under 0.001 %",
        "0.96 %",
        "25 %",
        "100 %",
    ]
