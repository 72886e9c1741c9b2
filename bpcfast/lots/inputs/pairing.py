"""Which template a capture file belongs to: the one with its stem, or with its folder's name."""

import functools
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from bpcfast.errors import BpcfastError
from bpcfast.lots.files.listing import Listing, is_sidecar
from bpcfast.lots.files.names import canonical, in_natural_order, stem, stems
from bpcfast.lots.files.references import Reference, load, load_template
from bpcfast.lots.inputs.lot import Lot, unique
from bpcfast.lots.templates.key import Key
from bpcfast.lots.templates.store import (
    Single,
    SingleWithSerials,
    Store,
    Template,
    Unpaired,
    no_template,
)
from bpcfast.read_options import ReadOptions

PAIRINGS = ("stem", "folder")
_SAMPLES = 9  # pictures that decide where both pairings find a template


@functools.lru_cache(maxsize=256)
def _folder_name(folder: str, working_directory: str) -> str:
    name = os.path.basename(os.path.normpath(os.path.join(working_directory, folder)))
    return name[:-4] if name.lower().endswith(".zip") else name


def _slashed(paths: list[str]) -> list[str]:
    return paths if os.sep == "/" else [path.replace(os.sep, "/") for path in paths]


def resembles(template: Template | None, capture: Reference, locate: bool) -> bool:
    import cv2

    from bpcfast.imaging.locating.locate import find

    if template is None:
        return False
    try:
        bits, picture = load_template(template[1]), load(capture)
        if locate:
            return find(bits, picture).pose.match > 0
    except Exception:  # the item's row will say what is wrong with it
        return False
    grey = cv2.resize(np.float32(picture), bits.shape[::-1], interpolation=cv2.INTER_AREA)
    with np.errstate(all="ignore"):
        return bool(abs(np.corrcoef(grey.ravel(), bits.ravel())[0, 1]) > 4.5 / bits.size**0.5)


class _Paired(Sequence[Template]):
    """Each capture's template, looked up only when it is needed, which the workers can share."""

    def __init__(self, pairing: str, paths: list[str], store: Store) -> None:
        self._pairing, self._paths, self._store, self._here = pairing, paths, store, os.getcwd()
        self._find = functools.lru_cache(maxsize=4096)(store.find)
        self._template = functools.lru_cache(maxsize=4096)(self._look_up)  # its row asks again

    def __len__(self) -> int:
        return len(self._paths)

    def name(self, item: int) -> str:
        path = self._paths[item]
        if self._pairing == "stem":
            return stem(path)
        return _folder_name(path[: max(path.rfind("/"), path.rfind(os.sep)) + 1], self._here)

    def found(self, item: int) -> Template | None:
        return self._find(self.name(item))

    def fits_any(self) -> bool:
        paths = self._paths
        if self._pairing == "stem":
            return any(map(self.found, range(len(paths))))
        folders = {path[: path.rfind("/") + 1] for path in _slashed(paths)}
        return any(self._find(_folder_name(folder, self._here)) for folder in folders)

    def __getitem__(self, item: Any) -> Any:
        if isinstance(item, slice):
            return list(map(self._template, range(len(self))[item]))
        return self._template(item)

    def _look_up(self, item: int) -> Template:
        return self._find(name := self.name(item)) or no_template(name, self._store)


def _disputed(ways: dict[str, _Paired], items: int) -> list[int]:
    """Some items, evenly spread, to which the two pairings give different templates."""
    by_stem, by_folder = ways.values()
    for step in (max(items // _SAMPLES, 1), 1):
        found = [k for k in range(0, items, step) if by_stem.found(k) != by_folder.found(k)]
        if len(found) >= _SAMPLES or step == 1:
            break
    return found[:: max(len(found) // _SAMPLES, 1)][: 2 * _SAMPLES]


def _pair(paths: list[str], store: Store, options: ReadOptions, notes: list[str]) -> str:
    """One pairing for the whole lot."""
    ways = {way: _Paired(way, paths, store) for way in PAIRINGS}
    fitting = (
        [options.pair_by] if options.pair_by else [way for way in ways if ways[way].fits_any()]
    )
    if len(fitting) < 2:
        return (fitting or PAIRINGS)[0]
    disputed = _disputed(ways, len(paths))
    votes = {
        way: sum(resembles(ways[way].found(k), paths[k], options.locate) for k in disputed)
        for way in PAIRINGS
    }
    best, other = sorted(PAIRINGS, key=lambda way: -votes[way])
    if votes[best] > 2 * votes[other]:
        notes.append(f"captures are paired with templates by {best}, as their pictures show")
    elif disputed and isinstance(store, Key) and not votes[best]:  # a key fits every name
        notes.append("captures are paired by stem, but none that was tried shows its template")
    elif disputed:
        raise BpcfastError(
            f"both the stem and the folder of {paths[disputed[0]]} can name its template, and the "
            "pictures do not decide. Pass --pair-by stem or --pair-by folder."
        )
    return best


def _shared_folder(folders: list[str]) -> str:
    try:
        return os.path.join(os.path.commonpath(folders), "")
    except ValueError:  # they are on two drives
        return ""


def _files(listings: list[Listing]) -> tuple[list[str], list[str]]:
    """Paths, and ids: the path below the folder that they all share, without its suffix."""
    if len(listings) == 1:
        paths, names = [listings[0].prefix + name for name in listings[0].names], listings[0].names
    else:
        given = (listing.prefix + name for listing in listings for name in listing.names)
        files = {os.path.abspath(path): path for path in given}  # a file given twice counts once
        start = len(_shared_folder([os.path.abspath(listing.prefix) for listing in listings]))
        paths, names = list(files.values()), [file[start:].replace(os.sep, "/") for file in files]
    if "/" in "".join(names):
        ids = [name[: name.rfind("/") + 1] + stem(name) for name in names]
    else:
        ids = stems(names)
    return paths, ids if len(set(ids)) == len(ids) else unique(names)


def _add_possible_pictures(listing: Listing, store: Store) -> None:
    """Whatever could be a label's picture is an item, and so is all that is left of one."""
    if not listing.left_out:
        return
    pictures = {listing.prefix + name for name in listing.names}
    pictures |= {os.path.splitext(path)[0] for path in pictures}

    def is_item(path: str) -> bool:
        accompanies = os.path.splitext(path)[0] in pictures
        named = not isinstance(store, Single | Key | Unpaired) and store.find(stem(path))
        return bool(named and not accompanies) or not is_sidecar(path, accompanies)

    items = set(filter(is_item, listing.left_out))
    if items:
        listing.left_out = [path for path in listing.left_out if path not in items]
        listing.names += [path[len(listing.prefix) :] for path in items]
        listing.names = in_natural_order(listing.names)


def lot_of_files(listings: list[Listing], store: Store, options: ReadOptions) -> Lot:
    pairing = options.pair_by
    for listing in listings:
        _add_possible_pictures(listing, store)
        if not listing.names:
            raise BpcfastError(f"the lot is empty: there are no captures in {listing.prefix[:-1]}")
    (paths, ids), notes = _files(listings), list[str]()
    if isinstance(store, Single):
        if options.fuse and pairing is None and len({os.path.dirname(path) for path in paths}) > 1:
            raise BpcfastError(
                "with one template, --fuse cannot tell which files show one print. Pass --pair-by "
                "stem if each folder is a run, or --pair-by folder if each folder is an item."
            )
        pairing = pairing or ("stem" if isinstance(store, SingleWithSerials) else "folder")
    else:
        pairing = _pair(paths, store, options, notes)
    templates = _Paired(pairing, paths, store)
    left_out = [file for listing in listings for file in listing.left_out]
    lot = Lot(
        ids, templates, list(paths), np.ones(len(paths), np.int64), left_out=left_out, notes=notes
    )
    lot.notes += [note for listing in listings for note in listing.notes]
    lot.is_paired_by_name = not isinstance(store, Single)
    if not options.fuse:
        return lot
    names = list(map(templates.name, range(len(paths))))
    if isinstance(store, Single) and pairing == "folder":
        return lot.fused(map(os.path.dirname, paths), names)
    return lot.fused(map(canonical, names), names)
