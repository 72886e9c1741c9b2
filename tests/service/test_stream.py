import json
import shutil
import subprocess

import pyarrow as pa
import pytest

from tests.conftest import command, run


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


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["close", "terminate"])
def test_arrow_batches_are_answered_one_by_one(model, site, unseen, ending):
    schema = pa.schema({"template": pa.string(), "capture": pa.list_(pa.list_(pa.uint8()))})
    with start(site, "--arrow") as process:
        writer = pa.ipc.new_stream(process.stdin, schema)
        reader = pa.ipc.open_stream(process.stdout)
        for item in range(3):
            captures = [unseen[1][item].tolist(), None, [[1], [2, 3]]]
            writer.write_batch(pa.record_batch([[str(item)] * 3, captures], schema=schema))
            process.stdin.flush()
            answer = reader.read_next_batch()
            assert answer["verdict"].to_pylist() == ["genuine", "unreadable", "unreadable"]
            assert answer["score"][0] == model.verify(unseen[0][item], unseen[1][item])["score"][0]
        (process.stdin.close if ending == "close" else process.terminate)()
        assert reader.read_all().num_rows == 0 and process.wait(20) == 0


@pytest.mark.slow
def test_late_templates_further_keys_and_pictures_in_base64(site, tmp_path):
    shutil.copytree(site / "templates", tmp_path / "t", ignore=shutil.ignore_patterns("000001.*"))
    line = command("stream", "-m", site / "model.json", "-t", tmp_path / "t")
    with subprocess.Popen(line, stdin=-1, stdout=-1, cwd=site) as process:

        def ask(**request):
            process.stdin.write(json.dumps(request).encode() + b"\n")
            process.stdin.flush()
            answer = process.stdout.readline()
            assert len(answer) < 1000
            return json.loads(answer)

        assert ask(capture="originals/000001.png")["reason_code"] == "no_template"
        shutil.copy(site / "templates/000001.png", tmp_path / "t")
        assert ask(capture="originals/000001.png")["verdict"] == "genuine"
        answer = ask(capture="fakes/000002.png", lane=[2, 0.5], verdict="genuine")
        assert (answer["verdict"], answer["input_verdict"], answer["lane"]) == (
            "fake",
            "genuine",
            [2, 0.5],
        )
        assert ask(capture="originals/000001.png", serial=2)["reason_code"] == "bad_request"
        for request in ({"capture": "iVBOR" * 9000}, {"capture": "a.png", "image": "iVBOR" * 9000}):
            assert "path of a file" in ask(**request)["reason"]
        process.stdin.close()


@pytest.mark.slow
def test_two_models_are_an_error(site):
    done = run("stream", "-m", site / "model.json", "--model=other.json", input=b"")
    assert done.returncode == 2 and "--model is given more than once" in done.stderr
