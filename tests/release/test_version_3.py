"""Models and results of format version 3 give what they gave in their release, commit ba693fb.

All pictures are simulated. `pinned/results.csv` has a row for each model and item, and
`pinned/line/` has what a service of that release left behind.
"""

import json
import shutil

import numpy as np
import pyarrow.parquet as pq
import pytest

import bpcfast
from bpcfast.scoring.results import FORMAT_VERSION
from tests.conftest import run
from tests.release import test_prints_1
from tests.release.test_stored_data import NUMBERS, VERSION_1, picture, repeated
from tests.release.test_version_2 import MODELS, any_picture
from tests.service.in_process import InProcess

FOLDER = VERSION_1.with_name("version-3")
PINNED = FOLDER / "pinned"


@pytest.mark.parametrize("folder", [FOLDER, FOLDER.with_name("version-4")], ids=["3", "4"])
def test_the_model_repeats_its_results(folder, tmp_path):
    stored = pq.read_table(folder / "results.parquet")
    model = bpcfast.load_model(folder / "model.json")
    table = model.verify(picture("template"), list(map(picture, stored["id"].to_pylist())))
    is_current = folder.name == f"version-{FORMAT_VERSION}"  # only a later one may add columns
    names = [name for name in table.schema.names if is_current or name in stored.schema.names]
    assert names == stored.schema.names
    assert table.select(["verdict", "reason_code"]) == stored.select(["verdict", "reason_code"])
    assert len(set(stored["verdict"].to_pylist())) == 3
    for name in ("score", "left_out"):  # OpenCV's part in a second look depends on the processor
        expected = stored[name].to_numpy()
        assert table[name].to_numpy() == pytest.approx(expected, rel=0.02, abs=0.02)
    assert run("report", folder / "results.parquet", cwd=tmp_path).returncode == 0


def test_a_default_model_advises_a_new_calibration_and_says_why():
    with pytest.warns(UserWarning, match="version 3.*forger.*calibrate again"):
        bpcfast.load_model(FOLDER / "model.json")


@pytest.mark.parametrize("name", MODELS.split())
def test_a_model_repeats_its_scores_verdicts_and_reasons(name):
    for row, expected in repeated(PINNED, name, any_picture):
        # OpenCV's resampling, and its part in a second look, depend a little on the processor.
        resampled = name == "located" or expected["pictures"] == "enlarged"
        tolerance = 0.03 if resampled or expected["verdict"] == "unreadable" else 0.02
        found = np.array([row[column] for column in (*NUMBERS, "left_out")], float)
        numbers = [float(expected[column] or "nan") for column in (*NUMBERS, "left_out")]
        for column in ("verdict", "reason_code", "reason"):
            assert row[column] == expected[column], expected["pictures"]
        assert found == pytest.approx(numbers, nan_ok=True, rel=tolerance, abs=tolerance)


@pytest.mark.parametrize("name", MODELS.split())
def test_a_model_is_saved_as_it_came(name, tmp_path):
    path = PINNED / f"models/{name}.json"
    bpcfast.load_model(path).save(tmp_path / "again.json")
    before, after = (json.loads(p.read_text()) for p in (path, tmp_path / "again.json"))
    assert after | {"written_by": None} == before | {"written_by": None}


@pytest.mark.slow
def test_a_line_goes_on_with_its_model_prints_and_journal(tmp_path):
    line, pictures = shutil.copytree(PINNED / "line", tmp_path / "line"), test_prints_1.FOLDER
    stores = "--enrolled", line / "prints.db", "--journal", line / "journal.db"
    with InProcess("-m", line / "model.json", "-t", pictures / "template.png", *stores) as service:
        for answer in map(json.loads, (line / "answers.jsonl").read_text().splitlines()):
            content = (pictures / f"{answer['id']}.png").read_bytes()
            (recorded,) = service.verify(content, serial="A40", id=answer["id"], lane="2").labels
            assert recorded.items() >= answer.items()
            (again,) = service.verify(content, serial="A40").labels
            for name in ("verdict", "reason_code", "score", "grain_match", "model_fingerprint"):
                assert again[name] == pytest.approx(answer[name], abs=0.01)
        for path in ("/", "/v1/models", "/v1/line", "/health", "/metrics", "/openapi.json"):
            assert service.get(path).status == 200
