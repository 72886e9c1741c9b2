"""A database that a long-lived process holds open, while people move, replace or delete its file.

SQLite would go on with the old file, or apply the old file's WAL to the new one.
"""

import contextlib
import os
import sqlite3
import threading
import time
import weakref
from collections.abc import Callable, Iterator
from typing import NamedTuple

from bpcfast.errors import BpcfastError, cause
from bpcfast.lots.files import database
from bpcfast.public import warn

_PARTS = "", "-wal", "-shm"


class CannotStore(BpcfastError):
    """The file could not be read or written."""


class Locked(CannotStore):
    """Another program is writing it."""


class Stamp(NamedTuple):
    """It changes whenever a file does."""

    inode: int
    size: int
    modified: int
    changed: int


def stamp_of(path: str) -> Stamp | None:
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    return Stamp(status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


def _inode(path: str) -> int | None:
    try:
        return os.stat(path).st_ino
    except OSError:
        return None


class LiveFile:
    """It is opened when first needed, so that a process can fork its workers before that."""

    def __init__(self, kind: database.Format, path: str | None, writes: bool) -> None:
        """Without a path, the file is temporary."""
        self.path, self.writes, self._kind = path and os.path.abspath(path), writes, kind
        self._waits = True  # for another program's lock
        self.may_create = True  # false once it has been there, so that its loss is noticed
        self.openings, self.lock, self._given = 0, threading.RLock(), path
        self._connection: sqlite3.Connection | None = None
        self._parts: list[str] = []
        self._inodes: list[int | None] = []
        self._stamp: Stamp | None = None
        self._handle: int | None = None  # a writer's, to tell a deleted file from a moved one
        self._say: Callable[[str], None] = warn

    def serve(self, say: Callable[[str], None]) -> None:
        """From now on it raises `Locked` at once, and warns by `say`."""
        self._waits, self._say = False, lambda text: say(f"warning: {text}.")
        self.peek("PRAGMA busy_timeout = 0")

    def _open(self) -> sqlite3.Connection:
        stamp = stamp_of(self.path) if self.path else None
        if self.path and stamp is None and self.writes and not self.may_create:
            raise CannotStore(
                f"{self._given} has been deleted or moved. Put it back; or to begin a new one, "
                "send SIGHUP or start again"
            )
        name = self._given if self._given and os.path.abspath(self._given) == self.path else None
        try:
            opener = self._kind.open_to_write if self.writes else self._kind.open_to_read
            connection = opener(name or self.path or "")
        except BpcfastError as error:
            raise CannotStore(str(error)) from None
        if not self._waits:
            connection.execute("PRAGMA busy_timeout = 0")
        self._parts = [os.path.realpath(self.path) + end for end in _PARTS] if self.path else []
        if self.writes:
            connection.execute("PRAGMA user_version")  # a new file has no WAL before it is read
        self._inodes, self._stamp = list(map(_inode, self._parts)), stamp
        if self.writes and self.path and hasattr(os, "O_PATH"):  # closing such a one drops no lock
            with contextlib.suppress(OSError):
                self._handle = os.open(self.path, os.O_PATH)
        self.may_create, self.openings = False, self.openings + 1
        _OPEN.add(self)
        return connection

    def _has_changed(self) -> bool:
        """A reader also notices bytes that were copied over its file, and an archive's writer."""
        if not self.path:
            return False
        if self.writes:
            return [_inode(self.path), *map(_inode, self._parts[1:])] != self._inodes
        return stamp_of(self.path) != self._stamp or _inode(self._parts[1]) != self._inodes[1]

    def _leftovers(self) -> list[str]:
        """The WAL and its index, if they belong to a file that has been moved from under them."""
        if not self._parts or _inode(self._parts[0]) == self._inodes[0]:
            return []
        file, log = map(stamp_of, self._parts[:2])
        if file and log and log.size and log.modified > file.changed:  # the new file's, by now
            return []
        pairs = zip(self._parts[1:], self._inodes[1:], strict=True)
        return [path for path, inode in pairs if inode and _inode(path) == inode]

    def close(self) -> None:
        """It opens again if it is used after that. A writer leaves all in the file itself."""
        with self.lock:
            if (connection := self._connection) is None:
                return
            leftovers, self._connection = self._leftovers(), None
            if self.writes and self._parts and (leftovers or self._is_in_place()):
                with contextlib.suppress(sqlite3.Error):
                    connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            if (handle := self._handle) is not None:
                self._handle, is_deleted = None, not os.fstat(handle).st_nlink
                os.close(handle)
                if is_deleted:
                    self._save(connection)
            for path in leftovers:
                with contextlib.suppress(OSError):
                    os.unlink(path)
            connection.close()
            _OPEN.discard(self)

    def _save(self, connection: sqlite3.Connection) -> None:
        """A move to another disk is a deletion too, and that copy lacks what was in the WAL."""
        copy = f"{self.path}.saved-{time.strftime('%Y%m%d-%H%M%S')}"
        try:
            connection.execute("VACUUM INTO ?", (database.address_of(copy),))
        except sqlite3.Error as error:
            self._say(f"{self._given} was deleted in use, and could not be saved: {cause(error)}")
        else:
            self._say(f"{self._given} was deleted in use. Only {copy} has all that it held")

    def flush(self) -> None:
        """From the WAL into the file itself, as far as that needs no waiting."""
        if self.writes and self._connection is not None and not self._has_changed():
            self.peek("PRAGMA wal_checkpoint(PASSIVE)")

    def _is_in_place(self) -> bool:
        """Or its WAL is no longer at that path, and so is its own."""
        file, log = map(_inode, self._parts[:2])
        return file == self._inodes[0] or log != self._inodes[1]

    @contextlib.contextmanager
    def transaction(self, writes: bool = True) -> Iterator[sqlite3.Connection]:
        """On the file that has the path now. What it wrote is then on disk."""
        with self.lock:
            try:
                if self._connection is None or self._has_changed():
                    self.close()
                    self._connection = self._open()
                with self._connection as connection:
                    connection.execute("BEGIN IMMEDIATE" if writes and self.writes else "BEGIN")
                    yield connection
            except sqlite3.Error as error:
                if getattr(error, "sqlite_errorcode", 0) & 0xFF == sqlite3.SQLITE_BUSY:
                    raise Locked(f"another program holds the lock of {self._given}") from None
                if not self.writes:  # the next try may find it whole
                    self.close()
                name = self._given or "the temporary file"
                raise CannotStore(f"cannot use {name}: {cause(error)}") from None

    def check(self) -> None:
        """Raises `CannotStore` unless it can be opened."""
        with self.lock:
            if self._connection is None or self._has_changed():
                with self.transaction(writes=False) as connection:
                    connection.execute("SELECT 1 FROM sqlite_master").fetchone()

    def peek(self, query: str, *values: object) -> tuple[object, ...] | None:
        """One row, with no look at the path. None also if that fails."""
        with self.lock, contextlib.suppress(sqlite3.Error):
            if self._connection is not None:
                return self._connection.execute(query, values).fetchone()
        return None

    @property
    def log_bytes(self) -> int:
        log = stamp_of(self._parts[1]) if self._parts else None
        return log.size if log else 0


_OPEN = weakref.WeakSet[LiveFile]()


def is_open(path: str) -> bool:
    """Such a file must not be read in this process: closing any handle drops SQLite's locks."""
    inode = _inode(path) if _OPEN else None
    return inode is not None and any(inode in file._inodes for file in list(_OPEN))
