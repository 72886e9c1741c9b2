"""The journal's tables, and what the running service writes and asks. See docs/formats.md."""

import datetime
import json
import os
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from bpcfast.imaging.barcodes.content import Identity
from bpcfast.lots.files.database import Format, transaction
from bpcfast.lots.templates.serial_lists import compared
from bpcfast.reasons import VERDICTS, Reason
from bpcfast.scoring.enrolment.grains import Grains
from bpcfast.scoring.results import Row
from bpcfast.service.messages import FIELDS, Request
from bpcfast.service.station import Stations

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
FORMAT = Format("a journal", "bpcfast serve --journal", b"bpcJ", 1, _TABLES)
_SEARCHED = 100_000  # labels, for the latest of one model
_COUNT_IN = """INSERT INTO sightings VALUES (?, ?, ?, 1)
ON CONFLICT (scope, serial, product) DO UPDATE SET labels = labels + 1"""
_OTHERS = """SELECT sum(labels) - 1 FROM sightings
WHERE scope = ? AND serial = ? AND (product = ? OR ? IN (product, ?))"""
as_json = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode
_ANY_PRODUCT = ""  # a label that names no product may be of any


class Entry(NamedTuple):
    request: Request
    rows: list[Row]
    grains: Grains | None = None


class Recorded(NamedTuple):
    question: str  # of the request that these rows answered
    rows: list[Row]
    texts: list[str]  # the same as JSON
    is_new: bool = False


def _now() -> str:
    now = datetime.datetime.now(datetime.UTC)
    return now.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def _seen(row: Row) -> tuple[str, str] | None:
    """The item that a label showed."""
    if not row["serial"] or row["reason_code"] == Reason.MISSING_LABEL:
        return None
    serial, product = compared(Identity(row["serial"], row["product"]))
    return str(serial), product or _ANY_PRODUCT


class Journal:
    """Its methods raise `sqlite3.Error`, and then have changed nothing."""

    def __init__(self, path: str | None, stations: Stations) -> None:
        self._connection, self._stations = FORMAT.open_to_write(path), stations
        self._execute = self._connection.execute
        self._models: dict[str, int] = {}  # the number of each station's model

    def close(self) -> None:
        self._connection.close()

    def record_models(self) -> None:
        """With all that a report needs of them. It always writes, so it shows that one can."""
        with transaction(self._connection):
            for name, station in self._stations.items():
                model = station.task.model
                self._execute(
                    "INSERT OR IGNORE INTO models (name, fingerprint, metadata) VALUES (?, ?, ?)",
                    (name, model.fingerprint, json.dumps(model.metadata)),
                )
                (self._models[name],) = self._execute(
                    "SELECT number FROM models WHERE name = ? AND fingerprint = ?",
                    (name, model.fingerprint),
                ).fetchone()
            self._execute(f"PRAGMA user_version = {FORMAT.version}")

    def _rows(self, condition: str, *values: object) -> list[Row]:
        found = self._execute(f"SELECT answer FROM labels WHERE {condition}", values)
        return [json.loads(answer) for (answer,) in found]

    def recorded(self, request: Request) -> Recorded | None:
        query = "SELECT question, first, last FROM requests WHERE key = ?"
        if request.key is None or not (found := self._execute(query, (request.key,)).fetchone()):
            return None
        question, first, last = found
        if request.is_file and question != request.question:
            return None
        rows = self._rows("number BETWEEN ? AND ? ORDER BY number", first, last)
        return Recorded(question, rows, list(map(as_json, rows)))

    def _duplicates(self, scope: str, rows: list[Row]) -> list[int]:
        """Count these labels in. For each: how many others may be the same item."""
        items = list(map(_seen, rows))
        for item in filter(None, items):
            self._execute(_COUNT_IN, (scope, *item))
        asked = (item and (scope, *item, _ANY_PRODUCT, item[1]) for item in items)
        return [self._execute(_OTHERS, values).fetchone()[0] if values else 0 for values in asked]

    def _add(self, request: Request, judged: list[Row], first: int, now: str) -> Recorded:
        model, rows, texts = self._models[request.model], list[Row](), list[str]()
        duplicates = self._duplicates(self._stations[request.model].scope, judged)
        for number, (row, others) in enumerate(zip(judged, duplicates, strict=True), first):
            rows.append(row | {"id": row["id"] or str(first), "duplicates": others, "time": now})
            texts.append(as_json(rows[-1]))
            values = number, model, row["verdict"], others, texts[-1]
            self._execute("INSERT INTO labels VALUES (?, ?, ?, ?, ?)", values)
        if request.key is not None:
            span = first, first + len(rows) - 1
            self._execute(
                "REPLACE INTO requests VALUES (?, ?, ?, ?)", (request.key, request.question, *span)
            )
        return Recorded(request.question, rows, texts, is_new=True)

    def record(self, entries: Sequence[Entry]) -> list[Recorded]:
        """In one commit. An entry whose key has an answer already gets that one."""
        answers, fields, now = list[Recorded](), dict[str, None](), _now()
        with transaction(self._connection):
            (last,) = self._execute("SELECT coalesce(max(number), 0) FROM labels").fetchone()
            for request, rows, _ in entries:
                answers.append(self.recorded(request) or self._add(request, rows, last + 1, now))
                if answers[-1].is_new:
                    last += len(rows)
                    fields |= dict.fromkeys(list(rows[0])[len(FIELDS) :])
            for name in fields:
                self._execute("INSERT OR IGNORE INTO fields VALUES (?)", (name,))
        return answers

    def judged_files(self, folder: str) -> dict[str, str]:
        """The version of each, by its path below the folder. It only saves reading them again."""
        prefix = os.fsencode(os.path.join(folder, ""))
        query = "SELECT path, version FROM files WHERE substr(path, 1, ?) = ?"
        found = self._execute(query, (len(prefix), prefix))
        return {os.fsdecode(path[len(prefix) :]): version for path, version in found}

    def note_files(self, folder: str, versions: Iterable[tuple[str, str | None]]) -> None:
        """A file without a version has gone."""
        with transaction(self._connection):
            for name, version in versions:
                path = os.fsencode(os.path.join(folder, name))
                if version is None:
                    self._execute("DELETE FROM files WHERE path = ?", (path,))
                else:
                    self._execute("REPLACE INTO files VALUES (?, ?)", (path, version))

    def latest(self, model: str, count: int) -> list[Row]:
        """Of a station's present model, the newest first."""
        recent = "number > (SELECT max(number) FROM labels) - ?"
        condition = f"model = ? AND {recent} ORDER BY number DESC LIMIT ?"
        return self._rows(condition, self._models[model], _SEARCHED, count)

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
