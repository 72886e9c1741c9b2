"""Where templates come from: one image, a folder or archive, a `.npy` stack, a pack or a key."""

import os
from typing import Protocol

from bpcfast.atomic import PathLike
from bpcfast.errors import BpcfastError, Unreadable
from bpcfast.imaging import arrays
from bpcfast.lots.files import access
from bpcfast.lots.files.listing import list_images
from bpcfast.lots.files.names import canonical, stem
from bpcfast.lots.files.npy import NpyFile
from bpcfast.lots.files.references import Absent, Cell, Reference, load
from bpcfast.lots.templates import serials
from bpcfast.lots.templates.key import load_key
from bpcfast.lots.templates.pack import Pack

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


class Named:
    """The templates of a folder, an archive or a stack."""

    def __init__(self, templates: list[tuple[str, Reference]], left_out: list[str]) -> None:
        self.templates: dict[str, tuple[str, Reference]] = {}
        self.left_out = left_out
        for template in templates:
            other = self.templates.setdefault(canonical(template[0]), template)
            if other is not template:
                raise BpcfastError(
                    f"two templates for the name {template[0]}: {other[1]} and {template[1]}. "
                    "Remove one, or pair the files in a manifest."
                )

    def find(self, name: str) -> Template | None:
        return self.templates.get(canonical(name))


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
    listing = list_images(path)
    if not listing.is_folder:
        return Single(stem(path), path)
    if not listing.names:
        raise BpcfastError(f"there are no templates in {path}")
    return Named([(stem(name), listing.prefix + name) for name in listing.names], listing.left_out)
