"""`count_flips` on a million memory-mapped probes. It needs Linux, and 9 GB of disk and memory."""

import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

import bpcfast
from benchmarks import baselines, pages
from benchmarks.speed import workloads

_FEW, _MANY, _ROUNDS = 1000, 1_000_000, 7


def _write(path, distinct):
    stack = np.lib.format.open_memmap(path, "w+", np.uint8, (_MANY, *distinct.shape[1:]))
    for start in range(0, _MANY, len(distinct)):
        stack[start : start + len(distinct)] = distinct
    stack.flush()


def _seconds_per_item(count, folder, start, items, is_shared):
    began = time.perf_counter()
    templates, bits = (
        np.load(folder / name, "r")[start : start + items] for name in ("t.npy", "b.npy")
    )
    count(templates[0] if is_shared else templates, bits)
    return (time.perf_counter() - began) / items


def _ours(templates, bits):
    return bpcfast.count_flips(templates, bits, dtype=np.uint16)


def _script(templates, bits):
    doubled = baselines.codes(templates) << 1 if templates.ndim == 2 else None
    for item, probe in enumerate(bits):
        template = templates if templates.ndim == 2 else templates[item]
        baselines.count(
            template, probe, baselines.codes(template) << 1 if doubled is None else doubled
        )


def _row(folder, is_shared):
    """Each thousand is another one, as the thousands of a million are."""
    few, many, script = [], [], []
    for turn in range(_ROUNDS):
        for start in range(turn * _FEW, _MANY, 20 * _FEW):
            few.append(_seconds_per_item(_ours, folder, start, _FEW, is_shared))
        many.append(_seconds_per_item(_ours, folder, 0, _MANY, is_shared))
        script.append(_seconds_per_item(_script, folder, 0, 5 * _FEW, is_shared))
    tracemalloc.start()
    _seconds_per_item(_ours, folder, 0, _MANY, is_shared)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {
        "templates": "one for all" if is_shared else "one each",
        "a thousand, µs per item": f"{1e6 * np.median(few):.2f}",
        "a million": f"**{1e6 * np.median(many):.2f}**",
        "the script, on one thread": f"{1e6 * np.median(script):.0f}",
        "ratio": f"{np.median(script) / np.median(many):.1f}x",
        "result, MB": f"{_MANY * 2 * 512 * 2 / 1e6:,.0f}",
        "peak memory": f"{peak / 1e6:,.0f}",
    }


def million():
    templates, originals, _ = workloads.lot(64)
    with tempfile.TemporaryDirectory() as name:
        _write((folder := Path(name)) / "t.npy", templates)
        _write(folder / "b.npy", bpcfast.binarize(originals))
        rows = [_row(folder, is_shared) for is_shared in (False, True)]
    pages.publish("million", pages.table_of(rows))
