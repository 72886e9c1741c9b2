"""What enrolment costs: for each item, and with ten million prints."""

import contextlib
import re
import tempfile
import time
from pathlib import Path

import numpy as np

import bpcfast
from benchmarks import pages
from benchmarks.speed import workloads
from benchmarks.speed.processes import resident_megabytes
from bpcfast.imaging.barcodes.content import Identity
from bpcfast.lots import enrolling, jobs
from bpcfast.lots.files.database import transaction
from bpcfast.lots.prints import store
from bpcfast.lots.prints.register import Register
from bpcfast.lots.running import Run
from bpcfast.lots.tasks import Task
from bpcfast.lots.templates.store import open_store
from bpcfast.read_options import ReadOptions

_ITEMS, _ROUNDS, _BATCH, _LOOK_UPS = 2000, 11, 200, 10_000


def _row(name, *works):
    """Verifying, the same with enrolled prints, and enrolling. They take turns."""
    seconds = np.empty((_ROUNDS, len(works)))
    for turn, which in np.ndindex(seconds.shape):
        start = time.perf_counter()
        works[which]()
        seconds[turn, which] = time.perf_counter() - start
    ratios = np.median(seconds / seconds[:, :1], axis=0)
    return (
        name,
        f"{1e6 * np.median(seconds[:, 0]) / _ITEMS:.0f}",
        f"**{ratios[1]:.2f}**",
        f"{ratios[2]:.2f}",
    )


def _of_arrays(size, preset):
    lot = bpcfast.simulate(_ITEMS, size, preset=preset, forger="reprint", seed=1)[:2]
    model = workloads.model("combined", size, preset)
    signatures = model.enrol(*lot)
    return _row(
        f"arrays, {size}x{size}, {preset}",
        lambda: model.verify(*lot, threads=1),
        lambda: model.verify(*lot, threads=1, enrolled=signatures),
        lambda: model.enrol(*lot, threads=1),
    )


def _of_files(folder, suffix):
    templates, captures = workloads.write_files(folder, suffix, _ITEMS)
    model = workloads.model("combined")
    path, task = str(folder / "prints.db"), Task(model, ReadOptions(threads=1), enrols=True)

    def enrol():
        Path(path).unlink(missing_ok=True)
        lot = jobs.open_lot_for(task, captures, open_store(templates))
        register = Register(
            store.PrintStore(path, writes=True), model.parameters.preprocessing.grid
        )
        enrolling.enrol_lot(task, lot, register, Run(), None)

    enrol()
    return _row(
        f"{suffix.upper()} files, 228x228",
        lambda: bpcfast.verify_files(model, captures, templates, threads=1),
        lambda: bpcfast.verify_files(model, captures, templates, threads=1, enrolled=path),
        enrol,
    )


def items():
    rows = [_of_arrays(*setup) for setup in ((228, "phone"), (64, "scanner"), (64, "phone"))]
    for suffix in ("tiff", "png"):
        with tempfile.TemporaryDirectory() as folder:
            rows.append(_of_files(Path(folder), suffix))
    header = (
        "work",
        "µs per item without",
        "times as long with enrolled prints",
        "times as long to enrol",
    )
    pages.publish("enrolment-times", pages.table(header, rows))


def _fill(path, count):
    """Rows as `enrol` writes them, but in the order of the file, which is quicker."""
    places = np.fromiter((store.first_place(f"A{k}") for k in range(count)), np.int64)
    order, signature = np.argsort(places), np.random.default_rng(0).bytes(512)
    with contextlib.closing(store.FORMAT.open_to_write(path)) as connection:
        for some in np.array_split(order, count // 100_000 + 1):
            rows = ((int(places[k]), f"A{k}", signature) for k in some)
            with transaction(connection):
                connection.executemany("INSERT OR IGNORE INTO prints VALUES (?, ?, '', ?, 0)", rows)


def _pages_from_disk():
    return int(re.search(r"read_bytes: (\d+)", Path("/proc/self/io").read_text())[1]) / 4096


def _microseconds(prints, items, batch):
    start = time.perf_counter()
    for first in range(0, len(items), batch):
        assert prints.signatures(items[first : first + batch]).any()
    return 1e6 * (time.perf_counter() - start) / len(items)


def _round(prints, count, rng):
    """Random serials, and then the same again, when the system has their pages in memory."""
    items = [Identity(f"A{k}") for k in rng.integers(count, size=_LOOK_UPS).tolist()]
    before, first = _pages_from_disk(), _microseconds(prints, items, _BATCH)
    read = (_pages_from_disk() - before) / len(items)
    return _microseconds(prints, items, _BATCH), _microseconds(prints, items, 1), first, read


def look_ups():
    counts, rng, rounds, memory = (1000, 10_000_000), np.random.default_rng(0), [], []
    with tempfile.TemporaryDirectory() as folder:
        paths = [f"{folder}/{count}.db" for count in counts]
        for path, count in zip(paths, counts, strict=True):
            _fill(path, count)
        stores = list(map(store.PrintStore, paths))
        for _ in range(_ROUNDS):
            rounds.append([_round(*pair, rng) for pair in zip(stores, counts, strict=True)])
            memory.append(resident_megabytes())
        sizes = [Path(path).stat().st_size / 1e6 for path in paths]
    rows = [
        {
            "prints": f"{count:,}",
            "file, MB": f"{size:,.1f}",
            "µs per look-up in a lot, pages in memory": f"**{cached:.0f}**",
            "the same, one at a time": f"{singly:.0f}",
            "in a lot, pages where they happen to be": f"{first:.0f}",
            "of which read from disk": f"{read:.1f} pages",
        }
        for count, size, (cached, singly, first, read) in zip(
            counts, sizes, np.median(rounds, axis=0), strict=True
        )
    ]
    growth = f"After the first round, resident memory grows by {memory[-1] - memory[0]:.1f} MB."
    pages.publish("look-ups", f"{pages.table_of(rows)}\n\n{growth}")
