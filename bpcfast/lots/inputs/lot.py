"""A lot: a list of items, each with references to its template and its shots."""

import functools
import hashlib
import os
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa

from bpcfast.errors import Unreadable
from bpcfast.imaging import arrays
from bpcfast.imaging.barcodes.content import Identity
from bpcfast.imaging.sources import Alternative, Source
from bpcfast.lots.files.names import canonical
from bpcfast.lots.files.references import (
    Absent,
    Reference,
    absolute,
    content_digest,
    is_scan,
    load,
    version_of,
)
from bpcfast.lots.templates import serial_lists, serials
from bpcfast.lots.templates.key import Derived
from bpcfast.lots.templates.store import Template
from bpcfast.reasons import Reason
from bpcfast.scoring.results import DUPLICATES, PRODUCT


def _never_seen(item: Identity) -> Absent:
    what = f"this serial of the product {item.product}" if item.product else "this serial"
    reason = f"expected, but no picture shows {what}: find the label, and picture it"
    return Absent(reason, Reason.MISSING_LABEL)


def _identifying(template: Template) -> Template:
    """Enrolled prints of one template differ by their serials alone."""
    return canonical(template[0] or ""), template[1]


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:3]) + (", ..." if len(names) > 3 else "")


@dataclass(eq=False)
class Lot(Source):
    ids: list[str]
    templates: Sequence[Template]
    captures: list[Reference]  # every shot, item by item
    shots: np.ndarray
    extra: pa.Table | None = None  # the user's own columns
    left_out: list[str] = field(default_factory=list)  # files that are no images
    notes: list[str] = field(default_factory=list)  # choices made on the user's behalf
    products: list[str | None] | None = None  # of each item, where a code or a name tells
    of_labels: bool = False  # that were cut out of pictures, where barcodes named them
    is_paired_by_name: bool = False
    _recent: dict[Reference, np.ndarray] = field(default_factory=dict)
    _scans: dict[object, bool | None] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.ids)

    @functools.cached_property
    def _bounds(self) -> np.ndarray | range:
        if len(self.captures) == len(self):
            return range(len(self) + 1)
        return np.append(0, np.cumsum(self.shots))

    @property
    def template_keys(self) -> Sequence[Any]:
        return [os.path.abspath(t) if isinstance(t, str) else t for _, t in self.templates]

    def shots_of(self, item: int) -> list[Reference]:
        return self.captures[self._bounds[item] : self._bounds[item + 1]]

    def name(self, item: int) -> str:
        return ";".join(map(str, self.shots_of(item)))

    def template(self, item: int) -> np.ndarray:
        name, reference = self.templates[item]
        template = self._recent.get(reference)
        if template is None:
            try:
                template = arrays.as_bytes(load(reference))
            except Unreadable as problem:
                if not name or isinstance(reference, Absent):
                    raise
                raise Unreadable(f"template {name}: {problem}", Reason.BAD_TEMPLATE) from None
            if len(self._recent) >= 8:
                self._recent.clear()
            self._recent[reference] = template
        return template

    def capture(self, item: int, shot: int) -> np.ndarray:
        return load(self.captures[self._bounds[item] + shot])

    def is_scan(self, item: int, shot: int) -> bool | None:
        capture = self.captures[self._bounds[item] + shot]
        if (page := getattr(capture, "page", None)) is None:
            return is_scan(capture)
        if page not in self._scans:  # its labels share the answer
            self._scans[page] = is_scan(capture)
        return self._scans[page]

    def alternatives(self, item: int) -> Iterator[Alternative]:
        """A key has a template for any name, so only the picture can show that one is mangled."""
        name, reference = self.templates[item]
        if name is None or not isinstance(reference, Derived):
            return
        for serial in serials.restorations(name):
            reason = f"mangled serial: the picture shows {serial}, not {name!r}. Correct the name"
            yield Alternative(reason, arrays.as_bytes(reference.key.template(serial)))
        if serials.has_lost_digits(name):
            yield Alternative(f"mangled serial: {name}: {serials.CUT_DIGITS}", None)

    def names(self, items: range) -> dict[str, list[Any]]:
        """The first columns of the results, which say what was judged."""
        chosen = slice(items.start, items.stop)
        if len(self.captures) == len(self):
            paths = list(map(str, self.captures[chosen]))
        else:
            paths = list(map(self.name, items))
        templates = [name for name, _ in self.templates[chosen]]
        return {"id": self.ids[chosen], "template": templates, "capture": paths}

    @functools.cached_property
    def _duplicates(self) -> list[int]:
        seen = [
            Identity(None) if isinstance(self.shots_of(item)[0], Absent) else identity
            for item, identity in enumerate(self.identities())
        ]
        return serial_lists.Census(seen).duplicates(seen)

    def last_columns(self, items: range) -> dict[str, list[Any]]:
        """Of the results: whatever only the whole lot knows of these items."""
        known = {DUPLICATES: self._duplicates if self.of_labels else None, PRODUCT: self.products}
        return {name: x[items.start : items.stop] for name, x in known.items() if x is not None}

    def identities(self, items: range | None = None) -> list[Identity]:
        chosen = slice(None) if items is None else slice(items.start, items.stop)
        serials = [name for name, _ in self.templates[chosen]]
        products = self.products[chosen] if self.products else [None] * len(serials)
        return list(map(Identity, serials, products))

    def remarks(self) -> list[str]:
        """What was decided for the user, or left out."""
        remarks = list(self.notes)
        if self.products and (shared := serial_lists.of_several_products(self.identities())):
            remarks.append(
                f"{len(shared):,} serial(s) occur under several products: {_some(shared)}. These "
                "are different items, but they share a template, so one's pattern fits the other"
            )
        if count := len(self.left_out):
            remarks.append(
                f"left out {count:,} file(s) that are not images: {_some(self.left_out)}"
            )
        return remarks

    def some(self, items: range) -> "Lot":
        chosen = slice(items.start, items.stop)
        shots = self.captures[self._bounds[items.start] : self._bounds[items.stop]]
        products = self.products and self.products[chosen]
        some = Lot(self.ids[chosen], self.templates[chosen], shots, self.shots[chosen])
        some.products, some.is_paired_by_name = products, self.is_paired_by_name
        return some

    def shard(self, items: range) -> "Lot":
        """Likewise, with paths that hold in any working directory."""
        some = self.some(items)
        templates = [(name, absolute(reference)) for name, reference in some.templates]
        return replace(some, templates=templates, captures=list(map(absolute, some.captures)))

    def fused(self, keys: Iterable[Hashable], ids: Sequence[str]) -> "Lot":
        """Join single shots with equal keys. An item takes the id and columns of its first."""
        members: dict[Hashable, list[int]] = {}
        for item, key in enumerate(keys):
            members.setdefault(key, []).append(item)
        firsts = [items[0] for items in members.values()]
        templates = [
            self.templates[items[0]]
            if len({_identifying(self.templates[item]) for item in items}) == 1
            else (None, Absent("its shots name different templates", Reason.NO_TEMPLATE))
            for items in members.values()
        ]
        return replace(
            self,
            ids=unique([ids[item] for item in firsts]),
            templates=templates,
            captures=[self.captures[item] for items in members.values() for item in items],
            shots=np.array([len(items) for items in members.values()], np.int64),
            extra=None if self.extra is None else self.extra.take(firsts),
            products=self.products and [self.products[item] for item in firsts],
        )

    def expecting(self, expected: Sequence[Identity]) -> "Lot":
        """With an item, which will be `unreadable`, for each of these that it lacks."""
        missing, others = serial_lists.missing_and_unexpected(expected, self.identities())
        notes, extra = list(self.notes), self.extra
        if others:
            notes.append(
                f"{len(others):,} serial(s) turned up that were not expected: {_some(others)}"
            )
        if extra is not None:
            extra = extra.take(pa.array([*range(len(self)), *[None] * len(missing)], pa.int64()))
        return replace(
            self,
            ids=unique(self.ids + [str(item.serial) for item in missing]),
            templates=[*self.templates, *((item.serial, _never_seen(item)) for item in missing)],
            captures=self.captures + list(map(_never_seen, missing)),
            shots=np.append(self.shots, np.ones(len(missing), np.int64)),
            extra=extra,
            notes=notes,
            products=self.products and self.products + [item.product for item in missing],
        )

    def spot_check(self, items: int) -> list[str | None]:
        """Digests of the content of so many items, evenly spread. No name or time bears on it."""
        chosen = np.unique(np.linspace(0, len(self) - 1, min(items, len(self))).astype(int))
        pairs = ((self.templates[k][1], self.captures[self._bounds[k]]) for k in chosen)
        return [content_digest(reference) for pair in pairs for reference in pair]

    def digest(self) -> str:
        """Tells this lot from any other, even one with the same names in the same folder."""
        digest = hashlib.sha256(self.shots.astype("<i8").tobytes())
        version: Any = functools.lru_cache(maxsize=64)(version_of)
        for name, (label, reference) in zip(self.ids, self.templates, strict=True):
            digest.update(ascii((name, label, version(reference))).encode())
        for reference in self.captures:
            digest.update(ascii(version_of(reference)).encode())
        for batch in () if self.extra is None else self.extra.combine_chunks().to_batches(4096):
            digest.update(ascii(batch.to_pydict()).encode())
        return digest.hexdigest()


def unique(names: list[str]) -> list[str]:
    """The same names, with a number added to any that would repeat."""
    if len(set(names)) == len(names):
        return names
    taken: dict[str, int] = {}
    for name in names:
        candidate = name
        while candidate in taken:
            taken[name] += 1
            candidate = f"{name}#{taken[name]}"
        taken[candidate] = 1
    return list(taken)
