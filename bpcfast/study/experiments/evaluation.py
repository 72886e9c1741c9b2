"""What an evaluation found: its tables, comparisons and figures."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyarrow as pa

from bpcfast import atomic, markup
from bpcfast.atomic import PathLike
from bpcfast.calibration.items import ORIGINALS
from bpcfast.lots.outputs.result_writer import write_table
from bpcfast.public import public
from bpcfast.scoring.results import strings
from bpcfast.study.experiments.experiment import (
    Contender,
    CountedSides,
    Performance,
    contender_named,
)
from bpcfast.study.experiments.paired import compared

if TYPE_CHECKING:
    from bpcfast.study.experiments.figures import Figure

_FIRST_COLUMNS = ("strategy", "order", "shots", "k", "min_error", "test_error")
_SHOWN_IN_PERCENT = "min_error", "test_error", "false_accept_at_5", "false_accept_at_1"
_MOST_NOTES = 10  # that a notebook shows


Outcomes = dict[Contender, Performance]


class Pairing(NamedTuple):
    """Of kinds of fake."""

    shots: int
    trained_on: str | None  # None if on originals alone
    tested_on: str


class Round(NamedTuple):
    """All contenders on one split, against one kind of fake, at one number of shots."""

    fake: str
    shots: int
    repeat: int
    trained_on: str
    sides: CountedSides
    names: list[dict[int, str]]  # of the test items
    outcomes: Outcomes

    def rows(self) -> Iterator[dict[str, Any]]:
        for contender, outcome in self.outcomes.items():
            names = {"fake": self.fake, "shots": self.shots, **contender._asdict()}
            row = names | outcome.row | {"trained_on": self.trained_on}
            yield {name: row[name] for name in _FIRST_COLUMNS} | row

    def scores(self) -> Iterator[pa.Table]:
        """A table for each contender and kind of item."""
        for side, items in enumerate(self.names):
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
    transfer : pyarrow.Table
        The same errors for each kind of fake `trained_on` and each kind `tested_on`.
    notes : list of str
        What was left out, or decided for you.
    """

    table: pa.Table
    notes: list[str]
    scores: pa.Table = field(repr=False)
    transfer: pa.Table = field(repr=False)
    _first_split: list[Round] = field(repr=False)
    _outcomes: dict[Pairing, list[Outcomes]] = field(repr=False)  # of each repeat

    @public
    def compare(self, first: str | tuple[str, str], second: str | tuple[str, str]) -> pa.Table:
        """Tell whether one score is better than another on the same test items, or only luckier.

        Parameters
        ----------
        first, second : str or tuple
            Strategies, or your own scores. A rule of the paper has the order `ad`, unless you
            name it as in `("svm", "da")`.

        Returns
        -------
        pyarrow.Table
            A row for each number of `shots`, kind `trained_on` and kind `tested_on`. `difference`
            is `first_auc` less `second_auc`, and `low` and `high` are its 95 % interval. `better`
            names the better score, or is null if the interval holds zero.

        Examples
        --------
        >>> evaluation = bpcfast.evaluate(*bpcfast.simulate(60, 40))
        >>> evaluation.compare("hamming", "auto")["better"][0].as_py()
        'auto'
        """
        one, other = (contender_named(x, self._first_split[0].outcomes) for x in (first, second))
        rows = averaged(
            {"first": one.label, "second": other.label, **pairing._asdict()}
            | compared(found[one].scores, found[other].scores, found[one].template_ids)
            for pairing, repeats in self._outcomes.items()
            for found in repeats
            if one in found and other in found
        )
        better = [
            one.label if row["low"] > 0 else other.label if row["high"] < 0 else None
            for row in rows.to_pylist()
        ]
        return rows.append_column("better", pa.array(better, pa.string()))

    def _kinds(self) -> Iterator[tuple[str, dict[int, Round]]]:
        """For each kind of fake: what its files' names end in, and its runs by their shots."""
        kinds = dict.fromkeys(run.fake for run in self._first_split)
        for kind in kinds:
            end = "-" + re.sub(r"[^\w.-]", "_", kind) if len(kinds) > 1 else ""
            yield end, {run.shots: run for run in self._first_split if run.fake == kind}

    def _patterns(self) -> Iterator[tuple[str, dict[str, np.ndarray]]]:
        """Only the kinds that were trained on have a codebook."""
        for end, runs in self._kinds():
            if runs[1].trained_on == runs[1].fake:
                yield end, runs[1].sides.patterns()

    def figures(self) -> "dict[str, Figure]":
        """Draw the first split anew.

        Returns
        -------
        dict of matplotlib.figure.Figure
            `roc`, `det`, `error-by-k`, `pattern-errors` and `codebooks`. With several kinds of
            fake, each name ends in `-` and the kind, and there is `transfer`, of all splits.
        """
        from bpcfast.study.experiments import figures

        drawn = {}
        for end, runs in self._kinds():
            outcomes = {shots: run.outcomes for shots, run in runs.items()}
            sides = {shots: run.sides for shots, run in runs.items()}
            drawn[f"roc{end}"], drawn[f"det{end}"] = figures.roc(outcomes), figures.det(outcomes)
            drawn[f"error-by-k{end}"] = figures.error_by_k(sides, outcomes)
        for end, patterns in self._patterns():
            drawn[f"pattern-errors{end}"] = figures.pattern_errors(patterns)
            drawn[f"codebooks{end}"] = figures.codebooks(patterns)
        rows = self.transfer.to_pylist()
        if len({row["tested_on"] for row in rows}) > 1:
            for shots in sorted({row["shots"] for row in rows}):
                some = [row for row in rows if row["shots"] == shots]
                drawn["transfer" + f"-{shots}-shots" * (shots > 1)] = figures.transfer(some, shots)
        return drawn

    @public
    def save(self, folder: PathLike) -> None:
        """Write `table.csv`, `transfer.csv`, `scores.parquet`, the codebooks and the figures."""
        tables = {"table.csv": self.table, "scores.parquet": self.scores}
        tables["transfer.csv"] = self.transfer
        tables |= {f"codebooks{end}.csv": pa.table(some) for end, some in self._patterns()}
        for name, table in tables.items():
            write_table(str(Path(folder, name)), table)
        for name, figure in self.figures().items():
            atomic.write(Path(folder, f"{name}.png"), figure._repr_png_())

    def _repr_html_(self) -> str:
        header = "fake", "shots", "strategy", "auc", *(f"{name}, %" for name in _SHOWN_IN_PERCENT)
        rows = []
        for row in self.table.to_pylist():
            about = row["fake"], row["shots"], Contender.of(row).label
            rates = (f"{100 * row[name]:.2f}" for name in _SHOWN_IN_PERCENT)
            rows.append((*about, f"{row['auc']:.4f}", *rates))
        more = [f"There are {len(self.notes):,} notes in all."] * (len(self.notes) > _MOST_NOTES)
        return markup.table(header, rows) + markup.notes(self.notes[:_MOST_NOTES] + more)


def _mean_of(repeats: list[dict[str, Any]]) -> dict[str, Any]:
    """The mean of rates, and the median of counts."""
    row = dict(repeats[0])
    for name, value in row.items():
        values = [repeat[name] for repeat in repeats]
        if isinstance(value, float):
            row[name] = round(float(np.mean(values)), 8)
        elif isinstance(value, int):
            row[name] = round(np.median(values))
    return row


def averaged(rows: Iterable[dict[str, Any]]) -> pa.Table:
    """The rows of several splits become one."""
    alike = defaultdict(list)
    for row in rows:
        alike[tuple(map(row.get, ("strategy", "order", *Pairing._fields, "fake")))].append(row)
    return pa.Table.from_pylist(list(map(_mean_of, alike.values())))
