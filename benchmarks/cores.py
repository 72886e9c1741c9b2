"""What a lot of files gains from the second core, and how far that could go."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import pages, workloads

# A process of its own, as a user's script would be. It prints its times after each line of input.
_RUNNER = """
import sys, time, warnings
import bpcfast
warnings.simplefilter("ignore")
model = bpcfast.load_model(sys.argv[1])
for threads in sys.stdin:
    start, used = time.perf_counter(), time.process_time()
    bpcfast.verify_files(model, *sys.argv[2:4], output=sys.argv[4], threads=int(threads))
    print(time.perf_counter() - start, time.process_time() - used, flush=True)
"""


def _timed(runners, threads):
    """The seconds of the slowest, and the processor time of its first process."""
    for runner in runners:
        print(threads, file=runner.stdin, flush=True)
    return max(tuple(map(float, runner.stdout.readline().split())) for runner in runners)


def _row(name, suffix, items, strategy, rounds=7):
    with tempfile.TemporaryDirectory() as folder:
        templates, captures = workloads.write_files(Path(folder), suffix, items)
        workloads.model(strategy).save(model := f"{folder}/model.json")
        line, pipe = [sys.executable, "-c", _RUNNER, model, captures, templates], subprocess.PIPE
        both = [
            subprocess.Popen([*line, f"{folder}/{k}.parquet"], stdin=pipe, stdout=pipe, text=True)
            for k in range(2)
        ]
        ways = (both[:1], 1), (both[:1], 2), (both[:1], 8), (both, 1)
        times = np.array([[_timed(*way) for way in ways] for _ in range(rounds + 1)])[1:]
        for runner in both:
            runner.communicate()
    (one, _), (two, serial), (eight, _), (apart, _) = np.median(times, axis=0)
    gains = one / two, one / eight, 2 * one / apart
    share = f"{100 * serial / one:.1f} %", f"{one / serial:.0f}x"
    return f"{items:,} {name}", f"{items / two:,.0f}", *(f"{gain:.2f}x" for gain in gains), *share


def gains():
    rows = [
        _row("TIFF files, default model", "tiff", 30_000, "combined"),
        _row("TIFF files, `llr`", "tiff", 30_000, "llr"),
        _row("PNG files, `llr`", "png", 6_000, "llr"),
    ]
    header = (
        "lot", "items a second on two cores", "gain of the second", "with `threads=8`",
        "of two separate programs", "serial share", "ceiling",
    )  # fmt: skip
    pages.publish("cores", pages.table(header, rows))
