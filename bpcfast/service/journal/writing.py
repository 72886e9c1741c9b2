"""The journal's tables, and what the running service writes and asks. See docs/formats.md."""

import contextlib
import json
import os
import sqlite3
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from bpcfast.lots.files.database import Format
from bpcfast.lots.files.live import LiveFile
from bpcfast.lots.files.times import utc_now
from bpcfast.reasons import NO_PICTURE, VERDICTS, Reason
from bpcfast.scoring import model_file
from bpcfast.scoring.model import Model
from bpcfast.scoring.results import Row
from bpcfast.service.journal import chain, finding
from bpcfast.service.messages import FIELDS, Request
from bpcfast.service.products.answering import Products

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
CREATE TABLE files (path BLOB PRIMARY KEY, version TEXT NOT NULL) WITHOUT ROWID;
"""
FORMAT = Format(
    "a journal",
    "bpcfast serve --journal",
    b"bpcJ",
    2,
    _TABLES + chain.TABLES,
    upgrade_step=chain.upgrade_step,
)
# No number is used again, so a label that was removed leaves a gap.
_NEXT = """SELECT max(coalesce(number, 0), coalesce(counted, 0)) + 1, CAST(link AS BLOB)
FROM (SELECT sum(labels) AS counted FROM totals)
LEFT JOIN labels ON number = (SELECT max(number) FROM labels)"""
_MOST_FIELDS = 1000  # that are remembered
as_json = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode


class Recorded(NamedTuple):
    question: str  # of the request that these rows answered
    rows: list[Row]
    texts: list[str]  # the same as JSON
    is_new: bool = False


class Journal:
    """Its methods need a `transaction`, which raises `CannotStore`, and then changes nothing."""

    def __init__(self, path: str | None) -> None:
        self.file = LiveFile(FORMAT, path, writes=True)
        self._connection: sqlite3.Connection | None = None
        self._openings = 0
        self._next: int | None = None  # the number of the next label, within a transaction
        self._link = b""  # of the label before it
        self._marks: set[finding.Mark] = set()  # some of those that are on record
        self._digests: dict[int, bytes] = {}  # of the models, by their numbers
        self._models: dict[tuple[str, str], int] = {}  # their numbers, by name and fingerprint
        self._fields: set[str] = set()  # some of those that are on record

    def close(self) -> None:
        self.file.close()

    @contextlib.contextmanager
    def transaction(self, writes: bool = True) -> Iterator[None]:
        with self.file.transaction(writes) as self._connection:
            if self._openings != self.file.openings:
                self._models, self._fields, self._marks = {}, set(), set()
            self._openings, self._next = 0, None  # the former until it has been committed
            yield
        self._openings = self.file.openings

    def _execute(self, statement: str, values: tuple[object, ...] = ()) -> sqlite3.Cursor:
        assert self._connection is not None
        return self._connection.execute(statement, values)

    def _number_of(self, name: str, model: Model) -> int:
        """It goes on record whole, since its file may be replaced.

        After a failure it is written again, so a disk with room for one page is still full.
        """
        if (key := (name, model.fingerprint)) not in self._models:
            insert = "INSERT OR IGNORE INTO models (name, fingerprint, metadata) VALUES (?, ?, ?)"
            self._execute(insert, (*key, json.dumps(model.metadata)))
            query = "SELECT number FROM models WHERE name = ? AND fingerprint = ?"
            (self._models[key],) = self._execute(query, key).fetchone()
            file = model.fingerprint, model_file.as_text(model.parameters)
            self._execute("REPLACE INTO model_files VALUES (?, ?)", file)
            assert self._connection is not None
            self._digests = chain.model_digests(self._connection)
        return self._models[key]

    def record_models(self, products: Products) -> None:
        """It always writes, so it shows that one can."""
        for product in products:
            self._number_of(product.name, product.task.model)
        self._execute(f"PRAGMA user_version = {FORMAT.version}")

    def _rows(self, condition: str, *values: object) -> list[Row]:
        found = self._execute(f"SELECT answer FROM labels WHERE {condition}", values)
        return [json.loads(answer) for (answer,) in found]

    def may_have(self, request: Request) -> bool:
        """A quick look, which needs no transaction."""
        query = "SELECT 1 FROM requests WHERE key = ?"
        return request.key is not None and self.file.peek(query, request.key) is not None

    def recorded(self, request: Request) -> Recorded | None:
        query = "SELECT question, first, last FROM requests WHERE key = ?"
        if request.key is None or not (found := self._execute(query, (request.key,)).fetchone()):
            return None
        question, first, last = found
        rows = self._rows("number BETWEEN ? AND ? ORDER BY number", first, last)
        is_spent = not request.is_file and any(r["reason_code"] not in NO_PICTURE for r in rows)
        if question != request.question and not is_spent:
            return None
        return Recorded(question, rows, list(map(as_json, rows)))

    def _count_in(self, rows: list[Row], first: int, products: Products) -> list[int | None]:
        """Each gets its `duplicates`. Returns, for each, the label before with its serial."""
        assert self._connection is not None
        earlier, counted = list[int | None](), list[tuple[Row, finding.SerialKey]]()
        for number, row in enumerate(rows, first):
            others, latest, code = 0, None, row["reason_code"]
            if key := finding.SerialKey.of(row, products[row["model"]].scope):
                others, latest = key.sightings(self._connection)
                is_shown = code not in NO_PICTURE and code != Reason.MISSING_LABEL
                key.note(self._connection, number, is_shown)
                counted += [(row, key)] * is_shown
            row["duplicates"] = others * (code != Reason.MISSING_LABEL)
            earlier.append(latest)
        for row, key in counted[:-1]:  # later labels of the same picture count too
            row["duplicates"] = key.sightings(self._connection)[0] - 1
        return earlier

    def _mark(self, row: Row, number: int) -> None:
        if len(self._marks) > _MOST_FIELDS:
            self._marks.clear()
        for mark in finding.marks_of(row, number):
            if mark not in self._marks:
                self._execute(finding.ADD_MARK, mark)
                self._marks.add(mark)

    def add(self, request: Request, rows: list[Row], products: Products) -> Recorded:
        """The rows get their `duplicates`, their `time`, and an `id` if they have none."""
        if self._next is None:
            self._next, link = self._execute(_NEXT).fetchone()
            self._link = link or b""
        first, now, texts, question = self._next, utc_now(), list[str](), request.question
        self._next += len(rows)
        for row, earlier in zip(rows, self._count_in(rows, first, products), strict=True):
            row |= {"id": request.id or str(first), "time": now}
            model = self._number_of(row["model"], products[row["model"]].task.model)
            columns = first + len(texts), model, row["verdict"], row["duplicates"]
            texts.append(text := as_json(row))
            label = chain.StoredLabel(*columns, text.encode(), earlier)
            self._link = label.link(self._link, self._digests[model])
            values = *columns, text, earlier, self._link
            self._execute("INSERT INTO labels VALUES (?, ?, ?, ?, ?, ?, ?)", values)
            self._mark(row, label.number)
        if request.key is not None:
            answered = request.key, question, first, first + len(rows) - 1
            self._execute("REPLACE INTO requests VALUES (?, ?, ?, ?)", answered)
        if len(self._fields) > _MOST_FIELDS:
            self._fields.clear()
        for name in list(rows[0])[len(FIELDS) :]:
            if name not in self._fields:
                self._execute("INSERT OR IGNORE INTO fields VALUES (?)", (name,))
                self._fields.add(name)
        return Recorded(question, rows, texts, is_new=True)

    def judged_files(self, folder: str) -> dict[str, str]:
        """The version of each, by its path below the folder. It only saves reading them again."""
        prefix = os.fsencode(os.path.join(folder, ""))
        query = "SELECT path, version FROM files WHERE substr(path, 1, ?) = ?"
        found = self._execute(query, (len(prefix), prefix))
        return {os.fsdecode(path[len(prefix) :]): version for path, version in found}

    def note_files(self, folder: str, versions: Iterable[tuple[str, str | None]]) -> None:
        """A file without a version has gone."""
        for name, version in versions:
            path = os.fsencode(os.path.join(folder, name))
            if version is None:
                self._execute("DELETE FROM files WHERE path = ?", (path,))
            else:
                self._execute("REPLACE INTO files VALUES (?, ?)", (path, version))

    def latest(self, count: int) -> list[Row]:
        """The oldest first."""
        return self._rows("1 ORDER BY number DESC LIMIT ?", count)[::-1]

    def sightings(self, serial: str, most: int) -> list[Row]:
        """The latest labels with this canonical serial, the oldest first."""
        assert self._connection is not None
        numbers = finding.numbers_of(self._connection, serial, most)
        return [row for number in numbers for row in self._rows("number = ?", number)]

    def overview(self, count: int) -> dict[str, Any]:
        """The totals under each name of a model, and so many of the latest labels to look at."""
        counts = defaultdict[str, dict[str, int]](lambda: dict.fromkeys(VERDICTS, 0))
        totals = "SELECT name, verdict, labels FROM totals JOIN models ON model = number"
        for name, verdict, labels in self._execute(totals):
            counts[name][verdict] += labels
        newest = "ORDER BY number DESC LIMIT ?"
        return {
            "counts": counts,
            "rejects": self._rows(f"verdict != 'genuine' {newest}", count),
            "repeats": self._rows(f"duplicates > 0 {newest}", count),
        }
