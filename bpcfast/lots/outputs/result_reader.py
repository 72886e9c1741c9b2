"""Reading results back: a file of any format that `verify` writes, or a folder of parts."""

import csv
import io
import itertools
import json
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from bpcfast import markup
from bpcfast.errors import BpcfastError, cause
from bpcfast.lots.files import access, digest
from bpcfast.lots.outputs import parts
from bpcfast.lots.outputs.selection import EVERYTHING, Selection
from bpcfast.reasons import FAKE, GENUINE, VERDICTS
from bpcfast.scoring import drift, results
from bpcfast.scoring.model import Model

_OF_ALL = "id", "verdict", "reason", "score", "threshold", *drift.COLUMNS, "shots"
_SECRET = "flips", "counts"  # they reveal a part of the template
_LONGEST_LINE, _BATCH = 1 << 22, 8192  # bytes, and lines


@dataclass
class StoredResults:
    """Of a file, a folder or a journal. What is wrong with them is known once all are read."""

    title: str
    metadata: dict[bytes, bytes] = field(default_factory=dict)
    tables: Iterable[pa.Table] = ()  # at least one
    faults: list[str] = field(default_factory=list)  # signs that they have been changed
    remarks: list[str] = field(default_factory=list)  # what is not known of them
    selection: Selection = EVERYTHING
    other_fakes: list[pa.Table] = field(default_factory=list)  # rows that it has left out
    unfinished: str | None = None
    attests_its_model: bool = True
    head: str | None = None  # of a journal's chain
    model_files: dict[str, str] = field(default_factory=dict)  # their texts, by fingerprint

    def __iter__(self) -> Iterator[pa.Table]:
        """Even without a digest, a verdict that belies its own row shows."""
        belied = 0
        for table in self.tables:
            if odd := set(table["verdict"].unique().to_pylist()) - set(VERDICTS):
                raise BpcfastError(f"{self.title} has been changed: {odd.pop()!r} is no verdict")
            is_above = pc.greater(table["score"], table["threshold"])
            has_failed = pc.or_kleene(is_above, pc.not_equal(table["reason"], ""))
            is_belied = pc.and_(pc.equal(table["verdict"], GENUINE), has_failed)
            belied += pc.sum(is_belied).as_py() or 0
            yield table
        if belied:
            rows = markup.counted(belied, "row", "says|say")
            self.faults.append(f"{rows} genuine, but with the score or the reason of a reject")


def _own_columns(names: Sequence[str]) -> list[str]:
    """They come first, and in order. In earlier results, a user's may have one of their names."""
    of_labels = "match" in names
    remaining = (name for name in results.COLUMNS if of_labels or name != results.DUPLICATES)
    return list(itertools.takewhile(lambda name: name in remaining, names))


def _wanted(names: Sequence[str]) -> list[str]:
    """A user's column must not pass for a result."""
    own = _own_columns(names)
    if not set(_OF_ALL) <= set(own):
        raise ValueError(f"it lacks the column {next(n for n in _OF_ALL if n not in own)}")
    taken = {*own, *results.COLUMNS.keys() - {results.PRODUCT}}
    others = [name for name in names[len(own) :] if name not in taken]
    return [name for name in own if name not in _SECRET] + list(dict.fromkeys(others))


def _as_text_holds(names: Sequence[str]) -> pa.Schema:
    """The types of columns in CSV or JSON Lines."""
    kinds = {name: results.COLUMNS.get(name, results.TEXT) for name in names}
    return pa.schema({name: kind for name, kind in kinds.items() if not pa.types.is_list(kind)})


def _first_line(path: str) -> str:
    with open(path, encoding="utf-8-sig", errors="replace") as file:
        return file.readline()


def _is_json(line: bytes) -> bool:
    try:
        return isinstance(json.loads(line), dict)
    except ValueError:
        return False


def _is_row(line: bytes, columns: int) -> bool:
    cells = re.sub(rb'"[^"]*"', b"", line)
    return b'"' not in cells and cells.count(b",") == columns - 1


def _whole_lines(path: str, is_whole: Callable[[bytes], bool], notes: list[str]) -> pa.NativeFile:
    """A program that is killed while it writes a log leaves the last line torn."""
    content = pa.memory_map(path).read_buffer()
    end = content[-_LONGEST_LINE:].to_pybytes()
    last = end.rpartition(b"\n")[2]
    if last.strip() and not is_whole(last):
        notes.append(
            f"the last line of {path} is cut short and was left out, so items may be missing"
        )
        content = content[: len(content) - len(last)]
    return pa.BufferReader(content)


def _json_batches(file: pa.NativeFile, schema: pa.Schema) -> Iterator[pa.RecordBatch]:
    """A sender's own field may change its type from line to line, so it is read as text."""
    lines = filter(bytes.strip, io.BufferedReader(file))
    own = [name for name in schema.names if name not in results.COLUMNS]
    while rows := list(map(json.loads, itertools.islice(lines, _BATCH))):
        for row in rows:
            row |= {name: str(row[name]) for name in own if row.get(name) is not None}
        yield pa.RecordBatch.from_pylist(rows, schema)


def _open(path: str, notes: list[str]) -> tuple[pa.Schema, Iterator[pa.RecordBatch]]:
    """The columns to read, with the stored metadata; and batches that hold at least those."""

    def wanted_of(schema: pa.Schema) -> pa.Schema:
        return pa.schema(map(schema.field, _wanted(schema.names)), schema.metadata)

    head = access.head(path)
    if head.startswith(access.PARQUET):
        file = pq.ParquetFile(path)
        wanted = wanted_of(file.schema_arrow)
        return wanted, file.iter_batches(columns=wanted.names)
    if head.startswith(access.ARROW):
        reader = pa.ipc.open_file(pa.memory_map(path))
        return wanted_of(reader.schema), map(reader.get_batch, range(reader.num_record_batches))
    if head.startswith(access.ARROW_STREAM):
        reader = pa.ipc.open_stream(pa.memory_map(path))
        return wanted_of(reader.schema), iter(reader)
    if head.startswith(b"{"):
        wanted = _as_text_holds(_wanted(list(json.loads(_first_line(path)))))
        return wanted, _json_batches(_whole_lines(path, _is_json, notes), wanted)
    from pyarrow import csv as arrow_csv

    names = next(csv.reader([_first_line(path)]), [])
    wanted, quoted = _as_text_holds(_wanted(names)), arrow_csv.ParseOptions(newlines_in_values=True)
    kinds = arrow_csv.ConvertOptions(column_types=wanted, include_columns=wanted.names)
    lines = _whole_lines(path, lambda line: _is_row(line, len(names)), notes)
    return wanted, iter(arrow_csv.open_csv(lines, parse_options=quoted, convert_options=kinds))


def _tables_of(file: str, found: StoredResults) -> Iterator[pa.Table]:
    """The first is empty."""
    try:
        wanted, batches = _open(file, found.faults)
        metadata = wanted.metadata or {}
        if json.loads(metadata.get(results.VERSION, b"1")) > results.FORMAT_VERSION:
            raise BpcfastError(f"{file} is from a newer bpcfast. Upgrade bpcfast.")
        if digest.KEY in metadata and not digest.matches(file):
            found.faults.append(
                f"the file {file} does not match its digest: it was edited, or saved again"
            )
        for table in itertools.chain([wanted.empty_table()], map(pa.table, batches)):
            chosen = parts.with_reason_codes(table.select(wanted.names))
            yield chosen.replace_schema_metadata(metadata)
    except BpcfastError:
        raise
    except (OSError, ValueError, LookupError, TypeError, csv.Error, pa.ArrowException) as error:
        raise BpcfastError(f"{file} is not results of bpcfast: {cause(error)}") from None


def _check_parts(folder: Path, found: StoredResults) -> None:
    """An earlier release left the mark of a finished folder empty."""
    mark = folder / parts.FINISHED
    listed = mark.read_bytes() if mark.is_file() else None
    if (listed or digest.KEY in found.metadata) and listed != parts.digests_of_parts(folder):
        how = "does not match the digests of its parts" if listed is not None else "is missing"
        found.faults.append(f"the file {mark} {how}")


def _adopt(model: Model, found: StoredResults) -> None:
    """The certificate of a model that was given, if the results may be of it."""
    recorded = [one["bpcfast.model_fingerprint"] for one in results.models_of(found.metadata)]
    if recorded and model.fingerprint not in recorded:
        raise BpcfastError(f"{found.title} was verified with another model; leave out --model")
    if not recorded:
        found.metadata = {
            k.encode(): v.encode() for k, v in model.metadata.items()
        } | found.metadata
        found.attests_its_model = False
        found.remarks.append(
            "these results do not record their model, so bpcfast cannot check that the one given "
            "made them. If it did not, the certificate below does not apply"
        )


def read_results(
    path: str, model: Model | None = None, selection: Selection = EVERYTHING
) -> StoredResults:
    """CSV and JSON Lines do not hold the certificate, and need the model."""
    files = list(map(str, parts.part_files(Path(path)))) if os.path.isdir(path) else [path]
    if not files or not os.path.exists(path):
        raise BpcfastError(f"there are no results at {path}; `bpcfast verify -o` writes them")
    found = StoredResults(path, selection=selection)
    tables = itertools.chain.from_iterable(_tables_of(file, found) for file in files)
    empty = next(tables)
    found.metadata = empty.schema.metadata or {}
    found.faults += json.loads(found.metadata.get(results.FAULTS, b"[]"))
    selection.check_names(empty.column_names, path)
    if model is not None:
        _adopt(model, found)
    if not results.models_of(found.metadata) and "model_fingerprint" not in empty.column_names:
        raise BpcfastError(f"{path} does not hold the certificate; pass its model as --model")
    if digest.KEY not in found.metadata:
        found.remarks.append("these results carry no digest, so a careful edit would not show")

    def chosen() -> Iterator[pa.Table]:
        rows = 0
        for table in itertools.chain([empty], tables):
            rows += table.num_rows
            if selection:
                is_chosen, is_fake = selection.mask(table), pc.equal(table["verdict"], FAKE)
                found.other_fakes.append(table.filter(pc.and_not(is_fake, is_chosen)))
            yield table.filter(is_chosen) if selection else table
        if rows != (items := int(found.metadata.get(results.ITEMS, rows))):
            found.unfinished = (
                f"this lot is unfinished: the results hold {rows:,} of {items:,} items"
            )
        elif os.path.isdir(path):
            _check_parts(Path(path), found)

    found.tables = chosen()
    return found
