"""Results as a folder of whole Parquet parts, which survives a crash.

A part is named after its first item, and parts are written in order, so the folder always holds
the first so many items exactly once. Readers of Parquet skip the files that begin with `_` or `.`.
"""

import contextlib
import json
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from bpcfast import atomic
from bpcfast.errors import BpcfastError, cause
from bpcfast.lots.files import digest
from bpcfast.lots.outputs.result_writer import open_writer
from bpcfast.public import warn
from bpcfast.reasons import GENUINE, Reason
from bpcfast.scoring.results import PRODUCT, REASON_CODE, strings

FORMAT_VERSION = 1
RECORD, UNFINISHED, FINISHED = "_lot.json", "_UNFINISHED", "_SUCCESS"
_SECONDS, _BYTES = 1.0, 1 << 26
_MISMATCH = {
    "model": "another model",
    "lot": "another lot, or its files have changed",
    "content": "another lot, or its files have changed",
    "options": "other options or templates",
}


def part_files(folder: Path) -> list[Path]:
    return sorted(folder.glob("part-*.parquet"))


def digests_of_parts(folder: Path) -> bytes:
    """As `sha256sum` lists them."""
    return "".join(map(digest.listed, part_files(folder))).encode()


@contextlib.contextmanager
def _alone(folder: Path) -> Iterator[None]:
    """The system drops the lock when the process ends, however it ends."""
    with open(folder / "_lock", "ab") as lock:
        try:
            if sys.platform == "win32":
                import msvcrt

                msvcrt.locking(lock.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise BpcfastError(f"another run is writing to {folder}; let it end") from None
        yield


def _check_record(folder: Path, record: dict[str, Any]) -> None:
    try:
        earlier = {"content": record["content"]} | json.loads((folder / RECORD).read_bytes())
        newer = earlier["format_version"] > FORMAT_VERSION
        differing = [text for key, text in _MISMATCH.items() if earlier[key] != record[key]]
    except (ValueError, LookupError, TypeError):
        raise BpcfastError(f"{folder / RECORD} is damaged; verify into a new folder") from None
    if newer:
        raise BpcfastError(f"{folder} was begun by a newer bpcfast. Upgrade bpcfast.")
    if differing:
        raise BpcfastError(
            f"cannot resume {folder}: it was begun with {differing[0]}. Verify into a new folder."
        )


class Parts:
    def __init__(self, folder: Path, schema: pa.Schema) -> None:
        self.folder, self.schema, self.written = folder, schema, 0
        self._waiting: list[pa.Table] = []
        self._flushed, self._size = time.monotonic(), 0

    def _upgraded(self, file: Path) -> pa.Table:
        """A part of an earlier release gains the later columns, so that all parts stay alike."""
        with pq.ParquetFile(file) as part:
            table = part.read()
        if digest.KEY in (table.schema.metadata or {}) and not digest.matches(str(file)):
            warn(f"{file} does not match its digest. Delete it and all later parts, and resume.")
            return table.cast(self.schema)
        if table.schema.types == self.schema.types or not self._lacks_only_later_columns(table):
            return table.cast(self.schema)
        table = with_reason_codes(table) if "verdict" in table.column_names else table
        table = pa.Table.from_pylist(table.to_pylist(), self.schema)
        with open_writer(str(file), self.schema, keep_draft=False) as write:
            write(table)
        return table

    def _lacks_only_later_columns(self, table: pa.Table) -> bool:
        def earlier(names: list[str]) -> list[str]:
            return [name for name in names if name not in (REASON_CODE, PRODUCT)]

        return earlier(table.column_names) == earlier(self.schema.names)

    def earlier(self) -> Iterator[pa.Table]:
        """The rows of the earlier runs. Writing goes on after them."""
        for file in part_files(self.folder):
            try:
                table = self._upgraded(file)
            except (OSError, ValueError, pa.ArrowException) as error:
                raise BpcfastError(
                    f"{file} is damaged ({cause(error)}). Delete it and all later parts; resume."
                ) from None
            if file != self._next:
                raise BpcfastError(f"{self._next} is missing. Delete the later parts, and resume.")
            self.written += table.num_rows
            yield table

    @property
    def _next(self) -> Path:
        return self.folder / f"part-{self.written:012}.parquet"

    def write(self, table: pa.Table) -> None:
        self._waiting.append(table)
        self._size += table.get_total_buffer_size()
        if time.monotonic() - self._flushed > _SECONDS or self._size > _BYTES:
            self.flush()

    def flush(self) -> None:
        waiting, self._waiting, self._size = self._waiting, [], 0
        if waiting:
            with open_writer(str(self._next), self.schema, keep_draft=False) as write:
                write(pa.concat_tables(waiting))
            self.written += sum(table.num_rows for table in waiting)
        self._flushed = time.monotonic()


def check_folder(folder: Path, resume: bool) -> None:
    begun = (folder / RECORD).exists()
    if not begun and any(file.name[0] not in "._" for file in folder.glob("*")):
        raise BpcfastError(f"{folder} holds other files; write the parts to a new folder")
    if begun and not resume:
        raise BpcfastError(f"{folder} holds a lot already. Pass --resume, or name a new folder.")


@contextlib.contextmanager
def open_parts(
    folder: Path, schema: pa.Schema, record: dict[str, Any], resume: bool
) -> Iterator[Parts]:
    """`record` describes the run: its `model`, `lot`, `content`, `options` and `items`."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        check_folder(folder, resume)
        with _alone(folder):
            if (folder / RECORD).exists():
                _check_record(folder, record)
            for draft in folder.glob(".*.draft"):
                draft.unlink()
            parts = Parts(folder, schema)
            (folder / FINISHED).unlink(missing_ok=True)
            atomic.write(folder / UNFINISHED, b"Finish this lot with bpcfast verify --resume.\n")
            atomic.write(
                folder / RECORD, json.dumps({"format_version": FORMAT_VERSION} | record).encode()
            )
            if not part_files(folder):  # an empty part shows the schema until the first replaces it
                parts.write(schema.empty_table())
                parts.flush()
            try:
                yield parts
            except BaseException:
                with contextlib.suppress(BpcfastError):
                    parts.flush()
                raise
            parts.flush()
            assert parts.written == record["items"]
            (folder / UNFINISHED).unlink()
            atomic.write(folder / FINISHED, digests_of_parts(folder))
    except OSError as error:
        raise atomic.cannot_write(folder, error) from None


def with_reason_codes(table: pa.Table) -> pa.Table:
    """Results of any format version. Before version 3, no code was recorded."""
    if REASON_CODE in table.column_names:
        return table
    genuine = [verdict == GENUINE for verdict in table["verdict"].to_pylist()]
    codes = [Reason.NONE if is_genuine else Reason.NOT_RECORDED for is_genuine in genuine]
    return table.append_column(REASON_CODE, strings(codes))
