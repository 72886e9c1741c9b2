"""A file that holds its own SHA-256, so that any later change shows. See docs/formats.md.

It is written with a blank near its end. The digest of all that then takes the blank's place.
"""

import hashlib
import os
import re
from pathlib import Path
from typing import BinaryIO

KEY, _DIGITS = b"bpcfast.digest", 64
BLANK = b"bpcfast-sha256:" + b"0" * _DIGITS
_FILLED = re.compile(rb"bpcfast-sha256:([0-9a-f]{64})")
_STEP = 1 << 20  # bytes


def _last_place(file: BinaryIO) -> tuple[int, bytes] | None:
    """Of the digits; and the digits."""
    for end in range(file.seek(0, os.SEEK_END), 0, -_STEP):
        start = file.seek(max(end - _STEP, 0))
        if found := list(_FILLED.finditer(file.read(end - start + len(BLANK)))):
            return start + found[-1].start(1), found[-1][1]
    return None


def _with_a_blank_at(place: int, file: BinaryIO) -> bytes:
    digest = hashlib.sha256()
    for start in range(file.seek(0), place, _STEP):
        digest.update(file.read(min(_STEP, place - start)))
    file.seek(place + _DIGITS)
    digest.update(BLANK[-_DIGITS:])
    while piece := file.read(_STEP):
        digest.update(piece)
    return digest.hexdigest().encode()


def fill_in(path: str) -> None:
    with open(path, "r+b") as file:
        place = _last_place(file)
        assert place is not None
        digits = _with_a_blank_at(place[0], file)
        file.seek(place[0])
        file.write(digits)


def matches(path: str) -> bool:
    with open(path, "rb") as file:
        place, digits = _last_place(file) or (0, None)
        return digits == _with_a_blank_at(place, file)


def listed(path: Path) -> str:
    """The line of `sha256sum` for any file."""
    with open(path, "rb") as file:
        return f"{hashlib.file_digest(file, 'sha256').hexdigest()}  {path.name}\n"
