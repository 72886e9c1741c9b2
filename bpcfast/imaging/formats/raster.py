"""What every decoder shares: the limit on size, and the way from stored values to upright grey.

Damaged metadata has no orientation.
"""

import contextlib
import re
import struct
from collections.abc import Iterator
from contextvars import ContextVar

import numpy as np

from bpcfast.errors import bad_file
from bpcfast.imaging import arrays
from bpcfast.kernels.compiler.memory import read_only

MOST_PIXELS = 300_000_000  # an A3 sheet at 1200 dpi has 278 million
_allowed = ContextVar("allowed", default=MOST_PIXELS)
_ORIENTATION, _SHORT, _ENTRY_BYTES = 274, 3, 12
_IN_XMP = re.compile(rb"tiff:Orientation(?:=\"|>)([1-8])")


class TooMany(BaseException):
    """More pixels than the caller has time for. It is no fault, so it never becomes a row."""


@contextlib.contextmanager
def at_most(pixels: int) -> Iterator[None]:
    """Within it, a larger picture raises `TooMany` as soon as its header is read."""
    before = _allowed.set(pixels)
    try:
        yield
    finally:
        _allowed.reset(before)


def check_size(width: int, height: int) -> None:
    if width * height > MOST_PIXELS:
        raise bad_file(
            f"too large: {width}x{height} pixels is past the limit of {MOST_PIXELS:,}; crop it"
        )
    if min(width, height) < 1:
        raise bad_file("the picture has no pixels")
    if width * height > _allowed.get():
        raise TooMany


def check_pages(pages: int) -> None:
    if pages > 1:
        raise bad_file(
            f"the file has {pages} pages or frames; save each as a file of its own. Only "
            "--pair-by barcode reads every page of a PDF or a TIFF"
        )


def check_alone(enclosed: list[bytes]) -> None:
    if enclosed:
        raise bad_file(
            "the file holds more than one picture: another is attached or appended. Save each as "
            "a file of its own. Only --pair-by barcode reads them all"
        )


def flatten(stored: np.ndarray, alpha: bool = False, premultiplied: bool = False) -> np.ndarray:
    """Grey from (H, W) or (H, W, channels). What is transparent shows white paper."""
    if stored.ndim == 2:
        return arrays.to_grey(stored, False)
    colour = stored.shape[2] - alpha >= 3
    grey = arrays.to_grey(stored if colour else stored[..., 0], colour)
    if not alpha:
        return grey
    cover = arrays.whole_levels(stored[..., -1])
    opaque, white = np.iinfo(cover.dtype).max, np.iinfo(grey.dtype).max
    if cover.min() == opaque or not cover.any():  # a camera leaves its fourth byte at 0
        return grey
    share = cover / np.float32(opaque)
    blend = (grey if premultiplied else grey * share) + white * (1 - share)
    return read_only(np.rint(np.minimum(blend, white)).astype(grey.dtype))


def upright(grey: np.ndarray, orientation: object) -> np.ndarray:
    """Apply an EXIF or TIFF orientation."""
    if not isinstance(orientation, int) or orientation not in range(2, 9):
        return grey
    turned = grey.T if orientation in (5, 6, 7, 8) else grey
    down, across = (-1 if orientation in flips else 1 for flips in ((3, 4, 7, 8), (2, 3, 6, 7)))
    return read_only(turned[::down, ::across])


def exif_orientation(exif: bytes) -> int | None:
    tiff = exif.removeprefix(b"Exif\0\0")
    order = "<" if tiff.startswith(b"II") else ">"
    try:
        (directory,) = struct.unpack_from(f"{order}I", tiff, 4)
        (entries,) = struct.unpack_from(f"{order}H", tiff, directory)
        for start in range(directory + 2, directory + 2 + entries * _ENTRY_BYTES, _ENTRY_BYTES):
            tag, kind = struct.unpack_from(f"{order}HH", tiff, start)
            if tag == _ORIENTATION:
                return struct.unpack_from(order + "IH"[kind == _SHORT], tiff, start + 8)[0]
    except struct.error:
        pass
    return None


def xmp_orientation(xmp: bytes) -> int | None:
    found = _IN_XMP.search(xmp)
    return int(found[1]) if found else None
