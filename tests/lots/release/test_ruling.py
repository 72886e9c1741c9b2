"""RELEASE or HOLD."""

import itertools
import json
import math
import random
import shutil
import time
from fractions import Fraction

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import bpcfast
from bpcfast.lots.release.ruling import most_bad_labels
from bpcfast.study.simulator import lot_files, simulation
from tests.conftest import call
from tests.office import art, plain, scan
from tests.plant import EXPECT, SERIALS

pytestmark = [pytest.mark.usefixtures("no_charts"), pytest.mark.filterwarnings("ignore:captures")]
_RECORDS = itertools.count()


def decided(source, *flags, rule=None):
    """The serials of each ground on which it is held."""
    folder = source.parent / f"record-{next(_RECORDS)}"
    if rule is not None:
        (source.parent / "rule.toml").write_text(rule)
        flags = *flags, "--rule", source.parent / "rule.toml"
    done = call("release", source, *flags, "-o", folder)
    assert done.returncode < 2, done.stderr
    decision = json.loads((folder / "decision.json").read_text())
    word = ("RELEASE", "HOLD")[done.returncode]
    assert decision["decision"] == done.stdout.strip() == word
    assert f"<strong>{word}</strong>" in (folder / "report.html").read_text()
    assert bool(decision["reasons"]) == (word == "HOLD")
    assert all(reason["remedy"] in done.stderr for reason in decision["reasons"])
    return {reason["ground"]: reason["serials"] for reason in decision["reasons"]}


@pytest.fixture(params=["results", "journal"])
def lot(request, plant, tmp_path):
    names, suffix = itertools.count(), {"results": "parquet", "journal": "db"}[request.param]
    make = getattr(plant, request.param)
    return lambda changes=(): make(tmp_path / f"{next(names)}.{suffix}", changes)


@pytest.mark.slow
def test_whatever_one_label_is_made_fake_missing_or_repeated_the_lot_is_held(lot):
    assert decided(lot(), *EXPECT) == {}
    faults = {"fake": ["fake"], "missing": [], "repeated": ["original", "again"]}
    serials = SERIALS[0], SERIALS[-1], *random.Random(0).sample(SERIALS[1:-1], 4)
    for serial, (ground, kinds) in itertools.product(serials, faults.items()):
        assert decided(lot({serial: kinds}), *EXPECT) == {ground: [serial]}


@pytest.mark.parametrize(
    ("kinds", "grounds"),
    [
        (["blurred"], {"unreadable"}),
        (["blurred", "blurred"], {"unreadable"}),
        (["blurred", "original"], set()),
        (["blurred", "blurred", "original"], set()),
        (["fake", "original"], {"fake", "repeated"}),
        (["original", "fake"], {"fake", "repeated"}),
        (["blurred", "fake"], {"fake"}),
        (["original", "original"], {"repeated"}),
        (["blurred", "original", "again"], {"repeated"}),
    ],
)
def test_a_retake_clears_an_unreadable_and_never_a_fake(lot, kinds, grounds):
    assert decided(lot({"000007": kinds}), *EXPECT) == {ground: ["000007"] for ground in grounds}


def test_a_picture_after_the_pass_is_no_retake_and_a_lot_hides_no_earlier_sighting(plant, tmp_path):
    journal = plant.journal(tmp_path / "a.db", {"000007": ["original", "blurred"]})
    assert decided(journal) == {"repeated": ["000007"]}
    journal = plant.journal(tmp_path / "b.db", {"000007": ["fake"]}, SERIALS[:10], "L6")
    plant.journal(journal, {"000007": ["original"]}, SERIALS[10:20], "L7")
    plant.journal(journal, (), SERIALS[20:], "L8")
    assert decided(journal, "--where", "lot=L6") == {"fake": ["000007"]}
    assert decided(journal, "--where", "lot=L7") == {"fake": ["000007"], "repeated": ["000007"]}
    assert decided(journal, "--where", "lot=L8", "--expect", "20..29") == {}
    assert decided(journal, "--where", "lot=L8", "--expect", "20..28") == {"unexpected": ["000029"]}
    for wrong, words in (
        ("lot=L9", "no row in"),
        ("Lot=L8", "is lot meant"),
        ("L8", "condition"),
        ("verdict=genuine", "cannot be chosen"),
        ("reason_code=", "cannot be chosen"),
    ):
        done = call("release", journal, "--where", wrong, "-o", tmp_path / "none")
        assert done.returncode == 2 and words in done.stderr and not (tmp_path / "none").exists()


@pytest.mark.filterwarnings("ignore:.*more than once")
def test_two_labels_of_one_picture_are_no_retake(office, tmp_path):
    page = art(office.key, [*plain(1, 2), (plain(1)[0][0], None)], 3)
    rows = office.rows(tmp_path, scan(page), output=tmp_path / "r.parquet")
    assert [row["verdict"] for row in rows] == ["genuine", "unreadable", "genuine"]
    assert decided(tmp_path / "r.parquet")["repeated"] == ["1"]


def test_a_missing_label_of_the_run_holds_without_a_list(plant, tmp_path):
    results = plant.results(tmp_path / "r.parquet", {"000003": []}, expect=SERIALS)
    assert decided(results) == decided(results, *EXPECT) == {"missing": ["000003"]}


def test_the_prints_of_one_template_are_no_repeats(print_run, tmp_path):
    folder, flags = print_run
    for name, more in (("r.parquet", ()), ("r.csv", flags[:2])):
        call("verify", folder / "originals/run1", *flags, "-o", tmp_path / name)
        found = decided(tmp_path / name, "--expect", "000000..000040", *more)
        assert found["missing"] == ["000040"] and not found.keys() & {"repeated", "unexpected"}


def test_an_alarm_or_a_weak_model_holds_unless_the_rule_allows_it(plant, tmp_path):
    retaken = {serial: ["blurred"] * 3 + ["original"] for serial in SERIALS[:12]}
    journal = plant.journal(tmp_path / "j.db", retaken)
    assert list(found := decided(journal)) == ["alarm"] and "000011" in found["alarm"]
    assert decided(journal, rule='allow = ["alarm"]') == {}
    assert call("journal", journal, "-o", tmp_path / "j.csv").returncode == 0
    assert list(decided(tmp_path / "j.csv", "-m", plant.folder / "model.json")) == [
        "alarm",
        "unchecked",
    ]
    weak = bpcfast.calibrate(*bpcfast.simulate(12, 32)[:2])
    assert weak.certificate.weaknesses()
    lot_files.write_lot(tmp_path, simulation.Scene(32, forgers=()), range(1))
    lot, results = (tmp_path / "originals", tmp_path / "templates"), tmp_path / "r.arrow"
    bpcfast.verify_files(weak, *lot, output=results)
    assert decided(results) == {"model": []} and decided(results, rule='allow = "model"') == {}


def test_a_share_of_rejects_is_allowed_up_to_its_limit_but_no_fake(plant, tmp_path):
    three = {serial: ["blurred"] for serial in SERIALS[::10]}
    results = plant.results(tmp_path / "r.parquet", three)
    assert decided(results, rule='most_rejected = "10 %"') == {}
    assert decided(results, rule='most_rejected = "9,99%"') == {"unreadable": list(three)}
    results = plant.results(tmp_path / "s.parquet", {"000001": ["fake"], "000002": []})
    rule = 'most_rejected = "99 %"\nallow = ["repeated", "unexpected", "alarm", "model"]'
    assert decided(results, *EXPECT, rule=rule) == {"fake": ["000001"], "missing": ["000002"]}


def test_the_bound_of_a_sample_is_exact():
    def naive(lot, drawn, bad, risk):
        def chance(count):
            ways = (math.comb(count, k) * math.comb(lot - count, drawn - k) for k in range(bad + 1))
            return Fraction(sum(ways), math.comb(lot, drawn))

        return max(count for count in range(lot + 1) if chance(count) > risk)

    chance = random.Random(0)
    for _ in range(40):
        drawn = chance.randint(1, lot := chance.randint(1, 150))
        case = lot, drawn, chance.choice([0, 0, drawn, chance.randint(0, drawn)]), 0.0499
        assert most_bad_labels(*case) == naive(*case)
    assert most_bad_labels(10**8, 299, 0, 0.05) == pytest.approx(
        1e8 * (1 - 0.05 ** (1 / 299)), 1e-4
    )


def test_a_sample_is_judged_by_its_bound(plant, tmp_path):
    clean = plant.results(tmp_path / "a.parquet")
    assert most_bad_labels(1000, 30, 0, 0.05) == 93
    rule = '[sample]\nlot_size = 1000\nmost_bad = "{} %"'.format
    assert decided(clean, rule=rule(9.3)) == {} and decided(clean, rule=rule(9.2)) == {"sample": []}
    of_the_list = '[sample]\nmost_bad = "9.3 %"'
    assert decided(clean, "--expect", "0..999", rule=of_the_list) == {}
    assert list(decided(clean, "--expect", "1..1000", rule=of_the_list)) == ["unexpected"]
    assert decided(clean, "--expect", "0..30", rule=rule(50)) == {"missing": ["30"]}
    assert list(decided(clean, rule=rule(50).replace("1000", "29"))) == ["sample"]
    blurred = plant.results(tmp_path / "b.parquet", {"000004": ["blurred"]})
    assert list(decided(blurred, rule=rule(9.3))) == ["unreadable", "sample"]
    assert decided(blurred, rule=rule(15)) == {}
    fake = plant.results(tmp_path / "c.parquet", {"000004": ["fake"]})
    assert decided(fake, rule=rule(99)) == {"fake": ["000004"]}


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        ("most_rejected = 1", "line 1: write most_rejected with its sign"),
        ("most_rejected = 0.5", "with its sign"),
        ("most_rejected = true", "with its sign"),
        ("most_rejected = nan", "with its sign"),
        ("\nmost_rejected = 0,01", "line 2: write a number with a point"),
        ('most_rejected = "100 %"', "cannot be 100 %"),
        ("most_rejects = 0.01", "is most_rejected meant"),
        ('allow = ["fake"]', "not fake"),
        ('allow = ["changed"]', "not changed"),
        ("[sample]\nlot_size = 9", "needs most_bad"),
        ("[sample]\nmost_bad = 0.01", "size of its lot"),
        ("[sample]\nmost_bad = 0.01\nconfidence = 0.05", "line 3: confidence cannot be 5 %"),
        ("[sample]\nmost_bad = 0.01\nlot_size = 50.000", "whole number"),
        ("[sample]\nmost_bad = 0.01\nallow = []", "move it above"),
        ("version = 2", "Upgrade"),
    ],
)
def test_a_rule_that_could_be_misread_is_refused(plant, tmp_path, rule, words):
    (tmp_path / "rule.toml").write_text(rule, "utf-16")
    results = plant.results(tmp_path / "r.parquet")
    done = call("release", results, "--rule", tmp_path / "rule.toml", "-o", tmp_path / "record")
    assert done.returncode == 2 and words in done.stderr
    assert not (tmp_path / "record").exists() and not list(tmp_path.glob(".*"))


def rewritten(path, change):
    is_arrow = path.suffix == ".arrow"
    table = pa.ipc.open_file(path.read_bytes()).read_all() if is_arrow else pq.read_table(path)
    table = pa.Table.from_pylist(change(table.to_pylist()), table.schema)
    with (pa.ipc.new_file if is_arrow else pq.ParquetWriter)(str(path), table.schema) as writer:
        writer.write_table(table)


def whitewashed(rows):
    passed = {name: rows[0][name] for name in ("verdict", "reason", "reason_code", "score")}
    return [row | passed for row in rows]


@pytest.mark.parametrize("name", ["r.parquet", "r.arrow", "parts"])
@pytest.mark.parametrize("change", [whitewashed, lambda rows: rows[:7] + rows[8:]])
def test_edited_results_are_held_and_their_report_says_so(plant, tmp_path, name, change):
    results = plant.results(tmp_path / name, {"000007": ["fake"]})
    assert list(decided(results)) == ["fake"]
    rewritten(next(results.glob("part-*")) if results.is_dir() else results, change)
    assert "changed" in decided(results)
    done = call("report", results, "-o", tmp_path / "r.html")
    for text in (done.stderr, page := (tmp_path / "r.html").read_text()):
        assert "does not match its digest" in text
    assert "labels passed" not in page


def test_a_folder_shows_a_part_of_another_run_and_an_emptied_mark(plant, tmp_path):
    clean, held = plant.results(tmp_path / "a"), plant.results(tmp_path / "b", {"000007": ["fake"]})
    (part,) = held.glob("part-*")
    part.write_bytes((clean / part.name).read_bytes())
    assert decided(clean) == {} and list(decided(held)) == ["changed"]
    (held / "_SUCCESS").write_text("")
    assert list(decided(held)) == ["changed"]


@pytest.mark.parametrize("name", ["r.csv", "r.jsonl"])
def test_without_a_digest_a_plain_edit_still_shows(plant, tmp_path, name):
    model = "--model", plant.folder / "model.json"
    rule = 'allow = ["unchecked"]'
    assert decided(plant.results(tmp_path / name), *model) == {"unchecked": []}
    assert decided(tmp_path / name, *model, rule=rule) == {}
    assert "carry no digest" in call("report", tmp_path / name, *model, "-o", tmp_path / "r").stderr
    results = plant.results(tmp_path / name, {"000007": ["fake"]})
    results.write_text((text := results.read_text()).replace('"fake"', '"genuine"'))
    assert list(decided(results, *model, rule=rule)) == ["changed"]
    results.write_text(text.replace('"fake"', '"OK"'))
    assert "'OK' is no verdict" in call("release", results, *model, "-o", tmp_path / "x").stderr


@pytest.mark.slow
@pytest.mark.parametrize("is_exported", [False, True])
@pytest.mark.parametrize(
    ("serial", "fields", "is_held", "is_mentioned"),
    [
        (3, {"lot": "L7"}, True, True),
        (3, {}, True, True),
        (3, {"lot": "L8"}, False, True),
        (20, {"lot": "l7"}, False, True),
        (20, {"Lot": "L7"}, False, True),
        (20, {"lot": "L8"}, False, False),
    ],
)
def test_no_choice_of_rows_hides_a_fake(
    plant, tmp_path, is_exported, serial, fields, is_held, is_mentioned
):
    source = plant.journal(tmp_path / "j.db", serials=SERIALS[:10])
    time.sleep(0.002)
    with plant.station(source) as station:
        for _ in range(40 * (serial == 3)):  # so that it lies far from the lot
            station.check(b"", fields={"lot": "L9"})
        (fake,) = station.check(plant.picture(serial, "fake"), serial, fields=fields).labels
    if is_exported:
        call("journal", source, "-o", source := tmp_path / "j.parquet")
    flags = "--where", "lot=L7", "--until", fake["time"]
    assert decided(source, *flags) == ({"fake": [fake["serial"]]} if is_held else {})
    (record,) = tmp_path.glob("record-*")
    top = (record / "report.html").read_text().partition("<h2>")[0]
    assert (f"{serial:06}" in top.partition("<body>")[2]) == is_mentioned
    for text in (top, (record / "README.txt").read_text()):
        assert ("A fake was found for 1 serial" in text) == is_held
        assert ("All 10 labels passed" in text) != is_held


def test_copied_files_of_one_template_stand_for_no_labels(print_run, tmp_path):
    folder, flags = print_run
    lot = shutil.copytree(folder / "originals/run1", tmp_path / "lot")
    shutil.copy(lot / "000001.png", lot / "000040.png")
    call("verify", lot, *flags, "-o", tmp_path / "r.parquet")
    assert decided(tmp_path / "r.parquet", "--expect", "0..40")["repeated"] == ["000001", "000040"]


def test_a_list_for_one_product_does_not_release_two(plant, tmp_path):
    first, second = "09506000134352", "04012345678901"
    with plant.station(journal := tmp_path / "j.db") as station:
        for gtin, kind in ((first, "original"), (second, "again")):
            station.check(plant.picture(1, kind), f"(01){gtin}(21)1")
    both = [f"000001 of {gtin}" for gtin in (first, second)]
    assert decided(journal, "--expect", "1") == {"unexpected": both}
    assert decided(journal, "--expect", f"(01){first}(21)1") == {"unexpected": both[1:]}
    assert decided(journal, "--expect", "1", "--where", f"product={first}") == {}
    assert decided(journal, "--expect", f"(01){first}(21)1,(01){second}(21)1") == {}


def test_resuming_does_not_hide_an_edited_part(plant, tmp_path):
    results = plant.results(tmp_path / "parts", {"000007": ["fake"]})
    rewritten(next(results.glob("part-*")), whitewashed)
    with pytest.warns(UserWarning, match="does not match its digest"):
        lot = tmp_path / "lot", plant.templates
        bpcfast.verify_files(plant.model, *lot, output=f"{results}/", resume=True)
    assert "changed" in decided(results)
