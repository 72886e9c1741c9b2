import csv
from dataclasses import replace

import pytest
from PIL import Image

import bpcfast
from bpcfast.study.simulator import simulation
from tests.conftest import run


def save(path, picture, mode=None):
    path.parent.mkdir(parents=True, exist_ok=True)
    image = Image.fromarray(picture)
    (image.convert(mode) if mode else image).save(path)


def table_in(folder):
    with open(folder / "table.csv") as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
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
    assert len(rows) == 2 * 17 and rows["average", "da", "2"]["k"] == "512"
    assert (
        float(rows["residual", "", "2"]["min_error"])
        == 0
        < float(rows["average", "ad", "1"]["min_error"])
    )
    for row in rows.values():
        assert float(row["min_error"]) <= float(row["test_error"]) <= float(row["test_error_high"])
    assert len(list(tmp_path.glob("out/*.png"))) == 5 and (tmp_path / "out/codebooks.csv").exists()


@pytest.mark.slow
def test_the_scantrust_layouts_and_several_kinds_of_fake(tmp_path):
    scene = simulation.Scene(52, 1, ("photocopy", "sharpened"), simulation.camera_for("phone", 4))
    lot = simulation.render(scene, range(48))
    unique = tmp_path / "unique_cdp"
    batch = tmp_path / "batch_cdp"
    for item, template in enumerate(lot["templates"]):
        kind = ["originals", *scene.forgers][item // 16]
        save(unique / f"template/{item + 1:05}.png", template * 255)
        save(
            unique / ("original" if item < 16 else f"copy/{kind}") / f"{item + 1:05}.png",
            lot[kind][item],
        )
    (unique / "original/.DS_Store").touch()
    found = bpcfast.evaluate_files(
        unique / "template", unique / "original", sorted(unique.glob("copy/*")), repeats=2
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


@pytest.mark.slow
def test_repeats_average_the_splits_of_consecutive_seeds(prints):
    def evaluate(**options):
        return bpcfast.evaluate(*prints, train=20, test=40, **options).table

    first, second, both = evaluate(seed=1), evaluate(seed=2), evaluate(seed=1, repeats=2)
    assert evaluate(seed=1) == first != second and set(both["test_fakes"].to_pylist()) == {40}
    for name in ("min_error", "test_error", "test_error_high", "guarded_error"):
        mean = (first[name].to_numpy() + second[name].to_numpy()) / 2
        assert both[name].to_numpy() == pytest.approx(mean, abs=1e-7)


@pytest.mark.slow
def test_each_kind_of_fake_gets_the_rows_that_it_would_get_alone(prints):
    templates, originals, sharpened = (array[:24] for array in prints)
    fakes = {"sharpened": sharpened, "learnt": bpcfast.simulate(24)[2]}
    together = bpcfast.evaluate(templates, originals, fakes).table
    alone = bpcfast.evaluate(templates, originals, {"learnt": fakes["learnt"]}).table
    assert together.slice(len(alone)) == alone
