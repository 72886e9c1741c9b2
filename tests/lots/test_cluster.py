"""Lots on a Dask cluster."""

import json
import os
import pickle
import shutil
import subprocess
import sys
import types

import pyarrow.parquet as pq
import pytest

import bpcfast
from bpcfast.lots import cluster
from bpcfast.lots.inputs.opening import open_lot
from bpcfast.lots.tasks import Task
from bpcfast.lots.templates.packed import write_pack
from bpcfast.lots.templates.store import open_store
from bpcfast.read_options import ReadOptions
from tests.conftest import command, run, verdicts, wait_for

pytestmark = pytest.mark.filterwarnings("ignore:captures are paired", "ignore:left out")


@pytest.mark.parametrize("store", ["brand.key", "pack.arrow", "templates"])
def test_a_worker_proves_that_its_templates_are_the_clients(model, keyed, tmp_path, store):
    folder = shutil.copytree(keyed, tmp_path / "site")
    templates = [(path.stem, str(path)) for path in (folder / "templates").iterdir()]
    write_pack(templates, folder / "pack.arrow")
    shard = open_lot(folder / "lot", open_store(folder / store), ReadOptions()).shard(range(5))
    sent = (
        pickle.dumps((Task(model, ReadOptions()), shard)),
        shard.spot_check(2),
        bpcfast.__version__,
    )
    assert verdicts(cluster._do_shard(*sent).table) == ["genuine"] * 5
    shutil.copy(folder / "other.key", folder / "brand.key")
    write_pack([*templates, ("9", templates[0][1])], folder / "pack.arrow")
    shutil.copy(folder / "templates/2.png", folder / "templates/1.png")
    with pytest.raises(bpcfast.BpcfastError, match="not the client's"):
        cluster._do_shard(*sent)


def test_a_scheduler_gets_nothing_that_it_would_open(model, keyed, monkeypatch):
    sent = []

    class Client(types.SimpleNamespace):
        __enter__ = __exit__ = lambda *_: None

        def submit(self, function, *arguments, **_):
            sent.extend(arguments)

    monkeypatch.setattr("distributed.Client", lambda *_, **__: Client())
    lot = open_lot(keyed / "lot", open_store(keyed / "brand.key"), ReadOptions())
    with cluster.cluster_workers(Task(model, ReadOptions()), lot, "mock") as workers:
        workers.submit(range(5))
    assert [type(argument) for argument in sent] == [bytes, list, str]


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_equals_one_machine(lot, unbroken, tmp_path):
    def start(program, *arguments):
        local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        line = [sys.executable, "-m", f"distributed.cli.dask_{program}", *arguments, *local]
        processes.append(subprocess.Popen(line, cwd=tmp_path, stderr=subprocess.DEVNULL))

    processes, card, folder = [], tmp_path / "scheduler.json", tmp_path / "parts"
    # The first worker dies in the middle of its third batch.
    (tmp_path / "die.py").write_text(
        "import os\nfrom bpcfast.lots.tasks import Task\njudge, calls = Task.do, []\n"
        "def dying(*arguments):\n    calls.append(1)\n"
        "    return os.kill(os.getpid(), 9) if len(calls) == 3 else judge(*arguments)\n"
        "Task.do = dying\n"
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
