"""Some rows of a journal, or all, as results."""

import contextlib
import itertools
import json
import os
from collections import Counter
from collections.abc import Iterator

import pyarrow as pa

from bpcfast.errors import BpcfastError, cause
from bpcfast.lots.files import database
from bpcfast.lots.files.names import canonical
from bpcfast.lots.outputs import result_writer
from bpcfast.lots.outputs.result_reader import StoredResults, read_results
from bpcfast.lots.outputs.selection import Selection
from bpcfast.progress import Progress
from bpcfast.scoring import results
from bpcfast.scoring.model import load_model
from bpcfast.scoring.results import Row
from bpcfast.service.journal.snapshot import RecordedModel, Snapshot, snapshot
from bpcfast.service.messages import FIELDS, ROW

_BATCH = 8192  # labels
_MOST_COLUMNS = 200  # for the senders' own fields; any others share one column
_OTHER_FIELDS = "other_fields"


def models_of(journal: Snapshot, wanted: str | None) -> list[RecordedModel]:
    """By a name that it was served under, or by its file; or all."""
    if not journal.models:
        raise BpcfastError("the journal is empty. If it is a copy, its -wal file is missing")
    names = dict.fromkeys(model.name for model in journal.models)
    if wanted is not None and wanted not in names and os.path.isfile(wanted):
        wanted = load_model(wanted).fingerprint
    if found := [one for one in journal.models if wanted in (None, one.name, one.fingerprint)]:
        return found
    raise BpcfastError(f"the journal has no such model; it has {', '.join(names)}")


def _metadata(models: list[RecordedModel], labels: int, faults: list[str]) -> dict[bytes, bytes]:
    """The keys of a single model stand only if there is one. An edit stays on record."""
    metadata = {key.encode(): value for key, value in models[-1].metadata.items()}
    if len({model.fingerprint for model in models}) > 1:
        del metadata[results.FINGERPRINT], metadata[results.CALIBRATION]
    metadata[results.MODELS] = json.dumps([one.metadata | {"name": one.name} for one in models])
    metadata[results.ITEMS] = str(labels)
    if faults:
        metadata[results.FAULTS] = json.dumps(faults)
    return {key: value.encode() for key, value in metadata.items()}


def _tables(
    rows: Iterator[Row], own: list[str], metadata: dict[bytes, bytes]
) -> Iterator[pa.Table]:
    """The first is empty."""
    rest = [results.own_name(_OTHER_FIELDS, own)] * (len(own) > _MOST_COLUMNS)
    texts = [pa.field(name, results.TEXT) for name in (*own[:_MOST_COLUMNS], *rest)]
    schema, columns = pa.schema([*ROW, *texts], metadata), {*FIELDS, *own[:_MOST_COLUMNS]}
    as_stored = schema.set(schema.get_field_index("time"), pa.field("time", results.TEXT))
    yield schema.empty_table()
    while batch := list(itertools.islice(rows, _BATCH)):
        for name, row in itertools.product(rest, batch):
            others = {field: row[field] for field in row if field not in columns}
            row[name] = json.dumps(others) if others else None
        try:
            yield pa.Table.from_pylist(batch, as_stored).cast(schema)
        except pa.ArrowException as error:
            raise BpcfastError(f"a row of the journal has been changed: {cause(error)}") from None


def _results_of(
    journal: Snapshot, path: str, model: str | None, selection: Selection
) -> StoredResults:
    """It goes through the rows twice, since their number and their faults come first."""
    journal.check_names(selection, path)
    models = {one.number: one for one in models_of(journal, model)}
    counts, serials = Counter[int](), set[str]()
    for number, row in journal.rows(selection) if selection else ():
        counts[number] += 1
        serials.add(canonical(str(row.get("serial") or "")))
    counts.update(() if selection else (label.model for label in journal.labels(selection)))
    other_fakes = journal.other_fakes(selection, serials) if selection else []
    used = [one for one in models.values() if counts[one.number]] or [*models.values()][-1:]
    metadata = _metadata(used, sum(counts[one.number] for one in used), journal.faults)
    rows = (row for number, row in journal.rows(selection) if number in models)
    own = [name for name in journal.fields(_MOST_COLUMNS + 1) if name not in FIELDS]
    files = {one.fingerprint: journal.model_file(one.fingerprint) for one in used}
    return StoredResults(
        title=path,
        metadata=metadata,
        tables=_tables(rows, own, metadata),
        faults=journal.faults,
        selection=selection,
        other_fakes=list(_tables(iter(other_fakes), own, metadata)),
        remarks=journal.remarks(),
        head=journal.head and str(journal.head),
        model_files={fingerprint: file for fingerprint, file in files.items() if file},
    )


@contextlib.contextmanager
def results_at(path: str, model: str | None, selection: Selection) -> Iterator[StoredResults]:
    """Of a journal, only those of this model. Any other results are taken to be of it."""
    with contextlib.ExitStack() as stack:
        if database.is_database(path):
            found = _results_of(stack.enter_context(snapshot(path)), path, model, selection)
        else:
            found = read_results(path, None if model is None else load_model(model), selection)
        found.title += f", {selection}" * bool(selection)
        yield found


def write_results(
    path: str, output: str, model: str | None, selection: Selection, progress: Progress
) -> tuple[int, StoredResults]:
    """Returns the number of labels, and what is known of them."""
    if result_writer.is_parts(output):
        raise BpcfastError(f"a journal is exported to one file, and {output} is a folder")
    with snapshot(path) as journal:
        found = _results_of(journal, path, model, selection)
        tables, labels = iter(found), int(found.metadata[results.ITEMS])
        writer = result_writer.open_writer(output, next(tables).schema)
        with writer as write, progress.stage("Exporting", labels) as advance:
            for table in tables:
                write(table)
                advance(table.num_rows)
    return labels, found
