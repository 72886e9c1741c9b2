"""What version 2 adds to a journal: a link for each label, and marks by which labels are found.

A link is a digest of its label and of the link before it. A mark says that a serial, a lot or a
minute occurs in a span of labels. One for each label would slow the service. See docs/formats.md.
"""

import hashlib
import json
import re
import sqlite3
from collections.abc import Iterator
from typing import NamedTuple

from bpcfast.errors import BpcfastError
from bpcfast.lots.files.names import canonical
from bpcfast.lots.files.times import utc_now
from bpcfast.lots.outputs.selection import SERIAL, TIME, as_text
from bpcfast.scoring.results import Row

TABLES = """
CREATE TABLE IF NOT EXISTS links (number INTEGER PRIMARY KEY, link BLOB NOT NULL);
CREATE TABLE IF NOT EXISTS marks (
    name TEXT, value TEXT, first INTEGER, PRIMARY KEY (name, value, first)) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS model_files (fingerprint TEXT PRIMARY KEY, file TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS upgrades (last INTEGER NOT NULL, time TEXT NOT NULL)"""
LOTS = "lot", "batch"  # the senders' fields that get marks
SPAN, MINUTE = 16, len("2027-03-01T06:00")  # labels; the mark of a serial is for one alone
ADD_LINK, ADD_MARK = (
    "INSERT INTO links VALUES (?, ?)",
    "INSERT OR IGNORE INTO marks VALUES (?, ?, ?)",
)
LINK_BEFORE = "SELECT CAST(link AS BLOB) FROM links WHERE number < ? ORDER BY number DESC LIMIT 1"
COLUMNS = "number, model, verdict, duplicates, CAST(answer AS BLOB)"
Mark = tuple[str, str, int]


class StoredLabel(NamedTuple):
    number: int
    model: int
    verdict: str
    duplicates: int
    answer: bytes

    def link(self, before: bytes, model_digest: bytes) -> bytes:
        columns = f"{self.number} {self.verdict} {self.duplicates} ".encode()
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


def marks_of(row: Row, number: int) -> Iterator[Mark]:
    if serial := as_text(row.get(SERIAL)):
        yield SERIAL, canonical(serial), number
    first = number - (number - 1) % SPAN
    yield TIME, row[TIME][:MINUTE], first
    for name in LOTS:
        if lot := as_text(row.get(name)):
            yield name, lot, first


def upgrade(connection: sqlite3.Connection) -> None:
    """From version 1, within one transaction. No label is changed."""
    for statement in TABLES.split(";\n"):
        connection.execute(statement)
    latest = "SELECT number, link FROM links ORDER BY number DESC LIMIT 1"
    last, link = begun = connection.execute(latest).fetchone() or (0, b"")
    digests = model_digests(connection)
    labels = connection.execute(
        f"SELECT {COLUMNS} FROM labels WHERE number > ? ORDER BY 1", (last,)
    )
    for label in map(StoredLabel._make, labels):
        last, link = label.number, label.link(link, digests.get(label.model, b""))
        connection.execute(ADD_LINK, (last, link))
        if row := label.row():
            connection.executemany(ADD_MARK, marks_of(row, last))
    if last > begun[0]:
        connection.execute("INSERT INTO upgrades VALUES (?, ?)", (last, utc_now()))
