"""The same kernels compiled in other ways, and used from threads and forked children."""

import os
import platform
import runpy
import shutil
import sys
import zipfile
from importlib import metadata
from pathlib import Path

import pytest
from llvmlite import binding

import bpcfast
from bpcfast.kernels.threads import cpu_quota
from tests.conftest import python, run

KERNEL_TESTS = "import sys, pytest; sys.exit(pytest.main(['-qx', *sys.argv[1:]]))"
CONCURRENT = """
import os, sys
from concurrent.futures import ThreadPoolExecutor
import bpcfast, numba
model = bpcfast.load_model(sys.argv[1])
templates, originals, _ = bpcfast.simulate(24, 64, seed=1)
def scores(_=None):
    single = [inspector.check(t, c).score for t, c in zip(templates, originals)]
    assert single == model.verify(templates, originals, threads=2)["score"].to_pylist()
    return single
inspector = model.inspector()
expected = scores()
with ThreadPoolExecutor(4) as pool:
    others = pool.map(scores, range(20))
    assert all(scores() == expected for _ in range(5)) and all(s == expected for s in others)
if hasattr(os, "fork"):
    if (child := os.fork()) == 0:
        os._exit(int(scores() != expected))
    assert os.waitpid(child, 0)[1] == 0
"""


@pytest.mark.slow
@pytest.mark.parametrize("cpu", ["generic", "this"])
def test_with_bounds_checks_for_this_cpu_and_a_generic_one(tmp_path, cpu):
    build = {"NUMBA_BOUNDSCHECK": "1"} | ({"NUMBA_CPU_NAME": cpu} if cpu == "generic" else {})
    names = "against_naive", "grey", "grain", "legacy"
    tests = [Path(__file__).with_name(f"test_{name}.py") for name in names]
    assert " passed" in python(KERNEL_TESTS, *tests, NUMBA_CACHE_DIR=str(tmp_path), **build)


EVERY_FEATURE = """
import sys, numpy as np
from bpcfast.scoring.measuring.preprocessing import Preprocessing
from tests.conftest import first_look
rng, bands = np.random.default_rng(0), np.array([[0, 37], [50, 99]])
levels = np.int16([(code >> 4 & 1) * 300 + code.bit_count() * 40 - 330 for code in range(512)])
for scale in (1, 2, 3, 4):
    way = Preprocessing((99, 83), scale, grey_levels=levels, bands=bands, counts_flips=False)
    template = rng.integers(0, 2, way.shape, np.uint8)
    capture = np.kron(template, np.full((scale, scale), 90))
    capture += rng.integers(160, size=capture.shape)
    print(first_look(template, np.uint8(capture), way).features.tolist())
"""


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64", reason="the names are those of x86")
def test_the_features_are_the_same_at_every_width_of_vector(tmp_path):
    narrow = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    builds = [{}, narrow]
    if "+avx2" in binding.get_host_cpu_features().flatten():
        builds.append(narrow | {"NUMBA_CPU_FEATURES": "+avx2,+fma"})
    assert len({python(EVERY_FEATURE, **build) for build in builds}) == 1


@pytest.mark.slow
def test_a_first_run_says_that_it_compiles_unless_that_was_done_ahead(site, tmp_path):
    def said(*arguments):
        return run(*arguments, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}).stderr

    model, kernels = ("-m", site / "model.json"), lambda: sorted(tmp_path.rglob("*.nbc"))
    assert said("compile", *model).count("Compiling for this processor") == 1
    ahead = kernels()
    assert "Compiling" not in said("verify", site / "fakes", "-t", site / "templates", *model)
    assert ahead and kernels() == ahead


@pytest.mark.slow
@pytest.mark.parametrize("layer", ["workqueue", "omp", "tbb"])
def test_threads_and_forks_under_each_threading_layer(site, layer):
    pytest.importorskip(
        f"numba.np.ufunc.{layer}{'' if layer == 'workqueue' else 'pool'}", exc_type=ImportError
    )
    python(CONCURRENT, site / "model.json", NUMBA_THREADING_LAYER=layer, NUMBA_NUM_THREADS="2")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache folder differs")
def test_an_install_with_nowhere_to_cache(site, tmp_path):
    """A file stands where each cache folder would go, which stops even root."""
    source = Path(bpcfast.__file__).parent
    shutil.copytree(source, tmp_path / "bpcfast", ignore=shutil.ignore_patterns("__pycache__"))
    for package in list(tmp_path.glob("bpcfast/kernels/**/__init__.py")):
        package.with_name("__pycache__").touch()
    code = """
import sys
sys.path.insert(0, sys.argv[1])
import bpcfast
pictures = (bpcfast.read_image(f"{sys.argv[2]}/{k}/000000.png") for k in ("templates", "originals"))
model = bpcfast.load_model(sys.argv[2] + "/model.json")
print(model.verify(*pictures)["verdict"][0], bpcfast.__file__)
"""
    nowhere = {"HOME": os.devnull, "XDG_CACHE_HOME": os.devnull, "NUMBA_CACHE_DIR": ""}
    nowhere["NUMBA_OPT"] = "0"  # only to compile sooner
    assert python(code, tmp_path, site, **nowhere).startswith(f"genuine {tmp_path}")
    assert not list(tmp_path.rglob("*.nbi"))


def test_help_and_verify_import_nothing_that_they_do_not_need(site):
    code = """
import sys
from bpcfast.cli import app
app(sys.argv[1:], standalone_mode=False)
print(*(name for name in ("numpy", "sklearn", "matplotlib", "cv2") if name in sys.modules), "end")
"""
    assert python(code, "--help").splitlines()[-1] == "end"
    verify = "verify", site / "originals", "-t", site / "templates", "-m", site / "model.json"
    assert python(code, *verify) == "numpy end\n"


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"cpu.max": "150000 100000"}, 1.5),
        ({"cpu.max": "max 100000"}, float("inf")),
        ({"cpu/cpu.cfs_quota_us": "200000", "cpu/cpu.cfs_period_us": "100000"}, 2),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, float("inf")),
    ],
)
def test_a_containers_quota(tmp_path, files, cores):
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text + "\n")
    assert cpu_quota(tmp_path) == cores


@pytest.mark.slow
def test_a_zipped_install_is_compiled_anew_once_a_kernel_changes(tmp_path):
    source, code = Path(bpcfast.__file__).parent, "import sys; sys.path.insert(0, sys.argv[1])"
    code += "\nfrom bpcfast.kernels.compiler import jit; print(jit._BUILD, '.zip' in jit.__file__)"
    builds = []
    for edit in ("", "# another release"):
        with zipfile.ZipFile(tmp_path / "install.zip", "w") as archive:
            for file in source.rglob("*.py"):
                if "__pycache__" not in file.parts:
                    content = file.read_text() + edit * (file.name == "vectors.py")
                    archive.writestr(file.relative_to(source.parent).as_posix(), content)
        builds.append(python(code, tmp_path / "install.zip").split())
    assert builds[0][0] != builds[1][0] and builds[0][1] == builds[1][1] == "True"


@pytest.mark.slow
def test_the_hook_for_pyinstaller_names_the_codecs_and_the_data():
    pytest.importorskip("PyInstaller")
    (entry,) = metadata.entry_points(group="pyinstaller40", module="bpcfast._pyinstaller")
    hook = runpy.run_path(str(Path(entry.load()()[0], "hook-bpcfast.py")))
    assert {"imagecodecs._deflate", "imagecodecs._jpeg8", "bpcfast.lots.jobs"} <= set(
        hook["hiddenimports"]
    )
    package = Path(hook["datas"][0][0].rpartition("bpcfast")[0], "bpcfast")
    files = [
        file for file in package.rglob("*") if file.is_file() and "__pycache__" not in file.parts
    ]
    data = {file.name for file in files if file.suffix not in (".py", ".typed")}
    assert {Path(source).name for source, _ in hook["datas"]} == data >= {"report.html", "main.js"}
