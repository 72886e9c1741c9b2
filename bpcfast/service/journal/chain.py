"""The chain of a journal: each label has a link, which is a digest of it and of the link before."""

import hashlib
import json
import re
import sqlite3
from typing import NamedTuple

from bpcfast.errors import BpcfastError
from bpcfast.lots.files.times import utc_now
from bpcfast.lots.outputs.selection import TIME
from bpcfast.scoring.results import Row
from bpcfast.service.journal import finding

# What version 2 adds.
TABLES = """
ALTER TABLE labels ADD COLUMN earlier INTEGER;
ALTER TABLE labels ADD COLUMN link BLOB;
ALTER TABLE sightings ADD COLUMN latest INTEGER NOT NULL DEFAULT 0;
CREATE TABLE marks (
    name TEXT, value TEXT, first INTEGER, PRIMARY KEY (name, value, first)) WITHOUT ROWID;
CREATE TABLE model_files (fingerprint TEXT PRIMARY KEY, file TEXT NOT NULL);
CREATE TABLE upgraded (last INTEGER NOT NULL, time TEXT NOT NULL)"""
_PER_COMMIT = 8192  # labels of an upgrade
COLUMNS = "number, model, verdict, duplicates, CAST(answer AS BLOB)"  # that version 1 has too


class StoredLabel(NamedTuple):
    number: int
    model: int
    verdict: str
    duplicates: int
    answer: bytes
    earlier: int | None  # the label before with its serial, or 0; None if it has no serial

    def link(self, before: bytes, model_digest: bytes) -> bytes:
        columns = f"{self.number} {self.verdict} {self.duplicates} {self.earlier or 0} ".encode()
        return hashlib.sha256(before + model_digest + columns + self.answer).digest()

    def row(self) -> Row | None:
        """None if an edit has left none."""
        try:
            row = json.loads(self.answer)
        except ValueError:
            return None
        return row if isinstance(row, dict) and isinstance(row.get(TIME), str) else None


class Head(NamedTuple):
    """It stands for all labels up to that number."""

    number: int
    link: str

    def __str__(self) -> str:
        return f"{self.number}:{self.link}"

    @staticmethod
    def of(text: str) -> "Head":
        if not (found := re.fullmatch(r"([0-9]{1,18}):([0-9a-f]{64})", text.strip().lower())):
            raise BpcfastError(f"{text} is no head; copy all of one, with its number and colon")
        return Head(int(found[1]), found[2])


def model_digests(connection: sqlite3.Connection) -> dict[int, bytes]:
    """By their numbers. So a link also covers the certificate."""
    whole = "CAST(name || ' ' || fingerprint || ' ' || metadata AS BLOB)"
    models = connection.execute(f"SELECT number, {whole} FROM models")
    return {number: hashlib.sha256(text).digest() for number, text in models}


def _indexed(connection: sqlite3.Connection, label: StoredLabel) -> StoredLabel:
    """It was counted when it came, under a scope that is not on record. Any will find it."""
    if (row := label.row()) is None:
        return label
    connection.executemany(finding.ADD_MARK, finding.marks_of(row, label.number))
    if (key := finding.SerialKey.of(row, "")) is None:
        return label
    _, earlier = key.sightings(connection)
    key.note(connection, label.number, counts=False)
    return label._replace(earlier=earlier)


def _chain_some(connection: sqlite3.Connection) -> bool:
    """The next labels of version 1. False if there are none."""
    latest = "SELECT number, link FROM labels WHERE number = (SELECT last FROM upgraded)"
    last, link = connection.execute(latest).fetchone() or (0, b"")
    query = f"SELECT {COLUMNS}, NULL FROM labels WHERE number > ? ORDER BY 1 LIMIT {_PER_COMMIT}"
    found, digests = connection.execute(query, (last,)).fetchall(), model_digests(connection)
    for columns in found:
        label = _indexed(connection, StoredLabel._make(columns))
        last, link = label.number, label.link(link, digests.get(label.model, b""))
        update = "UPDATE labels SET earlier = ?, link = ? WHERE number = ?"
        connection.execute(update, (label.earlier, link, last))
    if found:
        connection.execute("DELETE FROM upgraded")
        connection.execute("INSERT INTO upgraded VALUES (?, ?)", (last, utc_now()))
    return bool(found)


def upgrade_step(connection: sqlite3.Connection) -> bool:
    """From version 1; false at the end. No answer is changed."""
    if not connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'marks'").fetchone():
        for statement in TABLES.split(";\n"):
            connection.execute(statement)
    return _chain_some(connection)
