"""From an HTTP request to the service's own. Nothing in it is ever taken for a path."""

import asyncio
import io
import zlib
from collections import Counter
from http import HTTPStatus
from urllib.parse import parse_qsl

from starlette import requests
from starlette.exceptions import HTTPException
from starlette.types import Message

from bpcfast.errors import BpcfastError
from bpcfast.imaging.formats import raw, signatures
from bpcfast.lots.files.names import stem
from bpcfast.service.messages import CROP, LANE, SMALL, Picture, Request, key_of
from bpcfast.service.web.form import LONGEST_TEXT, MOST_FIELDS, Sent, of_form

_SMALL, _LARGE = "small", "large"
_MOST_LARGE, _ROOM = 8, 200_000_000  # pictures; and bytes for the bodies of each kind
_RAW = "width", "height", "format"
_CODINGS = "gzip", "x-gzip", "deflate"
_ANY_HEADER, _STEP = 32 + zlib.MAX_WBITS, 1 << 22  # of gzip or zlib; and bytes inflated at a time


class Queue:
    """Room for the pictures that arrive or wait. Large ones cannot take it from small ones."""

    def __init__(self, most: int, most_bytes: int) -> None:
        self.most, self.taken = {_SMALL: most, _LARGE: min(most, _MOST_LARGE)}, Counter[str]()
        self.most_bytes, self.bytes = most_bytes, Counter[str]()
        self.room = {_SMALL: _ROOM, _LARGE: max(_ROOM, most_bytes)}

    @property
    def is_full(self) -> bool:
        return self.taken[_SMALL] >= self.most[_SMALL]


class Ticket:
    """Of one picture, until the `with` block ends."""

    def __init__(self, queue: Queue) -> None:
        self._queue, self._kind, self._bytes = queue, "", 0

    def take(self, size: int | None = None, is_large: bool = False) -> None:
        """For so many bytes, or as many as before. It gives up its place of the other kind."""
        queue, size = self._queue, self._bytes if size is None else size
        if size > queue.most_bytes:
            reason = f"the body is past the limit of {queue.most_bytes / 1e6:g} MB"
            raise HTTPException(
                HTTPStatus.REQUEST_ENTITY_TOO_LARGE, f"{reason}; send a smaller one"
            )
        kind = _LARGE if is_large or size > SMALL.bytes else _SMALL
        self._leave()
        has_room = size <= CROP.bytes or queue.bytes[kind] + size <= queue.room[kind]
        if queue.taken[kind] >= queue.most[kind] or not has_room:
            message = f"{queue.taken[kind]} {kind} picture(s) are waiting already; try again"
            raise HTTPException(HTTPStatus.SERVICE_UNAVAILABLE, message, {"Retry-After": "1"})
        queue.taken[kind] += 1
        queue.bytes[kind] += size
        self._kind, self._bytes = kind, size

    def _leave(self) -> None:
        if self._kind:
            self._queue.taken[self._kind] -= 1
            self._queue.bytes[self._kind] -= self._bytes
        self._kind = ""

    def __enter__(self) -> "Ticket":
        return self

    def __exit__(self, *_: object) -> None:
        self._leave()


async def _receive(http: requests.Request, stated: int, ticket: Ticket) -> bytes:
    """The body, which is refused as soon as its stated or its real size is too much."""
    ticket.take(stated)
    body = io.BytesIO()
    message: Message = {"more_body": True}
    while message["more_body"]:
        if (message := await http.receive())["type"] == "http.disconnect":
            raise BpcfastError("the upload was cut short")
        if body.tell() + len(message["body"]) > stated:
            ticket.take(body.tell() + len(message["body"]))
        if not message["more_body"] and not body.tell():
            return bytes(message["body"])
        body.write(message["body"])
    return body.getvalue()


async def _inflated(data: bytes, coding: str, ticket: Ticket) -> bytes:
    """Some clients mean by deflate a stream without its header."""
    is_bare = coding == "deflate" and int.from_bytes(data[:2]) % 31
    stream, body = zlib.decompressobj(-zlib.MAX_WBITS if is_bare else _ANY_HEADER), io.BytesIO()
    try:
        for start in range(0, len(data), _STEP):
            piece = data[start : start + _STEP]
            while body.write(stream.decompress(piece, _STEP)):
                ticket.take(max(body.tell(), len(data)))
                piece = stream.unconsumed_tail
                await asyncio.sleep(0)
    except zlib.error:
        raise BpcfastError(f"the body is not valid {coding}, as its header says") from None
    if not stream.eof or stream.unused_data:
        raise BpcfastError(f"the body is not one whole stream of {coding}")
    return body.getvalue()


def _codings(headers: dict[bytes, bytes]) -> list[str]:
    """In the order in which they were applied."""
    if b"content-encoding" not in headers and b"transfer-encoding" not in headers:
        return []
    given = b",".join(headers.get(n, b"") for n in (b"content-encoding", b"transfer-encoding"))
    names = given.decode("latin-1").lower().replace(",", " ").split()
    codings = [name for name in names if name not in ("identity", "chunked", "utf-8", "binary")]
    if unknown := [name for name in codings if name not in _CODINGS]:
        message = f"the encoding {unknown[0]} is not read; send the picture as it is, or in gzip"
        raise HTTPException(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, message, {"Accept-Encoding": "gzip"})
    return codings


def _query(text: str) -> list[tuple[str, str]]:
    if "%" in text or "+" in text:
        return parse_qsl(text, keep_blank_values=True)
    return [pair.partition("=")[::2] for pair in text.split("&") if pair]  # in a third of the time


def _by_name(pairs: list[tuple[str, str]]) -> dict[str, str]:
    if len(pairs) > MOST_FIELDS:
        raise BpcfastError(f"there are more than {MOST_FIELDS} fields")
    fields: dict[str, str] = {}
    for name, value in pairs:
        if len(name) + len(value) > LONGEST_TEXT:
            raise BpcfastError(f"a field has more than {LONGEST_TEXT} characters")
        if name and fields.setdefault(name, value) != value:
            raise BpcfastError(f"the field {name!r} has two different values")
    return fields


def _take_layout(fields: dict[str, str], data: bytes) -> raw.RawLayout | None:
    """Beside a file, some of these names may be the sender's own fields."""
    if missing := [name for name in _RAW if name not in fields]:
        if len(missing) < len(_RAW) and not signatures.format_of(data):
            raise BpcfastError(f"this is no image file, and raw pixels need their {missing[0]} too")
        return None
    try:
        width, height = int(fields.pop("width")), int(fields.pop("height"))
        stride = int(fields.pop("stride")) if "stride" in fields else None
    except ValueError:
        raise BpcfastError("width, height and stride must be whole numbers") from None
    return raw.layout_of(len(data), width, height, fields.pop("format"), stride)


async def read_request(http: requests.Request, client: str | None, ticket: Ticket) -> Request:
    """Raises `BpcfastError` for a bad request."""
    headers: dict[bytes, bytes] = dict(http.scope["headers"])
    codings = _codings(headers)
    sent = Sent(await _receive(http, int(headers.get(b"content-length", 0)), ticket))
    for coding in reversed(codings):
        sent = Sent(await _inflated(sent.data, coding, ticket))
    if (kind := headers.get(b"content-type", b"")).lower().startswith(b"multipart/"):
        sent = await of_form(kind.decode("latin-1"), sent.data)
    fields = _by_name([*_query(http.scope["query_string"].decode(errors="replace")), *sent.fields])
    parts = sent.data, sent.file_name, _take_layout(fields, sent.data)
    is_brief = len(sent.data) <= CROP.bytes  # to digest more would hold up other requests
    picture = Picture(*parts) if is_brief else await asyncio.to_thread(Picture, *parts)
    model, serial, given_id, preview = (
        fields.pop(own, "") for own in ("model", "serial", "id", "preview")
    )
    if not given_id and (header := headers.get(b"idempotency-key")):
        given_id = _by_name([("id", header.decode(errors="replace").strip('"'))])["id"]
    return Request(
        picture=picture,
        model=model,
        serial=serial.strip() or None,
        file_serial=stem(sent.file_name) or None,
        id=given_id or None,
        key=key_of(client, given_id),
        client=client,
        fields=fields,
        lane=fields.get(LANE) or None,
        wants_previews=preview.lower() in ("1", "true"),
    )
