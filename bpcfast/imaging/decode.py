"""The one way from the bytes of an image file to upright grey. The content decides the format."""

import functools
import logging
import re
from collections.abc import Callable
from typing import Any, BinaryIO

import numpy as np

from bpcfast.errors import Unreadable, cause

SIGNATURE_BYTES = 16
_SIGNATURES = re.compile(
    rb"(?P<PNG>\x89PNG\r\n\x1a\n)|(?P<TIFF>II[*+]\0|MM\0[*+])|(?P<JPEG>\xff\xd8\xff)"
    rb"|(?P<BMP>BM.{12}[\x0c-\x7c]\0)|(?P<PNM>P[1-6]\s+[#\d])|(?P<WebP>RIFF....WEBP)"
    rb"|(?P<HEIC>....ftyp(?:hei[cxms]|hev[cx]|m[is]f1))",
    re.DOTALL,
)

for _library in ("tifffile", "imagecodecs"):  # what matters of their chatter becomes a reason
    logging.getLogger(_library).addHandler(logging.NullHandler())


def format_of(head: bytes) -> str | None:
    match = _SIGNATURES.match(head)
    return None if match is None else match.lastgroup


@functools.cache
def _codec(kind: str) -> tuple[Callable[[bytes], np.ndarray], Callable[[BinaryIO], None]]:
    """A format's decoder and its check of the header, imported when first needed."""
    if kind == "PNG":
        from bpcfast.imaging import png

        return png.decode, png.check_header
    if kind == "TIFF":
        from bpcfast.imaging import tiff

        return tiff.decode, tiff.check_header
    from bpcfast.imaging import pillow

    return functools.partial(pillow.decode, kind), functools.partial(pillow.check_header, kind)


def _apply(step: int, head: bytes, argument: Any) -> Any:
    kind = format_of(head)
    if kind is None:
        formats = ", ".join(_SIGNATURES.groupindex)
        raise Unreadable(f"not an image in a known format ({formats})" if head else "empty file")
    work = _codec(kind)[step]
    try:
        return work(argument)
    except Unreadable:
        raise
    except Exception as error:  # decoders raise all kinds on bad bytes; none may stop a lot
        raise Unreadable(f"corrupt or truncated {kind} file: {cause(error)}") from None


def decode(data: bytes) -> np.ndarray:
    """Contiguous read-only uint8 or uint16, with white the highest. Raises `Unreadable`."""
    return _apply(0, data, data)


def check_header(file: BinaryIO) -> None:
    """Refuse what `decode` would refuse from the header alone, before a large file is read."""
    head = file.read(SIGNATURE_BYTES)
    file.seek(0)
    _apply(1, head, file)
    file.seek(0)
