"""Pictures that are the cells of an Arrow or Parquet column."""

import functools
import threading

import numpy as np
import pyarrow as pa

from bpcfast.errors import BpcfastError, bad_file, cause
from bpcfast.imaging.formats.arrow_cells import holds_pictures
from bpcfast.imaging.pictures import one_capture
from bpcfast.lots.files import access
from bpcfast.lots.files.references import OnDisk
from bpcfast.lots.inputs.manifest import column_name

_STREAM_END = access.ARROW_STREAM + bytes(4)


def _plain_type(kind: pa.DataType) -> pa.DataType:
    """Without dictionaries, runs and views, which some writers and functions cannot take."""
    if isinstance(kind, pa.DictionaryType | pa.RunEndEncodedType):
        return _plain_type(kind.value_type)
    if isinstance(kind, pa.StructType):
        return pa.struct([field.with_type(_plain_type(field.type)) for field in kind])
    if isinstance(kind, pa.ListViewType | pa.LargeListViewType):
        return pa.large_list(_plain_type(kind.value_type))
    if hasattr(kind, "value_field") and (inner := _plain_type(kind.value_type)) != kind.value_type:
        return pa.large_list(inner)
    return {pa.string_view(): pa.string(), pa.binary_view(): pa.binary()}.get(kind, kind)


def plain(table: pa.Table) -> pa.Table:
    columns = [
        column
        if (kind := _plain_type(column.type)) == column.type
        else pa.array(column.to_pylist(), kind)
        for column in table.columns
    ]
    return pa.table(columns, names=table.column_names)


class HeldPictures:
    """A record batch in memory."""

    path = "request"

    def __init__(self, batch: pa.RecordBatch) -> None:
        self.batch = batch

    def picture(self, column: str, row: int) -> np.ndarray:
        return one_capture(self.batch.column(column)[row], column)


def _arrow_batches(path: str) -> tuple[pa.Schema, list[pa.RecordBatch]]:
    mapped = pa.memory_map(path)
    if not access.head(path).startswith(access.ARROW_STREAM):
        file = pa.ipc.open_file(mapped)
        return file.schema, list(map(file.get_batch, range(file.num_record_batches)))
    if mapped.read_at(len(_STREAM_END), mapped.size() - len(_STREAM_END)) != _STREAM_END:
        raise OSError("the stream has no end mark, so rows may be missing")
    stream = pa.ipc.open_stream(mapped)
    return stream.schema, list(stream)


class TableFile(OnDisk):
    """An Arrow file, memory-mapped, or a Parquet file, read one row group at a time."""

    def __init__(self, path: str) -> None:
        self.path, self._lock = path, threading.Lock()
        self._chunk = functools.lru_cache(maxsize=3)(self._read_chunk)
        try:
            if access.head(path).startswith(access.PARQUET):
                import pyarrow.parquet as pq

                self._parquet = pq.ParquetFile(path, page_checksum_verification=True)
                self._schema = self._parquet.schema_arrow
                self._chunks = self._parquet.num_row_groups
            else:
                self._parquet, (self._schema, self._batches) = None, _arrow_batches(path)
                self._chunks = len(self._batches)
            self.pictures = [column_name(f.name) for f in self._schema if holds_pictures(f.type)]
            self.pictures = [name for name in self.pictures if name in ("capture", "template")]
            self._starts = np.cumsum([0, *map(self._rows_in, range(self._chunks))])
        except (OSError, pa.ArrowException) as error:
            raise BpcfastError(f"cannot read {path}: {cause(error)}") from None
        self.rows = int(self._starts[-1])

    def _rows_in(self, chunk: int) -> int:
        if self._parquet is None:
            return self._batches[chunk].num_rows
        return self._parquet.metadata.row_group(chunk).num_rows

    def _read(self, chunk: int, pictures: bool) -> pa.Table:
        names = [n for n in self._schema.names if (column_name(n) in self.pictures) == pictures]
        if self._parquet is None:
            table = pa.table(self._batches[chunk]).select(names)
        else:
            table = self._parquet.read_row_group(chunk, names)
        table.validate(full=True)
        return table.rename_columns(list(map(column_name, table.column_names)))

    def _read_chunk(self, chunk: int) -> pa.Table:
        return self._read(chunk, pictures=True)

    def cells(self) -> pa.Table:
        """Every column that is not pictures."""
        try:
            return pa.concat_tables(plain(self._read(k, False)) for k in range(self._chunks))
        except (OSError, KeyError, pa.ArrowException) as error:
            raise BpcfastError(f"cannot read the rows of {self.path}: {cause(error)}") from None

    def picture(self, column: str, row: int) -> np.ndarray:
        chunk = int(np.searchsorted(self._starts, row, "right")) - 1
        try:
            with self._lock:
                cell = self._chunk(chunk)[column][int(row - self._starts[chunk])]
        except (OSError, pa.ArrowException) as error:
            raise bad_file(f"cannot read {self.path}: {cause(error)}") from None
        return one_capture(cell, column)
