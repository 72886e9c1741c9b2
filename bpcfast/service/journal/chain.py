"""What version 2 adds to a journal: a link for each label, and marks by which labels are found.

A link is a digest of its label and of the link before it. A mark says that a serial, a lot or a
minute occurs in a span of labels. They are written when the next span begins, since each would
otherwise lengthen a commit; so the latest span is read whole. See docs/formats.md.
"""

import hashlib
import json
import re
import sqlite3
from typing import NamedTuple

from bpcfast.errors import BpcfastError
from bpcfast.lots.files.names import canonical
from bpcfast.lots.files.times import utc_now
from bpcfast.lots.outputs.selection import SERIAL, TIME, as_text
from bpcfast.scoring.results import Row

TABLES = """
ALTER TABLE labels ADD COLUMN link BLOB;
CREATE TABLE marks (
    name TEXT, value TEXT, first INTEGER, PRIMARY KEY (name, value, first)) WITHOUT ROWID;
CREATE TABLE model_files (fingerprint TEXT PRIMARY KEY, file TEXT NOT NULL);
CREATE TABLE upgraded (last INTEGER NOT NULL, time TEXT NOT NULL)"""
LOTS = "lot", "batch"  # the senders' fields that get marks
SPAN, MINUTE = 16, len("2027-03-01T06:00")  # labels; the mark of a serial is for one alone
_PER_COMMIT = 8192  # labels of an upgrade
_MARKED = ", ".join(f"json_extract(answer, '$.{name}')" for name in (SERIAL, TIME, *LOTS))
_OF_A_SPAN = f"""SELECT number, {_MARKED} FROM labels
WHERE number BETWEEN ? AND ? AND typeof(answer) = 'text' AND json_valid(answer)"""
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


def span_of(number: int) -> int:
    """Its first label."""
    return number - (number - 1) % SPAN


def marks_in(connection: sqlite3.Connection, first: int) -> set[Mark]:
    """Those that this span must have."""
    marks, rows = set[Mark](), connection.execute(_OF_A_SPAN, (first, first + SPAN - 1))
    for number, serial, time, *lots in rows:
        marks.add((SERIAL, canonical(as_text(serial)), number))
        marks.add((TIME, as_text(time)[:MINUTE], first))
        marks.update((name, as_text(lot), first) for name, lot in zip(LOTS, lots, strict=True))
    return {mark for mark in marks if mark[1]}


def mark_if_whole(connection: sqlite3.Connection, before: int, number: int) -> None:
    """The span of the label `before`, if that with this `number` begins another."""
    if before and span_of(before) != span_of(number):
        marks = marks_in(connection, span_of(before))
        connection.executemany("INSERT OR IGNORE INTO marks VALUES (?, ?, ?)", marks)


def _chain_some(connection: sqlite3.Connection) -> bool:
    """The next labels of version 1. False if there are none."""
    latest = "SELECT number, link FROM labels WHERE number = (SELECT last FROM upgraded)"
    last, link = connection.execute(latest).fetchone() or (0, b"")
    query = f"SELECT {COLUMNS} FROM labels WHERE number > ? ORDER BY number LIMIT {_PER_COMMIT}"
    found, digests = connection.execute(query, (last,)).fetchall(), model_digests(connection)
    for label in map(StoredLabel._make, found):
        mark_if_whole(connection, last, label.number)
        last, link = label.number, label.link(link, digests.get(label.model, b""))
        connection.execute("UPDATE labels SET link = ? WHERE number = ?", (link, last))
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
