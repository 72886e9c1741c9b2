"""A scanned PDF gives its own pixels, the way up that a viewer shows them."""

import io

import numpy as np
import pypdfium2
import pytest
from PIL import Image
from reportlab.lib.utils import ImageReader
from reportlab.pdfgen.canvas import Canvas

import bpcfast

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
    jpeg, fax = io.BytesIO(), io.BytesIO()
    Image.fromarray(GREY).save(jpeg, "JPEG")
    page = pdf(lambda canvas: canvas.drawImage(ImageReader(jpeg), 0, 0, 20, 15))
    assert np.array_equal(bpcfast.read_image(page), bpcfast.read_image(jpeg))
    Image.fromarray(GREY > 127).save(fax, "PDF")
    assert np.array_equal(bpcfast.read_image(fax) > 0, GREY > 127)


def test_what_is_no_plain_scan_is_refused():
    def layered(canvas):
        put(canvas, GREY, 0, 0, 64, 48)
        put(canvas, GREY[::2, ::2], 0, 0, 64, 48)

    def twice(canvas):
        put(canvas, GREY, 0, 0, 64, 48)
        canvas.showPage()
        put(canvas, GREY, 0, 0, 64, 48)

    for content, reason in (
        (pdf(layered), "holds 2 pictures"),
        (pdf(lambda canvas: canvas.drawString(0, 0, "A")), "holds no pictures"),
        (pdf(twice), "2 pages"),
        (pdf(twice)[:-30], "its end is missing"),
    ):
        with pytest.raises(bpcfast.BpcfastError, match=reason):
            bpcfast.read_image(content)
