"""From `generate --sheet` to verdicts, through the simulated printer, copier and scanner."""

import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import pyarrow.parquet as pq

from benchmarks import pages

LABELS = 48
_BARCODES_ALONE = """
import sys, pathlib, imagecodecs, zxingcpp
for path in pathlib.Path(sys.argv[1]).glob("*.png"):
    grey, kinds = imagecodecs.png_decode(path.read_bytes()), (zxingcpp.DataMatrix, zxingcpp.QRCode)
    zxingcpp.read_barcodes(grey, kinds, try_invert=False)
"""


def _seconds(folder, arguments, worst_exit_code=0):
    start = time.perf_counter()
    done = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True)
    assert 0 <= done.returncode <= worst_exit_code, done.stderr
    return time.perf_counter() - start


def _run(folder, command):
    return _seconds(folder, ["-m", "bpcfast", *command.split()], worst_exit_code=1)


def _rows(folder, size, dpi, sheets=3):
    """One sheet to calibrate; then others, each printed, copied and scanned anew."""
    _run(folder, f"generate 1..{LABELS} --new-key key --size {size} --sheet 0.pdf")
    _run(folder, f"simulate 0 --sheet 0.pdf --dpi {dpi}")
    _run(folder, "calibrate --key key --originals 0/originals --pair-by barcode")
    counts, seconds, baseline = {"originals": Counter(), "fakes": Counter()}, [], []
    for k in range(1, sheets + 1):
        _run(folder, f"generate {100 * k + 1}..{100 * k + LABELS} --key key --sheet {k}.pdf")
        _run(folder, f"simulate {k} --sheet {k}.pdf --dpi {dpi} --seed {k}")
        for kind, verdicts in counts.items():
            verify = f"verify {k}/{kind} --key key -m model.json --pair-by barcode -o r.parquet"
            seconds.append(_run(folder, verify))
            verdicts.update(pq.read_table(folder / "r.parquet")["verdict"].to_pylist())
        baseline.append(_seconds(folder, ["-c", _BARCODES_ALONE, f"{k}/originals"]))
    shown = (
        " / ".join(str(verdicts[name]) for name in ("genuine", "fake", "unreadable"))
        for verdicts in counts.values()
    )
    times = (f"{statistics.median(some):.1f}" for some in (seconds[::2], baseline))
    return f"{size}x{size} at {dpi} dpi", *shown, *times


def scans():
    rows = []
    for size, dpi in ((64, 600), (100, 600), (228, 600), (100, 1200)):
        with tempfile.TemporaryDirectory() as folder:
            rows.append(_rows(Path(folder), size, dpi))
    header = (
        f"simulated, on a {pages.design()}",
        "originals: genuine / fake / unreadable",
        "photocopies",
        "seconds per sheet",
        "a script that only reads the barcodes",
    )
    pages.publish("sheets", pages.table(header, rows))
