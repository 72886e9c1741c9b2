import contextlib
import http.client
import itertools
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import bpcfast
from benchmarks.served import Served
from tests.service.conftest import LIMITED, SECRET, bearer
from tests.service.in_process import InProcess

pytestmark = pytest.mark.slow


def signatures(path):
    with contextlib.closing(sqlite3.connect(path)) as connection:
        return dict(connection.execute("SELECT serial, signature FROM prints"))


def test_one_model_enrols_and_another_checks(print_run, token_files, tmp_path):
    (folder, flags), prints = print_run, tmp_path / "p.db"
    names = "-m", f"check={flags[1]}", "--enrol", f"model={prints}", "--enrolled", f"check={prints}"
    with InProcess(*flags, *names, *token_files) as service:

        def ask(kind, item, token=SECRET, **query):
            return service.verify(
                (folder / f"{kind}/{item:06}.png").read_bytes(),
                bearer(token),
                **{"serial": item} | query,
            )

        def told(*given, **query):
            (row,) = ask(*given, **query).labels
            return row["reason_code"], row["enrolment"]

        assert told("originals/run2", 0, model="check") == ("not_enrolled", None)
        assert {told("originals/run1", item) for item in range(15)} == {("", "new")}
        provisional = signatures(prints)
        assert told("originals/run2", 0, model="check") == ("", None)
        assert {told("originals/run1", item) for item in range(15, 20)} == {("", "new")}
        assert not provisional.items() & signatures(prints).items()  # they have been made anew
        assert told("originals/run2", 1) == ("", "known")
        assert told("fakes/run1", 1) == ("already_enrolled", None)
        assert told("originals/run1", 30, serial="") == ("no_serial", None)
        assert ask("fakes/run1", 30, LIMITED).status == 403
        assert {told("originals/run2", item, model="check")[0] for item in range(20)} == {""}
        reprints = [told("fakes/run1", item, model="check")[0] for item in range(20)]
        assert "" not in reprints and reprints.count("other_print") > reprints.count("weak_match")
        (row,) = ask("fakes/run1", reprints.index("other_print"), LIMITED, model="check").labels
        assert row["verdict"] == "fake" and "grain_match" not in row
        for kind in ("originals/run2", "fakes/run1"):
            manifest = tmp_path / "lot.csv"
            manifest.write_text(f"capture,serial\n{folder}/{kind}/000003.png,3")
            model = bpcfast.load_model(flags[1])
            (expected,) = bpcfast.verify_files(
                model, manifest, flags[3], enrolled=prints
            ).to_pylist()
            (row,) = ask(kind, 3, model="check").labels
            for name in expected.keys() - {"id", "capture"}:
                assert row[name] == expected[name], name

        # Requests that share a commit: of two prints with one serial, only one is enrolled.
        rivals = [
            (kind, item) for item in range(20, 30) for kind in ("originals/run1", "fakes/run1")
        ]
        with ThreadPoolExecutor(8) as pool:
            answers = list(pool.map(lambda rival: told(*rival), rivals))
        assert all(
            sorted(pair)[0] == ("", "new") for pair in zip(answers[::2], answers[1::2], strict=True)
        )
        assert sum(code == "" for code, _ in answers) == 10
    assert "matched in 0 of" in service.said and len(signatures(prints)) == 30


def test_a_kill_loses_no_print_that_was_reported_enrolled(print_run, tmp_path):
    (folder, flags), numbers, enrolled = print_run, itertools.count(), set()
    pictures = [file.read_bytes() for file in sorted((folder / "originals/run1").iterdir())]

    def send_until_it_dies(service):
        with contextlib.suppress(OSError, http.client.HTTPException):
            for k in numbers:
                if service.verify(pictures[k % 40], serial=k).labels[0]["enrolment"] == "new":
                    enrolled.add(str(k))

    for turn in range(4):
        with Served(*flags, "--enrol", tmp_path / "p.db") as service, ThreadPoolExecutor(3) as pool:
            clients = [pool.submit(send_until_it_dies, service) for _ in range(3)]
            time.sleep(0.3 + 0.07 * turn)
            service.process.kill()
            assert [client.result() for client in clients] == [None] * 3
    assert len(enrolled) > 40 and enrolled <= signatures(tmp_path / "p.db").keys()
