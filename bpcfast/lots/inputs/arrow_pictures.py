"""Pictures that are the cells of an Arrow or Parquet column."""

import functools
import math
import threading

import numpy as np
import pyarrow as pa

from bpcfast.errors import BpcfastError, Unreadable, cause
from bpcfast.imaging import arrays
from bpcfast.imaging.formats import decode
from bpcfast.lots.files import access
from bpcfast.lots.files.references import OnDisk
from bpcfast.lots.inputs.manifest import column_name

_LISTS = (pa.ListType, pa.LargeListType, pa.FixedSizeListType)


def holds_pictures(kind: pa.DataType) -> bool:
    binary = pa.types.is_binary(kind) or pa.types.is_large_binary(kind)
    return binary or isinstance(kind, (*_LISTS, pa.FixedShapeTensorType))


def _nested(column: pa.Array, row: int) -> np.ndarray:
    values, shape = column.slice(row, 1), list[int]()
    while isinstance(values.type, _LISTS):
        lengths = values.value_lengths().unique().to_pylist()
        if len(lengths) != 1 or not lengths[0]:
            raise Unreadable("the rows of the picture are missing or differ in length")
        values, shape = values.flatten(), [*shape, lengths[0]]
    if values.null_count:
        raise Unreadable("some pixels are null")
    return values.to_numpy(zero_copy_only=False).reshape(shape)


def picture_in(column: pa.Array, row: int) -> np.ndarray:
    """A tensor, nested lists, a flat list that makes a square, or the bytes of an image file."""
    if not column[row].is_valid:
        raise Unreadable("the picture is null")
    kind = column.type
    if isinstance(kind, pa.FixedShapeTensorType):
        pixels = _nested(column.storage, row).reshape(kind.shape)
        return arrays.one_capture(pixels.transpose(kind.permutation))
    if not isinstance(kind, _LISTS):
        return decode.decode(column[row].as_py())
    pixels = _nested(column, row)
    if pixels.ndim == 1 and math.isqrt(pixels.size) ** 2 == pixels.size:
        pixels = pixels.reshape(math.isqrt(pixels.size), -1)
    return arrays.one_capture(pixels)


class Batch:
    """A record batch in memory."""

    path = "request"

    def __init__(self, batch: pa.RecordBatch) -> None:
        self.batch = batch

    def picture(self, column: str, row: int) -> np.ndarray:
        return picture_in(self.batch.column(column), row)


class TableFile(OnDisk):
    """An Arrow file, memory-mapped, or a Parquet file, read one row group at a time."""

    def __init__(self, path: str) -> None:
        self.path, self._lock = path, threading.Lock()
        self._chunk = functools.lru_cache(maxsize=3)(self._read_chunk)
        try:
            if access.head(path).startswith(access.PARQUET):
                import pyarrow.parquet as pq

                self._parquet = pq.ParquetFile(path, page_checksum_verification=True)
                self._schema, self._chunks = (
                    self._parquet.schema_arrow,
                    self._parquet.num_row_groups,
                )
            else:
                self._parquet, self._arrow = None, pa.ipc.open_file(pa.memory_map(path))
                self._schema, self._chunks = self._arrow.schema, self._arrow.num_record_batches
            self.pictures = [column_name(f.name) for f in self._schema if holds_pictures(f.type)]
            self.pictures = [name for name in self.pictures if name in ("capture", "template")]
            self._starts = np.cumsum([0, *map(self._rows_in, range(self._chunks))])
        except (OSError, pa.ArrowException) as error:
            raise BpcfastError(f"cannot read {path}: {cause(error)}") from None
        self.rows = int(self._starts[-1])

    def _rows_in(self, chunk: int) -> int:
        if self._parquet is None:
            return self._arrow.get_batch(chunk).num_rows
        return self._parquet.metadata.row_group(chunk).num_rows

    def _read(self, chunk: int, pictures: bool) -> pa.Table:
        names = [n for n in self._schema.names if (column_name(n) in self.pictures) == pictures]
        if self._parquet is None:
            table = pa.table(self._arrow.get_batch(chunk)).select(names)
        else:
            table = self._parquet.read_row_group(chunk, names)
        table.validate(full=True)
        return table.rename_columns(list(map(column_name, table.column_names)))

    def _read_chunk(self, chunk: int) -> pa.Table:
        return self._read(chunk, pictures=True)

    def cells(self) -> pa.Table:
        """Every column that is not pictures."""
        try:
            return pa.concat_tables(self._read(k, pictures=False) for k in range(self._chunks))
        except (OSError, KeyError, pa.ArrowException) as error:
            raise BpcfastError(f"cannot read the rows of {self.path}: {cause(error)}") from None

    def picture(self, column: str, row: int) -> np.ndarray:
        chunk = int(np.searchsorted(self._starts, row, "right")) - 1
        try:
            with self._lock:
                cell = self._chunk(chunk)[column].slice(row - self._starts[chunk], 1)
        except (OSError, pa.ArrowException) as error:
            raise Unreadable(f"cannot read {self.path}: {cause(error)}") from None
        return picture_in(next(piece for piece in cell.chunks if len(piece)), 0)
