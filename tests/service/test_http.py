import json
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from hashlib import sha256

import cv2
import numpy as np
import pytest
from PIL import Image
from prometheus_client.parser import text_string_to_metric_families

import bpcfast
from benchmarks.served import FORM, Served, form
from bpcfast.study.simulator import physics
from tests.conftest import run
from tests.release.test_stored_data import PINNED
from tests.service.conftest import png
from tests.service.in_process import InProcess

OF_THE_REQUEST = "id", "capture", "duplicates"


def agree(answers, rows):
    assert len(answers) == len(rows)
    for answer, row in zip(answers, rows, strict=True):
        expected = {name: value for name, value in row.items() if name not in OF_THE_REQUEST}
        assert {name: answer[name] for name in expected} == expected


def test_every_way_to_send_a_crop_gets_the_row_of_verify(service, site, model, unseen, tmp_path):
    originals, scratched = unseen[1], unseen[1][4].copy()
    scratched[20:26] = 250
    pictures = [originals[0], unseen[2][1], physics.blur(originals[2], 2), originals[3][:, ::-1]]
    pictures += [
        scratched,
        cv2.resize(originals[5], (128, 128)),
        originals[7],
        originals[7] * np.uint16(257),
    ]
    files = {f"{k}.png": png(np.ascontiguousarray(p)) for k, p in enumerate(pictures)}
    files |= {"8.png": png(originals[8])[:900], "9.png": b"", "99.png": png(originals[9])}
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    rows = bpcfast.verify_files(model, tmp_path, site / "templates").to_pylist()
    assert len({row["reason_code"] for row in rows}) >= 7
    agree([service.verify(data, serial=name[:-4]).labels[0] for name, data in files.items()], rows)
    agree([service.verify(form(file), FORM).labels[0] for file in files.items()], rows)
    for serial, (picture, row) in enumerate(zip(pictures, rows, strict=False)):
        raw = {
            "width": picture.shape[1],
            "height": len(picture),
            "format": f"Mono{8 * picture.itemsize}",
        }
        agree(service.verify(picture.tobytes(), serial=serial, **raw).labels, [row])


@pytest.mark.slow
@pytest.mark.parametrize("folder", [PINNED, PINNED.parents[1] / "version-2/pinned"])
def test_frames_and_models_of_earlier_releases_get_the_rows_of_verify(folder):
    template = PINNED / "pictures/template.png"
    files = [file for file in sorted(PINNED.glob("pictures/*.png")) if file != template]
    names = "default", "located"
    flags = [flag for name in names for flag in ("-m", folder / f"models/{name}.json")]
    with InProcess(*flags, "-t", template) as service:
        for name in names:
            model = bpcfast.load_model(folder / f"models/{name}.json")
            rows = [bpcfast.verify_files(model, file, template).to_pylist()[0] for file in files]
            assert "genuine" in {row["verdict"] for row in rows}
            agree([service.verify(f.read_bytes(), model=name).labels[0] for f in files], rows)
        assert "several models" in service.verify(b"").json["error"]
        own, again = (
            service.verify(files[0].read_bytes(), model="default", serial="A7").labels[0]
            for _ in "12"
        )
        assert (own["template"], own["serial"], again["duplicates"]) == ("A7", "A7", 1)


def test_each_label_of_each_page_gets_the_row_of_verify(service, office, sheet, tmp_path):
    answer = service.verify(sheet.read_bytes(), model="sheets")
    agree(answer.labels, office.verify(sheet).to_pylist())
    found = [(row["serial"], row["verdict"] == "genuine") for row in answer.labels]
    assert found == [("1", True), ("2", False), ("3", True), ("4", False)]
    assert answer.json["all_genuine"] is False and answer.labels[3]["position"]

    page = Image.open(sheet)
    page.save(tmp_path / "two.tif", save_all=True, append_images=[page.rotate(180)])
    answer = service.verify((tmp_path / "two.tif").read_bytes(), model="sheets", preview=1)
    agree(answer.labels, office.verify(tmp_path / "two.tif").to_pylist())
    assert [row["page"] for row in answer.labels] == [1] * 4 + [2] * 4
    assert [(p["page"], p["width"]) for p in answer.json["previews"]] == [
        (k, page.width) for k in (1, 2)
    ]

    *_, expected = service.verify(sheet.read_bytes(), model="sheets", serial="77").labels
    assert (expected["serial"], expected["reason_code"]) == ("77", "missing_label")


def test_a_row_says_when_and_how_it_was_judged_and_repeats_further_fields(service, model, picture):
    fields = {"lane": "2", "batch": "Ä <b>", "verdict": "genuine", "width": "wide"}
    (row,) = service.verify(picture(1, "fakes"), serial="(01)09506000134352(21)1", **fields).labels
    assert (row["verdict"], row["input_verdict"], row["retake"]) == ("fake", "genuine", False)
    assert (row["lane"], row["batch"], row["width"]) == ("2", "Ä <b>", "wide")
    assert (row["serial"], row["product"]) == ("000001", "09506000134352")
    assert (row["model"], row["model_fingerprint"]) == ("model", model.fingerprint)
    assert row["sha256"] == sha256(picture(1, "fakes")).hexdigest()
    assert abs(datetime.fromisoformat(row["time"]) - datetime.now(UTC)).total_seconds() < 600
    (row,) = service.verify(form(("C:\\x\\y.png", picture(2)), serial="2", lane="3"), FORM).labels
    assert (row["verdict"], row["capture"], row["lane"]) == ("genuine", "y.png", "3")
    for data, query, outcome in (
        (picture(2)[:900], {"serial": 2}, ("bad_file", True)),
        (picture(2), {"serial": ""}, ("no_serial", True)),
        (picture(2), {"serial": 99}, ("no_template", False)),
    ):
        (row,) = service.verify(data, **query).labels
        assert (row["reason_code"], row["retake"]) == outcome


def test_a_repeated_id_gets_the_recorded_answer_only_for_the_same_question(service, picture):
    with ThreadPoolExecutor(4) as pool:
        answers = list(
            pool.map(lambda k: service.verify(picture(3), serial=3, id="r", attempt=k), range(8))
        )
    assert len({answer.body for answer in answers}) == 1
    assert [answer.headers.get("Idempotent-Replayed") for answer in answers].count("true") == 7
    again = service.verify(picture(3), serial=3, id="r", preview=1)
    assert again.labels == answers[0].labels and again.json["previews"]
    for data, query in (
        (picture(3, "fakes"), {"serial": 3}),
        (picture(3), {"serial": 4}),
        (picture(3), {"serial": 3, "model": "sheets"}),
    ):
        assert service.verify(data, id="r", **query).status == 409
    (new,) = service.verify(picture(3), serial=3).labels
    assert new["duplicates"] == answers[0].labels[0]["duplicates"] + 1


def test_a_bad_request_is_refused_without_labels(service, picture):
    file, raw = ("1.png", picture(1)), {"width": 64, "height": 64, "format": "Mono8"}
    for answer, words in (
        (service.verify(picture(1), model="other"), "name one of model, sheets"),
        (service.verify(form(file, file), FORM), "one picture"),
        (service.verify(form(serial="1"), FORM), "one picture"),
        (service.verify(form(file)[:-200], FORM), "one picture"),
        (service.verify(picture(1), {"Content-Type": "multipart/form-data"}), "one picture"),
        (service.verify(form(file, serial="1"), FORM, serial=2), "two different values"),
        (service.verify(picture(1), note="x" * 2000), "characters"),
        (service.verify(picture(1), **dict.fromkeys(map(str, range(41)), 1)), "fields"),
        (service.verify(bytes(4096), width=64, height=64), "their format"),
        (service.verify(bytes(4095), **raw), "4,096 bytes"),
        (service.verify(bytes(4096), **raw | {"width": "a"}), "whole numbers"),
        (service.verify(bytes(4096), **raw | {"width": -64, "height": -64}), "no pixels"),
        (service.verify(bytes(4096), **raw | {"format": "Mono7"}), "Mono8"),
    ):
        assert (answer.status, list(answer.json)) == (400, ["error"]) and words in answer.json[
            "error"
        ]
    assert [service.get(path).status for path in ("/v1/verify", "/../setup.py")] == [405, 404]


def test_no_request_names_a_file_of_the_server(service, site, picture):
    original = str(site / "originals/000001.png")
    for answer in (
        service.verify(b"", serial=1, capture=original),
        service.verify(original.encode(), serial=1),
        service.verify(json.dumps({"capture": original}), serial=1),
        service.verify(form((original, b"")), FORM),
    ):
        assert answer.labels[0]["reason_code"] == "bad_file"
    template = site / "templates/000001"
    assert service.verify(picture(1), serial=template).labels[0]["reason_code"] == "no_template"
    assert service.verify(picture(1), serial=1, model=site / "model.json").status == 400


def test_the_description_is_valid_and_fits_the_answers(service, sheet, picture):
    pytest.importorskip("openapi_spec_validator").validate(
        document := service.get("/openapi.json").json
    )
    from openapi_schema_validator import OAS30Validator

    for answer, name in (
        (service.verify(sheet.read_bytes(), model="sheets", preview=1, lane=1), "Answer"),
        (service.verify(picture(1)), "Answer"),
        (service.verify(b"", model="x"), "Refusal"),
    ):
        schema = {"$ref": f"#/components/schemas/{name}", "components": document["components"]}
        OAS30Validator(schema).validate(answer.json)


def metrics(service):
    families = text_string_to_metric_families(service.get("/metrics").body.decode())
    return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


@pytest.mark.slow
def test_metrics_count_verdicts_and_show_drift_even_after_a_restart(crops, unseen, tmp_path):
    flags = *crops, "--journal", tmp_path / "j.db"
    with InProcess(*flags) as service:
        assert service.get("/health").json == {"status": "ready"}
        for k in range(25):
            service.verify(png(unseen[1 + (k == 5)][k % 12]), serial=k % 12, id=k)
        service.verify(png(unseen[1][0]), serial=0, id=0), service.verify(b"", id=0)
        found = metrics(service)
        assert [found["bpcfast_verdicts_total", "model", v] for v in ("genuine", "fake")] == [24, 1]
        assert (
            found["bpcfast_reasons_total", "model", "copy"]
            == found["bpcfast_refusals_total", "409"]
            == 1
        )
        assert (
            found["bpcfast_request_seconds_count", "model"],
            found["bpcfast_drift", "model"],
        ) == (26, 0)
        for k in range(51):
            (row,) = service.verify(png(physics.blur(unseen[1][k % 12], 0.7)), serial=k % 12).labels
        assert "less sharp" in row["drift"]
    assert service.said.count("drifted") == 1
    with InProcess(*flags) as service:
        found = metrics(service)
        assert (
            found["bpcfast_drift", "model"] == 1
            and found["bpcfast_drift_deviations", "sharpness", "model"] < -1
        )


def test_what_is_wrong_with_the_flags_is_said_at_once(crops, site, token_files, tmp_path):
    (short := tmp_path / "short").write_text("1234")
    for flags, words in (
        ((*crops, "--host", "0.0.0.0"), "needs --token"),
        ((*crops, "--token", short), "at least 16"),
        ((*crops, *token_files[:2], "--verdict-token", token_files[1]), "same token"),
        ((*crops, "--tls-certificate", short), "PEM"),
        ((*crops, *crops[:2]), "same name"),
        ((*crops, *crops[2:]), "two sets"),
        ((*crops, "-t", f"other={crops[3]}"), "no model has that name"),
        (crops[:2], "no templates"),
        ((*crops, "--pair-by", "barcode"), "aligned crops"),
        ((*crops, "--watch", tmp_path), "needs --journal"),
        ((*crops, "--watch", tmp_path, "--journal", tmp_path / "j.db"), "outside"),
        ((*crops, "--journal", site / "model.json"), "not a database"),
    ):
        with pytest.raises(bpcfast.BpcfastError, match=words):
            InProcess(*flags)


@pytest.mark.slow
def test_over_a_port_it_answers_keeps_its_port_and_ends_with_0(crops, picture):
    with Served(*crops) as service:
        assert service.verify(picture(1), serial=1).json["all_genuine"]
        done = run("serve", "--port", service.port, *crops)
        assert done.returncode == 2 and "already in use" in done.stderr
    assert service.process.returncode == 0
    assert "kernels" in service.said and "kernels" not in done.stderr
