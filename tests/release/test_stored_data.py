"""Files that release 0.1.0 wrote still open, and its models give the results that they gave then.

All pictures are simulated. `pinned/results.csv` has a row for each model and item.
"""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest

import bpcfast
from tests.conftest import run

VERSION_1 = Path(__file__).parents[1] / "data/version-1"
PINNED = VERSION_1 / "pinned"
MODELS = "default with-fakes da matched reliable modelled-copy fused scanner located"
NUMBERS = "score", "threshold", "p_value", "bit_error_rate", "sharpness", "contrast"


def picture(name):
    return bpcfast.read_image(PINNED / f"pictures/{name}.png")


def repeated(folder, name, picture):
    """For each item that is pinned for a model: its row today, and the pinned one."""
    model, template = bpcfast.load_model(folder / f"models/{name}.json"), picture("template")
    with open(folder / "results.csv") as file:
        pinned = [row for row in csv.DictReader(file) if row["model"] == name]
    items = [list(map(picture, row["pictures"].split())) for row in pinned]
    rows, inspector = model.verify(template, items).to_pylist(), model.inspector(template)
    assert len(rows) >= 3
    for row, shots in zip(rows, items, strict=True):
        result = inspector.check(shots)
        assert (result.verdict, result.score) == (row["verdict"], row["score"])
    return zip(rows, pinned, strict=True)


@pytest.mark.parametrize("name", MODELS.split())
def test_a_model_repeats_its_scores_and_verdicts(name):
    for row, expected in repeated(PINNED, name, picture):
        # OpenCV's resampling rounds a few pixels differently from one processor to another.
        resampled = name == "located" or expected["pictures"] == "enlarged"
        tolerance = {"rel": 0.03, "abs": 0.03} if resampled else {"rel": 1e-9, "abs": 1e-11}
        found = np.array([row[column] for column in NUMBERS], float)
        numbers = [float(expected[column] or "nan") for column in NUMBERS]
        assert row["verdict"] == expected["verdict"], expected["pictures"]
        assert found == pytest.approx(numbers, nan_ok=True, **tolerance)


@pytest.mark.parametrize("name", MODELS.split())
def test_a_model_keeps_its_fingerprint_when_saved_again(name, tmp_path):
    path = PINNED / f"models/{name}.json"
    bpcfast.load_model(path).save(tmp_path / "again.json")
    fingerprint = json.loads(path.read_text())["fingerprint"]
    assert bpcfast.load_model(tmp_path / "again.json").fingerprint == fingerprint


@pytest.mark.filterwarnings("ignore:captures are paired")
@pytest.mark.parametrize("store", ["sample.key", "pack.arrow"])
def test_a_key_and_a_pack_repeat_their_verdicts(store):
    stored, model = pq.read_table(VERSION_1 / "parts"), bpcfast.load_model(VERSION_1 / "model.json")
    table = bpcfast.verify_files(model, VERSION_1 / "lot", VERSION_1 / store)
    assert table["verdict"].to_pylist() == stored["verdict"].to_pylist() == ["genuine", "fake"]
    assert table["score"].to_pylist() == pytest.approx(stored["score"].to_pylist(), rel=1e-9)


def test_results_still_make_a_report(tmp_path):
    shutil.copytree(VERSION_1 / "parts", tmp_path / "parts")
    assert run("report", "parts", cwd=tmp_path).returncode == 0
    page = (tmp_path / "report.html").read_text()
    for words in ("<b>1</b>genuine", "<b>1</b>fake", "<b>0</b>unreadable", "95 % confidence"):
        assert words in page


def test_a_model_and_results_of_version_2_still_open(tmp_path):
    folder = VERSION_1.with_name("version-2")
    stored = pq.read_table(folder / "results.parquet")
    model = bpcfast.load_model(folder / "model.json")
    table = model.verify(picture("template"), list(map(picture, stored["id"].to_pylist())))
    assert table["verdict"] == stored["verdict"] and len(set(stored["verdict"].to_pylist())) == 3
    for name in ("score", "left_out"):  # the second look adds floats in the processor's own order
        expected = stored[name].to_numpy()
        assert table[name].to_numpy() == pytest.approx(expected, rel=1e-3, abs=1e-3, nan_ok=True)
    assert run("report", folder / "results.parquet", cwd=tmp_path).returncode == 0
