"""What a Python programmer expects of every public function."""

import ast
import inspect
import pydoc
import tracemalloc
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import bpcfast
from tests.test_docs import public_objects


def test_an_unknown_keyword_names_the_function_and_the_nearest_one():
    for name, public in public_objects():
        if name != "Model":  # nobody makes one directly
            last = list(inspect.signature(public).parameters)[-1]
            with pytest.raises(
                TypeError, match=rf"^{name.removeprefix('theory.')}\(\) .* '{last}'\?"
            ):
                public(**{f"{last}x": 1})
            assert len(str(inspect.signature(public))) < 400
    with pytest.raises(
        TypeError, match=r"calibrate_files\(\) .*'stratgy'. Did you mean 'strategy'"
    ):
        bpcfast.calibrate_files("a", "b", stratgy="llr")
    with pytest.raises(TypeError, match="It takes path"):
        bpcfast.load_model(xyz=1)
    assert "calibrate(templates, originals, fakes=None, strategy='auto'" in pydoc.plain(
        pydoc.render_doc(bpcfast.calibrate)
    )


def test_a_path_is_refused_as_a_picture_in_plain_words(model, site, unseen):
    path, template = site / "originals/000000.png", unseen[0][0]
    for result in (
        model.inspector(template).check(path),
        model.inspector().check(template, str(path)),
        model.inspector().check(site / "templates/000000.png", unseen[1][0]),
    ):
        assert result.verdict == "unreadable" and "a path was given" in result.reason
        assert "read_image" in result.reason


def test_a_warning_points_to_the_callers_line():
    with warnings.catch_warnings(record=True, action="always") as caught:
        bpcfast.binarize(np.zeros((4, 4), np.uint8))
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.slow
def test_every_long_call_tells_its_progress(model, site, office, unseen, capsys):
    few = [array[:12] for array in unseen]
    folders = [site / k for k in ("templates", "originals", "fakes")]
    for call in (
        lambda **more: bpcfast.simulate(3, 16, **more),
        lambda **more: bpcfast.binarize(few[1], **more),
        lambda **more: bpcfast.count_flips(few[0], few[0], **more),
        lambda **more: bpcfast.calibrate(*few[:2], **more),
        lambda **more: bpcfast.calibrate_files(*folders[:2], **more),
        lambda **more: model.verify(*few[:2], **more),
        lambda **more: bpcfast.verify_files(model, folders[1], folders[0], **more),
        lambda **more: office.verify([office.folder / "first.png"], **more),
        lambda **more: bpcfast.evaluate(*few, **more),
    ):
        call(progress=(shares := []).append)
        assert (
            sum(shares) == pytest.approx(1) and min(shares) > 0 and capsys.readouterr() == ("", "")
        )
        call(progress=True)
        assert "100 % |" in capsys.readouterr().err
    assert max(shares) < 0.3
    with pytest.raises(bpcfast.BpcfastError, match="progress must be"):
        bpcfast.simulate(1, 16, progress="yes")


def test_counts_take_any_type_that_cannot_overflow():
    for side, shots, fits, overflows in (
        (257, 1, "uint16", "int16"),
        (258, 1, "int32", "uint16"),
        (17, 1, "uint8", "int8"),
        (17, 2, "int16", "uint8"),
        (48, 1, "float32", "float16"),
        (4, 1, "int8", "bool"),
    ):
        template, bits = np.ones((side, side), bool), np.zeros((2, shots, side, side), bool)
        for array in bpcfast.count_flips(template, bits, dtype=fits):
            assert array.dtype == fits and array[:, 511].tolist() == [shots * (side - 2) ** 2] * 2
        with pytest.raises(bpcfast.BpcfastError, match="overflow"):
            bpcfast.count_flips(template, bits, dtype=overflows)


@pytest.mark.slow
def test_a_mapped_and_strided_stack_is_counted_in_little_more_than_its_result(tmp_path):
    distinct = np.random.default_rng(0).integers(0, 2, (2, 7, 24, 24))
    np.save(tmp_path / "all.npy", distinct[:, np.arange(60_000) % 7].astype(np.int16))
    templates, bits = np.load(tmp_path / "all.npy", "r")[:, ::-1]
    for own, few in ((templates, distinct[0]), (templates[-1], distinct[0, 0])):
        expected = np.array(bpcfast.count_flips(few, distinct[1]))[:, np.arange(60_000)[::-1] % 7]
        assert np.array_equal(bpcfast.count_flips(own, bits, dtype=np.uint16), expected)
        tracemalloc.start()
        flips, counts = bpcfast.count_flips(own, bits, dtype=np.uint16)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 1.2 * (flips.nbytes + counts.nbytes)


def test_a_name_says_what_only_that_class_or_file_is():
    files = [f for f in Path(bpcfast.__file__).parent.rglob("*.py") if f.stem != "__init__"]
    nodes = (node for file in files for node in ast.walk(ast.parse(file.read_text())))
    classes = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert len(classes) > 100 and [name for name, count in classes.items() if count > 1] == []
    twice = {name for name, count in Counter(file.stem for file in files).items() if count > 1}
    assert twice == {"feature", "sampling", "second_look"}  # one step, of different things
