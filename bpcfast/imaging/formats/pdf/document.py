"""Scans saved as PDF. A page that is exactly its scan gives those pixels; any other is drawn."""

import io
import re
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np
import pikepdf

from bpcfast.errors import bad_file
from bpcfast.imaging.formats import raster, signatures
from bpcfast.imaging.formats.pdf import streams
from bpcfast.imaging.formats.pdf.contents import Contents, Placed, bounds, overlap
from bpcfast.kernels.compiler.memory import read_only

_END, _END_WITHIN = b"%%EOF", 2048
_NEXT_DOCUMENT = re.compile(rb"%%EOF(?:(?!stream).){0,1024}?(?=%PDF-\d)", re.DOTALL)
_PDF_SYNTAX = re.compile(rb"\d+ \d+ obj\b|\bxref\b|%PDF-")
_CREDENTIALS = re.compile(rb"(?s)....jumb....jumdc2pa")  # C2PA, which may hold a thumbnail
_DROPPED_PAGE = "Pages tree includes"  # how qpdf says that it has left one out
_THREAD = threading.local()
_SLACK = 0.5  # pixels by which a picture may be off the scan's grid, or cut off
_LAYERED = 0.25  # black-and-white pixels per grey one; a logo or a stamp has far fewer
_LARGE, _FINER = 1 / 16, 1.1  # times the pixels of the largest picture, and times its density
_NO_SCAN = (
    "this page of the PDF holds no scan in grey or colour. If it is artwork, such as a sheet of "
    "labels, print it and scan the print. If it is a scan, scan again in grey"
)
_COMPACT = (
    "this page of the PDF is a compact (MRC) scan, which keeps fine detail only in black and "
    "white. Scan again without that compression, or to PNG or TIFF"
)


def _split(data: bytes) -> tuple[bytes, list[bytes]]:
    """The first document, and any file that follows it. Several may have been joined."""
    may_be_joined = data.find(b"%PDF-", 1) > 0  # far quicker than the exact search
    another = _NEXT_DOCUMENT.search(data) if may_be_joined else None
    first = data[: another.end()] if another else data
    end = first.rfind(_END) + len(_END)
    following = signatures.files_after(data, end)
    # A web server may append its page. An update of the document that was cut short must stay.
    is_foreign = _END in first and not _PDF_SYNTAX.search(first, end)
    return first[:end] if is_foreign else first, following


def _open(data: bytes) -> pikepdf.Pdf:
    if _END not in data.rstrip(b"\0")[-_END_WITHIN:]:  # qpdf would mend it, and might lose pages
        raise ValueError("its end is missing; wait until it is written, or copy it again")
    try:
        document = pikepdf.open(io.BytesIO(data))
    except pikepdf.PasswordError:
        raise bad_file("the PDF is protected by a password; save a copy without it") from None
    except pikepdf.PdfError as error:
        raise ValueError(str(error).rpartition(": ")[2]) from None  # it begins with an address
    if any(_DROPPED_PAGE in warning for warning in document.get_warnings()):
        raise ValueError("some of its pages are missing")
    return document


def _file_specifications(document: pikepdf.Pdf) -> Iterator[Any]:
    yield from (attachment.obj for attachment in document.attachments.values())
    for holder in (document.Root, *(page.obj for page in document.pages)):
        yield from holder.get("/AF", ())
        yield from (note.get("/FS") for note in holder.get("/Annots", ()) if note is not None)


def _attached(document: pikepdf.Pdf) -> list[bytes]:
    attached = {
        stream.objgen: stream
        for specification in _file_specifications(document)
        if isinstance(specification, pikepdf.Dictionary)
        for stream in specification.get("/EF", {}).values()
    }
    files = [bytes(streams.content(stream)) for stream in attached.values()]
    files = [file for file in files if not _CREDENTIALS.match(file)]
    return [f for f in files if signatures.format_of(f) or not signatures.is_plain_text(f)]


def _to_pixels(page: pikepdf.Page, scan: Placed) -> np.ndarray:
    """From the page to the pixels of its scan, turned as they are shown, and with y upward."""
    quarters = int(page.obj.get("/Rotate", 0)) // 90 % 4
    axes = np.linalg.matrix_power([[0, 1], [-1, 0]], quarters) @ scan.to_page[:2, :2]
    is_upright = abs(axes[0, 0]) >= abs(axes[1, 0])
    matrix = np.eye(3)
    matrix[:2, :2] = np.sign(axes) * (np.eye(2) if is_upright else 1 - np.eye(2)) * scan.size
    return matrix @ np.linalg.inv(scan.to_page)


def _is_as_stored(picture: Placed, to_pixels: np.ndarray) -> bool:
    """Whether it shows whole and unchanged, with one of its pixels on each of the scan's."""
    axes = np.abs((to_pixels @ picture.to_page)[:2, :2])
    is_on_grid = np.abs([axes.max(axis=0) - picture.size, axes.min(axis=0)]).max() < _SLACK
    beyond = (bounds(picture.to_page) - picture.unclipped) * (-1, -1, 1, 1)
    is_whole = beyond.max() * np.abs(to_pixels[:2, :2]).max() < _SLACK
    return is_on_grid and is_whole and streams.is_plain(picture.image)


def _upright(picture: Placed, to_pixels: np.ndarray) -> np.ndarray:
    grey, axes = streams.own_pixels(picture.image), (to_pixels @ picture.to_page)[:2, :2]
    if abs(axes[0, 1]) > abs(axes[0, 0]):  # rows count downward, and the page's y upward
        grey, axes = grey.T, -axes[:, ::-1]
    return grey[:: int(np.sign(axes[1, 1])), :: int(np.sign(axes[0, 0]))]


def _own_pixels(pictures: list[Placed], to_pixels: np.ndarray) -> np.ndarray:
    """Of one picture, or of the strips in which some scanners write a page."""
    if len(pictures) == 1:
        return _upright(pictures[0], to_pixels)
    boxes = np.rint([bounds(to_pixels @ one.to_page) for one in pictures]).astype(int)
    (left, bottom), (right, top) = boxes[:, :2].min(axis=0), boxes[:, 2:].max(axis=0)
    raster.check_size(right - left + 1, top - bottom + 1)
    page = np.full((top - bottom, right - left), 255, np.uint8)
    for picture, box in zip(pictures, boxes, strict=True):
        grey, place = _upright(picture, to_pixels), page[top - box[3] :, box[0] - left :]
        place[: len(grey), : grey.shape[1]] = grey[: len(place), : place.shape[1]]
    return page


def _is_a_layer(picture: Placed, grey: list[Placed]) -> bool:
    """A mask with the size of its picture only cuts that out, and a logo lies beside the scan."""
    boxes = (overlap(bounds(picture.to_page), bounds(one.to_page)) for one in grey)
    overlaps = any((box[2:] > box[:2]).all() for box in boxes)
    return picture.is_bilevel and overlaps and all(one.size != picture.size for one in grey)


def _scan_of(contents: Contents) -> Placed:
    """The finest of the large pictures. Raises `Unreadable` for a page that is no grey scan."""
    pictures = contents.pictures
    grey = [one for one in pictures if not one.is_bilevel]
    if not grey and len(pictures) != 1:
        raise bad_file(_NO_SCAN)
    layers = sum(one.pixels for one in pictures if _is_a_layer(one, grey))
    if layers > _LAYERED * sum(one.pixels for one in grey):
        raise bad_file(_COMPACT)
    area = np.prod(contents.shown[2:] - contents.shown[:2])
    usable = [one for one in grey if one.density * area <= raster.MOST_PIXELS] or grey or pictures
    largest = max(usable, key=lambda one: one.pixels)
    finest = max(
        (p for p in usable if p.pixels >= _LARGE * largest.pixels), key=lambda p: p.density
    )
    return finest if finest.density > _FINER * largest.density else largest


def _alone(document: pikepdf.Pdf, page: pikepdf.Page) -> pikepdf.Pdf:
    """A document of this page, with its annotations as a part of its contents."""
    single = pikepdf.new()
    single.pages.append(page)
    if "/OCProperties" in document.Root:  # which layers are hidden
        layers = document.make_indirect(document.Root.OCProperties)
        single.Root.OCProperties = single.copy_foreign(layers)
    single.flatten_annotations("screen")
    notes = [note for note in single.pages[0].obj.get("/Annots", ()) if note is not None]
    # What is left of a form's fields has no appearance, and pikepdf would warn of them.
    single.pages[0].obj.Annots = [note for note in notes if note.get("/Subtype") != "/Widget"]
    return single


def _drawn(document: pikepdf.Pdf, page: pikepdf.Page) -> np.ndarray:
    from bpcfast.imaging.formats.pdf.rendering import render

    with _alone(document, page) as single:
        contents = Contents(single.pages[0])
        to_pixels = _to_pixels(page, _scan_of(contents))
        for image in {one.image.objgen: one.image for one in contents.pictures}.values():
            streams.check_intact(image)
        return render(single, to_pixels, contents.shown.tolist())


def _decode_page(document: pikepdf.Pdf, number: int) -> np.ndarray:
    page = document.pages[number]
    for part in streams.listed(page.obj.get("/Contents")):
        streams.content(part)  # it raises if that is damaged
    contents = Contents(page)
    depths = {one.image.get("/BitsPerComponent") for one in contents.pictures}
    if not contents.has_other_marks and (len(contents.pictures) == 1 or depths == {8}):
        to_pixels = _to_pixels(page, _scan_of(contents))
        if all(_is_as_stored(one, to_pixels) for one in contents.pictures):
            return read_only(_own_pixels(contents.pictures, to_pixels))
    return read_only(_drawn(document, page))


class _File:
    def __init__(self, data: bytes) -> None:
        first, self.following = _split(data)
        self.data, self.document = data, _open(first)

    def enclosed(self) -> list[bytes]:
        return _attached(self.document) + self.following


def _recent(data: bytes) -> _File:
    """Opening takes longer the more pages there are, so each thread keeps its latest file open."""
    if not hasattr(_THREAD, "file") or _THREAD.file.data != data:
        _THREAD.file = _File(data)
    return _THREAD.file


def count_pages(data: bytes) -> int:
    return len(_recent(data).document.pages)


def enclosed(data: bytes) -> list[bytes]:
    return _recent(data).enclosed()


def decode_page(data: bytes, number: int) -> np.ndarray:
    return _decode_page(_recent(data).document, number)


def decode(data: bytes) -> np.ndarray:
    file = _File(data)
    with file.document as document:
        raster.check_pages(len(document.pages))
        raster.check_alone(file.enclosed())
        return _decode_page(document, 0)
