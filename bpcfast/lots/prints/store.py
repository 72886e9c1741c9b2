"""The file of enrolled prints: a signature for each product and serial."""

import contextlib
import hashlib
import os
import sqlite3
import threading
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from bpcfast.atomic import PathLike
from bpcfast.errors import BpcfastError, cause, valid_unicode
from bpcfast.imaging.barcodes.content import Identity
from bpcfast.lots.files import database
from bpcfast.lots.templates.serial_lists import compared
from bpcfast.scoring.enrolment.signature import BYTES

_TABLES = """
CREATE TABLE prints (
    place INTEGER PRIMARY KEY, serial TEXT NOT NULL, product TEXT NOT NULL,
    signature BLOB NOT NULL, time INTEGER NOT NULL);
CREATE TABLE replaced (
    serial TEXT NOT NULL, product TEXT NOT NULL, signature BLOB NOT NULL, time INTEGER NOT NULL,
    replaced_at INTEGER NOT NULL)
"""
FORMAT = database.Format("a file of enrolled prints", "bpcfast enrol", b"bpcP", 1, _TABLES)
_PLACES = 1 << 16  # for the prints whose serials have one hash
_IN_PLACES = "place BETWEEN ? AND ?"
_NOW = "CAST(strftime('%s') AS INTEGER)"
_NOT_ENROLLED = bytes(BYTES)


class CannotStore(BpcfastError):
    """The file could not be read or written."""


class Enrolled(NamedTuple):
    place: int
    product: str  # empty if it is not known
    signature: bytes


def first_place(serial: str) -> int:
    """Rows lie by a hash of their serial, so one page of the disk answers for any number."""
    digest = hashlib.sha256(serial.encode()).digest()
    return int.from_bytes(digest[:6], signed=True) * _PLACES


def _names(item: Identity) -> tuple[str, str]:
    serial, product = compared(item)
    return valid_unicode(serial or ""), product or ""


class PrintStore:
    """It is opened when first needed, so that a process can fork its workers before that."""

    def __init__(self, path: str, writes: bool = False) -> None:
        self.path, self._writes, self._lock = path, writes, threading.RLock()
        self._connection: sqlite3.Connection | None = None
        self._opened().close()

    def __reduce__(self) -> tuple[Any, ...]:
        return PrintStore, (os.path.abspath(self.path),)

    def _opened(self) -> sqlite3.Connection:
        return (FORMAT.open_to_write if self._writes else FORMAT.open_to_read)(self.path)

    def close(self) -> None:
        """It opens again if it is used after that."""
        if self._connection is not None:
            self._connection.close()
        self._connection = None

    @contextlib.contextmanager
    def transaction(self) -> Iterator[None]:
        """The methods below need one, but for `signatures`. What it wrote is then on disk."""
        with self._lock:
            self._connection = self._connection or self._opened()
            try:
                with self._connection:
                    self._execute("BEGIN IMMEDIATE" if self._writes else "BEGIN")
                    yield
            except sqlite3.Error as error:
                raise CannotStore(f"cannot use the enrolled prints: {cause(error)}") from None

    def _execute(self, statement: str, *values: object) -> sqlite3.Cursor:
        assert self._connection is not None
        return self._connection.execute(statement, values)

    def candidates(self, item: Identity) -> list[Enrolled]:
        """The prints that may be this item. One that names no product may be of any."""
        serial, product = _names(item)
        query = f"SELECT place, product, signature FROM prints WHERE {_IN_PLACES} AND serial = ?"
        start = first_place(serial)
        found = list(map(Enrolled._make, self._execute(query, start, start + _PLACES - 1, serial)))
        exact = [one for one in found if one.product == product]
        return exact or [one for one in found if not (one.product and product)]

    def signatures(self, items: Sequence[Identity]) -> np.ndarray:
        """(N, `BYTES`). Those of an item that has no print, or might have several, are zeros."""
        with self.transaction() if items else contextlib.nullcontext():
            found = list(map(self.candidates, items))
        rows = (one[0].signature if len(one) == 1 else _NOT_ENROLLED for one in found)
        whole = b"".join(row if len(row) == BYTES else b"\xff" * BYTES for row in rows)
        return np.frombuffer(whole, np.uint8).reshape(-1, BYTES)

    def add(self, item: Identity, signature: bytes) -> int:
        """Returns its place."""
        serial, product = _names(item)
        start = first_place(serial)
        query = f"SELECT count(*) FROM prints WHERE {_IN_PLACES}"
        place = start + self._execute(query, start, start + _PLACES - 1).fetchone()[0]
        self._execute(
            f"INSERT INTO prints VALUES (?, ?, ?, ?, {_NOW})", place, serial, product, signature
        )
        return place

    def replace(self, place: int, signature: bytes) -> None:
        """The earlier one is kept on record."""
        earlier = f"SELECT serial, product, signature, time, {_NOW} FROM prints WHERE place = ?"
        self._execute(f"INSERT INTO replaced {earlier}", place)
        self._execute(
            f"UPDATE prints SET signature = ?, time = {_NOW} WHERE place = ?", signature, place
        )

    def improve(self, place: int, signature: bytes, better: bytes) -> None:
        """With a signature of the same picture, unless it has been replaced meanwhile."""
        self._execute(
            "UPDATE prints SET signature = ? WHERE place = ? AND signature = ?",
            better,
            place,
            signature,
        )


def open_prints(path: PathLike | None) -> PrintStore | None:
    return None if path is None else PrintStore(os.fspath(path))
