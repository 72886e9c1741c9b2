"""Printable templates for a list of serial numbers."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from bpcfast import atomic
from bpcfast.errors import BpcfastError
from bpcfast.imaging import encode
from bpcfast.imaging.arrays import shrink
from bpcfast.kernels.threads import each
from bpcfast.lots import text
from bpcfast.lots.keys import Key
from bpcfast.lots.listing import canonical
from bpcfast.lots.storage import read_image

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


def check_press(dots: int, dpi: float, suffix: str) -> None:
    encode.is_png(suffix)
    if not (1 <= dots <= 64 and 1 <= dpi <= 100_000):
        raise BpcfastError("dots must be from 1 to 64 a symbol, and dpi from 1 to 100,000")


def check_folder(folder: Path, serials: Sequence[str], suffix: str, key: Key | None) -> None:
    """A template that is there may have been printed: only the very same may replace it."""
    wanted = {canonical(serial): serial for serial in serials}
    for path in folder.iterdir() if folder.is_dir() else ():
        if (serial := wanted.get(canonical(path.stem))) is None:
            continue
        old = shrink(read_image(path)) > 0 if path.name == f"{serial}.{suffix}" else ()
        if key is None or not np.array_equal(old, key.template(serial)):
            raise BpcfastError(f"{path} is another template for {serial}; name a new folder")


def write_templates(
    key: Key,
    serials: Sequence[str],
    folder: Path,
    press: tuple[int, float, str],
    advance: Callable[[int], None] = lambda n: None,
) -> None:
    """`press` is the dots a symbol, the dots an inch and the suffix. Only the owner may read."""

    def write(start: int) -> None:
        for serial in serials[start : start + 64]:
            content = encode.artwork(key.template(serial), *press)
            atomic.write(folder / f"{serial}.{press[2]}", content, 0o600, durable=False)
            advance(1)

    each(write, range(0, len(serials), 64), None)
