"""A multipart form, in which the picture may come without a file's name."""

import asyncio
import io
from typing import Any, NamedTuple

from python_multipart import MultipartParser
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import parse_options_header

from bpcfast.errors import BpcfastError
from bpcfast.imaging.formats import signatures

MOST_FIELDS, LONGEST_TEXT = 40, 1024  # characters of a name with its value
_FORM = "a form must hold one picture, and short fields beside it"
_TURN = 1 << 20  # bytes, after which other requests get theirs
_LONGEST_HEAD = 1 << 14


class Sent(NamedTuple):
    data: bytes
    file_name: str = ""
    fields: tuple[tuple[str, str], ...] = ()


def _text(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeError:
        return data.decode("latin-1")


class _FormPart:
    def __init__(self) -> None:
        self.head = (
            bytearray()
        )  # a line for each header: its name, and its value's pieces after NULs
        self.body = io.BytesIO()

    def header(self, wanted: bytes) -> tuple[bytes, dict[bytes, bytes]]:
        lines = (line.split(b"\0") for line in bytes(self.head).split(b"\n"))
        values = (b"".join(pieces) for name, *pieces in lines if name.lower() == wanted)
        return parse_options_header(next(values, b""))

    @property
    def names(self) -> dict[bytes, bytes]:
        return self.header(b"content-disposition")[1]

    @property
    def is_picture(self) -> bool:
        """A browser sends an empty part for a file that was not chosen."""
        data = self.body.getvalue()
        if self.names.get(b"filename") or len(data) > 4 * LONGEST_TEXT:
            return True
        is_image = self.header(b"content-type")[0].startswith(b"image/")
        return bool(data) and (is_image or b"\0" in data or bool(signatures.format_of(data)))


async def _parts(data: bytes, boundary: bytes) -> list[_FormPart]:
    parts: list[_FormPart] = []
    ended: list[bool] = []

    def add_to_head(piece: bytes) -> None:
        parts[-1].head += piece
        if len(parts) > MOST_FIELDS + 1 or len(parts[-1].head) > _LONGEST_HEAD:
            raise BpcfastError(f"{_FORM}, {MOST_FIELDS} at most")

    callbacks: Any = {
        "on_part_begin": lambda: parts.append(_FormPart()),
        "on_header_field": lambda piece, start, end: add_to_head(piece[start:end]),
        "on_header_value": lambda piece, start, end: add_to_head(b"\0" + piece[start:end]),
        "on_header_end": lambda: add_to_head(b"\n"),
        "on_part_data": lambda piece, start, end: parts[-1].body.write(piece[start:end]),
        "on_end": lambda: ended.append(True),
    }
    parser = MultipartParser(boundary, callbacks)
    for start in range(0, len(data), _TURN):
        parser.write(data[start : start + _TURN])
        await asyncio.sleep(0)
    if not ended:
        raise BpcfastError(f"{_FORM}: its closing boundary is missing")
    return parts


async def of_form(content_type: str, data: bytes) -> Sent:
    if not (boundary := parse_options_header(content_type)[1].get(b"boundary")):
        raise BpcfastError(f"{_FORM}: its Content-Type names no boundary")
    try:
        parts = await _parts(data, boundary)
    except FormParserError as error:
        raise BpcfastError(f"{_FORM}: {error}") from None
    if len(pictures := [part for part in parts if part.is_picture]) != 1:
        raise BpcfastError(f"{_FORM}, but this has {len(pictures)}")
    fields = tuple(
        (_text(part.names.get(b"name", b"")), _text(part.body.getvalue()))
        for part in parts
        if part is not pictures[0] and b"filename" not in part.names
    )
    name = _text(pictures[0].names.get(b"filename", b"")).replace("\\", "/").rpartition("/")[2]
    return Sent(pictures[0].body.getvalue(), name[-LONGEST_TEXT:], fields)
