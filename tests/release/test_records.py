"""A record of version 1, its journal of version 2, and results with a digest. All are simulated."""

import shutil

import bpcfast
from tests.conftest import call
from tests.release.test_stored_data import PINNED, VERSION_1

DATA = VERSION_1.parent


def test_the_record_passes_its_check_while_its_journal_goes_on(tmp_path):
    journal = shutil.copy(DATA / "journal-2/journal.db", tmp_path)
    model, template = DATA / "version-4/model.json", PINNED / "pictures/template.png"
    with bpcfast.Station(model, templates=template, journal=journal) as station:
        answer = station.check(PINNED / "pictures/original-again.png", "A1")
    assert answer.labels[0]["duplicates"] == 2
    record = "--check", DATA / "record-1/record", "--public-key", DATA / "record-1/public.pem"
    done = call("release", journal, *record)
    assert done.returncode == 0 and "HOLD" in done.stdout and "intact: 4 rows" in done.stderr
    assert "seen 3 times" in call("journal", journal, "--serial", "A1").stdout


def test_the_results_match_their_digest(tmp_path, no_charts):
    done = call("report", DATA / "version-4/with-digest.parquet", "-o", tmp_path / "report.html")
    assert done.returncode == 0 and "1 label is fake" in done.stderr
    assert "does not match" not in done.stderr and "no digest" not in done.stderr
