"""Pairing by barcode: from a lot of pictures, by way of their *sightings*, to a lot of labels."""

import functools
import itertools
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from bpcfast.errors import NotFound, Unreadable, as_problem
from bpcfast.imaging import arrays
from bpcfast.kernels.threads import map_in_threads
from bpcfast.lots.files.names import canonical, natural
from bpcfast.lots.files.references import Absent, Reference, load, pages_of
from bpcfast.lots.inputs.cutouts import Cutout, Page, Shelf
from bpcfast.lots.inputs.lot import Lot, unique
from bpcfast.lots.templates.store import Store, Template, no_template
from bpcfast.reasons import Reason
from bpcfast.scoring.results import DUPLICATES

_SIGHTING = pa.struct(
    {
        "shot": pa.int32(),
        "page": pa.int32(),  # null if the file has only one
        "serial": pa.string(),
        "place": pa.list_(pa.int32()),  # x and y; null for the whole picture
        "box": pa.list_(pa.int32()),
        "problem": pa.string(),
        "is_miss": pa.bool_(),  # a sound picture, whose pattern was not found
        "code": pa.string(),  # of the problem; null where an earlier release wrote the row
    }
)
SIGHTINGS = pa.schema({"labels": pa.list_(_SIGHTING)})  # a row for each picture
Sighting = dict[str, Any]


def _template(store: Store, serial: str) -> np.ndarray:
    _, reference = store.find(serial) or no_template(serial, store)
    try:
        return arrays.checked(arrays.as_bytes(load(reference)))
    except Unreadable as problem:
        if isinstance(reference, Absent):
            raise
        raise Unreadable(f"template {serial}: {problem}", Reason.BAD_TEMPLATE) from None


def _described(problem: Unreadable | None) -> Sighting:
    return {
        "problem": problem and str(problem),
        "is_miss": isinstance(problem, NotFound),
        "code": problem and problem.code.value,
    }


def _on_page(page: Callable[[], np.ndarray], store: Store) -> list[Sighting]:
    """In the order of their serials, and then from the top."""
    from bpcfast.imaging.barcodes.labels import find_labels

    try:
        labels = find_labels(page(), functools.partial(_template, store))
    except Exception as error:  # one bad picture must not end a lot
        return [_described(as_problem(error))]
    found: list[Sighting] = [
        {
            "serial": label.serial,
            "place": None if label.centre is None else np.rint(label.centre).astype(int).tolist(),
            "box": label.box,
            **_described(label.problem),
        }
        for label in labels
    ]
    return sorted(
        found, key=lambda s: (not s["serial"], natural(s["serial"] or ""), (s["place"] or [])[::-1])
    )


def _in_picture(picture: Reference, store: Store, threads: int) -> Iterator[Sighting]:
    try:
        pages = pages_of(picture)
    except Exception as error:
        yield _described(as_problem(error))
        return
    on_pages = map_in_threads(lambda page: _on_page(page, store), pages, threads)
    for number, found in enumerate(on_pages):
        yield from (one | {"page": number if len(pages) > 1 else None} for one in found)


def sightings(pictures: Lot, items: range, store: Store, threads: int = 1) -> pa.Table:
    """What these pictures show. The threads share the pages of each."""
    rows = [
        [
            sighting | {"shot": shot}
            for shot, picture in enumerate(pictures.shots_of(item))
            for sighting in _in_picture(picture, store, threads)
        ]
        for item in items
    ]
    return pa.table([pa.array(rows, SIGHTINGS.types[0])], schema=SIGHTINGS)


class Labels(Lot):
    """Its items are labels, and their captures are cut out of their pictures."""

    @functools.cached_property
    def _serials(self) -> list[str | None]:
        return [name and canonical(name) for name, _ in self.templates]

    @functools.cached_property
    def _copies(self) -> Counter[str | None]:
        return Counter(self._serials)

    def completed(self, items: range, judged: pa.Table) -> pa.Table:
        origins = (getattr(self.shots_of(item)[0], "origin", (0, 0)) for item in items)
        corners = [
            found and np.add(found, origin * 4).tolist()
            for found, origin in zip(judged["corners"].to_pylist(), origins, strict=True)
        ]
        column = judged.schema.get_field_index("corners")
        judged = judged.set_column(
            column, "corners", pa.array(corners, judged.schema.types[column])
        )
        serials = self._serials[items.start : items.stop]
        others = [self._copies[serial] - 1 if serial else 0 for serial in serials]
        return judged.append_column(DUPLICATES, pa.array(others, pa.int32()))


def _id(picture: str, sighting: Sighting) -> str:
    page = "" if sighting["page"] is None else f"/page-{sighting['page'] + 1}"
    if sighting["serial"]:
        return f"{picture}{page}/{sighting['serial']}"
    return picture + page + ("/at-{}-{}".format(*sighting["place"]) if sighting["place"] else "")


def _paired(sighting: Sighting, store: Store) -> Template:
    serial = sighting["serial"]
    if sighting["problem"]:
        code = Reason(sighting["code"] or Reason.NOT_RECORDED)
        kind = NotFound if sighting["is_miss"] else Unreadable
        return serial, Absent(sighting["problem"], code, kind)
    return serial, (store.find(serial) or no_template(serial, store))[1]


def _cutouts(picture: Reference, found: list[Sighting], shelf: Shelf) -> Iterator[Cutout]:
    """For the sightings of one page."""
    number = found[0]["page"]
    name = str(picture) + ("" if number is None else f"#page={number + 1}")
    page = Page(picture, number or 0, name, [], shelf)
    for sighting in found:
        if sighting["box"]:
            page.boxes.append(tuple(sighting["box"]))
        yield Cutout(page, len(page.boxes) - 1 if sighting["box"] else None)


def _shot_keys(lot: Lot) -> Iterator[Hashable]:
    """Equal for the shots of one print. Two labels on one page are never one print."""
    places = [
        (name and canonical(name), getattr(cutout, "page", None))
        for (name, _), cutout in zip(lot.templates, lot.captures, strict=True)
    ]
    twice = {serial for (serial, _), count in Counter(places).items() if count > 1}
    for item, ((serial, _), (_, template)) in enumerate(zip(places, lot.templates, strict=True)):
        yield item if serial in twice or isinstance(template, Absent) else serial


def lot_of_labels(pictures: Lot, tables: Iterable[pa.Table], store: Store, fuse: bool) -> Lot:
    """From the `sightings` of all its pictures, in order."""
    shelf, sources, templates = Shelf(), list[int](), list[Template]()
    lot = Labels([], templates, [], np.empty(0), left_out=pictures.left_out, notes=pictures.notes)
    rows = (row for table in tables for row in table["labels"].to_pylist())
    for item, row in enumerate(rows):
        for (shot, _), group in itertools.groupby(row, lambda one: (one["shot"], one["page"])):
            found = list(group)
            lot.ids += [_id(pictures.ids[item], sighting) for sighting in found]
            templates += [_paired(sighting, store) for sighting in found]
            lot.captures += _cutouts(pictures.shots_of(item)[shot], found, shelf)
        sources += [item] * len(row)
    lot.ids, lot.shots = unique(lot.ids), np.ones(len(sources), np.int64)
    lot.extra = None if pictures.extra is None else pictures.extra.take(sources)
    if not fuse:
        return lot
    names = [name or item for (name, _), item in zip(lot.templates, lot.ids, strict=True)]
    return lot.fused(_shot_keys(lot), names)
