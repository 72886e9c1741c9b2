"""The public station: products, their files as they change, and the journal."""

import contextlib
import json
import os
import shutil
import sqlite3
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import zxingcpp

import bpcfast
from bpcfast.lots import custody
from bpcfast.lots.enrolled import PrintStore
from bpcfast.lots.files import database
from bpcfast.lots.templates.key import create_key
from bpcfast.service.journal.writing import FORMAT
from bpcfast.service.products.config import read_plans
from bpcfast.study.simulator import physics
from tests.conftest import run
from tests.office import PRODUCT, art, scan
from tests.service.conftest import journalled

SYRUP, STRANGER = "04012345678901", "09506000134369"


def codes(answer):
    return [label["reason_code"] or label["verdict"] for label in answer["labels"]]


def put(path, content):
    """As a careful deployment replaces a file."""
    draft = path.with_name("draft")
    draft.write_bytes(content if isinstance(content, bytes) else content.read_bytes())
    draft.replace(path)
    time.sleep(0.002)


def test_it_gives_the_answer_of_the_service(service, site, picture):
    with bpcfast.Station(site / "model.json", templates=site / "templates") as station:
        for kind in ("originals", "fakes"):
            sent = service.verify(picture(5, kind), serial=5, lane=2, id=f"twin-{kind}", lot="L7")
            own = station.check(
                picture(5, kind), 5, lane=2, id=f"twin-{kind}", fields={"lot": "L7"}
            )
            for label in (theirs := sent.json)["labels"]:
                label |= {name: own.labels[0][name] for name in ("time", "duplicates")}
            assert json.loads(json.dumps(own)) == theirs and bool(own) == (kind == "originals")
        path = site / "originals/000006.png"
        assert station.check(path) and station.check(bpcfast.read_image(path)[..., None], "6")
        for bad in (None, b"", np.zeros(3), "no such file"):
            assert station.check(bad, 6).labels[0]["verdict"] == "unreadable"
        with pytest.raises(bpcfast.BpcfastError, match="id was used"):
            station.check(picture(4), 4, id="twin-fakes")
    with pytest.raises(bpcfast.BpcfastError, match="closed"):
        station.check(path)


def test_threads_share_it_and_each_id_is_recorded_once(model, unseen, tmp_path):
    with (
        bpcfast.Station(model, templates=unseen[0], journal=tmp_path / "j.db") as station,
        ThreadPoolExecutor(8) as pool,
    ):
        numbers = [number for number in range(40) for _ in range(4)]
        answers = list(pool.map(lambda k: station.check(unseen[1][k], k, id=k), numbers))
    expected = model.verify(*unseen[:2])["score"].to_pylist()
    assert [answer.labels[0]["score"] for answer in answers] == [expected[k] for k in numbers]
    assert sorted(int(name) for name, _ in journalled(tmp_path / "j.db")) == list(range(40))


def test_the_inspector_takes_a_signature():
    templates, originals, reprints = bpcfast.simulate(70, 100, forger="reprint")
    model = bpcfast.calibrate(templates[:40], originals[:40])
    signatures, inspector = model.enrol(templates[40:], originals[40:]), model.inspector()
    results = [
        inspector.check(templates[40], pictures[40], enrolled=signature)
        for pictures, signature in (
            (originals, signatures[0]), (reprints, signatures[0]), (originals, signatures[0] * 0),
        )
    ]  # fmt: skip
    assert [result.reason_code for result in results] == ["", "other_print", "not_enrolled"]


@pytest.fixture(scope="module")
def plant(office, tmp_path_factory):
    """Two products, and a scan: tablets under the new and the old key, syrup, and two mistakes."""
    folder = tmp_path_factory.mktemp("plant")
    keys = {name: create_key(folder / f"{name}.key", 64) for name in ("new", "syrup")}
    shutil.copy(office.key.path, folder / "old.key")
    shutil.copy(office.folder / "model.json", folder)
    labels = [
        (PRODUCT, "A1", keys["new"]), (PRODUCT, "A2", office.key), (SYRUP, "A3", keys["syrup"]),
        (SYRUP, "A4", keys["new"]), (STRANGER, "A5", keys["new"]),
    ]  # fmt: skip

    class Keys:
        def template(self, serial):
            return next(key for _, own, key in labels if own == serial).template(serial)

    def code(gtin, serial):
        text = f"(01){gtin}(21){serial}"
        return zxingcpp.create_barcode(text, zxingcpp.DataMatrix, gs1=True, force_square=True)

    marked = [(code(gtin, serial), serial) for gtin, serial, _ in labels]
    (folder / "plant.toml").write_text(
        f'[products.tablets]\ngtin = "{PRODUCT}"\nmodel = "model.json"\nkey = "new.key"\n'
        'old_keys = ["old.key"]\npair_by = "barcode"\n\n'
        f'[products.syrup]\ngtin = "{SYRUP}"\nmodel = "model.json"\nkey = "syrup.key"\n'
        'pair_by = "barcode"\n'
    )
    return folder, scan(art(Keys(), marked, 3))


def is_matched(label):
    return (label["match"] or 0) > 0.7 and label["verdict"] != "fake"


def test_a_barcode_chooses_its_product_and_an_old_key_still_passes(plant):
    folder, picture = plant
    with bpcfast.Station(config=folder / "plant.toml") as station:
        labels = station.check(picture).labels
        assert [(one["serial"], one["model"], is_matched(one)) for one in labels] == [
            ("A1", "tablets", True), ("A2", "tablets", True), ("A3", "syrup", True),
            ("A4", "syrup", False), ("A5", "tablets", False),
        ]  # fmt: skip
        assert [one["reason_code"] for one in labels[3:]] == ["not_found", "wrong_product"]
        on_its_line = station.check(picture, model="syrup")
        assert codes(on_its_line).count("wrong_product") == 3


@pytest.fixture
def keyed(model, tmp_path):
    """A folder with `plant.toml` for crops, and the verdict on a print of a key."""
    model.save(tmp_path / "model.json")
    keys = {name: create_key(tmp_path / f"{name}.key", 64) for name in ("new", "old")}

    def configure(*more, model="model.json"):
        lines = "[products.tablets]", f'gtin = "{PRODUCT}"', f'model = "{model}"', 'key = "new.key"'
        put(tmp_path / "plant.toml", "\n".join([*lines, *more]).encode())

    def matches(key, serial="A7"):
        rng, bits = np.random.default_rng(0), keys[key].template("A7")
        sheet = physics.print_sheet(physics.artwork(bits), physics.Press(), rng)
        label = station.check(physics.photograph(sheet, physics.Camera(), rng), serial).labels[0]
        assert label["verdict"] != "fake"
        return (label["bit_error_rate"] or 1) < 0.4

    configure('old_keys = ["old.key"]')
    with bpcfast.Station(config=tmp_path / "plant.toml") as station:
        yield station, configure, matches


def test_a_key_is_retired_between_two_requests(keyed):
    _, configure, matches = keyed
    assert matches("new") and matches("old") and matches("old", f"(01){PRODUCT}(21)A7")
    assert not matches("new", f"(01){SYRUP}(21)A7")
    configure()
    assert matches("new") and not matches("old")


def test_a_bad_new_file_leaves_the_old_in_force_and_says_so(keyed, tmp_path, prints):
    station, configure, matches = keyed
    good = (tmp_path / "model.json").read_bytes()
    for name, content, said in (
        ("model.json", good[:500], "tablets goes on as it was"),
        ("plant.toml", b"[products", "line 1"),
        ("plant.toml", b"", "no product"),
    ):
        before = (tmp_path / name).read_bytes()
        put(tmp_path / name, content)
        assert matches("old") and said in station.alarms[-1]["text"]
        put(tmp_path / name, before)
        assert matches("old") and "configuration" not in [a["kind"] for a in station.alarms]
    (other := bpcfast.calibrate(*prints, "llr")).save(tmp_path / "other.json")
    configure(model="other.json")
    assert station.check(b"", "A7").labels[0]["model_fingerprint"] == other.fingerprint


def test_a_change_that_takes_something_away_fails_closed(keyed, tmp_path):
    station, configure, matches = keyed
    old_keys, key = 'old_keys = ["old.key"]', (tmp_path / "new.key").read_bytes()
    for spoil in (
        lambda: configure(model="missing.json"),  # and the old key is retired
        lambda: configure(old_keys, 'enrolled = "missing.db"'),
        lambda: put(tmp_path / "new.key", b"{}"),
        lambda: configure("misspelt = 1"),  # likewise
        lambda: ((tmp_path / "new.key").unlink(), station.reload()),
    ):
        spoil()
        with pytest.raises(bpcfast.BpcfastError, match="tablets gives no verdicts"):
            matches("new")
        put(tmp_path / "new.key", key)
        configure(old_keys)
        assert matches("new")


def test_what_comes_late_is_picked_up_and_a_bad_new_default_stops_nothing(keyed, tmp_path):
    station, configure, matches = keyed
    configure('enrolled = "later.db"')
    with pytest.raises(bpcfast.BpcfastError, match="later"):
        matches("new")
    PrintStore(str(tmp_path / "later.db"), writes=True)
    time.sleep(0.002)
    assert matches("new")
    added = '\n[products.next]\nmodel = "missing.json"\nkey = "new.key"'
    put(
        tmp_path / "plant.toml",
        f'default = "next"\n{(tmp_path / "plant.toml").read_text()}{added}'.encode(),
    )
    assert matches("new", f"(01){PRODUCT}(21)A7") and "next cannot" in station.alarms[-1]["text"]


def test_a_stack_that_is_written_over_or_taken_away_ends_nothing(model, unseen, tmp_path):
    np.save(path := tmp_path / "templates.npy", unseen[0])
    with bpcfast.Station(model, templates=path) as station:
        (product,) = station._line.products
        path.write_bytes(b"")
        assert np.array_equal(product.store.find("39")[1].load(), unseen[0][39])
        for spoil in (lambda: None, path.unlink):
            spoil()
            with pytest.raises(bpcfast.BpcfastError, match="no verdict"):
                station.check(unseen[1][39], 39)
            np.save(path, unseen[0])
            time.sleep(0.002)
            assert station.check(unseen[1][39], 39)


@pytest.fixture
def enrolled(print_run, tmp_path):
    """Flags for a station, whose prints 0 to 19 are enrolled in `p.db`; and its pictures."""
    folder, _ = print_run
    options = {"model": folder / "model.json", "templates": folder / "template.png"}

    def shot(number, kind="originals/run2"):
        return bpcfast.read_image(folder / kind / f"{number:06}.png")

    def enrol(name, numbers, kind="originals/run1"):
        with bpcfast.Station(**options, enrol=tmp_path / name) as station:
            return [station.check(shot(number, kind), number).labels[0] for number in numbers]

    assert {label["enrolment"] for label in enrol("p.db", range(20))} == {"new"}
    return options, shot, enrol


def withdraw(path, serial):
    with contextlib.closing(PrintStore(str(path), writes=True)) as store:
        return custody.withdraw(store, [custody.Identity(str(serial))])


@pytest.mark.parametrize("swap", [os.replace, shutil.copyfile], ids=["moved", "copied"])
def test_prints_are_followed_when_they_are_withdrawn_replaced_or_lost(enrolled, tmp_path, swap):
    (options, shot, enrol), prints = enrolled, tmp_path / "p.db"
    enrol("newer.db", range(2, 40))
    with bpcfast.Station(**options, enrolled=prints) as station:

        def outcomes():
            return [code for k in (0, 1, 30) for code in codes(station.check(shot(k), k))]

        assert outcomes() == ["genuine", "genuine", "not_enrolled"]
        withdraw(prints, 0)
        assert outcomes() == ["withdrawn", "genuine", "not_enrolled"]
        good = shutil.copy(tmp_path / "newer.db", tmp_path / "good.db")
        swap(tmp_path / "newer.db", prints)
        assert outcomes() == ["not_enrolled", "not_enrolled", "genuine"]
        for spoil in (lambda: put(prints, b"damaged" * 999), prints.unlink):
            spoil()
            with pytest.raises(bpcfast.BpcfastError, match="no verdict can be given"):
                outcomes()
            put(prints, good)
            assert outcomes()[2] == "genuine"


def test_the_log_of_a_replaced_file_is_not_applied_to_the_new_one(enrolled, tmp_path):
    (options, shot, enrol), prints = enrolled, tmp_path / "p.db"
    enrol("newer.db", range(30, 36))
    with (
        bpcfast.Station(**options, enrol=prints) as line,
        bpcfast.Station(**options, enrolled=prints) as station,
    ):
        assert line.check(shot(25, "originals/run1"), 25) and station.check(shot(25), 25)
        os.replace(tmp_path / "newer.db", prints)
        assert [codes(station.check(shot(k), k)) for k in (25, 30)] == [
            ["not_enrolled"],
            ["genuine"],
        ]
        assert line.check(shot(26, "originals/run1"), 26) and station.check(shot(26), 26)


def test_a_slip_in_the_serial_of_an_enrolled_print_accuses_nobody(enrolled, tmp_path):
    options, shot, _ = enrolled
    with bpcfast.Station(**options, enrolled=tmp_path / "p.db") as station:
        slips = [(k, str(other)) for k in range(20) for other in ((k + 7) % 20, f"{k}.0")]
        for number, serial in slips:
            (label,) = station.check(shot(number), serial).labels
            is_named = f"enrolled as {number}." in label["reason"]
            assert label["verdict"] == "unreadable"
            assert is_named or label["reason_code"] == "weak_match"
        reprints = [station.check(shot(k, "fakes/run1"), k).labels[0] for k in range(20)]
        accused = [label for label in reprints if label["reason_code"] == "other_print"]
        assert len(accused) >= 10 and {label["verdict"] for label in accused} == {"fake"}


def test_one_picture_under_two_serials_is_noticed_in_a_later_run(enrolled, tmp_path, caplog):
    options, shot, _ = enrolled
    with bpcfast.Station(**options, enrol=tmp_path / "p.db") as station:
        station.check(shot(3, "originals/run1"), "B3")
    assert "the very picture of another" in caplog.text


@pytest.mark.slow
def test_prints_are_merged_and_stay_withdrawn(enrolled, tmp_path):
    options, shot, enrol = enrolled
    enrol("second.db", range(20, 30))
    with bpcfast.Station(**options, enrol=tmp_path / "second.db") as station:
        assert station.check(shot(35), 5)

    def prints(*arguments):
        done = run("prints", *arguments, cwd=tmp_path)
        return done.returncode, done.stdout.decode() + done.stderr

    assert prints("withdraw", "p.db", "1..2")[0] == 0
    code, said = prints("merge", "p.db", "second.db", "-o", "all.db")
    assert code == 1 and "30 new" in said and "1 in conflict" in said
    assert prints("withdraw", "all.db", "21")[0] == 0 and prints("withdraw", "all.db", "X")[0] == 1
    assert prints("withdraw", "second.db", "22")[0] == 0
    assert prints("merge", "second.db", "p.db", "-o", "all.db")[0] == 0
    assert prints("count", "all.db") == (0, "25 enrolled, 6 withdrawn\n")
    assert prints("withdraw", "missing.db", "1")[0] == 2
    with bpcfast.Station(**options, enrolled=tmp_path / "all.db") as station:
        refused = [k for k in range(30) if codes(station.check(shot(k), k)) != ["genuine"]]
    assert refused == [1, 2, 5, 21, 22]
    assert enrol("all.db", [1])[0]["reason_code"] == "withdrawn"


def test_a_line_that_still_enrols_can_be_merged_again_and_again(enrolled, tmp_path):
    """Its first signatures are made anew once more prints have come."""
    options, shot, _ = enrolled
    with bpcfast.Station(**options, enrol=tmp_path / "line.db") as line:
        for number in range(20):
            line.check(shot(number, "originals/run1"), number)
            assert not custody.merge([str(tmp_path / "line.db")], str(tmp_path / "all.db")).disputed
    with contextlib.closing(PrintStore(str(tmp_path / "all.db"))) as store:
        assert custody.count(store) == {"": (20, 0)}


@pytest.fixture
def recording(model, unseen, tmp_path):
    with bpcfast.Station(model, templates=unseen[0], journal=tmp_path / "j.db") as station:
        yield station, lambda name: station.check(unseen[1][0], 0, id=name)


def test_a_journal_that_has_gone_stops_the_answers_until_it_is_back_or_begun_anew(
    recording, tmp_path
):
    (station, check), journal, moved = recording, tmp_path / "j.db", tmp_path / "old.db"
    check("a")
    for mend, name in ((lambda: shutil.copy(moved, journal), "b"), (station.reload, "c")):
        journal.replace(moved)
        with pytest.raises(bpcfast.BpcfastError, match="deleted or moved"):
            check("lost")
        mend()
        assert check(name)
    assert [[name for name, _ in journalled(p)] for p in (moved, journal)] == [["a", "b"], ["c"]]


def test_a_journal_that_is_deleted_in_use_is_saved_whole(recording, tmp_path, caplog):
    _, check = recording
    check("a")
    (tmp_path / "j.db").unlink()
    with pytest.raises(bpcfast.BpcfastError, match="deleted or moved"):
        check("lost")
    (saved,) = tmp_path.iterdir()
    assert journalled(saved) == [("a", "")] and saved.name in caplog.text


def test_a_deleted_log_loses_no_answer(recording, tmp_path):
    _, check = recording
    check("a")
    (tmp_path / "j.db-wal").unlink()
    check("b")
    assert [name for name, _ in journalled(tmp_path / "j.db")] == ["a", "b"]


def test_a_short_lock_is_waited_for_and_a_long_read_is_said(recording, tmp_path, monkeypatch):
    station, check = recording
    other = sqlite3.connect(tmp_path / "j.db", isolation_level=None, check_same_thread=False)
    with contextlib.closing(other):
        other.execute("BEGIN IMMEDIATE")
        threading.Timer(0.2, other.rollback).start()
        assert check("a")
        other.execute("BEGIN")
        other.execute("SELECT * FROM labels").fetchall()
        monkeypatch.setattr("bpcfast.service.line._LONG_LOG", 9_000_000)
        for number in range(600):
            check(number)
        assert "storage" in [alarm["kind"] for alarm in station.alarms]
    for number in range(3):
        check(f"after {number}")
    assert "storage" not in [alarm["kind"] for alarm in station.alarms]


def test_a_backup_is_a_whole_journal(recording, tmp_path):
    recording[1]("a")
    for _ in range(2):
        FORMAT.back_up(str(tmp_path / "j.db"), str(tmp_path / "back ups/copy #1.db"))
    assert journalled(tmp_path / "back ups/copy #1.db") == [("a", "")]
    FORMAT.open_to_read(str(tmp_path / "back ups/copy #1.db")).close()
    with pytest.raises(bpcfast.BpcfastError, match="in use"):
        FORMAT.back_up(str(tmp_path / "back ups/copy #1.db"), str(tmp_path / "j.db"))


def test_a_path_is_never_read_as_a_host(tmp_path):
    assert database.address_of("//server/share/j.db") == "file:////server/share/j.db"
    FORMAT.open_to_write(f"/{tmp_path}/j?.db").close()
    assert (tmp_path / "j?.db").exists()
    with pytest.raises(bpcfast.BpcfastError, match="local disk"):
        FORMAT.open_to_write(r"\\server\share\j.db")


SAMPLE = Path(__file__).parents[1] / "data/config-1/plant.toml"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_the_configuration_is_read_as_windows_saves_it(tmp_path, encoding):
    text = "# Süßstoff\n" + SAMPLE.read_text().replace('"old.key"', r"'keys\old.key'")
    (path := tmp_path / "plant.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    tablets, syrup = read_plans(str(path))
    assert tablets.keys[1] == str(tmp_path / "keys/old.key") and tablets.gtin == PRODUCT
    assert tablets.is_default and tablets.enrolled.endswith("prints.db")
    assert (syrup.enrol, syrup.hint) == (str(tmp_path / "syrup.db"), [0, 0, 200, 200])


@pytest.mark.parametrize(
    ("right", "wrong", "said"),
    [
        ('"old.key"', r'"C:\keys\old.key"', "line 8: write a path with /"),
        ('"old.key"', r'"C:\new\table.key"', "line 8: write a path with /"),
        ('"syrup.db"', "\u201csyrup.db\u201d", "line 14: use straight quotes"),
        (f'"{PRODUCT}"', PRODUCT, "line 5: put quotes"),
        (PRODUCT, PRODUCT[:-1] + "3", "line 5: .* is no GTIN"),
        ("enrolled =", "enroled =", "line 9: there is no setting enroled here; is enrolled meant"),
        ('pair_by = "stem"', f'gtin = "{PRODUCT}"', "line 15: tablets has this GTIN too"),
        ('pair_by = "stem"', 'enrolled = "x.db"', "line 14: .* but not both"),
        ("[0, 0, 200, 200]", "[0, 0]", "line 16: a hint is"),
        ("version = 1", "version = 2", "line 1: .*Upgrade"),
        ('default = "tablets"', 'default = "pills"', "line 2: there is no product pills"),
        ("[products.syrup]", "[products.tablets]", "line 11: Cannot declare"),
    ],
)
def test_an_error_in_the_configuration_names_its_line(tmp_path, right, wrong, said):
    (path := tmp_path / "plant.toml").write_text(SAMPLE.read_text().replace(right, wrong), "utf-8")
    with pytest.raises(bpcfast.BpcfastError, match=said):
        read_plans(str(path))
