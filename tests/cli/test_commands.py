"""Exit codes, messages and outputs of the real command."""

import csv
import json
import os
import resource
import shutil

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

import bpcfast
from tests.conftest import call, run


def verify(site, lot, *more, **options):
    return run("verify", lot, "-t", site / "templates", "-m", site / "model.json", *more, **options)


def test_exit_codes(site, tmp_path):
    assert verify(site, site / "originals").returncode == 0
    assert verify(site, site / "fakes").returncode == 1
    for done, words in [
        (verify(site, tmp_path), "the lot is empty"),
        (verify(site, tmp_path / "no"), "does not exist"),
        (verify(site, site / "fakes", "-o", "out.xlsx"), "cannot tell the format"),
        (verify(site, site / "fakes", "-o", site / "model.json/out.csv"), "cannot write"),
        (verify(site, site / "fakes", "--report", site / "fakes/000001.png"), "name of a picture"),
        (verify(site, site / "fakes", "--locate"), "calibrated on aligned crops"),
        (verify(site, site / "fakes", "--resume"), "-o DIR/"),
    ]:
        assert done.returncode == 2 and words in done.stderr and done.stderr.count("\n") == 1
        assert not done.stdout


def test_every_output_holds_the_same_rows(model, site, tmp_path):
    for name in ("r.parquet", "r.arrow", "r.csv", "r.jsonl", "parts/"):
        bpcfast.verify_files(
            model, site / "fakes", site / "templates", output=f"{tmp_path}/{name}", counts=True
        )
    table = pq.read_table(tmp_path / "r.parquet")
    assert table.schema.metadata[b"bpcfast.model_fingerprint"].decode() == model.fingerprint
    assert table.column_names[:10] == [
        "id",
        "template",
        "capture",
        "verdict",
        "reason",
        "score",
        "threshold",
        "p_value",
        "bit_error_rate",
        "shots",
    ]
    rows = table.to_pylist()
    assert pa.ipc.open_file(tmp_path / "r.arrow").read_all().to_pylist() == rows
    assert pq.read_table(tmp_path / "parts").to_pylist() == rows
    assert list(map(json.loads, (tmp_path / "r.jsonl").read_text().splitlines())) == rows
    assert pyarrow.csv.read_csv(tmp_path / "r.csv")["score"] == table["score"]
    piped = verify(site, site / "fakes", "-o", "-", "--counts", "--threads", 1).stdout
    assert pa.ipc.open_stream(piped).read_all().to_pylist() == rows


def test_names_stay_plain_text(site, tmp_path):
    (lot := tmp_path / "lot").mkdir()
    names = ["=1+1", "@SUM(A1)", "-2+3", "\x1b[31m[red]", "<img src=x>", os.fsdecode(b"\xff")]
    for name in names:
        shutil.copy(site / "fakes/000000.png", lot / f"{name}.png")
    flags = "-m", site / "model.json", "-t", site / "templates/000000.png"  # so that all are listed
    done = run("verify", lot, *flags, "-o", tmp_path / "r.csv", "--report", tmp_path / "r.html")
    assert done.returncode == 1 and "\x1b" not in done.stderr and "\\x1b[31m[red]" in done.stderr
    with open(tmp_path / "r.csv") as file:
        ids = {row["id"] for row in csv.DictReader(file)}
    assert len(ids) == 6 and ids >= {"'=1+1", "'@SUM(A1)", "'-2+3"}
    page = (tmp_path / "r.html").read_text()
    assert "&lt;img src=x&gt;" in page and "<img src=x>" not in page


@pytest.mark.slow
@pytest.mark.parametrize("name", ["r.parquet", "r.csv", "r.arrow"])
def test_a_full_disk_leaves_the_earlier_output_whole(site, tmp_path, name):
    (tmp_path / name).write_text("earlier")

    def fill_up():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))

    verify(site, site / "fakes")  # so that the limit does not meet the compiler's cache
    done = verify(site, site / "fakes", "-o", tmp_path / name, preexec_fn=fill_up)
    assert done.returncode == 2 and "cannot write" in done.stderr and done.stderr.count("\n") == 1
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_calibrate_names_what_it_skipped(site, tmp_path):
    shutil.copytree(site / "originals", tmp_path / "lot")
    (tmp_path / "lot/000005.png").write_text("broken")
    done = run("calibrate", "-t", site / "templates", "--originals", "lot", cwd=tmp_path)
    assert done.returncode == 0 and "lot/000005.png: not an image" in done.stderr
    assert "95 % confidence" in done.stderr and (tmp_path / "model.json").exists()


def test_the_artwork_of_each_serial_is_its_template(tmp_path):
    key, art = tmp_path / "brand.key", tmp_path / "art"
    assert call("generate", "A1..A3", "--new-key", key, "--dots", 3, "-o", art).returncode == 0
    for serial in ("A1", "A2", "A3"):
        dots = np.kron(bpcfast.load_key(key).template(serial), np.ones((3, 3))) > 0
        assert np.array_equal(bpcfast.read_image(art / f"{serial}.png") > 0, dots)
    assert call("generate", "A4", "--new-key", key, "-o", art).returncode == 2


@pytest.mark.filterwarnings("ignore")
def test_an_enrolled_print_is_explained_until_it_is_withdrawn(print_run, tmp_path):
    (folder, flags), prints = print_run, tmp_path / "prints.db"
    call("enrol", folder / "originals/run1", *flags, "-o", prints)
    again = folder / "originals/run2/000006.png"
    line = "explain", again, *flags, "--enrolled", prints, "-o", tmp_path / "why.png"
    assert call(*line).returncode == 0 and (tmp_path / "why.png").exists()
    assert call("prints", "withdraw", prints, 6).returncode == 0
    done = call(*line)
    assert done.returncode == 1 and "withdrawn" in done.stderr
