"""An edit of a journal shows, and any serial or lot is found without reading the rest."""

import contextlib
import hashlib
import json
import random
import re
import shutil
import sqlite3
import subprocess
import sys
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import bpcfast
from benchmarks.speed.journal import as_version_1, grown, upgraded
from bpcfast.service.journal import chain, writing
from tests.conftest import call, wait_for
from tests.plant import SERIALS
from tests.service.conftest import LIMITED, SECRET, bearer
from tests.service.in_process import InProcess

pytestmark = pytest.mark.usefixtures("no_charts")
DATA = Path(__file__).parents[1] / "data"
STORED = "SELECT number, model, verdict, duplicates, answer FROM labels"
PUT_IN = "INSERT INTO labels SELECT {}, model, verdict, 0, answer, NULL, NULL FROM labels LIMIT 1"
PASSED = "json_set(answer, '$.verdict', 'genuine', '$.reason', '', '$.score', -9)"
EDITS = {
    "UPDATE labels SET answer = replace(answer, '\"L7\"', '\"L9\"') WHERE number = {0}": "changed",
    "UPDATE labels SET answer = answer || ' ' WHERE number = {0}": "changed",
    "UPDATE labels SET answer = x'ff' WHERE number = {0}": "changed",
    "UPDATE labels SET verdict = 'unreadable' WHERE number = {0}": "changed",
    "UPDATE labels SET duplicates = 1 WHERE number = {0}": "changed",
    "UPDATE labels SET earlier = 31 WHERE number = {0}": "changed",
    "UPDATE labels SET model = 9 WHERE number = {0}": "changed",
    "DELETE FROM labels WHERE number = {0}": "removed",
    "UPDATE labels SET link = 7 WHERE number = {0}": "changed",
}


def edited(journal, script):
    copy = shutil.copy(journal, journal.with_name("edited.db"))
    with contextlib.closing(sqlite3.connect(copy)) as connection:
        connection.executescript(script)
    return copy


def asked(journal, query):
    with contextlib.closing(sqlite3.connect(journal)) as connection:
        return connection.execute(query).fetchall()


@pytest.fixture(scope="module")
def recorded(plant, tmp_path_factory):
    return plant.journal(tmp_path_factory.mktemp("chain") / "j.db", {"000007": ["fake"]})


@pytest.fixture
def journal(recorded, tmp_path):
    return shutil.copy(recorded, tmp_path / "j.db")


def test_the_links_are_as_the_manual_says(journal):
    ((name, fingerprint, metadata),) = asked(
        journal, "SELECT name, fingerprint, metadata FROM models"
    )
    model, link = hashlib.sha256(f"{name} {fingerprint} {metadata}".encode()).digest(), b""
    for row in asked(journal, "SELECT number, verdict, duplicates, earlier, answer FROM labels"):
        link = hashlib.sha256(link + model + " ".join(map(str, row)).encode()).digest()
    done = call("journal", journal, "--check")
    assert done.returncode == 0 and f"30:{link.hex()}" in done.stderr and "anew" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(("edit", "what"), EDITS.items())
def test_whatever_row_is_edited_the_check_names_it(journal, edit, what):
    for number in range(1, 31):
        done = call("journal", edited(journal, edit.format(number)), "--check")
        assert done.returncode == 1
        assert done.stderr.splitlines()[1].startswith(
            (f"  row {number} was {what}", f"  rows {number} to {number + 1} were changed")
        )


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        *(
            (
                PUT_IN.format(n),
                words,
            )
            for n, words in ((31, "row 31 was put in"), (0, "row 0 was put in"), (10**15, "put in"))
        ),
        ("DELETE FROM labels WHERE number BETWEEN 3 AND 9", "rows 3 to 9 were removed"),
        ("DELETE FROM labels", "row 1 was removed, with any after it"),
        ("UPDATE models SET metadata = metadata || ' '", "rows 1 to 30 were changed"),
        ("DELETE FROM labels WHERE number % 2", "5 further row(s)"),
        ("UPDATE totals SET labels = 0 WHERE verdict = 'fake'", "totals do not match"),
        ("DELETE FROM marks WHERE value = 'L7' AND first = 17", "rows 17 to 30 were taken out"),
        ("DELETE FROM sightings WHERE serial = '7'", "serial was taken out of the index"),
    ],
)
def test_other_edits_show(journal, edit, words):
    done = call("journal", edited(journal, edit), "--check")
    assert done.returncode == 1 and words in done.stderr


@pytest.mark.parametrize(
    "edit",
    [
        f"UPDATE labels SET verdict = 'genuine', answer = {PASSED} WHERE number = 8",
        *(edit.format(8) for edit in EDITS),
    ],
)
def test_no_edit_gets_a_lot_released_not_even_through_an_export(journal, tmp_path, edit):
    copy, export = edited(journal, edit), tmp_path / "export.parquet"
    done = call("journal", copy, "-o", export)
    assert done.returncode == 2 and re.search("rows? 8 ", done.stderr)
    assert re.search("rows? 8 ", call("report", copy, "-o", tmp_path / "r.html").stderr)
    assert "labels passed" not in (tmp_path / "r.html").read_text()
    for number, source in enumerate((copy, export)):
        done = call("release", source, "--where", "lot=L7", "-o", tmp_path / str(number))
        assert done.returncode == 1 and re.search("rows? 8 ", done.stderr)


def test_a_chain_that_was_made_anew_fails_under_a_signed_head(plant, journal, tmp_path):
    record = tmp_path / "record"
    call("release", journal, "--sign", plant.private, "-o", record)
    against = "--check", record, "--public-key", plant.public
    plant.journal(journal, serials=SERIALS[:3], lot="L8")
    assert call("release", journal, *against).returncode == 0
    (described,) = json.loads((record / "models.json").read_text())
    assert bpcfast.load_model(record / described["file"]).fingerprint == plant.model.fingerprint
    head = json.loads((record / "decision.json").read_text())["journal_head"]
    for number in range(1, 31):
        change = f"UPDATE labels SET answer = answer || ' ' WHERE number = {number}"
        as_version_1(copy := edited(journal, change))
        assert call("release", copy, *against).returncode == 1  # it has no chain at all
        upgraded(copy)
        assert call("journal", copy, "--check").returncode == 0
        assert call("journal", copy, "--check", "--head", head).returncode == 1
        assert "does not have the link" in call("release", copy, *against).stderr


def test_the_service_goes_on_after_an_edit_and_does_not_hide_it(plant, journal):
    for edit, words in (
        ("DELETE FROM labels WHERE number = 30", "row 30 was removed"),
        (
            PUT_IN.format(31),
            "31 was put",
        ),
        ("DELETE FROM labels WHERE number > 12", "rows 13 to 30 were removed"),
    ):
        copy = plant.journal(edited(journal, edit), serials=SERIALS[:2])
        done = call("journal", copy, "--check")
        assert done.returncode == 1 and words in done.stderr
        assert "seen 1 time" in call("journal", copy, "--serial", 5).stdout


def test_a_journal_of_version_1_is_chained_from_its_next_start(plant, tmp_path):
    journal = shutil.copy(DATA / "journal-1/journal.db", tmp_path / "j.db")
    before, content = asked(journal, STORED), journal.read_bytes()
    history = call("journal", journal, "--serial", "A01").stdout
    assert "seen 2 times" in history and "version 1" in call("journal", journal, "--check").stderr
    assert journal.read_bytes() == content
    plant.journal(journal, serials=SERIALS[:2])
    assert asked(journal, STORED)[:-2] == before
    assert call("journal", journal, "--serial", "A01").stdout == history
    done = call("journal", journal, "--check")
    assert done.returncode == 0 and f"rows up to {len(before)} were chained only on" in done.stderr
    assert (
        call("journal", edited(journal, "DELETE FROM labels WHERE number = 1"), "--check")[0] == 1
    )


@pytest.mark.slow
def test_the_upgrade_survives_a_kill(journal, tmp_path):
    before = asked(big := grown(journal, tmp_path / "big.db", 60_000), STORED)
    code = f"from {writing.__name__} import FORMAT; FORMAT.open_to_write({str(big)!r})"

    def chained():
        has_begun = asked(big, "SELECT 1 FROM sqlite_master WHERE name = 'upgraded'")
        return asked(big, "SELECT last FROM upgraded")[0][0] if has_begun else 0

    for _ in range(3):
        process, so_far = subprocess.Popen([sys.executable, "-c", code]), chained()
        wait_for(lambda so_far=so_far: chained() > so_far)
        process.kill()
        assert process.wait() < 0 and asked(big, "PRAGMA user_version") == [(1,)]
        assert asked(big, STORED) == before
        assert "seen 1 time" in call("journal", big, "--serial", "S59000").stdout
    subprocess.run([sys.executable, "-c", code], check=True)
    assert asked(big, STORED) == before
    assert "is intact: 60,000 rows" in call("journal", big, "--check").stderr


def test_a_serial_a_lot_and_an_hour_are_read_without_the_rest(journal, tmp_path, monkeypatch):
    big, read = upgraded(grown(journal, tmp_path / "big.db", 3000, lot_size=100)), []
    rows = [json.loads(text) for (text,) in asked(big, "SELECT answer FROM labels")]
    link = chain.StoredLabel.link
    monkeypatch.setattr(chain.StoredLabel, "link", lambda *a: read.append(a[0].number) or link(*a))
    since, until = rows[1000]["time"], rows[1100]["time"]
    for flags, wanted, most in (
        (("--serial", "S01234"), rows[1234:1235], 1),
        (("--where", "lot=L7"), rows[700:800], 132),
        (("--where", "lot=L7", "--where", "lot=L9"), rows[700:800] + rows[900:1000], 264),
        (("--where", "lot=L7", "--where", "lane=1"), rows[701:800:2], 132),
        (("--since", since, "--until", until), rows[1000:1100], 252),
        (("--since", "2027-03-01T07:49:58+01:00"), rows[2998:], 92),
        (("--until", "2027-03-01", "--where", "product=model"), rows, 3000),
        (("--until", "2027-02-28"), [], 0),
        (("--where", "product=other"), [], 3000),
    ):
        read.clear()
        assert call("journal", big, *flags, "-o", tmp_path / "some.parquet").returncode == 0
        found = pq.read_table(tmp_path / "some.parquet")["serial"].to_pylist()
        assert found == [row["serial"] for row in wanted] and len(set(read)) <= most


def test_the_history_of_a_serial_by_http_and_by_command(print_run, token_files, tmp_path):
    (folder, flags), prints, journal = print_run, tmp_path / "p.db", tmp_path / "j.db"
    full, name = bearer(SECRET), "A/7 ü"
    with InProcess(*flags, *token_files, "--enrol", prints, "--journal", journal) as service:

        def history(text, headers=full):
            return service.get(f"/v1/serials/{text}", headers)

        pictures = b"", (folder / "originals/run1/000001.png").read_bytes()
        rows = [
            service.verify(picture, full, serial=name, lane=lane, lot="L7").labels[0]
            for lane, picture in enumerate(pictures)
        ]
        found = history("A%2F007%20%C3%BC").json
        assert found["sightings"] == rows and found["enrolled"] is True and found["is_whole"]
        for query, wanted in (("lane=1", rows[1:]), ("lot=L8", []), ("since=2000-01-01", rows)):
            assert history(f"A/7%20%C3%BC?{query}").json["sightings"] == wanted
        assert history("B1").json["prints"] == {"model": "not_enrolled"}
        assert [history(text).status for text in ("", "B1?since=noon")] == [400, 400]
        refusals = [history(text, bearer(LIMITED)) for text in ("B1", "A/7%20%C3%BC", "")]
        assert {(one.status, one.body) for one in refusals} == {(403, refusals[0].body)}
        assert history("B1", {}).status == 401
        said = call("journal", journal, "--serial", name).stdout
        assert "seen 2 times" in said and "It was enrolled on" in said and "L7" in said
        assert call("prints", "withdraw", prints, name).returncode == 0
        assert history("A/7%20%C3%BC").json["prints"] == {"model": "withdrawn"}
        assert (
            "It is withdrawn" in call("journal", journal, "--serial", name, "--enrolled", prints)[1]
        )
        for _ in range(201):
            service.verify(b"", full, serial="C1")
        assert len((found := history("C1").json)["sightings"]) == 200 and not found["is_whole"]


def test_a_history_takes_a_model_by_its_name_or_its_file_and_refuses_another(plant, journal):
    def history(model):
        return call("journal", journal, "--serial", 5, "--model", model)

    for model in ("model", plant.folder / "model.json"):
        assert "seen 1 time" in history(model).stdout
    assert (done := history("modle")).returncode == 2 and "no such model" in done.stderr


def test_a_history_shows_a_row_whose_model_was_edited(journal):
    done = call("journal", edited(journal, "UPDATE labels SET model = 99"), "--serial", 5)
    assert "seen 1 time" in done.stdout and "has been edited" in done.stderr


def test_a_history_has_every_product_and_scope_and_goes_on_after_an_upgrade(plant, tmp_path):
    config = "".join(
        f"[products.{name}]\nmodel = '{plant.folder}/model.json'\ntemplates = '{plant.templates}'\n"
        for name in "ab"
    )
    (tmp_path / "plant.toml").write_text(config)
    chance, journal, sent = random.Random(0), tmp_path / "j.db", []
    for is_upgraded in (True, False):
        with bpcfast.Station(config=tmp_path / "plant.toml", journal=journal) as station:
            for _ in range(60):
                serial, gtin = chance.randrange(4), chance.choice(["", "(01)09506000134352(21)"])
                picture = chance.choice([b"", plant.picture(serial, "blurred")])
                sent += station.check(picture, f"{gtin}{serial}", model=chance.choice("ab")).labels
        if is_upgraded:
            as_version_1(journal)
    assert call("journal", journal, "--check").returncode == 0
    for serial in range(4):
        call("journal", journal, "--serial", serial, "-o", tmp_path / "seen.parquet")
        wanted = [row["id"] for row in sent if int(row["serial"]) == serial]
        assert pq.read_table(tmp_path / "seen.parquet")["id"].to_pylist() == wanted
    for number, row in enumerate(sent):
        alike = [
            one
            for one in sent[:number]
            if (one["model"], one["serial"]) == (row["model"], row["serial"])
            and one["reason_code"] == "blurred"
        ]
        assert row["duplicates"] == len(alike)
