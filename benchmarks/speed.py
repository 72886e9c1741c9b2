"""Throughput and latency in one process. The sides take turns, so that they share the noise."""

import functools
import tempfile
import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks import baselines, pages, workloads
from benchmarks.processes import resident_megabytes


def race(runs, items, rounds):
    """Microseconds an item: the best of some rounds, after one that warms up."""
    times = np.empty((rounds + 1, len(runs)))
    for k in np.ndindex(times.shape):
        start = time.perf_counter()
        runs[k[1]]()
        times[k] = time.perf_counter() - start
    return times[1:].min(axis=0) * 1e6 / items


def _sides(work):
    return [
        functools.partial(work.ours, 1),
        functools.partial(work.baseline, 1, baselines.codes),
        functools.partial(work.baseline, 1, baselines.codes_by_rows),
        work.limit,
        functools.partial(work.ours, 2),
        functools.partial(work.baseline, 2, baselines.codes),
    ]


def stages():
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        for name, make in workloads.STAGES.items():
            work = make(Path(folder))
            found[name] = race(_sides(work), work.items, 7)
    header = "work", "bpcfast, µs", "baseline, µs", "ratio", "ratio to tuned NumPy", "limit, µs"
    header += "bpcfast on two threads, µs", "gain of two threads", "ratio on two threads"
    rows = [
        (
            name,
            f"{a:.1f}",
            f"{b:.0f}",
            f"**{b / a:.1f}x**",
            f"{c / a:.1f}x",
            f"{limit:.1f}",
            f"{d:.1f}",
            f"{a / d:.2f}x",
            f"{e / d:.1f}x",
        )
        for name, (a, b, c, limit, d, e) in found.items()
    ]
    pages.publish("machine", pages.machine())
    pages.publish("stages", pages.table(header, rows))
    figure = Figure((8.5, 4.6), layout="constrained")
    axes, times = figure.subplots(), np.array(list(found.values()))
    for shift, column, label, colour in (
        (-0.27, 1, "NumPy and OpenCV", "#9aa3ad"),
        (0, 0, "bpcfast", "#1a7f4b"),
        (0.27, 3, "only reading", "#1c2128"),
    ):
        bars = axes.barh(
            np.arange(len(found)) + shift, times[:, column], 0.26, label=label, color=colour
        )
        axes.bar_label(bars, fmt="{:,.0f}", padding=2, fontsize=8)
    axes.set_yticks(range(len(found)), list(found))
    axes.set(
        xscale="log",
        xlim=(1, 2 * times.max()),
        xlabel="µs a simulated item on one thread (less is better)",
    )
    axes.invert_yaxis()
    axes.legend()
    figure.savefig(pages.DOCS / "performance.png", dpi=100)


def sizes():
    rows = []
    for size in (52, 100, 228, 512, 1024):
        work = workloads.verifying(size=size, items=min(50_000_000 // size**2, 4000))
        ours, baseline = race(_sides(work)[:2], work.items, 7)
        rows.append(
            (
                f"{size}x{size}",
                f"{ours:.1f}",
                f"{1000 * ours / size**2:.2f}",
                f"{baseline:.0f}",
                f"{baseline / ours:.1f}x",
            )
        )
    pages.publish(
        "sizes",
        pages.table(("symbols", "bpcfast, µs", "ns a symbol", "baseline, µs", "ratio"), rows),
    )


def _latencies(call, calls):
    templates, captures, _ = workloads.lot()
    times = np.empty(calls)
    for k in range(calls):
        pair = templates[k % len(templates)], captures[k % len(templates)]
        start = time.perf_counter()
        call(*pair)
        times[k] = time.perf_counter() - start
    return 1e6 * times


def inspector():
    model = workloads.model()
    check, baseline = model.inspector().check, baselines.llr(model, baselines.codes)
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
