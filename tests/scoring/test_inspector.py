"""The inspector, and the drift that it watches for."""

import weakref
from dataclasses import replace

import numpy as np
import pytest

import bpcfast
from bpcfast.kernels import colour, deciding, stacks
from bpcfast.lots.outputs.summary import Summary
from bpcfast.scoring.drift import Baseline, DriftWatch
from bpcfast.study.simulator import simulation
from bpcfast.study.simulator.physics import Camera, Press
from tests.conftest import python


def test_the_inspector_gives_the_batchs_results(model, unseen):
    inspector, templates = model.inspector(), unseen[0][:4]
    captures = [unseen[1][0], unseen[2][1], 0 * unseen[1][2], unseen[1][3, :20]]
    for template, capture, row in zip(
        templates, captures, model.verify(templates, captures).to_pylist(), strict=True
    ):
        result = inspector.check(template, capture)
        assert all(row[name] == getattr(result, name) for name in result._fields[:7])
        assert bool(result) == (row["verdict"] == "genuine")


def test_camera_buffers_compile_nothing_new(model, unseen):
    template, capture = unseen[0][0], unseen[1][0]
    inspector = model.inspector(template)
    kernels = (stacks.judge_serial, deciding.decide, colour.luma)
    before, expected = [len(k.signatures) for k in kernels], inspector.check(capture).score
    unaligned = np.frombuffer(b"x" + (capture * np.uint16(16)).tobytes(), np.uint16, offset=1)
    buffers = [
        np.frombuffer(capture.tobytes(), np.uint8).reshape(64, 64),
        unaligned.reshape(64, 64),
        np.pad(capture, 5)[5:-5, 5:-5],
        np.dstack([capture] * 4),
        np.dstack([capture] * 3)[..., ::-1],
        capture / 255,
        memoryview(capture),
    ]
    assert [inspector.check(buffer).score for buffer in buffers] == pytest.approx([expected] * 7)
    assert [len(k.signatures) for k in kernels] == before


A_LINE = """
import sys, numba, numpy as np, bpcfast

def variants():
    modules = [vars(m) for name, m in list(sys.modules.items()) if name.startswith("bpcfast.kern")]
    kernels = [k for m in modules for k in m.values() if numba.extending.is_jitted(k)]
    return {(k.__name__, signature) for k in kernels for signature in k.signatures}

templates, originals, fakes = np.load(sys.argv[1] + "/frames.npz").values()
inspector = bpcfast.load_model(sys.argv[1] + "/model.json").inspector(templates[0])
before = variants()
for frame in (originals[0], fakes[0], originals[1], np.hstack([originals[0], fakes[0]])):
    for buffer in (frame, np.uint16(frame) << 4, np.dstack([frame] * 3), frame[1:, 1:]):
        print(inspector.check(buffer).verdict)
assert before and variants() == before, variants() - before
"""


@pytest.mark.slow
def test_no_frame_stalls_a_new_line_for_a_kernel(tmp_path):
    scene = simulation.Scene(64, camera=simulation.camera_for("phone", 2), frame=(220, 220))
    lot = simulation.render(scene, range(22))
    model = bpcfast.calibrate(lot["templates"][2:], lot["originals"][2:], locate=True)
    model.save(tmp_path / "model.json")
    np.savez(tmp_path / "frames.npz", *(lot[k][:2] for k in ("templates", "originals", "learnt")))
    found = python(A_LINE, tmp_path).split()
    assert found[:4] == ["genuine"] * 4 and "genuine" not in found[4:] and len(found) == 16


def test_bad_input_is_unreadable(model, unseen):
    inspector, (template, capture) = model.inspector(), (unseen[0][0], unseen[1][0])
    for bad in (
        None,
        "a.png",
        [],
        np.zeros(5),
        np.zeros((0, 0)),
        np.zeros((2, 2, 2, 2, 2)),
        [[1], [2, 3]],
    ):
        assert inspector.check(template, bad).verdict == "unreadable"
        assert inspector.check(bad, capture).verdict == "unreadable"
    assert "not binary" in inspector.check(capture, capture).reason


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "fakes", "warns"),
    [
        ({}, 0, False),
        ({}, 20, False),
        ({"camera": Camera(blur=1.0)}, 0, True),
        ({"press": Press(spread=0.52)}, 0, True),
    ],
)
def test_drift_is_the_bulk_and_not_a_few_fakes(model, recwarn, change, fakes, warns):
    lot = simulation.render(replace(simulation.Scene(seed=5), **change), range(200))
    lot["originals"][-1 : -1 - 3 * fakes : -3] = lot["learnt"][-1 : -1 - 3 * fakes : -3]
    summary, inspector = Summary(model.parameters.baseline), model.inspector()
    summary.add(model.verify(lot["templates"], lot["originals"]))
    last = list(map(inspector.check, lot["templates"], lot["originals"]))[-1]
    assert bool(summary.drift) == bool(last.drift) == warns
    assert any(w.category is bpcfast.DriftWarning for w in recwarn) == warns


@pytest.mark.parametrize(("items", "warns"), [(19, False), (20, True)])
def test_drift_needs_twenty_items(items, warns):
    baseline = Baseline(middle=(0.1, 0.5, 0.4), spread=(0.01, 0.01, 0.01), items=100)
    watch = DriftWatch(baseline)
    watch.add([(np.nan,) * 4, *[(0.3, 0.5, 0.4, 0.5)] * items])
    assert bool(watch.warning_of_all()) == warns


def test_drift_is_told_once_at_a_check_and_a_lot_remembers_where():
    baseline, told = Baseline(middle=(0.1, 0.5, 0.4), spread=(0.01, 0.01, 0.01), items=100), []
    watch, usual, moved = (
        DriftWatch(baseline, told.append),
        (0.1, 0.5, 0.4, np.nan),
        (0.3, 0.5, 0.4, 0.5),
    )
    assert watch.add([usual] * 301 + [moved] * 123) is None and not told
    assert "the bit error rate is higher" in watch.add([moved]) and len(told) == 1
    assert watch.add([moved] * 50 + [usual] * 200) is None and len(told) == 1
    assert watch.warning_of_all() == f"in items 226 to 425, {told[0]}"


def test_one_item_leaves_nothing_for_the_next_and_its_buffer_is_let_go(model, unseen):
    template, good = unseen[0][0], unseen[1][0].copy()
    inspector = model.inspector(template)
    others = None, good[:, ::-1], np.kron(255 - good, [[1, 1]] * 2)
    expected = inspector.check(good)
    for other in others:
        assert inspector.check(other) != expected and inspector.check(good) == expected
    assert inspector.check(unseen[0][1], unseen[1][1]) and inspector.check(good) == expected
    assert expected
    released = weakref.ref(buffer := good.copy())
    inspector.check(buffer)
    del buffer
    assert released() is None
