"""A journal as a file of results, and as a report. The service may go on meanwhile."""

import contextlib
import json
import os
import sqlite3
from collections.abc import Iterator
from typing import NamedTuple

import pyarrow as pa

from bpcfast.errors import BpcfastError, cause
from bpcfast.lots.outputs import result_writer
from bpcfast.lots.outputs.lot_report import Report
from bpcfast.progress import Progress
from bpcfast.scoring import results
from bpcfast.scoring.model import load_model
from bpcfast.scoring.results import Row
from bpcfast.service.journal.writing import FORMAT
from bpcfast.service.messages import FIELDS, ROW

_BATCH = 8192  # labels
_MOST_COLUMNS = 200  # for the senders' own fields; any others share one column
_OTHER_FIELDS = "other_fields"


class RecordedModel(NamedTuple):
    number: int
    name: str
    fingerprint: str
    metadata: dict[str, str]
    labels: int


class Snapshot:
    """The labels that a journal held when it was opened."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._execute = connection.execute
        with connection:
            self._execute("BEGIN")
            (self._last,) = self._execute("SELECT coalesce(max(number), 0) FROM labels").fetchone()
            total = "SELECT coalesce(sum(labels), 0) FROM totals WHERE model = number"
            columns = f"number, name, fingerprint, metadata, ({total})"
            self.models = [
                RecordedModel(number, name, fingerprint, json.loads(metadata), labels)
                for number, name, fingerprint, metadata, labels in self._execute(
                    f"SELECT {columns} FROM models ORDER BY number"
                )
            ]
            query = f"SELECT name FROM fields ORDER BY rowid LIMIT {_MOST_COLUMNS + 1}"
            fields = [name for (name,) in self._execute(query) if name not in FIELDS]
        self._fields = fields[:_MOST_COLUMNS]
        self._rest = (
            results.own_name(_OTHER_FIELDS, fields) if len(fields) > _MOST_COLUMNS else None
        )

    def chosen(self, wanted: str | None) -> list[RecordedModel]:
        """The models with this name or fingerprint, or all. Unused ones count only if all are."""
        found = [m for m in self.models if wanted in (None, m.name, m.fingerprint)]
        if not self.models:
            raise BpcfastError("the journal is empty. If it is a copy, its -wal file is missing")
        if not found:
            names = ", ".join(dict.fromkeys(model.name for model in self.models))
            raise BpcfastError(f"the journal has no such model; it has {names}")
        return [model for model in found if model.labels] or found[-1:]

    def schema(self, models: list[RecordedModel]) -> pa.Schema:
        """Results carry a certificate only if they are of one model."""
        metadata = models[-1].metadata
        if len({model.fingerprint for model in models}) > 1:
            metadata = {key: metadata[key] for key in ("bpcfast.version", "bpcfast.format_version")}
        size = {results.ITEMS: str(sum(model.labels for model in models))}
        own = [pa.field(name, pa.string()) for name in (*self._fields, self._rest) if name]
        return pa.schema([*ROW, *own], metadata | size)

    def _table(self, rows: list[Row], schema: pa.Schema) -> pa.Table:
        if self._rest:
            columns = {*FIELDS, *self._fields}
            for row in rows:
                others = {name: row[name] for name in row if name not in columns}
                row[self._rest] = json.dumps(others) if others else None
        time = schema.get_field_index("time")
        return pa.Table.from_pylist(rows, schema.set(time, pa.field("time", pa.string()))).cast(
            schema
        )

    def tables(self, models: list[RecordedModel]) -> Iterator[pa.Table]:
        """In the order of the answers. No lock is held between two batches."""
        schema, numbers = self.schema(models), ", ".join(str(model.number) for model in models)
        query = (
            f"SELECT answer FROM labels WHERE number BETWEEN ? AND ? AND model IN ({numbers}) "
            "ORDER BY number"
        )
        for first in range(1, self._last + 1, _BATCH):
            found = self._execute(query, (first, min(first + _BATCH - 1, self._last))).fetchall()
            yield self._table([json.loads(answer) for (answer,) in found], schema)


@contextlib.contextmanager
def snapshot(path: str) -> Iterator[Snapshot]:
    with contextlib.closing(FORMAT.open_to_read(path)) as connection:
        try:
            yield Snapshot(connection)
        except sqlite3.Error as error:
            raise BpcfastError(f"cannot read the journal {path}: {cause(error)}") from None


def _chosen(journal: Snapshot, model: str | None) -> list[RecordedModel]:
    """By a name that it was served under, or by its file."""
    is_name = any(recorded.name == model for recorded in journal.models)
    if model is not None and not is_name and os.path.isfile(model):
        model = load_model(model).fingerprint
    return journal.chosen(model)


def write_results(path: str, output: str, model: str | None, progress: Progress) -> int:
    """Returns the number of labels."""
    if result_writer.is_parts(output):
        raise BpcfastError(f"a journal is exported to one file, and {output} is a folder")
    with snapshot(path) as journal:
        models = _chosen(journal, model)
        labels = sum(recorded.labels for recorded in models)
        writer = result_writer.open_writer(output, journal.schema(models))
        with writer as write, progress.stage("Exporting", labels) as advance:
            for table in journal.tables(models):
                write(table)
                advance(table.num_rows)
    return labels


def reports_of(path: str, model: str | None) -> list[Report]:
    """One for each model, since each has its own certificate."""
    with snapshot(path) as journal:
        models, reports = _chosen(journal, model), []
        for recorded in models:
            title = f"{path}, model {recorded.name}" if len(journal.models) > 1 else path
            reports.append(report := Report(journal.schema([recorded]).metadata, title))
            for table in journal.tables([recorded]):
                report.add(table)
    return reports
