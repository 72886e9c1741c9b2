"""Printable templates for a list of serial numbers."""

import csv
import io
import math
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bpcfast import atomic
from bpcfast.errors import BpcfastError
from bpcfast.imaging.arrays import shrink
from bpcfast.imaging.formats import encode
from bpcfast.kernels.threads import map_in_threads
from bpcfast.lots.files.access import read_image
from bpcfast.lots.files.names import canonical
from bpcfast.lots.templates.key import Key

MM_PER_INCH = 25.4
_SERIALS_PER_TASK = 64
_NOT_IN_A_NAME = re.compile(r'[<>:"/\\|?*,;]|^\.')
_PIXELS_PER_SYMBOL = 2  # that a scan needs


@dataclass(frozen=True, kw_only=True)
class ArtworkOptions:
    dots: int  # per symbol, each way
    dpi: float
    suffix: str = "png"

    def __post_init__(self) -> None:
        encode.is_png(self.suffix)
        if not (1 <= self.dots <= 64 and 1 <= self.dpi <= 100_000):
            raise BpcfastError("dots must be from 1 to 64 per symbol, and dpi from 1 to 100,000")

    def in_dots(self, millimetres: float) -> int:
        return round(millimetres * self.dpi / MM_PER_INCH)

    @property
    def scan_dpi(self) -> int:
        """The least resolution of a scanner, in whole hundreds."""
        return 100 * math.ceil(_PIXELS_PER_SYMBOL * self.dpi / self.dots / 100)


def check_names(serials: Sequence[str]) -> None:
    """Each must be the name of a file, on any system."""
    seen: dict[str, str] = {}
    for serial in serials:
        if _NOT_IN_A_NAME.search(serial):
            raise BpcfastError(f"the serial {serial!r} cannot be a file name; a range is A1..A9")
        if (other := seen.setdefault(canonical(serial).casefold(), serial)) != serial:
            raise BpcfastError(f"{other} and {serial} would be one file on Windows and macOS")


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
    options: ArtworkOptions,
    advance: Callable[[int], None] = lambda n: None,
) -> None:
    """Only the owner may read them."""

    def write(start: int) -> None:
        for serial in serials[start : start + _SERIALS_PER_TASK]:
            content = encode.artwork(
                key.template(serial), options.dots, options.dpi, options.suffix
            )
            atomic.write(folder / f"{serial}.{options.suffix}", content, 0o600, durable=False)
            advance(1)

    map_in_threads(write, range(0, len(serials), _SERIALS_PER_TASK), None)


def index_beside(folder: Path) -> Path:
    """Outside it, since programs take every file of that folder for a template."""
    whole = Path(os.path.abspath(folder))
    return (folder if folder.name == whole.name else whole).parent / f"{whole.name}-index.csv"


def write_index(texts: Mapping[str, str], folder: Path, suffix: str, path: Path) -> None:
    """For a printer's variable-data software. Its paths count from its own folder."""
    inner, rows = Path(os.path.relpath(folder, path.parent)), io.StringIO()
    files = (
        (serial, text, (inner / f"{serial}.{suffix}").as_posix()) for serial, text in texts.items()
    )
    csv.writer(rows).writerows([("serial", "barcode", "file"), *files])
    atomic.write(path, rows.getvalue().encode())
