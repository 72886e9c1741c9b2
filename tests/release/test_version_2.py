"""Models of format version 2 give the results that they gave in their release.

All pictures are simulated. `pinned/results.csv` has a row for each model and item.
"""

import json

import numpy as np
import pyarrow.parquet as pq
import pytest

import bpcfast
from tests.release.test_stored_data import NUMBERS, VERSION_1, picture, repeated

PINNED = VERSION_1.with_name("version-2") / "pinned"
MODELS = "default with-fakes matched fused scanner located"

pytestmark = pytest.mark.filterwarnings("ignore:.*format version 2")


def any_picture(name):
    path = PINNED / f"pictures/{name}.png"
    return bpcfast.read_image(path) if path.exists() else picture(name)


@pytest.mark.parametrize("name", MODELS.split())
def test_a_model_repeats_its_scores_verdicts_and_reasons(name):
    for row, expected in repeated(PINNED, name, any_picture):
        # OpenCV's resampling, and the second look's sums of floats, depend a little on the CPU.
        resampled = name == "located" or expected["pictures"] == "enlarged"
        tolerance = 0.03 if resampled else 1e-3
        found = np.array([row[column] for column in (*NUMBERS, "left_out")], float)
        numbers = [float(expected[column] or "nan") for column in (*NUMBERS, "left_out")]
        assert (row["verdict"], row["reason"]) == (expected["verdict"], expected["reason"])
        assert found == pytest.approx(numbers, nan_ok=True, rel=tolerance, abs=tolerance)


@pytest.mark.parametrize("name", MODELS.split())
def test_a_model_is_saved_as_it_came(name, tmp_path):
    path = PINNED / f"models/{name}.json"
    bpcfast.load_model(path).save(tmp_path / "again.json")
    before, after = (json.loads(p.read_text()) for p in (path, tmp_path / "again.json"))
    assert after | {"written_by": None} == before | {"written_by": None}


def test_only_the_default_score_gets_the_advice_to_calibrate_again(recwarn):
    bpcfast.load_model(PINNED / "models/matched.json")
    bpcfast.load_model(VERSION_1 / "model.json")
    assert not recwarn
    for name in ("default", "with-fakes"):
        with pytest.warns(UserWarning, match="can pass photocopies.*calibrate again"):
            bpcfast.load_model(PINNED / f"models/{name}.json")


def test_parts_that_a_release_without_reason_codes_began_are_finished(site, tmp_path):
    model, lot = bpcfast.load_model(site / "model.json"), (site / "fakes", site / "templates")
    whole = bpcfast.verify_files(model, *lot, output=f"{tmp_path}/parts/")
    for part in tmp_path.glob("parts/part-*"):
        part.unlink()
    begun = whole.drop_columns("reason_code").slice(0, 5)
    pq.write_table(begun, tmp_path / "parts/part-000000000000.parquet")
    bpcfast.verify_files(model, *lot, output=f"{tmp_path}/parts/", resume=True)
    finished = pq.read_table(tmp_path / "parts")
    assert finished["verdict"] == whole["verdict"]
    assert (
        finished["reason_code"].to_pylist()
        == ["not_recorded"] * 5 + whole["reason_code"].to_pylist()[5:]
    )
