"""Whole commands: start-up, large lots and the paper's evaluation. They need Linux."""

import csv
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks import pages
from benchmarks.speed import workloads

# The process reports its own peak: that of `wait4` would include this one's, from before `exec`.
_MEASURED = """
import atexit
from bpcfast.cli import main
atexit.register(lambda: print(open("/proc/self/status").read()))
main()
"""
_FLOOR = """
import numba, pyarrow
@numba.njit(cache=True)
def double(x):
    return 2 * x
double(1)
"""
PAPER = {
    ("ad", 1): "20.29 0.36 3.07 0.10",
    ("ad", 6): "14.30 0.04 0.13 0.00",
    ("da", 1): "4.12 0.40 0.96 0.11",
    ("da", 6): "1.20 0.05 0.06 0.00",
}


def _megabytes(status, field):
    return int(re.search(rf"{field}:\s*(\d+)", status)[1]) * 1024 / 1e6


def resident_megabytes():
    return _megabytes(Path("/proc/self/status").read_text(), "VmRSS")


def timed(*arguments, **environment):
    """Seconds and peak megabytes of a command."""
    start, line = time.perf_counter(), [sys.executable, "-c", _MEASURED, *map(str, arguments)]
    done = subprocess.run(line, capture_output=True, text=True, env=os.environ | environment)
    if done.returncode > 1:
        raise RuntimeError(done.stderr)
    return time.perf_counter() - start, _megabytes(done.stdout, "VmHWM")


def _verify(folder, suffix, items):
    templates, captures = workloads.write_files(Path(folder), suffix, items)
    workloads.model("combined").save(model := f"{folder}/model.json")
    return "verify", captures, "-t", templates, "-m", model, "-o", f"{folder}/r.parquet"


def _floor(folder):
    script, start = Path(folder, "floor.py"), time.perf_counter()
    if not script.exists():
        script.write_text(_FLOOR)
    subprocess.run([sys.executable, script], check=True)
    return time.perf_counter() - start


def start_up():
    with tempfile.TemporaryDirectory() as folder:
        verify = _verify(folder, "png", 1)
        turns = [(timed("--help")[0], timed(*verify)[0], _floor(folder)) for _ in range(12)]
        warm = np.median(turns[1:], axis=0)
        cold = [
            timed(*line, NUMBA_CACHE_DIR=f"{folder}/cache{k}")[0]
            for k, line in enumerate([verify, ["demo", f"{folder}/demo"], ["compile"]])
        ]
    names = (
        "`--help`",
        "`verify` of one file",
        "a script that imports pyarrow and calls one cached Numba function",
        "`verify` of one file on the first run, which compiles",
        "`demo` on the first run",
        "`compile`, for every job",
    )
    rows = zip(names, (f"{seconds:.2f}" for seconds in (*warm, *cold)), strict=True)
    pages.publish("start-up", pages.table(("command", "seconds"), rows))


def lots():
    rows = []
    for items in (100_000, 1_000_000):
        with tempfile.TemporaryDirectory() as folder:
            seconds, peak = timed(*_verify(folder, "tiff", items))
        rows.append((f"{items:,}", f"{seconds:.1f}", f"{1e6 * seconds / items:.0f}", f"{peak:.0f}"))
    pages.publish("lots", pages.table(("items", "seconds", "µs per item", "peak memory, MB"), rows))


def paper():
    with tempfile.TemporaryDirectory() as folder:
        timed("simulate", folder, "-n", 1440, "--size", 228, "--shots", 6, "--format", "tiff")
        runs = [
            f"--{kind}={folder}/{kind}/run{k}"
            for kind in ("originals", "fakes")
            for k in range(1, 7)
        ]
        options = "--train", 500, "--test", 500, "--match-histograms", "-o", f"{folder}/out"
        seconds, _ = timed("evaluate", "-t", f"{folder}/templates", *runs, *options)
        with open(f"{folder}/out/table.csv") as file:
            errors = {
                (row["order"], int(row["shots"]), row["strategy"]): 100 * float(row["min_error"])
                for row in csv.DictReader(file)
            }
        for name in ("pattern-errors", "error-by-k"):
            (pages.IMAGES / f"{name}.png").write_bytes(Path(folder, f"out/{name}.png").read_bytes())
    rules = "average", "reliable", "min-error", "svm"
    rows = [
        (
            order.upper(),
            shots,
            *(
                f"{errors[order, shots, r]:.2f} / {x}"
                for r, x in zip(rules, line.split(), strict=True)
            ),
        )
        for (order, shots), line in PAPER.items()
    ]
    header = "order", "shots", *(f"S{k}: simulated / paper" for k in range(1, 5))
    others = ", ".join(
        f"`{s}` {errors['', 1, s]:.2f}" for s in ("hamming", "pll", "llr", "combined", "auto")
    )
    text = f"\n\nOther strategies, single shot, simulated: {others}. "
    text += f"`evaluate` took {seconds:.0f} s from the 18,720 files."
    pages.publish("paper", pages.table(header, rows) + text)
