"""The two jobs on files, for the command line and for Python alike."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from bpcfast.atomic import PathLike
from bpcfast.errors import BpcfastError
from bpcfast.lots.enrolled import open_prints
from bpcfast.lots.inputs.lot import Lot
from bpcfast.lots.inputs.opening import Paths, as_paths
from bpcfast.lots.running import Run, open_items, run_lot
from bpcfast.lots.tasks import Task
from bpcfast.lots.templates.key import Key
from bpcfast.lots.templates.serial_lists import expected_items
from bpcfast.lots.templates.store import Store, open_store
from bpcfast.progress import Progress, Wanted
from bpcfast.public import public, warn
from bpcfast.read_options import Hint, ReadOptions
from bpcfast.scoring.drift import DriftWarning
from bpcfast.scoring.model import Model

if TYPE_CHECKING:
    from bpcfast.calibration.options import CalibrationOptions


def open_lot_for(
    task: Task, captures: Paths, store: Store | None, run: Run | None = None, expect: Any = None
) -> Lot:
    store = task.suited(store)
    expected = None if expect is None else expected_items(expect)
    options = replace(task.options, locate=task.preprocessing.locate)
    lot = open_items(captures, store, options, run)
    return lot if expected is None else lot.expecting(expected)


def calibrate_lots(
    paths: tuple[Paths, Paths | None, Paths | None],
    store: Store | None,
    options: "CalibrationOptions",
    progress: Progress,
    tell: Callable[[str], None],
) -> Model:
    """`paths` are of the originals, the fakes and the scans. `tell` gets each remark on them."""
    from bpcfast.calibration.calibrating import calibrate_sources

    run = Run(progress=progress)
    originals, fakes, scans = lots = [
        None if some is None else open_items(some, store, options.reading, run) for some in paths
    ]
    for remark in dict.fromkeys(remark for lot in lots if lot for remark in lot.remarks()):
        tell(remark)
    assert originals is not None
    return calibrate_sources(originals, fakes, options, progress, scans)


@public
def verify_files(
    model: Model,
    captures: Paths,
    templates: PathLike | None = None,
    *,
    key: PathLike | Key | None = None,
    output: PathLike | None = None,
    resume: bool = False,
    fuse: bool = False,
    pair_by: str | None = None,
    encoding: str | None = None,
    hint: Hint = None,
    counts: bool = False,
    scheduler: str | None = None,
    threads: int | None = None,
    expect: PathLike | Sequence[str | int] | None = None,
    enrolled: PathLike | None = None,
    progress: Wanted = False,
) -> pa.Table:
    """`bpcfast verify` from Python. Files that are left out, and drift, come as warnings.

    Parameters
    ----------
    model : Model
    captures : path or list of paths
        Folders, zip archives or images; or one manifest, table of pictures or `.npy` file.
    templates : path, optional
        One image for the lot, or a folder, zip archive, pack or `.npy` stack of them.
    key : path or key, optional
        A secret key, or what `load_key` gives for it, in place of `templates`.
    output : path, optional
        A `.parquet`, `.arrow`, `.csv` or `.jsonl` file, or a folder for parts that ends in `/`.
    resume : bool
        Finish the lot that was begun in that folder.
    fuse : bool
        Take all captures of one template as shots of one item.
    pair_by : {"stem", "folder", "barcode"}, optional
        What names a capture's template. By barcode, each label of each picture is an item.
    expect : list of serials, or path, optional
        Serials and ranges, or a text file of them. Each that no item has gets an `unreadable` row.
    enrolled : path, optional
        What `bpcfast enrol` wrote. Only the prints in it are then genuine.
    encoding : str, optional
        The code page of a manifest.
    scheduler : str, optional
        The address of a Dask cluster to run on.
    hint, counts, threads, progress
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
    if not isinstance(model, Model):
        raise BpcfastError("the first argument is a model; bpcfast.load_model reads its file")
    options = ReadOptions(fuse=fuse, pair_by=pair_by, encoding=encoding, hint=hint, threads=threads)
    task, tables = Task(model, options, counts, open_prints(enrolled)), list[pa.Table]()
    path = None if output is None else as_paths(output)[0]
    run = Run(output=path, resume=resume, scheduler=scheduler, progress=Progress(progress))
    lot = open_lot_for(task, captures, open_store(templates, key), run, expect)
    for remark in lot.remarks():
        warn(remark)
    summary = run_lot(task, lot, run, [tables.append])
    for warning in filter(None, (summary.pairing, summary.serials, summary.duplicates)):
        warn(warning)
    for warning in filter(None, (summary.frozen, summary.drift)):
        warn(warning, DriftWarning)
    return pa.concat_tables(tables).replace_schema_metadata(task.schema(lot).metadata)


@public
def calibrate_files(
    templates: PathLike | None,
    originals: Paths,
    fakes: Paths | None = None,
    *,
    scans: Paths | None = None,
    key: PathLike | Key | None = None,
    fuse: bool = False,
    pair_by: str | None = None,
    encoding: str | None = None,
    locate: bool = False,
    hint: Hint = None,
    threads: int | None = None,
    strategy: str = "auto",
    order: str = "ad",
    miss_rate: float | None = None,
    false_accept_rate: float | None = None,
    mu: float | None = None,
    nu: float | None = None,
    k: int | None = None,
    match_histograms: bool | None = None,
    progress: Wanted = False,
) -> Model:
    """`bpcfast calibrate` from Python.

    Parameters
    ----------
    templates, key, fuse, pair_by, encoding
        As in `verify_files`.
    originals, fakes : path or list of paths
        As its `captures`. Fakes are optional.
    scans : path or list of paths, optional
        Some of the originals on your best scanner. They are paired with templates in the same way.
    strategy, order, miss_rate, false_accept_rate, mu, nu, k, match_histograms
        As in `calibrate`.
    locate, hint, threads, progress
        Likewise.

    Returns
    -------
    Model

    Examples
    --------
    In the folder that `bpcfast simulate . --items 16` fills:

    >>> bpcfast.calibrate_files("templates", "originals", "fakes", strategy="llr").strategy
    'llr'
    """
    from bpcfast.calibration.options import CalibrationOptions

    reading = ReadOptions(
        fuse=fuse, pair_by=pair_by, encoding=encoding, locate=locate, hint=hint, threads=threads
    )
    options = CalibrationOptions(
        strategy=strategy,
        order=order,
        mu=mu,
        nu=nu,
        k=k,
        miss_rate=miss_rate,
        false_accept_rate=false_accept_rate,
        match_histograms=match_histograms,
        reading=reading,
    )
    store = open_store(templates, key)
    return calibrate_lots((originals, fakes, scans), store, options, Progress(progress), warn)
