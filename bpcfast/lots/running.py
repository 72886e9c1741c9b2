"""Running a lot: on which workers, into which output, and from where on after a crash."""

import contextlib
import hashlib
import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pyarrow as pa

from bpcfast.errors import BpcfastError
from bpcfast.imaging.locating.pose import hint_numbers
from bpcfast.kernels.threads import thread_count
from bpcfast.lots.inputs.by_barcode import lot_of_labels, only
from bpcfast.lots.inputs.lot import Lot
from bpcfast.lots.inputs.opening import Paths, open_lot, open_pictures
from bpcfast.lots.outputs import result_writer
from bpcfast.lots.outputs.summary import Summary
from bpcfast.lots.tasks import BarcodeTask, Task, Work
from bpcfast.lots.templates.store import Store, identity_of
from bpcfast.lots.workers import batches, local_workers
from bpcfast.progress import Progress
from bpcfast.read_options import BARCODE, ReadOptions

_SPOT_CHECKS = 256  # items whose bytes a resumed run compares, besides all sizes and times
_DETECTIONS = "_barcodes/"  # within a folder of parts


@dataclass(frozen=True, kw_only=True)
class Run:
    output: str | None = None
    resume: bool = False
    scheduler: str | None = None
    progress: Progress = field(default_factory=Progress)

    def __post_init__(self) -> None:
        if self.output is not None:
            result_writer.check_name(self.output)
        if self.resume and self.folder is None:
            raise BpcfastError("--resume needs a folder of parts: pass -o DIR/")

    @property
    def folder(self) -> Path | None:
        is_parts = self.output is not None and result_writer.is_parts(self.output)
        return Path(str(self.output)) if is_parts else None


def _record(work: Work, lot: Lot) -> dict[str, Any]:
    """What a folder of parts remembers of its run, so that no other can resume it."""
    record: dict[str, Any] = {
        "lot": lot.digest(),
        "content": hashlib.sha256(repr(lot.spot_check(_SPOT_CHECKS)).encode()).hexdigest(),
        "items": len(lot),
    }
    if isinstance(work, BarcodeTask):
        return record | {"model": None, "options": {"templates": identity_of(work.store)}}
    hint = None if work.options.hint is None else hint_numbers(work.options.hint).tolist()
    options: dict[str, Any] = {"counts": work.counts, "hint": hint}
    if work.enrolled is not None:
        options["enrolled"] = os.path.realpath(work.enrolled.path)
    return record | {"model": work.model.fingerprint, "options": options}


def carry_out(
    work: Work, lot: Lot, run: Run, label: str, listeners: Sequence[result_writer.Write]
) -> None:
    """The listeners get every row once and in order, those of earlier runs too."""
    schema, done = work.schema(lot), 0
    with contextlib.ExitStack() as stack:
        if run.scheduler is None:
            workers = stack.enter_context(local_workers(work, lot))
        else:
            from bpcfast.lots.cluster import cluster_workers

            workers = stack.enter_context(cluster_workers(work, lot, run.scheduler))
        advance = stack.enter_context(run.progress.stage(label, len(lot), isinstance(work, Task)))
        listeners = [*listeners, lambda table: advance(table.num_rows)]
        if run.folder:
            from bpcfast.lots.outputs.parts import open_parts

            parts = stack.enter_context(
                open_parts(run.folder, schema, _record(work, lot), run.resume)
            )
            for table in parts.earlier():
                for listen in listeners:
                    listen(table)
            done, listeners = parts.written, [*listeners, parts.write]
        elif run.output is not None:
            listeners.append(stack.enter_context(result_writer.open_writer(run.output, schema)))
        for items, batch in batches(work, lot, done, workers):
            table = work.finish(lot, items, batch)
            for listen in listeners:
                listen(table)


def open_items(
    captures: Paths, store: Store | None, options: ReadOptions, run: Run | None = None
) -> Lot:
    """Any lot. By barcode that is a run of its own, since the pictures must say what is in it."""
    if options.pair_by != BARCODE:
        return open_lot(captures, store, options)
    pictures, run = open_pictures(captures, store, options), run or Run()
    assert store is not None
    if run.folder:
        from bpcfast.lots.outputs.parts import check_folder

        check_folder(run.folder, run.resume)
    reading = BarcodeTask(store, options, max(thread_count(options.threads) // len(pictures), 1))
    output, tables = f"{run.folder / _DETECTIONS}/" if run.folder else None, list[pa.Table]()
    carry_out(reading, pictures, replace(run, output=output), "Reading barcodes", [tables.append])
    return lot_of_labels(pictures, tables, reading.cutouts, only(store), options.fuse)


def run_lot(
    task: Task, lot: Lot, run: Run, listeners: Sequence[result_writer.Write] = ()
) -> Summary:
    summary = Summary(task.model.parameters.baseline)
    with contextlib.closing(task):
        carry_out(task, lot, run, "Verifying", [summary.add, *listeners])
    return summary
