"""Where templates come from: one image, a folder or archive, a `.npy` stack, a pack or a key."""

import contextlib
import hashlib
import os
import time
from collections.abc import Sequence
from typing import Any, Protocol

from bpcfast.atomic import PathLike
from bpcfast.errors import BpcfastError, Unreadable
from bpcfast.lots.files import access
from bpcfast.lots.files.listing import list_images
from bpcfast.lots.files.names import all_canonical, canonical, stem, stems
from bpcfast.lots.files.references import (
    Absent,
    Cell,
    NpyFile,
    Reference,
    absolute,
    load_template,
    version_of,
)
from bpcfast.lots.templates import serials
from bpcfast.lots.templates.key import Key, load_key
from bpcfast.lots.templates.packed import Pack
from bpcfast.reasons import Reason

_COARSEST_TIME = 2_000_000_000  # nanoseconds
_MOST_READ = 100_000_000  # bytes; a process dies if a file that it has mapped is written over
_PDF = ".pdf", ".PDF"
Template = tuple[str | None, Reference]  # its name, and where it is


class Store(Protocol):
    def find(self, name: str) -> Template | None: ...


class Single:
    """One template for the whole lot."""

    def __init__(self, name: str, reference: Reference) -> None:
        self.template = name, reference
        try:
            load_template(reference)
        except Unreadable as problem:
            raise BpcfastError(f"{reference}: {problem}") from None

    def find(self, name: str) -> Template:
        return self.template

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.template[0], absolute(self.template[1]))


class SingleWithSerials(Single):
    """The same where prints are enrolled, so that each keeps the name that it comes with."""

    def find(self, name: str) -> Template:
        return name, self.template[1]


def with_serials(store: Store | None) -> Store | None:
    return SingleWithSerials(*store.template) if isinstance(store, Single) else store


class Unpaired:
    """Stands in for the templates until barcodes have named them."""

    def find(self, name: str) -> Template:
        return None, Absent("no barcode has named its template", Reason.NO_TEMPLATE)


class Named:
    """The templates of a folder, an archive or a stack."""

    def __init__(
        self, names: list[str], references: Sequence[Reference], left_out: list[str]
    ) -> None:
        self.names, self.references, self.left_out = names, references, left_out
        keys = all_canonical(names)
        self._rows = dict(zip(keys, range(len(keys)), strict=True))
        if len(self._rows) < len(keys):
            row = next(row for row, key in enumerate(keys) if self._rows[key] != row)
            first, second = sorted(str(references[k]) for k in (row, self._rows[keys[row]]))
            raise BpcfastError(
                f"two templates for the name {names[row]}: {first} and {second}. "
                "Remove one, or pair the files in a manifest."
            )

    @property
    def templates(self) -> list[tuple[str, Reference]]:
        return list(zip(self.names, self.references, strict=True))

    def find(self, name: str) -> Template | None:
        row = self._rows.get(canonical(name))
        return None if row is None else (self.names[row], self.references[row])

    def __reduce__(self) -> tuple[Any, ...]:
        return Named, (self.names, list(map(absolute, self.references)), [])


def no_template(name: str, store: Store) -> Template:
    """It says what became of the name, where that can be told."""
    if not name:
        return None, Absent("its template is not named", Reason.NO_TEMPLATE)
    reason = f"no template is named {name}"
    if like := next(filter(None, map(store.find, serials.restorations(name))), None):
        reason += f"; if {like[0]} is meant, correct the name"
    elif serials.has_lost_digits(name):
        reason += f": {serials.CUT_DIGITS}"
    return None, Absent(reason, Reason.NO_TEMPLATE)


def open_store(
    templates: PathLike | Key | None, key: PathLike | Key | None = None, most_read: int = 0
) -> Store | None:
    """A pack or a stack of up to `most_read` bytes is read, and a larger one is mapped."""
    if templates is not None and key is not None:
        raise BpcfastError("give --templates or --key, not both")
    if isinstance(templates, Key):
        return templates
    if templates is None:
        return key if key is None or isinstance(key, Key) else load_key(key)
    path = os.fspath(templates)
    head = access.head(path) if os.path.isfile(path) else b""
    if head.startswith(b"{"):
        return load_key(path)
    if head.startswith(access.ARROW):
        return Pack(path, os.path.getsize(path) > most_read)
    if head.startswith(access.NPY):
        file = NpyFile(path, os.path.getsize(path) > most_read)
        cells = [Cell(file, None, row) for row in range(len(file.array))]
        if len(cells) == 1:
            return Single(stem(path), cells[0])
        return Named([str(cell.row) for cell in cells], cells, [])
    listing = list_images(path, ordered=False)
    if not listing.is_folder:
        return Single(stem(path), path)
    names, prefix = listing.names, listing.prefix
    artwork = [prefix + name for name in names if name.endswith(_PDF)]  # such as a sheet of labels
    names = [name for name in names if not name.endswith(_PDF)] if artwork else names
    if not names:
        raise BpcfastError(f"there are no templates in {path}")
    return Named(stems(names), [prefix + name for name in names], listing.left_out + artwork)


class Growing:
    """For a long-lived process: it opens the templates again when a name is not among them."""

    def __init__(self, path: str, store: Store) -> None:
        self._path, self._store = path, store
        self._watched, self._times = [path], list[int]()

    def _has_changed(self) -> bool:
        """File systems round their times, so one that is recent proves nothing."""
        watched = filter(os.path.exists, self._watched)
        before, self._times = self._times, [os.stat(path).st_mtime_ns for path in watched]
        if time.time_ns() - max(self._times, default=0) < _COARSEST_TIME:
            self._times = []
        return not before or before != self._times

    def find(self, name: str) -> Template | None:
        if found := self._store.find(name):
            return found
        with contextlib.suppress(OSError, BpcfastError):  # they may be half written
            if self._has_changed():
                self._watched = [self._path, *(folder for folder, *_ in os.walk(self._path))]
                self._store = open_store(self._path, None, _MOST_READ) or self._store
        return self._store.find(name)

    def __reduce__(self) -> tuple[Any, ...]:
        return open_growing, (os.path.abspath(self._path), None)


def open_growing(templates: str | None, key: str | None) -> Store | None:
    store = open_store(templates, key, _MOST_READ)
    return Growing(str(templates), store) if isinstance(store, Named | Pack) else store


def identity_of(store: Store) -> str:
    """It changes when any template may have, and reveals none."""
    if isinstance(store, Key | Pack):
        return store.check if isinstance(store, Key) else store.fingerprint
    templates = store.templates if isinstance(store, Named) else [store.find("")]
    versions = [(found[0], version_of(found[1])) for found in templates if found]
    return hashlib.sha256(ascii(versions).encode()).hexdigest()
