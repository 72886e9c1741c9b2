"""The simulator, `evaluate` and the report."""

import csv
import shutil
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest
from PIL import Image

import bpcfast
from bpcfast.study import simulation
from bpcfast.study.report import Report, share_of_fakes
from tests.conftest import run


def test_the_phone_preset_resembles_real_prints():
    templates, originals, fakes = bpcfast.simulate(24, 228)
    (d, length), (e, _) = (
        bpcfast.count_flips(templates, bpcfast.binarize(c)) for c in (originals, fakes)
    )
    p, q = d.sum(axis=0) / length.sum(axis=0), e.sum(axis=0) / length.sum(axis=0)
    assert 0.295 < p.mean() < q.mean() < 0.325 and 100 < (p <= 0.01).sum() < 150
    assert 2 < q[p <= 0.01].mean() / p[p <= 0.01].mean() < 5


def save(path, picture, mode=None):
    path.parent.mkdir(parents=True, exist_ok=True)
    image = Image.fromarray(picture)
    (image.convert(mode) if mode else image).save(path)


def table_in(folder):
    with open(folder / "table.csv") as file:
        return list(csv.DictReader(file))


def test_the_indigo_layout_with_missing_numbers(tmp_path):
    templates, *captures = bpcfast.simulate(50, 48, shots=2, forger="sharpened")
    line = ["evaluate", "--templates", tmp_path / "orig_templates/rcod", "-o", tmp_path / "out"]
    for item, template in enumerate(templates):
        save(tmp_path / f"orig_templates/rcod/{item + 1:06}.tiff", template * 255)
    for option, top, digits, shots in zip(
        ("--originals", "--fakes"),
        ("orig_phone/P", "fake_phone/P_EHPI55"),
        (6, 4),
        captures,
        strict=True,
    ):
        for shot in range(2):
            line += [option, folder := tmp_path / top / f"iPhone12Pro_run{shot + 1}_ss100/rcod"]
            for item in set(range(50)) - {digits + shot, 20}:
                save(folder / f"{item + 1:0{digits + shot}}.tiff", shots[item, shot], "RGB")
    done = run(*line)
    assert done.returncode == 0 and "S4 svm" in done.stderr and "2 item(s)" in done.stderr
    rows = {(r["strategy"], r["order"], r["shots"]): r for r in table_in(tmp_path / "out")}
    assert len(rows) == 2 * 16 and rows["average", "da", "2"]["k"] == "512"
    assert (
        float(rows["residual", "", "2"]["min_error"])
        == 0
        < float(rows["average", "ad", "1"]["min_error"])
    )
    for row in rows.values():
        assert float(row["min_error"]) <= float(row["test_error"]) <= float(row["test_error_high"])
    assert len(list(tmp_path.glob("out/*.png"))) == 4 and (tmp_path / "out/codebooks.csv").exists()


def test_the_scantrust_layouts_and_several_kinds_of_fake(tmp_path):
    scene = simulation.Scene(52, 1, ("photocopy", "sharpened"), simulation.camera_for("phone", 4))
    lot, unique, batch = (
        simulation.render(scene, range(48)),
        tmp_path / "unique_cdp",
        tmp_path / "batch_cdp",
    )
    for item, template in enumerate(lot["templates"]):
        kind = ["originals", *scene.forgers][item // 16]
        save(unique / f"template/{item + 1:05}.png", template * 255)
        save(
            unique / ("original" if item < 16 else f"copy/{kind}") / f"{item + 1:05}.png",
            lot[kind][item],
        )
    (unique / "original/.DS_Store").touch()
    found = bpcfast.evaluate_files(
        unique / "template", unique / "original", sorted(unique.glob("copy/*"))
    )
    assert found.table["fake"].unique().to_pylist() == list(scene.forgers) and not found.notes
    for number in (1, 2):
        lot = simulation.render(replace(scene, shared_template=True, seed=number), range(8))
        save(batch / f"template/{number}.png", lot["templates"][0] * 255)
        for item in range(8):
            for folder, kind in (("original", "originals"), ("copy", "sharpened")):
                save(batch / f"{folder}/{number}/{item + 1:05}.png", lot[kind][item])
    found = bpcfast.evaluate_files(batch / "template", batch / "original", batch / "copy")
    assert "by folder" in found.notes[0] and found.table.to_pylist()[-1]["min_error"] == 0


def test_evaluate_repeats_with_its_seed_and_keeps_the_sizes(prints):
    tables = [
        bpcfast.evaluate(*prints, train=20, test=40, seed=seed, repeats=1).table
        for seed in (1, 1, 2)
    ]
    assert tables[0] == tables[1] != tables[2] and set(tables[0]["test_fakes"].to_pylist()) == {40}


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
