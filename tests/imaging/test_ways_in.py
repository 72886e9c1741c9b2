"""One picture gives one result, or one refusal, in whatever form it comes."""

import io
import pickle
import struct

import cv2
import imagecodecs
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image, ImageFile

import bpcfast
from tests.conftest import verdicts


def saved(picture, kind="PNG", **options):
    image, file = Image.fromarray(picture) if hasattr(picture, "shape") else picture, io.BytesIO()
    image.save(file, kind, **options)
    return file.getvalue()


def tiff(picture, **options):
    file = io.BytesIO()
    tifffile.imwrite(file, picture, **options)
    return file.getvalue()


def opened(content, load=False):
    image = Image.open(io.BytesIO(content))
    if load:
        image.load()
    return image


def sideways(grey):
    exif = Image.Exif()
    exif[274] = 6
    return saved(np.rot90(grey), exif=exif)


def rgb(grey):
    return np.dstack([grey] * 3)


def with_palette(grey):
    image = Image.fromarray(255 - grey)
    image.putpalette(np.arange(255, -1, -1, dtype=np.uint8).repeat(3).tobytes())
    return image


def white_is_zero(grey):
    return tiff(~(grey * np.uint16(257)), photometric="miniswhite")


def with_a_bad_side_checksum(png):
    return png[:33] + struct.pack(">I4s4sI", 4, b"tEXt", b"a\0bc", 0) + png[33:]


FILES = {
    "png": saved,
    "png, sideways": sideways,
    "png, palette": lambda g: saved(with_palette(g)),
    "png, alpha of 0": lambda g: saved(np.dstack([rgb(g), 0 * g])),
    "png, 16-bit colour": lambda g: bytes(imagecodecs.png_encode(rgb(g * np.uint16(257)))),
    "png, bad side checksum": lambda g: with_a_bad_side_checksum(saved(g)),
    "png, palette and bad side checksum": lambda g: with_a_bad_side_checksum(
        saved(with_palette(g))
    ),
    "png, blank exif": lambda g: saved(g, exif=b"Exif\0\0" + bytes(30)),
    "tiff, white is zero": white_is_zero,
    "tiff, odd orientation": lambda g: tiff(g, extratags=[(274, "H", 2, (9, 9))]),
    "bmp": lambda g: saved(g, "BMP"),
    "pgm": lambda g: saved(g, "PPM"),
    "webp": lambda g: saved(g, "WebP", lossless=True),
}
IN_MEMORY = FILES | {
    "array": lambda g: g,
    "nested lists": lambda g: g.tolist(),
    "nested colours": lambda g: rgb(g).tolist(),
    "big-endian": lambda g: (g * np.uint16(257)).astype(">u2"),
    "float": lambda g: g / 255,
    "Fortran order": np.asfortranarray,
    "fourth channel": lambda g: np.dstack([rgb(g), g[::-1]]),
    "shaped buffer": lambda g: memoryview(g.copy()),
    "bytearray": lambda g: bytearray(saved(g)),
    "memoryview": lambda g: memoryview(saved(g)),
    "open file": lambda g: io.BytesIO(saved(g)),
    "imencode": lambda g: cv2.imencode(".png", g)[1],
    "Arrow buffer": lambda g: pa.py_buffer(saved(g)),
    "Pillow": Image.fromarray,
    "Pillow, palette": with_palette,
    "Pillow, CMYK": lambda g: Image.fromarray(g).convert("CMYK"),
    "Pillow, sideways and lazy": lambda g: opened(sideways(g)),
    "Pillow, sideways and loaded": lambda g: opened(sideways(g), load=True),
    "Pillow, white is zero": lambda g: opened(white_is_zero(g), load=True),
}


def tensor(pixels, **options):
    kind = pa.fixed_shape_tensor(pa.uint8(), pixels.shape, **options)
    return pa.ExtensionArray.from_storage(kind, pa.array([pixels.ravel()], kind.storage_type))


COLUMNS = {
    "tensor": tensor,
    "permuted tensor": lambda g: tensor(g.T, permutation=[1, 0]),
    "planes": lambda g: tensor(np.stack([g] * 3), permutation=[1, 2, 0]),
    "lists": lambda g: pa.array([g.tolist()]),
    "list views": lambda g: pa.array([g.tolist()], pa.list_view(pa.list_view(pa.uint8()))),
    "flat list": lambda g: pa.array([g.ravel()]),
    "a file as numbers": lambda g: pa.array([list(saved(g))], pa.list_(pa.uint8())),
    "binary view": lambda g: pa.array([saved(g)], pa.binary_view()),
    "fixed binary": lambda g: pa.array([saved(g)], pa.binary(len(saved(g)))),
    "dictionary": lambda g: pa.array([saved(g)]).dictionary_encode(),
    "runs": lambda g: pa.RunEndEncodedArray.from_arrays([1], [saved(g)]),
    "bytes and path": lambda g: pa.array([{"bytes": saved(g), "path": "a.png"}]),
    "data and shape": lambda g: pa.array([{"data": g.ravel(), "shape": g.shape}]),
}


@pytest.mark.filterwarnings("ignore::bpcfast.DriftWarning")  # one picture is checked many times
@settings(max_examples=4)
@given(seed=st.integers(0, 1000), is_fake=st.booleans())
def test_every_lossless_way_in_gives_one_score(model, tmp_path_factory, seed, is_fake):
    templates, *kinds = bpcfast.simulate(1, seed=seed)
    template, grey, folder = templates[0], kinds[is_fake][0], tmp_path_factory.mktemp("ways")
    inspector, artwork = model.inspector(), template * np.uint8(255)
    expected = inspector.check(template, grey).score
    (folder / "t.png").write_bytes(saved(artwork))

    def of_file(path):
        return bpcfast.verify_files(model, path, folder / "t.png")["score"][0].as_py()

    found = {}
    for name, form in IN_MEMORY.items():
        found["check", name] = inspector.check(template, form(grey)).score
        found["template", name] = inspector.check(form(artwork), grey).score
        found["verify", name] = model.verify([form(artwork)], [form(grey)])["score"][0].as_py()
        found["read", name] = inspector.check(template, bpcfast.read_image(form(grey))).score
    for name, form in FILES.items():
        (folder / name).write_bytes(form(grey))
        found["file", name] = of_file(folder / name)
    for name, form in COLUMNS.items():
        found["column", name] = model.verify(form(artwork), form(grey))["score"][0].as_py()
        table = pa.table({"capture": form(grey)})
        for writer in (pa.ipc.new_file, pa.ipc.new_stream):
            path = str(folder / f"{name} {writer.__name__}.arrow")
            with writer(path, table.schema) as file:
                file.write_table(table)
            found[writer.__name__, name] = of_file(path)
        if name in ("tensor", "lists", "dictionary", "bytes and path"):
            pq.write_table(table, folder / f"{name}.parquet")
            found["parquet", name] = of_file(folder / f"{name}.parquet")
    assert found == pytest.approx(dict.fromkeys(found, expected), rel=1e-6)


def palette_bmp(template, depth, palette):
    rows = template[::-1] if palette[0] == 0 else 1 - template[::-1]
    pixels = (rows if depth == 8 else rows[:, ::2] << 4 | rows[:, 1::2]).astype(np.uint8).tobytes()
    colours = b"".join(bytes([level] * 3 + [0]) for level in palette)
    about = struct.pack("<IiiHHIIiiII", 40, 64, 64, 1, depth, 0, len(pixels), 0, 0, 2, 0)
    return struct.pack("<2sIII", b"BM", 62 + len(pixels), 0, 62) + about + colours + pixels


@pytest.mark.parametrize("depth", [4, 8])
@pytest.mark.parametrize("palette", [(0, 255), (255, 0)])
def test_a_bmp_of_two_colours(unseen, depth, palette):
    content = palette_bmp(unseen[0][0], depth, palette)
    for form in (content, opened(content)):
        assert np.array_equal(bpcfast.read_image(form), unseen[0][0] * 255)


def test_a_jpeg_with_blank_exif_or_its_height_at_the_end(unseen):
    plain = saved(unseen[1][0], "JPEG")
    at = plain.index(b"\xff\xc0") + 5
    late = plain[:at] + bytes(2) + plain[at + 2 : -2] + b"\xff\xdc\0\4" + plain[at : at + 2]
    blank = plain[:2] + b"\xff\xe1\0\x28Exif\0\0" + bytes(32) + plain[2:]
    for content in (late + b"\xff\xd9", blank, plain + b"a camera's trailer"):
        assert np.array_equal(bpcfast.read_image(content), np.asarray(opened(plain)))


@pytest.mark.parametrize("kind", ["JPEG", "BMP", "PPM", "PNG", "TIFF", "WebP"])
def test_no_setting_of_pillow_lets_a_cut_file_through(model, unseen, monkeypatch, kind):
    monkeypatch.setattr(ImageFile, "LOAD_TRUNCATED_IMAGES", True)
    whole = saved(unseen[1][0], kind)
    cut = whole[: len(whole) * 9 // 10]
    forms = [cut] if kind == "WebP" else [cut, opened(cut)]  # Pillow itself refuses to open that
    for row in model.verify(unseen[0][0], forms).to_pylist():
        assert row["verdict"] == "unreadable" and "truncated" in row["reason"]


def test_one_bad_item_is_one_unreadable_row(model, unseen):
    template, grey = unseen[0][0], unseen[1][0]

    class Hostile:
        def __array__(self, *_, **__):
            raise RuntimeError("the buffer was released")

    bad = {
        "no capture": None,
        "differ in length": [[1, 2, 3], [4, 5]],
        "truncated": opened(saved(grey, "JPEG")[:900]),
        "put the channels last": np.stack([grey] * 3),
        "YUYV": np.dstack([grey, grey]),
        "buffer was released": Hostile(),
        "empty file": b"",
        "must be (H, W)": [],
    }
    rows = model.verify(template, [grey, *bad.values()]).to_pylist()
    assert [row["verdict"] for row in rows] == ["genuine"] + ["unreadable"] * len(bad)
    for (words, capture), row in zip(bad.items(), rows[1:], strict=True):
        assert words in row["reason"]
        for inspector in (model.inspector(), model.inspector(template)):
            result = inspector.check(template, capture)
            assert result.verdict == "unreadable" and words in result.reason
    assert verdicts(model.verify([None, template], [grey, grey])) == ["unreadable", "genuine"]


def test_a_column_of_arrays_and_one_rgb_template(model, unseen):
    template, grey = unseen[0][0], unseen[1][0]

    class Series(list):
        iloc = None

    objects = np.empty(2, object)
    objects[:] = [grey, grey]
    for captures in (objects, Series([grey, grey]), (g for g in [grey, grey])):
        assert verdicts(model.verify(rgb(template * 255), captures)) == ["genuine"] * 2


def test_a_host_that_raises_on_floating_point_events_gets_the_same(model, unseen):
    captures = [unseen[1][0] * 1e-310, unseen[2][0], 0 * unseen[1][0], None]
    expected = model.verify(unseen[0][0], captures, threads=1)
    with np.errstate(all="raise"):
        assert model.verify(unseen[0][0], captures, threads=1) == expected


def test_an_inspector_survives_pickling(model, unseen):
    inspector = model.inspector(unseen[0][0])
    assert pickle.loads(pickle.dumps(inspector)).check(unseen[1][0]) == inspector.check(
        unseen[1][0]
    )
