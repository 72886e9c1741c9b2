"""Lots that come as tables: a manifest, columns of pictures, a `.npy` stack, a request."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from bpcfast.errors import BpcfastError
from bpcfast.imaging.barcodes.content import Identity, named_by
from bpcfast.imaging.formats import decode
from bpcfast.lots.files.names import stem
from bpcfast.lots.files.references import Absent, Cell, Holder, NpyFile, Reference
from bpcfast.lots.inputs.lot import Lot, unique
from bpcfast.lots.inputs.manifest import OWN, resolve
from bpcfast.lots.inputs.pairing import resembles
from bpcfast.lots.templates.key import Key
from bpcfast.lots.templates.serial_lists import compared
from bpcfast.lots.templates.serials import whole_number
from bpcfast.lots.templates.store import (
    Named,
    Single,
    SingleWithSerials,
    Store,
    Template,
    no_template,
)
from bpcfast.reasons import Reason

NO_TEMPLATES = "give the templates with --templates, or their key with --key"
_SAMPLES = 5


def template_named(cell: str, folder: str, store: Store | None) -> Template:
    """With a store, a cell is a template's name or file name; without, it is a path."""
    if store is None:
        missing = Absent(f"no template is named; name one, or {NO_TEMPLATES}", Reason.NO_TEMPLATE)
        return (stem(resolve("", cell)), resolve(folder, cell)) if cell else (None, missing)
    if cell.lower().endswith(decode.IMAGE_SUFFIXES):
        cell = stem(resolve("", cell))
    return store.find(cell) or no_template(cell, store)


def identities_of(
    cells: list[str], captures: Sequence[Reference], store: Store | None, locate: bool
) -> list[Identity]:
    """A cell may hold all that a reader found in a barcode, and not only the serial.

    Templates may also be named after such whole texts. A key has one for any name, so there the
    first few pictures decide.
    """
    named = [Identity(cell) if store is None else named_by(cell) for cell in cells]
    longer = [row for row, (serial, _) in enumerate(named) if serial and serial != cells[row]]
    for row in longer[:_SAMPLES]:
        assert store is not None
        part, whole = store.find(str(named[row].serial)), store.find(cells[row])
        if whole is None or (part and part[1]) == whole[1]:
            break
        if isinstance(store, Key) and resembles(part, captures[row], locate):
            break
        if not isinstance(store, Key) or resembles(whole, captures[row], locate):
            return list(map(Identity, cells))
    return named


def text_of(value: Any) -> str:
    """A cell as a name. A number that cannot be a whole serial stays as it is written."""
    if value is None:
        return ""
    return whole_number(value) or str(value).strip()


def _texts(cells: pa.Table, name: str, rows: int) -> list[str]:
    if name not in cells.column_names:
        return [""] * rows
    column = cells[name]
    if pa.types.is_float32(column.type):  # it has fewer digits than Python's float would show
        return ["" if v is None else text_of(np.float32(v)) for v in column.to_pylist()]
    return list(map(text_of, column.to_pylist()))


def lot_of_rows(
    cells: pa.Table,
    rows: int,
    folder: str,
    store: Store | None,
    holder: Holder | None = None,
    pictures: Sequence[str] = (),
    locate: bool = False,
) -> Lot:
    """One shot per row. The columns named in `pictures` are in `holder`, the rest in `cells`."""
    ids, files, names = (_texts(cells, name, rows) for name in ("id", "capture", "template"))
    captures: list[Reference]
    templates: list[Template]
    products: list[str | None] = []
    if holder is not None and "capture" in pictures:
        captures = [Cell(holder, "capture", row) for row in range(rows)]
    else:
        captures = [
            resolve(folder, file) if file else Absent("no capture is named", Reason.MISSING_FILE)
            for file in files
        ]
    if holder is not None and "template" in pictures:
        templates = [(str(row), Cell(holder, "template", row)) for row in range(rows)]
    else:
        serial_columns = [name for name in cells.column_names if name.lower() == "serial"]
        if isinstance(store, SingleWithSerials) and serial_columns:
            if len(serial_columns) > 1:
                raise BpcfastError("the lot has two columns named serial; rename one")
            names = _texts(cells, serial_columns[0], rows)
        elif store is not None and "template" not in cells.column_names:
            names = [stem(resolve("", f)) if f else ids[k] or str(k) for k, f in enumerate(files)]
        named = identities_of(names, captures, store, locate)
        templates = [template_named(serial or "", folder, store) for serial, _ in named]
        products = [product for _, product in named]
    ids = [ids[row] or files[row].replace("\\", "/") or str(row) for row in range(rows)]
    others = [k for k, name in enumerate(cells.column_names) if name not in OWN]
    extra = cells.select(others).replace_schema_metadata() if others else None
    shots = np.ones(rows, np.int64)
    lot = Lot(ids, templates, captures, shots, extra, products=products if any(products) else None)
    is_one_file = store is None and rows > 1 and len(set(names)) == 1
    lot.is_paired_by_name = not ("template" in pictures or isinstance(store, Single) or is_one_file)
    return lot


def require_columns(names: list[str], path: str, store: Store | None) -> None:
    for name in OWN:
        if names.count(name) > 1:
            raise BpcfastError(f"{path} has two columns named {name}; rename one")
    if "capture" not in names:
        raise BpcfastError(f"{path} has no column named capture")
    if "template" not in names and store is None:
        raise BpcfastError(f"{path} has no column named template; add one, or {NO_TEMPLATES}")


def settle_items(lot: Lot, has_ids: bool, fuse: bool, path: str) -> Lot:
    """Fuse the rows by id, or else by template; or make sure that each row is an item."""
    if fuse and has_ids:
        return lot.fused(lot.ids, lot.ids)
    if fuse:
        names = [name or item for (name, _), item in zip(lot.templates, lot.ids, strict=True)]
        items = map(compared, lot.identities())
        return lot.fused(zip(lot.template_keys, items, strict=True), names)
    repeated = [name for name, count in Counter(lot.ids).items() if count > 1]
    if repeated and has_ids:
        raise BpcfastError(
            f"{path} has the id {repeated[0]} more than once. Make the ids unique, or pass --fuse "
            "if those rows are shots of one print."
        )
    lot.ids = unique(lot.ids)
    return lot


def lot_of_array(file: NpyFile, store: Store) -> Lot:
    """Row n belongs to the template named n."""
    ids = list(map(str, range(len(file.array))))
    if isinstance(store, Named) and len(store.names) != len(ids):
        raise BpcfastError(
            f"{file.path} has {len(ids)} captures for {len(store.names)} templates; "
            "give one per item, or one for all"
        )
    captures: list[Reference] = [
        Cell(file, shot, k) for k in range(len(ids)) for shot in file.shots
    ]
    templates = [store.find(name) or no_template(name, store) for name in ids]
    return Lot(ids, templates, captures, np.full(len(ids), len(file.shots)))
