"""JPEG, through libjpeg-turbo. A colour file stores its luma, so only that is decoded.

libjpeg makes up the rest of a cut file, so the markers are checked here.
"""

import re
import struct
from dataclasses import dataclass
from typing import BinaryIO

import imagecodecs
import numpy as np

from bpcfast.imaging.formats import raster, signatures

_MARKER = re.compile(rb"\xff[^\x00\xff\x01\xd0-\xd8]")  # one that has a length
_FRAMES = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_LOSSLESS = {0xC3, 0xC7, 0xCB, 0xCF}
_METADATA, _SCAN, _END, _LATE_HEIGHT = 0xE1, 0xDA, b"\xff\xd9", b"\xff\xdc\0\4"
_CLOSING = re.compile(_END)  # it searches faster than `find`
_HEADER_WITHIN = 1 << 24  # bytes
_LARGEST_PREVIEW = 0.6  # of the pixels
_MISSING_GREY, _FILLER = 128, b"\x12\x34\x56\x78" * 64  # what libjpeg makes up; and any other data
# How phones list the pictures that they append, and how a gain or depth map names itself.
_MULTI_PICTURE, _ANDROID_ITEM, _SAMSUNG_END = b"MPF\0", b'Item:Length="%d"', b"SEFT"
_MAP = re.compile(rb"hdrgm:GainMapM|HDRGainMap|AuxiliaryImageType|depthData|iso:ts:21496")


@dataclass
class _Header:
    size: tuple[int, int] = 0, 0  # width and height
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
            header.size = width, height or 1
            raster.check_size(*header.size)
        elif kind == _METADATA:
            read = (
                raster.exif_orientation
                if data.startswith(b"Exif", body)
                else raster.xmp_orientation
            )
            header.orientation = header.orientation or read(data[body:start])
        elif kind == _SCAN and header.channels:
            header.scan_at = start
            return header
    raise ValueError("its header is truncated")


def size_of(data: bytes) -> tuple[int, int] | None:
    """Width and height; None if the height comes only at its end."""
    return None if _LATE_HEIGHT in data[-20:] else _read_header(data).size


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


def _end_of(data: bytes, header: _Header) -> int:
    """Where its closing marker begins."""
    end = data.find(_END, header.scan_at)
    if end < 0:
        raise ValueError("its end is missing; wait until it is written, or copy it again")
    return end


def _is_auxiliary(other: bytes, first: bytes, header: _Header) -> bool:
    """Whether a JPEG after the first is its thumbnail, its depth map or the like."""
    metadata, its = first[: header.scan_at], _read_header(other)
    length, name = other.find(_END, its.scan_at) + len(_END), first[: -len(other)][-4:]
    if _ANDROID_ITEM % length in metadata:
        return True
    if first.endswith(_SAMSUNG_END) and name != _SAMSUNG_END and re.fullmatch(rb"\w+", name):
        return True  # there each part follows its name
    across, down = np.divide(its.size, header.size).tolist()
    if _MULTI_PICTURE in metadata:
        is_lesser = across * down < _LARGEST_PREVIEW or its.channels < header.channels
        return is_lesser or bool(_MAP.search(other, 0, its.scan_at))
    return max(across, down) <= 0.5 and abs(across / down - 1) < 0.15


def enclosed(data: bytes) -> list[bytes]:
    latest, header = data, _read_header(data)
    start = header.scan_at
    while end := _CLOSING.search(latest, start):
        files = signatures.files_after(latest, end.end())
        is_jpeg = files and signatures.format_of(files[0]) == "JPEG"
        if not is_jpeg or not _is_auxiliary(files[0], data, header):
            return files
        latest, start = files[0], _read_header(files[0]).scan_at
    return []


def _grey(data: bytes, header: _Header) -> np.ndarray:
    if header.channels == 4:
        from bpcfast.imaging.formats import pillow

        return pillow.decode_cmyk(data)
    colours = None if header.lossless else "GRAYSCALE"
    return raster.flatten(imagecodecs.jpeg8_decode(data, outcolorspace=colours))


def decode(data: bytes, as_stored: bool = False) -> np.ndarray:
    header = _read_header(data)
    end = len(data) - len(_END) if data.endswith(_END) else _end_of(data, header)
    whole = _with_its_height(data, header, end)
    grey = _grey(whole, header)
    # Data that ends early leaves the last pixels grey, and then any further data changes them.
    may_be_cut = whole is data and grey[-1, -1] == _MISSING_GREY and np.ptp(grey[-1]) == 0
    if may_be_cut and not np.array_equal(grey, _grey(data[:end] + _FILLER + _END, header)):
        raise ValueError("its pixels end early; copy it again")
    return grey if as_stored else raster.upright(grey, header.orientation)
