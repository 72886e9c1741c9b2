"""Throughput and latency in one process. The sides take turns, so that they share the noise."""

import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from benchmarks import baselines, pages, workloads
from benchmarks.processes import resident_megabytes


class Times(NamedTuple):
    """Microseconds an item."""

    ours: float
    baseline: float
    limit: float
    ours_on_two: float
    baseline_on_two: float


def race(work, rounds=7):
    """Each side's best of some rounds, after one that warms up."""
    sides = [
        lambda: work.ours(1),
        lambda: work.baseline(1),
        work.limit,
        lambda: work.ours(2),
        lambda: work.baseline(2),
    ]
    seconds = np.empty((rounds + 1, len(sides)))
    for turn, side in np.ndindex(seconds.shape):
        start = time.perf_counter()
        sides[side]()
        seconds[turn, side] = time.perf_counter() - start
    return Times(*seconds[1:].min(axis=0) * 1e6 / work.items)


def _draw(found):
    figure = Figure((8.5, 4.8), layout="constrained")
    axes, places = figure.subplots(), np.arange(len(found))
    for shift, side, label, colour in (
        (-0.27, "baseline", "NumPy and OpenCV", "#9aa3ad"),
        (0, "ours", "bpcfast", "#1a7f4b"),
        (0.27, "limit", "only reading", "#1c2128"),
    ):
        lengths = [getattr(times, side) for times in found.values()]
        bars = axes.barh(places + shift, lengths, 0.26, label=label, color=colour)
        axes.bar_label(bars, fmt="{:,.0f}", padding=2, fontsize=8)
    axes.set_yticks(places, list(found))
    axes.set(
        xscale="log",
        xlim=(1, 2 * np.max(list(found.values()))),
        xlabel="µs a simulated item on one thread (less is better)",
    )
    axes.invert_yaxis()
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(pages.DOCS / "performance.png", dpi=100)


def stages():
    with tempfile.TemporaryDirectory() as folder:
        found = {name: race(make(Path(folder))) for name, make in workloads.STAGES.items()}
    rows = [
        {
            "work": name,
            "bpcfast, µs": f"{times.ours:.1f}",
            "baseline, µs": f"{times.baseline:.0f}",
            "ratio": f"**{times.baseline / times.ours:.1f}x**",
            "limit, µs": f"{times.limit:.1f}",
            "gain of two threads": f"{times.ours / times.ours_on_two:.2f}x",
            "ratio on two threads": f"{times.baseline_on_two / times.ours_on_two:.1f}x",
        }
        for name, times in found.items()
    ]
    pages.publish("machine", pages.machine())
    pages.publish("stages", pages.table_of(rows))
    _draw(found)


def sizes():
    rows = []
    for size in (52, 100, 228, 512, 1024):
        times = race(workloads.verifying(size=size, items=min(50_000_000 // size**2, 4000)))
        rows.append(
            {
                "symbols": f"{size}x{size}",
                "bpcfast, µs": f"{times.ours:.1f}",
                "ns a symbol": f"{1000 * times.ours / size**2:.2f}",
                "baseline, µs": f"{times.baseline:.0f}",
                "ratio": f"{times.baseline / times.ours:.1f}x",
            }
        )
    pages.publish("sizes", pages.table_of(rows))


def _latencies(call, calls):
    templates, captures, _ = workloads.lot(seed=1)
    times = np.empty(calls)
    for k in range(calls):
        pair = templates[k % len(templates)], captures[k % len(templates)]
        start = time.perf_counter()
        call(*pair)
        times[k] = time.perf_counter() - start
    return 1e6 * times


def inspector():
    model = workloads.model()
    check, baseline = model.inspector().check, baselines.llr(model)
    ours, theirs, memory = np.ones((100, 10_000)), np.ones((100, 300)), []
    for turn in range(100):
        ours[turn], theirs[turn] = _latencies(check, 10_000), _latencies(baseline, 300)
        memory.append(resident_megabytes())
    rows = [
        (name, f"{times.size:,}", f"{np.median(times):.0f}", f"{np.quantile(times, 0.999):.0f}")
        for name, times in (("`inspector.check`", ours), ("OpenCV and NumPy", theirs))
    ]
    text = pages.table(("", "calls", "median, µs", "99.9th percentile, µs"), rows)
    text += (
        f"\n\nThe ratio of the medians is **{np.median(theirs) / np.median(ours):.1f}x**. Resident "
        f"memory is {memory[0]:.1f} MB after 10,000 calls and {memory[-1]:.1f} MB after a million."
    )
    pages.publish("inspector", text)
