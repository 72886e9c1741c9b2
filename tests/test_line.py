"""The inspector, the stream and drift."""

import json
import subprocess
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest

import bpcfast
from bpcfast.kernels import colour, measure, scores
from bpcfast.lots.summary import Summary
from bpcfast.study import simulation
from bpcfast.study.physics import Camera, Press
from tests.conftest import command, run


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
    inspector, kernels = (
        model.inspector(template),
        (measure.measure_range, scores.judge, colour.luma),
    )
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
    summary, inspector = Summary(model.baseline), model.inspector()
    summary.add(model.verify(lot["templates"], lot["originals"]))
    last = list(map(inspector.check, lot["templates"], lot["originals"]))[-1]
    assert bool(summary.drift) == bool(last.drift) == warns
    assert any(w.category is bpcfast.DriftWarning for w in recwarn) == warns


def start(site, *more):
    line = command("stream", "-m", site / "model.json", "-t", site / "templates", *more)
    process = subprocess.Popen(line, stdin=-1, stdout=-1, stderr=-1, cwd=site)
    assert process.stderr.readline() == b"ready\n"
    return process


def test_json_lines_are_answered_one_by_one_until_sigterm(site):
    with start(site) as process:
        for request, name, verdict in [
            (b'{"id": "a", "capture": "originals/000001.png"}', "a", "genuine"),
            (b"\xff{", "1", "unreadable"),
            (b"[1]", "2", "unreadable"),
            (b'{"capture": 5}', "3", "unreadable"),
            (b'{"capture": "a\\u0000b", "template": "1"}', "4", "unreadable"),
            (b"x" * 3_000_000, "5", "unreadable"),
            (b'{"capture": "originals/000001.png", "templat": 2}', "6", "unreadable"),
            (b'{"id": 7, "capture": "fakes/000002.png", "template": 2}', "7", "fake"),
        ]:
            process.stdin.write(request + b"\n")
            process.stdin.flush()
            answer = json.loads(process.stdout.readline())
            assert (answer["id"], answer["verdict"]) == (name, verdict)
        process.terminate()
        assert process.wait(20) == 0 and process.stderr.read() == b""
    assert run("stream", "-m", site / "model.json", input=b"").returncode == 0


@pytest.mark.parametrize("ending", ["close", "terminate"])
def test_arrow_batches_are_answered_one_by_one(model, site, unseen, ending):
    schema = pa.schema({"template": pa.string(), "capture": pa.list_(pa.list_(pa.uint8()))})
    with start(site, "--arrow") as process:
        writer, reader = (
            pa.ipc.new_stream(process.stdin, schema),
            pa.ipc.open_stream(process.stdout),
        )
        for item in range(3):
            captures = [unseen[1][item].tolist(), None, [[1], [2, 3]]]
            writer.write_batch(pa.record_batch([[str(item)] * 3, captures], schema=schema))
            process.stdin.flush()
            answer = reader.read_next_batch()
            assert answer["verdict"].to_pylist() == ["genuine", "unreadable", "unreadable"]
            assert answer["score"][0] == model.verify(unseen[0][item], unseen[1][item])["score"][0]
        (process.stdin.close if ending == "close" else process.terminate)()
        assert reader.read_all().num_rows == 0 and process.wait(20) == 0
