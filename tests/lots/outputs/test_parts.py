"""Lots that are killed and resumed."""

import os
import random
import shutil
import signal
import subprocess
import sys
import time
import types
import zipfile

import pyarrow.parquet as pq
import pytest
from PIL import Image

import bpcfast
from tests.conftest import run, verdicts, wait_for
from tests.lots.conftest import ITEMS

pytestmark = pytest.mark.filterwarnings("ignore:captures are paired", "ignore:left out")

# The real command, slowed and with frequent parts, so that a kill can land anywhere in a small lot.
SLOW = """
import time
from bpcfast.cli import main
from bpcfast.lots.outputs import parts
from bpcfast.lots import tasks
parts._SECONDS, judge = 0, tasks.Task.do
def slowly(task, lot, items):
    time.sleep(0.0005 * len(items))
    return tasks.Batch(judge(task, lot, items).table, seconds=0.01 * len(items))
tasks.Task.do = slowly
main()
"""


@pytest.mark.slow
def test_killed_and_resumed_a_lot_equals_an_unbroken_run(lot, unbroken, tmp_path, kills=20):
    rng, folder = random.Random(0), tmp_path / "parts"
    arguments = [*map(str, lot[1]), "-o", f"{folder}/", "--resume", "--threads", "2"]
    for kill in range(kills):
        before = len(list(folder.glob("part-*")))
        process = subprocess.Popen([sys.executable, "-c", SLOW, *arguments], stderr=subprocess.PIPE)
        wait_for(lambda before=before: len(list(folder.glob("part-*"))) > before)
        time.sleep(rng.uniform(0, 0.03))
        process.send_signal(number := signal.SIGINT if kill % 5 == 4 else signal.SIGKILL)
        said = process.communicate()[1]
        assert process.returncode == (2 if number == signal.SIGINT else -9), said
        rows = pq.read_table(folder).to_pylist()
        assert rows == unbroken[: len(rows)] and len(rows) < ITEMS
        assert (folder / "_UNFINISHED").exists() and not (folder / "_SUCCESS").exists()
    report = run("report", folder, "-o", tmp_path / "r.html")
    assert report.returncode == 2 and "unfinished" in (tmp_path / "r.html").read_text()
    done = run(*arguments)
    assert done.returncode == 1 and f"{ITEMS:,} items" in done.stderr
    assert pq.read_table(folder).to_pylist() == unbroken
    assert (folder / "_SUCCESS").exists() and not (folder / "_UNFINISHED").exists()


def test_resume_refuses_another_model_or_lot(model, prints, site, tmp_path):
    def verify(model=model, lot="originals", **options):
        return bpcfast.verify_files(
            model, site / lot, site / "templates", output=f"{tmp_path}/p/", **options
        )

    first = verify()
    assert verify(resume=True) == first
    for options, words in [
        ({}, "Pass --resume"),
        ({"resume": True, "lot": "fakes"}, "another lot"),
        ({"resume": True, "counts": True}, "other options"),
        ({"resume": True, "model": bpcfast.calibrate(*prints, "llr")}, "another model"),
    ]:
        with pytest.raises(bpcfast.BpcfastError, match=words):
            verify(**options)


@pytest.mark.parametrize("zipped", [False, True])
def test_resume_sees_replaced_pictures(model, keyed, tmp_path, monkeypatch, zipped):
    lot = tmp_path / ("lot.zip" if zipped else "1.bmp")

    def write(serial):
        Image.open(keyed / f"lot/{serial}.png").save(tmp_path / "1.bmp")
        if zipped:
            with zipfile.ZipFile(lot, "w") as archive:
                archive.write(tmp_path / "1.bmp", "1.bmp")
        os.utime(lot, (serial * zipped, serial * zipped))

    def as_on_windows(path, real=os.stat, **options):
        try:
            return real(path, **options)
        except NotADirectoryError:
            raise FileNotFoundError(2, "The system cannot find the path specified") from None

    monkeypatch.setattr(os, "stat", as_on_windows)
    options = {"templates": keyed / "templates", "output": f"{tmp_path}/parts/", "resume": True}
    write(1)
    bpcfast.verify_files(model, lot, **options)
    write(2)
    with pytest.raises(bpcfast.BpcfastError, match="its files have changed"):
        bpcfast.verify_files(model, lot, **options)


def test_windows_locks_its_parts_and_has_two_drives(model, keyed, tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError

    def no_shared_path(_):
        raise ValueError("Paths don't have the same drive")

    files = [keyed / "lot/1.png", shutil.copy(keyed / "lot/2.png", tmp_path)]
    monkeypatch.setattr(os.path, "commonpath", no_shared_path)
    assert verdicts(bpcfast.verify_files(model, files, keyed / "templates")) == ["genuine"] * 2
    monkeypatch.setitem(sys.modules, "msvcrt", types.SimpleNamespace(locking=refuse, LK_NBLCK=2))
    monkeypatch.setattr("bpcfast.lots.outputs.parts.sys", types.SimpleNamespace(platform="win32"))
    with pytest.raises(bpcfast.BpcfastError, match="another run is writing"):
        bpcfast.verify_files(model, files, keyed / "templates", output=f"{tmp_path}/parts/")


def test_resume_sees_a_later_picture_replaced_with_the_same_size_and_time(model, keyed, tmp_path):
    def write(name, serial):
        Image.open(keyed / f"lot/{serial}.png").save(path := tmp_path / f"lot/{name}.bmp")
        os.utime(path, (0, 0))

    (tmp_path / "lot").mkdir()
    for serial in (1, 2, 3):
        write(serial, serial)
    options = {"templates": keyed / "templates", "output": f"{tmp_path}/parts/", "resume": True}
    bpcfast.verify_files(model, tmp_path / "lot", **options)
    write(2, 4)
    with pytest.raises(bpcfast.BpcfastError, match="its files have changed"):
        bpcfast.verify_files(model, tmp_path / "lot", **options)
