"""The pictures under a folder or in an archive, in natural order."""

import os
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field

from bpcfast.errors import BpcfastError, cause
from bpcfast.imaging import decode
from bpcfast.lots import storage

_LITTER = {".ds_store", "thumbs.db", "ehthumbs.db", "desktop.ini", "__macosx", "@eadir"}
_NUMBER, _PADDING = re.compile(r"[0-9]+"), re.compile(r"(?<![0-9])0+(?=[0-9])")


def canonical(name: str) -> str:
    """The form in which names are compared: composed Unicode, and numbers without padding."""
    if name.isascii() and name.isdigit():
        return name.lstrip("0") or "0"
    return _PADDING.sub("", unicodedata.normalize("NFC", name))


def stem(path: str) -> str:
    name = path.rpartition("/")[2].rpartition(os.sep)[2]
    return name.rpartition(".")[0] or name


def natural(name: str) -> str:
    """A sort key that puts 2 before 10, and keeps a folder's files together."""
    return _NUMBER.sub(lambda digits: digits[0].zfill(24), name).replace("/", "\1") + "\0" + name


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
            or name.lower().endswith(storage.IMAGE_SUFFIXES)
            or decode.format_of(storage.head(file))
        ):
            listing.names.append(name)
        else:
            listing.left_out.append(file)
    return listing


def _archive_at(path: str) -> tuple[storage.Archive, str] | None:
    try:
        return storage.in_archive(path)
    except OSError as error:
        if path.lower().endswith(storage.IMAGE_SUFFIXES):  # an item, which will get its own reason
            return None
        raise BpcfastError(f"cannot read {path}: {cause(error)}") from None
