"""A service under all that a plant does to it: `python -m benchmarks soak`. It needs Linux."""

import contextlib
import http.client
import itertools
import json
import os
import random
import signal
import socket
import sqlite3
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import bpcfast
from benchmarks import pages
from benchmarks.served import Served
from bpcfast.imaging.barcodes.content import Identity
from bpcfast.imaging.formats import encode
from bpcfast.lots import custody
from bpcfast.lots.enrolled import PrintStore
from bpcfast.study.simulator import simulation

_CLIENTS, _PRINTS = 8, 200
_TOKENS = {"line": "0123456789abcdef", "shop": "fedcba9876543210"}  # the second goes to the workers
_CONFIG = '[products.tablets]\nmodel = "model.json"\ntemplates = "template.png"\nenrolled = "p.db"'


class Findings(NamedTuple):
    requests: int
    events: Counter
    genuine: int
    lost_or_doubled: int  # answers that the journal lacks, has twice, or has otherwise
    after_withdrawal: int  # requests for a print, sent after its withdrawal
    passed_withdrawn: int
    bad_backups: int
    memory: list  # for each life of the process: its megabytes after each event
    largest_log: float  # megabytes


class _Plant:
    def __init__(self, folder):
        self.folder, self.withdrawn, self.bad_backups = folder, {}, 0  # serials, with when
        self._stalled = contextlib.ExitStack()
        scene = simulation.Scene(100, 2, (), shared_template=True)
        templates, originals = simulation.render(scene, range(_PRINTS)).values()
        (folder / "template.png").write_bytes(encode.picture(templates[0] * 255, "png"))
        self.pictures = [encode.picture(shots[1], "tiff") for shots in originals]
        self._models = itertools.cycle(
            [
                bpcfast.calibrate(templates[0], originals[part, 0])
                for part in (slice(150), slice(50, None))
            ]
        )
        self.new_model()
        files = {"templates": folder / "template.png", "enrol": folder / "p.db"}
        with bpcfast.Station(folder / "model.json", **files) as station:
            for serial, shots in enumerate(originals):
                station.check(shots[0], serial)
        (folder / "plant.toml").write_text(_CONFIG)
        for name, token in _TOKENS.items():
            (folder / f"{name}.token").write_text(token)
        self.service = None
        self.start()

    def start(self):
        flags = "--config plant.toml --journal j.db --token line.token --verdict-token shop.token"
        port = self.service.port if self.service else 0
        more = "--verdict-rate", 10**9, "--port", port
        self.service = Served(*flags.split(), *more, cwd=self.folder, process_group=0)
        self._log = threading.Thread(target=self._keep_the_log, args=[self.service])
        self._log.start()

    @staticmethod
    def _keep_the_log(service):
        with service.process.stderr as log:
            service.said += log.read()

    def end(self, how):
        os.killpg(self.service.process.pid, how)
        code = self.service.process.wait()
        self._log.join()
        self._stalled.close()
        assert "Traceback" not in self.service.said, self.service.said
        return code

    @property
    def megabytes(self):
        """Resident in the main process. A share of its pages would grow as workers are replaced."""
        resident = int(Path(f"/proc/{self.service.process.pid}/statm").read_text().split()[1])
        return resident * os.sysconf("SC_PAGESIZE") / 1e6

    def kill(self):
        self.end(signal.SIGKILL)
        self.start()

    def kill_a_worker(self):
        os.kill(random.choice(self.service.workers), signal.SIGKILL)

    def hang_up(self):
        self.service.process.send_signal(signal.SIGHUP)

    def new_model(self):
        next(self._models).save(self.folder / "model.json")

    def _withdraw(self, name):
        serial = len(self.withdrawn) % _PRINTS
        with contextlib.closing(PrintStore(str(self.folder / name), writes=True)) as store:
            custody.withdraw(store, [Identity(str(serial))])
        return serial

    def withdraw(self):
        self.withdrawn.setdefault(self._withdraw("p.db"), time.monotonic())

    def replace_the_prints(self):
        custody.merge([str(self.folder / "p.db")], str(self.folder / "new.db"))
        serial = self._withdraw("new.db")
        (self.folder / "new.db").replace(self.folder / "p.db")
        self.withdrawn.setdefault(serial, time.monotonic())

    def back_up(self):
        line = [sys.executable, "-m", "bpcfast", "journal", "j.db", "--backup", "copy.db"]
        subprocess.run(line, cwd=self.folder, check=True, capture_output=True)
        with contextlib.closing(sqlite3.connect(self.folder / "copy.db")) as copy:
            sums = "SELECT (SELECT count(*) FROM labels) - (SELECT sum(labels) FROM totals)"
            self.bad_backups += bool(copy.execute(sums).fetchone()[0])

    def stall(self):
        head = f"POST /v1/verify HTTP/1.1\r\nAuthorization: Bearer {_TOKENS['line']}\r\n"
        for text in ("", head, f"{head}Content-Length: 999\r\n\r\nx"):
            link = socket.create_connection(("127.0.0.1", self.service.port))
            self._stalled.enter_context(link).sendall(text.encode())


def _send_all(plant, client, numbers, answers):
    """As a line must: again, with the same id, until there is an answer."""
    link = http.client.HTTPConnection("127.0.0.1", plant.service.port, timeout=60)
    token = {"Authorization": f"Bearer {_TOKENS['line' if client else 'shop']}"}
    with contextlib.closing(link):
        for number in numbers:
            serial, sent = number % _PRINTS, time.monotonic()
            path = f"/v1/verify?serial={serial}&id={number}&lane={client}"
            while number not in answers:
                assert time.monotonic() < sent + 120
                try:
                    link.request("POST", path, plant.pictures[serial], token)
                    reply = json.loads((response := link.getresponse()).read())
                    assert response.status in (200, 503), reply
                    if response.status == 200:
                        answers[number] = sent, reply["labels"][0]["reason_code"]
                except (OSError, http.client.HTTPException):
                    link.close()
                    time.sleep(0.05)


def _journalled(path):
    query = "SELECT json_extract(answer, '$.id'), json_extract(answer, '$.reason_code') FROM labels"
    with contextlib.closing(sqlite3.connect(path)) as journal:
        return Counter((int(number), code) for number, code in journal.execute(query))


def soak(folder, requests, events, kills):
    """The events and the kills are spread evenly over the requests."""
    with warnings.catch_warnings(action="ignore"):
        plant = _Plant(folder)
    usual = itertools.cycle(
        ["hang_up", "withdraw", "new_model", "stall", "replace_the_prints", "hang_up", "withdraw",
         "new_model", "kill_a_worker", "replace_the_prints", "back_up"]
    )  # fmt: skip
    killed = {events * (k + 1) // (kills + 1) for k in range(kills)}
    answers, done, memory, logs = {}, Counter(), [[]], []
    try:
        with ThreadPoolExecutor(_CLIENTS) as pool:
            shared = iter(range(requests))
            clients = [pool.submit(_send_all, plant, k, shared, answers) for k in range(_CLIENTS)]
            for number in range(events):
                while len(answers) < requests * (number + 1) // (events + 1):
                    assert not any(client.done() and client.exception() for client in clients)
                    time.sleep(0.01)
                memory[-1].append(plant.megabytes)
                getattr(plant, event := "kill" if number in killed else next(usual))()
                memory += [[]] if event == "kill" else []
                logs += [path.stat().st_size / 1e6 for path in folder.glob("j.db-wal")]
                done[event] += 1
            [client.result() for client in clients]
    finally:
        assert plant.end(signal.SIGTERM) == 0
    given = Counter((number, code) for number, (_, code) in answers.items())
    kept = _journalled(folder / "j.db")
    late = [
        code
        for number, (sent, code) in answers.items()
        if sent > plant.withdrawn.get(number % _PRINTS, sent)
    ]
    genuine = sum(code == "" for _, code in answers.values())
    wrong = ((given - kept) + (kept - given)).total()
    return Findings(
        requests,
        done,
        genuine,
        wrong,
        len(late),
        late.count(""),
        plant.bad_backups,
        memory,
        max(logs),
    )


def long_run():
    with tempfile.TemporaryDirectory() as folder:
        found = soak(Path(folder), 200_000, 200, 3)
    events, lives = found.events, [f"{life[5]:.0f} to {life[-1]:.0f}" for life in found.memory]
    rows = [
        ("requests, from eight clients", f"{found.requests:,}, of which {found.genuine:,} passed"),
        ("SIGHUPs; new models", f"{events['hang_up']}; {events['new_model']}"),
        (
            "withdrawals in place; by a new file",
            f"{events['withdraw']}; {events['replace_the_prints']}",
        ),
        ("backups; of which not whole", f"{events['back_up']}; {found.bad_backups}"),
        ("stalled clients", f"{3 * events['stall']}"),
        ("kills of a worker; of all", f"{events['kill_a_worker']}; {events['kill']}"),
        ("answers lost, doubled or changed", f"**{found.lost_or_doubled}**"),
        (
            "withdrawn prints that passed",
            f"**{found.passed_withdrawn}** of {found.after_withdrawal:,}",
        ),
        ("MB of the main process, early and late in each life", "; ".join(lives)),
        ("the largest WAL, MB", f"{found.largest_log:.0f}"),
    ]
    pages.publish("soak", pages.table(("simulated", ""), rows))
