"""What is done to a batch of a lot, whoever does it."""

import functools
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pyarrow as pa

from bpcfast.errors import BpcfastError, valid_unicode
from bpcfast.imaging.barcodes.content import Identity
from bpcfast.lots.enrolled import PrintStore
from bpcfast.lots.files.names import canonical
from bpcfast.lots.inputs import by_barcode
from bpcfast.lots.inputs.lot import Lot
from bpcfast.lots.templates import serials
from bpcfast.lots.templates.store import Store, with_serials
from bpcfast.read_options import BARCODE, ReadOptions
from bpcfast.scoring import judging, results
from bpcfast.scoring.enrolment.grains import Grains, take_grains
from bpcfast.scoring.measuring.preprocessing import Preprocessing
from bpcfast.scoring.model import Model

_SECONDS_PER_CROP, _SECONDS_PER_FRAME, _SECONDS_PER_PICTURE = 1e-4, 5e-3, 2e-2  # at the least


class Batch(NamedTuple):
    """What a worker made of some items."""

    table: pa.Table  # without the names of its items
    seconds: float
    names: dict[str, pa.Array] | None = None  # where the worker has the lot as the user named it
    grains: Grains | None = None  # of the genuine items, if they are to be enrolled
    cutouts: Sequence[list[np.ndarray | None]] = ()  # of pictures whose barcodes were read


def _names(lot: Lot, items: range) -> dict[str, pa.Array]:
    return {name: results.strings(values) for name, values in lot.names(items).items()}


@dataclass(frozen=True, eq=False)
class BarcodeTask:
    """Reading the barcodes of every picture, here or on a cluster."""

    store: Store
    options: ReadOptions
    threads_per_picture: int = 1
    cutouts: by_barcode.Cutouts = field(default_factory=by_barcode.Cutouts)
    first_batch: ClassVar[int] = 1

    def do(self, lot: Lot, items: range) -> Batch:
        start = time.perf_counter()
        stores = by_barcode.only(self.store)
        table, cutouts = by_barcode.detections(lot, items, stores, self.threads_per_picture)
        return Batch(table, time.perf_counter() - start, cutouts=cutouts)

    def finish(self, lot: Lot, items: range, batch: Batch) -> pa.Table:
        self.cutouts.add(items, batch.cutouts)
        return batch.table

    def __reduce__(self) -> tuple[Any, ...]:
        return BarcodeTask, (self.store, self.options, self.threads_per_picture)

    def warm_up(self, lot: Lot) -> None:
        pass

    def seconds_per_item(self) -> float:
        return _SECONDS_PER_PICTURE

    def schema(self, lot: Lot) -> pa.Schema:
        return by_barcode.DETECTIONS


@dataclass(frozen=True, eq=False)
class Task:
    """Judging every item, here or on a cluster."""

    model: Model
    options: ReadOptions
    counts: bool = False
    enrolled: PrintStore | None = None  # only these prints are genuine
    enrols: bool = False  # it takes the grain of genuine items, for a `Register`
    first_batch: ClassVar[int] = 4

    @property
    def preprocessing(self) -> Preprocessing:
        own = self.model.parameters.preprocessing
        return own.to_enrol if self.enrols else own.to_count if self.counts else own

    @functools.cached_property
    def _alone(self) -> ReadOptions:
        return replace(self.options, threads=1)  # batches are spread

    def _namesakes(
        self, lot: Lot, items: range, item: int, widely: bool
    ) -> tuple[list[str], np.ndarray]:
        assert self.enrolled is not None
        ((serial, product),) = lot.identities(items[item : item + 1])
        spellings = (serials.slips if widely else serials.restorations)(serial or "")
        names = list(dict.fromkeys(map(canonical, spellings)))
        return names, self.enrolled.signatures([Identity(name, product) for name in names])

    def verdicts(
        self, lot: Lot, items: range, loop: judging.CropLoop | None = None
    ) -> judging.Verdicts:
        how = self.preprocessing, self.model.parameters.rules, self._alone
        if self.enrolled is None:
            return judging.judge(lot, items, *how, loop=loop)
        is_named = self.options.pair_by != BARCODE
        namesakes = functools.partial(self._namesakes, lot, items) if is_named else None
        return judging.judge(
            lot, items, *how, self.enrolled.signatures(lot.identities(items)), namesakes
        )

    def _with_grains(
        self, lot: Lot, items: range, loop: judging.CropLoop | None = None
    ) -> tuple[judging.Verdicts, Grains | None]:
        verdicts = self.verdicts(lot, items, loop)
        if poses := verdicts.measured.poses:  # a label was located in its cutout
            shots = lot.some(items).captures
            for row, pose in poses.items():
                origin = getattr(shots[row], "origin", (0, 0))
                poses[row] = pose._replace(corners=pose.corners + origin)
        grains = take_grains(verdicts.measured, verdicts.are_genuine()) if self.enrols else None
        return verdicts, grains

    def do(self, lot: Lot, items: range) -> Batch:
        start = time.perf_counter()
        verdicts, grains = self._with_grains(lot, items)
        table = results.as_table(verdicts, self.counts)
        return Batch(table, time.perf_counter() - start, _names(lot, items), grains)

    def finish(self, lot: Lot, items: range, batch: Batch) -> pa.Table:
        table = batch.table
        for name, values in lot.last_columns(items).items():
            table = table.append_column(name, results.column(name, values))
        extra = None if lot.extra is None else lot.extra.slice(items.start, len(items))
        names = batch.names or _names(lot, items)
        return results.finished_table(names, table, self.model.metadata, extra)

    def rows(
        self, lot: Lot, loop: judging.CropLoop | None
    ) -> tuple[list[results.Row], Grains | None]:
        """A few items, here and now."""
        verdicts, grains = self._with_grains(lot, items := range(len(lot)), loop)
        rows = results.as_rows(verdicts)
        for name, values in (lot.names(items) | lot.last_columns(items)).items():
            for row, value in zip(rows, values, strict=True):
                row[name] = valid_unicode(value) if isinstance(value, str) else value
        return rows, grains

    def close(self) -> None:
        if self.enrolled is not None:
            self.enrolled.close()

    def suited(self, store: Store | None) -> Store | None:
        """These templates as it must use them. Raises if anything does not suit its model."""
        preprocessing = self.preprocessing
        preprocessing.check_request(self.options.locate or None, self.options.hint)
        shape = getattr(store, "shape", preprocessing.shape)  # a key or a pack knows its size
        if shape != preprocessing.shape:
            given, expected = (
                f"{width}x{height}" for height, width in (shape, preprocessing.shape)
            )
            raise BpcfastError(f"the templates are {given}, and the model is for {expected}")
        if not self.enrols and self.enrolled is None:
            return store
        preprocessing.check_can_enrol()
        return with_serials(store)

    def warm_up(self, lot: Lot) -> None:
        """Load the decoder and the kernels, so that each process need not."""
        judging.warm_up(lot, self.preprocessing, self.model.parameters.rules, self._alone)
        self.schema(lot)

    def seconds_per_item(self) -> float:
        return _SECONDS_PER_FRAME if self.preprocessing.locate else _SECONDS_PER_CROP

    def schema(self, lot: Lot) -> pa.Schema:
        """It says how many items the lot has, so that a cut stream cannot pass for whole."""
        schema = self.finish(lot, range(0), self.do(lot, range(0))).schema
        sizes = {results.ITEMS: str(len(lot)), results.LEFT_OUT: str(len(lot.left_out))}
        has_serials = lot.is_paired_by_name or lot.of_labels or self.enrols or self.enrolled
        serials = {results.SERIALS: "template" if has_serials else "id"}
        return schema.with_metadata(schema.metadata | sizes | serials)


Work = BarcodeTask | Task
