"""`evaluate` and `evaluate_files`. A data set may have a folder for each *run* of its captures."""

import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bpcfast.atomic import PathLike
from bpcfast.errors import BpcfastError
from bpcfast.imaging.sources import Arrays
from bpcfast.lots.files.names import canonical
from bpcfast.lots.inputs.lot import Lot
from bpcfast.lots.inputs.opening import Paths, as_paths
from bpcfast.lots.running import Run, open_items
from bpcfast.lots.templates.store import Store, open_store
from bpcfast.progress import Progress, Wanted
from bpcfast.public import public
from bpcfast.read_options import Hint, ReadOptions
from bpcfast.study.experiments.evaluation import Evaluation
from bpcfast.study.experiments.rounds import evaluate_sources
from bpcfast.study.experiments.sides import EvaluationOptions, side_of


def open_runs(
    paths: Sequence[str], store: Store | None, options: ReadOptions, run: Run, notes: list[str]
) -> Lot:
    """One lot of several capture runs: files of one name and template are shots of one item."""
    lots = [open_items(path, store, options, run) for path in paths]
    notes += [remark for lot in lots for remark in lot.remarks()]
    if len(lots) == 1:
        return lots[0]
    if any(len(lot.captures) != len(lot) for lot in lots):
        raise BpcfastError("each run must hold one shot of an item")
    ids = [name for lot in lots for name in lot.ids]
    templates = [template for lot in lots for template in lot.templates]
    captures = [capture for lot in lots for capture in lot.captures]
    joined = Lot(ids, templates, captures, np.ones(len(ids), np.int64))
    fused = joined.fused(zip(joined.template_keys, map(canonical, ids), strict=True), ids)
    if short := int((fused.shots < len(paths)).sum()):
        notes.append(f"{short} item(s) of {paths[0]} lack a run, and count as single shots only")
    return fused


def kinds_of(fakes: Paths, runs: int) -> dict[str, list[str]]:
    """`KIND=PATH` names a kind. Unnamed paths are runs, or kinds if the originals have one run."""
    kinds, paths = defaultdict(list), as_paths(fakes)
    names = [os.path.basename(os.path.normpath(path)) for path in paths]
    for path, name in zip(paths, names if len(set(names)) == len(names) else paths, strict=True):
        kind, _, rest = path.partition("=")
        if rest and not os.path.exists(path):
            kinds[kind].append(rest)
        else:
            kinds[name if runs == 1 and len(paths) > 1 else "fakes"].append(path)
    return kinds


@public
def evaluate(
    templates: ArrayLike,
    originals: ArrayLike,
    fakes: ArrayLike | Mapping[str, ArrayLike],
    *,
    scores: Mapping[str, Any] | None = None,
    train: int | ArrayLike | None = None,
    test: int | ArrayLike | None = None,
    train_on: str | Sequence[str] | None = None,
    seed: int = 0,
    repeats: int = 1,
    match_histograms: bool = False,
    locate: bool = False,
    hint: Hint = None,
    threads: int | None = None,
    progress: Wanted = False,
) -> Evaluation:
    """Run the paper's experiments on arrays: every strategy, fitted on some items, tried on others.

    Parameters
    ----------
    templates, originals, fakes : array
        In the shapes of `calibrate`. `fakes` may be a dictionary with an array for each kind.
    scores : dict, optional
        Your own scores by their names. Each is a function `f(templates, captures)` that gives a
        number for each item, higher for a fake; or a scikit-learn estimator, which is fitted on
        the flips and occurrences of the training side.
    train, test : int or array, optional
        How many items of each kind, or their indices, or a mask. By default half train, and the
        rest test. A side that bpcfast chooses gets other templates than the other side.
    train_on : str or list of str, optional
        The kinds of fake to train on, each by itself. Every kind is then tested. By default, or
        with the word "kind", it trains on each in turn.
    seed : int
        Decides the split.
    repeats : int
        Average over so many splits.
    match_histograms : bool
        Match histograms first, as the paper does.
    locate, hint, threads, progress
        As in `calibrate`.

    Returns
    -------
    Evaluation
        It has the `table` of errors, their `transfer` between kinds of fake, the `scores` of the
        test items, `notes` on what was left out, `compare(first, second)`, `figures()` and
        `save(folder)`.

    Examples
    --------
    >>> table = bpcfast.evaluate(*bpcfast.simulate(16), seed=1).table
    >>> table.select(["strategy", "order", "test_fakes"]).to_pylist()[0]
    {'strategy': 'average', 'order': 'ad', 'test_fakes': 8}
    """
    options = EvaluationOptions(
        seed=seed,
        repeats=repeats,
        train=side_of(train, "train"),
        test=side_of(test, "test"),
        train_on=train_on,
        match_histograms=match_histograms,
        scores=scores or {},
        reading=ReadOptions(locate=locate, hint=hint, threads=threads),
    )
    kinds = fakes if isinstance(fakes, Mapping) else {"fakes": fakes}
    sources = {kind: Arrays(templates, captures, "fake") for kind, captures in kinds.items()}
    original_arrays = Arrays(templates, originals, "original")
    with Progress(progress).stage("Evaluating", 1) as advance:
        return evaluate_sources(original_arrays, sources, options, advance)


@public
def evaluate_files(
    templates: PathLike | None,
    originals: Paths,
    fakes: Paths | Mapping[str, Paths],
    *,
    key: PathLike | None = None,
    fuse: bool = False,
    pair_by: str | None = None,
    scores: Mapping[str, Any] | None = None,
    train: int | ArrayLike | None = None,
    test: int | ArrayLike | None = None,
    train_on: str | Sequence[str] | None = None,
    seed: int = 0,
    repeats: int = 1,
    match_histograms: bool = False,
    locate: bool = False,
    hint: Hint = None,
    threads: int | None = None,
    progress: Wanted = False,
) -> Evaluation:
    """`bpcfast evaluate` from Python.

    Parameters
    ----------
    templates, key, fuse, pair_by
        As in `verify_files`.
    originals : path or list of paths
        Each is a capture run.
    fakes : path, list of paths, or dict
        Capture runs, or a dictionary with those of each kind. With one run of originals, each
        path is a kind.
    scores, train, test, train_on, seed, repeats, match_histograms, locate, hint, threads, progress
        As in `evaluate`.

    Returns
    -------
    Evaluation

    Examples
    --------
    In the folder that `bpcfast simulate . --items 16` fills:

    >>> evaluation = bpcfast.evaluate_files("templates", "originals", "fakes")
    >>> evaluation.table["test_originals"][0].as_py()
    8
    """
    reading = ReadOptions(fuse=fuse, pair_by=pair_by, locate=locate, hint=hint, threads=threads)
    options = EvaluationOptions(
        seed=seed,
        repeats=repeats,
        train=side_of(train, "train"),
        test=side_of(test, "test"),
        train_on=train_on,
        match_histograms=match_histograms,
        scores=scores or {},
        reading=reading,
    )
    run = Run(progress=Progress(progress))
    store, runs, notes = open_store(templates, key), as_paths(originals), list[str]()
    kinds = fakes if isinstance(fakes, Mapping) else kinds_of(fakes, len(runs))
    original_lot = open_runs(runs, store, reading, run, notes)
    fake_lots = {
        kind: open_runs(as_paths(paths), store, reading, run, notes)
        for kind, paths in kinds.items()
    }
    with run.progress.stage("Evaluating", 1) as advance:
        evaluation = evaluate_sources(original_lot, fake_lots, options, advance)
    evaluation.notes[:0] = dict.fromkeys(notes)
    return evaluation
