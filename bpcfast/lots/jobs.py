"""The two jobs on files, for the command line and for Python alike."""

import contextlib
import hashlib
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa

from bpcfast.atomic import PathLike
from bpcfast.errors import BpcfastError
from bpcfast.imaging.locating.pose import hint_numbers
from bpcfast.lots.inputs.lot import Lot
from bpcfast.lots.inputs.opening import Paths, as_paths, open_lot
from bpcfast.lots.outputs import result_writer
from bpcfast.lots.outputs.summary import Summary
from bpcfast.lots.templates.store import Store, open_store
from bpcfast.lots.workers import Task, batches, local_workers
from bpcfast.read_options import Hint, ReadOptions
from bpcfast.scoring.drift import DriftWarning
from bpcfast.scoring.model import Model

_SPOT_CHECKS = 256  # items whose bytes a resumed run compares, besides all sizes and times


def check_output(output: str | None, resume: bool) -> None:
    if output is not None:
        result_writer.check_name(output)
    if resume and (output is None or not result_writer.is_parts(output)):
        raise BpcfastError("--resume needs a folder of parts: pass -o DIR/")


def open_lot_for(task: Task, captures: Paths, store: Store | None) -> Lot:
    """The lot, if its templates and the options suit the model."""
    preprocessing, options = task.model.parameters.preprocessing, task.options
    preprocessing.check_request(options.locate or None, options.hint)
    shape = getattr(store, "shape", preprocessing.shape)  # a key or a pack knows its size
    if shape != preprocessing.shape:
        given, expected = (f"{width}x{height}" for height, width in (shape, preprocessing.shape))
        raise BpcfastError(f"the templates are {given}, and the model is for {expected}")
    return open_lot(captures, store, replace(options, locate=preprocessing.locate))


def _record(task: Task, lot: Lot) -> dict[str, Any]:
    """What a folder of parts remembers of its run, so that no other can resume it."""
    hint = None if task.options.hint is None else hint_numbers(task.options.hint).tolist()
    return {
        "model": task.model.fingerprint,
        "lot": lot.digest(),
        "content": hashlib.sha256(repr(lot.spot_check(_SPOT_CHECKS)).encode()).hexdigest(),
        "options": {"counts": task.counts, "hint": hint},
        "items": len(lot),
    }


def run_lot(
    task: Task,
    lot: Lot,
    *,
    output: str | None = None,
    listeners: Sequence[result_writer.Write] = (),
    resume: bool = False,
    scheduler: str | None = None,
) -> Summary:
    """Verify a lot. The listeners get every row once and in order, those of earlier runs too."""
    check_output(output, resume)
    summary, schema = Summary(task.model.parameters.baseline), task.schema(lot)
    listeners = [summary.add, *listeners]
    with contextlib.ExitStack() as stack:
        if scheduler is None:
            workers = stack.enter_context(local_workers(task, lot))
        else:
            from bpcfast.lots.cluster import cluster_workers

            workers = stack.enter_context(cluster_workers(task, lot, scheduler))
        if output is not None and result_writer.is_parts(output):
            from bpcfast.lots.outputs.parts import open_parts

            parts = stack.enter_context(
                open_parts(Path(output), schema, _record(task, lot), resume)
            )
            for table in parts.earlier():
                for listen in listeners:
                    listen(table)
            listeners.append(parts.write)
        elif output is not None:
            listeners.append(stack.enter_context(result_writer.open_writer(output, schema)))
        for table in batches(task, lot, summary.items, workers):
            for listen in listeners:
                listen(table)
    return summary


def _with_warnings(lot: Lot) -> Lot:
    for remark in lot.remarks():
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
    """`bpcfast verify` from Python. Files that are left out, and drift, come as warnings.

    Parameters
    ----------
    model : Model
    captures : path or list of paths
        Folders, zip archives or images; or one manifest, table of pictures or `.npy` file.
    templates : path, optional
        One image for the lot, or a folder, zip archive, pack or `.npy` stack of them.
    key : path, optional
        A secret key, in place of `templates`.
    output : path, optional
        A `.parquet`, `.arrow`, `.csv` or `.jsonl` file, or a folder for parts that ends in `/`.
    resume : bool
        Finish the lot that was begun in that folder.
    fuse : bool
        Take all captures of one template as shots of one item.
    pair_by : {"stem", "folder"}, optional
        What names a capture's template, where both could.
    encoding : str, optional
        The code page of a manifest.
    scheduler : str, optional
        The address of a Dask cluster to run on.
    hint, counts, threads
        As in `Model.verify`.

    Returns
    -------
    pyarrow.Table
        A row for each item.

    Examples
    --------
    In the folder that `bpcfast simulate . --items 16` fills:

    >>> model = bpcfast.calibrate_files("templates", "originals")
    >>> bpcfast.verify_files(model, "fakes", "templates", output="results.csv").num_rows
    16
    """
    options = ReadOptions(fuse=fuse, pair_by=pair_by, encoding=encoding, hint=hint, threads=threads)
    task, tables = Task(model, options, counts), list[pa.Table]()
    lot = _with_warnings(open_lot_for(task, captures, open_store(templates, key)))
    path = None if output is None else as_paths(output)[0]
    summary = run_lot(
        task, lot, output=path, listeners=[tables.append], resume=resume, scheduler=scheduler
    )
    if summary.pairing:
        warnings.warn(summary.pairing, stacklevel=2)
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
    locate: bool = False,
    hint: Hint = None,
    threads: int | None = None,
    **options: Any,
) -> Model:
    """`bpcfast calibrate` from Python.

    Parameters
    ----------
    templates, key, fuse, pair_by, encoding
        As in `verify_files`.
    originals, fakes : path or list of paths
        As its `captures`. Fakes are optional.
    locate, hint, threads, **options
        As in `calibrate`, such as `strategy` and `miss_rate`.

    Returns
    -------
    Model

    Examples
    --------
    In the folder that `bpcfast simulate . --items 16` fills:

    >>> bpcfast.calibrate_files("templates", "originals", "fakes", strategy="llr").strategy
    'llr'
    """
    from bpcfast.calibration.calibrate import calibrate_sources
    from bpcfast.calibration.options import CalibrationOptions

    reading = ReadOptions(
        fuse=fuse, pair_by=pair_by, encoding=encoding, locate=locate, hint=hint, threads=threads
    )
    asked, store = CalibrationOptions(reading=reading, **options), open_store(templates, key)
    original_lot = _with_warnings(open_lot(originals, store, reading))
    fake_lot = None if fakes is None else _with_warnings(open_lot(fakes, store, reading))
    return calibrate_sources(original_lot, fake_lot, asked)
