"""The hooks into Numba, and what happens under a Numba that has renamed what they use."""

import importlib.util
import re
import shutil
from pathlib import Path

import pytest

from tests.conftest import python

BINARIZE = """
import sys, warnings
sys.path.insert(0, sys.argv[1])
import numpy as np
with warnings.catch_warnings(record=True, action="always") as caught:
    import bpcfast
    from bpcfast.kernels.counting import otsu
    from bpcfast.kernels.compiler import hooks
    white, noise = np.random.default_rng(0).integers(0, [[[2]], [[50]]], (2, 40, 40))
    is_right = np.array_equal(bpcfast.binarize(150 * white + noise), white)
said = sum("bpcfast cannot use" in str(warning.message) for warning in caught)
print(is_right, said, len(otsu.binarize_stack.stats.cache_hits), *sorted(hooks.switched_off))
"""
# Each later Numba renames some private names: in which files, and the hook that needs each.
LATER = [
    [("_cache", "core/dispatcher.py", "cache"), ("set_env", "core/*.py", "linking")],
    [("_cache_file", "core/caching.py", "cache"), ("_finalized", "core/codegen.py", "linking")],
    [
        ("_load_overload", "core/caching.py", "cache"),
        ("_optimize_final_module", "core/codegen.py", "linking"),
        ("no_cfunc_wrapper", "**/*.py", "options"),
    ],
]


def numba_with_renamed(folder, *renamings):
    source = Path(importlib.util.find_spec("numba").origin).parent
    shutil.copytree(source, folder / "numba", ignore=shutil.ignore_patterns("tests"))
    (folder / "numba.libs").symlink_to(source.with_name("numba.libs"))
    for name, files, _ in renamings:
        for path in (folder / "numba").glob(files):
            text, count = re.subn(rf"\b{name}\b", f"{name}_renamed", path.read_text())
            if count:
                path.write_text(text)
    return folder


def test_every_hook_works_with_the_installed_numba(tmp_path):
    assert python(BINARIZE, "", NUMBA_CACHE_DIR=str(tmp_path)) == "True 0 0\n"


@pytest.mark.slow
@pytest.mark.parametrize("renamings", LATER)
def test_a_failed_hook_warns_once_and_the_kernel_is_still_cached(tmp_path, renamings):
    folder, cache = numba_with_renamed(tmp_path, *renamings), str(tmp_path / "cache")
    first, second = (python(BINARIZE, folder, NUMBA_CACHE_DIR=cache).split() for _ in range(2))
    assert first == ["True", "1", "0", *sorted(hook for *_, hook in renamings)]
    assert second[:3] == ["True", "1", "1"]


@pytest.mark.slow
def test_a_damaged_compile_cache_heals(tmp_path):
    code = (
        "import numpy as np\nfrom bpcfast.kernels.counting.patterns import is_binary\n"
        "print(is_binary(np.ones(9, np.uint8)), len(is_binary.stats.cache_hits))"
    )
    python(code, NUMBA_CACHE_DIR=str(tmp_path))
    for suffix, damage in (
        ("nbi", lambda _: b""),
        ("nbc", lambda c: c[:600] + bytes(99) + c[699:]),
    ):
        (file,) = tmp_path.rglob(f"*.{suffix}")
        file.write_bytes(damage(file.read_bytes()))
        assert python(code, NUMBA_CACHE_DIR=str(tmp_path)) == "True 0\n"
    assert python(code, NUMBA_CACHE_DIR=str(tmp_path)) == "True 1\n"
