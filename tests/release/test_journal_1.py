"""A journal of format version 1 keeps opening, and the service goes on in it. It is simulated."""

import json
import shutil
from datetime import datetime

import pyarrow.parquet as pq
import pytest

from tests.conftest import run
from tests.release.test_stored_data import PINNED, VERSION_1
from tests.service.in_process import InProcess

FOLDER = VERSION_1.with_name("journal-1")


@pytest.mark.slow
def test_its_answers_are_exported_repeated_and_counted(tmp_path):
    answers = list(map(json.loads, (FOLDER / "answers.jsonl").read_text().splitlines()))
    journal = shutil.copy(FOLDER / "journal.db", tmp_path)
    assert [run(name, journal, cwd=tmp_path).returncode for name in ("journal", "report")] == [0, 0]
    rows = pq.read_table(tmp_path / "results.parquet").to_pylist()
    for row, answer in zip(rows, answers, strict=True):
        assert row.items() >= (answer | {"time": datetime.fromisoformat(answer["time"])}).items()

    flags = (
        "-m",
        FOLDER.with_name("version-3") / "model.json",
        "-t",
        PINNED / "pictures/template.png",
    )
    with InProcess(*flags, "--journal", journal) as service:
        for answer in answers:
            picture = (PINNED / f"pictures/{answer['id']}.png").read_bytes()
            (row,) = service.verify(picture, serial=answer["serial"], id=answer["id"]).labels
            assert row.items() >= answer.items()
        assert service.verify(b"", serial="A1").labels[0]["duplicates"] == 2
