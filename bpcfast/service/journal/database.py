"""The journal's tables, and opening its file."""

import contextlib
import os
import sqlite3
from pathlib import Path

from bpcfast.errors import BpcfastError, cause

FORMAT_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"bpcJ")
_SQLITE = b"SQLite format 3\0"
_LOCK_SECONDS = 2.0
_TABLES = """
CREATE TABLE models (
    number INTEGER PRIMARY KEY, name TEXT NOT NULL, fingerprint TEXT NOT NULL,
    metadata TEXT NOT NULL, UNIQUE (name, fingerprint));
CREATE TABLE labels (
    number INTEGER PRIMARY KEY, model INTEGER NOT NULL REFERENCES models, verdict TEXT NOT NULL,
    duplicates INTEGER NOT NULL, answer TEXT NOT NULL);
CREATE INDEX rejects ON labels (number) WHERE verdict != 'genuine';
CREATE INDEX repeats ON labels (number) WHERE duplicates > 0;
CREATE TABLE totals (
    model INTEGER REFERENCES models, verdict TEXT, labels INTEGER NOT NULL,
    PRIMARY KEY (model, verdict)) WITHOUT ROWID;
CREATE TRIGGER total AFTER INSERT ON labels BEGIN
    INSERT INTO totals VALUES (new.model, new.verdict, 1)
    ON CONFLICT (model, verdict) DO UPDATE SET labels = labels + 1; END;
CREATE TABLE requests (
    key TEXT PRIMARY KEY, question TEXT NOT NULL, first INTEGER NOT NULL, last INTEGER NOT NULL
    ) WITHOUT ROWID;
CREATE TABLE sightings (
    scope TEXT, serial TEXT, product TEXT, labels INTEGER NOT NULL,
    PRIMARY KEY (scope, serial, product)) WITHOUT ROWID;
CREATE TABLE fields (name TEXT PRIMARY KEY);
CREATE TABLE files (path BLOB PRIMARY KEY, version TEXT NOT NULL) WITHOUT ROWID
"""


def is_database(path: str) -> bool:
    """Never ask while this process has it open: closing any handle drops SQLite's locks."""
    with contextlib.suppress(OSError):
        if os.path.isfile(path):
            with open(path, "rb") as file:
                return file.read(len(_SQLITE)) == _SQLITE
    return False


def _connect(address: str) -> sqlite3.Connection:
    return sqlite3.connect(address, _LOCK_SECONDS, isolation_level=None, uri=True)


def _number(connection: sqlite3.Connection, pragma: str) -> int:
    return connection.execute(f"PRAGMA {pragma}").fetchone()[0]


def _check(connection: sqlite3.Connection, path: str) -> None:
    if _number(connection, "application_id") != _APPLICATION_ID:
        raise BpcfastError(f"{path} is a database, but not a journal of bpcfast")
    if _number(connection, "user_version") > FORMAT_VERSION:
        raise BpcfastError(f"{path} is from a newer bpcfast. Upgrade bpcfast.")


def _create_if_empty(connection: sqlite3.Connection) -> None:
    with connection:
        connection.execute("BEGIN IMMEDIATE")
        if not connection.execute("SELECT 1 FROM sqlite_master").fetchone():
            for statement in _TABLES.split(";\n"):
                connection.execute(statement)
            connection.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
            connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")


def open_to_write(path: str | None) -> sqlite3.Connection:
    """Each commit is on disk when it returns. Without a path, the file ends with the process."""
    try:
        if path:
            Path(path).absolute().parent.mkdir(parents=True, exist_ok=True)
        connection = _connect(Path(path).absolute().as_uri() if path else "")
        _create_if_empty(connection)
        _check(connection, str(path))
        for pragma in (
            ("journal_mode = WAL", "synchronous = FULL", "fullfsync = ON") if path else ()
        ):
            connection.execute(f"PRAGMA {pragma}")
    except (OSError, sqlite3.Error) as error:
        raise BpcfastError(f"cannot use {path} as the journal: {cause(error)}") from None
    return connection


def open_to_read(path: str) -> sqlite3.Connection:
    """The service may be writing meanwhile."""
    if not is_database(path):
        fault = "is not a journal" if os.path.exists(path) else "does not exist"
        raise BpcfastError(f"{path} {fault}; `bpcfast serve --journal` writes one")
    file = Path(path).resolve()
    # SQLite cannot share a file in a folder that is read-only, but nothing writes there either.
    is_archived = not os.access(file.parent, os.W_OK) and not os.path.exists(f"{file}-wal")
    try:
        connection = _connect(f"{file.as_uri()}?{'immutable=1' if is_archived else 'mode=rw'}")
        connection.execute("PRAGMA query_only = ON")
        _check(connection, path)
    except sqlite3.Error as error:
        raise BpcfastError(f"cannot read the journal {path}: {cause(error)}") from None
    return connection
