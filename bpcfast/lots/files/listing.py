"""The pictures under a folder or in an archive, and the files beside them that cannot be one."""

import os
import re
from dataclasses import dataclass, field
from typing import NamedTuple

from bpcfast.errors import BpcfastError, cause
from bpcfast.imaging.formats import decode, signatures
from bpcfast.lots.files import access, text
from bpcfast.lots.files.names import in_natural_order

_SYSTEM_FILES = {".ds_store", "thumbs.db", "ehthumbs.db", "desktop.ini", "__macosx", "@eadir"}
_SYSTEM_INITIALS = {case(name[0]) for name in _SYSTEM_FILES for case in (str.lower, str.upper)}
# Where file servers and desktops keep what was deleted, earlier versions, and thumbnails.
_BINS = re.compile(
    r"(?i)[.#@$]recycle(\.?bin|r)?|recycler|\.trash(es|-[0-9]+)?|network trash folder|\.zfs"
    r"|[.#~]snapshots?|@recently-snapshot|system volume information|\.@__thumb|\.appledouble"
    r"|\.stversions|\.thumbnails"
)
_RECORDS = (
    ".txt", ".csv", ".tsv", ".tab", ".json", ".jsonl", ".xml", ".xmp", ".yaml", ".yml", ".ini",
    ".log", ".md", ".html", ".xls", ".xlsx", ".ods", ".parquet", ".arrow", ".db", ".sqlite",
    ".icc", ".icm", ".lock",
)  # fmt: skip
# Documents, archives and films, which hold pictures even beside one of their name.
_CONTAINERS = (
    ".pdf", ".eps", ".ps", ".xps", ".djvu", ".doc", ".docx", ".odt", ".pptx", ".msg", ".zip", ".7z",
    ".rar", ".tar", ".gz", ".tgz", ".npy", ".npz", ".mp4", ".mov", ".avi",
)  # fmt: skip
_OWN_REPORT = b"<title>Lot report: "  # its pictures are charts
_HEAD, _SEARCHED = 512, 1 << 20  # bytes


def _is_system_file(name: str) -> bool:
    return name.startswith("._") or name.lower() in _SYSTEM_FILES


class _Unentered(NamedTuple):
    """Folders, by their relative paths."""

    unlisted: set[str]  # these may hide anything
    bins: set[str]


def _walk(folder: str, inner: str, above: frozenset[str], unentered: _Unentered) -> list[str]:
    """Relative paths, in no order."""
    real = os.path.realpath(folder)
    if real in above:  # a link back up
        return [inner.rstrip("/")]
    names, folders = list[str](), list[str]()
    try:
        with os.scandir(folder) as scan:
            for entry in scan:
                name = entry.name
                if name[0] not in _SYSTEM_INITIALS or not _is_system_file(name):
                    (folders if _is_folder(entry) else names).append(inner + name)
    except OSError as error:
        if not inner:
            raise BpcfastError(f"cannot list {folder}: {cause(error)}") from None
        unentered.unlisted.add(inner.rstrip("/"))
        return [inner.rstrip("/")]
    for name in folders:
        if _BINS.fullmatch(own := name[len(inner) :]):
            unentered.bins.add(name)
        else:
            names += _walk(os.path.join(folder, own), f"{name}/", above | {real}, unentered)
    return names


def files_under(folder: str) -> list[str]:
    """Their paths below it, in no order, and without the files that systems leave behind."""
    return _walk(folder, "", frozenset(), _Unentered(set(), set()))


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
    notes: list[str] = field(default_factory=list)


def _bins_of(name: str) -> list[str]:
    return list(filter(_BINS.fullmatch, name.split("/")[:-1]))


def list_images(path: str, ordered: bool = True) -> Listing:
    """`path` is a folder, an archive, a folder in an archive, or one file."""
    names: list[str] | None = None
    exists, unentered = os.path.lexists(path), _Unentered(set(), set())
    if os.path.isdir(path):
        names = _walk(path, "", frozenset(), unentered)
    elif found := _archive_at(path):
        archive, inner = found
        start = f"{inner}/" if inner else ""
        exists = inner in archive.members
        members = [name[len(start) :] for name in archive.members if name.startswith(start)]
        if members or not inner:
            names = [name for name in members if not any(map(_is_system_file, name.split("/")))]
            unentered.bins.update(part for name in names for part in _bins_of(name))
            names = [name for name in names if not _bins_of(name)]
    if names is None:
        if not exists:
            raise BpcfastError(f"{path} does not exist; check the path")
        folder, name = os.path.split(path)
        return Listing(os.path.join(folder, ""), [name], is_folder=False)
    prefix = os.path.join(path, "")
    others = {
        name
        for name in names
        if not name.lower().endswith(decode.IMAGE_SUFFIXES)
        and name not in unentered.unlisted
        and not signatures.format_of(access.head(prefix + name))
    }
    images = [name for name in names if name not in others] if others else names
    left_out = [prefix + name for name in in_natural_order(others)]
    notes = [f"left out the recycle bin or snapshot {prefix}{b}" for b in sorted(unentered.bins)]
    return Listing(prefix, in_natural_order(images) if ordered else images, left_out, notes=notes)


def _archive_at(path: str) -> tuple[access.Archive, str] | None:
    try:
        return access.in_archive(path)
    except OSError as error:
        if path.lower().endswith(decode.IMAGE_SUFFIXES):  # an item, which will get its own reason
            return None
        raise BpcfastError(f"cannot read {path}: {cause(error)}") from None


def _is_text(head: bytes) -> bool:
    """Text in any encoding: no control codes but those of layout."""
    content = text.as_unicode(head) or head.decode("latin-1")
    return all(c >= " " or c in "\t\r\n\f" for c in content)


def is_sidecar(path: str, accompanies_a_picture: bool) -> bool:
    """For a file that is in no image format that bpcfast reads."""
    name = os.path.basename(path).lower()
    if name.endswith(_CONTAINERS):
        return False
    if os.path.isdir(path) or (accompanies_a_picture and name.endswith((".json", ".xml"))):
        return True
    content = access.head(path, _SEARCHED)
    if not _is_text(content[:_HEAD]):
        return accompanies_a_picture or name.endswith(_RECORDS)
    if signatures.holds_a_picture(content):  # as an e-mail does
        return _OWN_REPORT in content or name.endswith(".xmp")
    if name.endswith(_RECORDS):
        return True
    if not content:  # a mark, or a picture that is yet to be written
        return name.startswith((".", "_")) or accompanies_a_picture
    return accompanies_a_picture or b"<svg" not in content[:_HEAD]  # then it is an overlay
