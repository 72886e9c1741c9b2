"""SQLite files with a format of bpcfast's. One may be read while another process writes it."""

import contextlib
import os
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from bpcfast.errors import BpcfastError, cause

_SQLITE = b"SQLite format 3\0"
_LOCK_SECONDS = 2.0
_DURABLE = "journal_mode = WAL", "synchronous = FULL", "fullfsync = ON"


def is_database(path: str) -> bool:
    """Never ask while this process has it open: closing any handle drops SQLite's locks."""
    with contextlib.suppress(OSError):
        if os.path.isfile(path):
            with open(path, "rb") as file:
                return file.read(len(_SQLITE)) == _SQLITE
    return False


@contextlib.contextmanager
def transaction(connection: sqlite3.Connection, writes: bool = True) -> Iterator[None]:
    with connection:
        connection.execute("BEGIN IMMEDIATE" if writes else "BEGIN")
        yield


def _connect(address: str) -> sqlite3.Connection:
    return sqlite3.connect(
        address, _LOCK_SECONDS, isolation_level=None, check_same_thread=False, uri=True
    )


def _number(connection: sqlite3.Connection, pragma: str) -> int:
    return connection.execute(f"PRAGMA {pragma}").fetchone()[0]


class Format(NamedTuple):
    name: str  # such as "a journal"
    written_by: str  # a command
    mark: bytes  # its `application_id`
    version: int
    tables: str  # statements, each of which ends a line with its semicolon

    def _check(self, connection: sqlite3.Connection, path: str | None) -> None:
        if _number(connection, "application_id") != int.from_bytes(self.mark):
            raise BpcfastError(f"{path} is a database, but not {self.name} of bpcfast")
        if _number(connection, "user_version") > self.version:
            raise BpcfastError(f"{path} is from a newer bpcfast. Upgrade bpcfast.")

    def _create_if_empty(self, connection: sqlite3.Connection) -> None:
        with transaction(connection):
            if not connection.execute("SELECT 1 FROM sqlite_master").fetchone():
                for statement in self.tables.split(";\n"):
                    connection.execute(statement)
                connection.execute(f"PRAGMA application_id = {int.from_bytes(self.mark)}")
                connection.execute(f"PRAGMA user_version = {self.version}")

    def open_to_write(self, path: str | None) -> sqlite3.Connection:
        """Each commit is on disk when it returns. Without a path, the file is temporary."""
        try:
            if path:
                Path(path).absolute().parent.mkdir(parents=True, exist_ok=True)
            connection = _connect(Path(path).absolute().as_uri() if path else "")
            self._create_if_empty(connection)
            self._check(connection, path)
            for pragma in _DURABLE if path else ():
                connection.execute(f"PRAGMA {pragma}")
        except (OSError, sqlite3.Error) as error:
            raise BpcfastError(f"cannot use {path} as {self.name}: {cause(error)}") from None
        return connection

    def open_to_read(self, path: str) -> sqlite3.Connection:
        if not (file := Path(path).resolve()).is_file():
            raise BpcfastError(f"there is no file {path}; `{self.written_by}` writes {self.name}")
        # SQLite cannot share a file in a folder that is read-only, but nothing writes there either.
        is_archived = not os.access(file.parent, os.W_OK) and not os.path.exists(f"{file}-wal")
        try:
            connection = _connect(f"{file.as_uri()}?{'immutable=1' if is_archived else 'mode=rw'}")
            connection.execute("PRAGMA query_only = ON")
            self._check(connection, path)
        except sqlite3.Error as error:
            raise BpcfastError(f"cannot read {path} as {self.name}: {cause(error)}") from None
        return connection
