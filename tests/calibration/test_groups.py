"""The certificate on sheets and folders of originals, each left out in turn."""

import pytest

import bpcfast
from bpcfast.study.simulator import lot_files, simulation
from tests.conftest import run, verdicts


@pytest.mark.slow
def test_a_folder_on_rougher_paper_stands_out(tmp_path):
    scene = simulation.Scene(100, forgers=(), camera=simulation.camera_for("scanner", 2))
    for number, name in enumerate(("monday", "tuesday", "rough")):
        printed = scene.changed("rougher-paper", "rougher-paper") if name == "rough" else scene
        lot_files.write_lot(tmp_path / "day", printed, range(50 * number, 50 * number + 50))
        (tmp_path / "day/originals").rename(tmp_path / "day" / name)
    (templates := tmp_path / "templates").symlink_to(
        (tmp_path / "day/templates").rename(tmp_path / "t")
    )
    model = bpcfast.calibrate_files(templates, tmp_path / "day")
    groups = {group.name: group for group in model.certificate.groups}
    assert list(groups) == ["monday", "rough", "tuesday"]
    assert {group.items for group in groups.values()} == {50}
    assert (
        groups["rough"].genuine < 10 and min(groups[k].genuine for k in ("monday", "tuesday")) >= 45
    )
    assert "rough, left out" in str(model.certificate) and "as one sheet" not in str(
        model.certificate
    )
    model.save(tmp_path / "model.json")
    assert bpcfast.load_model(tmp_path / "model.json").certificate == model.certificate


def test_a_folder_that_the_others_cannot_judge_is_named_too(tmp_path):
    lot_files.write_lot(tmp_path, simulation.Scene(forgers=()), range(30))
    for number, path in enumerate(sorted((tmp_path / "originals").iterdir())):
        (folder := path.parent / ("most" if number < 27 else "few")).mkdir(exist_ok=True)
        path.rename(folder / path.name)
    certificate = bpcfast.calibrate_files(
        tmp_path / "templates", tmp_path / "originals"
    ).certificate
    few, most = certificate.groups
    assert (few.items, few.genuine, most.items, most.genuine) == (3, 3, 27, None)
    assert "the others are too few" in str(certificate)


def test_one_group_is_said_to_be_one(model):
    assert model.certificate.groups == () and "as one sheet, folder or array" in str(
        model.certificate
    )


@pytest.mark.slow
def test_no_photocopy_passes_after_two_sheets_of_different_grain(tmp_path):
    def do(line):
        return run(*line.split(), cwd=tmp_path)

    do("generate --new-key key --size 100")
    for number, paper in enumerate(["", "--change rougher-paper", ""]):
        do(f"generate {100 * number + 1}..{100 * number + 48} --key key --sheet {number}.pdf")
        assert do(f"simulate {number} --sheet {number}.pdf --seed {number} {paper}").returncode == 0
    done = do(
        "calibrate --key key --originals 0/originals --originals 1/originals --pair-by barcode"
    )
    assert done.stderr.count(", left out") == 2
    model = bpcfast.load_model(tmp_path / "model.json")
    originals, copies = (
        verdicts(
            bpcfast.verify_files(
                model, tmp_path / "2" / kind, key=tmp_path / "key", pair_by="barcode"
            )
        )
        for kind in ("originals", "fakes")
    )
    assert originals.count("genuine") >= 45 and "fake" not in originals
    assert len(copies) == 48 and "genuine" not in copies
