import ssl

import pytest
from starlette.datastructures import Headers
from starlette.exceptions import HTTPException

from benchmarks.served import Served
from bpcfast.service.web import gate
from tests.service.conftest import LIMITED, SECRET, bearer


@pytest.mark.parametrize(
    ("host", "origin", "is_local"),
    [
        ("127.0.0.1:8000", None, True),
        ("LOCALHOST:9", "http://localhost:9", True),
        ("[::1]:8000", "http://[::1]:8000", True),
        ("line-3", None, True),
        ("", None, False),
        ("example.com:8000", None, False),
        ("127.0.0.1.example.com", None, False),
        ("localhost@example.com", None, False),
        ("localhost:80@example.com", None, False),
        ("0.0.0.0:8000", None, False),
        ("127.0.0.1:8000", "http://example.com", False),
        ("127.0.0.1:8000", "http://127.0.0.1:3000", False),
        ("127.0.0.1:8000", "null", False),
    ],
)
def test_on_loopback_only_local_names_are_served(host, origin, is_local):
    headers = Headers({"host": host} | ({"origin": origin} if origin else {}))
    gate.Gate({}, None).check_is_local(headers, "1.1")
    try:
        gate.Gate({}, "line-3").check_is_local(headers, "1.1")
    except HTTPException as refusal:
        assert refusal.status_code == 403 and not is_local
    else:
        assert is_local


@pytest.mark.parametrize(
    ("sign", "version"),
    [
        ({"x-forwarded-for": "10.0.0.7"}, "1.1"),
        ({"forwarded": "for=10.0.0.7"}, "1.1"),
        ({"x-real-ip": "10.0.0.7"}, "1.1"),
        ({"via": "1.1 proxy"}, "1.1"),
        ({"connection": "close"}, "1.0"),
    ],
)
def test_what_comes_through_a_proxy_needs_a_token(sign, version):
    with pytest.raises(HTTPException, match="proxy"):
        gate.Gate({}, "127.0.0.1").check_is_local(Headers({"host": "127.0.0.1"} | sign), version)
    gate.Gate({}, "127.0.0.1").check_is_local(Headers({"host": "127.0.0.1"}), version)
    guarded = gate.Gate({SECRET.encode(): gate.Client("line")}, "127.0.0.1")
    guarded.check_is_local(outside := Headers({"host": "plant.example"} | sign), version)
    with pytest.raises(HTTPException, match="token"):
        guarded.client(outside)


def test_an_allowance_counts_labels_and_returns_with_time(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(gate.time, "monotonic", lambda: now[0])
    client = gate.Client("shop", gate.Allowance(6))
    now[0] = 1000  # nothing is saved up beyond a minute's worth
    client.admit()
    client.pay_for(48)
    for now[0], wait in ((1000, "430"), (1429.5, "1")):
        with pytest.raises(HTTPException) as refusal:
            client.admit()
        assert (refusal.value.status_code, refusal.value.headers["Retry-After"]) == (429, wait)
    now[0] = 1430.1
    client.admit()


def test_every_route_refuses_a_foreign_host_or_origin(service, picture):
    for foreign in ({"Host": "example.com"}, {"Origin": "https://example.com"}):
        paths = "/", "/main.js", "/health", "/metrics", "/openapi.json", "/v1/line", "/v1/models"
        assert {service.get(path, foreign).status for path in paths} == {403}
        assert service.verify(picture(1), foreign, serial=1).status == 403


@pytest.mark.slow
def test_elsewhere_it_needs_a_token_and_one_for_verdicts_gets_no_numbers(
    office, sheet, token_files, tmp_path
):
    authority, context = pytest.importorskip("trustme").CA(), ssl.create_default_context()
    authority.configure_trust(context)
    certificate = authority.issue_cert("127.0.0.1")
    certificate.cert_chain_pems[0].write_to_path(tmp_path / "certificate.pem")
    certificate.private_key_pem.write_to_path(tmp_path / "key.pem")
    tls = "--tls-certificate", tmp_path / "certificate.pem", "--tls-key", tmp_path / "key.pem"
    flags = *office.flags, *token_files, *tls, "--host", "0.0.0.0", "--verdict-rate", 5
    with Served(*flags, tls=context) as service:
        assert {service.get(path).status for path in ("/", "/health", "/openapi.json")} == {200}
        for wrong in ({}, bearer(SECRET[:-1]), bearer("é" * 16), {"Authorization": SECRET}):
            assert {
                service.get(p, wrong).status for p in ("/metrics", "/v1/line", "/v1/models")
            } == {401}
            assert service.verify(b"", wrong).status == 401
        for token, status in ((SECRET, 200), (LIMITED, 403)):
            assert {service.get(p, bearer(token)).status for p in ("/metrics", "/v1/line")} == {
                status
            }

        full = service.verify(sheet.read_bytes(), bearer(SECRET), id="a").labels
        for _ in ("judged", "recorded"):
            limited = service.verify(sheet.read_bytes(), bearer(LIMITED), id="a", lane=1).labels
            for row, whole in zip(limited, full, strict=True):
                assert (row["verdict"], row["reason"]) == (whole["verdict"], whole["reason"])
                assert (row["client"], whole["client"], row["lane"]) == ("shop", "line", "1")
                assert (
                    not any(isinstance(value, float) for value in row.values())
                    and "drift" not in row
                )
                assert all(x % 8 == 0 for x in row["corners"] or ())
                assert (row["corners"] or []) == pytest.approx(whole["corners"] or [], abs=8)
        refused = service.verify(b"", bearer(LIMITED))  # its eight labels were more than five
        assert refused.status == 429 and int(refused.headers["Retry-After"]) > 1
        assert service.verify(b"", bearer(SECRET)).status == 200
    assert SECRET not in service.said
