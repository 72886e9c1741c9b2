"""SQLite files with a format of bpcfast's. One may be read while another process writes it."""

import contextlib
import os
import re
import sqlite3
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from bpcfast import atomic
from bpcfast.errors import BpcfastError, cause

_SQLITE = b"SQLite format 3\0"
LOCK_SECONDS = 2.0
_DURABLE = "journal_mode = WAL", "synchronous = FULL", "fullfsync = ON"
_SHRINKS = "journal_size_limit = 8000000"  # the WAL, once a long reader has left
_UNC = re.compile(r"\\\\(?![?.]\\[A-Za-z]:)")


def is_database(path: str) -> bool:
    """Never ask while this process has it open: closing any handle drops SQLite's locks."""
    with contextlib.suppress(OSError):
        if os.path.isfile(path):
            with open(path, "rb") as file:
                return file.read(len(_SQLITE)) == _SQLITE
    return False


def address_of(path: str) -> str:
    """As a URI without a host, which SQLite would refuse. That of a share is part of the path."""
    whole = os.path.abspath(path).replace(os.sep, "/")
    return f"file://{'' if whole.startswith('/') else '/'}{quote(os.fsencode(whole), '/:')}"


def _connect(address: str) -> sqlite3.Connection:
    return sqlite3.connect(
        address, LOCK_SECONDS, isolation_level=None, check_same_thread=False, uri=True
    )


def _number(connection: sqlite3.Connection, pragma: str) -> int:
    return connection.execute(f"PRAGMA {pragma}").fetchone()[0]


def _is_empty(connection: sqlite3.Connection) -> bool:
    return not connection.execute("SELECT 1 FROM sqlite_master").fetchone()


class Format(NamedTuple):
    name: str  # such as "a journal"
    written_by: str  # a command
    mark: bytes  # its `application_id`
    version: int
    tables: str  # statements, each of which ends a line with its semicolon
    additions: str = ""  # likewise, for tables that a file of this version may lack
    upgrade_step: Callable[[sqlite3.Connection], bool] | None = None  # true while more are needed

    def _check(self, connection: sqlite3.Connection, path: str | None) -> None:
        if _number(connection, "application_id") != int.from_bytes(self.mark):
            raise BpcfastError(f"{path} is a database, but not {self.name} of bpcfast")
        if _number(connection, "user_version") > self.version:
            raise BpcfastError(f"{path} is from a newer bpcfast. Upgrade bpcfast.")

    def _create_if_empty(self, connection: sqlite3.Connection) -> None:
        with connection:
            connection.execute("BEGIN IMMEDIATE")
            if _is_empty(connection):
                for statement in self.tables.split(";\n"):
                    connection.execute(statement)
                connection.execute(f"PRAGMA application_id = {int.from_bytes(self.mark)}")
                connection.execute(f"PRAGMA user_version = {self.version}")

    def _upgrade(self, connection: sqlite3.Connection) -> None:
        """Each step is a commit. So it needs little room, and after a kill it goes on."""
        while self.upgrade_step and _number(connection, "user_version") < self.version:
            with connection:
                connection.execute("BEGIN IMMEDIATE")
                is_done = _number(connection, "user_version") == self.version  # by another
                if is_done or not self.upgrade_step(connection):
                    connection.execute(f"PRAGMA user_version = {self.version}")

    def open_to_write(self, path: str | None) -> sqlite3.Connection:
        """Each commit is on disk when it returns. Without a path, the file is temporary."""
        if path and _UNC.match(path):
            raise BpcfastError(f"{path} is on a network share; {self.name} needs a local disk")
        try:
            if path:
                Path(path).absolute().parent.mkdir(parents=True, exist_ok=True)
            connection = _connect(address_of(path) if path else "")
            if _is_empty(connection):  # or else no lock is needed
                self._create_if_empty(connection)
            self._check(connection, path)
            connection.executescript(self.additions)
            for pragma in (*_DURABLE, _SHRINKS) if path else ():
                connection.execute(f"PRAGMA {pragma}")
            self._upgrade(connection)
        except (OSError, sqlite3.Error) as error:
            raise BpcfastError(f"cannot use {path} as {self.name}: {cause(error)}") from None
        return connection

    def open_to_read(self, path: str) -> sqlite3.Connection:
        if not (file := Path(path).resolve()).is_file():
            raise BpcfastError(f"there is no file {path}; `{self.written_by}` writes {self.name}")
        # SQLite cannot share a file in a folder that is read-only, but nothing writes there either.
        is_archived = not os.access(file.parent, os.W_OK) and not os.path.exists(f"{file}-wal")
        how = "immutable=1" if is_archived else "mode=rw"
        try:
            connection = _connect(f"{address_of(str(file))}?{how}")
            connection.execute("PRAGMA query_only = ON")
            self._check(connection, path)
        except sqlite3.Error as error:
            raise BpcfastError(f"cannot read {path} as {self.name}: {cause(error)}") from None
        return connection

    def back_up(self, path: str, copy: str) -> None:
        """As it is at one moment, however busily it is written. The copy appears whole."""
        if os.path.exists(f"{copy}-wal"):
            raise BpcfastError(f"{copy} is in use, since {copy}-wal exists; choose another name")
        with contextlib.closing(self.open_to_read(path)) as source, atomic.replacing(copy) as draft:
            try:
                source.execute("PRAGMA query_only = OFF")
                source.execute("VACUUM INTO ?", (address_of(draft.name),))
            except sqlite3.Error as error:
                raise BpcfastError(f"cannot copy {path} to {copy}: {cause(error)}") from None
