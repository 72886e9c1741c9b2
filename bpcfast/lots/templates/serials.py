"""Serial numbers and their ranges, as users write them."""

import re
from collections.abc import Sequence

from bpcfast.errors import BpcfastError
from bpcfast.lots.files import text
from bpcfast.lots.files.names import canonical

_RANGE = re.compile(r"(.*?)([0-9]+)\.\.\1?([0-9]+)")
_UNSAFE = re.compile(r'[\x00-\x1f<>:"/\\|?*,;]|^\.|\.\.')
_HEADER = re.compile(r"id|serials?([ _]?(numbers?|no\.?))?", re.IGNORECASE)
_MOST = 50_000_000


def _expand(entry: str) -> list[str]:
    match = _RANGE.fullmatch(entry)
    if match is None:
        return [entry]
    prefix, first, last = match[1], int(match[2]), int(match[3])
    if not 0 <= last - first < _MOST:
        raise BpcfastError(f"the range {entry} must run upward, over at most {_MOST:,} serials")
    return [f"{prefix}{number:0{len(match[2])}}" for number in range(first, last + 1)]


def parse_serials(entries: Sequence[str], file: str | None = None) -> list[str]:
    """Serials and ranges such as `A0001..A0500`, then the lines of a file."""
    lines = [] if file is None else text.read_lines(file)
    if lines and _HEADER.fullmatch(lines[0].strip()):
        del lines[0]
    serials = [s for e in (*entries, *lines) if e.strip() for s in _expand(e.strip())]
    seen: dict[str, str] = {}
    for serial in serials:
        if _UNSAFE.search(serial):
            raise BpcfastError(f"the serial {serial!r} cannot be a file name; a range is A1..A9")
        name = canonical(serial).casefold()
        if name in seen:
            raise BpcfastError(
                f"{seen[name]} and {serial} are the same serial; each must be unique"
            )
        seen[name] = serial
    return serials
