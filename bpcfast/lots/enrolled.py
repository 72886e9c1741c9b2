"""The file of enrolled prints: a signature for each product and serial."""

import contextlib
import hashlib
import os
import secrets
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from bpcfast.atomic import PathLike
from bpcfast.errors import valid_unicode
from bpcfast.imaging.barcodes.content import Identity
from bpcfast.lots.files import database
from bpcfast.lots.files.live import LiveFile
from bpcfast.lots.templates.serial_lists import compared
from bpcfast.scoring.enrolment.signature import BYTES, WITHDRAWN

_TABLES = """
CREATE TABLE prints (
    place INTEGER PRIMARY KEY, serial TEXT NOT NULL, product TEXT NOT NULL,
    signature BLOB NOT NULL, time INTEGER NOT NULL);
CREATE TABLE replaced (
    serial TEXT NOT NULL, product TEXT NOT NULL, signature BLOB NOT NULL, time INTEGER NOT NULL,
    replaced_at INTEGER NOT NULL)
"""
_PICTURES = (
    "CREATE TABLE IF NOT EXISTS pictures (digest INTEGER PRIMARY KEY, place INTEGER NOT NULL)"
)
FORMAT = database.Format(
    "a file of enrolled prints", "bpcfast enrol", b"bpcP", 1, _TABLES, _PICTURES
)
_PLACES = 1 << 16  # for the prints whose serials have one hash
_NOW = "(SELECT CAST(strftime('%s') AS INTEGER))"  # once for a statement
_OF_HASHES = f"""SELECT place, serial, product, signature FROM ({{rows}})
CROSS JOIN prints WHERE place BETWEEN column1 AND column1 + {_PLACES - 1}"""
_INSERT = f"INSERT INTO prints SELECT *, {_NOW} FROM ({{rows}})"
# SQLite gives up the GIL for each statement, and getting it back takes longer than a row does.
_ROWS_PER_STATEMENT = 128
_NOT_ENROLLED = bytes(BYTES)
WITHDRAWAL = bytes([0, WITHDRAWN])  # how such a signature begins


def withdrawal() -> bytes:
    """In the place of a signature. Each is different, so that a merge can tell which is later."""
    return (WITHDRAWAL + secrets.token_bytes(8)).ljust(BYTES, b"\0")


class Enrolled(NamedTuple):
    place: int
    serial: str
    product: str  # empty if it is not known
    signature: bytes

    @property
    def is_withdrawn(self) -> bool:
        return self.signature.startswith(WITHDRAWAL)


class LookUp(NamedTuple):
    """What the file has for an item, within one transaction."""

    serial: str  # as it is stored
    product: str
    first_place: int
    of_its_hash: list[Enrolled]  # one list for all the items that have this hash

    def candidates(self) -> list[Enrolled]:
        """The prints that may be this item: those of its very product, if there are any."""
        found = self.all_that_may_be()
        return [one for one in found if one.product == self.product] or found

    def all_that_may_be(self) -> list[Enrolled]:
        """An item or a print without a product may be of any."""
        found = [one for one in self.of_its_hash if one.serial == self.serial]
        return [one for one in found if not self.product or one.product in ("", self.product)]


def first_place(serial: str) -> int:
    """Rows lie by a hash of their serial, so one page of the disk answers for any number."""
    digest = hashlib.sha256(serial.encode()).digest()
    return int.from_bytes(digest[:6], signed=True) * _PLACES


class PrintStore:
    """Its methods raise `CannotStore`."""

    def __init__(self, path: str, writes: bool = False, is_checked: bool = True) -> None:
        self.path, self.file = path, LiveFile(FORMAT, path, writes)
        self._connection: sqlite3.Connection | None = None
        self._added: list[Enrolled] = []  # in this transaction, and not yet written
        if is_checked:
            self.file.check()
            self.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return PrintStore, (self.file.path, False, False)

    def close(self) -> None:
        """It opens again if it is used after that."""
        self.file.close()

    @contextlib.contextmanager
    def transaction(self, writes: bool = True) -> Iterator[None]:
        """The methods below need one, but for `signatures`. What it wrote is then on disk."""
        with self.file.transaction(writes) as self._connection:
            self._added = []
            yield
            self._execute_on(_INSERT, self._added)

    def execute(self, statement: str, *values: object) -> sqlite3.Cursor:
        assert self._connection is not None
        return self._connection.execute(statement, values)

    def _execute_on(self, statement: str, rows: Sequence[Sequence[object]]) -> list[Any]:
        """With these in the place of its `{rows}`. Returns what it selects."""
        selected: list[Any] = []
        for start in range(0, len(rows), _ROWS_PER_STATEMENT):
            some = rows[start : start + _ROWS_PER_STATEMENT]
            marks = ", ".join([f"({', '.join('?' * len(some[0]))})"] * len(some))
            selected += self.execute(statement.format(rows=f"VALUES {marks}"), *chain(*some))
        return selected

    def look_up(self, items: Iterable[Identity]) -> list[LookUp]:
        found, by_hash = [], dict[int, list[Enrolled]]()
        for serial, product in map(compared, items):
            start = first_place(serial := valid_unicode(serial or ""))
            found.append(LookUp(serial, product or "", start, by_hash.setdefault(start, [])))
        for row in self._execute_on(_OF_HASHES, [(start,) for start in by_hash]):
            by_hash[row[0] - row[0] % _PLACES].append(Enrolled._make(row))
        return found

    def signatures(self, items: Sequence[Identity]) -> np.ndarray:
        """(N, `BYTES`). Those of an item that has no print, or might have several, are zeros."""
        with self.transaction() if items else contextlib.nullcontext():
            found = [one.candidates() for one in self.look_up(items)]
        rows = (one[0].signature if len(one) == 1 else _NOT_ENROLLED for one in found)
        whole = b"".join(row if len(row) == BYTES else b"\xff" * BYTES for row in rows)
        return np.frombuffer(whole, np.uint8).reshape(-1, BYTES)

    def add(self, item: LookUp, signature: bytes) -> int:
        """Returns its place."""
        place = item.first_place + len(item.of_its_hash)
        item.of_its_hash.append(added := Enrolled(place, item.serial, item.product, signature))
        self._added.append(added)
        return place

    def replace(self, item: LookUp, earlier: Enrolled, signature: bytes) -> None:
        """The earlier one is kept on record."""
        self._execute_on(_INSERT, self._added)
        self._added = []
        item.of_its_hash[item.of_its_hash.index(earlier)] = earlier._replace(signature=signature)
        record = f"SELECT serial, product, signature, time, {_NOW} FROM prints WHERE place = ?"
        self.execute(f"INSERT INTO replaced {record}", earlier.place)
        update = f"UPDATE prints SET signature = ?, time = {_NOW} WHERE place = ?"
        self.execute(update, signature, earlier.place)

    def note_pictures(self, rows: Sequence[tuple[int, ...]]) -> None:
        self._execute_on("INSERT OR IGNORE INTO pictures {rows}", rows)

    def pictured_before(self, rows: Sequence[tuple[int, int]]) -> int:
        """Note each digest with its first place. Returns how many came under another serial."""
        self.note_pictures(rows)
        others = (
            "SELECT 1 FROM ({rows}) CROSS JOIN pictures WHERE digest = column1 AND place != column2"
        )
        return len(self._execute_on(others, rows))

    def improve(self, place: int, signature: bytes, better: bytes) -> None:
        """With a signature of the same picture, unless it has been replaced meanwhile."""
        update = "UPDATE prints SET signature = ? WHERE place = ? AND signature = ?"
        self.execute(update, better, place, signature)


def open_prints(path: PathLike | None) -> PrintStore | None:
    return None if path is None else PrintStore(os.fspath(path))
