"""Alarms on real verdicts of simulated lanes, and on long runs of rows."""

import logging

import cv2
import numpy as np
import pytest

import bpcfast
from bpcfast.service import alarms
from bpcfast.study.simulator import simulation
from tests.service.conftest import png
from tests.service.in_process import InProcess
from tests.service.test_http import metrics

LANES = "left", "middle", "right"
FAULTS = {
    "a little out of focus": (
        "drift",
        lambda pictures, k: cv2.GaussianBlur(pictures[k], (0, 0), 0.45),
    ),
    "out of focus": ("rejects", lambda pictures, k: cv2.GaussianBlur(pictures[k], (0, 0), 1.5)),
    "frozen": ("frozen", lambda pictures, k: pictures[0]),
    "going round three buffers": ("frozen", lambda pictures, k: pictures[k % 3]),
    "without the pattern": ("rejects", lambda pictures, k: pictures[k][::-1, ::-1] // 64 + 150),
}


@pytest.fixture(scope="module")
def run():
    """One template, its model, and 600 further prints."""
    scene = simulation.Scene(64, forgers=(), shared_template=True)
    templates, originals = simulation.render(scene, range(800)).values()
    return templates[0], bpcfast.calibrate(templates[0], originals[:200]), originals[200:]


@pytest.mark.parametrize("fault", FAULTS)
def test_an_alarm_names_its_lane_within_25_labels_and_clears_within_50(run, fault, caplog):
    (template, model, pictures), (kind, spoil) = run, FAULTS[fault]
    standing = []
    with bpcfast.Station(model, templates=template) as station, caplog.at_level(logging.INFO):
        for turn in range(200):
            for number, lane in enumerate(LANES):
                is_bad, k = lane == "middle" and 60 <= turn < 120, 3 * turn + number
                answer = station.check(spoil(pictures, k) if is_bad else pictures[k], lane=lane)
                assert bool(answer.alarms) == bool(answer.labels[0]["lane_alarm"])
                assert lane == "middle" or not answer.alarms
            standing.append({(alarm["kind"], alarm["lane"]) for alarm in station.alarms})
    assert not any(standing[:60]) and not any(standing[120 + 49 :])
    assert all((kind, "middle") in now for now in standing[60 + 24 : 120])
    assert "lane middle" in caplog.text and f"cleared: the alarm `{kind}`" in caplog.text


def test_the_same_pixels_vouch_for_one_serial_even_after_a_restart(run, tmp_path):
    template, model, pictures = run

    def codes(*sent):
        with bpcfast.Station(model, templates=template, journal=tmp_path / "j.db") as station:
            return [station.check(*one).labels[0]["reason_code"] for one in sent]

    first, as_file = pictures[0], png(pictures[0])
    assert codes((first, "A1"), (first, "A01"), (first, None), (as_file, "A2")) == [
        "", "", "", "repeated_picture",
    ]  # fmt: skip
    assert codes((first, "A3"), (pictures[1], "A3")) == ["repeated_picture", ""]


def test_a_mistyped_serial_does_not_use_up_its_picture(model, unseen):
    with bpcfast.Station(model, templates=unseen[0]) as station:
        assert [bool(station.check(unseen[1][3], serial)) for serial in (4, 3)] == [False, True]


def rows_of(model, rng, count, rejected):
    baseline = model.parameters.baseline
    numbers = rng.normal(baseline.middle, baseline.spread, (count, 3)).tolist()
    for (rate, sharpness, contrast), chance in zip(numbers, rng.random(count), strict=True):
        row = {"bit_error_rate": rate, "sharpness": sharpness, "contrast": contrast, "model": "m"}
        is_reject = chance < rejected
        row |= {"verdict": "unreadable" if is_reject else "genuine", "reason": "refocus"}
        yield row | {"reason_code": "blurred" * int(is_reject), "p_value": rng.random()}


def test_sound_labels_raise_no_alarm_in_a_hundred_thousand(model):
    said = []
    watch = alarms.LineWatch(said.append)
    for number, row in enumerate(rows_of(model, np.random.default_rng(0), 100_000, 0.01)):
        watch.follow(LANES[number % 3], [row], lambda _: model)
    assert said == []


def test_a_steady_share_of_rejects_is_named_with_its_commonest_reason(model):
    said = []
    watch = alarms.LineWatch(said.append)
    for number, row in enumerate(rows_of(model, np.random.default_rng(0), 200, 0)):
        reject = {"verdict": "fake", "reason_code": "copy" if number % 18 else "no_match"}
        watch.follow("2", [row if number % 6 else row | reject], lambda _: model)
    (warning,) = said
    assert warning.startswith("warning: lane 2, model m: ") and "reason is copy" in warning


def test_a_lane_that_falls_silent_shows_in_the_answers_of_the_others(model, monkeypatch):
    now, said = [0.0], []
    monkeypatch.setattr(alarms.time, "monotonic", lambda: now[0])
    watch, rows = alarms.LineWatch(said.append), rows_of(model, np.random.default_rng(0), 999, 0)

    def silent_after(seconds, *lanes):
        for _ in range(seconds):
            now[0] += 1
            for lane in lanes:
                watch.follow(lane, [next(rows)], lambda _: model)
            watch.listen()
        return [alarm.lane for alarm in watch.alarms_for("1") if alarm.kind == "silent"]

    assert silent_after(20, "1", "2", None) + silent_after(60, "1") == []
    assert silent_after(1, "1") == ["2"] and silent_after(1, "1", "2") == []
    assert [line.split(":")[0] for line in said] == ["warning", "cleared"]


def test_the_alarms_of_a_product_end_when_its_lane_goes_on_with_another(model):
    watch, rng = alarms.LineWatch(print), np.random.default_rng(0)
    for row in rows_of(model, rng, 20, 1):
        watch.follow("1", [row], lambda _: model)
    assert [alarm.kind for alarm in watch.alarms] == ["rejects"]
    for row in rows_of(model, rng, 25, 0):
        watch.follow("1", [row | {"model": "next"}], lambda _: model)
    assert watch.alarms == []


def test_lanes_without_end_take_no_more_memory(model):
    watch = alarms.LineWatch(print)
    for number, row in enumerate(rows_of(model, np.random.default_rng(0), 600, 0)):
        watch.follow(str(number), [row], lambda _: model)
    assert len(watch.lanes) == 256 and "599" in watch.lanes


def test_an_alarm_shows_in_the_answer_the_overview_the_metrics_and_the_log(crops, picture):
    def shown():
        raised = metrics(service)["bpcfast_alarm", "rejects", "7", "model"]
        kinds = {alarm["kind"] for alarm in service.get("/v1/line").json["alarms"]}
        return raised, "rejects" in kinds, "no_match" in (answer.labels[0]["lane_alarm"] or "")

    with InProcess(*crops) as service:
        for number in range(12):
            answer = service.verify(picture(number), serial=number ^ 1, lane=7)
        assert shown() == (1, True, True) and answer.json["alarms"][0]["lane"] == "7"
        assert "alarms" not in service.verify(picture(1), serial=1, lane=8).json
        for number in range(40):
            answer = service.verify(picture(number % 12), serial=number % 12, lane=7)
        assert shown() == (0, False, False)
    assert "warning: lane 7, model model: " in service.said and "cleared: " in service.said


def test_the_inspector_and_a_lot_warn_of_a_frozen_camera_and_keep_their_verdicts(run, tmp_path):
    template, model, pictures = run
    inspector = model.inspector(template)
    with pytest.warns(bpcfast.DriftWarning, match="frozen"):
        results = [inspector.check(pictures[0].copy()) for _ in range(8)]
    assert all(results) and [bool(result.alarm) for result in results] == [False] * 5 + [True] * 3
    assert [inspector.check(picture).alarm for picture in pictures[1:7]][-1] is None
    np.save(tmp_path / "template.npy", template)
    np.save(tmp_path / "lot.npy", pictures[[0] * 8])
    with pytest.warns(bpcfast.DriftWarning, match="frozen"):
        bpcfast.verify_files(model, tmp_path / "lot.npy", tmp_path / "template.npy")
