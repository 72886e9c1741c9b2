"""Which template a capture file belongs to: the one with its stem, or with its folder's name."""

import functools
import os

import numpy as np

from bpcfast.errors import BpcfastError, Unreadable
from bpcfast.imaging import arrays
from bpcfast.lots.keys import Key
from bpcfast.lots.listing import Listing, canonical, natural, stem
from bpcfast.lots.lot import Lot, Template, load, unique
from bpcfast.lots.stores import Single, Store, no_template

RULES = ("stem", "folder")
_LOOKS = 9


@functools.lru_cache(maxsize=256)
def _folder_name(folder: str, working_directory: str) -> str:
    name = os.path.basename(os.path.normpath(os.path.join(working_directory, folder)))
    return name[:-4] if name.lower().endswith(".zip") else name


def _names(rule: str, paths: list[str]) -> list[str]:
    if rule == "stem":
        return list(map(stem, paths))
    here = os.getcwd()
    return [
        _folder_name(path[: max(path.rfind("/"), path.rfind(os.sep)) + 1], here) for path in paths
    ]


def _resembles(template: Template | None, path: str, locate: bool) -> bool:
    import cv2

    from bpcfast.imaging.locate import find

    if template is None:
        return False
    try:
        bits, capture = arrays.checked(arrays.as_bytes(load(template[1]))), load(path)
        if locate:
            return find(bits, capture).match > 0
    except Unreadable:
        return False
    grey = cv2.resize(np.float32(capture), bits.shape[::-1], interpolation=cv2.INTER_AREA)
    with np.errstate(all="ignore"):
        return bool(abs(np.corrcoef(grey.ravel(), bits.ravel())[0, 1]) > 4.5 / bits.size**0.5)


def _pair(
    paths: list[str], store: Store, rule: str | None, locate: bool, notes: list[str]
) -> tuple[str, list[Template | None]]:
    """One rule for the whole lot, and what it finds."""
    find = functools.lru_cache(maxsize=256)(store.find)
    found = {r: list(map(find, _names(r, paths))) for r in ([rule] if rule else RULES)}
    fitting = [r for r in found if any(found[r])] or list(found)[:1]
    if len(fitting) == 1:
        return fitting[0], found[fitting[0]]
    disputed = [k for k, (a, b) in enumerate(zip(*found.values(), strict=True)) if a != b]
    looks = disputed[:: max(len(disputed) // _LOOKS, 1)][: 2 * _LOOKS]
    votes = {r: sum(_resembles(found[r][k], paths[k], locate) for k in looks) for r in RULES}
    best, other = sorted(RULES, key=lambda r: -votes[r])
    if votes[best] > 2 * votes[other]:
        notes.append(f"captures are paired with templates by {best}, as their pictures show")
    elif disputed and isinstance(store, Key) and not votes[best]:  # a key fits every name
        notes.append("captures are paired by stem, but none that was tried shows its template")
    elif disputed:
        raise BpcfastError(
            f"both the stem and the folder of {paths[disputed[0]]} can name its template, and the "
            "pictures do not decide. Pass --pair-by stem or --pair-by folder."
        )
    return best, found[best]


def _files(listings: list[Listing]) -> tuple[list[str], list[str]]:
    """Paths, and ids: the path below the folder that they all share, without its suffix."""
    if len(listings) == 1:
        paths, names = [listings[0].prefix + name for name in listings[0].names], listings[0].names
    else:
        given = (listing.prefix + name for listing in listings for name in listing.names)
        files = {os.path.abspath(path): path for path in given}  # a file given twice counts once
        shared = os.path.commonpath([os.path.abspath(listing.prefix) for listing in listings])
        start = len(os.path.join(shared, ""))
        paths, names = list(files.values()), [file[start:].replace(os.sep, "/") for file in files]
    ids = [name[: name.rfind("/") + 1] + stem(name) for name in names]
    return paths, ids if len(set(ids)) == len(ids) else unique(names)


def _claim_strays(listing: Listing, store: Store) -> None:
    """A file that bears a template's name is an item, unless it only accompanies a picture."""
    if not listing.left_out or isinstance(store, Single | Key):
        return
    pictures = {os.path.splitext(listing.prefix + name)[0] for name in listing.names}
    strays = {
        path
        for path in listing.left_out
        if store.find(stem(path)) and os.path.splitext(path)[0] not in pictures
    }
    if strays:
        listing.left_out = [path for path in listing.left_out if path not in strays]
        listing.names += [path[len(listing.prefix) :] for path in strays]
        listing.names.sort(key=natural)


def lot_of_files(
    listings: list[Listing], store: Store, fuse: bool, rule: str | None, locate: bool
) -> Lot:
    if rule not in (None, *RULES):
        raise BpcfastError(f"--pair-by must be stem or folder, not {rule!r}")
    for listing in listings:
        _claim_strays(listing, store)
    (paths, ids), notes = _files(listings), list[str]()
    if isinstance(store, Single):
        if fuse and rule is None and len({os.path.dirname(path) for path in paths}) > 1:
            raise BpcfastError(
                "with one template, --fuse cannot tell which files show one print. Pass --pair-by "
                "stem if each folder is a run, or --pair-by folder if each folder is an item."
            )
        rule, found = rule or "folder", [store.find("")] * len(paths)
        templates: list[Template] = list(found)
    else:
        rule, named = _pair(paths, store, rule, locate, notes)
        templates = [
            t or no_template(_names(rule, [p])[0]) for t, p in zip(named, paths, strict=True)
        ]
    left_out = [file for listing in listings for file in listing.left_out]
    lot = Lot(ids, templates, list(paths), np.ones(len(paths), np.int64), None, left_out, notes)
    if not fuse:
        return lot
    names = _names(rule, paths)
    if isinstance(store, Single) and rule == "folder":
        return lot.fused(map(os.path.dirname, paths), names)
    return lot.fused(map(canonical, names), names)
