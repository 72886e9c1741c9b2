"""An item is a product and a serial, in barcodes, in manifests and in `--expect`."""

import cv2
import numpy as np
import pytest
import zxingcpp

import bpcfast
from bpcfast.imaging.barcodes.content import Identity
from bpcfast.imaging.barcodes.reading import read_codes
from bpcfast.lots.templates.serial_lists import Census, expected_items, missing_and_unexpected
from bpcfast.study.simulator import physics
from bpcfast.study.simulator.physics import Press
from tests.conftest import verdicts
from tests.lots.conftest import SERIAL
from tests.office import PRODUCT, art, plain, scan

OTHER, PPN = "09506000134369", "110375286414"


def gs1(product, serial, **options):
    return zxingcpp.create_barcode(
        f"(01){product}(21){serial}", zxingcpp.DataMatrix, gs1=True, **options
    )


@pytest.mark.parametrize(
    ("content", "options", "product"),
    [
        (f"[)>\x1e05\x1d01{PRODUCT}\x1d21A1\x1e\x04", {"force_square": True}, PRODUCT),
        (f"[)>\x1e06\x1d9N{PPN}\x1dSA1\x1e\x04", {"force_square": True}, PPN),
        (f"\xe801{PRODUCT}21A1\xe810L5".encode("latin-1"), {"force_square": True}, PRODUCT),
        (f"(01){PRODUCT}(21)A1", {"gs1": True, "version": 32}, PRODUCT),  # 8x64, an extended size
    ],
)
def test_codes_of_each_standard(content, options, product):
    code = zxingcpp.create_barcode(content, zxingcpp.DataMatrix, **options)
    picture = np.kron(np.pad(code.to_image(), 4, constant_values=255), np.ones((5, 5), np.uint8))
    assert [(c.serial, c.product) for c in read_codes(picture) if c.is_read] == [("A1", product)]


@pytest.fixture(scope="module")
def lot(office, tmp_path_factory):
    folder = tmp_path_factory.mktemp("products")
    for k, product in enumerate((PRODUCT, OTHER)):
        labels = [(gs1(product, "A1", force_square=True), "A1")]
        cv2.imwrite(folder / f"{k}.png", scan(art(office.key, labels, 1), k))
    return folder


@pytest.mark.parametrize("fuse", [False, True])
def test_one_serial_under_two_products_is_two_items(office, lot, fuse):
    with pytest.warns(UserWarning, match="they share a template") as said:
        table = bpcfast.verify_files(
            office.model, lot, key=office.key, pair_by="barcode", fuse=fuse
        )
    assert len(said) == 1 and table["product"].to_pylist() == [PRODUCT, OTHER]
    assert table["duplicates"].to_pylist() == [0, 0] and verdicts(table) == ["genuine"] * 2


def test_an_item_that_is_only_expected_is_no_duplicate(office, tmp_path):
    expect = [f"(01){product}(21)A1" for product in (PRODUCT, OTHER)]
    rows = office.rows(tmp_path, scan(art(office.key, plain("A1"), 1)), expect=expect)
    assert [(row["verdict"], row["duplicates"]) for row in rows] == [
        ("genuine", 0),
        ("unreadable", 0),
    ]


def test_a_manifests_own_column_of_products_keeps_its_name(office, tmp_path):
    cv2.imwrite(tmp_path / "a.png", scan(art(office.key, plain(1), 1)))
    (tmp_path / "m.csv").write_text("capture,product\na.png,Aspirin\n")
    assert office.verify(tmp_path / "m.csv")["product"].to_pylist() == ["Aspirin"]


def test_a_label_without_a_product_may_be_a_duplicate_of_any():
    items = [Identity("A1", PRODUCT), Identity("A01", OTHER), Identity("A1"), Identity(None)]
    assert Census(items).duplicates(items) == [1, 1, 2, 0]
    assert missing_and_unexpected(items[:2], items[2:]) == ([items[1]], [])


@pytest.mark.parametrize(
    ("content", "missing"),
    [
        (f"(01){PRODUCT}(21)A1\n", []),
        (f"]d201{PRODUCT}10L5\x1d21A1\n", []),
        (f"GTIN;SN\n{PRODUCT[1:]};A1\n", []),
        (f"id,Item GTIN,Serial #\n1,'{PRODUCT},A1\n2,{OTHER[1:]}.0,A1\n", [OTHER[1:]]),
        ("product,serial\nAspirin,A1\n", []),
        (f"gtin,serial\n{PRODUCT},A1\n{OTHER},A1\n", [OTHER]),
        (f"https://example.com/01/{OTHER}/21/A1\n", [OTHER]),
    ],
)
def test_what_a_list_expects(office, lot, tmp_path, content, missing):
    (tmp_path / "list.csv").write_text(content)
    first, *others = office.verify(lot / "0.png", expect=tmp_path / "list.csv").to_pylist()
    assert first["verdict"] == "genuine" and [row["product"] for row in others] == missing
    assert all(row["reason_code"] == "missing_label" for row in others)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("K07X\nK7X\n", "share a template"),
        ("01A1\n1A01\n", "share a template"),
        ("lot,serial\nL1,A1\nA2\n", "line 3 has no serial"),
        ("serial,lot\nA1,L1\n,L1\n", "line 3 has no serial"),
        ("serial,lot\nA1,L1,A2\n", "line 2 has more cells"),
        ("serial,serial\nA1,A2\n", "several columns"),
        ("Serial 1;Serial 2\nA1;A2\n", "several columns"),
        ("serial,End serial\nA1,A2\n", "several columns"),
        ("SN;serial_b\nA1;A2\n", "several columns"),
        ("GTIN;SN\n9,506E+12;A1\n", "cut its digits"),
    ],
)
def test_a_list_that_could_lose_an_item_is_refused(tmp_path, content, words):
    (tmp_path / "list.csv").write_text(content)
    with pytest.raises(bpcfast.BpcfastError, match=words):
        expected_items(tmp_path / "list.csv")


@pytest.mark.parametrize("store", ["brand.key", "templates"])
@pytest.mark.parametrize(
    "name",
    [f"]d1{SERIAL}", f"]d221{SERIAL}", f"(01){PRODUCT}(21){SERIAL}", f"01{PRODUCT}21{SERIAL}"],
)
def test_a_manifest_may_hold_all_that_a_reader_sends(model, keyed, tmp_path, store, name):
    (tmp_path / "m.csv").write_text(f"capture,template\n{keyed}/lot/{SERIAL}.png,{name}\n")
    assert verdicts(bpcfast.verify_files(model, tmp_path / "m.csv", keyed / store)) == ["genuine"]


def test_a_template_that_was_made_for_a_whole_element_string_still_fits(model, keyed, tmp_path):
    name, rng = f"01{PRODUCT}21A1", np.random.default_rng(0)
    artwork = physics.artwork(bpcfast.load_key(keyed / "brand.key").template(name))
    capture = physics.photograph(physics.print_sheet(artwork, Press(), rng), physics.Camera(), rng)
    cv2.imwrite(tmp_path / "a.png", capture)
    (tmp_path / "m.csv").write_text(f"capture,template\na.png,{name}\n")
    assert verdicts(bpcfast.verify_files(model, tmp_path / "m.csv", keyed / "brand.key")) == [
        "genuine"
    ]
