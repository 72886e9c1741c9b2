"""An evaluation: every score on every split, and the tables and figures that come of it."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyarrow as pa

from bpcfast import markup
from bpcfast.atomic import PathLike
from bpcfast.calibration.items import ORIGINALS
from bpcfast.imaging.sources import Source
from bpcfast.lots.outputs.result_writer import open_writer
from bpcfast.progress import Advance
from bpcfast.public import public
from bpcfast.scoring.results import strings
from bpcfast.study.experiments.experiment import CONTENDERS, Contender, Experiment, Performance
from bpcfast.study.experiments.preparing import Setup
from bpcfast.study.experiments.sides import EvaluationOptions, items_by_content

if TYPE_CHECKING:
    from bpcfast.study.experiments.figures import Figure

_FIRST_COLUMNS = ("strategy", "order", "shots", "k", "min_error", "test_error")
_SHOWN_IN_PERCENT = "min_error", "test_error", "false_accept_at_5", "false_accept_at_1"
_MOST_NOTES = 10  # that a notebook shows


class _Round(NamedTuple):
    """All contenders on one split, against one kind of fake, at one number of shots."""

    fake: str
    shots: int
    repeat: int
    experiment: Experiment
    outcomes: dict[Contender, Performance]

    def scores(self) -> Iterator[pa.Table]:
        """A table for each contender and kind of item."""
        for side, items in enumerate(self.experiment.test_pictures.items):
            numbers, names = pa.array(list(items), pa.int64()), strings(list(items.values()))
            for (strategy, order), outcome in self.outcomes.items():
                columns = {
                    "strategy": strategy,
                    "order": pa.scalar(order, pa.string()),
                    "kind": self.fake if side else ORIGINALS,
                    "is_fake": bool(side),
                    "item": numbers,
                    "score": pa.array(outcome.scores[side], pa.float64()),
                    "threshold": outcome.threshold,
                    "shots": self.shots,
                    "fake": self.fake,
                    "repeat": self.repeat,
                    "capture": names,
                }
                yield pa.table(
                    {
                        k: v if isinstance(v, pa.Array) else pa.repeat(v, len(items))
                        for k, v in columns.items()
                    }
                )


@dataclass
class Evaluation:
    """What `evaluate` found. docs/benchmarking.md describes the columns.

    Attributes
    ----------
    table : pyarrow.Table
        The errors: a row for each kind of fake, number of shots, strategy and order.
    scores : pyarrow.Table
        For each such row and each repeat, the score of every test item.
    notes : list of str
        What was left out, or decided for you.
    """

    table: pa.Table
    notes: list[str]
    scores: pa.Table = field(repr=False)
    _first_split: list[_Round] = field(repr=False)

    def _kinds(self) -> Iterator[tuple[str, dict[int, _Round]]]:
        """For each kind of fake: what its files' names end in, and its runs by their shots."""
        kinds = dict.fromkeys(run.fake for run in self._first_split)
        for kind in kinds:
            end = "-" + re.sub(r"[^\w.-]", "_", kind) if len(kinds) > 1 else ""
            yield end, {run.shots: run for run in self._first_split if run.fake == kind}

    def figures(self) -> "dict[str, Figure]":
        """Draw the first split anew.

        Returns
        -------
        dict of matplotlib.figure.Figure
            `roc`, `det`, `error-by-k`, `pattern-errors` and `codebooks`. With several kinds of
            fake, each name ends in `-` and the kind.
        """
        from bpcfast.study.experiments import figures

        drawn = {}
        for end, runs in self._kinds():
            patterns = runs[1].experiment.patterns()
            outcomes = {shots: run.outcomes for shots, run in runs.items()}
            experiments = {shots: run.experiment for shots, run in runs.items()}
            drawn[f"roc{end}"], drawn[f"det{end}"] = figures.roc(outcomes), figures.det(outcomes)
            drawn[f"error-by-k{end}"] = figures.error_by_k(experiments, outcomes)
            drawn[f"pattern-errors{end}"] = figures.pattern_errors(patterns)
            drawn[f"codebooks{end}"] = figures.codebooks(patterns)
        return drawn

    @public
    def save(self, folder: PathLike) -> None:
        """Write `table.csv`, `scores.parquet`, the codebooks and the figures into a folder."""
        from bpcfast.study.experiments import figures

        tables = {"table.csv": self.table, "scores.parquet": self.scores}
        for end, runs in self._kinds():
            tables[f"codebooks{end}.csv"] = pa.table(runs[1].experiment.patterns())
        for name, table in tables.items():
            with open_writer(str(Path(folder, name)), table.schema) as write:
                write(table)
        for name, figure in self.figures().items():
            figures.save(figure, Path(folder, f"{name}.png"))

    def _repr_html_(self) -> str:
        header = "fake", "shots", "strategy", "auc", *(f"{name}, %" for name in _SHOWN_IN_PERCENT)
        rows = []
        for row in self.table.to_pylist():
            about = row["fake"], row["shots"], Contender(row["strategy"], row["order"]).label
            rates = (f"{100 * row[name]:.2f}" for name in _SHOWN_IN_PERCENT)
            rows.append((*about, f"{row['auc']:.4f}", *rates))
        more = [f"There are {len(self.notes):,} notes in all."] * (len(self.notes) > _MOST_NOTES)
        return markup.table(header, rows) + markup.notes(self.notes[:_MOST_NOTES] + more)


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
    originals: Source, fakes: Mapping[str, Source], options: EvaluationOptions, advance: Advance
) -> Evaluation:
    """It advances by 1 in all."""
    original_items, *fake_items = items_by_content([originals, *fakes.values()])
    most_shots = min(int(source.shots.max(initial=1)) for source in (originals, *fakes.values()))
    setup = Setup(original_items, sorted({1, most_shots}), options)
    contenders = dict.fromkeys([*CONTENDERS, *map(Contender, options.scores)])
    half = 1 / (2 * options.repeats * len(fakes))  # to measure one split, and to fit on it

    def runs_of(repeat: int) -> Iterator[_Round]:
        for kind, items in zip(fakes, fake_items, strict=True):
            seed = options.seed + repeat
            experiments = setup.experiments(kind, items, seed, lambda share: advance(half * share))
            for shots, experiment in experiments.items():
                outcomes = {}
                for contender in contenders:
                    outcomes[contender] = experiment.run(contender)
                    advance(half / len(experiments) / len(contenders))
                yield _Round(kind, shots, repeat, experiment, outcomes)

    first_split, rows, scores = list(runs_of(0)), defaultdict(list), list[pa.Table]()
    for repeat in range(options.repeats):
        for run in runs_of(repeat) if repeat else first_split:
            scores.append(pa.concat_tables(run.scores()).combine_chunks())
            for contender, outcome in run.outcomes.items():
                names = {"fake": run.fake, "shots": run.shots, **contender._asdict()}
                rows[run.fake, run.shots, contender].append(names | outcome.row)
    table = pa.Table.from_pylist(list(map(_averaged, rows.values())))
    return Evaluation(
        table, list(dict.fromkeys(setup.notes)), pa.concat_tables(scores), first_split
    )
