"""`evaluate`: the paper's table and figures for a set of originals and some kinds of fake."""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from bpcfast.atomic import PathLike
from bpcfast.errors import BpcfastError
from bpcfast.lots.jobs import remarks
from bpcfast.lots.listing import canonical
from bpcfast.lots.lot import Lot
from bpcfast.lots.opening import Paths, Reading, as_paths, open_lot
from bpcfast.lots.sinks import open_sink
from bpcfast.lots.stores import open_store
from bpcfast.scoring import guard, pilot
from bpcfast.scoring.observation import Hint, observe
from bpcfast.scoring.part import Part
from bpcfast.scoring.sample import Sample, Training, number_groups, split
from bpcfast.scoring.sources import Arrays, Source
from bpcfast.study.experiment import ALL, Experiment

_BATCH = 256
_FIRST = ("strategy", "order", "shots", "k", "min_error", "test_error")


@dataclass(frozen=True)
class Plan:
    seed: int = 0
    repeats: int = 1
    train: int | None = None  # items of each class; by default half
    test: int | None = None  # by default the rest
    match_histograms: bool = False
    locate: bool = False
    hint: Hint = None
    threads: int | None = None

    def __post_init__(self) -> None:
        if self.repeats < 1 or self.seed < 0 or min(self.train or 4, self.test or 4) < 4:
            raise BpcfastError(
                "repeats must be 1 or more, seed 0 or more, train and test 4 or more"
            )


@dataclass
class Evaluation:
    """`table` has a row for each kind of fake, number of shots, strategy and order."""

    table: pa.Table
    notes: list[str]
    _first_split: dict[str, dict[int, tuple[Experiment, dict[Any, Any]]]] = field(repr=False)

    def save(self, folder: PathLike) -> None:
        """Write `table.csv` and, for each kind of fake, the codebooks and figures of one split."""
        from bpcfast.study import figures

        def write(name: str, table: pa.Table) -> None:
            with open_sink(str(Path(folder, name)), table.schema) as sink:
                sink(table)

        write("table.csv", self.table)
        for kind, by_shots in self._first_split.items():
            end = "-" + re.sub(r"[^\w.-]", "_", kind) if len(self._first_split) > 1 else ""
            patterns = by_shots[1][0].patterns()
            write(f"codebooks{end}.csv", pa.table(patterns))
            drawn = {
                "codebooks": figures.codebooks(patterns),
                "pattern-errors": figures.pattern_errors(patterns),
                "error-by-k": figures.error_by_k({n: both[0] for n, both in by_shots.items()}),
                "det": figures.det({n: both[1] for n, both in by_shots.items()}),
            }
            for name, figure in drawn.items():
                figures.save(figure, Path(folder, f"{name}{end}.png"))


def _samples(
    source: Source, groups: np.ndarray, numbers: list[int], measure: Callable[..., Any]
) -> tuple[dict[int, tuple[np.ndarray, Sample]], list[str]]:
    """For each number of shots, the items that have so many, and their sample; and the problems."""
    pieces, problems = defaultdict(list), []
    for start in range(0, len(groups), _BATCH):
        items = np.arange(start, min(start + _BATCH, len(groups)))
        part = Part(source, items, groups[items], measure(source, items))
        problems += part.problems()
        for shots in numbers:
            sample = part.sample(shots, good := part.measured())
            pieces[shots].append((items[part.having(shots, good)], sample.tallies, sample.features))
    joined = {n: list(map(np.concatenate, zip(*pieces[n], strict=True))) for n in numbers}
    return {n: (i, Sample(t, f, groups[i])) for n, (i, t, f) in joined.items()}, problems


def _sides(groups: list[np.ndarray], plan: Plan, seed: int) -> tuple[list[Any], list[Any], bool]:
    """Masks of the training items and of the test items, for originals and for fakes."""
    wanted = [plan.train or len(members) // 2 for members in groups]
    if any(
        len(g) < max(want + (plan.test or 4), 8) for g, want in zip(groups, wanted, strict=True)
    ):
        sizes = " and ".join(str(len(members)) for members in groups)
        raise BpcfastError(f"{sizes} originals and fakes are too few to train and to test on")
    train, by_template = split(groups, wanted, [plan.test or 4] * 2, seed)
    rng = np.random.default_rng(seed)
    luck = rng.random(1 + max(int(members.max()) for members in groups))
    test = []
    for members, taken in zip(groups, train, strict=True):
        order = np.lexsort((rng.random(len(members)), luck[members], taken))
        test.append(~taken & (np.argsort(order) < (plan.test or len(members))))
    return train, test, by_template


def _averaged(key: tuple[Any, ...], rows: list[dict[str, Any]]) -> dict[str, Any]:
    row = dict(zip(("fake", "shots", "strategy", "order"), key, strict=True))
    for name, value in rows[0].items():
        values = [repeat[name] for repeat in rows]
        if isinstance(value, float):
            row[name] = round(float(np.mean(values)), 8)
        else:
            row[name] = value and round(np.median(values))
    return {name: row[name] for name in _FIRST} | row


def evaluate_sources(
    originals: Source,
    fakes: Mapping[str, Source],
    plan: Plan,
    advance: Callable[[float], None] = lambda share: None,
) -> Evaluation:
    sources = [originals, *fakes.values()]
    groups = number_groups([source.groups for source in sources])
    most = min(int(source.shots.max(initial=1)) for source in sources)
    numbers, notes, first_split = sorted({1, most}), [], defaultdict[str, Any](dict)
    results: dict[tuple[Any, ...], list[dict[str, Any]]] = defaultdict(list)
    step = 1 / (plan.repeats * len(fakes) * len(numbers) * len(ALL))
    for repeat in range(plan.repeats):
        for number, kind in enumerate(fakes, 1):
            pair = [groups[0], groups[number]]
            train, test, by_template = _sides(pair, plan, plan.seed + repeat)
            # The recipe is fitted too, so each split makes its own and measures again.
            fitting = np.flatnonzero(train[0])
            recipe = pilot.make_recipe(originals, fitting, plan.locate, plan.hint, plan.threads)
            if not plan.match_histograms:
                recipe = replace(recipe, reference=recipe.reference[:0])

            def measure(source: Source, items: np.ndarray, recipe: Any = recipe) -> Any:
                return observe(source, items, recipe, plan.hint, plan.threads)

            found = [
                _samples(s, g, numbers, measure)
                for s, g in zip((originals, fakes[kind]), pair, strict=True)
            ]
            notes += [f"skipped {problem}" for _, problems in found for problem in problems]
            if not by_template:
                notes.append("there are too few templates to split by, so the split is by item")
            for shots in numbers:
                classes = [samples[shots] for samples, _ in found]
                sides = [
                    Training(
                        *(s[mask[items]] for (items, s), mask in zip(classes, side, strict=True))
                    )
                    for side in (train, test)
                ]
                if min(len(sample) for side in sides for sample in side.samples) < 2:
                    raise BpcfastError(f"too few items of {kind} have {shots} readable shot(s)")
                if shots == 1:
                    guard.require_prints(sides[0].originals.features, recipe.shape, "originals", 4)
                    limits = guard.fit(sides[0].originals.features, recipe.shape)
                experiment, scores = Experiment(sides[0], sides[1], limits), {}
                for key in ALL:
                    row, scores[key] = experiment.trial(key)
                    results[kind, shots, *key].append(row)
                    advance(step)
                first_split[kind].setdefault(shots, (experiment, scores))
    table = pa.Table.from_pylist([_averaged(key, rows) for key, rows in results.items()])
    return Evaluation(table, list(dict.fromkeys(notes)), dict(first_split))


def evaluate(
    templates: ArrayLike,
    originals: ArrayLike,
    fakes: ArrayLike | Mapping[str, ArrayLike],
    **plan: Any,
) -> Evaluation:
    """Run the paper's experiments on arrays, in the shapes of `calibrate`.

    `fakes` may be a dictionary with an array for each kind. The keywords are `seed`, `repeats`,
    `train`, `test`, `match_histograms`, `locate`, `hint` and `threads`.
    """
    kinds = fakes if isinstance(fakes, Mapping) else {"fakes": fakes}
    sources = {kind: Arrays(templates, captures, "fake") for kind, captures in kinds.items()}
    return evaluate_sources(Arrays(templates, originals, "original"), sources, Plan(**plan))


def _runs(paths: Sequence[str], reading: Reading, notes: list[str]) -> Lot:
    """One lot of several capture runs: files of one name and template are shots of one item."""
    lots = [open_lot(path, reading) for path in paths]
    notes += [remark for lot in lots for remark in remarks(lot)]
    if len(lots) == 1:
        return lots[0]
    if any(len(lot.captures) != len(lot) for lot in lots):
        raise BpcfastError("each run must hold one shot of an item")
    ids = [name for lot in lots for name in lot.ids]
    templates = [template for lot in lots for template in lot.templates]
    captures = [capture for lot in lots for capture in lot.captures]
    joined = Lot(ids, templates, captures, np.ones(len(ids), np.int64))
    fused = joined.fused(zip(joined.groups, map(canonical, ids), strict=True), ids)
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


def evaluate_files(
    templates: PathLike | None,
    originals: Paths,
    fakes: Paths | Mapping[str, Paths],
    *,
    key: PathLike | None = None,
    fuse: bool = False,
    pair_by: str | None = None,
    progress: Callable[[float], None] = lambda share: None,
    **plan: Any,
) -> Evaluation:
    """`bpcfast evaluate` from Python. Each of several paths is a capture run."""
    settings, runs, notes = Plan(**plan), as_paths(originals), list[str]()
    reading = Reading(open_store(templates, key), fuse, pair_by, settings.locate)
    kinds = fakes if isinstance(fakes, Mapping) else kinds_of(fakes, len(runs))
    genuine = _runs(runs, reading, notes)
    sources = {kind: _runs(as_paths(paths), reading, notes) for kind, paths in kinds.items()}
    evaluation = evaluate_sources(genuine, sources, settings, progress)
    evaluation.notes[:0] = dict.fromkeys(notes)
    return evaluation
