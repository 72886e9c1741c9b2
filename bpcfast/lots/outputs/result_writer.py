"""Results to a single file or to standard output, as they come."""

import contextlib
import json
import math
import os
import sys
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO

import pyarrow as pa

from bpcfast import atomic
from bpcfast.errors import BpcfastError
from bpcfast.lots.files import digest
from bpcfast.lots.files.times import utc_now
from bpcfast.scoring.results import VERSION, WRITTEN

Write = Callable[[pa.Table], None]
_ROW_GROUP_BYTES = 1 << 23
# What a spreadsheet would run, unless it is a plain number.
_FORMULA, _NUMBER = r"^\s*[=+\-@＝＋－＠]|^[\t\r\n]", r"^[+-]?[0-9]+([.,][0-9]+)?$"  # noqa: RUF001


@contextlib.contextmanager
def _parquet(file: BinaryIO, schema: pa.Schema) -> Iterator[Write]:
    import pyarrow.parquet as pq

    waiting: list[pa.Table] = []
    size = 0

    def write(table: pa.Table) -> None:
        nonlocal size
        waiting.append(table)
        size += table.get_total_buffer_size()
        if size >= _ROW_GROUP_BYTES:
            writer.write_table(pa.concat_tables(waiting))
            waiting.clear()
            size = 0

    with pq.ParquetWriter(
        file, schema, use_dictionary=["verdict", "reason", "reason_code", "threshold"]
    ) as writer:
        yield write
        if waiting:
            writer.write_table(pa.concat_tables(waiting))


@contextlib.contextmanager
def _arrow(file: BinaryIO, schema: pa.Schema) -> Iterator[Write]:
    with pa.ipc.new_file(file, schema) as writer:
        yield writer.write_table


def _inert(column: Any) -> Any:
    """A column for CSV: lists become numbers with spaces between, and no text is a formula."""
    import pyarrow.compute as pc

    kind = column.type
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind):
        return column
    if kind != pa.string():
        cells = [" ".join(map(str, c)) if isinstance(c, list) else c for c in column.to_pylist()]
        column = pa.array([None if cell is None else str(cell) for cell in cells], pa.string())
    risky = pc.and_not(*(pc.match_substring_regex(column, form) for form in (_FORMULA, _NUMBER)))
    return pc.if_else(risky, pc.binary_join_element_wise("'", column, ""), column)


@contextlib.contextmanager
def _csv(file: BinaryIO, schema: pa.Schema) -> Iterator[Write]:
    import pyarrow.csv

    names = _inert(pa.array(schema.names)).to_pylist()

    def write(table: pa.Table, header: bool = False) -> None:
        safe = pa.table(list(map(_inert, table.columns)), names=names)
        pyarrow.csv.write_csv(safe, file, pyarrow.csv.WriteOptions(include_header=header))

    write(schema.empty_table(), header=True)
    yield write


def finite(row: dict[str, Any]) -> dict[str, Any]:
    """JSON has no infinity."""
    return {k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in row.items()}


def json_line(row: dict[str, Any]) -> bytes:
    return json.dumps(finite(row), default=str).encode() + b"\n"


@contextlib.contextmanager
def _jsonl(file: BinaryIO, schema: pa.Schema) -> Iterator[Write]:
    yield lambda table: file.writelines(map(json_line, table.to_pylist()))


_FORMATS = {".parquet": _parquet, ".arrow": _arrow, ".csv": _csv, ".jsonl": _jsonl}
_WITH_METADATA = ".parquet", ".arrow"


def is_parts(output: str) -> bool:
    if output.endswith(("/", os.sep)):
        return True
    return os.path.isdir(output) and os.path.splitext(output)[1].lower() not in _FORMATS


def check_name(output: str) -> None:
    is_known = output == "-" or os.path.splitext(output)[1].lower() in _FORMATS
    if not (is_known or is_parts(output)):
        raise BpcfastError(
            f"cannot tell the format of {output}: end it in {', '.join(_FORMATS)}, or in / for a "
            "folder of Parquet parts"
        )


@contextlib.contextmanager
def arrow_stream(file: BinaryIO, schema: pa.Schema) -> Iterator[Write]:
    """After a failure the stream gets no end mark."""

    def write(table: pa.Table) -> None:
        batches = table.combine_chunks().to_batches()
        for batch in batches or [pa.RecordBatch.from_pylist([], schema)]:
            file.write(batch.serialize())
        file.flush()

    if file.isatty():
        raise BpcfastError("an Arrow stream is binary; pipe it to a program, or write a file")
    try:
        file.write(schema.serialize())
        file.flush()
        yield write
        file.write(b"\xff\xff\xff\xff\0\0\0\0")
        file.flush()
    except OSError as error:
        raise atomic.cannot_write("to standard output", error) from None


@contextlib.contextmanager
def open_writer(output: str, schema: pa.Schema, keep_draft: bool = True) -> Iterator[Write]:
    """The file appears when the block ends without an error. A pipe can get no digest."""
    check_name(output)
    if output == "-":
        with arrow_stream(sys.stdout.buffer, schema) as write:
            yield write
        return
    suffix = os.path.splitext(output)[1].lower()
    with atomic.replacing(output, keep_draft=keep_draft) as file:
        are_results = VERSION in (schema.metadata or {})
        has_digest = are_results and suffix in _WITH_METADATA and os.path.isfile(file.name)
        if has_digest:
            stamps = {digest.KEY: digest.BLANK, WRITTEN: utc_now()}
            schema = schema.with_metadata(schema.metadata | stamps)
        with _FORMATS[suffix](file, schema) as write:
            yield write
        if has_digest:
            file.flush()
            digest.fill_in(file.name)


def write_table(path: str, table: pa.Table) -> None:
    with open_writer(path, table.schema) as write:
        write(table)
