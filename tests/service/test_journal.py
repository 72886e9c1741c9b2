import contextlib
import http.client
import itertools
import json
import random
import resource
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import pyarrow.parquet as pq
import pytest

from benchmarks.served import Served
from tests.conftest import run, wait_for
from tests.release.test_stored_data import PINNED
from tests.service.conftest import journalled
from tests.service.in_process import InProcess

pytestmark = pytest.mark.slow


def exported(journal, *flags):
    output = journal.with_suffix(".parquet")
    assert run("journal", journal, "-o", output, *flags).returncode == 0
    return pq.read_table(output).to_pylist()


def test_it_is_exported_and_reported_while_the_service_runs(crops, picture, tmp_path):
    old = (
        "-m",
        f"old={PINNED / 'models/default.json'}",
        "-t",
        f"old={PINNED / 'pictures/template.png'}",
    )
    flags, gtin = (*crops, *old, "--journal", journal := tmp_path / "j.db"), "(01)0950600013435"
    with InProcess(*flags) as service:
        assert exported(journal) == [] and run("report", journal, cwd=tmp_path).returncode == 0
        answers = service.verify(picture(1), serial=f"{gtin}2(21)1", id="a", lane=1).labels
    with InProcess(*flags) as service:
        assert service.verify(picture(1), serial=f"{gtin}2(21)1", id="a").labels == answers
        for serial in (f"{gtin}2(21)01", f"{gtin}9(21)1", "1", "2"):
            answers += service.verify(picture(1, "fakes"), serial=serial, batch="=B").labels
        answers += service.verify(b"", serial=1, model="old").labels  # it has other templates
        assert [row["duplicates"] for row in answers] == [0, 1, 0, 3, 0, 0]
        for row, answer in zip(rows := exported(journal), answers, strict=True):
            assert row == {"lane": None, "batch": None} | answer | {
                "time": datetime.fromisoformat(answer["time"])
            }
        assert exported(journal, "-m", "old") == rows[5:]
        assert exported(journal, "-m", crops[1]) == rows[:5]
        for results, titles, sizes in (
            (journal, 2, ("5 items", "1 item:")),
            (tmp_path / "j.parquet", 1, ("5 items",)),
        ):
            done = run("report", results, cwd=tmp_path)
            page = (tmp_path / "report.html").read_text()
            assert done.returncode == 0 and "more than once" in done.stderr and "4 times" in page
            assert page.count("could have missed") == titles and all(size in page for size in sizes)
        assert run("journal", journal, "-o", tmp_path / "j.csv").returncode == 0
        assert "'=B" in (tmp_path / "j.csv").read_text()
        for k in range(6):  # more fields than get columns
            service.verify(b"", **{f"f{k}-{n}": n for n in range(40)})
        assert json.loads(exported(journal)[-1]["other_fields"])["f5-39"] == "39"


def test_another_database_and_a_newer_journal_are_refused_and_left_alone(crops, tmp_path):
    for name, script, words in (
        ("other.db", "CREATE TABLE labels (x)", "not a journal"),
        (
            "newer.db",
            "CREATE TABLE x (x); PRAGMA application_id = 0x6270634A; PRAGMA user_version = 99",
            "newer",
        ),
    ):
        with contextlib.closing(sqlite3.connect(path := tmp_path / name)) as connection:
            connection.executescript(script)
        before = path.read_bytes()
        for line in (("serve", *crops, "--port", 0, "--journal", path), ("report", path)):
            done = run(*line, cwd=tmp_path)
            assert done.returncode == 2 and words in done.stderr and path.read_bytes() == before


def test_with_a_full_disk_it_refuses_and_then_goes_on(crops, picture, tmp_path):
    (folder := tmp_path / "in").mkdir()
    with Served(*crops, "--journal", (journal := tmp_path / "j.db"), "--watch", folder) as service:
        limit = resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (200_000, limit[1]))
        statuses = [service.verify(picture(1), serial=1, id=k).status for k in range(30)]
        answered = [(str(k), "") for k, status in enumerate(statuses) if status == 200]
        assert set(statuses) == {200, 503} and journalled(journal) == answered
        resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (1, limit[1]))
        (folder / "2.png").write_bytes(picture(2))
        time.sleep(2)
        refused = service.verify(picture(1), serial=1)
        assert "disk" in refused.json["error"] and "labels" not in refused.json
        assert service.get("/health").status == 503 and journalled(journal) == answered
        resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, limit)
        assert service.get("/health").status == 200
        wait_for(lambda: journalled(journal) == [*answered, ("2", "")])
        assert service.verify(picture(1), serial=1, id=29).labels[0]["duplicates"] == len(answered)
    assert (
        service.said.count("no verdict can be recorded") == service.said.count("works again") == 1
    )


def test_killed_it_loses_no_answer_and_judges_each_file_once(crops, picture, tmp_path, kills=20):
    (folder := tmp_path / "in").mkdir()
    flags = *crops, "--journal", (journal := tmp_path / "j.db"), "--watch", folder
    answers, files, numbers, unanswered = {}, [], itertools.count(), []
    chance, pictures = random.Random(0), list(map(picture, range(12)))

    def send_until_it_dies(service):
        with contextlib.suppress(OSError, http.client.HTTPException):
            while True:
                k = unanswered.pop() if unanswered else next(numbers)
                answers[f"h{k}"] = service.verify(
                    pictures[k % 12], serial=k % 12, id=f"h{k}"
                ).labels
        return k

    def judged_files():
        return [name for name, _ in journalled(journal) if "/" in name]

    cut_short = 0
    for turn in range(kills):
        for lane in range(8):
            (folder / f"{turn}-{lane}").mkdir()
            for k, data in enumerate(pictures):
                (folder / f"{turn}-{lane}/{k}.png").write_bytes(data)
                files.append(f"{turn}-{lane}/{k}")
        with Served(*flags) as service, ThreadPoolExecutor(3) as pool:
            before = len(judged_files())
            wait_for(lambda before=before: len(judged_files()) > before)
            clients = [pool.submit(send_until_it_dies, service) for _ in range(3)]
            time.sleep(chance.uniform(0.03, 0.2))
            service.process.kill()
            unanswered += [client.result() for client in clients]
        cut_short += len(judged_files()) < len(files)
    with Served(*flags):
        wait_for(lambda: len(judged_files()) >= len(files))
    rows = exported(journal)
    assert cut_short >= kills / 4 and len(answers) > 5 * kills
    assert sorted(judged_files()) == sorted(files)
    assert len(by_id := {row["id"]: row for row in rows}) == len(rows)
    for name, (answer,) in answers.items():
        assert by_id[name] == answer | {"time": datetime.fromisoformat(answer["time"])}
    for serial in {row["serial"] for row in rows}:
        counted = [row["duplicates"] for row in rows if row["serial"] == serial]
        assert counted == list(range(len(counted)))
