"""Pairing by barcode: from the labels that are detected in some pictures to a lot of labels.

The capture of each is a *cutout*: the part of its picture that shows its pattern.
"""

import functools
import itertools
import threading
from collections import Counter, deque
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from bpcfast.errors import NotFound, Unreadable, as_problem, bad_file
from bpcfast.imaging.barcodes.content import Identity
from bpcfast.imaging.input_errors import broken_off
from bpcfast.kernels.compiler.memory import read_only
from bpcfast.kernels.threads import map_in_threads
from bpcfast.lots.files.names import natural
from bpcfast.lots.files.references import (
    Absent,
    Reference,
    absolute,
    load_template,
    pages_of,
    version_of,
)
from bpcfast.lots.inputs.lot import Lot, unique
from bpcfast.lots.templates.serial_lists import compared
from bpcfast.lots.templates.store import Store, Template, no_template
from bpcfast.reasons import Reason
from bpcfast.scoring.results import PRODUCT

Box = tuple[int, int, int, int]  # left, top, right, bottom
_MOST_BYTES = 1 << 29
_DETECTION = pa.struct(
    {
        "shot": pa.int32(),
        "page": pa.int32(),  # null if the file has only one
        "serial": pa.string(),
        "place": pa.list_(pa.int32()),  # x and y; null for the whole picture
        "box": pa.list_(pa.int32()),
        "problem": pa.string(),
        "is_miss": pa.bool_(),  # a valid picture, whose pattern was not found
        "code": pa.string(),  # of the problem; null where an earlier release wrote the row
        "product": pa.string(),
    }
)
DETECTIONS = pa.schema({"labels": pa.list_(_DETECTION)})  # a row for each picture
Detection = dict[str, Any]
# For a label's product: the stores that may have its template. It may raise `Unreadable`.
Stores = Callable[[str | None], Sequence[Store]]


def _cut_out(grey: np.ndarray, box: Box) -> np.ndarray:
    return read_only(grey[box[1] : box[3], box[0] : box[2]].copy())


class Cutouts(dict[int, list[np.ndarray | None]]):
    """By picture, for each detection. They spare decoding it again, as far as there is room."""

    size = 0

    def add(self, items: range, cutouts: Sequence[list[np.ndarray | None]]) -> None:
        self.size += sum(one.nbytes for some in cutouts for one in some if one is not None)
        if self.size <= _MOST_BYTES:
            self.update(zip(items, cutouts, strict=False))


class CutoutCache:
    """Keeps the cutouts of the latest pages, so that a sheet is not decoded for each label."""

    def __init__(self) -> None:
        self._pages: deque[tuple[Page, int]] = deque()
        self._size, self._lock = 0, threading.Lock()
        self.pages_of: Any = functools.lru_cache(maxsize=1)(pages_of)  # nor read for each page

    def keep(self, page: "Page", size: int) -> None:
        with self._lock:
            while self._pages and self._size + size > _MOST_BYTES:
                oldest, freed = self._pages.popleft()
                oldest.cutouts, self._size = None, self._size - freed
            self._pages.append((page, size))
            self._size += size

    def __reduce__(self) -> tuple[Any, ...]:
        return CutoutCache, ()


class Page:
    """A picture, or one page of a file, and the boxes around its patterns."""

    def __init__(
        self, picture: Reference, number: int, name: str, boxes: list[Box], cache: CutoutCache
    ) -> None:
        self.picture, self.number, self.name, self.boxes = picture, number, name, boxes
        self.cutouts: list[np.ndarray] | None = None
        self._cache, self._lock = cache, threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Page, (absolute(self.picture), self.number, self.name, self.boxes, self._cache)

    def keep(self, cutouts: list[np.ndarray]) -> None:
        self.cutouts = cutouts
        self._cache.keep(self, sum(cutout.nbytes for cutout in cutouts))

    def cutout(self, number: int) -> np.ndarray:
        with self._lock:
            if (cutouts := self.cutouts) is None:
                loads = self._cache.pages_of(self.picture)[self.number :]
                grey = loads[0]() if loads else np.empty((0, 0), np.uint8)
                self.keep(cutouts := [_cut_out(grey, box) for box in self.boxes])
        if not cutouts[number].size:
            raise bad_file("the file has changed since its barcodes were read")
        return cutouts[number]


class Cutout(NamedTuple):
    page: Page
    number: int | None  # None for a label whose pattern was not found

    @property
    def origin(self) -> tuple[int, ...]:
        return (0, 0) if self.number is None else self.page.boxes[self.number][:2]

    @property
    def whole(self) -> Reference:
        """What a spot check compares, without decoding it."""
        return self.page.picture

    def load(self) -> np.ndarray:
        if self.number is None:
            raise Unreadable("its pattern was not found", Reason.NOT_FOUND)
        return self.page.cutout(self.number)

    def version(self) -> object:
        return version_of(self.page.picture), self.page.number, self.origin

    def __str__(self) -> str:
        return self.page.name


def only(store: Store) -> Stores:
    return lambda _: [store]


def _templates(stores: Stores, label: Identity) -> list[np.ndarray]:
    return [_template(store, str(label.serial)) for store in stores(label.product)]


def _template(store: Store, serial: str) -> np.ndarray:
    _, reference = store.find(serial) or no_template(serial, store)
    try:
        return load_template(reference)
    except Unreadable as problem:
        if isinstance(reference, Absent):
            raise
        raise Unreadable(f"template {serial}: {problem}", Reason.BAD_TEMPLATE) from None


def _described(problem: Unreadable | None) -> Detection:
    return {
        "problem": problem and str(problem),
        "is_miss": isinstance(problem, NotFound),
        "code": problem and problem.code.value,
    }


def _on_page(page: Callable[[], np.ndarray], stores: Stores) -> list[Detection]:
    """In the order of their serials, and then from the top."""
    from bpcfast.imaging.barcodes.labels import find_labels

    try:
        labels = find_labels(grey := page(), functools.partial(_templates, stores))
    except Exception as error:  # one bad picture must not end a lot
        return [_described(as_problem(error))]
    found: list[Detection] = [
        {
            "serial": label.serial,
            "product": label.product,
            "place": None if label.centre is None else np.rint(label.centre).astype(int).tolist(),
            "box": label.box,
            "cutout": label.box and _cut_out(grey, label.box),  # it is in no table
            **_described(label.problem),
        }
        for label in labels
    ]
    if problem := broken_off(grey):
        found.append({"serial": None, "place": None, **_described(problem)})
    return sorted(
        found, key=lambda s: (not s["serial"], natural(s["serial"] or ""), (s["place"] or [])[::-1])
    )


def _in_picture(picture: Reference, stores: Stores, threads: int) -> Iterator[Detection]:
    try:
        pages = pages_of(picture)
    except Exception as error:
        yield _described(as_problem(error))
        return
    on_pages = map_in_threads(lambda page: _on_page(page, stores), pages, threads)
    for number, found in enumerate(on_pages):
        yield from (one | {"page": number if len(pages) > 1 else None} for one in found)


def detections(
    pictures: Lot, items: range, stores: Stores, threads: int = 1
) -> tuple[pa.Table, list[list[np.ndarray | None]]]:
    """What these pictures show, and its cutouts. The threads share the pages of each."""
    rows: list[list[Detection]] = [
        [
            detection | {"shot": shot}
            for shot, picture in enumerate(pictures.shots_of(item))
            for detection in _in_picture(picture, stores, threads)
        ]
        for item in items
    ]
    cutouts = [[detection.pop("cutout", None) for detection in row] for row in rows]
    return pa.table([pa.array(rows, DETECTIONS.types[0])], schema=DETECTIONS), cutouts


def _id(picture: str, detection: Detection) -> str:
    page = "" if detection["page"] is None else f"/page-{detection['page'] + 1}"
    if detection["serial"]:
        return f"{picture}{page}/{detection['serial']}"
    return picture + page + ("/at-{}-{}".format(*detection["place"]) if detection["place"] else "")


def _paired(detection: Detection, stores: Stores) -> Template:
    serial = detection["serial"]
    if detection["problem"]:
        code = Reason(detection["code"] or Reason.NOT_RECORDED)
        kind = NotFound if detection["is_miss"] else Unreadable
        return serial, Absent(detection["problem"], code, kind)
    store = stores(detection["product"])[0]
    return serial, (store.find(serial) or no_template(serial, store))[1]


def _cutouts(picture: Reference, found: list[Detection], cache: CutoutCache) -> Iterator[Cutout]:
    """For the detections of one page."""
    number = found[0]["page"]
    name = str(picture) + ("" if number is None else f"#page={number + 1}")
    page = Page(picture, number or 0, name, [], cache)
    for detection in found:
        if detection["box"]:
            page.boxes.append(tuple(detection["box"]))
        yield Cutout(page, len(page.boxes) - 1 if detection["box"] else None)
    if kept := [read_only(one["cutout"]) for one in found if one.get("cutout") is not None]:
        page.keep(kept)


def _shot_keys(lot: Lot) -> Iterator[Hashable]:
    """Equal for the shots of one print. Two labels on one page are never one print."""
    places = [
        (compared(identity), getattr(cutout, "page", None))
        for identity, cutout in zip(lot.identities(), lot.captures, strict=True)
    ]
    twice = {identity for (identity, _), count in Counter(places).items() if count > 1}
    for item, ((identity, _), (_, template)) in enumerate(zip(places, lot.templates, strict=True)):
        yield item if identity in twice or isinstance(template, Absent) else identity


def lot_of_labels(
    pictures: Lot, tables: Iterable[pa.Table], cutouts: Cutouts, stores: Stores, fuse: bool
) -> Lot:
    """From the `detections` of all its pictures, in order."""
    cache, sources, templates = CutoutCache(), list[int](), list[Template]()
    lot = Lot([], templates, [], np.empty(0), left_out=pictures.left_out, notes=pictures.notes)
    lot.products, lot.of_labels = [], True
    rows = (row for table in tables for row in table["labels"].to_pylist())
    for item, row in enumerate(rows):
        for detection, cutout in zip(row, cutouts.pop(item, ()), strict=False):
            detection["cutout"] = cutout
        for (shot, _), group in itertools.groupby(row, lambda one: (one["shot"], one["page"])):
            found = list(group)
            lot.ids += [_id(pictures.ids[item], detection) for detection in found]
            templates += [_paired(detection, stores) for detection in found]
            lot.captures += _cutouts(pictures.shots_of(item)[shot], found, cache)
        sources += [item] * len(row)
        lot.products += [detection["product"] for detection in row]
    lot.ids, lot.shots = unique(lot.ids), np.ones(len(sources), np.int64)
    lot.extra = None if pictures.extra is None else pictures.extra.take(sources)
    if lot.extra is not None and PRODUCT in lot.extra.column_names and not any(lot.products):
        lot.products = None  # the user's own column keeps its name
    if not fuse:
        return lot
    names = [name or item for (name, _), item in zip(lot.templates, lot.ids, strict=True)]
    return lot.fused(_shot_keys(lot), names)
