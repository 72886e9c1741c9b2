"""The table of cases: each side of each limit, and that more wrong symbols never soften it."""

import itertools
import math
import re
from pathlib import Path

import numpy as np
import pytest

import bpcfast
from benchmarks import manual
from bpcfast.kernels import deciding, feature
from bpcfast.reasons import Reason
from bpcfast.scoring.deciding.cases import TABLE
from bpcfast.scoring.deciding.scorer import CameraCompensation
from bpcfast.scoring.deciding.table import CHANGES, EVIDENCE, Table, table_of_version_3
from tests.conftest import verdicts

LIMITS = {
    "least_contrast": 0.1, "least_grey_levels": 8, "most_pure_white": 0.15, "most_pure_black": 0.4,
    "least_sharpness": 0.3, "most_sharpness": 0.7, "most_shift": 0.05, "most_haze": 0.8,
    "inverted_match": -0.08, "chance_match": 0.06, "clear_match": 0.1, "least_match": 0.3,
    "least_quarter": 0.2, "sound_quarter": 0.4, "most_quarter": 0.75, "raised_noise": -2.4,
    "high_noise": -1.4, "most_noise": -1.3,
    "gross_noise": -0.9, "most_misalignment": 0.4, "usual_patchiness": 0.3,
    "slight_patchiness": 0.2, "usual_banding": 0.2, "validated_range": 3, "validated_damage": 0.2,
    "damaged_range": 2,
}  # fmt: skip
THRESHOLD = 2.5
ORIGINAL = dict.fromkeys(EVIDENCE, 0.0) | {
    "contrast": 0.4, "grey_levels": 16, "sharpness": 0.5, "haze": 0.5, "match": 0.45,
    "worst_quarter": 0.4, "best_quarter": 0.5, "noise": -2.5, "misalignment": 0.1,
    "patchiness": 0.1, "banding": 0.05,
}  # fmt: skip
UP, DOWN = math.inf, -math.inf
FAILING = {"score": 9}
# The field, its limit, which way lies beyond it, other fields, and the case at it and beyond it.
SIDES = [
    ("perfect", 1, DOWN, {}, "digital", "original"),
    ("contrast", 0.1, DOWN, {}, "original", "flat"),
    ("grey_levels", 8, DOWN, {}, "original", "few levels"),
    ("mosaic", 1, UP, {}, "original", "mosaic"),
    ("match", -0.08, DOWN, {"best_quarter": 0.1}, "no likeness", "inverted"),
    ("match", 0.3, DOWN, {"resized": 1}, "original", "not cropped"),
    ("sharpness", 0.3, DOWN, {}, "original", "blurred"),
    ("shift", 0.05, UP, {}, "original", "shifted"),
    ("patchiness", 0.7, UP, {}, "original", "blotted"),
    ("patchiness", 0.7, UP, {"looked_again": 1}, "original", "original"),
    ("patchiness", 0.3, UP, {"joint_score": 4}, "original", "patchy"),
    ("joint_score", 2, UP, {"patchiness": 0.5}, "original", "patchy"),
    ("banding", 0.2, UP, {"joint_score": 4}, "original", "banded"),
    ("joint_score", 3, UP, {"banding": 0.3}, "original", "banded"),
    ("banding", 0.2, UP, {"compensation_level": 2}, "original", "shadowed"),
    ("banding", 0.35, UP, {"looked_again": 1}, "original", "unevenly lit"),
    ("match", 0.1, UP, {"banding": 0.4, "looked_again": 1}, "in doubt", "unevenly lit"),
    ("pure_white", 0.15, UP, {}, "original", "overexposed"),
    ("pure_black", 0.4, UP, {}, "original", "underexposed"),
    ("left_out", 0.025, UP, {}, "original", "damaged original"),
    ("left_out", 0.2, UP, {}, "damaged original", "damaged"),
    ("left_out", 0.25, UP, {}, "damaged", "too damaged"),
    ("haze", 0.8, UP, {}, "original", "out of focus"),
    ("match", 0.1, UP, {"haze": 0.9}, "in doubt", "out of focus"),
    ("worst_quarter", 0.2, DOWN, {}, "original", "partly covered"),
    ("best_quarter", 0.4, UP, {"worst_quarter": 0.1}, "in doubt", "partly covered"),
    ("best_quarter", 0.75, UP, {}, "original", "too good"),
    ("match", 0.06, DOWN, {"best_quarter": 0.1}, "in doubt", "no likeness"),
    ("best_quarter", 0.4, UP, {"match": 0.05, "worst_quarter": 0}, "no likeness", "partly covered"),
    ("shift", 0.05, UP, {"haze": 0.9}, "out of focus", "shifted"),
    ("sharpness", 0.7, UP, {"noise": 0}, "crude copy", "drowned in noise"),
    ("misalignment", 0.4, UP, {"noise": 0}, "crude copy", "warped"),
    ("sharpness", 0.7, UP, {}, "original", "original"),
    ("misalignment", 0.4, UP, {}, "original", "original"),
    ("noise", -1.4, UP, {"match": 0.2}, "in doubt", "poor match"),
    ("match", 0.3, DOWN, {"noise": -1.2}, "in doubt", "poor match"),
    ("noise", -0.9, UP, {}, "in doubt", "crude copy"),
    ("copy_evidence", 3.5, UP, {"noise": -2}, "original", "copy"),
    ("patchiness", 0.2, UP, {"compensation_level": 3}, "original", "marked"),
    ("copy_evidence", 2.5, UP, {"noise": -1.2}, "in doubt", "coarse copy"),
    ("noise", -1.4, UP, {"copy_evidence": 3}, "original", "coarse copy"),
    ("copy_evidence", 7, UP, {}, "in doubt", "specked"),
    ("noise", -2.4, UP, {"copy_evidence": 9}, "specked", "copy"),
    ("left_out", 0, UP, {"haze": 0.9}, "out of focus", "original"),
    ("noise", -2.4, UP, {"copy_evidence": 5, **FAILING}, "in doubt", "copy"),
    ("copy_evidence", 3.5, UP, {}, "original", "in doubt"),
    ("sharpness", 0.7, UP, {"noise": -2, "copy_evidence": 5}, "copy", "drowned in noise"),
    ("misalignment", 0.4, UP, {"noise": -2, "copy_evidence": 5}, "copy", "warped"),
    ("score", THRESHOLD, UP, {}, "original", "in doubt"),
    ("score", THRESHOLD, UP, {"left_out": 0.1}, "damaged original", "damaged"),
    ("noise", -1.3, UP, {}, "original", "in doubt"),
    ("noise", -1.3, UP, {"left_out": 0.1}, "damaged original", "damaged"),
    ("match", 0.3, DOWN, {}, "original", "in doubt"),
    ("match", 0.3, DOWN, {"left_out": 0.01}, "original", "damaged"),
]


def first_case(**evidence):
    """By the real kernel, through a compensation that hands it the item's numbers as they are."""
    record, levels = ORIGINAL | evidence, 8
    features = np.zeros((1, feature.FEATURES))
    for name, number in EVIDENCE.items():
        if number < feature.FEATURES:
            features[0, number] = record[name]

    def constant(*values):
        return np.pad(np.array(values, float)[:, None], ((0, 0), (deciding.CONSTANT, 0)))

    compensation = CameraCompensation(
        centre=np.zeros(feature.STATISTICS),
        precisions=np.zeros((levels, feature.STATISTICS, feature.STATISTICS)),
        costs=1.0 * (np.arange(levels) != record["compensation_level"]),
        scoring=np.array([constant(record["joint_score"])] * levels),
        accusing=np.array([constant(record["copy_evidence"])] * levels),
        changes=constant(*np.arange(len(CHANGES)) == record["change"]),
    )
    score = np.empty((0, 2), np.int64), np.empty(0), np.array([[record["score"]]], float), False
    decisions, tallies = np.empty(1, deciding.DECISION), np.zeros((1, 2, 512), np.int32)
    table = TABLE.conditions(LIMITS, THRESHOLD), TABLE.outcomes, float(THRESHOLD), np.empty(0)
    rule = *score, *compensation.arrays.values(), *table
    deciding.decide(rule, tallies, features, np.arange(1), 1, decisions)
    return TABLE.cases[decisions["case"][0]].name


@pytest.mark.parametrize(("field", "limit", "beyond", "others", "at_it", "beyond_it"), SIDES)
def test_each_side_of_each_limit(field, limit, beyond, others, at_it, beyond_it):
    assert first_case(**others | {field: limit}) == at_it
    assert first_case(**others | {field: math.nextafter(limit, beyond)}) == beyond_it


def test_each_side_of_the_validated_range():
    assert [first_case(compensation_level=k) for k in (3, 4)] == ["original", "in doubt"]


def test_damage_narrows_the_compensation():
    assert [first_case(compensation_level=k, left_out=0.1) for k in (2, 3)] == [
        "damaged original",
        "damaged",
    ]


def test_a_slight_compensation_earns_no_second_look():
    shadowed = [first_case(compensation_level=k, banding=0.3) for k in (1, 2)]
    assert shadowed == ["original", "shadowed"]
    assert first_case(banding=0.4) == "original"  # a press may streak every print
    marked = [first_case(compensation_level=k, patchiness=0.25) for k in (2, 3)]
    assert marked == ["original", "marked"]


def test_doubt_is_named_after_the_change():
    names = [first_case(change=k, **FAILING) for k in range(len(CHANGES))]
    tones = dict.fromkeys(("lighter", "darker"), "another tone")
    assert names == ["in doubt", *(tones.get(change, change) for change in CHANGES[1:])]


def test_every_case_and_every_limit_is_tried():
    tried = {name for *_, at_it, beyond_it in SIDES for name in (at_it, beyond_it)}
    assert tried | {first_case(change=k, **FAILING) for k in range(len(CHANGES))} == set(
        TABLE.number
    )
    assert sorted(LIMITS) == TABLE.limits


def test_the_table_is_five_questions_and_smaller_than_that_of_version_3():
    def size(table):
        return len(table.cases), sum(len(case.when) for case in table.cases)

    assert len(TABLE.questions) == 5 and size(table_of_version_3()) == (40, 83)
    assert all(np.less(size(TABLE), (40, 83)))


def test_a_table_survives_its_file_and_must_end_in_doubt():
    assert Table.read(TABLE.fields()).questions == TABLE.questions
    lenient = TABLE.fields()
    lenient[-1]["cases"][-1]["verdict"] = "genuine"
    with pytest.raises(ValueError, match="not valid"):
        Table.read(lenient)


@pytest.mark.parametrize("field", ["score", "noise", "match", "worst_quarter", "left_out"])
def test_a_number_that_is_not_known_never_passes(field):
    assert "original" not in first_case(**{field: math.nan})


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["auto", "llr"])
@pytest.mark.parametrize(
    "shop",
    [{}, {"press": "flexo", "scale": 2, "runs": 5}, {"press": "inkjet", "preset": "scanner"}],
    ids=["toner", "flexo", "inkjet"],
)
def test_more_wrong_symbols_never_soften_a_verdict(shop, strategy):
    templates, originals, fakes = bpcfast.simulate(120, 64, **shop)
    given = fakes[:100] if strategy == "llr" else None
    model = bpcfast.calibrate(templates[:100], originals[:100], given, strategy)
    turn = np.random.default_rng(0).random(templates[100:].shape)
    shares = 0, 0.005, 0.01, 0.02, 0.03, 0.05, 0.07, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.5
    found = [verdicts(model.verify(templates[100:] ^ (turn < s), originals[100:])) for s in shares]
    harshness = {"genuine": 0, "unreadable": 1, "fake": 2}
    for item, series in enumerate(zip(*found, strict=True)):
        assert all(harshness[a] <= harshness[b] for a, b in itertools.pairwise(series)), item
        assert series[-1] == "fake"


def test_the_manual_prints_the_table_and_every_code():
    page = (Path(__file__).parents[2] / "docs/verdicts.md").read_text()
    assert manual.table_of_cases() in page and manual.table_of_signature_cases() in page
    explained = set(
        re.findall(
            r"`(\w+)`", page[: page.index("<!-- cases -->")] + page[page.index("<!-- end -->") :]
        )
    )
    assert {*EVIDENCE, *TABLE.limits, *filter(None, Reason)} <= explained


def test_every_reason_has_its_code(model, unseen, site, tmp_path):
    template, original, fake = (array[0] for array in unseen)
    captures = {
        "": original, "copy": fake, "no_match": unseen[1][1], "digital": 255 * template,
        "flat": 0 * original, "inverted": 255 - original, "mirrored": original[::-1],
        "turned": np.rot90(original), "misaligned": np.roll(original, 1, 0),
        "wrong_size": original[:40], "wrong_shots": [original] * 2, "bad_picture": None,
        "bad_file": b"no picture",
    }  # fmt: skip
    table = model.verify(template, list(captures.values()))
    assert table["reason_code"].to_pylist() == list(captures)
    inspector = model.inspector()
    assert [inspector.check(template, c).reason_code for c in captures.values()] == list(captures)
    assert inspector.check(original, original).reason_code == "bad_template"
    (tmp_path / "lot.csv").write_text("template,capture\n000001,gone.png\nnobody,gone.png\n")
    table = bpcfast.verify_files(model, tmp_path / "lot.csv", site / "templates", expect=["000002"])
    assert table["reason_code"].to_pylist() == ["missing_file", "no_template", "missing_label"]
