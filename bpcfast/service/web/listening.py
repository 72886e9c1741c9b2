"""The address that the service listens on, and the server behind it."""

import socket
import ssl
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import uvicorn
from starlette.types import ASGIApp

from bpcfast.errors import BpcfastError, cause
from bpcfast.service.web.connection import Connection
from bpcfast.service.web.gate import is_loopback

_KEEP_ALIVE = 300  # seconds; a line may pause for long between two items
_TO_FINISH = 20  # seconds that requests get when the service is stopped


@dataclass(frozen=True)
class Address:
    host: str
    port: int  # 0 takes any that is free
    certificate: str | None = None
    private_key: str | None = None  # unless it is in the certificate's file

    @cached_property
    def _resolved(self) -> tuple[Any, ...]:
        """Where a name has both kinds of address, the one of IPv4."""
        try:
            return min(socket.getaddrinfo(self.host, self.port, type=socket.SOCK_STREAM))
        except (OSError, UnicodeError) as error:
            raise BpcfastError(f"cannot listen on {self.host!r}: {cause(error)}") from None

    @property
    def is_loopback(self) -> bool:
        return is_loopback(self._resolved[4][0])

    def listen(self) -> socket.socket:
        family, *_, address = self._resolved
        try:
            listener = socket.create_server(address, family=family)
        except OSError as error:
            where = f"port {self.port} of {self.host}"
            reason = cause(error).partition(" (while")[0]
            raise BpcfastError(
                f"cannot listen on {where}: {reason}. Check --host and --port"
            ) from None
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return listener

    def check(self) -> None:
        """Fail before the kernels are compiled, and not after."""
        self.listen().close()
        if self.certificate is None:
            if self.private_key:
                raise BpcfastError("--tls-key needs --tls-certificate")
            return
        try:
            context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
            context.load_cert_chain(self.certificate, self.private_key, password="")
        except OSError as error:
            raise BpcfastError(
                f"cannot use the certificate {self.certificate}: {cause(error)}. It and its "
                "--tls-key must be PEM files that belong together, without a password"
            ) from None

    def url(self, listener: socket.socket) -> str:
        address, port = listener.getsockname()[:2]
        host = socket.gethostname() if address in ("0.0.0.0", "::") else self.host
        host = f"[{host}]" if ":" in host else host
        return f"{'https' if self.certificate else 'http'}://{host}:{port}/"

    def server(self, app: ASGIApp) -> uvicorn.Server:
        config = uvicorn.Config(
            app,
            http=Connection,
            ws="none",
            lifespan="off",
            log_level="error",
            access_log=False,
            proxy_headers=False,
            server_header=False,
            timeout_keep_alive=_KEEP_ALIVE,
            timeout_graceful_shutdown=_TO_FINISH,
            ssl_certfile=self.certificate,
            ssl_keyfile=self.private_key,
        )
        return uvicorn.Server(config)
