"""What a lot of arrays or of files gains from the second core."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import pages
from benchmarks.speed import workloads

# A process of its own, as a user's script would be. It prints its times after each line of input.
_RUNNER = """
import sys, time, warnings
import bpcfast, numpy as np
warnings.simplefilter("ignore")
job, model, templates, captures, items, output = sys.argv[1:]
model = bpcfast.load_model(model)
if job != "files":
    stacks = [np.resize(np.load(name), (int(items), 228, 228)) for name in (templates, captures)]
for threads in map(int, sys.stdin):
    start = time.perf_counter()
    if job == "files":
        bpcfast.verify_files(model, captures, templates, output=output, threads=threads)
    else:
        getattr(model, job)(*stacks, threads=threads)
    print(time.perf_counter() - start, flush=True)
"""


def _timed(runners, threads):
    """The seconds of the slowest."""
    for runner in runners:
        print(threads, file=runner.stdin, flush=True)
    return max(float(runner.stdout.readline()) for runner in runners)


def _write_arrays(folder):
    for name, stack in zip(
        names := [folder / "t.npy", folder / "c.npy"], workloads.lot(seed=1)[:2], strict=True
    ):
        np.save(name, stack)
    return names


def _row(name, job, items, strategy, rounds=7):
    """The job is a method of the model, or the suffix of files."""
    with tempfile.TemporaryDirectory() as folder:
        if job in ("score", "verify"):
            inputs = _write_arrays(Path(folder))
        else:
            job, inputs = "files", workloads.write_files(Path(folder), job, items)
        workloads.model(strategy).save(model := f"{folder}/model.json")
        line, pipe = (
            [sys.executable, "-c", _RUNNER, job, model, *inputs, str(items)],
            subprocess.PIPE,
        )
        both = [
            subprocess.Popen([*line, f"{folder}/{k}.parquet"], stdin=pipe, stdout=pipe, text=True)
            for k in range(2)
        ]
        ways = (both[:1], 1), (both[:1], 2), (both, 1)
        times = np.array([[_timed(*way) for way in ways] for _ in range(rounds + 1)])[1:]
        for runner in both:
            runner.communicate()
    one, two, apart = np.median(times, axis=0)
    return (
        f"{items:,} {name}",
        f"{items / two:,.0f}",
        f"{one / two:.2f}x",
        f"{2 * one / apart:.2f}x",
    )


def gains():
    rows = [
        _row("TIFF files, default model", "tiff", 30_000, "combined"),
        _row("PNG files, `llr`", "png", 6_000, "llr"),
        _row("arrays, `Model.score` with `llr`", "score", 20_000, "llr"),
        _row("arrays to verdicts, default model", "verify", 20_000, "combined"),
    ]
    header = "lot", "items per second on two cores", "gain over one core", "gain of two programs"
    pages.publish("cores", pages.table(header, rows))
