"""Reading results back: a file of any format that `verify` writes, or a folder of parts."""

import itertools
import json
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from bpcfast.errors import BpcfastError, cause
from bpcfast.lots.files import access
from bpcfast.lots.outputs import parts
from bpcfast.scoring import drift, results

_COLUMNS = pa.schema(
    dict.fromkeys(("id", "verdict", "reason"), pa.string())
    | dict.fromkeys(("score", "threshold", *drift.COLUMNS), pa.float64())
    | {"shots": pa.int32()}
)
_OF_LABELS = pa.schema([*_COLUMNS, ("template", pa.string()), (results.DUPLICATES, pa.int32())])


def _wanted(names: Sequence[str]) -> pa.Schema:
    """By barcode, the duplicates follow the pose. A user's column of that name comes later."""
    pairs = itertools.pairwise(names)
    of_labels = {("match", results.DUPLICATES), ("counts", results.DUPLICATES)} & set(pairs)
    return _OF_LABELS if of_labels else _COLUMNS


def _first_line(path: str) -> str:
    with open(path, encoding="utf-8-sig", errors="replace") as file:
        return file.readline()


def _open(path: str) -> tuple[pa.Schema, Iterator[pa.RecordBatch]]:
    head = access.head(path)
    if head.startswith(access.PARQUET):
        file = pq.ParquetFile(path)
        return file.schema_arrow, file.iter_batches(columns=_wanted(file.schema_arrow.names).names)
    if head.startswith(access.ARROW):
        reader = pa.ipc.open_file(pa.memory_map(path))
        return reader.schema, map(reader.get_batch, range(reader.num_record_batches))
    if head.startswith(access.ARROW_STREAM):
        reader = pa.ipc.open_stream(pa.memory_map(path))
    elif head.startswith(b"{"):
        from pyarrow import json as arrow_json

        wanted = _wanted(list(json.loads(_first_line(path))))
        options = arrow_json.ParseOptions(wanted, unexpected_field_behavior="ignore")
        return wanted, iter(arrow_json.read_json(path, parse_options=options).to_reader())
    else:
        from pyarrow import csv

        wanted = _wanted(_first_line(path).replace('"', "").strip().split(","))
        lines = csv.ParseOptions(newlines_in_values=True)
        kinds = csv.ConvertOptions(column_types=wanted, include_columns=wanted.names)
        return wanted, iter(csv.open_csv(path, parse_options=lines, convert_options=kinds))
    return reader.schema, iter(reader)


def read_results(path: str) -> Iterator[pa.Table]:
    """The columns that a report needs, each batch with the stored metadata."""
    files = list(map(str, parts.part_files(Path(path)))) if os.path.isdir(path) else [path]
    if not files or not os.path.exists(path):
        raise BpcfastError(f"there are no results at {path}; `bpcfast verify -o` writes them")
    for file in files:
        try:
            schema, batches = _open(file)
            metadata = schema.metadata or {}
            if json.loads(metadata.get(b"bpcfast.format_version", b"1")) > results.FORMAT_VERSION:
                raise BpcfastError(f"{file} is from a newer bpcfast. Upgrade bpcfast.")
            wanted = schema if schema == _OF_LABELS else _wanted(schema.names)
            yield wanted.with_metadata(metadata).empty_table()
            for batch in batches:
                yield pa.table(batch).select(wanted.names).replace_schema_metadata(metadata)
        except BpcfastError:
            raise
        except (OSError, ValueError, KeyError, pa.ArrowException) as error:
            raise BpcfastError(f"{file} is not results of bpcfast: {cause(error)}") from None
