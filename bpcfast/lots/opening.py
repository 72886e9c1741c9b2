"""The one way in: whatever paths a user gives, to a `Lot`."""

import os
from collections.abc import Sequence
from dataclasses import dataclass

import pyarrow.compute as pc

from bpcfast.atomic import PathLike
from bpcfast.errors import BpcfastError
from bpcfast.imaging import decode
from bpcfast.lots import columns, rows, storage
from bpcfast.lots.listing import list_images
from bpcfast.lots.lot import Lot
from bpcfast.lots.manifest import read_manifest
from bpcfast.lots.pairing import lot_of_files
from bpcfast.lots.stores import Named, Store

Paths = PathLike | Sequence[PathLike]
_MANIFESTS = (".csv", ".tsv", ".tab", ".txt")
_TABLES = (".npy", ".arrow", ".feather", ".parquet")


@dataclass(frozen=True)
class Reading:
    """How to make items of files."""

    store: Store | None
    fuse: bool = False
    pair_by: str | None = None
    locate: bool = False
    encoding: str | None = None

    def require_store(self) -> Store:
        if self.store is None:
            raise BpcfastError(rows.NO_TEMPLATES)
        return self.store


def as_paths(paths: Paths) -> list[str]:
    return [os.fspath(p) for p in ([paths] if isinstance(paths, str | os.PathLike) else paths)]


def _is_table(path: str) -> bool:
    if path.lower().endswith((".xlsx", ".xls", ".ods")):
        raise BpcfastError(f"{path} is a spreadsheet; save it as CSV")
    if os.path.isdir(path):
        return False
    head = storage.head(path)
    known = head.startswith((columns.NPY, columns.ARROW, columns.PARQUET))
    return known or (path.lower().endswith(_MANIFESTS + _TABLES) and not decode.format_of(head))


def _open_table(path: str, reading: Reading) -> Lot:
    head, notes = storage.head(path), list[str]()
    if head.startswith(columns.NPY) or path.lower().endswith(".npy"):
        return rows.lot_of_array(columns.ArrayFile(path), reading.require_store())
    file = None
    if head.startswith((columns.ARROW, columns.PARQUET)) or path.lower().endswith(_TABLES):
        file = columns.TableFile(path)
    cells = file.cells() if file else read_manifest(path, reading.encoding, notes)
    pictures, count = (file.pictures, file.rows) if file else ([], cells.num_rows)
    rows.require_columns([*cells.column_names, *pictures], path, reading.store)
    lot = rows.lot_of_rows(cells, count, os.path.dirname(path), reading.store, file, pictures)
    lot.notes = notes
    texts = [column for column in cells.columns if file is None]
    if any(pc.any(pc.match_substring_regex(text, r"[\r\n]")).as_py() for text in texts):
        notes.append(f"{path} has cells of several lines; a stray quote may be hiding rows in them")
    return rows.settle_items(lot, "id" in cells.column_names, reading.fuse, path)


def open_lot(captures: Paths, reading: Reading) -> Lot:
    """Folders, archives and image files; or one manifest, table or `.npy` file."""
    paths = as_paths(captures)
    if not paths:
        raise BpcfastError("the lot is empty: no captures were given")
    tables = [path for path in paths if _is_table(path)]
    if tables and len(paths) > 1:
        raise BpcfastError(f"{tables[0]} lists a whole lot; give it alone, or give only images")
    if tables:
        lot = _open_table(tables[0], reading)
    else:
        listings, store = list(map(list_images, paths)), reading.require_store()
        lot = lot_of_files(listings, store, reading.fuse, reading.pair_by, reading.locate)
    if not len(lot):
        raise BpcfastError(f"the lot is empty: there are no captures in {', '.join(paths)}")
    if isinstance(reading.store, Named):
        lot.left_out += reading.store.left_out
    return lot
