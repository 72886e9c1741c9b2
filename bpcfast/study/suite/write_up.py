"""The suite's findings as tables to read and files to keep, with what it takes to repeat them."""

import hashlib
import platform
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pyarrow as pa

from bpcfast import atomic, markup
from bpcfast._version import __version__
from bpcfast.lots.outputs.result_writer import write_table
from bpcfast.study.experiments.experiment import CONTENDERS, Contender
from bpcfast.study.suite.shops import DEFAULT, KNOWN, NEW, SHOWN, Findings, Row

SUMMARY = "summary.txt"
_LIBRARIES = "numpy", "scipy", "numba", "opencv-python-headless", "scikit-learn"
Table = list[list[str]]  # the header, then the rows


def _pivot(
    corner: str, cells: Iterable[tuple[str, str, Row]], shown: Callable[[list[Row]], str]
) -> Table:
    """Each cell is a row's name, a column's name, and a finding."""
    lines = defaultdict[str, defaultdict[str, list[Row]]](lambda: defaultdict(list))
    for line, column, row in cells:
        lines[line][column].append(row)
    header = [corner, *next(iter(lines.values()))]
    return [header, *([name, *map(shown, line.values())] for name, line in lines.items())]


def verdict_table(found: Findings) -> Table:
    cells = ((row["shop"], row["kind"], row) for row in found.verdicts)
    return _pivot("simulated: genuine, %", cells, lambda rows: f"{100 * rows[0]['genuine']:.1f}")


def error_table(found: Findings) -> Table:
    """Own scores go first."""

    def mean_and_worst(rows: list[Row]) -> str:
        errors = [100 * row["min_error"] for row in rows]
        return f"{np.mean(errors):.1f}" + f" ({max(errors):.0f})" * (len(rows) > 1)

    rows = [row for row in found.errors if row["trained_on"] == SHOWN]
    rows.sort(key=lambda row: Contender.of(row) in CONTENDERS)
    cells = ((Contender.of(row).label, row["tested_on"], row) for row in rows)
    return _pivot("simulated: error, %", cells, mean_and_worst)


def _comparison_table(found: Findings) -> Table:
    def wins_and_losses(rows: list[Row]) -> str:
        wins, losses = (sum(row["better"] == row[k] for row in rows) for k in ("first", "second"))
        return f"{wins} / {losses}"

    rows = (row for row in found.comparisons if row["trained_on"] == SHOWN)
    cells = ((row["first"], row["tested_on"], row) for row in rows)
    return _pivot("simulated: better / worse", cells, wins_and_losses)


def versions() -> str:
    libraries = (f"{name} {version(name)}" for name in _LIBRARIES)
    python = f"Python {platform.python_version()} on {platform.machine()}"
    return ", ".join((f"bpcfast {__version__}", *libraries, python))


def summary(found: Findings, command: str, files: Iterable[Path]) -> Iterator[str]:
    """The files are those of the researcher's code."""
    yield "All figures are simulated. To repeat them:"
    yield f"  {command}"
    yield f"  with {versions()}"
    for file in files:
        yield f"  and {file.name}, of SHA-256 {hashlib.sha256(file.read_bytes()).hexdigest()}"
    yield f"\nEach shop trains on {len(KNOWN)} items, and tests {len(NEW)} others of each kind."
    yield "\nThe default model, calibrated without fakes:"
    yield from markup.columns(verdict_table(found))
    yield f"\nEach score, trained on {SHOWN}, at its best threshold. The shops' mean (and worst):"
    yield from markup.columns(error_table(found))
    if found.comparisons:
        yield f"\nThe shops in which your score's AUC differs from {DEFAULT}'s beyond chance:"
        yield from markup.columns(_comparison_table(found))


def save(found: Findings, folder: Path, seed: int, text: str) -> None:
    """Every row says that it is simulated, and how to repeat it."""
    about = {"seed": seed, "versions": versions()}
    for name, rows in found._asdict().items():
        if not rows:
            (folder / f"{name}.csv").unlink(missing_ok=True)  # of an earlier run
            continue
        table = pa.Table.from_pylist([{"data": "simulated", **row, **about} for row in rows])
        write_table(str(folder / f"{name}.csv"), table)
    atomic.write(folder / SUMMARY, f"{text}\n".encode())
