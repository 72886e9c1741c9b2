"""Keeping files of enrolled prints: merging those of several lines, and withdrawing prints."""

import contextlib
from collections import Counter
from collections.abc import Container, Iterator, Sequence
from enum import StrEnum
from typing import NamedTuple

from bpcfast.imaging.barcodes.content import Identity
from bpcfast.lots.enrolled import WITHDRAWAL, Enrolled, LookUp, PrintStore, withdrawal

_BATCH = 1024  # prints to a commit, so that a line that enrols into the file never waits long
_Replaced = tuple[str, str, bytes, int, int]  # a row of that table


class Merged(StrEnum):
    NEW = "new"
    KNOWN = "there already"
    UPDATED = "replaced or withdrawn since"
    DISPUTED = "in conflict"


class Counts(NamedTuple):
    enrolled: int
    withdrawn: int


def count(store: PrintStore) -> dict[str, Counts]:
    """By product, which is empty where none is known."""
    query = (
        "SELECT product, count(*), sum(substr(signature, 1, 2) = ?) FROM prints GROUP BY product"
    )
    with store.transaction():
        found = store.execute(query, WITHDRAWAL).fetchall()
    return {product: Counts(total - withdrawn, withdrawn) for product, total, withdrawn in found}


def _withdraw(store: PrintStore, item: LookUp, prints: Sequence[Enrolled], mark: bytes) -> None:
    for one in prints:
        if not one.is_withdrawn:
            store.replace(item, one, mark)


def withdraw(store: PrintStore, items: Sequence[Identity]) -> list[Identity]:
    """Returns those that had no print. They are barred too, as another line may have one."""
    unknown = []
    for start in range(0, len(items), _BATCH):
        with store.transaction():
            some = items[start : start + _BATCH]
            for item, found in zip(some, store.look_up(some), strict=True):
                if not (prints := found.all_that_may_be()):
                    store.add(found, withdrawal())
                    unknown.append(item)
                _withdraw(store, found, prints, withdrawal())
    return unknown


def _batches(store: PrintStore, table: str, columns: str) -> Iterator[list[tuple]]:
    """By the first column, with no lock between two batches."""
    first, after = columns.partition(",")[0], float("-inf")
    query = f"SELECT {columns} FROM {table} WHERE {first} > ? ORDER BY {first} LIMIT {_BATCH}"
    while True:
        with store.transaction():
            exists = store.execute("SELECT 1 FROM sqlite_master WHERE name = ?", table).fetchone()
            rows = store.execute(query, after).fetchall() if exists else []
        if not rows:
            return
        yield rows
        after = rows[-1][0]


def _history(store: PrintStore) -> dict[bytes, _Replaced]:
    columns = "rowid, serial, product, signature, time, replaced_at"
    return {row[3]: row[1:] for rows in _batches(store, "replaced", columns) for row in rows}


class Merge:
    """Into one file. Where two different prints claim a serial, neither passes afterwards."""

    def __init__(self, target: PrintStore) -> None:
        self._target, self.outcomes, self.disputed = target, Counter[Merged](), list[str]()

    def _enter(
        self, item: LookUp, signature: bytes, ours: Container[bytes], theirs: Container[bytes]
    ) -> Merged:
        """`ours` and `theirs` are the signatures that each file has replaced."""
        if not (own := item.all_that_may_be()):
            self._target.add(item, signature)
            return Merged.NEW
        if signature in ours or any(one.signature == signature for one in own):
            return Merged.KNOWN
        if len(own) == 1 and own[0].signature in theirs:
            self._target.replace(item, own[0], signature)
            return Merged.UPDATED
        if all(one.is_withdrawn for one in own):
            return Merged.KNOWN
        if signature.startswith(WITHDRAWAL):
            _withdraw(self._target, item, own, signature)
            return Merged.UPDATED
        return Merged.DISPUTED

    def _of_one_picture(self, source: PrintStore, places: set[int]) -> set[int]:
        """Those of these that both files have from one picture. A line signs each of its twice."""
        known, query = set[int](), "SELECT place FROM pictures WHERE digest = ? AND place = ?"
        for rows in _batches(source, "pictures", "digest, place"):
            with self._target.transaction():
                for row in (row for row in rows if row[1] in places):
                    known.update(place for (place,) in self._target.execute(query, *row))
        return known

    def _dispute(self, claim: Identity, signature: bytes) -> None:
        with self._target.transaction():
            (item,) = self._target.look_up([claim])
            _withdraw(self._target, item, item.all_that_may_be(), withdrawal())
            record = "INSERT INTO replaced VALUES (?, ?, ?, strftime('%s'), strftime('%s'))"
            self._target.execute(record, item.serial, item.product, signature)
        self.disputed.append(item.serial)

    def add(self, source: PrintStore) -> None:
        """What either file has replaced or withdrawn stays so."""
        target, ours, theirs = self._target, _history(self._target), _history(source)
        claims: list[tuple[LookUp, bytes]] = []
        for rows in _batches(source, "prints", "place, serial, product, signature"):
            with target.transaction():
                items = target.look_up(Identity(row[1], row[2] or None) for row in rows)
                for item, (*_, signature) in zip(items, rows, strict=True):
                    if (outcome := self._enter(item, signature, ours, theirs)) == Merged.DISPUTED:
                        claims.append((item, signature))
                    else:
                        self.outcomes[outcome] += 1
        agreed = self._of_one_picture(source, {item.first_place for item, _ in claims})
        for item, signature in claims:
            self.outcomes[Merged.KNOWN if item.first_place in agreed else Merged.DISPUTED] += 1
            if item.first_place not in agreed:
                self._dispute(Identity(item.serial, item.product or None), signature)
        unrecorded = theirs.keys() - _history(target).keys()
        with target.transaction():
            for signature in unrecorded:
                target.execute("INSERT INTO replaced VALUES (?, ?, ?, ?, ?)", *theirs[signature])
        for rows in _batches(source, "pictures", "digest, place"):
            with target.transaction():
                target.note_pictures(rows)


def merge(sources: Sequence[str], target: str) -> Merge:
    stores = list(map(PrintStore, sources))
    with contextlib.closing(PrintStore(target, writes=True)) as store:
        done = Merge(store)
        for source in stores:
            with contextlib.closing(source):
                done.add(source)
    return done
