import numpy as np
import pytest
from PIL import Image

import bpcfast
from tests.conftest import run
from tests.release.test_stored_data import PINNED, picture


@pytest.mark.slow
def test_the_command_draws_a_picture_and_exits_as_verify_does(site, tmp_path):
    def explain(capture, output):
        return run(
            "explain", capture, "-t", site / "templates", "-m", site / "model.json", "-o", output
        )

    done = explain(site / "fakes/000003.png", tmp_path / "why.png")
    assert done.returncode == 1 and done.stderr.startswith("fake: ")
    assert Image.open(tmp_path / "why.png").size == (1100, 840)
    assert explain(site / "originals/000003.png", tmp_path / "why.png").returncode == 0
    refused = explain(site / "fakes/000003.png", site / "templates/000003.png")
    assert refused.returncode == 2 and "also an input" in refused.stderr


def test_the_evidence_is_coarse_and_lies_where_the_copy_is(model, unseen):
    template, original, fake = (array[0] for array in unseen)
    result, figure = bpcfast.explain(model, template, np.hstack([original[:, :26], fake[:, 26:]]))
    cells = (
        next(axes for axes in figure.axes if "evidence" in axes.get_title()).images[0].get_array()
    )
    assert not result and cells.shape == (5, 5)
    assert cells[:, 2:].mean() > cells[:, :2].mean() + 2


@pytest.mark.parametrize(("name", "capture"), [("matched", "sharpened"), ("located", "blank")])
def test_an_old_model_and_an_absent_pattern_are_explained(name, capture, tmp_path):
    model = bpcfast.load_model(PINNED / f"models/{name}.json")
    result, figure = bpcfast.explain(
        model, picture("template"), picture(capture), output=tmp_path / "x.png"
    )
    assert figure.get_suptitle().startswith(result.verdict) and not result


def test_the_case_is_named_with_its_numbers(model, unseen):
    template, original, fake = (array[0] for array in unseen)
    result, figure = bpcfast.explain(model, template, original)
    compared = f"score ({result.score:.3g}) <= threshold ({model.threshold:.3g})"
    assert figure.get_supxlabel().startswith(f'The case is "original": {compared}')
    assert (
        'The case is "coarse copy": copy_evidence'
        in bpcfast.explain(model, template, fake)[1].get_supxlabel()
    )
    flat = bpcfast.explain(model, template, 0 * fake + 9).figure.get_supxlabel()
    assert flat.startswith('The case is "flat": contrast (0) < least_contrast')
    assert 'The case "original" would need' in flat and "left_out" not in flat
    assert not bpcfast.explain(model, template, original[::-1]).figure.get_supxlabel()  # a slip
