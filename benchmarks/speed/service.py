"""`bpcfast serve` on loopback, with its journal. The client shares the machine."""

import itertools
import re
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks import pages
from benchmarks.served import Served
from benchmarks.speed import workloads
from bpcfast.imaging.formats import encode

_CLIENTS, _TURNS, _PER_TURN, _MANY = 8, 5, 1000, 100_000
_RAW = {"width": 228, "height": 228, "format": "Mono8"}
_ids = itertools.count()


def _sender(service, bodies, **query):
    """It sends item k, as a line would: with a new id and a lane."""

    def send(k):
        serial = k % len(bodies)
        return service.verify(bodies[serial], serial=serial, id=next(_ids), lane=2, **query).labels

    return send


def _milliseconds(call, items):
    times = []
    for k in items:
        start = time.perf_counter()
        call(k)
        times.append(1000 * (time.perf_counter() - start))
    return times


def _per_second(send, count):
    start = time.perf_counter()
    with ThreadPoolExecutor(_CLIENTS) as pool:
        list(pool.map(lambda k: _milliseconds(send, range(k, count, _CLIENTS)), range(_CLIENTS)))
    return count / (time.perf_counter() - start)


def _crop_row(name, ours, plain, inspect):
    """The three take turns."""
    times, rates = ([], [], []), ([], [])
    for _ in range(_TURNS):
        for found, call in zip(times, (ours, plain, inspect), strict=True):
            found += _milliseconds(call, range(_PER_TURN))
        for found, send in zip(rates, (ours, plain), strict=True):
            found.append(_per_second(send, _PER_TURN))
    (mine, theirs, inspector), (rate, plain_rate) = map(np.median, times), map(np.median, rates)
    return {
        "a crop as": name,
        "median, ms": f"{mine:.2f}",
        "99th percentile": f"{np.quantile(times[0], 0.99):.2f}",
        "more than the inspector": f"**{mine - inspector:.2f}**",
        "per second": f"**{rate:,.0f}**",
        "plain server: ms, per second": f"{theirs:.2f}, {plain_rate:,.0f}",
        "ratio": f"{rate / plain_rate:.2f}x",
    }


def _megabytes(service):
    """Of all its processes. Pages that they share count once."""
    rollups = (Path(f"/proc/{pid}/smaps_rollup") for pid in (service.process.pid, *service.workers))
    return sum(int(re.search(r"Pss:\s*(\d+)", file.read_text())[1]) for file in rollups) / 976.6


def _memory(service, send, journal):
    sizes, before = [_megabytes(service)], journal.stat().st_size
    for _ in range(4):
        _per_second(send, _MANY // 4)
        sizes.append(_megabytes(service))
    return (
        f"Over {_MANY:,} further requests, the memory of all its processes at each quarter is "
        f"{', '.join(f'{size:.0f}' for size in sizes)} MB. The journal grows by "
        f"{(journal.stat().st_size - before) / _MANY:,.0f} bytes per label."
    )


def _beside_scans(service, send, scan):
    def send_scans():
        start = time.perf_counter()
        labels = [len(service.verify(scan, model="sheet").labels) for _ in range(3)]
        return min(labels), (time.perf_counter() - start) / 3

    with ThreadPoolExecutor(1) as pool:
        (_, alone), scans = send_scans(), pool.submit(send_scans)
        times = _milliseconds(
            send, itertools.takewhile(lambda _: not scans.done(), itertools.count())
        )
    labels, seconds = scans.result()
    return (
        f"While A4 scans of {len(scan) / 1e6:.0f} MB with {labels} labels are sent, "
        f"one after another, a PNG crop takes {np.median(times):.2f} ms at the median, "
        f"{np.quantile(times, 0.99):.1f} ms at the 99th percentile and {max(times):.0f} ms at "
        f"worst. A scan takes {seconds:.1f} s, and {alone:.1f} s alone."
    )


def _sheet(folder):
    """Writes `key` and `sheet.json`, and returns a scan."""
    for command in (
        "generate 1..48 --new-key key --size 100 --sheet 0.pdf",
        "simulate 0 --sheet 0.pdf --dpi 600",
        "calibrate --key key --originals 0/originals --pair-by barcode -o sheet.json",
    ):
        line = [sys.executable, "-m", "bpcfast", *command.split()]
        subprocess.run(line, cwd=folder, check=True, capture_output=True)
    return next((folder / "0/originals").iterdir()).read_bytes()


def requests():
    (templates, originals, _), model = workloads.lot(seed=1), workloads.model("combined")
    check = model.inspector().check
    forms = {
        "raw pixels": ([capture.tobytes() for capture in originals], _RAW),
        "TIFF": ([encode.picture(capture, "tiff") for capture in originals], {}),
        "PNG": ([encode.picture(capture, "png") for capture in originals], {}),
    }

    def inspect(k):
        return check(templates[k % len(templates)], originals[k % len(templates)])

    with tempfile.TemporaryDirectory() as name:
        scan = _sheet(folder := Path(name))
        model.save(folder / "crop.json")
        workloads.model().save(folder / "llr.json")
        np.save(folder / "templates.npy", templates)
        flags = (
            "-m crop.json -t templates.npy -m sheet=sheet.json --key sheet=key --pair-by barcode"
        )
        plain_flags = "--model", folder / "llr.json", "--templates", folder / "templates.npy"
        with (
            Served(*flags.split(), "--journal", "j.db", cwd=folder) as service,
            Served(
                *plain_flags, program=("-m", "benchmarks.speed.plain_server"), cwd=pages.ROOT
            ) as plain,
        ):
            rows = [
                _crop_row(
                    name, *(_sender(one, bodies, **query) for one in (service, plain)), inspect
                )
                for name, (bodies, query) in forms.items()
            ]
            send = _sender(service, forms["PNG"][0])
            notes = _memory(service, send, folder / "j.db"), _beside_scans(service, send, scan)
    pages.publish("service", "\n\n".join([pages.table_of(rows), *notes]))
