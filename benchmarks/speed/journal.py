"""A serial's history, the release of one lot, and the check, in a small journal and a large one."""

import contextlib
import json
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import time
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

import bpcfast
from benchmarks import pages
from benchmarks.served import Served
from benchmarks.speed import workloads
from bpcfast.service.journal.writing import FORMAT, as_json

_SIZES, _LOT, _ROUNDS = (1000, 10_000, 100_000, 1_000_000), 10_000, 5
_START = datetime(2027, 3, 1, 6)
# The process reports its own peak.
_MEASURED = """import atexit, re
atexit.register(lambda: print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]))
from bpcfast.cli import main; main()"""


def as_version_1(path):
    with contextlib.closing(sqlite3.connect(path)) as connection:
        for table in ("marks", "model_files", "upgraded"):
            connection.execute(f"DROP TABLE {table}")
        for table, column in (("labels", "link"), ("labels", "earlier"), ("sightings", "latest")):
            connection.execute(f"ALTER TABLE {table} DROP COLUMN {column}")
        connection.execute("PRAGMA user_version = 1")


def grown(journal, path, labels, lot_size=_LOT):
    """A copy in version 1, with so many labels like its genuine ones. Each has its own second."""
    as_version_1(shutil.copy(journal, path))
    with contextlib.closing(sqlite3.connect(path)) as connection, connection:
        found = connection.execute("SELECT answer FROM labels WHERE verdict = 'genuine'")
        rows = [json.loads(answer) | {"drift": None, "lane_alarm": None} for (answer,) in found]
        connection.executescript("DELETE FROM labels; DELETE FROM totals; DELETE FROM sightings")

        def label(k):
            moment = f"{(_START + timedelta(seconds=k)).isoformat()}.000Z"
            own = {"id": str(k + 1), "serial": f"S{k}", "template": f"S{k}", "time": moment}
            own |= {"lot": f"L{k // lot_size}", "lane": str(k % 2), "duplicates": 0}
            return k + 1, as_json(rows[k % len(rows)] | own)

        insert = "INSERT INTO labels VALUES (?, 1, 'genuine', 0, ?)"
        connection.executemany(insert, map(label, range(labels)))
    return path


def upgraded(path):
    FORMAT.open_to_write(str(path)).close()
    return path


def _command(*arguments):
    """Seconds, and megabytes at the peak."""
    start, line = time.perf_counter(), [sys.executable, "-c", _MEASURED, *map(str, arguments)]
    done = subprocess.run(line, capture_output=True, text=True)
    assert done.returncode < 2 and "edited" not in done.stderr, done.stderr
    return time.perf_counter() - start, int(done.stdout.split()[-1]) / 976.6


def _look_up(service, serial):
    start = time.perf_counter()
    assert len(service.get(f"/v1/serials/S{serial}").json["sightings"]) == 1
    return time.perf_counter() - start


def _row(folder, labels, flags):
    journal = grown(folder / "first.db", folder / f"{labels}.db", labels)
    start = time.perf_counter()
    upgraded(journal)
    upgrade, serials = (
        time.perf_counter() - start,
        np.random.default_rng(0).integers(0, labels, 2000),
    )
    with Served(*flags, "--journal", journal) as service:
        by_http = np.median([_look_up(service, serial) for serial in serials])
    by_command = np.median(
        [_command("journal", journal, "--serial", f"S{s}")[0] for s in serials[:_ROUNDS]]
    )
    lot = labels // _LOT // 2
    choice = "--where", f"lot=L{lot}", "--expect", f"S{lot * _LOT}..S{(lot + 1) * _LOT - 1}"
    records = [folder / f"record-{labels}-{k}" for k in range(_ROUNDS * (labels >= _LOT))]
    releases = [_command("release", journal, *choice, "-o", record)[0] for record in records]
    check, megabytes = _command("journal", journal, "--check")
    release = f"{np.median(releases):.1f}" if releases else ""
    checked = f"{check:.1f} s, {megabytes:.0f} MB"
    return (
        f"{labels:,}",
        f"{1e3 * by_http:.2f}",
        f"{by_command:.2f}",
        release,
        checked,
        f"{upgrade:.1f}",
    )


def growth():
    templates, originals = workloads.lot(seed=1)[:2]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        workloads.model().save(model := folder / "model.json")
        np.save(store := folder / "templates.npy", templates)
        with bpcfast.Station(model, templates=store, journal=folder / "first.db") as station:
            for serial, picture in enumerate(originals):
                station.check(picture, serial, lane=1, fields={"lot": "L0"})
        rows = [_row(folder, labels, ("-m", model, "-t", store)) for labels in _SIZES]
    header = (
        "simulated labels", "a history by HTTP, ms", "by the command, s",
        f"releasing {_LOT:,} of them, s", "`--check`", "upgrading from version 1, s",
    )  # fmt: skip
    pages.publish("journal-times", pages.table(header, rows))
