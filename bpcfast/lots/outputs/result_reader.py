"""Reading results back: a file of any format that `verify` writes, or a folder of parts."""

import itertools
import json
import os
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from bpcfast.errors import BpcfastError, cause
from bpcfast.lots.files import access
from bpcfast.lots.outputs import parts
from bpcfast.scoring import drift, results

_OF_ALL = "id", "verdict", "reason", "score", "threshold", *drift.COLUMNS, "shots"
_OF_LABELS = "template", results.DUPLICATES
_LONGEST_LINE = 1 << 22  # bytes


def _own_columns(names: Sequence[str]) -> list[str]:
    """They come first, and in order. In earlier results, a user's may have one of their names."""
    remaining = iter(results.COLUMNS)
    return list(itertools.takewhile(lambda name: name in remaining, names))


def _wanted(names: Sequence[str]) -> pa.Schema:
    own = _own_columns(names)
    has_codes, of_labels = results.REASON_CODE in own, {"match", results.DUPLICATES} <= set(own)
    wanted = *_OF_ALL, *[results.REASON_CODE] * has_codes, *_OF_LABELS * of_labels
    return pa.schema({name: results.COLUMNS[name] for name in wanted})


def _wanted_of(schema: pa.Schema) -> pa.Schema:
    return _wanted(schema.names).with_metadata(schema.metadata or {})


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


def _open(path: str, notes: list[str]) -> tuple[pa.Schema, Iterator[pa.RecordBatch]]:
    """The columns to read, with the stored metadata; and batches that hold at least those."""
    head = access.head(path)
    if head.startswith(access.PARQUET):
        file = pq.ParquetFile(path)
        wanted = _wanted_of(file.schema_arrow)
        return wanted, file.iter_batches(columns=wanted.names)
    if head.startswith(access.ARROW):
        reader = pa.ipc.open_file(pa.memory_map(path))
        return _wanted_of(reader.schema), map(reader.get_batch, range(reader.num_record_batches))
    if head.startswith(access.ARROW_STREAM):
        reader = pa.ipc.open_stream(pa.memory_map(path))
    elif head.startswith(b"{"):
        from pyarrow import json as arrow_json

        wanted = _wanted(list(json.loads(_first_line(path))))
        options = arrow_json.ParseOptions(wanted, unexpected_field_behavior="ignore")
        lines = _whole_lines(path, _is_json, notes)
        return wanted, iter(arrow_json.read_json(lines, parse_options=options).to_reader())
    else:
        from pyarrow import csv

        names = _first_line(path).replace('"', "").strip().split(",")
        wanted, quoted = _wanted(names), csv.ParseOptions(newlines_in_values=True)
        kinds = csv.ConvertOptions(column_types=wanted, include_columns=wanted.names)
        lines = _whole_lines(path, lambda line: _is_row(line, len(names)), notes)
        return wanted, iter(csv.open_csv(lines, parse_options=quoted, convert_options=kinds))
    return _wanted_of(reader.schema), iter(reader)


def read_results(path: str, notes: list[str]) -> Iterator[pa.Table]:
    """The columns that a report needs, each batch with the stored metadata.

    What had to be left out is added to `notes`.
    """
    files = list(map(str, parts.part_files(Path(path)))) if os.path.isdir(path) else [path]
    if not files or not os.path.exists(path):
        raise BpcfastError(f"there are no results at {path}; `bpcfast verify -o` writes them")
    for file in files:
        try:
            wanted, batches = _open(file, notes)
            metadata = wanted.metadata or {}
            if json.loads(metadata.get(b"bpcfast.format_version", b"1")) > results.FORMAT_VERSION:
                raise BpcfastError(f"{file} is from a newer bpcfast. Upgrade bpcfast.")
            for table in itertools.chain([wanted.empty_table()], map(pa.table, batches)):
                chosen = parts.with_reason_codes(table.select(wanted.names))
                yield chosen.replace_schema_metadata(metadata)
        except BpcfastError:
            raise
        except (OSError, ValueError, KeyError, pa.ArrowException) as error:
            raise BpcfastError(f"{file} is not results of bpcfast: {cause(error)}") from None
