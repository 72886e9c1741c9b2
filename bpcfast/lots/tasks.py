"""What is done to a batch of a lot, whoever does it."""

import time
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np
import pyarrow as pa

from bpcfast.errors import BpcfastError
from bpcfast.lots.inputs import labels
from bpcfast.lots.inputs.lot import Lot
from bpcfast.lots.prints.arrivals import ENROLMENT, Arrivals
from bpcfast.lots.prints.store import PrintStore
from bpcfast.lots.templates.store import Store, with_serials
from bpcfast.read_options import ReadOptions
from bpcfast.scoring import results
from bpcfast.scoring.deciding.verdicts import GENUINE
from bpcfast.scoring.enrolment.comparing import compare
from bpcfast.scoring.enrolment.grains import probes_of, take_grains
from bpcfast.scoring.inspecting.result import row_of
from bpcfast.scoring.judging import judge_items, judge_to_enrol
from bpcfast.scoring.measuring.measurements import Measurements, all_steps, measure
from bpcfast.scoring.model import Model
from bpcfast.scoring.parameters import Parameters

_SECONDS_PER_CROP, _SECONDS_PER_FRAME, _SECONDS_PER_PICTURE = 1e-4, 5e-3, 2e-2  # at the least


class Judged(NamedTuple):
    table: pa.Table  # without the names of its items
    seconds: float
    names: results.Names | None = None  # where the worker has the lot as the user named it


@dataclass(frozen=True, eq=False)
class BarcodeTask:
    """Reading the barcodes of every picture, here or on a cluster."""

    store: Store
    options: ReadOptions
    threads_per_picture: int = 1
    first_batch: ClassVar[int] = 1

    def judge(self, lot: Lot, items: range) -> Judged:
        start = time.perf_counter()
        table = labels.detections(lot, items, self.store, self.threads_per_picture)
        return Judged(table, time.perf_counter() - start)

    def finish(self, lot: Lot, items: range, judged: Judged) -> pa.Table:
        return judged.table

    def warm_up(self, lot: Lot) -> None:
        pass

    def seconds_per_item(self) -> float:
        return _SECONDS_PER_PICTURE

    def schema(self, lot: Lot) -> pa.Schema:
        return labels.DETECTIONS


@dataclass(frozen=True, eq=False)
class Task:
    """Judging every item, here or on a cluster."""

    model: Model
    options: ReadOptions
    counts: bool = False
    enrolled: PrintStore | None = None  # only these prints are genuine
    enrols: bool = False  # its tables carry the grain of genuine items, for a `Register`
    first_batch: ClassVar[int] = 4

    def judge(self, lot: Lot, items: range) -> Judged:
        start, alone = time.perf_counter(), replace(self.options, threads=1)  # batches are spread
        if self.enrols:
            table, grains = judge_to_enrol(self.model.parameters, lot, items, alone)
            arrivals = Arrivals(lot.identities(items), grains)
            table = table.append_column(ENROLMENT, arrivals.as_column())
        else:
            signatures = self.signatures(lot, items)
            table = judge_items(self.model.parameters, lot, items, alone, self.counts, signatures)
        return Judged(table, time.perf_counter() - start, lot.names(items))

    def signatures(self, lot: Lot, items: range) -> np.ndarray | None:
        return None if self.enrolled is None else self.enrolled.signatures(lot.identities(items))

    def close(self) -> None:
        if self.enrolled is not None:
            self.enrolled.close()

    @property
    def tells_prints_apart(self) -> bool:
        return self.enrols or self.enrolled is not None

    def suited(self, store: Store | None) -> Store | None:
        """These templates as it must use them. Raises if anything does not suit its model."""
        preprocessing = self.model.parameters.preprocessing
        preprocessing.check_request(self.options.locate or None, self.options.hint)
        shape = getattr(store, "shape", preprocessing.shape)  # a key or a pack knows its size
        if shape != preprocessing.shape:
            given, expected = (
                f"{width}x{height}" for height, width in (shape, preprocessing.shape)
            )
            raise BpcfastError(f"the templates are {given}, and the model is for {expected}")
        if not self.tells_prints_apart:
            return store
        preprocessing.check_can_enrol()
        return with_serials(store)

    def warm_up(self, lot: Lot) -> None:
        """Load the decoder and the kernels, so that each process need not."""
        measure(lot, range(1), self.model.parameters.preprocessing, self.options, all_steps)
        self.schema(lot)

    def seconds_per_item(self) -> float:
        locates = self.model.parameters.preprocessing.locate
        return _SECONDS_PER_FRAME if locates else _SECONDS_PER_CROP

    def finish(self, lot: Lot, items: range, judged: Judged) -> pa.Table:
        extra = None if lot.extra is None else lot.extra.slice(items.start, len(items))
        names, table = judged.names or lot.names(items), lot.completed(items, judged.table)
        return results.finished_table(names, table, self.model.metadata, extra)

    def table(self, lot: Lot, items: range) -> pa.Table:
        return self.finish(lot, items, self.judge(lot, items))

    @property
    def parameters(self) -> Parameters:
        """Those that measure all that it needs."""
        own = self.model.parameters
        if self.enrols:
            return own.for_enrolling
        return own if self.enrolled is None else own.for_comparing

    def row(self, lot: Lot, measured: Measurements) -> results.Row:
        """What `judge` gives for a lot of one shot, once it is measured, in far less time."""
        comparison = None
        if (signatures := self.signatures(lot, range(1))) is not None:
            comparison = compare(probes_of(measured), signatures, measured.preprocessing.grid)
        row = row_of(self.model.parameters.judges, measured, comparison)
        if self.enrols and row["verdict"] == GENUINE:
            grains = take_grains(measured, lot.shots, np.array([True]))
            row[ENROLMENT] = Arrivals(lot.identities(), grains).as_cell()
        return row

    def schema(self, lot: Lot) -> pa.Schema:
        """It says how many items the lot has, so that a cut stream cannot pass for whole."""
        schema = self.table(lot, range(0)).schema
        sizes = {results.ITEMS: str(len(lot)), results.LEFT_OUT: str(len(lot.left_out))}
        return schema.with_metadata(schema.metadata | sizes)


Work = BarcodeTask | Task
