"""A model and results of format version 3 keep opening. The pictures are simulated."""

import pyarrow.parquet as pq
import pytest

import bpcfast
from tests.conftest import run
from tests.release.test_stored_data import VERSION_1, picture

FOLDER = VERSION_1.with_name("version-3")


def test_the_model_repeats_its_results(tmp_path):
    stored = pq.read_table(FOLDER / "results.parquet")
    model = bpcfast.load_model(FOLDER / "model.json")
    table = model.verify(picture("template"), list(map(picture, stored["id"].to_pylist())))
    assert table.schema.names == stored.schema.names
    assert table.select(["verdict", "reason_code"]) == stored.select(["verdict", "reason_code"])
    assert len(set(stored["verdict"].to_pylist())) == 3
    for name in ("score", "left_out"):  # OpenCV's part in a second look depends on the processor
        expected = stored[name].to_numpy()
        assert table[name].to_numpy() == pytest.approx(expected, rel=0.02, abs=0.02)
    assert run("report", FOLDER / "results.parquet", cwd=tmp_path).returncode == 0
