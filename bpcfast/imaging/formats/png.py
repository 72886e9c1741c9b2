"""PNG. Plain files take a fast path, libdeflate and compiled unfiltering; the rest go to libpng."""

import struct
from typing import BinaryIO

import imagecodecs
import numpy as np

from bpcfast.imaging.formats import raster, signatures
from bpcfast.kernels.unfilter import unfilter

_CHUNK, _WORD, _HEADER = struct.Struct(">I4s"), struct.Struct(">I"), struct.Struct(">IIBB3s")
_CHANNELS = {(1, 0): 1, (8, 0): 1, (16, 0): 1, (8, 2): 3, (16, 2): 3}  # by depth and colour type
_HARMLESS = {b"IHDR", b"IDAT", b"IEND"}


def check_header(file: BinaryIO) -> None:
    raster.check_size(*struct.unpack(">II", file.read(24)[16:]))


def _is_critical(kind: bytes) -> bool:
    return not kind[:1].islower()


def chunks(data: bytes) -> dict[bytes, list[memoryview]]:
    """Each kind's contents, up to the closing chunk, that have the right checksum.

    A wrong one is an error only where the chunk bears on the pixels.
    """
    view, start, found = memoryview(data), 8, dict[bytes, list[memoryview]]()
    while b"IEND" not in found:
        size, kind = _CHUNK.unpack_from(data, start) if start + 12 <= len(data) else (0, b"")
        end = start + 8 + size
        if end + 4 > len(data):
            raise ValueError("it is truncated")
        (checksum,) = _WORD.unpack_from(data, end)
        if imagecodecs.deflate_crc32(view[start + 4 : end]) == checksum or kind == b"IEND":
            found.setdefault(kind, []).append(view[start + 8 : end])
        elif _is_critical(kind) or kind in (b"tRNS", b"iDAT"):
            raise ValueError("a checksum is wrong")
        start = end + 4
    return found


def enclosed(data: bytes) -> list[bytes]:
    start, kind = 8, b""
    while kind != b"IEND" and start + 12 <= len(data):
        size, kind = _CHUNK.unpack_from(data, start)
        start += size + 12
    return signatures.files_after(data, start) if kind == b"IEND" else []


def fast_raster(contents: dict[bytes, list[memoryview]]) -> np.ndarray | None:
    """The values of a plain grey or RGB file, or None for anything unusual."""
    width, height, depth, colour, methods = _HEADER.unpack(contents[b"IHDR"][0])
    channels = _CHANNELS.get((depth, colour))
    if not channels or methods != b"\0\0\0" or b"tRNS" in contents or b"IDAT" not in contents:
        return None
    if any(_is_critical(kind) and kind not in _HARMLESS for kind in contents):
        return None
    stride = (width * channels * depth + 7) // 8
    lines = np.empty(height * (stride + 1), np.uint8)
    try:
        if len(imagecodecs.deflate_decode(b"".join(contents[b"IDAT"]), out=lines)) != len(lines):
            return None
    except imagecodecs.DeflateError:
        return None
    rows = np.empty((height + 1, stride), np.uint8)
    rows[0] = 0
    if not unfilter(lines.reshape(height, -1), max(channels * depth // 8, 1), rows):
        return None
    pixels = rows[1:]
    if depth == 1:
        return np.unpackbits(pixels, axis=1, count=width) * np.uint8(255)
    if depth == 16:
        pixels = pixels.view(">u2").astype(np.uint16)
    return pixels if channels == 1 else pixels.reshape(height, width, channels)


def _without_metadata(contents: dict[bytes, list[memoryview]]) -> bytes:
    parts = [b"\x89PNG\r\n\x1a\n"]
    for kind, bodies in contents.items():
        if _is_critical(kind) or kind == b"tRNS":
            chunk = b"".join([kind, *bodies])
            parts += _WORD.pack(len(chunk) - 4), chunk, _WORD.pack(imagecodecs.deflate_crc32(chunk))
    return b"".join(parts)


def decode(data: bytes) -> np.ndarray:
    if len(data) < 33 or data[12:16] != b"IHDR":
        raise ValueError("its header is missing")
    raster.check_size(*struct.unpack_from(">II", data, 16))
    contents = chunks(data)
    if b"acTL" in contents:
        raster.check_pages(_WORD.unpack_from(contents[b"acTL"][0])[0])
    stored = fast_raster(contents)
    if stored is None:
        stored = imagecodecs.png_decode(_without_metadata(contents))
    grey = raster.flatten(stored, alpha=stored.ndim == 3 and stored.shape[2] in (2, 4))
    if b"eXIf" not in contents:
        return grey
    return raster.upright(grey, raster.exif_orientation(bytes(contents[b"eXIf"][0])))
