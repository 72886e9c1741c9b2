"""Lots that are killed and resumed, and lots on a cluster."""

import json
import os
import random
import signal
import subprocess
import sys
import time

import pyarrow.parquet as pq
import pytest

import bpcfast
from tests.conftest import command, run

ITEMS = 6000
# The real command, slowed and with frequent parts, so that a kill can land anywhere in a small lot.
SLOW = """
import time
from bpcfast.cli import main
from bpcfast.lots.outputs import parts
from bpcfast.lots import tasks
parts._SECONDS, judge = 0, tasks.Task.judge
def slowly(task, lot, items):
    time.sleep(0.0005 * len(items))
    return tasks.Judged(judge(task, lot, items).table, seconds=0.01 * len(items))
tasks.Task.judge = slowly
main()
"""


@pytest.fixture(scope="module")
def lot(site, model, tmp_path_factory):
    path = tmp_path_factory.mktemp("long") / "lot.csv"
    kinds = ["originals", "fakes", "originals", "missing", "originals"]
    lines = [f"{k},{site}/{kinds[k % 5]}/{k % 12:06}.png,{k % 12},n{k}" for k in range(ITEMS)]
    path.write_text("\n".join(["id,capture,template,note", *lines]))
    return path, ("verify", path, "-t", site / "templates", "-m", site / "model.json")


@pytest.fixture(scope="module")
def unbroken(lot):
    output = lot[0].with_name("whole.parquet")
    assert run(*lot[1], "-o", output).returncode == 1
    return pq.read_table(output).to_pylist()


def wait_for(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


@pytest.mark.parametrize("kills", [5, pytest.param(20, marks=pytest.mark.slow)])
def test_killed_and_resumed_a_lot_equals_an_unbroken_run(lot, unbroken, tmp_path, kills):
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


def test_a_cluster_that_loses_a_worker_equals_one_machine(lot, unbroken, tmp_path):
    def start(program, *arguments):
        local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        line = [sys.executable, "-m", f"distributed.cli.dask_{program}", *arguments, *local]
        processes.append(subprocess.Popen(line, cwd=tmp_path, stderr=subprocess.DEVNULL))

    processes, card, folder = [], tmp_path / "scheduler.json", tmp_path / "parts"
    # The first worker dies in the middle of its third batch.
    (tmp_path / "die.py").write_text(
        "import os\nfrom bpcfast.lots.tasks import Task\njudge, calls = Task.judge, []\n"
        "def dying(*arguments):\n    calls.append(1)\n"
        "    return os.kill(os.getpid(), 9) if len(calls) == 3 else judge(*arguments)\n"
        "Task.judge = dying\n"
    )
    try:
        start("scheduler", "--port", "0", "--scheduler-file", card)
        wait_for(lambda: card.exists() and card.read_text().endswith("}"))
        address = json.loads(card.read_text())["address"]
        start("worker", address, "--no-nanny", "--nthreads", "1", "--preload", "die.py")
        line = command(*lot[1], "-o", f"{folder}/", "--scheduler", address)
        processes.append(client := subprocess.Popen(line, stderr=subprocess.PIPE))
        assert processes[1].wait(90) == -9 and client.poll() is None
        start("worker", address, "--no-nanny", "--nthreads", "2")
        said = client.communicate(timeout=120)[1]
        assert client.returncode == 1, said
        assert pq.read_table(folder).to_pylist() == unbroken
        os.remove(max(folder.glob("part-*")))
        assert run(*line[3:], "--resume").returncode == 1
        assert pq.read_table(folder).to_pylist() == unbroken
    finally:
        for process in processes:
            process.kill()
            process.wait()
