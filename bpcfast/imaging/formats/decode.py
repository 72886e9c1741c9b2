"""The one way from the bytes of an image file to upright grey. The content decides the format."""

import logging
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from bpcfast.errors import Unreadable, bad_file, cause
from bpcfast.imaging.formats import raster, signatures
from bpcfast.reasons import Reason

# A file with such a suffix is an item even if it cannot be decoded. Others must look like images.
IMAGE_SUFFIXES = (
    ".png", ".tif", ".tiff", ".jpg", ".jpeg", ".jpe", ".jfif", ".bmp", ".pbm", ".pgm", ".ppm",
    ".pnm", ".webp", ".heic", ".heif", ".gif", ".avif", ".jp2", ".jxl", ".dng", ".cr2", ".cr3",
    ".nef", ".arw", ".tga", ".psd", ".exr",
)  # fmt: skip
_UNKNOWN = (
    f"not an image in a known format ({', '.join(signatures.FORMATS)}): if it is an e-mail, a "
    "document or an archive, save the pictures in it as files"
)
_MOST_ENCLOSED = 10_000  # files within one file; a PDF could hold itself
for _library in ("tifffile", "imagecodecs", "pikepdf"):  # what matters in a log becomes a reason
    logging.getLogger(_library).addHandler(logging.NullHandler())


class Decoder(NamedTuple):
    decode: Callable[[bytes], np.ndarray]  # the only picture; it refuses a file that has more
    check_header: Callable[[BinaryIO], None]
    count_pages: Callable[[bytes], int]
    decode_page: Callable[[bytes, int], np.ndarray]
    enclosed: Callable[[bytes], list[bytes]]  # attached or appended files that could be pictures


def _without_pages(
    decode_first: Callable[[bytes], np.ndarray],
    check_header: Callable[[BinaryIO], None],
    enclosed: Callable[[bytes], list[bytes]],
) -> Decoder:
    def decode(data: bytes) -> np.ndarray:
        grey = decode_first(data)
        raster.check_alone(enclosed(data))
        return grey

    return Decoder(decode, check_header, lambda _: 1, lambda data, _: decode_first(data), enclosed)


@cache
def _decoder(name: str) -> Decoder:
    """Each is imported when first needed."""
    if name == "PNG":
        from bpcfast.imaging.formats import png

        return _without_pages(png.decode, png.check_header, png.enclosed)
    if name == "JPEG":
        from bpcfast.imaging.formats import jpeg

        return _without_pages(jpeg.decode, jpeg.check_header, jpeg.enclosed)
    if name == "TIFF":
        from bpcfast.imaging.formats import tiff

        return Decoder(
            tiff.decode, tiff.check_header, tiff.count_pages, tiff.decode_page, tiff.enclosed
        )
    if name == "PDF":
        from bpcfast.imaging.formats.pdf import document as pdf

        return Decoder(pdf.decode, lambda _: None, pdf.count_pages, pdf.decode_page, pdf.enclosed)
    from bpcfast.imaging.formats import pillow

    return _without_pages(
        partial(pillow.decode, name),
        partial(pillow.check_header, name),
        partial(pillow.enclosed, name),
    )


def _failed_import(error: BaseException | None) -> ImportError | None:
    """Decoders import their codecs when they need them, and may wrap the error."""
    while error is not None and not isinstance(error, ImportError):
        error = error.__cause__ or error.__context__
    return error


def _call(step: str, head: bytes, *arguments: Any) -> Any:
    """That step of the `Decoder` for a file that begins so."""
    name = signatures.format_of(head)
    if name is None:
        raise bad_file(_UNKNOWN if head else "empty file")
    try:
        return getattr(_decoder(name), step)(*arguments)
    except Unreadable:
        raise
    except Exception as error:  # decoders raise all kinds on bad bytes; none may stop a lot
        if missing := _failed_import(error):
            raise Unreadable(
                f"this installation cannot decode {name}: {cause(missing)}. Install bpcfast again",
                Reason.ERROR,
            ) from None
        raise bad_file(f"corrupt or truncated {name} file: {cause(error)}") from None


def decode(data: bytes) -> np.ndarray:
    """Contiguous read-only uint8 or uint16, with white the highest. Raises `Unreadable`."""
    return _call("decode", data, data)


def _refuse(problem: Unreadable) -> np.ndarray:
    raise problem


def pictures(data: bytes) -> Iterator[Callable[[], np.ndarray]]:
    """What decodes each picture of a file: its pages, then those of the files that it encloses.

    There is at least one. A file that cannot be opened counts as one, which raises `Unreadable`.
    """
    waiting = [data]
    for _ in range(_MOST_ENCLOSED):
        if not waiting:
            return
        file = waiting.pop()
        try:
            pages = range(max(_call("count_pages", file, file), 1))
            yield from (partial(_call, "decode_page", file, file, page) for page in pages)
            waiting += reversed(_call("enclosed", file, file))
        except Unreadable as problem:
            yield partial(_refuse, problem)
    yield partial(_refuse, bad_file("it encloses too many files; save each picture on its own"))


def check_header(file: BinaryIO) -> None:
    """Refuse what `decode` would refuse from the header alone, before a large file is read."""
    head = file.read(signatures.BYTES)
    file.seek(0)
    _call("check_header", head, file)
    file.seek(0)
