"""From an HTTP request to the service's own. Nothing in it is ever taken for a path."""

import asyncio
import json
import sys
from collections import Counter
from collections.abc import AsyncGenerator
from http import HTTPStatus
from typing import NamedTuple
from urllib.parse import parse_qsl

from starlette import requests
from starlette.datastructures import UploadFile
from starlette.exceptions import HTTPException
from starlette.formparsers import MultiPartException, MultiPartParser
from starlette.types import Message

from bpcfast.errors import BpcfastError, valid_unicode
from bpcfast.imaging.formats import raw, signatures
from bpcfast.lots.files.names import stem
from bpcfast.service.messages import CROP, SMALL, Picture, Request
from bpcfast.service.station import Stations

_SMALL, _LARGE = "small", "large"
_MOST_LARGE = 8
_MOST_FIELDS, _LONGEST_TEXT = 40, 1024  # characters of a name with its value
_STALLED = 30  # seconds without a byte
_RAW = "width", "height", "format"
_FORM = "a form must hold one picture, as a file with a name, and short fields beside it"


class Queue:
    """Room for the pictures that arrive or wait. Large ones cannot take it from small ones."""

    def __init__(self, most: int) -> None:
        self.most, self.taken = {_SMALL: most, _LARGE: min(most, _MOST_LARGE)}, Counter[str]()


class Ticket:
    """Of one picture, until the `with` block ends."""

    def __init__(self, queue: Queue) -> None:
        self._queue, self._kind = queue, ""

    def take(self, is_large: bool) -> None:
        """It gives up its place of the other kind."""
        if (kind := _LARGE if is_large else _SMALL) == self._kind:
            return
        if self._queue.taken[kind] >= self._queue.most[kind]:
            message = f"{self._queue.most[kind]} {kind} picture(s) are waiting already; try again"
            raise HTTPException(HTTPStatus.SERVICE_UNAVAILABLE, message, {"Retry-After": "1"})
        self._leave()
        self._queue.taken[kind] += 1
        self._kind = kind

    def _leave(self) -> None:
        if self._kind:
            self._queue.taken[self._kind] -= 1

    def __enter__(self) -> "Ticket":
        return self

    def __exit__(self, *_: object) -> None:
        self._leave()


class _FormParser(MultiPartParser):
    spool_max_size = sys.maxsize  # an upload never goes to the disk


class _Sent(NamedTuple):
    chunks: list[bytes]
    file_name: str
    fields: list[tuple[str, str]]

    def picture(self, layout: raw.RawLayout | None) -> Picture:
        return Picture(b"".join(self.chunks), self.file_name, layout)


async def _receive(http: requests.Request, most: int, ticket: Ticket) -> list[bytes]:
    """The body, which is refused as soon as its stated or its real size is too much."""
    stated, size, chunks = int(http.headers.get("content-length", 0)), 0, list[bytes]()
    message: Message = {"more_body": True}
    while True:
        if max(size, stated) > most:
            reason = f"the body is past the limit of {most / 1e6:g} MB; send a smaller picture"
            raise HTTPException(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, reason)
        ticket.take(is_large=max(size, stated) > SMALL.bytes)
        if not message["more_body"]:
            return chunks
        try:
            async with asyncio.timeout(_STALLED):
                message = await http.receive()
        except TimeoutError:
            raise HTTPException(HTTPStatus.REQUEST_TIMEOUT, "the upload has stalled") from None
        if message["type"] == "http.disconnect":
            raise BpcfastError("the upload was cut short")
        chunks.append(message["body"])
        size += len(chunks[-1])


async def _handed_on(chunks: list[bytes]) -> AsyncGenerator[bytes]:
    """Other requests get their turns in between."""
    while chunks:
        yield chunks.pop(0)
        await asyncio.sleep(0)


async def _of_form(http: requests.Request, chunks: list[bytes]) -> _Sent:
    parser = _FormParser(http.headers, _handed_on(chunks), max_files=1, max_fields=_MOST_FIELDS)
    try:
        parts = (await parser.parse()).multi_items()
    except MultiPartException as error:
        raise BpcfastError(f"{_FORM}: {error.message}") from None
    files = [value for _, value in parts if isinstance(value, UploadFile)]
    if not files:
        raise BpcfastError(_FORM)
    fields = [
        (valid_unicode(name), valid_unicode(value))
        for name, value in parts
        if isinstance(value, str)
    ]
    name = valid_unicode(files[0].filename or "").replace("\\", "/").rpartition("/")[2]
    with files[0].file as file:
        return _Sent([file.read()], name[-_LONGEST_TEXT:], fields)


def _by_name(pairs: list[tuple[str, str]]) -> dict[str, str]:
    if len(pairs) > _MOST_FIELDS:
        raise BpcfastError(f"there are more than {_MOST_FIELDS} fields")
    fields: dict[str, str] = {}
    for name, value in pairs:
        if len(name) + len(value) > _LONGEST_TEXT:
            raise BpcfastError(f"a field has more than {_LONGEST_TEXT} characters")
        if name and fields.setdefault(name, value) != value:
            raise BpcfastError(f"the field {name!r} has two different values")
    return fields


def _take_layout(fields: dict[str, str], chunks: list[bytes]) -> raw.RawLayout | None:
    """Beside a file, some of these names may be the sender's own fields."""
    if missing := [name for name in _RAW if name not in fields]:
        if len(missing) < len(_RAW) and not signatures.format_of(b"".join(chunks[:2])):
            raise BpcfastError(f"this is no image file, and raw pixels need their {missing[0]} too")
        return None
    try:
        width, height = int(fields.pop("width")), int(fields.pop("height"))
        stride = int(fields.pop("stride")) if "stride" in fields else None
    except ValueError:
        raise BpcfastError("width, height and stride must be whole numbers") from None
    return raw.layout_of(sum(map(len, chunks)), width, height, fields.pop("format"), stride)


async def read_request(
    http: requests.Request, stations: Stations, client: str | None, most_bytes: int, ticket: Ticket
) -> Request:
    """Raises `BpcfastError` for a bad request."""
    sent = _Sent(await _receive(http, most_bytes, ticket), "", [])
    if http.headers.get("content-type", "").lower().startswith("multipart/"):
        sent = await _of_form(http, sent.chunks)
    query = parse_qsl(http.scope["query_string"].decode(errors="replace"), keep_blank_values=True)
    fields, size = _by_name(query + sent.fields), sum(map(len, sent.chunks))
    layout = _take_layout(fields, sent.chunks)
    is_brief = size <= CROP.bytes  # to join and to digest more would hold up other requests
    picture = sent.picture(layout) if is_brief else await asyncio.to_thread(sent.picture, layout)
    model, serial, given_id, preview = (
        fields.pop(own, "") for own in ("model", "serial", "id", "preview")
    )
    return Request(
        picture=picture,
        model=stations.name_of(model),
        serial=serial.strip() or None,
        file_serial=stem(sent.file_name) or None,
        id=given_id or None,
        key=json.dumps([client, given_id]) if given_id else None,
        client=client,
        fields=fields,
        wants_previews=preview.lower() in ("1", "true"),
    )
