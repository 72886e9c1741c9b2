import shutil
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest

import bpcfast
from bpcfast.lots.outputs.report import Report, share_of_fakes
from tests.conftest import run


def test_the_share_of_fakes_allows_for_the_models_errors(model):
    rng, certificate = np.random.default_rng(0), model.certificate
    for miss, accept in ((certificate.miss_bound, 0), (0, certificate.false_accept_bound)):
        seen = rng.binomial(5000, 0.2 * (1 - accept) + 0.8 * miss, 300)
        limits = [
            share_of_fakes({"genuine": 5000 - k, "fake": k, "unreadable": 0}, [certificate])
            for k in seen
        ]
        assert np.mean([low <= 0.2 <= high for low, high in limits]) > 0.95
    counts = {"genuine": 9, "fake": 1, "unreadable": 0}
    assert share_of_fakes(counts, [replace(certificate, fakes=None)]) == (0, None)


def test_a_report_on_a_million_items_is_small_and_self_contained(model, unseen):
    tables = [model.verify(unseen[0], c) for c in (unseen[1], unseen[2], 0 * unseen[1])]
    batch = pa.concat_tables([tables[0]] * 248 + tables[1:]).combine_chunks()
    report = Report(batch.schema.metadata, "big")
    for _ in range(100):
        report.add(batch)
    page = report.page()
    assert len(page) < 300_000 and "1,000,000 items" in page and "too flat" in page
    assert "http" not in page.replace("http-equiv", "").split("base64")[0] and "<script" not in page


@pytest.mark.parametrize("name", ["r.parquet", "r.arrow", "r.csv", "r.jsonl"])
def test_a_report_from_every_format(model, site, tmp_path, name):
    shutil.copytree(site / "fakes", tmp_path / "lot")
    (tmp_path / "lot/000003.png").write_text("")
    bpcfast.verify_files(model, tmp_path / "lot", site / "templates", output=tmp_path / name)
    needs = ("-m", site / "model.json") if name in ("r.csv", "r.jsonl") else ()
    assert run("report", name, *needs, cwd=tmp_path).returncode == 0
    assert (
        "<b>11</b>fake" in (page := (tmp_path / "report.html").read_text()) and "empty file" in page
    )
