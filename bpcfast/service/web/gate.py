"""Who may ask, and how much they are told."""

import functools
import hmac
import ipaddress
import math
import os
import re
import secrets
import time
from collections.abc import Sequence
from dataclasses import dataclass
from http import HTTPStatus
from typing import NamedTuple

from starlette.datastructures import Headers
from starlette.exceptions import HTTPException

from bpcfast.errors import BpcfastError
from bpcfast.lots.files import text
from bpcfast.lots.files.names import stem

HOW_TO_MAKE_A_TOKEN = "Make one with: openssl rand -hex 16 > NAME.token"
_TOKEN = re.compile(r"[!-~]{16,}")
_HOST = re.compile(r"(?:\[(?P<address>[0-9a-f:.]+)\]|(?P<name>[a-z0-9.-]+))(?::[0-9]+)?")
_OF_PROXIES = b"forwarded", b"x-forwarded-", b"x-real-ip", b"via"
_TELLING = b"host", b"origin", b"connection", *_OF_PROXIES


class Allowance:
    """So many labels a minute. A sheet can overdraw it, and is then paid off by waiting."""

    def __init__(self, per_minute: int) -> None:
        self._most = self._left = float(per_minute)
        self._per_second, self._time = per_minute / 60, time.monotonic()

    def seconds_to_wait(self) -> float:
        before, self._time = self._time, time.monotonic()
        self._left = min(self._left + (self._time - before) * self._per_second, self._most)
        return max(1 - self._left, 0) / self._per_second

    def spend(self, labels: int) -> None:
        self._left -= labels


class Client(NamedTuple):
    name: str | None
    allowance: Allowance | None = None  # for a client that gets verdicts only

    @property
    def sees_numbers(self) -> bool:
        return self.allowance is None

    def admit(self) -> None:
        """It pays for its first label at once, so that requests sent together count too."""
        if self.allowance is None:
            return
        if seconds := math.ceil(self.allowance.seconds_to_wait()):
            message = f"this token has used up its verdicts; try again in {seconds} s"
            raise HTTPException(
                HTTPStatus.TOO_MANY_REQUESTS, message, {"Retry-After": str(seconds)}
            )
        self.allowance.spend(1)

    def pay_for(self, labels: int) -> None:
        if self.allowance is not None:
            self.allowance.spend(labels - 1)


def _read_token(path: str) -> bytes:
    try:
        token = "\n".join(text.read_lines(path)).strip()
    except BpcfastError as error:
        raise BpcfastError(f"{error}. A token is given as a file. {HOW_TO_MAKE_A_TOKEN}") from None
    if not _TOKEN.fullmatch(token):
        raise BpcfastError(
            f"{path} must hold one token of at least 16 ASCII characters, without spaces. "
            f"{HOW_TO_MAKE_A_TOKEN}"
        )
    return token.encode()


def read_clients(
    full: Sequence[str], limited: Sequence[str], per_minute: int
) -> dict[bytes, Client]:
    """By their tokens. Each is named after its token's file."""
    files = [(path, None) for path in full] + [(path, Allowance(per_minute)) for path in limited]
    clients = {_read_token(path): Client(stem(path), allowance) for path, allowance in files}
    if len({client.name for client in clients.values()}) < len(files):
        raise BpcfastError("two token files hold the same token, or have the same name")
    return clients


def read_clients_again(
    full: Sequence[str], limited: Sequence[str], per_minute: int
) -> dict[bytes, Client]:
    """A token whose file has gone is revoked. Even without any, the gate stays shut."""
    nobody = {secrets.token_bytes(): Client(None)} if full or limited else {}
    full, limited = (list(filter(os.path.exists, paths)) for paths in (full, limited))
    return read_clients(full, limited, per_minute) or nobody


@functools.lru_cache
def is_loopback(address: str) -> bool:
    try:
        return ipaddress.ip_address(address).is_loopback
    except ValueError:
        return False


@functools.lru_cache
def _not_local(local_name: str, version: str, *headers: tuple[bytes, bytes]) -> str | None:
    """Why a request with these headers cannot be from a program on this machine, if it cannot."""
    given = Headers(raw=list(headers))
    is_bare_nginx = version == "1.0" and given.get("connection") == "close"  # it adds no header
    if is_bare_nginx or any(name.startswith(_OF_PROXIES) for name, _ in headers):
        return "this came through a proxy, so the service needs --token FILE"
    host = ",".join(given.getlist("host")).lower()
    found = _HOST.fullmatch(host)
    name = (found["address"] or found["name"]) if found else ""
    if name not in ("localhost", local_name.lower()) and not is_loopback(name):
        return "the Host is not this machine; use 127.0.0.1"
    if {origin.lower() for origin in given.getlist("origin")} - {
        f"http://{host}",
        f"https://{host}",
    }:
        return "a page of another Origin may not ask"
    return None


@dataclass
class Gate:
    clients: dict[bytes, Client]  # none, if no token is needed
    local_name: str | None  # the name under which it listens, if that is on loopback

    def check_is_local(self, headers: Headers, version: str) -> None:
        """Without tokens. A proxy or a page in a browser on this machine can reach loopback too."""
        if self.local_name is not None and not self.clients:
            telling = [header for header in headers.raw if header[0].startswith(_TELLING)]
            if why := _not_local(self.local_name, version, *telling):
                raise HTTPException(HTTPStatus.FORBIDDEN, why)

    def client(self, headers: Headers) -> Client:
        if not self.clients:
            return Client(None)
        scheme, _, given = headers.get("authorization", "").partition(" ")
        for token, client in self.clients.items() if scheme.lower() == "bearer" else ():
            if hmac.compare_digest(token, given.strip().encode()):
                return client
        message = "a valid token is needed, as the header `Authorization: Bearer TOKEN`"
        raise HTTPException(HTTPStatus.UNAUTHORIZED, message, {"WWW-Authenticate": "Bearer"})

    def check_sees_numbers(self, headers: Headers) -> None:
        if not self.client(headers).sees_numbers:
            raise HTTPException(HTTPStatus.FORBIDDEN, "this token is for verdicts only")
