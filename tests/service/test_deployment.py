"""The files of deploy/, as far as they run without systemd or a container; and a short soak."""

import contextlib
import http.client
import json
import os
import re
import shlex
import shutil
import signal
import socket
import ssl
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.served import Served
from benchmarks.soak import soak
from tests.conftest import run, wait_for
from tests.service.conftest import LIMITED, SECRET, bearer, journalled
from tests.service.test_manual import needed

pytestmark = pytest.mark.slow
DEPLOY = Path(__file__).parents[2] / "deploy"


@pytest.fixture
def installed(site, tmp_path):
    """Gives the text of a file, with its paths moved into the test's folder."""
    product = f"[products.tablets]\nmodel = '{site}/model.json'\ntemplates = '{site}/templates'"
    (tmp_path / "plant.toml").write_text(product)
    (tmp_path / "line.token").write_text(SECRET)

    def text(name):
        moved = (DEPLOY / name).read_text().replace("/opt/bpcfast", sys.prefix)
        moved = moved.replace("/var/backups/bpcfast", f"{tmp_path}/backups")
        return re.sub("/etc/bpcfast|/var/lib/bpcfast", str(tmp_path), moved)

    return text


def arguments_of(unit):
    return shlex.split(re.search("ExecStart=(.*)", unit)[1])[1:]


def test_the_unit_is_ready_feeds_its_watchdog_reloads_and_is_backed_up(
    installed, picture, tmp_path
):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(address := f"\0bpcfast-test-{os.getpid()}")
        systemd.settimeout(60)
        environment = os.environ | {"NOTIFY_SOCKET": f"@{address[1:]}"}
        with Served(*arguments_of(installed("bpcfast.service"))[1:], env=environment) as service:
            assert [systemd.recv(99) for _ in range(3)] == [b"READY=1", *[b"WATCHDOG=1"] * 2]
            assert service.verify(picture(1), bearer(SECRET), serial=1, id="a").json["all_genuine"]
            (tmp_path / "line.token").write_text(LIMITED)
            service.process.send_signal(signal.SIGHUP)
            wait_for(lambda: service.get("/v1/models", bearer(SECRET)).status == 401)
            assert service.get("/v1/models", bearer(LIMITED)).status == 200
            (tmp_path / "line.token").unlink()
            service.process.send_signal(signal.SIGHUP)
            wait_for(lambda: service.get("/v1/models", bearer(LIMITED)).status == 401)
            assert service.get("/v1/models").status == 401
            assert run(*arguments_of(installed("bpcfast-backup.service"))).returncode == 0
    assert "reloaded; in force: tablets" in service.said and service.process.returncode == 0
    assert journalled(tmp_path / "backups/journal.db") == [("a", "")]


@needed("systemd-analyze")
def test_systemd_finds_no_fault_in_the_units(installed, tmp_path):
    units = [tmp_path / path.name for path in DEPLOY.glob("bpcfast*")]
    for unit in units:
        unit.write_text(installed(unit.name))
    done = subprocess.run(["systemd-analyze", "verify", *units], capture_output=True, text=True)
    assert len(units) == 3 and done.returncode == 0 and "bpcfast" not in done.stderr, done.stderr


def test_the_containers_command_serves_and_its_health_check_passes(installed, picture):
    check, command = map(json.loads, re.findall(r"CMD (.*)", installed("Containerfile")))
    with Served(*command[2:], "--host", "127.0.0.1") as service:
        code = check[2].replace(":8000", f":{service.port}")
        subprocess.run([sys.executable, "-c", code], check=True, env={"no_proxy": "*"})
        assert service.verify(picture(1), bearer(SECRET), serial=1).json["all_genuine"]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as link:
        return link.getsockname()[1]


def is_listening(port):
    with socket.socket() as link:
        return link.connect_ex(("127.0.0.1", port)) == 0


@contextlib.contextmanager
def nginx(folder, servers, port):
    kinds = "client_body", "proxy", "fastcgi", "uwsgi", "scgi"
    places = "".join(f"{kind}_temp_path {folder}/{kind};" for kind in kinds)
    top = f"daemon off; master_process off; pid {folder}/pid; events {{}}"
    (folder / "all.conf").write_text(f"{top} http {{ access_log off; {places}\n{servers} }}")
    line = [shutil.which("nginx"), "-c", folder / "all.conf", "-e", folder / "errors"]
    with subprocess.Popen(line) as process:
        try:
            wait_for(lambda: process.poll() is not None or is_listening(port))
            yield
        finally:
            process.terminate()


def status_through(link, picture, headers):
    with contextlib.closing(link):
        link.request("POST", "/v1/verify?serial=1", picture, headers)
        return link.getresponse().status


@needed("nginx")
@pytest.mark.parametrize("has_token", [True, False])
def test_behind_nginx_it_works_with_a_token_and_never_without(
    installed, crops, picture, tmp_path, has_token
):
    authority, context = pytest.importorskip("trustme").CA(), ssl.create_default_context()
    authority.configure_trust(context)
    certificate = authority.issue_cert("127.0.0.1")
    certificate.cert_chain_pems[0].write_to_path(tmp_path / "certificate.pem")
    certificate.private_key_pem.write_to_path(tmp_path / "private.pem")
    ours, bare, outside = free_port(), free_port(), {"Host": "plant.example"}
    with Served(*crops, *("--token", tmp_path / "line.token") * has_token) as service:
        servers = installed("nginx.conf").replace(":8000", f":{service.port}")
        servers = servers.replace("listen 443", f"listen 127.0.0.1:{ours}")
        servers += (
            f"server {{ listen 127.0.0.1:{bare}; location / {{ proxy_pass {service.url}; }} }}"
        )
        with nginx(tmp_path, servers, ours):
            for link in (
                lambda: http.client.HTTPSConnection("127.0.0.1", ours, context=context),
                lambda: http.client.HTTPConnection("127.0.0.1", bare),
            ):
                sent = outside | bearer(SECRET), outside, {"Host": "127.0.0.1"}
                statuses = [status_through(link(), picture(1), headers) for headers in sent]
                assert statuses == ([200, 401, 401] if has_token else [403] * 3)


def test_under_all_that_a_plant_does_no_answer_is_lost_and_no_withdrawn_print_passes(tmp_path):
    found = soak(tmp_path, 24_000, 24, 1)
    assert found.lost_or_doubled == found.passed_withdrawn == found.bad_backups == 0
    assert found.after_withdrawal > 100 and found.genuine > 20_000 and len(found.events) == 8
    assert all(life[-1] - life[3] < 30 for life in found.memory) and found.largest_log < 100
