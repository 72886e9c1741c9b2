"""Throughput in one process. The sides take turns, so that they share the noise."""

import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from benchmarks import pages
from benchmarks.speed import workloads


class Times(NamedTuple):
    """Microseconds an item."""

    ours: float
    baseline: float
    limit: float


def median_of(sides, rounds):
    """Each side's median seconds in some rounds, after one that warms up."""
    seconds = np.empty((rounds + 1, len(sides)))
    for turn, side in np.ndindex(seconds.shape):
        start = time.perf_counter()
        sides[side]()
        seconds[turn, side] = time.perf_counter() - start
    return np.median(seconds[1:], axis=0)


def race(work, rounds=9):
    sides = lambda: work.ours(1), lambda: work.baseline(1), work.limit
    return Times(*median_of(sides, rounds) * 1e6 / work.items)


def _draw(found):
    figure = Figure((8.5, 6.6), layout="constrained")
    axes, places = figure.subplots(), np.arange(len(found))
    for shift, side, label, colour in (
        (-0.27, "baseline", "NumPy and OpenCV", "#9aa3ad"),
        (0, "ours", "bpcfast", "#1a7f4b"),
        (0.27, "limit", "only reading", "#1c2128"),
    ):
        lengths = [getattr(times, side) for times in found.values()]
        bars = axes.barh(places + shift, lengths, 0.26, label=label, color=colour)
        axes.bar_label(bars, fmt="{:,.0f}", padding=2, fontsize=8)
    axes.set_yticks(places, [name.replace("`", "") for name in found])
    axes.set(
        xscale="log",
        xlim=(1, 5 * np.max(list(found.values()))),
        xlabel="µs per simulated item on one thread (less is better)",
    )
    axes.invert_yaxis()
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(pages.IMAGES / "performance.png", dpi=100)


def stages():
    with tempfile.TemporaryDirectory() as folder:
        found = {name: race(make(Path(folder))) for name, make in workloads.STAGES.items()}
    rows = [
        {
            "work": name,
            "bpcfast, µs": f"{times.ours:,.{int(times.ours < 100)}f}",
            "baseline, µs": f"{times.baseline:,.0f}",
            "ratio": f"**{times.baseline / times.ours:.2f}x**",
            "times the limit": f"{times.ours / times.limit:.1f}",
        }
        for name, times in found.items()
    ]
    pages.publish("machine", pages.machine())
    pages.publish("stages", pages.table_of(rows))
    _draw(found)
