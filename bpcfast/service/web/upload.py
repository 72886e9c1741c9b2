"""From an HTTP request to the service's own. Nothing in it is ever taken for a path."""

import asyncio
import json
import sys
from collections.abc import AsyncGenerator
from http import HTTPStatus
from typing import NamedTuple

from starlette import requests
from starlette.datastructures import UploadFile
from starlette.exceptions import HTTPException
from starlette.formparsers import MultiPartException, MultiPartParser

from bpcfast.errors import BpcfastError
from bpcfast.imaging.formats import raw
from bpcfast.lots.files.names import stem
from bpcfast.service.request import SMALL_BYTES, Picture, Request
from bpcfast.service.station import Stations
from bpcfast.service.web.queue import LARGE, SMALL, Place

_MOST_FIELDS, _LONGEST_TEXT = 40, 1024  # characters of a name or a value
_STALLED = 30  # seconds without a byte
_RAW = "width", "height", "format"
_FORM = "a form must hold one picture, as a file with a name, and short fields beside it"


class _FormParser(MultiPartParser):
    spool_max_size = sys.maxsize  # an upload never goes to the disk


class _Sent(NamedTuple):
    data: bytes
    file_name: str
    fields: list[tuple[str, str]]


async def _chunks(http: requests.Request, most: int, place: Place) -> AsyncGenerator[bytes]:
    """The body, which is refused as soon as its stated or its real size is too much."""

    def check(size: int) -> None:
        if size > most:
            message = f"the body is past the limit of {most / 1e6:g} MB; send a smaller picture"
            raise HTTPException(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, message)
        place.take(SMALL if size <= SMALL_BYTES else LARGE)

    stated, size, stream = int(http.headers.get("content-length", 0)), 0, http.stream()
    check(stated)
    while True:
        try:
            async with asyncio.timeout(_STALLED):
                chunk = await anext(stream, None)
        except TimeoutError:
            raise HTTPException(HTTPStatus.REQUEST_TIMEOUT, "the upload has stalled") from None
        if chunk is None:
            return
        size += len(chunk)
        check(max(size, stated))
        yield chunk


async def _of_form(http: requests.Request, chunks: AsyncGenerator[bytes]) -> _Sent:
    try:
        form = await _FormParser(http.headers, chunks, max_files=1, max_fields=_MOST_FIELDS).parse()
    except MultiPartException as error:
        raise BpcfastError(f"{_FORM}: {error.message}") from None
    files = [value for _, value in form.multi_items() if isinstance(value, UploadFile)]
    if not files:
        raise BpcfastError(_FORM)
    fields = [(name, value) for name, value in form.multi_items() if isinstance(value, str)]
    with files[0].file as file:
        return _Sent(file.read(), files[0].filename or "", fields)


def _checked_text(text: str) -> str:
    if len(text) > _LONGEST_TEXT:
        raise BpcfastError(f"a name or a value has more than {_LONGEST_TEXT} characters")
    return text.encode(errors="backslashreplace").decode()


def _by_name(pairs: list[tuple[str, str]]) -> dict[str, str]:
    if len(pairs) > _MOST_FIELDS:
        raise BpcfastError(f"there are more than {_MOST_FIELDS} fields")
    fields: dict[str, str] = {}
    for name, value in pairs:
        if fields.setdefault(_checked_text(name), _checked_text(value)) != _checked_text(value):
            raise BpcfastError(f"the field {name!r} has two different values")
    return {name: value for name, value in fields.items() if name}


def _take_layout(fields: dict[str, str], size: int) -> raw.Layout | None:
    """With only some of its fields, the body is a file and they are the sender's own."""
    if not all(name in fields for name in _RAW):
        return None
    try:
        width, height = int(fields.pop("width")), int(fields.pop("height"))
        stride = int(fields.pop("stride")) if "stride" in fields else None
    except ValueError:
        raise BpcfastError("width, height and stride must be whole numbers") from None
    return raw.layout_of(size, width, height, fields.pop("format"), stride)


async def read_request(
    http: requests.Request, stations: Stations, client: str | None, most_bytes: int, place: Place
) -> Request:
    """Raises `BpcfastError` for a bad request."""
    chunks = _chunks(http, most_bytes, place)
    if http.headers.get("content-type", "").lower().startswith("multipart/"):
        sent = await _of_form(http, chunks)
    else:
        sent = _Sent(b"".join([chunk async for chunk in chunks]), "", [])
    fields = _by_name(http.query_params.multi_items() + sent.fields)
    name = _checked_text(sent.file_name).replace("\\", "/").rpartition("/")[2]
    picture = Picture(sent.data, name, _take_layout(fields, len(sent.data)))
    model, serial, given_id, preview = (
        fields.pop(own, "") for own in ("model", "serial", "id", "preview")
    )
    return Request(
        picture=picture,
        model=stations.name_of(model),
        serial=serial.strip() or None,
        file_serial=stem(name) or None,
        id=given_id or None,
        key=json.dumps([client, given_id]) if given_id else None,
        client=client,
        fields=fields,
        wants_previews=preview.lower() in ("1", "true"),
    )
