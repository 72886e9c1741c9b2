"""The pictures under a folder or in an archive, in natural order."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, field

from bpcfast.errors import BpcfastError, cause
from bpcfast.imaging.formats import decode
from bpcfast.lots.files import access
from bpcfast.lots.files.names import natural

_LITTER = {".ds_store", "thumbs.db", "ehthumbs.db", "desktop.ini", "__macosx", "@eadir"}


def _is_litter(name: str) -> bool:
    return name.startswith("._") or name.lower() in _LITTER


def _walk(folder: str, inner: str, above: frozenset[str]) -> Iterator[tuple[str, bool]]:
    """Relative paths, each with whether it must be an item whatever it looks like."""
    real = os.path.realpath(folder)
    if real in above:  # a link back up
        yield inner.rstrip("/"), False
        return
    try:
        with os.scandir(folder) as scan:
            entries = {e.name: _is_folder(e) for e in scan if not _is_litter(e.name)}
    except OSError as error:
        if not inner:
            raise BpcfastError(f"cannot list {folder}: {cause(error)}") from None
        yield inner.rstrip("/"), True  # a folder that cannot be listed may hide anything
        return
    for name in sorted(entries, key=natural):
        if entries[name]:
            yield from _walk(os.path.join(folder, name), f"{inner}{name}/", above | {real})
        else:
            yield inner + name, False


def _is_folder(entry: os.DirEntry[str]) -> bool:
    try:
        return entry.is_dir()
    except OSError:
        return False


@dataclass
class Listing:
    prefix: str  # joins with a name to make its path
    names: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    is_folder: bool = True


def list_images(path: str) -> Listing:
    """`path` is a folder, an archive, a folder in an archive, or one file."""
    entries: Iterator[tuple[str, bool]] | None = None
    exists = os.path.lexists(path)
    if os.path.isdir(path):
        entries = _walk(path, "", frozenset())
    elif found := _archive_at(path):
        archive, inner = found
        start = f"{inner}/" if inner else ""
        exists = inner in archive.members
        names = [name[len(start) :] for name in archive.members if name.startswith(start)]
        if names or not inner:
            names.sort(key=natural)
            entries = ((n, False) for n in names if not any(map(_is_litter, n.split("/"))))
    if entries is None:
        if not exists:
            raise BpcfastError(f"{path} does not exist; check the path")
        folder, name = os.path.split(path)
        return Listing(os.path.join(folder, ""), [name], is_folder=False)
    listing = Listing(os.path.join(path, ""))
    for name, forced in entries:
        file = listing.prefix + name
        if (
            forced
            or name.lower().endswith(decode.IMAGE_SUFFIXES)
            or decode.format_of(access.head(file))
        ):
            listing.names.append(name)
        else:
            listing.left_out.append(file)
    return listing


def _archive_at(path: str) -> tuple[access.Archive, str] | None:
    try:
        return access.in_archive(path)
    except OSError as error:
        if path.lower().endswith(decode.IMAGE_SUFFIXES):  # an item, which will get its own reason
            return None
        raise BpcfastError(f"cannot read {path}: {cause(error)}") from None
