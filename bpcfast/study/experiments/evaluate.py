"""`evaluate` and `evaluate_files`."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from bpcfast.atomic import PathLike
from bpcfast.imaging.sources import Arrays
from bpcfast.lots.inputs.opening import Paths, as_paths
from bpcfast.lots.running import Run
from bpcfast.lots.templates.store import open_store
from bpcfast.progress import Progress, Wanted
from bpcfast.public import public
from bpcfast.read_options import Hint, ReadOptions
from bpcfast.study.experiments import capture_runs
from bpcfast.study.experiments.evaluation import Evaluation, evaluate_sources
from bpcfast.study.experiments.options import EvaluationOptions, side_of


@public
def evaluate(
    templates: ArrayLike,
    originals: ArrayLike,
    fakes: ArrayLike | Mapping[str, ArrayLike],
    *,
    scores: Mapping[str, Any] | None = None,
    train: int | ArrayLike | None = None,
    test: int | ArrayLike | None = None,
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
        It has the `table` of errors, the `scores` of the test items, `notes` on what was left
        out, `figures()` and `save(folder)`.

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
    scores, train, test, seed, repeats, match_histograms, locate, hint, threads, progress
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
        match_histograms=match_histograms,
        scores=scores or {},
        reading=reading,
    )
    run = Run(progress=Progress(progress))
    store, runs, notes = open_store(templates, key), as_paths(originals), list[str]()
    kinds = fakes if isinstance(fakes, Mapping) else capture_runs.kinds_of(fakes, len(runs))
    original_lot = capture_runs.open_runs(runs, store, reading, run, notes)
    fake_lots = {
        kind: capture_runs.open_runs(as_paths(paths), store, reading, run, notes)
        for kind, paths in kinds.items()
    }
    with run.progress.stage("Evaluating", 1) as advance:
        evaluation = evaluate_sources(original_lot, fake_lots, options, advance)
    evaluation.notes[:0] = dict.fromkeys(notes)
    return evaluation
