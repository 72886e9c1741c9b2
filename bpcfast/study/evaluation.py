"""`evaluate`: the paper's table and figures for a set of originals and some kinds of fake."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from bpcfast.atomic import PathLike
from bpcfast.calibration.items import all_items
from bpcfast.imaging.sources import Arrays, Source
from bpcfast.lots.inputs.opening import Paths, as_paths
from bpcfast.lots.outputs.result_writer import open_writer
from bpcfast.lots.templates.store import open_store
from bpcfast.read_options import Hint, ReadOptions
from bpcfast.study import capture_runs
from bpcfast.study.experiment import CONTENDERS, Contender, Experiment, Outcome
from bpcfast.study.experiment_setup import EvaluationOptions, Setup

_FIRST_COLUMNS = ("strategy", "order", "shots", "k", "min_error", "test_error")


class _Run(NamedTuple):
    """All contenders on one split, against one kind of fake, at one number of shots."""

    fake: str
    shots: int
    experiment: Experiment
    outcomes: dict[Contender, Outcome]


@dataclass
class Evaluation:
    """`table` has a row for each kind of fake, number of shots, strategy and order."""

    table: pa.Table
    notes: list[str]
    _first_split: list[_Run] = field(repr=False)

    def save(self, folder: PathLike) -> None:
        """Write `table.csv` and, for each kind of fake, the codebooks and figures of one split."""
        from bpcfast.study import figures

        def write(name: str, table: pa.Table) -> None:
            with open_writer(str(Path(folder, name)), table.schema) as writer:
                writer(table)

        write("table.csv", self.table)
        kinds = dict.fromkeys(run.fake for run in self._first_split)
        for kind in kinds:
            runs = {run.shots: run for run in self._first_split if run.fake == kind}
            end = "-" + re.sub(r"[^\w.-]", "_", kind) if len(kinds) > 1 else ""
            patterns = runs[1].experiment.patterns()
            write(f"codebooks{end}.csv", pa.table(patterns))
            drawn = {
                "codebooks": figures.codebooks(patterns),
                "pattern-errors": figures.pattern_errors(patterns),
                "error-by-k": figures.error_by_k({n: run.experiment for n, run in runs.items()}),
                "det": figures.det({n: run.outcomes for n, run in runs.items()}),
            }
            for name, figure in drawn.items():
                figures.save(figure, Path(folder, f"{name}{end}.png"))


def _averaged(repeats: list[dict[str, Any]]) -> dict[str, Any]:
    """One row for the rows of several splits: the mean of rates, and the median of counts."""
    row = dict(repeats[0])
    for name, value in row.items():
        values = [repeat[name] for repeat in repeats]
        if isinstance(value, float):
            row[name] = round(float(np.mean(values)), 8)
        elif isinstance(value, int):
            row[name] = round(np.median(values))
    return {name: row[name] for name in _FIRST_COLUMNS} | row


def evaluate_sources(
    originals: Source,
    fakes: Mapping[str, Source],
    options: EvaluationOptions,
    advance: Callable[[float], None] = lambda share: None,
) -> Evaluation:
    original_items, *fake_items = all_items([originals, *fakes.values()])
    most_shots = min(int(source.shots.max(initial=1)) for source in (originals, *fakes.values()))
    setup = Setup(original_items, sorted({1, most_shots}), options)
    step = 1 / (options.repeats * len(fakes) * len(setup.shot_numbers) * len(CONTENDERS))

    def runs_of(seed: int) -> Iterator[_Run]:
        for kind, items in zip(fakes, fake_items, strict=True):
            for shots, experiment in setup.experiments(kind, items, seed).items():
                outcomes = {}
                for contender in CONTENDERS:
                    outcomes[contender] = experiment.run(contender)
                    advance(step)
                yield _Run(kind, shots, experiment, outcomes)

    first_split, rows = list(runs_of(options.seed)), defaultdict(list)
    for repeat in range(options.repeats):
        for run in runs_of(options.seed + repeat) if repeat else first_split:
            for contender, outcome in run.outcomes.items():
                names = {"fake": run.fake, "shots": run.shots, **contender._asdict()}
                rows[run.fake, run.shots, contender].append(names | outcome.row)
    table = pa.Table.from_pylist(list(map(_averaged, rows.values())))
    return Evaluation(table, list(dict.fromkeys(setup.notes)), first_split)


def evaluate(
    templates: ArrayLike,
    originals: ArrayLike,
    fakes: ArrayLike | Mapping[str, ArrayLike],
    *,
    locate: bool = False,
    hint: Hint = None,
    threads: int | None = None,
    **options: Any,
) -> Evaluation:
    """Run the paper's experiments on arrays: every strategy, fitted on some items, tried on others.

    Parameters
    ----------
    templates, originals, fakes : array
        In the shapes of `calibrate`. `fakes` may be a dictionary with an array for each kind.
    locate, hint, threads
        As in `calibrate`.
    **options
        Any of the following.
    seed : int, default 0
        Decides the split by template.
    repeats : int, default 1
        Average over so many splits.
    train, test : int, optional
        Items of each kind. By default half train, and the rest test.
    match_histograms : bool, default False
        Match histograms first, as the paper does.

    Returns
    -------
    Evaluation
        It has the `table`, `notes` on what was left out, and `save(folder)` for the figures.

    Examples
    --------
    >>> table = bpcfast.evaluate(*bpcfast.simulate(16), seed=1).table
    >>> table.select(["strategy", "order", "test_fakes"]).to_pylist()[0]
    {'strategy': 'average', 'order': 'ad', 'test_fakes': 8}
    """
    reading = ReadOptions(locate=locate, hint=hint, threads=threads)
    kinds = fakes if isinstance(fakes, Mapping) else {"fakes": fakes}
    sources = {kind: Arrays(templates, captures, "fake") for kind, captures in kinds.items()}
    original_arrays = Arrays(templates, originals, "original")
    return evaluate_sources(original_arrays, sources, EvaluationOptions(reading=reading, **options))


def evaluate_files(
    templates: PathLike | None,
    originals: Paths,
    fakes: Paths | Mapping[str, Paths],
    *,
    key: PathLike | None = None,
    fuse: bool = False,
    pair_by: str | None = None,
    locate: bool = False,
    hint: Hint = None,
    threads: int | None = None,
    progress: Callable[[float], None] = lambda share: None,
    **options: Any,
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
    progress : callable
        It is called with each further share of the work that is done.
    locate, hint, threads, **options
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
    checked = EvaluationOptions(reading=reading, **options)
    store, runs, notes = open_store(templates, key), as_paths(originals), list[str]()
    kinds = fakes if isinstance(fakes, Mapping) else capture_runs.kinds_of(fakes, len(runs))
    original_lot = capture_runs.open_runs(runs, store, reading, notes)
    fake_lots = {
        kind: capture_runs.open_runs(as_paths(paths), store, reading, notes)
        for kind, paths in kinds.items()
    }
    evaluation = evaluate_sources(original_lot, fake_lots, checked, progress)
    evaluation.notes[:0] = dict.fromkeys(notes)
    return evaluation
