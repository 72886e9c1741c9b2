"""Too much, too large, and workers that fail."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from benchmarks.served import Served
from tests.conftest import wait_for
from tests.service.conftest import LIMITED, bearer, png
from tests.service.test_http import metrics

pytestmark = pytest.mark.slow
# Its workers, even those that replace others, end on one picture.
POISONED = """
import os
from bpcfast.imaging.formats import decode
sound = decode.decode
decode.decode = lambda data: os.abort() if data == b"poison" else sound(data)
"""


def begun(service, size):
    """A request whose body is yet to come."""
    connection = service.connect()
    connection.putrequest("POST", "/v1/verify?serial=1")
    connection.putheader("Content-Length", size)
    connection.endheaders()
    return connection


def status_of(connection):
    status = connection.getresponse().status
    connection.close()
    return status


def test_a_large_body_and_a_full_queue_are_refused_before_the_body_comes(crops, picture):
    with Served(*crops, "--max-size", 0.01, "--max-queue", 2) as service:
        assert status_of(begun(service, 10_001)) == 413
        assert service.verify(iter([bytes(5000), bytes(5001)]), serial=1).status == 413
        assert service.verify(iter([bytes(5000), bytes(5000)]), serial=1).status == 200
        first, second = (begun(service, len(picture(1))) for _ in "12")
        wait_for(lambda: metrics(service)["bpcfast_waiting", "small"] == 2)
        refused = service.verify(picture(1), serial=1)
        assert (refused.status, refused.headers["Retry-After"]) == (503, "1")
        first.send(picture(1))
        second.close()
        assert status_of(first) == 200
        wait_for(lambda: metrics(service)["bpcfast_waiting", "small"] == 0)


def test_small_pictures_are_answered_while_large_ones_wait(crops, office, sheet, picture):
    large = png(np.full((2500, 2500), 200, np.uint8))  # only its header shows that
    flags = (
        *crops,
        "-m",
        f"sheets={office.folder / 'model.json'}",
        "--key",
        f"sheets={office.key.path}",
    )
    with (
        Served(*flags, "--pair-by", "barcode", "--threads", 2) as service,
        ThreadPoolExecutor(8) as pool,
    ):
        (slow,) = (
            pid for pid in service.workers if os.getpriority(os.PRIO_PROCESS, pid) > os.nice(0)
        )
        os.kill(slow, signal.SIGSTOP)
        try:
            waiting = [pool.submit(service.verify, large, serial=1) for _ in range(8)]
            wait_for(lambda: metrics(service)["bpcfast_waiting", "large"] == 8)
            assert service.verify(large, serial=1).status == 503
            assert service.verify(picture(1), serial=1).json["all_genuine"]
            assert len(service.verify(sheet.read_bytes(), model="sheets").labels) == 4
            assert not any(answer.done() for answer in waiting)
        finally:
            os.kill(slow, signal.SIGCONT)
        assert {answer.result().labels[0]["verdict"] for answer in waiting} == {"unreadable"}


def test_a_worker_that_dies_costs_no_verdict_but_that_of_its_cause(
    crops, picture, token_files, tmp_path
):
    (tmp_path / "sitecustomize.py").write_text(POISONED)
    environment = os.environ | {"PYTHONPATH": f"{tmp_path}{os.pathsep}{os.environ['PYTHONPATH']}"}
    with Served(*crops, *token_files, "--threads", 1, env=environment, cwd=tmp_path) as service:
        for pid in service.workers:
            os.kill(pid, signal.SIGKILL)
        for data, code in ((picture(1), ""), (b"poison", "error"), (picture(1), "")):
            assert service.verify(data, bearer(LIMITED), serial=1).labels[0]["reason_code"] == code
