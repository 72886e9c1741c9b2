"""A long-lived process that answers requests at once and in order, in JSON Lines or in Arrow."""

import contextlib
import difflib
import json
import signal
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa

from bpcfast.errors import BpcfastError, cause
from bpcfast.imaging.barcodes.content import Identity
from bpcfast.imaging.formats.arrow_cells import holds_pictures
from bpcfast.lots.files.names import stem
from bpcfast.lots.files.references import Absent
from bpcfast.lots.inputs import arrow_pictures, labels, tables
from bpcfast.lots.inputs.identities import Census
from bpcfast.lots.inputs.lot import Lot
from bpcfast.lots.inputs.manifest import OWN, column_name
from bpcfast.lots.outputs import result_writer
from bpcfast.lots.outputs.drift_watch import Watch
from bpcfast.lots.outputs.summary import watched
from bpcfast.lots.tasks import Task
from bpcfast.lots.templates.store import Store, Unpaired
from bpcfast.read_options import BARCODE
from bpcfast.reasons import Reason
from bpcfast.scoring.results import DUPLICATES, PRODUCT, own_name
from bpcfast.service.station import warm_up

_LONGEST_LINE, _LONGEST_VALUE = 1 << 20, 4096  # bytes, and characters
_MOST_SERIALS = 2_000_000  # that are remembered, to mark duplicates


class _Stop(BaseException):
    """Raised by a signal, and only while waiting for a request."""


class _Signals:
    """SIGTERM and Ctrl-C end the stream, but never in the middle of an answer."""

    def __init__(self) -> None:
        self.waiting = self.stopping = False
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, self._handle)

    def _handle(self, *_: object) -> None:
        self.stopping = True
        if self.waiting:
            self.waiting = False
            raise _Stop

    def until_stopped(self, requests: Iterator[Any]) -> Iterator[Any]:
        with contextlib.suppress(_Stop):
            while True:
                self.waiting = True
                request = None if self.stopping else next(requests, None)
                self.waiting = False
                if request is None:
                    return
                yield request


def _refusal(ids: list[str], reason: str) -> Lot:
    nothing = Absent(f"bad request: {reason}", Reason.BAD_REQUEST)
    return Lot(ids, [(None, nothing)] * len(ids), [nothing] * len(ids), np.ones(len(ids), np.int64))


def _lines(source: BinaryIO) -> Iterator[bytes]:
    while line := source.readline(_LONGEST_LINE):
        rest = line
        while len(rest) == _LONGEST_LINE and not rest.endswith(b"\n"):  # one answer for one line
            rest, line = source.readline(_LONGEST_LINE), b"too long"
        if line.strip():
            yield line


def _shots(request: dict[str, Any]) -> list[Any]:
    shots = request.get("capture")
    return shots if isinstance(shots, list) else [shots]


def _fault_in(request: dict[str, Any], needs_template: bool) -> str | None:
    shots = _shots(request)
    others = [pair for pair in request.items() if pair[0] != "capture"]
    if any(len(str(value)) > _LONGEST_VALUE for value in (*shots, *others)):
        return "a value is too long. A picture must be given as the path of a file"
    if not shots or not all(isinstance(path, str) and path for path in shots):
        return "capture must be a path, or a list of paths of one print"
    if needs_template and request.get("template") is None:  # the file's name would stand in for it
        for key in request.keys() - OWN:
            if difflib.get_close_matches(key.lower(), ("template", "serial"), cutoff=0.85):
                return f"it has no template, but a key {key!r}; name it template"
    return None


def _with_others(row: dict[str, Any], others: dict[str, Any]) -> dict[str, Any]:
    for key, value in others.items():
        row[own_name(key, row)] = value
    return row


def _batches(source: BinaryIO) -> Iterator[pa.RecordBatch]:
    try:
        if source.peek(1):  # type: ignore[attr-defined]
            yield from pa.ipc.open_stream(source)
    except (pa.ArrowException, OSError) as error:
        raise BpcfastError(f"standard input is not a whole Arrow stream: {cause(error)}") from None


@dataclass
class Server:
    task: Task
    store: Store | None
    say: Callable[[str], None]

    def __post_init__(self) -> None:
        self.watch, self.answered = Watch(self.task.model.parameters.baseline), 0
        self.drift: str | None = None
        self.by_barcode = self.task.options.pair_by == BARCODE
        self._locate, self._seen = self.task.model.parameters.preprocessing.locate, Census()
        if self.by_barcode and self.store is None:
            raise BpcfastError(tables.NO_TEMPLATES)

    @property
    def _names(self) -> Store | None:
        """What the templates of requests are looked up in."""
        return Unpaired() if self.by_barcode else self.store

    def _of_line(self, line: bytes) -> tuple[Lot, dict[str, Any]]:
        """With the request's further keys, which its answer repeats."""
        name = str(self.answered)
        try:
            request = json.loads(line, parse_float=Decimal)  # keeps the digits as they were written
        except (ValueError, RecursionError):
            return _refusal([name], "it is not JSON, or is far too long"), {}
        if not isinstance(request, dict):
            return _refusal([name], "it must be a JSON object"), {}
        name = str(request.get("id", name))[:_LONGEST_VALUE]
        if self.task.enrolled is not None and "serial" in request:
            request.setdefault("template", request["serial"])
        if fault := _fault_in(request, needs_template=not self.by_barcode):
            return _refusal([name], fault), {}
        shots, given = _shots(request), request.get("template")
        if given is None:
            given = "" if self.store is None else stem(shots[0])
        (named,) = tables.identities_of([tables.text_of(given)], shots, self._names, self._locate)
        template = tables.template_named(named.serial or "", "", self._names)
        others = {key: value for key, value in request.items() if key not in OWN}
        if others:
            plain = json.loads(line, parse_constant=lambda _: None)
            others = {key: plain[key] for key in others}
        return Lot(
            [name], [template], shots, np.array([len(shots)]), products=[named.product]
        ), others

    def _of_batch(self, batch: pa.RecordBatch) -> Lot:
        ids = [str(self.answered + row) for row in range(batch.num_rows)]
        try:
            batch.validate(full=True)
            batch = batch.rename_columns(list(map(column_name, batch.schema.names)))
            if batch.schema.names.count("id") == 1:
                ids = [str(name) for name in batch["id"].to_pylist()]
            tables.require_columns(batch.schema.names, "the batch", self.store)
        except (BpcfastError, pa.ArrowException) as error:
            return _refusal(ids, cause(error))
        own = [field for field in batch.schema if field.name in OWN]
        pictures = [f.name for f in own if f.name != "id" and holds_pictures(f.type)]
        cells = pa.table(batch).select([f.name for f in own if f.name not in pictures])
        lot = tables.lot_of_rows(
            cells, len(ids), "", self._names, arrow_pictures.Batch(batch), pictures, self._locate
        )
        lot.ids, lot.extra = ids, None  # the columns are fixed
        return lot

    def _duplicates(self, items: list[Identity]) -> pa.Array:
        """Among the labels so far."""
        if len(self._seen) > _MOST_SERIALS:
            self._seen.forget_the_oldest(_MOST_SERIALS // 2)
        self._seen.add(items)
        return pa.array(self._seen.duplicates(items), pa.int32())

    def _labels(self, request: Lot, item: int) -> pa.Table:
        """A row for each label of one request, and each says how many there are."""
        assert self.store is not None
        pictures = request.shard(range(item, item + 1))
        pictures.captures = request.shots_of(item)
        found = labels.detections(pictures, range(1), self.store)
        lot = labels.lot_of_labels(pictures, [found], self.store, fuse=len(pictures.captures) > 1)
        lot.ids = pictures.ids * len(lot)
        table = self.task.table(lot, range(len(lot)))
        column = table.schema.get_field_index(DUPLICATES)
        table = table.set_column(column, DUPLICATES, self._duplicates(lot.identities()))
        return table.append_column("labels", pa.array([len(lot)] * len(lot), pa.int32()))

    def _rows(self, lot: Lot) -> pa.Table:
        if not self.by_barcode:
            table = self.task.table(lot, range(len(lot)))
            return table if lot.products is None else table.drop_columns(PRODUCT)
        if not len(lot):
            return self._labels(_refusal([""], ""), 0).slice(0, 0)
        return pa.concat_tables(
            self._labels(lot, item) for item in range(len(lot))
        ).combine_chunks()

    def _answer(self, lot: Lot) -> pa.Table:
        table = self._rows(lot)
        self.answered += len(lot)
        self.watch.add(watched(table))
        before, self.drift = self.drift, self.watch.baseline.warning(self.watch.recent)
        if self.drift and not before:
            self.say(f"warning: {self.drift}")
        return table.append_column("drift", pa.array([self.drift] * table.num_rows, pa.string()))

    def serve(self, source: BinaryIO, output: BinaryIO, arrow: bool) -> None:
        """Until the end of input, or a signal. Call it from the main thread."""
        signals = _Signals()
        warm_up(self.task)
        schema = self._answer(_refusal([], "")).schema
        if arrow:
            with result_writer.arrow_stream(output, schema) as write:
                self.say("ready")
                for batch in signals.until_stopped(_batches(source)):
                    write(self._answer(self._of_batch(batch)))
            return
        self.say("ready")
        for line in signals.until_stopped(_lines(source)):
            lot, others = self._of_line(line)
            rows = (_with_others(row, others) for row in self._answer(lot).to_pylist())
            output.write(b"".join(map(result_writer.json_line, rows)))
            output.flush()
