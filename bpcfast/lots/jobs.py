"""The two jobs on files, for the command line and for Python alike."""

import contextlib
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from bpcfast.atomic import PathLike
from bpcfast.errors import BpcfastError
from bpcfast.lots import running, sinks
from bpcfast.lots.lot import Lot
from bpcfast.lots.opening import Paths, Reading, as_paths, open_lot
from bpcfast.lots.running import Task
from bpcfast.lots.stores import Store, open_store
from bpcfast.lots.summary import Summary
from bpcfast.scoring.inspector import DriftWarning
from bpcfast.scoring.model import Model
from bpcfast.scoring.observation import Hint


def check_output(output: str | None, resume: bool) -> None:
    if output is not None:
        sinks.check_name(output)
    if resume and (output is None or not sinks.is_parts(output)):
        raise BpcfastError("--resume needs a folder of parts: pass -o DIR/")


def reading_for(
    model: Model, store: Store | None, fuse: bool, pair_by: str | None, encoding: str | None
) -> Reading:
    """How to read a lot for this model."""
    shape = getattr(store, "shape", model.recipe.shape)  # a key or a pack knows its size
    if shape != model.recipe.shape:
        sizes = [f"{width}x{height}" for height, width in (shape, model.recipe.shape)]
        raise BpcfastError(f"the templates are {sizes[0]}, and the model is for {sizes[1]}")
    return Reading(store, fuse, pair_by, model.recipe.locate, encoding)


def run_lot(
    task: Task,
    lot: Lot,
    output: str | None = None,
    listeners: Sequence[sinks.Write] = (),
    resume: bool = False,
    scheduler: str | None = None,
    threads: int | None = None,
) -> Summary:
    """Verify a lot. The listeners get every row once and in order, those of earlier runs too."""
    check_output(output, resume)
    summary, schema = Summary(task.model.baseline), task.schema(lot)
    listeners = [summary.add, *listeners]
    with contextlib.ExitStack() as stack:
        if scheduler is None:
            workers = stack.enter_context(running.local_workers(task, lot, threads))
        else:
            from bpcfast.lots.cluster import cluster_workers

            workers = stack.enter_context(cluster_workers(task, lot, scheduler))
        if output is not None and sinks.is_parts(output):
            from bpcfast.lots.parts import open_parts

            hint = None if task.hint is None else np.ravel(getattr(task.hint, "corners", task.hint))
            options = {"counts": task.counts, "hint": None if hint is None else hint.tolist()}
            record = {
                "model": task.model.fingerprint,
                "lot": lot.digest(),
                "options": options,
                "items": len(lot),
            }
            parts = stack.enter_context(open_parts(Path(output), schema, record, resume))
            for table in parts.earlier():
                for listen in listeners:
                    listen(table)
            listeners.append(parts.write)
        elif output is not None:
            listeners.append(stack.enter_context(sinks.open_sink(output, schema)))
        for table in running.batches(task, lot, summary.items, workers):
            for listen in listeners:
                listen(table)
    return summary


def remarks(lot: Lot) -> list[str]:
    """What was decided for the user, or left out."""
    if not lot.left_out:
        return lot.notes
    examples = ", ".join(lot.left_out[:3]) + (", ..." if len(lot.left_out) > 3 else "")
    return [*lot.notes, f"left out {len(lot.left_out):,} file(s) that are not images: {examples}"]


def _open_and_warn(captures: Paths, reading: Reading) -> Lot:
    lot = open_lot(captures, reading)
    for remark in remarks(lot):
        warnings.warn(remark, stacklevel=3)
    return lot


def verify_files(
    model: Model,
    captures: Paths,
    templates: PathLike | None = None,
    *,
    key: PathLike | None = None,
    output: PathLike | None = None,
    resume: bool = False,
    fuse: bool = False,
    pair_by: str | None = None,
    encoding: str | None = None,
    hint: Hint = None,
    counts: bool = False,
    scheduler: str | None = None,
    threads: int | None = None,
) -> pa.Table:
    """`bpcfast verify` from Python: the arguments are its options, and the result is its table.

    `captures` is one or more folders, zip archives or images, or one manifest, table of pictures
    or `.npy` file. Files that are left out, and drift, are reported as warnings.
    """
    model.require_geometry(None, hint)
    reading = reading_for(model, open_store(templates, key), fuse, pair_by, encoding)
    lot, task, tables = (
        _open_and_warn(captures, reading),
        Task(model, hint, counts),
        list[pa.Table](),
    )
    path = None if output is None else as_paths(output)[0]
    summary = run_lot(task, lot, path, [tables.append], resume, scheduler, threads)
    if summary.drift:
        warnings.warn(summary.drift, DriftWarning, stacklevel=2)
    return pa.concat_tables(tables).replace_schema_metadata(task.schema(lot).metadata)


def calibrate_files(
    templates: PathLike | None,
    originals: Paths,
    fakes: Paths | None = None,
    *,
    key: PathLike | None = None,
    fuse: bool = False,
    pair_by: str | None = None,
    encoding: str | None = None,
    **options: Any,
) -> Model:
    """`bpcfast calibrate` from Python. `options` are those of `calibrate`, from `strategy` on."""
    from bpcfast.scoring.calibration import Settings, calibrate_sources

    settings = Settings(**options)
    reading = Reading(open_store(templates, key), fuse, pair_by, settings.locate, encoding)
    lots = [_open_and_warn(paths, reading) for paths in (originals, fakes) if paths is not None]
    return calibrate_sources(lots, settings)
