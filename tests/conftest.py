import contextlib
import io
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

# The workers fill the cores already, so the libraries' own threads would only get in the way.
if "PYTEST_XDIST_WORKER" in os.environ:
    os.environ |= {"OPENBLAS_NUM_THREADS": "1", "OMP_WAIT_POLICY": "passive"}

import bpcfast
from bpcfast import cli
from bpcfast.cli.terminal import NotAllGenuine
from bpcfast.imaging.sources import Arrays
from bpcfast.lots.outputs.model_report import ModelReport
from bpcfast.read_options import ReadOptions
from bpcfast.scoring.enrolment.grains import take_grains
from bpcfast.scoring.judging import judge
from bpcfast.scoring.measuring.measurements import Measurements
from bpcfast.study.simulator import lot_files, simulation
from tests.office import Office
from tests.plant import Plant

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_make_scheduler(config, log):
    """As `--dist worksteal`, which in `addopts` would switch pytest-benchmark off."""
    from xdist.scheduler import WorkStealingScheduling

    return WorkStealingScheduling(config, log)


def pytest_collection_modifyitems(items):
    """The manual's examples take the longest, so they start first and no worker ends alone.

    The kernels' own tests follow. Meanwhile the other worker compiles what a verdict needs.
    """
    items.sort(key=lambda x: (x.path.name != "test_docs.py", x.path.parent.name != "kernels"))


def command(*arguments):
    return [sys.executable, "-m", "bpcfast", *map(str, arguments)]


def run(*arguments, **options):
    """The real command, in a process of its own."""
    done = subprocess.run(command(*arguments), capture_output=True, timeout=240, **options)
    done.stderr = done.stderr.decode()
    assert "Traceback" not in done.stderr and "BPCFAST_DEBUG" not in done.stderr, done.stderr
    return done


class Done(NamedTuple):
    returncode: int
    stdout: str
    stderr: str


def call(*arguments):
    """The command in this process, which is far quicker."""
    out, said, code = io.StringIO(), io.StringIO(), 0
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(said):
        try:
            cli.app(list(map(str, arguments)), standalone_mode=False)
        except NotAllGenuine:
            code = 1
        except bpcfast.BpcfastError as error:
            code = 2
            print(error, file=said)
    return Done(code, out.getvalue(), said.getvalue())


def python(code, *arguments, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code, *map(str, arguments)],
        capture_output=True, text=True, timeout=280, env=os.environ | environment,
    )  # fmt: skip
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def scores(model, templates, captures):
    return model.verify(templates, captures)["score"].to_numpy()


def first_look(template, capture, preprocessing):
    measured = Measurements(Arrays(template, capture), range(1), preprocessing, ReadOptions())
    measured.first_look(*measured.parts)
    return measured


def grains_of(model, templates, captures, only_genuine=True):
    preprocessing, rules = model.parameters.preprocessing.to_enrol, model.parameters.rules
    source, items = Arrays(templates, captures), range(len(captures))
    found = judge(source, items, preprocessing, rules, ReadOptions())
    return take_grains(found.measured, found.are_genuine() | (not only_genuine))


def verdicts(table):
    return table["verdict"].to_pylist()


@pytest.fixture(scope="session", autouse=True)
def one_package_everywhere():
    """Child processes import the copy under test, and so share its compiled kernels."""
    os.environ["PYTHONPATH"] = str(Path(bpcfast.__file__).parents[1])


@pytest.fixture(scope="session")
def samples():
    if "BPCFAST_SAMPLES" not in os.environ:
        pytest.skip("BPCFAST_SAMPLES does not name a folder of real prints and format samples")
    return Path(os.environ["BPCFAST_SAMPLES"])


@pytest.fixture(scope="session")
def prints():
    """Templates, originals and fakes to calibrate on."""
    return bpcfast.simulate(160, 64, forger="sharpened")


@pytest.fixture(scope="session")
def unseen():
    return bpcfast.simulate(40, 64, forger="sharpened", seed=1)


@pytest.fixture(scope="session")
def model(prints):
    return bpcfast.calibrate(*prints)


@pytest.fixture(scope="session")
def site(tmp_path_factory, model):
    """`unseen`'s first 12 items as folders, with `model.json`. Tests must not change it."""
    folder = tmp_path_factory.mktemp("site")
    lot_files.write_lot(folder, simulation.Scene(forgers=("sharpened",), seed=1), range(12))
    model.save(folder / "model.json")
    return folder


def wait_for(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


@pytest.fixture(scope="session")
def office(tmp_path_factory):
    return Office(tmp_path_factory.mktemp("office"))


@pytest.fixture(scope="session")
def print_run(tmp_path_factory):
    """One template, 40 prints with two pictures each, their reprints, and the flags for them."""
    folder = tmp_path_factory.mktemp("print-run")
    scene = simulation.Scene(100, 2, ("reprint",), shared_template=True)
    lot_files.write_lot(folder, scene, range(40))
    bpcfast.calibrate_files(folder / "template.png", folder / "originals").save(
        folder / "model.json"
    )
    return folder, ("-m", folder / "model.json", "-t", folder / "template.png")


@pytest.fixture(scope="session")
def plant(tmp_path_factory):
    return Plant(tmp_path_factory.mktemp("plant"))


@pytest.fixture
def no_charts(monkeypatch):
    """They take most of a report's time."""
    monkeypatch.setattr(ModelReport, "_charts", lambda *_: "")
