"""A long-lived process that answers requests at once and in order, in JSON Lines or in Arrow."""

import contextlib
import difflib
import json
import signal
from collections.abc import Callable, Iterator
from decimal import Decimal
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa

from bpcfast.errors import BpcfastError, cause, valid_unicode
from bpcfast.imaging.barcodes.content import Identity
from bpcfast.imaging.formats.arrow_cells import holds_pictures
from bpcfast.lots.files.names import stem
from bpcfast.lots.files.references import Absent
from bpcfast.lots.inputs import arrow_pictures, tables
from bpcfast.lots.inputs.lot import Lot
from bpcfast.lots.inputs.manifest import OWN, column_name
from bpcfast.lots.outputs import result_writer
from bpcfast.lots.templates.serial_lists import Census
from bpcfast.lots.templates.store import Single
from bpcfast.reasons import Reason
from bpcfast.scoring.results import COUNT, DUPLICATES, PRODUCT, TEXT, Row, with_own_fields
from bpcfast.service.alarms import LineWatch
from bpcfast.service.messages import LANE
from bpcfast.service.products.answering import Product, labels_in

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


def _batches(source: BinaryIO) -> Iterator[pa.RecordBatch]:
    try:
        if source.peek(1):  # type: ignore[attr-defined]
            yield from pa.ipc.open_stream(source)
    except (pa.ArrowException, OSError) as error:
        raise BpcfastError(f"standard input is not a whole Arrow stream: {cause(error)}") from None


class Stream:
    def __init__(self, product: Product, say: Callable[[str], None]) -> None:
        if product.by_barcode and product.store is None:
            raise BpcfastError(tables.NO_TEMPLATES)
        self._product, self._say, self._answered, self._seen = product, say, 0, Census()
        self._watch = LineWatch(say)

    def _of_line(self, line: bytes) -> tuple[Lot, dict[str, Any]]:
        """With the request's further keys, which its answer repeats."""
        name, product = str(self._answered), self._product
        try:
            request = json.loads(line, parse_float=Decimal)  # keeps the digits as they were written
        except (ValueError, RecursionError):
            return _refusal([name], "it is not JSON, or is far too long"), {}
        if not isinstance(request, dict):
            return _refusal([name], "it must be a JSON object"), {}
        name = str(request.get("id", name))[:_LONGEST_VALUE]
        if product.task.enrolled is not None and "serial" in request:
            request.setdefault("template", request["serial"])
        if fault := _fault_in(request, needs_template=not product.by_barcode):
            return _refusal([name], fault), {}
        shots, given = _shots(request), request.get("template")
        if given is None:
            given = "" if product.store is None else stem(shots[0])
        named = (
            product.identity(tables.text_of(given), shots)
            if not product.by_barcode
            else Identity(None)
        )
        others = {key: value for key, value in request.items() if key not in OWN}
        if others:
            plain = json.loads(line, parse_constant=lambda _: None)
            others = {key: plain[key] for key in others}
        return product.item(named, shots, name), others

    def _of_batch(self, batch: pa.RecordBatch) -> Lot:
        ids = [str(self._answered + row) for row in range(batch.num_rows)]
        try:
            batch.validate(full=True)
            batch = batch.rename_columns(list(map(column_name, batch.schema.names)))
            if batch.schema.names.count("id") == 1:
                ids = [str(name) for name in batch["id"].to_pylist()]
            tables.require_columns(batch.schema.names, "the batch", self._product.store)
        except (BpcfastError, pa.ArrowException) as error:
            return _refusal(ids, cause(error))
        own = [field for field in batch.schema if field.name in OWN]
        pictures = [f.name for f in own if f.name != "id" and holds_pictures(f.type)]
        cells = pa.table(batch).select([f.name for f in own if f.name not in pictures])
        held, locates = arrow_pictures.HeldPictures(batch), self._product.task.preprocessing.locate
        lot = tables.lot_of_rows(cells, len(ids), "", self._product.names, held, pictures, locates)
        lot.ids, lot.extra = ids, None  # the columns are fixed
        return lot

    def _labels(self, request: Lot) -> list[Row]:
        """Each row says how many there are, and how many other labels so far are the same item."""
        rows = [label.row for label in labels_in(request, [self._product])]
        if len(self._seen) > _MOST_SERIALS:
            self._seen.forget_the_oldest(_MOST_SERIALS // 2)
        self._seen.add(items := [Identity(row["template"], row[PRODUCT]) for row in rows])
        return [
            row | {"id": valid_unicode(request.ids[0]), DUPLICATES: others, "labels": len(rows)}
            for row, others in zip(rows, self._seen.duplicates(items), strict=True)
        ]

    def _answer(self, lot: Lot, others: dict[str, Any]) -> list[Row]:
        """`others` are the further keys of a single request, such as its lane."""
        if self._product.by_barcode:
            pictures = [self._labels(lot.some(range(item, item + 1))) for item in range(len(lot))]
        else:
            serial = tables.text_of(others.get("serial"))
            is_single = type(self._product.store) is Single
            rows = (label.row for label in self._product.judged(lot))
            pictures = [[row | {"serial": serial if is_single else None}] for row in rows]
        self._answered += len(lot)
        lane, model = tables.text_of(others.get(LANE)) or None, self._product.task.model
        for some in pictures:
            for row in some:
                row["model"] = ""
            self._watch.refuse_repeats(some)
            self._watch.follow(lane, some, lambda _: model)
        return [row for some in pictures for row in some]

    def _schema(self) -> pa.Schema:
        task = self._product.task
        of_labels = {DUPLICATES: COUNT, PRODUCT: TEXT, "labels": COUNT}
        further = (of_labels if self._product.by_barcode else {}) | {
            "drift": TEXT,
            "lane_alarm": TEXT,
        }
        return pa.schema([*task.schema(_refusal([], "")), *further.items()], task.model.metadata)

    def serve(self, source: BinaryIO, output: BinaryIO, arrow: bool) -> None:
        """Until the end of input, or a signal. Call it from the main thread."""
        signals = _Signals()
        self._product.warm_up()
        schema = self._schema()
        if arrow:
            with result_writer.arrow_stream(output, schema) as write:
                self._say("ready")
                for batch in signals.until_stopped(_batches(source)):
                    write(pa.Table.from_pylist(self._answer(self._of_batch(batch), {}), schema))
            return
        self._say("ready")
        names = schema.names
        for line in signals.until_stopped(_lines(source)):
            lot, others = self._of_line(line)
            for row in self._answer(lot, others):
                shown = {name: row[name] for name in names}
                output.write(result_writer.json_line(with_own_fields(shown, others)))
            output.flush()
