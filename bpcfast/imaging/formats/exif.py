"""The orientation in a picture's metadata. Damaged metadata has none."""

import re
import struct

_ORIENTATION, _SHORT, _ENTRY_BYTES = 274, 3, 12
_IN_XMP = re.compile(rb"tiff:Orientation(?:=\"|>)([1-8])")


def orientation(exif: bytes) -> int | None:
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
