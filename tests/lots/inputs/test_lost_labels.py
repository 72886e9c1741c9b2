"""Every label that shows has a row, and nothing else has."""

import io
from email.message import EmailMessage

import cv2
import numpy as np
import pytest
import zxingcpp
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from bpcfast.imaging.barcodes import reading
from bpcfast.imaging.barcodes.reading import read_codes
from bpcfast.imaging.barcodes.unread_labels import silhouettes
from bpcfast.imaging.locating.pose import outline
from bpcfast.study.simulator.physics import FINE
from tests.imaging.pdfs import document, image, jpeg, stamp
from tests.office import CELL, art, is_an_original, matrix, plain, scan


def qr(text):
    return zxingcpp.create_barcode(text, zxingcpp.QRCode)


@pytest.fixture(scope="module")
def strips(office):
    """Scans of one label each, of the same size. The serial is the index."""
    return [scan(art(office.key, plain(k), 1), k) for k in range(4)]


def wrapped(way, strips, turns):
    """A file of these labels, and how many of the first of them show."""
    page, count, (height, width) = np.vstack(strips), len(strips), strips[0].shape
    point, file = 0.12, io.BytesIO()  # 600 dpi
    if way in ("png", "tiff pages"):
        pages = [page] if way == "png" else strips
        first, *others = (Image.fromarray(np.rot90(one, turns)) for one in pages)
        first.save(file, way.split()[0], save_all=True, append_images=others)
        return file.getvalue(), count
    size = width * point, count * height * point
    entries, shown = {"size": size, "Rotate": 90 * turns}, count
    drawn = page[:height] if way in ("annotated", "attached") else page
    if way == "cropped":
        shown = max(count - 1, 1)
        entries["CropBox"] = [0, (count - shown) * height * point, *size]
    if way in ("annotated", "hidden"):
        flags, shown = (2, count) if way == "hidden" else (4, count)
        over = strips[1:] if way == "annotated" else [255 + 0 * strips[0]]
        entries["annotations"] = [
            stamp(one, 0, k * height * point, point, F=flags) for k, one in enumerate(over)
        ]
    if way == "covered":
        shown = max(count - 1, 1)
        entries["annotations"] = [stamp(230 + 0 * strips[0], 0, 0, point)][: count - shown]
    if way == "attached":
        entries["attachments"] = list(map(jpeg, strips[1:]))
    top = size[1] - len(drawn) * point
    content = f"{size[0]} 0 0 {len(drawn) * point} 0 {top} cm /A Do"
    codec = jpeg if turns % 2 else None
    return document(content, {"A": lambda d: image(d, drawn, codec)}, **entries), shown


@pytest.mark.parametrize(
    "way", ["png", "tiff pages", "pdf", "cropped", "annotated", "hidden", "covered", "attached"]
)
@settings(max_examples=3)
@given(order=st.permutations(range(4)), count=st.integers(2, 4), turns=st.integers(0, 3))
def test_however_a_page_is_wrapped_each_label_that_shows_has_one_row(
    office, strips, tmp_path, way, order, count, turns
):
    content, shown = wrapped(way, [strips[k] for k in order[:count]], turns)
    (tmp_path / "scan").write_bytes(content)
    rows = office.verify(tmp_path / "scan").to_pylist()
    assert sorted(row["template"] for row in rows) == sorted(map(str, order[:shown]))
    assert all(row["match"] > 0.7 and row["verdict"] != "fake" for row in rows)


def test_a_mail_has_a_row_and_a_cameras_overlay_has_none(office, strips, tmp_path):
    mail = EmailMessage()
    mail.add_attachment(jpeg(strips[1]), "application", "x-scan")
    overlay = b'<svg xmlns="http://www.w3.org/2000/svg"><image href="a.bmp"/></svg>'
    files = {"a.svg": overlay, "a.bmp.svg": overlay, "b.eml": mail.as_bytes()}
    files |= {"c.html": b'<img src="data:image/png;base64,AAAA">', "log.txt": b"done"}
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    cv2.imwrite(tmp_path / "a.bmp", strips[0])
    rows = office.verify(tmp_path).to_pylist()
    assert [row["id"] for row in rows] == ["a/0", "b", "c"] and "e-mail" in rows[1]["reason"]


def pale(picture, contrast):
    paper = np.median(picture)
    return np.uint8(paper + (picture - paper) * contrast)


@pytest.mark.slow
@pytest.mark.parametrize(("turns", "size"), [(0, 1), (1, 0.7), (2, 1.3)])
@pytest.mark.parametrize(
    "change",
    [
        *(lambda p, sigma=sigma: cv2.GaussianBlur(p, (0, 0), sigma) for sigma in (3, 6, 12)),
        *(lambda p, contrast=contrast: pale(p, contrast) for contrast in (0.3, 0.08)),
    ],
)
def test_a_soft_or_pale_copy_beside_a_sharp_original_has_one_row(
    office, strips, tmp_path, change, turns, size
):
    copy = change(scan(art(office.key, plain(7), 1), copied=True))
    copy = cv2.resize(np.rot90(copy, turns), None, None, size, size, cv2.INTER_AREA)
    both = [np.pad(p, ((0, 0), (0, 900 - p.shape[1])), "median") for p in (strips[0], copy)]
    first, second = office.rows(tmp_path, np.vstack(both))
    assert is_an_original(first) and second["verdict"] != "genuine"


def test_a_cartons_other_artwork_has_no_row(office, tmp_path):
    carton = art(office.key, [*plain(1), *[(None, None)] * 3], 2)[::FINE, ::FINE].copy()
    carton[190:254, 40:104] = carton[190:244, 125:179] = 0  # a logo in the shape of a label
    carton[60:125, 300:380] = 255 * np.repeat(np.random.default_rng(0).random(40) < 0.45, 2)
    aztec = np.asarray(zxingcpp.create_barcode("leaflet " * 5, zxingcpp.Aztec).to_image(3))
    carton[50:, 400:][: len(aztec), : len(aztec)] = aztec
    cv2.putText(carton, "Rx 500", (270, 240), 0, 1.6, 0, 6)
    (row,) = office.rows(tmp_path, scan(carton.repeat(FINE, 0).repeat(FINE, 1)))
    assert is_an_original(row)


def test_small_type_is_no_pale_label():
    """Beside a large pattern, a block of type averages to a pale patch of its shape."""
    rng, page = np.random.default_rng(0), np.full((1500, 1800), 230, np.uint8)
    pattern, code = outline(456, 456) + np.array([300, 100]), outline(140, 140) + 100
    page[100:556, 300:756] = np.kron(rng.integers(0, 2, (228, 228)), np.ones((2, 2))) * 110 + 20
    page[100:240, 100:240] = np.kron(rng.integers(0, 2, (10, 10)), np.ones((14, 14))) * 210 + 20
    for line in range(850, 1300, 90):
        cv2.putText(page, "Print at 600 dpi only", (900, line), 0, 1.4, 20, 2)
    assert not silhouettes(page, pattern, code, [pattern, code])
    page[750:1400, 700:1500] = pale(page[:650, :800], 0.15)
    assert len(silhouettes(page, pattern, code, [pattern, code])) == 1


def test_a_light_code_on_dark_beside_a_usual_one(office, tmp_path):
    artwork = art(office.key, plain(1, 2), 1)
    top, left = (30 + CELL[0]) * FINE, 115 * FINE
    artwork[top : top + 70 * FINE, left : left + 70 * FINE] ^= 255
    rows = office.rows(tmp_path, scan(artwork))
    assert [row["template"] for row in rows] == ["1", "2"] and all(map(is_an_original, rows))


@pytest.mark.parametrize("pattern", ["999", None])
def test_a_second_kind_of_code_is_the_same_label_only_beside_its_pattern(office, tmp_path, pattern):
    both = art(office.key, [(None, None), *plain(1)], 2)
    modules = np.kron(
        np.asarray(qr("1").to_image(add_quiet_zones=False)), np.ones((3 * FINE,) * 2, np.uint8)
    )
    both[50 * FINE :, (CELL[1] - 40) * FINE :][: len(modules), : len(modules)] = modules
    (row,) = office.rows(tmp_path, scan(both))
    assert is_an_original(row)
    apart = art(office.key, [*plain(1), (None, None), (qr("1"), pattern)], 1)
    second, first = office.rows(tmp_path, scan(apart))  # it lies upside down
    assert is_an_original(first) and second["reason_code"] == "not_found"


@pytest.mark.parametrize(
    "link", ["https://brand.example/news/21/launch", "www.example.com/leaflet"]
)
def test_a_link_is_no_label(office, tmp_path, link):
    (row,) = office.rows(tmp_path, scan(art(office.key, [*plain(1), (qr(link), None)], 2)))
    assert is_an_original(row)


def test_a_tiny_label_in_the_middle_of_a_photo_is_told_to_move_closer(office, strips, tmp_path):
    for pixels in (1.0, 1.15):
        small = cv2.resize(strips[1], None, None, pixels / 2, pixels / 2, cv2.INTER_AREA)
        photo = np.pad(small, 300, constant_values=np.median(small))
        (row,) = office.rows(tmp_path, photo)
        (located,) = office.model.verify(office.key.template(1), photo).to_pylist()
        assert row["reason_code"] == located["reason_code"] == "too_small"
        assert "Move closer" in row["reason"]


def tiled(count):
    def cell(serial):
        modules = np.asarray(matrix(f"S{serial}").to_image(add_quiet_zones=False))
        return np.pad(modules, (4, 20 - len(modules)), constant_values=255)

    rows = [np.hstack([cell(20 * row + k) for k in range(20)]) for row in range(count // 20)]
    return np.kron(np.vstack(rows), np.ones((4, 4), np.uint8))


@pytest.mark.slow
@pytest.mark.parametrize("count", [300, 600])
def test_every_code_of_a_crowded_page_is_read(count):
    serials = [code.serial for code in read_codes(tiled(count)) if code.is_read]
    assert sorted(serials) == sorted(f"S{k}" for k in range(count))


@pytest.mark.slow
def test_600_labels_on_one_page(office, tmp_path):
    artwork = art(office.key, plain(*range(600)), 20)
    rows = office.rows(tmp_path, scan(np.pad(artwork, 100 * FINE, constant_values=255)))  # crooked
    assert [row["template"] for row in rows] == list(map(str, range(600)))
    assert all(row["match"] > 0.7 for row in rows)


def test_a_code_no_stronger_than_the_noise_around_it_is_a_phantom():
    modules = np.asarray(matrix("7").to_image()) / 255
    noise = np.random.default_rng(0).normal(0, 1, (100, 100))
    for paper, serials in ((220 + 30 * noise, []), (220 + noise, ["7"])):
        paper[40:, 40:][: 2 * len(modules), : 2 * len(modules)] = 150 + 70 * np.kron(
            modules, np.ones((2, 2))
        )
        picture = np.uint8(np.clip(paper, 0, 255))
        assert [code.serial for code in reading._read(picture, False) if code.is_read] == ["7"]
        assert [code.serial for code in read_codes(picture) if code.is_read] == serials


@pytest.mark.slow
def test_a_hundred_pages_without_labels_give_no_serial():
    rng = np.random.default_rng(0)
    for number in range(100):
        page = np.full((1600, 1600), 255, np.uint8)
        for line in range(60, 1600, 70) if number % 2 else ():
            words = "".join(rng.choice(list("abcdefghilmnorstuEHLT0123  "), 70))
            cv2.putText(page, words, (40, line), number % 4, 1.4, 0, 3)
        assert not [code for code in read_codes(scan(page, number)) if code.is_read]


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["bmp", "pgm"])
def test_a_scan_that_was_copied_in_part_gets_a_row_but_a_black_border_does_not(
    office, tmp_path, suffix
):
    page = scan(art(office.key, [*plain(1), (None, None), *plain(2)], 1))
    data, file = cv2.imencode(f".{suffix}", page)[1].tobytes(), tmp_path / f"cut.{suffix}"
    file.write_bytes(data[: len(data) // 2 & -4096].ljust(len(data), b"\0"))
    assert office.verify(file)["reason_code"].to_pylist() == ["", "unfinished"]
    barred, turn = np.pad(page, ((30, 30), (0, 0))), cv2.getRotationMatrix2D((0, 0), 0.5, 1)
    for picture in (barred, np.pad(page, 30), cv2.warpAffine(barred, turn, barred.shape[::-1])):
        assert [row["reason_code"] for row in office.rows(tmp_path, picture)] == ["", ""]
