"""One client's connection, as cameras, controllers and old libraries speak HTTP."""

import asyncio
import json
import time
from typing import Any

import httptools
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

HEAD_SECONDS, STALLED = 15.0, 30.0  # for a request's head; and without a byte of its body
_SLOWEST = 20_000  # bytes a second, so that a trickle ends too
_TO_FINISH = 3.0  # seconds that an upload gets when the service is stopped
_MOST_MUTE = 512  # connections that have not sent a whole head yet
_TIMEOUT = json.dumps({"error": "the upload has stalled"}).encode()
_TIMED_OUT = (
    b"HTTP/1.1 408 Request Timeout\r\ncontent-type: application/json\r\nconnection: close\r\n"
    b"content-length: %d\r\n\r\n%s" % (len(_TIMEOUT), _TIMEOUT)
)


class Connection(HttpToolsProtocol):
    """It has deadlines, declines upgrades, and answers a client that has finished sending."""

    _deadline: float | None = None  # for the rest of the head or of the body
    _in_body = _is_ending = False
    _declined = b""  # the head of a request, less its offer of an upgrade

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._deadline = time.monotonic() + HEAD_SECONDS
        if len(self.connections) > _MOST_MUTE:
            self._drop_the_oldest_mute()

    def _drop_the_oldest_mute(self) -> None:
        """Or they could use up the process's files."""
        all_open: Any = self.connections
        mute = [one for one in all_open if one._deadline and not one._in_body]
        for one in sorted(mute, key=lambda one: one._deadline)[:-_MOST_MUTE]:
            one._deadline = None
            one.transport.abort()

    def data_received(self, data: bytes) -> None:
        if self.timeout_keep_alive_task is not None:
            self.timeout_keep_alive_task.cancel()
            self.timeout_keep_alive_task = None
        now = time.monotonic()
        if self._deadline is None:
            self._deadline = now + HEAD_SECONDS
        elif self._in_body and not self._is_ending:
            self._deadline = min(self._deadline + len(data) / _SLOWEST, now + STALLED)
        while data:
            data = self._parsed(data)

    def _parsed(self, data: bytes) -> bytes:
        """Returns what is left to parse. The parser would skip the body after an offer."""
        try:
            self.parser.feed_data(data)
        except httptools.HttpParserUpgrade as upgrade:
            self.parser, head, self._declined = (
                httptools.HttpRequestParser(self),
                self._declined,
                b"",
            )
            return head and head + data[upgrade.args[0] :]
        except httptools.HttpParserError:
            self.send_400_response("Invalid HTTP request received.")
        return b""

    def on_message_begin(self) -> None:
        super().on_message_begin()
        self._deadline = self._deadline or time.monotonic() + HEAD_SECONDS

    def on_headers_complete(self) -> None:
        if self.parser.should_upgrade() and self.parser.get_method() != b"CONNECT":
            version = self.parser.get_http_version().encode()
            lines = [b"%s %s HTTP/%s" % (self.parser.get_method(), self.url, version)]
            lines += [b"%s: %s" % header for header in self.headers if header[0] != b"upgrade"]
            self._declined = b"\r\n".join([*lines, b"", b""])
        else:
            self._in_body, self._deadline = True, time.monotonic() + STALLED
            super().on_headers_complete()

    def on_message_complete(self) -> None:
        if not self._declined:
            self._in_body, self._deadline = False, None
            super().on_message_complete()

    def eof_received(self) -> bool:  # type: ignore[override]
        """True keeps the way back open, which TLS cannot."""
        awaits = self.cycle is not None and not self.cycle.response_complete and not self._in_body
        if not awaits or self.scheme == "https":
            return False
        self.cycle.keep_alive = False
        return True

    def shutdown(self) -> None:
        super().shutdown()
        self._is_ending = True
        if self._deadline is not None:
            self._deadline = min(self._deadline, time.monotonic() + _TO_FINISH)

    def drop_if_overdue(self) -> None:
        """Call it every second or so. A client that waits for an answer is never overdue."""
        if self._deadline is None or time.monotonic() < self._deadline:
            return
        is_unanswered = self.cycle is not None and not self.cycle.response_started
        if self.pipeline or (is_unanswered and not self._in_body):
            return
        if is_unanswered:
            self.cycle.disconnected = True
            self.transport.write(_TIMED_OUT)
        self._deadline = None
        self.transport.close()
