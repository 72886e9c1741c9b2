"""Labels that carry their serial: on bpcfast's own sheet, and on a user's artwork."""

import io
import json
from urllib.parse import quote

import cv2
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import tifffile
import zxingcpp
from PIL import Image

import bpcfast
from bpcfast.lots.outputs import report_page
from bpcfast.lots.outputs.lot_report import report_of
from bpcfast.lots.outputs.result_reader import read_results
from bpcfast.study.simulator.physics import FINE
from tests.conftest import run, verdicts
from tests.office import CELL, PRODUCT, art, is_an_original, matrix, plain, scan


def test_gs1_codes_and_links_with_a_key_a_folder_or_a_pack(office, tmp_path):
    codes = [
        zxingcpp.create_barcode(f"(01){PRODUCT}(10)L4(21)X1", zxingcpp.DataMatrix, gs1=True),
        zxingcpp.create_barcode(f"(01){PRODUCT}(21)X2(17)290331", zxingcpp.QRCode, gs1=True),
        zxingcpp.create_barcode(
            f"https://a.example/01/{PRODUCT}/21/{quote('X 3')}", zxingcpp.QRCode
        ),
        zxingcpp.create_barcode("X4", zxingcpp.QRCode),
    ]
    serials = ["X 3", "X1", "X2", "X4"]
    picture = scan(art(office.key, list(zip(codes, ["X1", "X2", "X 3", "X4"], strict=True)), 2))
    rows = office.rows(tmp_path, picture)
    assert [row["id"] for row in rows] == [f"Scan/{serial}" for serial in serials]
    assert all(map(is_an_original, rows)) and [row["template"] for row in rows] == serials
    truth = bpcfast.locate(office.key.template("X1"), picture).corners
    assert np.abs(np.reshape(rows[1]["corners"], (4, 2)) - truth).max() < 0.5

    (tmp_path / "templates").mkdir()
    for serial in serials[:3]:
        cv2.imwrite(tmp_path / f"templates/{serial}.png", office.key.template(serial) * 255)
    assert run("pack", "templates", cwd=tmp_path).returncode == 0
    for store in ("templates", "templates.arrow"):
        stored = office.rows(tmp_path, picture, key=None, templates=tmp_path / store)
        assert stored[:3] == rows[:3] and len(stored) == 4
        assert stored[3]["template"] == "X4" and "no template is named X4" in stored[3]["reason"]


def test_a_pattern_in_the_middle_of_its_qr_code(office, tmp_path):
    code = zxingcpp.create_barcode("SERIAL-000000000001", zxingcpp.QRCode, ec_level="H")
    page = np.kron(np.asarray(code.to_image()), np.ones((12, 12), np.uint8))
    middle = len(page) // 2
    page[middle - 36 : middle + 36, middle - 36 : middle + 36] = 255
    page[middle - 32 : middle + 32, middle - 32 : middle + 32] = (
        office.key.template(code.text) * 255
    )
    (row,) = office.rows(tmp_path, scan(np.kron(page, np.ones((FINE, FINE), np.uint8))))
    assert is_an_original(row)


def test_no_label_hides(office, tmp_path):
    labels = plain(*range(1, 13))
    labels[1] = None, "2"  # its code is gone
    labels[2] = matrix("3"), None
    labels[3] = matrix("4"), "999"
    labels[4] = zxingcpp.create_barcode(f"(01){PRODUCT}", zxingcpp.DataMatrix, gs1=True), "5"
    labels[8], labels[9] = (matrix("9"), "10"), (matrix("10"), "9")
    artwork = art(office.key, labels)
    top, left = (40 + CELL[0] + 10) * FINE, (40 + CELL[1] + 95) * FINE
    artwork[top : top + 30 * FINE, left : left + 30 * FINE] ^= 255  # the data of the sixth code
    rows = office.rows(tmp_path, scan(artwork))
    sound = {row["template"] for row in rows if row["match"]}
    assert sound == {"1", "7", "8", "11", "12"} and len(rows) == 12
    assert {row["verdict"] for row in rows if not row["match"]} == {"unreadable"}
    reasons = {row["template"]: row["reason"] for row in rows}
    assert "not found near" in reasons["3"] and "not found near" in reasons["4"]
    nameless = " ".join(row["reason"] for row in rows if row["template"] is None)
    assert "seen but not read" in nameless and "no barcode beside it" in nameless


def test_pictures_without_a_label_and_serials_that_never_turn_up(office, tmp_path):
    lot, picture = tmp_path / "lot", scan(art(office.key, plain(1), 1))
    lot.mkdir()
    for name, content in {"a": picture, "b": picture[:, ::-1], "c": 0 * picture + 200}.items():
        cv2.imwrite(lot / f"{name}.png", content)
    (lot / "d.pdf").write_bytes(b"%PDF-1.4 cut short")
    (tmp_path / "serials.txt").write_text("Serial\n001\n2..3\n")
    table = office.verify(lot, expect=tmp_path / "serials.txt")
    assert table["id"].to_pylist() == ["a/1", "b/1", "c", "d", "2", "3"]
    starts = [reason[:9] for reason in table["reason"].to_pylist()[1:]]
    assert starts == ["mirrored:", "no barcod", "corrupt o", "expected,", "expected,"]
    assert office.verify(lot / "a.png", expect=[1, "7,8"])["template"].to_pylist() == [
        "1",
        "7",
        "8",
    ]
    done = run("verify", lot / "a.png", *office.flags, "--expect", "1..2")
    assert done.returncode == 1 and "2: expected" in done.stderr
    assert run("verify", lot, *office.flags, "--expect", "missing.txt").returncode == 2


@pytest.mark.parametrize("suffix", ["parquet", "csv", "jsonl"])
def test_an_original_beside_its_copy_gets_two_marked_rows(office, tmp_path, suffix):
    original = art(office.key, plain(1, 2), 2)
    bare = art(office.key, [(None, "2"), *plain(1)], 2)
    picture = np.vstack([scan(original), scan(bare, copied=True)])
    rows = office.rows(tmp_path, picture, output=tmp_path / f"r.{suffix}", fuse=True)
    assert [(row["template"], row["duplicates"]) for row in rows] == [(s, 1) for s in "1122"]
    assert all(map(is_an_original, rows[::2])) and "genuine" not in (
        rows[1]["verdict"],
        rows[3]["verdict"],
    )
    page = report_page.page(report_of(read_results(str(tmp_path / f"r.{suffix}"), office.model)))
    assert "2 serials occur more than once" in page


def test_every_page_of_a_pdf_or_a_tiff(office, tmp_path):
    pages = [scan(art(office.key, plain(k, k + 1), 2), k) for k in (1, 3, 5)]
    tifffile.imwrite(tmp_path / "s.tif", np.array(pages), photometric="minisblack")
    first, *others = map(Image.fromarray, pages)
    first.save(tmp_path / "s.pdf", save_all=True, append_images=others, resolution=600, quality=95)
    for name in ("s.tif", "s.pdf"):
        rows = office.verify(tmp_path / name).to_pylist()
        assert [row["id"] for row in rows] == [f"s/page-{(k + 1) // 2}/{k}" for k in range(1, 7)]
        assert all(map(is_an_original, rows)) and rows[5]["capture"].endswith(f"{name}#page=3")
    whole, (first, *others) = io.BytesIO(), map(Image.fromarray, pages)
    first.save(whole, "TIFF", save_all=True, append_images=others)
    (tmp_path / "cut.tif").write_bytes(whole.getvalue()[: pages[0].size + 1000])
    assert verdicts(office.verify(tmp_path / "cut.tif"))[2:] == ["unreadable"] * 2


@pytest.fixture
def scans(office, tmp_path):
    (tmp_path / "lot").mkdir()
    for k in range(3):
        cv2.imwrite(tmp_path / f"lot/{k}.png", scan(art(office.key, plain(k, 9), 2), k))
    return tmp_path / "lot"


@pytest.mark.slow
def test_resuming_and_a_cluster_give_the_same_rows(office, scans, tmp_path):
    distributed, parts = pytest.importorskip("distributed"), tmp_path / "parts"
    whole = office.verify(scans, output=f"{parts}/")
    assert whole["duplicates"].to_pylist() == [0, 2] * 3
    for folder in (parts, parts / "_barcodes"):  # as if it had been killed
        for part in folder.glob("part-*"):
            pq.write_table(
                pq.read_table(part).slice(0, 1), part
            ) if "0.p" in part.name else part.unlink()
    assert office.verify(scans, output=f"{parts}/", resume=True).equals(whole)
    assert pq.read_table(parts)["id"].equals(whole["id"])
    local = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, **local) as cluster:
        assert office.verify(scans, scheduler=cluster.scheduler_address).equals(whole)
    fused = office.verify(scans, fuse=True)
    assert dict(zip(*fused.select(["id", "shots"]).to_pydict().values(), strict=True))["9"] == 3


@pytest.mark.slow
def test_the_stream_answers_with_a_line_a_label(office, scans):
    requests = [{"id": "a", "capture": str(scans / "0.png")}, 7, {"capture": str(scans / "1.png")}]
    done = run("stream", *office.flags, input="\n".join(map(json.dumps, requests)).encode())
    answers = [json.loads(line) for line in done.stdout.splitlines()]
    assert [(a["id"], a["template"], a["labels"], a["duplicates"]) for a in answers] == [
        ("a", "0", 2, 0), ("a", "9", 2, 0), ("1", None, 1, 0), ("2", "1", 2, 0), ("2", "9", 2, 1),
    ]  # fmt: skip
    batch, sink = pa.record_batch({"capture": [(scans / "0.png").read_bytes()]}), io.BytesIO()
    with pa.ipc.new_stream(sink, batch.schema) as writer:
        writer.write_batch(batch)
    done = run("stream", *office.flags, "--arrow", input=sink.getvalue())
    scores = pa.ipc.open_stream(done.stdout).read_all()["score"].to_pylist()
    assert scores == [answer["score"] for answer in answers[:2]]


@pytest.mark.slow
def test_a_simulated_a4_sheet_and_its_photocopy(office, tmp_path):
    """Scanned crooked and upside down. No type or ruler may pass for a label."""
    run("generate", "W8W801..W8W848", "--key", office.key.path, "--sheet", "s.pdf", cwd=tmp_path)
    assert run("simulate", "scans", "--sheet", "s.pdf", cwd=tmp_path).returncode == 0
    originals, copies = (office.verify(tmp_path / "scans" / k) for k in ("originals", "fakes"))
    serials = [f"W8W8{number:02}" for number in range(1, 49)]
    assert originals["template"].to_pylist() == copies["template"].to_pylist() == serials
    assert verdicts(originals).count("genuine") >= 46 and "genuine" not in verdicts(copies)


@pytest.mark.parametrize(("height", "width"), [(64, 32), (64, 38), (64, 48), (34, 64), (44, 44)])
def test_part_of_a_pattern_without_its_code_gets_a_row(office, tmp_path, height, width):
    artwork = art(office.key, [*plain(1, 2, 3), (None, "4")], 2)
    artwork[(40 + CELL[0]) * FINE :, (40 + CELL[1] + width) * FINE :] = 255
    artwork[(60 + CELL[0] + height) * FINE :, (40 + CELL[1]) * FINE :] = 255
    rows = office.rows(tmp_path, scan(artwork))
    assert [row["template"] for row in rows] == ["1", "2", "3", None]


@pytest.mark.slow
@pytest.mark.parametrize("change", [np.fliplr, np.invert], ids=["mirrored", "inverted"])
def test_every_label_of_a_changed_sheet_names_the_change(office, tmp_path, change, request):
    rows = office.rows(tmp_path, change(scan(art(office.key, plain(*range(1, 7)), 3))))
    assert [row["reason"].split(":")[0] for row in rows] == [request.node.callspec.id] * 6


@pytest.mark.slow
@pytest.mark.parametrize(
    "curve", [lambda x: 255 * (x / 255) ** 3, lambda x: np.maximum(x, 110)], ids=["steep", "cut"]
)
def test_crushed_shadows_are_seen_through_the_resampling(office, tmp_path, curve):
    picture = scan(art(office.key, plain(*range(1, 25))))
    rows = office.rows(tmp_path, curve(picture).astype(np.uint8))
    assert {row["verdict"] for row in rows} == {"unreadable"}
    assert sum("clipped" in row["reason"] for row in rows) > len(rows) / 2


@pytest.mark.slow
def test_one_label_of_a_picture_is_explained(office, tmp_path):
    sheet = np.vstack([scan(art(office.key, plain(k), 1), copied=k == 2) for k in (1, 2)])
    rows = office.rows(tmp_path, sheet, key=bpcfast.load_key(office.key.path))
    explain = "explain", tmp_path / "Scan.png", *office.flags, "-o", tmp_path / "why.png"
    assert "--serial" in run(*explain).stderr
    done = run(*explain, "--serial", "002")
    assert done.returncode == 1 and rows[1]["reason"] in done.stderr
    assert "--pair-by barcode" in run("verify", tmp_path / "Scan.png", *office.flags[:4]).stderr
