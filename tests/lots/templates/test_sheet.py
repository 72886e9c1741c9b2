"""The sheet of labels, as print shops use it."""

import shutil
import stat
import subprocess

import cv2
import numpy as np
import pypdfium2
import pytest
import zxingcpp

import bpcfast
from bpcfast.lots.templates.artwork import ArtworkOptions, check_names
from bpcfast.lots.templates.label import Design
from bpcfast.lots.templates.sheet import Layout, write_sheet
from bpcfast.lots.templates.stock import Stock
from bpcfast.study.simulator.physics import FINE
from tests.conftest import run
from tests.office import PRODUCT, art, fixed_key, plain, scan


def sheet(key, serials, path, dpi=600, dots=2, **stock):
    design = Design(ArtworkOptions(dots=dots, dpi=dpi, suffix="png"), key.shape, serials)
    write_sheet(key.template, layout := Layout([design], Stock(**stock)), str(path))
    return layout


def read(dotted, key, dots):
    """The serials of a page's labels, and where their patterns are. Each must be exact."""
    found = {}
    for code in zxingcpp.read_barcodes(dotted, zxingcpp.DataMatrix, text_mode=zxingcpp.Plain):
        wanted = np.kron(key.template(code.text), np.full((dots, dots), 255, np.uint8))
        left, top = code.position.top_right.x, code.position.top_right.y - 4 * dots
        near = dotted[top : top + len(wanted) + 8 * dots, left : left + len(wanted) + 80 * dots]
        x, y = cv2.minMaxLoc(cv2.matchTemplate(near, wanted, cv2.TM_SQDIFF))[2]
        assert np.array_equal(near[y : y + len(wanted), x : x + len(wanted)], wanted)
        found[code.text] = left + x, top + y
    return found


@pytest.mark.slow
@pytest.mark.parametrize(("dpi", "dots", "paper"), [(600, 2, "a4"), (812.8, 3, "letter")])
def test_a_sheet_puts_every_symbol_on_whole_dots(tmp_path, dpi, dots, paper):
    key, serials = fixed_key(tmp_path, 228), ["Ä-1", *map(str, range(1000, 1060))]
    flags = "--key", key.path, "--dpi", dpi, "--dots", dots, "--paper", paper
    done = run("generate", *serials, *flags, "--sheet", "s.pdf", cwd=tmp_path)
    assert done.returncode == 0 and "at 600 dpi or more" in done.stderr
    assert {path.name for path in tmp_path.iterdir()} == {"brand.key", "s.pdf"}
    assert stat.S_IMODE((tmp_path / "s.pdf").stat().st_mode) == 0o600
    pages, seen = pypdfium2.PdfDocument(tmp_path / "s.pdf"), []
    assert len(pages) == 2
    assert pages[0].get_size() == pytest.approx(
        (595.3, 841.9) if dpi == 600 else (612, 792), abs=0.2
    )
    for page in pages:
        places = read(page.render(dpi / 72, grayscale=True).to_numpy(), key, dots)
        assert all(serial in page.get_textpage().get_text_range() for serial in places)
        seen += sorted(places, key=lambda serial: places[serial][::-1])
    assert seen == serials


@pytest.mark.parametrize("renderer", ["PDFium", "pdftoppm"])
@pytest.mark.parametrize("times", [2, 4])
def test_a_sheet_is_exact_on_a_finer_printer(tmp_path, renderer, times):
    key, path = fixed_key(tmp_path, 64), tmp_path / "s.pdf"
    sheet(key, list("1234"), path, paper="60x45", columns=2, rows=2)
    if renderer == "PDFium":
        dotted = pypdfium2.PdfDocument(path)[0].render(600 * times / 72, grayscale=True).to_numpy()
    elif shutil.which(renderer):
        line = renderer, "-mono", "-r", str(600 * times), path
        dotted = bpcfast.read_image(subprocess.run(line, capture_output=True, check=True).stdout)
    else:
        pytest.skip("Poppler is not installed")
    assert read(dotted, key, 2 * times).keys() == set("1234")


@pytest.mark.slow
def test_any_serial_reads_back_and_its_type_is_legible_or_warned_of(tmp_path):
    key, serials = fixed_key(tmp_path, 64), ['"*,/:;<>?', "a7", "A7", "ÄÖÜ-0001", "Ж-1", "中文1"]
    done = run("generate", *serials, "--key", key.path, "--sheet", "s.pdf", cwd=tmp_path)
    assert (
        done.returncode == 0 and "the font lacks characters of serials such as 中文1" in done.stderr
    )
    page = pypdfium2.PdfDocument(tmp_path / "s.pdf")[0]
    assert read(page.render(600 / 72, grayscale=True).to_numpy(), key, 2).keys() == set(serials)
    assert page.get_textpage().get_text_range().split()[:6] == [*serials[:5], "??1"]


@pytest.mark.parametrize("serials", [["a/b"], ["a7", "A7"]])
def test_templates_in_files_still_need_names(serials):
    with pytest.raises(bpcfast.BpcfastError, match="file"):
        check_names(serials)


@pytest.mark.slow
def test_labels_lie_within_the_cells_of_label_stock(tmp_path):
    key = fixed_key(tmp_path, 64)
    stock = "--columns", 3, "--rows", 7, "--pitch", "66x38.1", "--margins", "7.2x15.1"
    assert (
        run(
            "generate", "1..22", "--key", key.path, "--sheet", "s.pdf", *stock, cwd=tmp_path
        ).returncode
        == 0
    )
    first, _ = pypdfium2.PdfDocument(tmp_path / "s.pdf")
    dotted = first.render(600 / 72, grayscale=True).to_numpy().copy()
    places = read(dotted, key, 2)
    for k in range(21):
        left, top = (round(mm * 600 / 25.4) for mm in (7.2 + k % 3 * 66, 15.1 + k // 3 * 38.1))
        x, y = places[str(k + 1)]
        assert left < x < left + 1500 and top < y < top + 900
        dotted[top + 100 : top + 800, left + 100 : left + 1400] = 255
    assert dotted.min() == 255  # nothing is printed near a cut, or across several labels


@pytest.mark.parametrize(
    ("stock", "words"),
    [
        ({"columns": 3}, "both --columns and --rows"),
        ({"columns": 20, "rows": 2}, "a label needs"),
        ({"columns": 4, "rows": 2, "pitch": "70x37"}, "do not fit"),
        ({"columns": 2, "rows": 2, "pitch": "70"}, "two lengths"),
    ],
)
def test_stock_that_cannot_be_used(tmp_path, stock, words):
    with pytest.raises(bpcfast.BpcfastError, match=words):
        sheet(fixed_key(tmp_path, 64), ["1"], tmp_path / "s.pdf", **stock)


@pytest.mark.slow
def test_a_sheet_that_cannot_be_made_leaves_no_key(tmp_path):
    for wrong in (["--paper", "a9"], ["--dots", "64", "--size", "228"], [f"(01){PRODUCT}(10)7"]):
        done = run("generate", 1, *wrong, "--new-key", "k", "--sheet", "s.pdf", cwd=tmp_path)
        assert done.returncode == 2 and not list(tmp_path.iterdir())


def test_the_sheet_itself_is_no_scan(office, tmp_path):
    sheet(office.key, ["1"], tmp_path / "s.pdf")
    (row,) = office.verify(tmp_path / "s.pdf").to_pylist()
    assert row["verdict"] == "unreadable" and "print it and scan the print" in row["reason"]


@pytest.mark.slow
@pytest.mark.parametrize("size", [0.94, 0.97])
def test_a_print_that_was_scaled_to_fit_the_page_is_not_accused(office, tmp_path, size):
    artwork = art(office.key, plain(*range(1, 13)))
    dots = cv2.resize(artwork, None, None, size / (FINE / 2), size / (FINE / 2), cv2.INTER_NEAREST)
    rows = office.rows(tmp_path, scan(dots.repeat(FINE // 2, 0).repeat(FINE // 2, 1)))
    refused = [row for row in rows if row["verdict"] != "genuine"]
    assert len(refused) >= 6 and {row["reason_code"] for row in refused} == {"scaled"}
    assert np.median([int(row["reason"].split()[4]) for row in refused]) == round(100 * size)
    assert bpcfast.load_model(office.folder / "model.json").fingerprint == office.model.fingerprint
    copies = office.rows(tmp_path, scan(artwork, copied=True))
    assert "scaled" not in {row["reason_code"] for row in copies}


@pytest.mark.slow
def test_a_scan_that_is_too_coarse_is_told_the_resolution(office, tmp_path):
    assert ArtworkOptions(dots=2, dpi=1200, suffix="png").scan_dpi == 1200
    fine = scan(art(office.key, plain(*range(1, 13))))  # at half the size, as from 1200 dpi
    cv2.imwrite(tmp_path / "s.png", cv2.resize(fine, None, None, 0.5, 0.5, cv2.INTER_AREA))
    with pytest.raises(bpcfast.BpcfastError, match=r"too small.* 1200 dpi in place of 600"):
        bpcfast.calibrate_files(None, tmp_path / "s.png", key=office.key, pair_by="barcode")
