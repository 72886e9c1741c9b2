"""The one way in: whatever paths a user gives, to a `Lot`."""

import os
from collections.abc import Sequence

import pyarrow.compute as pc

from bpcfast.atomic import PathLike
from bpcfast.errors import BpcfastError
from bpcfast.imaging.formats import signatures
from bpcfast.lots.files import access
from bpcfast.lots.files.listing import list_images
from bpcfast.lots.files.references import NpyFile
from bpcfast.lots.inputs import tables
from bpcfast.lots.inputs.arrow_pictures import TableFile
from bpcfast.lots.inputs.lot import Lot
from bpcfast.lots.inputs.manifest import read_manifest
from bpcfast.lots.inputs.pairing import lot_of_files
from bpcfast.lots.templates.store import Named, Store, Unpaired
from bpcfast.read_options import ReadOptions

Paths = PathLike | Sequence[PathLike]
_MANIFESTS = (".csv", ".tsv", ".tab", ".txt")
_TABLES = (".npy", ".arrow", ".feather", ".parquet")


def as_paths(paths: Paths) -> list[str]:
    return [os.fspath(p) for p in ([paths] if isinstance(paths, str | os.PathLike) else paths)]


def _required(store: Store | None) -> Store:
    if store is None:
        raise BpcfastError(tables.NO_TEMPLATES)
    return store


def _is_table(path: str) -> bool:
    if path.lower().endswith((".xlsx", ".xls", ".ods")):
        raise BpcfastError(f"{path} is a spreadsheet; save it as CSV")
    if os.path.isdir(path):
        return False
    head = access.head(path)
    known = head.startswith((access.NPY, access.ARROW, access.PARQUET))
    return known or (path.lower().endswith(_MANIFESTS + _TABLES) and not signatures.format_of(head))


def _open_table(path: str, store: Store | None, options: ReadOptions) -> Lot:
    head, notes = access.head(path), list[str]()
    if head.startswith(access.NPY) or path.lower().endswith(".npy"):
        return tables.lot_of_array(NpyFile(path), _required(store))
    file = None
    if head.startswith((access.ARROW, access.PARQUET)) or path.lower().endswith(_TABLES):
        file = TableFile(path)
    cells = file.cells() if file else read_manifest(path, options.encoding, notes)
    pictures, count = (file.pictures, file.rows) if file else ([], cells.num_rows)
    tables.require_columns([*cells.column_names, *pictures], path, store)
    lot = tables.lot_of_rows(
        cells, count, os.path.dirname(path), store, file, pictures, options.locate
    )
    lot.notes = notes
    if isinstance(store, Unpaired) and "template" in cells.column_names:
        notes.append(
            f"the column template of {path} is not used, because barcodes name the templates. To "
            "check that its serials turn up, pass them as --expect"
        )
    texts = [column for column in cells.columns if file is None]
    if any(pc.any(pc.match_substring_regex(text, r"[\r\n]")).as_py() for text in texts):
        notes.append(f"{path} has cells of several lines; a stray quote may be hiding rows in them")
    return tables.settle_items(lot, "id" in cells.column_names, options.fuse, path)


def open_lot(captures: Paths, store: Store | None, options: ReadOptions) -> Lot:
    """Folders, archives and image files; or one manifest, table or `.npy` file."""
    paths = as_paths(captures)
    if not paths:
        raise BpcfastError("the lot is empty: no captures were given")
    lists = [path for path in paths if _is_table(path)]
    if lists and len(paths) > 1:
        raise BpcfastError(f"{lists[0]} lists a whole lot; give it alone, or give only images")
    if lists:
        lot = _open_table(lists[0], store, options)
    else:
        lot = lot_of_files(list(map(list_images, paths)), _required(store), options)
    if not len(lot):
        raise BpcfastError(f"the lot is empty: there are no captures in {', '.join(paths)}")
    if isinstance(store, Named):
        lot.left_out += store.left_out
    return lot


def open_pictures(captures: Paths, store: Store | None, options: ReadOptions) -> Lot:
    """Likewise, where barcodes will name the templates: each picture is an item, with none."""
    _required(store)
    return open_lot(captures, Unpaired(), ReadOptions(pair_by="stem", encoding=options.encoding))
