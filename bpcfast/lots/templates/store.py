"""Where templates come from: one image, a folder or archive, a `.npy` stack, a pack or a key."""

import hashlib
import os
from typing import Any, Protocol

from bpcfast.atomic import PathLike
from bpcfast.errors import BpcfastError, Unreadable
from bpcfast.imaging import arrays
from bpcfast.lots.files import access
from bpcfast.lots.files.listing import list_images
from bpcfast.lots.files.names import all_canonical, canonical, stem, stems
from bpcfast.lots.files.npy import NpyFile
from bpcfast.lots.files.references import Absent, Cell, Reference, absolute, load, version_of
from bpcfast.lots.templates import serials
from bpcfast.lots.templates.key import Key, load_key
from bpcfast.lots.templates.pack import Pack

_PDF = ".pdf", ".PDF"
Template = tuple[str | None, Reference]  # its name, and where it is


class Store(Protocol):
    def find(self, name: str) -> Template | None: ...


class Single:
    """One template for the whole lot."""

    def __init__(self, name: str, reference: Reference) -> None:
        self.template = name, reference
        try:
            arrays.checked(arrays.as_bytes(load(reference)))
        except Unreadable as problem:
            raise BpcfastError(f"{reference}: {problem}") from None

    def find(self, name: str) -> Template:
        return self.template

    def __reduce__(self) -> tuple[Any, ...]:
        return Single, (self.template[0], absolute(self.template[1]))


class Unpaired:
    """Stands in for the templates until barcodes have named them."""

    def find(self, name: str) -> Template:
        return None, Absent("no barcode has named its template")


class Named:
    """The templates of a folder, an archive or a stack."""

    def __init__(self, templates: list[tuple[str, Reference]], left_out: list[str]) -> None:
        names = all_canonical([name for name, _ in templates])
        self.templates, self.left_out = dict(zip(names, templates, strict=True)), left_out
        for name, template in (
            zip(names, templates, strict=True) if len(self.templates) < len(names) else ()
        ):
            if (other := self.templates[name]) is not template:
                first, second = sorted(map(str, (template[1], other[1])))
                raise BpcfastError(
                    f"two templates for the name {template[0]}: {first} and {second}. "
                    "Remove one, or pair the files in a manifest."
                )

    def find(self, name: str) -> Template | None:
        return self.templates.get(canonical(name))

    def __reduce__(self) -> tuple[Any, ...]:
        return Named, ([(name, absolute(at)) for name, at in self.templates.values()], [])


def no_template(name: str, store: Store) -> Template:
    """It says what became of the name, where that can be told."""
    if not name:
        return None, Absent("its template is not named")
    reason = f"no template is named {name}"
    if like := next(filter(None, map(store.find, serials.restorations(name))), None):
        reason += f"; if {like[0]} is meant, mend the name"
    elif serials.has_lost_digits(name):
        reason += f": {serials.CUT_DIGITS}"
    return None, Absent(reason)


def open_store(templates: PathLike | None, key: PathLike | None = None) -> Store | None:
    if templates is not None and key is not None:
        raise BpcfastError("give --templates or --key, not both")
    if templates is None:
        return None if key is None else load_key(key)
    path = os.fspath(templates)
    head = access.head(path) if os.path.isfile(path) else b""
    if head.startswith(b"{"):
        return load_key(path)
    if head.startswith(access.ARROW):
        return Pack(path)
    found: list[tuple[str, Reference]]
    if head.startswith(access.NPY):
        file = NpyFile(path)
        found = [(str(row), Cell(file, None, row)) for row in range(len(file.array))]
        return Single(stem(path), found[0][1]) if len(found) == 1 else Named(found, [])
    listing = list_images(path, ordered=False)
    if not listing.is_folder:
        return Single(stem(path), path)
    names, prefix = listing.names, listing.prefix
    artwork = [prefix + name for name in names if name.endswith(_PDF)]  # such as a sheet of labels
    names = [name for name in names if not name.endswith(_PDF)] if artwork else names
    found = list(zip(stems(names), map(prefix.__add__, names), strict=True))
    if not found:
        raise BpcfastError(f"there are no templates in {path}")
    return Named(found, listing.left_out + artwork)


def identity_of(store: Store) -> str:
    """It changes when any template may have, and reveals none."""
    if isinstance(store, Key | Pack):
        return store.check if isinstance(store, Key) else store.fingerprint
    templates = store.templates.values() if isinstance(store, Named) else [store.find("")]
    versions = [(found[0], version_of(found[1])) for found in templates if found]
    return hashlib.sha256(ascii(versions).encode()).hexdigest()
