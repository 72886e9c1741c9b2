"""HTTP as cameras, controllers and old libraries speak it, and clients that stall."""

import contextlib
import gzip
import http.client
import json
import os
import socket
import sqlite3
import time
import zlib
from concurrent.futures import ThreadPoolExecutor

import pytest

import bpcfast
from benchmarks.served import BOUNDARY, FORM, Served
from tests.conftest import wait_for
from tests.service.conftest import LIMITED, bearer
from tests.service.in_process import InProcess
from tests.service.test_http import metrics

IMPATIENT = """
from bpcfast.service.web import connection
connection.HEAD_SECONDS = connection.STALLED = 1.5
connection._MOST_MUTE = 20
from bpcfast.cli import main
main()
"""


def test_a_compressed_body_is_read_or_refused_by_name(service, picture):
    data = picture(1)
    bare = zlib.compress(data, wbits=-15)
    packed = {"gzip": gzip.compress(data), "Deflate": zlib.compress(data), "deflate": bare}
    for coding, body in packed.items():
        assert service.verify(body, {"Content-Encoding": coding}, serial=1).json["all_genuine"]
    for coding, body, status in ("br", data, 415), ("gzip", data, 400), ("deflate", bare[:-9], 400):
        refused = service.verify(body, {"Content-Encoding": coding}, serial=1)
        assert refused.status == status and coding in refused.json["error"]


def test_a_body_may_not_inflate_past_the_limit(crops):
    with InProcess(*crops, "--max-size", 1) as small:
        packed = gzip.compress(bytes(30_000_000))
        assert small.verify(packed, {"Content-Encoding": "gzip"}, serial=1).status == 413


@pytest.mark.parametrize("head", ["", "\r\nContent-Type: image/png", '; filename=""'])
def test_a_form_needs_no_name_for_its_picture(service, picture, head):
    part = f"--{BOUNDARY}\r\nContent-Disposition: form-data; name="
    body = f'{part}"serial"\r\n\r\n2\r\n{part}"file"{head}\r\n\r\n'.encode() + picture(2)
    assert service.verify(body + f"\r\n--{BOUNDARY}--".encode(), FORM).json["all_genuine"]
    assert "closing boundary" in service.verify(body, FORM).json["error"]


def test_a_request_without_a_picture_uses_up_neither_its_id_nor_its_serial(crops, picture):
    with InProcess(*crops) as service:
        key = {"Idempotency-Key": '"item-3"'}
        answers = [service.verify(body, key, serial=3) for body in (b"?", picture(3), picture(3))]
        assert [(a.json["all_genuine"], a.labels[0]["duplicates"]) for a in answers] == [
            (False, 0), (True, 0), (True, 0),
        ]  # fmt: skip
        assert answers[2].headers["Idempotent-Replayed"] and answers[2].labels[0]["id"] == "item-3"
        assert service.verify(picture(4), key, serial=4).status == 409


def test_a_lock_holds_up_only_recording_and_health_says_so(crops, picture, tmp_path):
    with (
        InProcess(*crops, "--journal", tmp_path / "j.db") as service,
        contextlib.closing(sqlite3.connect(tmp_path / "j.db", isolation_level=None)) as other,
        ThreadPoolExecutor(1) as pool,
    ):
        other.execute("BEGIN IMMEDIATE")
        waiting = pool.submit(service.verify, picture(1), serial=1)
        wait_for(lambda: metrics(service)["bpcfast_waiting", "small"] == 1)
        assert service.get("/v1/line").status == 200 and service.get("/health").status == 503
        assert not waiting.done()
        other.rollback()
        assert waiting.result().json["all_genuine"] and service.get("/health").status == 200
        other.execute("BEGIN IMMEDIATE")
        assert "lock" in service.verify(picture(1), serial=1).json["error"]


def test_health_needs_the_journal_and_the_templates(site, tmp_path):
    os.symlink(site / "templates", templates := tmp_path / "templates")
    flags = "-m", site / "model.json", "-t", templates, "--journal", tmp_path / "j.db"
    with InProcess(*flags) as service:
        for path in (templates, tmp_path / "j.db"):
            path.rename(tmp_path / "away")
            refusal = service.get("/health")
            assert refusal.status == 503 and str(tmp_path) not in refusal.json["error"]
            (tmp_path / "away").rename(path)
            assert service.get("/health").status == 200


def test_health_fails_while_a_part_of_the_prints_is_damaged(print_run, token_files, tmp_path):
    (folder, flags), prints = print_run, tmp_path / "p.db"
    pictures = sorted((folder / "originals/run1").iterdir())
    with bpcfast.Station(flags[1], templates=flags[3], enrol=prints) as station:
        list(map(station.check, pictures))
    whole = prints.read_bytes()
    prints.write_bytes(whole[:16384].ljust(len(whole), b"x"))
    with InProcess(*flags, *token_files, "--enrolled", prints) as service:
        refused = service.verify(pictures[0].read_bytes(), bearer(LIMITED), serial=0)
        assert refused.status == service.get("/health").status == 503
        assert "p.db" not in refused.json["error"] and "malformed" in service.said
        prints.write_bytes(whole)
        assert service.get("/health").status == 200


def connected(service, data=b""):
    link = socket.create_connection(("127.0.0.1", service.port), timeout=30)
    link.sendall(data)
    return link


def head(size, *more, serial=1):
    lines = (
        f"POST /v1/verify?serial={serial} HTTP/1.1",
        "Host: 127.0.0.1",
        f"Content-Length: {size}",
    )
    return "\r\n".join([*lines, *more, "", ""]).encode()


def answer_on(link):
    with contextlib.closing(http.client.HTTPResponse(link)) as response:
        response.begin()
        return response.status, json.loads(response.read())


@pytest.mark.slow
@pytest.mark.parametrize("protocol", ["h2c", "websocket", "TLS/1.2"])
def test_an_offer_of_an_upgrade_is_declined(on_a_port, picture, protocol):
    whole = head(len(picture(1)), "Connection: Upgrade", f"Upgrade: {protocol}") + picture(1)
    with connected(on_a_port) as link:
        for cut in (len(whole), 30, len(whole) - len(picture(1)), len(whole) - len(picture(1)) - 2):
            link.sendall(whole[:cut])
            time.sleep(0.02)
            link.sendall(whole[cut:])
            assert answer_on(link)[1]["all_genuine"]


@pytest.mark.slow
def test_a_client_that_has_finished_sending_gets_its_answer(on_a_port, picture):
    with connected(on_a_port, head(len(picture(1))) + picture(1)) as link:
        link.shutdown(socket.SHUT_WR)
        assert answer_on(link)[1]["all_genuine"] and link.recv(1) == b""


@pytest.mark.slow
def test_mute_and_stalled_clients_are_dropped(crops, picture):
    with Served(*crops, "--max-queue", 2, program=("-c", IMPATIENT, "serve")) as service:
        used = connected(service, head(len(picture(1))) + picture(1))
        assert answer_on(used)[0] == 200
        used.sendall(b"\r\n")
        mute = [used, *(connected(service, b"POST /v1/ver" * (k % 2)) for k in range(40))]
        stalled = [connected(service, head(999) + b"x") for _ in range(2)]
        wait_for(lambda: service.get("/health").status == 503)
        assert [answer_on(link)[0] for link in stalled] == [408, 408]
        for link in mute + stalled:
            with link, contextlib.suppress(ConnectionResetError):
                assert link.recv(1) == b""
        wait_for(lambda: service.get("/health").status == 200)
        assert service.verify(picture(1), serial=1).json["all_genuine"]


@pytest.mark.slow
def test_large_bodies_take_turns_and_stalled_ones_do_not_hold_up_the_end(crops, picture):
    with Served(*crops) as service, contextlib.ExitStack() as links:
        links.enter_context(connected(service, head(190_000_000)))
        wait_for(lambda: metrics(service)["bpcfast_waiting", "large"] == 1)
        assert answer_on(links.enter_context(connected(service, head(190_000_000))))[0] == 503
        assert service.verify(picture(1), serial=1).json["all_genuine"]
        start = time.monotonic()
        service.stop()
        assert service.process.returncode == 0 and time.monotonic() - start < 15
