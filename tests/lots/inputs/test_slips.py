"""Slips in names and lists: none accuses an original, and none hides a copy."""

import io
import shutil
import warnings
import zipfile

import cv2
import numpy as np
import pytest
import zxingcpp
from PIL import ExifTags, Image

import bpcfast
from bpcfast.imaging.barcodes.content import identify, named_by
from bpcfast.imaging.formats import encode, pillow
from bpcfast.lots.templates.serial_lists import expected_items, parse_serials
from bpcfast.study.simulator.physics import FINE
from tests.conftest import run
from tests.office import PRODUCT, art, plain, scan
from tests.release.test_stored_data import PINNED


def outcomes(model, *arguments, **options):
    with warnings.catch_warnings(action="ignore"):
        table = bpcfast.verify_files(model, *arguments, **options)
    return [f"{row['verdict']}/{row['reason_code']}" for row in table.to_pylist()]


def test_only_a_sure_pairing_accuses_a_print_that_shows_nothing(model, site, unseen, tmp_path):
    shutil.copy(site / "originals/000001.png", misnamed := tmp_path / "000002.png")
    (tmp_path / "by name.csv").write_text("capture,template\n000002.png,2\n")
    (tmp_path / "by path.csv").write_text(
        f"capture,template\n000002.png,{site}/templates/000002.png"
    )
    for given in (misnamed, tmp_path / "by name.csv"):
        assert outcomes(model, given, site / "templates") == ["unreadable/no_match"]
    assert outcomes(model, tmp_path / "by path.csv") == ["unreadable/no_match"]
    assert outcomes(model, misnamed, site / "templates/000002.png") == ["fake/no_match"]
    assert model.verify(unseen[0][2], unseen[1][1])["verdict"].to_pylist() == ["fake"]
    assert set(outcomes(model, site / "fakes", site / "templates")) == {"fake/copy"}


@pytest.mark.slow
def test_no_original_is_accused_under_any_other_serial(model, unseen, tmp_path):
    """By chance, a few match a little."""
    np.save(
        tmp_path / "templates.npy", np.random.default_rng(0).integers(0, 2, (6000, 64, 64), "u1")
    )
    cv2.imwrite(tmp_path / "a.png", unseen[1][0])
    rows = "".join(f"{number},a.png,{number}\n" for number in range(6000))
    (tmp_path / "lot.csv").write_text(f"id,capture,template\n{rows}")
    found = outcomes(model, tmp_path / "lot.csv", tmp_path / "templates.npy")
    assert {outcome.split("/")[0] for outcome in found} == {"unreadable"}


@pytest.mark.parametrize("version", ["version-1/pinned/models/default", "version-3/model"])
def test_the_models_of_earlier_releases_accuse_no_misnamed_original(version, tmp_path):
    model = bpcfast.load_model(PINNED.parents[1] / f"{version}.json")
    template = bpcfast.read_image(PINNED / "pictures/template.png")
    np.save(
        tmp_path / "templates.npy", [template, np.random.default_rng(0).permutation(template.T)]
    )
    shutil.copy(PINNED / "pictures/original.png", tmp_path / "1.png")
    assert outcomes(model, tmp_path / "1.png", tmp_path / "templates.npy") == [
        "unreadable/no_match"
    ]


@pytest.mark.parametrize("bits", [10, 12, 16])
def test_swapped_bytes_are_named(model, unseen, bits):
    fine = np.random.default_rng(0).integers(0, 2 ** (bits - 8), unseen[1].shape)
    deep = (unseen[1].astype(np.uint16) << bits - 8) + fine.astype(np.uint16)
    reasons = model.verify(unseen[0], deep.byteswap())["reason"].to_pylist()
    assert all("bytes swapped" in reason for reason in reasons)


@pytest.mark.parametrize(
    ("text", "serial", "product"),
    [
        ("\2A7\3\r\n", "A7", None),
        ("\ufeffA7", "A7", None),
        ("ï»¿A7", "A7", None),
        (f"]Q1\ufeff(01){PRODUCT}(21)A7", "A7", PRODUCT),
        (f"\2]d201{PRODUCT}235A7\x1d10L\3", "A7", PRODUCT),
        (f"https://id.example/01/{PRODUCT}/235/A7", "A7", PRODUCT),
        (f"(8006){PRODUCT}0102(21)A7", "A7", PRODUCT),
        (f"(03){PRODUCT}(21)A7", "A7", PRODUCT),
        ("(8010)9506000AB(8011)77", "77", "9506000AB"),
        ("https://id.example/8004/9506000A7", "9506000A7", None),
        (f"]d28003{PRODUCT}A7", f"{PRODUCT}A7", None),
        (f"(8003){PRODUCT}", None, None),
        ("[)>\x1e06\x1d18S0CVA5674A36458\x1e\4", "0CVA5674A36458", None),
        ("[)>\x1e12\x1dMFR 0CVA5\x1dSER A7\x1e\4", "A7", None),
    ],
)
def test_serials_as_readers_and_standards_give_them(text, serial, product):
    assert identify(text) == (serial, product)


def test_a_readers_prefix_is_no_part_of_a_serial():
    assert named_by("]d2761234500017") == ("761234500017", None)


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("capture\n{copy}\ncapture,template\n{good},1\n", 2),
        ("{copy},2\ncapture,template\n{good},1\n", 1),
        ("Lot 7\n\n2;{copy}\ncapture,template\n{good},1\n", 3),
        ("capture,template\n{good},1\ntemplate,capture\n2,{copy}\n", 3),
        ('capture,pallet\n{good},"\n{copy},"\n', 3),
        ('note,capture\n",{good}\n",{copy}\n', 2),
        ('lot;capture;template\nL;{good};1\n";{copy};2\n";{good};1\n', 3),
        ('capture,size\n{good},"5\n{copy},7"\n', 3),
    ],
)
def test_no_row_of_a_manifest_is_dropped(model, site, tmp_path, text, line):
    names = {"good": site / "originals/000001.png", "copy": site / "fakes/000002.png"}
    (tmp_path / "lot.csv").write_text(text.format(**names))
    with pytest.raises(bpcfast.BpcfastError, match=f"line {line}:"):
        outcomes(model, tmp_path / "lot.csv", site / "templates")


def test_a_title_and_a_remark_of_two_lines_still_work(model, site, tmp_path):
    good = site / "originals/000001.png"
    text = f'Capture list, lot 7\nExported,2026-01-05\n\ncapture,note\n{good},"wet,\nand late"\n'
    (tmp_path / "lot.csv").write_text(text)
    assert outcomes(model, tmp_path / "lot.csv", site / "templates") == ["genuine/"]


@pytest.mark.parametrize(
    "text",
    [
        "A0001\nA0002\nserial,pallet\nA0003,1\n",
        "B77,1\nserial,pallet\nA003,1\n",
        "serial\nXY-1/A\nserial,pallet\nA0003,1\n",
        f"serial,gtin\nA1,{PRODUCT}\ngtin,serial\n{PRODUCT},A2\n",
        'serial,pallet\nA1,"\nA2,"\n',
    ],
)
def test_no_row_of_a_list_is_dropped(tmp_path, text):
    (tmp_path / "list.csv").write_text(text)
    with pytest.raises(bpcfast.BpcfastError, match="line"):
        expected_items(tmp_path / "list.csv")


def test_a_list_may_have_a_title_and_what_could_be_a_serial_there_is_said(tmp_path):
    (path := tmp_path / "list.csv").write_text("Lot 4471\nOrder;1234\npallet;serial\n1;1001\n")
    with warnings.catch_warnings(action="error"):
        assert expected_items(path) == [("1001", None)]
    path.write_text("LOT-4471\npallet;serial\n1;1001\n")
    with pytest.warns(UserWarning, match="LOT-4471"):
        assert expected_items(path) == [("1001", None)]


def test_an_empty_part_of_a_lot_or_of_its_list_is_refused(model, site, tmp_path):
    with pytest.raises(bpcfast.BpcfastError, match="no captures in"):
        outcomes(model, [site / "originals", tmp_path], site / "templates")
    (tmp_path / "none.txt").write_text("serial\n")
    for empty in (tmp_path / "none.txt", ""):
        with pytest.raises(bpcfast.BpcfastError, match="names no serial"):
            expected_items(["1", empty])


def test_recycle_bins_and_snapshots_are_left_out_and_named(model, site, tmp_path):
    bins = (
        ".recycle",
        "#recycle",
        "$RECYCLE.BIN",
        "@Recycle",
        ".Trash-1000",
        ".snapshot",
        "~snapshot",
    )
    with zipfile.ZipFile(tmp_path / "lot.zip", "w") as archive:
        for place in ("recycled paper", *bins):
            archive.write(site / "originals/000001.png", f"a/{place}/000001.png")
        archive.extractall(tmp_path / "lot")
    for lot in ("lot", "lot.zip"):
        with pytest.warns(UserWarning, match="recycle bin") as said:
            assert bpcfast.verify_files(model, tmp_path / lot, site / "templates").num_rows == 1
        assert len(said) == len(bins)


def as_file(picture, kind, exposure=None, **options):
    exif, file = Image.Exif(), io.BytesIO()
    if exposure:
        exif.get_ifd(ExifTags.IFD.Exif)[ExifTags.Base.ExposureTime] = exposure
    Image.fromarray(picture).save(file, kind, exif=exif, **options)
    return file.getvalue()


def test_only_a_scan_can_show_a_scaled_print(office, tmp_path):
    def excused(zoom, *how, **options):
        picture = cv2.resize(copies, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_CUBIC)
        (tmp_path / "picture.png").write_bytes(as_file(picture, *how, **options))
        return "scaled" in office.verify(tmp_path / "picture.png")["reason_code"].to_pylist()

    copies = scan(art(office.key, plain(1, 2, 3), 3), copied=True)
    assert excused(0.95, "PNG") and excused(1.9, "PNG", dpi=(1200, 1200))
    assert excused(0.95, "JPEG", dpi=(600, 600), quality=98)
    assert not excused(1.6, "PNG") and not excused(0.95, "JPEG", quality=98)
    assert not excused(0.95, "JPEG", 0.01, dpi=(300, 300), quality=98)
    for suffix in ("png", "tiff"):
        assert pillow.is_scan(encode.picture(copies[:9, :9], suffix, 600))


def logos(side):
    y, x = np.mgrid[:side, :side] - side // 2
    radius = np.hypot(y, x) / side * 2
    yield (np.sin(8 * np.arctan2(y, x)) > 0) | (radius > 1)
    yield (radius * 4 % 1 < 0.7) | (radius > 1)
    yield np.sin(x / 9) * np.sin(y / 9) > 0


def test_a_logo_gets_no_row_and_a_scratched_copy_without_its_barcode_does(office, tmp_path):
    for logo in logos(64 * FINE):
        page = art(office.key, [*plain(1, 2), (None, None), (None, None)], 2)
        page[180 * FINE :, 40 * FINE :][: len(logo), : len(logo)] = logo * 255
        assert len(office.rows(tmp_path, scan(page))) == 2
    page = art(office.key, [*plain(1, 2), (None, "3"), (None, None)], 2)
    for seed in range(3):
        picture, right = scan(page, seed), page.shape[1] * 2 // FINE
        picture[: len(picture) // 2] = scan(page, seed, copied=True)[: len(picture) // 2]
        cv2.line(picture, (right - 60, 80), (right - 230, 330), 230, 5)
        assert len(office.rows(tmp_path, picture)) == 3


def test_a_qr_code_may_begin_with_a_byte_order_mark(office, tmp_path):
    code = zxingcpp.create_barcode("\ufeffA7".encode(), zxingcpp.QRCode)
    (row,) = office.rows(tmp_path, scan(art(office.key, [(code, "A7")], 1)))
    assert row["template"] == "A7" and row["match"] > 0.7


def test_codes_to_generate_keep_their_text():
    link = f"https://id.example/01/{PRODUCT}/21/B7"
    assert parse_serials(["A1..A2", link], gtin=PRODUCT) == {
        "A1": f"(01){PRODUCT}(21)A1", "A2": f"(01){PRODUCT}(21)A2", "B7": link,
    }  # fmt: skip
    with pytest.raises(bpcfast.BpcfastError, match="no serial"):
        parse_serials([f"(01){PRODUCT}"])


@pytest.mark.slow
def test_generate_writes_an_index_beside_its_files(office, tmp_path):
    flags = "--key", office.key.path, "--gtin", PRODUCT[1:], "-o", "job/art"
    assert run("generate", "A1..A2", *flags, cwd=tmp_path).returncode == 0
    assert (tmp_path / "job/art-index.csv").read_text().splitlines() == [
        "serial,barcode,file", *(f"A{k},(01){PRODUCT}(21)A{k},art/A{k}.png" for k in (1, 2)),
    ]  # fmt: skip
    assert sorted(path.name for path in (tmp_path / "job/art").iterdir()) == ["A1.png", "A2.png"]
