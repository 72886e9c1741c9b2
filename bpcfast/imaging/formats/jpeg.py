"""JPEG, through libjpeg-turbo. A colour file stores its luma, so only that is decoded.

libjpeg makes up the rest of a cut file, so the markers are checked here.
"""

import re
import struct
from dataclasses import dataclass
from typing import BinaryIO

import imagecodecs
import numpy as np

from bpcfast.imaging.formats import exif, raster

_MARKER = re.compile(rb"\xff[^\x00\xff\x01\xd0-\xd8]")  # one that has a length
_FRAMES = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_LOSSLESS = {0xC3, 0xC7, 0xCB, 0xCF}
_METADATA, _SCAN, _END, _LATE_HEIGHT = 0xE1, 0xDA, b"\xff\xd9", b"\xff\xdc\0\4"
_HEADER_WITHIN = 1 << 24  # bytes


@dataclass
class _Header:
    height_at: int = 0  # where the height is written
    channels: int = 0
    lossless: bool = False
    orientation: int | None = None
    scan_at: int = 0


def _read_header(data: bytes) -> _Header:
    header, start = _Header(), 2
    while (marker := _MARKER.search(data, start)) and marker.end() + 2 <= len(data):
        kind, body = marker[0][1], marker.end() + 2
        start = max(marker.end() + struct.unpack_from(">H", data, marker.end())[0], body)
        if kind in _FRAMES:
            height, width, header.channels = struct.unpack_from(">HHB", data, body + 1)
            header.height_at, header.lossless = body + 1, kind in _LOSSLESS
            raster.check_size(width, height or 1)
        elif kind == _METADATA:
            read = exif.orientation if data.startswith(b"Exif", body) else exif.xmp_orientation
            header.orientation = header.orientation or read(data[body:start])
        elif kind == _SCAN and header.channels:
            header.scan_at = start
            return header
    raise ValueError("its header is truncated")


def check_header(file: BinaryIO) -> None:
    _read_header(file.read(_HEADER_WITHIN))


def _with_its_height(data: bytes, header: _Header, end: int) -> bytes:
    """A sheet feeder learns the height at the end of the page, and writes it there."""
    late = data.find(_LATE_HEIGHT, max(end - 16, header.scan_at), end)
    if late < 0:
        return data
    height, place = data[late + 4 : late + 6], header.height_at
    mended = data[:place] + height + data[place + 2 : late] + _END
    _read_header(mended)  # the limit on size
    return mended


def decode(data: bytes, as_stored: bool = False) -> np.ndarray:
    header = _read_header(data)
    ends_plainly = data.endswith(_END) and data.find(b"MPF\0", 0, header.scan_at) < 0
    end = len(data) - 2 if ends_plainly else data.find(_END, header.scan_at)
    if end < 0:
        raise ValueError("its end is missing; wait until it is written, or copy it again")
    data = _with_its_height(data, header, end)
    if header.channels == 4:
        from bpcfast.imaging.formats import pillow

        grey = pillow.decode_cmyk(data)
    else:
        colours = None if header.lossless else "GRAYSCALE"
        grey = raster.flatten(imagecodecs.jpeg8_decode(data, outcolorspace=colours))
    return grey if as_stored else raster.upright(grey, header.orientation)
