"""A scanned PDF gives its own pixels, the way up that a viewer shows them."""

import io
import zlib

import numpy as np
import pikepdf
import pypdfium2
import pytest
from PIL import Image
from reportlab.lib.utils import ImageReader
from reportlab.pdfgen.canvas import Canvas

import bpcfast
from tests.imaging.pdfs import document, image, jpeg, stamp

GREY = np.random.default_rng(0).integers(0, 256, (48, 64), np.uint8)


def pdf(draw, rotation=0):
    file = io.BytesIO()
    canvas = Canvas(file, (64, 48))
    draw(canvas)
    canvas.save()
    document, turned = pypdfium2.PdfDocument(file.getvalue()), io.BytesIO()
    document[0].set_rotation(rotation)
    document.save(turned)
    return turned.getvalue()


def put(canvas, pixels, *box):
    canvas.drawImage(ImageReader(Image.fromarray(pixels)), *box)


@pytest.mark.parametrize("rotation", [0, 90, 180, 270])
def test_a_page_is_read_as_it_is_shown(rotation, caplog):
    def flipped(canvas):
        canvas.transform(1, 0, 0, -1, 0, 48)
        put(canvas, GREY[::-1], 0, 0, 64, 48)

    def in_strips(canvas):
        put(canvas, GREY[40:], 0, 0, 64, 8)
        put(canvas, GREY[:40], 0, 8, 64, 40)

    def in_colour(canvas):
        put(canvas, np.dstack([GREY] * 3), 0, 0, 64, 48)

    for draw in (flipped, in_strips, in_colour):
        assert np.array_equal(
            bpcfast.read_image(pdf(draw, rotation)), np.rot90(GREY, -rotation // 90)
        )
    assert not caplog.records


def test_jpeg_and_fax_pages_give_the_pixels_that_they_hold():
    photo, fax = io.BytesIO(jpeg(GREY)), io.BytesIO()
    page = pdf(lambda canvas: canvas.drawImage(ImageReader(photo), 0, 0, 20, 15))
    assert np.array_equal(bpcfast.read_image(page), bpcfast.read_image(jpeg(GREY)))
    Image.fromarray(GREY > 127).save(fax, "PDF")
    assert np.array_equal(bpcfast.read_image(fax) > 0, GREY > 127)


WHOLE = "64 0 0 48 0 0 cm /A Do"
N = pikepdf.Name
HALF = np.where(np.arange(64) < 32, GREY, 255)
INK = {"FunctionType": 2, "Domain": [0, 1], "C0": [1], "C1": [0], "N": 1}


def spot(document):
    space = [N.Separation, N.Black, N.DeviceGray, pikepdf.Dictionary(**INK)]
    return image(document, ~GREY, ColorSpace=space)


def in_a_form(document):
    resources = {"/XObject": {"/B": image(document, GREY)}}
    return document.make_stream(
        b"/B Do", Subtype=N.Form, BBox=[0, 0, 1, 1], Resources=pikepdf.Dictionary(resources)
    )


@pytest.mark.parametrize("rotation", [0, 90])
@pytest.mark.parametrize(
    ("content", "picture", "page", "shown"),
    [
        (WHOLE, lambda d: image(d, GREY), {"CropBox": [10, 8, 60, 48]}, GREY[:40, 10:60]),
        (f"0 0 32 48 re W n {WHOLE}", lambda d: image(d, GREY), {}, HALF),
        (f"q {WHOLE} Q 1 g 32 0 32 48 re f", lambda d: image(d, GREY), {}, HALF),
        (WHOLE, lambda d: image(d, ~GREY, Decode=[1, 0]), {}, GREY),
        (WHOLE, lambda d: image(d, 0 * GREY[:1, :1], SMask=image(d, ~GREY)), {}, GREY),
        (WHOLE, spot, {}, GREY),
        (WHOLE, in_a_form, {}, GREY),
        (WHOLE, lambda d: image(d, GREY * np.uint16(16)), {}, GREY * np.uint16(16)),
        (
            "BT 3 Tr (read) Tj ET 0 40 -30 0 50 4 cm /A Do",
            lambda d: image(d, GREY),
            {},
            np.rot90(GREY),
        ),
        ("0 0 64 48 re W n 0 40 -30 0 50 4 cm /A Do", lambda d: image(d, GREY), {}, np.rot90(GREY)),
    ],
    ids=[
        "cropped",
        "clipped",
        "covered",
        "decode",
        "mask",
        "spot",
        "form",
        "deep",
        "turned",
        "turned-and-clipped",
    ],
)
def test_a_page_gives_what_it_shows(content, picture, page, shown, rotation):
    found = bpcfast.read_image(document(content, {"A": picture}, Rotate=rotation, **page))
    shown = np.rot90(shown, -rotation // 90)
    if found.shape != shown.shape:  # a clip cuts the bare paper off
        found = np.pad(
            found,
            [(0, a - b) for a, b in zip(shown.shape, found.shape, strict=True)],
            constant_values=255,
        )
    assert np.abs(found.astype(int) - shown).max() <= 1


def test_jpeg_pages_in_other_colours_give_what_they_show():
    smooth = np.tile(np.arange(0, 256, 4, dtype=np.uint8), (48, 1))
    cmyk = io.BytesIO()
    Image.merge("CMYK", [Image.fromarray(x) for x in [0 * smooth] * 3 + [~smooth]]).save(
        cmyk, "PDF"
    )
    inverse = document(WHOLE, {"A": lambda d: image(d, ~smooth, jpeg, Decode=[1, 0])})
    for page in (cmyk, inverse):
        assert np.corrcoef(bpcfast.read_image(page).ravel(), smooth.ravel())[0, 1] > 0.99


def test_a_logo_a_second_photo_and_a_stamp_leave_every_pixel_as_it_is():
    """At 600 dpi, and none of them on the grid of another."""
    other, logo = GREY[::-1, :40], GREY[:4, :9]
    pictures = {
        name: lambda d, p=p: image(d, p) for name, p in zip("ABC", (GREY, other, logo), strict=True)
    }
    content = "q 7.68 0 0 5.76 1.03 1.07 cm /A Do Q q 4.8 0 0 5.76 9.11 1.09 cm /B Do Q"
    content += " 4 0 0 1 1 0 cm /C Do"
    page = bpcfast.read_image(document(content, pictures, [stamp(~other, 14.3, 1.07, 0.12)]))
    assert np.array_equal(page[:48, :64], GREY)
    assert np.array_equal(page[:48, 67:107], other) and np.array_equal(page[:48, 111:], ~other)


@pytest.mark.parametrize("logo", [np.tile(GREY, (2, 2)), np.tile(GREY, (1, 2)) > 127])
def test_a_coarse_logo_with_more_pixels_does_not_set_the_resolution(logo):
    pictures = {"A": lambda d: image(d, GREY), "B": lambda d: image(d, logo)}
    page = document("q 8 0 0 6 0 42 cm /A Do Q 64 0 0 30 0 0 cm /B Do", pictures)
    assert np.array_equal(bpcfast.read_image(page)[:48, :64], GREY)


def test_a_hidden_layer_does_not_show():
    pictures = {"A": lambda d: image(d, GREY), "B": lambda d: image(d, ~GREY)}
    with pikepdf.open(io.BytesIO(document(f"{WHOLE} /B Do", pictures))) as opened:
        layer = opened.make_indirect(pikepdf.Dictionary(Type=N.OCG, Name="draft"))
        opened.Root.OCProperties = {"/OCGs": [layer], "/D": {"/OFF": [layer]}}
        opened.pages[0].Resources.XObject.B.OC = layer
        opened.save(file := io.BytesIO())
    assert np.array_equal(bpcfast.read_image(file), GREY)


def test_predictors_are_undone():
    with Image.fromarray(np.dstack([GREY] * 3)) as colour:
        colour.save(file := io.BytesIO(), "PNG")
    png = file.getvalue()
    as_png = png[png.index(b"IDAT") + 4 : -16]
    as_tiff = zlib.compress(np.diff(GREY, prepend=np.uint8(0)).tobytes())
    for data, space, predictor, colours in (
        (as_png, N.DeviceRGB, 15, 3),
        (as_tiff, N.DeviceGray, 2, 1),
    ):
        parameters = pikepdf.Dictionary(Predictor=predictor, Colors=colours, Columns=64)

        def picture(d, data=data, space=space, parameters=parameters):
            return image(d, GREY, data=data, ColorSpace=space, DecodeParms=parameters)

        assert np.array_equal(bpcfast.read_image(document(WHOLE, {"A": picture})), GREY)


@pytest.mark.parametrize("page", [{}, {"CropBox": [0, 0, 60, 48]}], ids=["plain", "drawn"])
def test_a_picture_that_is_not_intact_is_refused(page):
    whole = zlib.compress(GREY.tobytes())
    zeroed = whole[:2000] + bytes(512) + whole[2512:]
    for data in (whole[:2000], zlib.compress(GREY[:24].tobytes()), zeroed):
        with pytest.raises(bpcfast.BpcfastError, match="damaged or ends early"):
            bpcfast.read_image(
                document(WHOLE, {"A": lambda d, x=data: image(d, GREY, data=x)}, **page)
            )
    for cut in (lambda grey: jpeg(grey)[:1500], lambda grey: jpeg(grey)[:1500] + b"\xff\xd9"):
        with pytest.raises(bpcfast.BpcfastError, match=r"end is missing|end early"):
            bpcfast.read_image(document(WHOLE, {"A": lambda d, x=cut: image(d, GREY, x)}, **page))
    with pytest.raises(bpcfast.BpcfastError, match="picture of this page is missing"):
        bpcfast.read_image(document(f"q {WHOLE} Q /B Do", {"A": lambda d: image(d, GREY)}, **page))


def test_a_page_whose_operators_end_early_is_refused_and_a_missing_checksum_is_not():
    pixels = zlib.compress(GREY.tobytes())[:-4]
    whole = document(WHOLE, {"A": lambda d: image(d, GREY, data=pixels)})
    assert np.array_equal(bpcfast.read_image(whole), GREY)
    with pikepdf.open(io.BytesIO(whole)) as opened:
        cut = zlib.compress(f"q {WHOLE} Q {WHOLE}".encode(), 0)[:-12]
        opened.pages[0].Contents.write(cut, filter=N.FlateDecode)
        opened.save(file := io.BytesIO(), compress_streams=False)
    with pytest.raises(bpcfast.BpcfastError, match="ends early"):
        bpcfast.read_image(file)


def test_each_refusal_names_its_cause():
    def twice(canvas):
        put(canvas, GREY, 0, 0, 64, 48)
        canvas.showPage()
        put(canvas, GREY, 0, 0, 64, 48)

    def compact(d):
        return image(d, GREY[::4, ::4], Mask=image(d, GREY > 127))

    with pikepdf.open(io.BytesIO(document(WHOLE, {"A": lambda d: image(d, GREY)}))) as plain:
        plain.save(locked := io.BytesIO(), encryption=pikepdf.Encryption(user="u", owner="o"))
        plain.save(opens := io.BytesIO(), encryption=pikepdf.Encryption(user="", owner="o"))
    layers = {"A": lambda d: image(d, GREY[::2, ::2]), "B": lambda d: image(d, GREY > 127)}
    head, _, tail = pdf(twice).rpartition(b"/Type/Page>>")
    start = head.rindex(b"endobj")
    for content, reason in (
        (head[:start] + b"endobj" + bytes(len(head) - start + 6) + tail, "pages are missing"),
        (document(WHOLE, {"A": compact}), "MRC"),
        (document(f"{WHOLE} /B Do", layers), "MRC"),
        (pdf(lambda canvas: canvas.drawString(0, 0, "A")), "holds no scan"),
        (locked, "protected by a password"),
        (pdf(twice), "2 pages"),
        (pdf(twice)[:-30], "its end is missing"),
    ):
        with pytest.raises(bpcfast.BpcfastError, match=reason):
            bpcfast.read_image(content)
    assert np.array_equal(bpcfast.read_image(opens), GREY)


@pytest.mark.parametrize("before", [b"\xef\xbb\xbf", b"HTTP/1.1 200 OK\r\n\r\n", bytes(128)])
def test_bytes_before_the_header(before):
    page = document(WHOLE, {"A": lambda d: image(d, GREY)})
    assert np.array_equal(bpcfast.read_image(before + page), GREY)


def test_sizes_that_disagree_are_settled_as_viewers_do():
    smooth = np.add.outer(np.arange(48), np.arange(64)).astype(np.uint8)
    plain = bpcfast.read_image(jpeg(smooth))

    def sized(width, height):
        def make(pdf):
            (scan := image(pdf, smooth, jpeg)).Width, scan.Height = width, height
            return scan

        return make

    for size, box in ((64, 60), None), ((32, 48), None), ((64, 48), [0] * 4), ((64, 48), [90] * 4):
        for marks in ("", " 0.8 g 0 0 1 1 re f"):
            content, entries = (
                "q 64 0 0 48 0 0 cm /A Do Q" + marks,
                {"CropBox": box} if box else {},
            )
            read = bpcfast.read_image(document(content, {"A": sized(*size)}, **entries))
            assert np.array_equal(read[:-1], plain[:-1]), (size, box, marks)


def test_what_servers_and_signers_add_is_no_picture(recwarn):
    def field(pdf):
        return pikepdf.Dictionary(Subtype=pikepdf.Name.Widget, FT=pikepdf.Name.Sig, Rect=[0] * 4)

    def scanned(**more):
        return document("64 0 0 48 0 0 cm /A Do", {"A": lambda pdf: image(pdf, GREY)}, **more)

    credentials = b"\0\0\1\0jumb\0\0\0\x1ejumdc2pa\0\x11" + jpeg(GREY)
    notes = ["Lot 7, Süßstoff".encode(name) for name in ("utf-16", "utf-16-be", "utf-32")]
    page = b"<html>" + b"<p>Thank you for your download.</p>" * 200
    for data in (
        scanned(annotations=[field]),
        scanned(attachments=[credentials, *notes]),
        scanned() + page,
    ):
        recwarn.clear()
        assert np.array_equal(bpcfast.read_image(data), GREY) and not recwarn
    hidden = "data:image/png;base64,iVBOR".encode("utf-16")
    for data in (scanned(attachments=[hidden]), scanned() + b"9 0 obj <<" + page):
        with pytest.raises(bpcfast.BpcfastError):
            bpcfast.read_image(data)
