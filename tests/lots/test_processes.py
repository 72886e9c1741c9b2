"""Lots on worker processes, from a script with no `__main__` guard."""

import os
import shutil

import pytest

from tests.conftest import python

SCRIPT = """
import os, sys, threading, warnings
import bpcfast
from bpcfast.lots import tasks
from bpcfast.lots import workers

print("imported")
warnings.simplefilter("ignore")
folder, way = sys.argv[1:]
started, start = [], workers.start_processes
workers.start_processes = lambda *given: started.extend(found := start(*given)) or found
workers._REPAYS_A_START = 0.01
if way == "spawned":
    threading.Thread(target=threading.Event().wait, daemon=True).start()
model = bpcfast.load_model(folder + "/model.json")
alone = bpcfast.verify_files(model, "lot.csv", threads=1)
assert not started and set(alone["verdict"].to_pylist()) == {"genuine", "fake", "unreadable"}
if way == "dying":
    parent, judge = os.getpid(), tasks.Task.do
    tasks.Task.do = lambda *given: judge(*given) if os.getpid() == parent else os._exit(9)
try:
    print(bpcfast.verify_files(model, "lot.csv", threads=2).equals(alone), len(started))
except bpcfast.BpcfastError as error:
    print(error)
try:
    os.waitpid(-1, os.WNOHANG)
except ChildProcessError:
    print("none is left")
"""


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="it watches its children as on Unix")
@pytest.mark.parametrize("way", ["forked", "spawned", "dying"])
def test_processes_give_the_rows_of_one_thread_or_an_error(site, tmp_path, monkeypatch, way):
    kinds = ["originals"] * 5 + ["fakes", "missing"]
    rows = (
        f"{k},{os.path.relpath(site, tmp_path)}/{kinds[k % 7]}/{k % 12:06}.png,"
        f"{site}/templates/{k % 12:06}.png,P{k}"
        for k in range(700)
    )
    (tmp_path / "lot.csv").write_text("\n".join(["id,capture,template,pallet", *rows]))
    (tmp_path / "script.py").write_text(SCRIPT)
    monkeypatch.chdir(tmp_path)
    run_it = "import runpy; runpy.run_path('script.py', run_name='__main__')"
    imported, outcome, children = python(run_it, site, way, NUMBA_NUM_THREADS="2").splitlines()
    assert (imported, children) == ("imported", "none is left")
    assert "has died" in outcome if way == "dying" else outcome == "True 2"


UNLUCKY = """
import os, sys, threading, warnings
import bpcfast
from bpcfast.lots import tasks
from bpcfast.lots import workers

warnings.simplefilter("ignore")
workers._REPAYS_A_START = 0.01
threading.Thread(target=threading.Event().wait, daemon=True).start()  # so it does not fork
model, key = bpcfast.load_model(sys.argv[1]), bpcfast.load_key("gone.key")
os.remove("gone.key")
here, judge = [], tasks.Task.do
tasks.Task.do = lambda task, lot, items: here.extend(items) or judge(task, lot, items)
table = bpcfast.verify_files(model, "lot.csv", key=key, threads=2)
print(set(table["verdict"].to_pylist()), len(here))
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("start_up", "by_the_parent"), [("print('hello', flush=True)", 0), ("exit", 700)]
)
def test_spawned_workers_need_no_luck(site, keyed, tmp_path, monkeypatch, start_up, by_the_parent):
    """Python prints as it starts, or cannot start at all; and the key's file is gone."""
    if start_up == "exit":
        start_up = "import os, sys\nif 'serve()' in sys.orig_argv[2]: os._exit(1)"
    (tmp_path / "sitecustomize.py").write_text(start_up)
    (tmp_path / "lot.csv").write_text("capture,template\n" + f"{keyed}/lot/1.png,1\n" * 700)
    shutil.copy(keyed / "brand.key", tmp_path / "gone.key")
    monkeypatch.chdir(tmp_path)
    path = os.pathsep.join([str(tmp_path), os.environ["PYTHONPATH"]])
    printed = python(UNLUCKY, site / "model.json", PYTHONPATH=path, NUMBA_NUM_THREADS="2")
    assert printed.splitlines()[-1] == f"{{'genuine'}} {by_the_parent}"
