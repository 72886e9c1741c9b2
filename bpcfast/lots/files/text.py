"""Text files as editors and spreadsheets save them."""

import codecs
import re

from bpcfast.errors import BpcfastError, cause
from bpcfast.lots.files import access

DELIMITERS = ",;\t|"
HEADER_WITHIN = 50  # lines; a title may stand above it
SECOND_TABLE = "a second table begins, with other columns. Give all rows one header, at the top"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: str) -> bytes:
    try:
        if access.is_pipe(path):  # to its end, however long the writer pauses
            with open(path, "rb") as pipe:
                return pipe.read()
        with access.open_binary(path) as (file, _):
            return file.read()
    except Exception as error:  # archives raise all kinds
        raise BpcfastError(f"cannot read {path}: {cause(error)}") from None


def as_unicode(data: bytes) -> str | None:
    """The text, if it is in one of Unicode's encodings; None if it is in a code page."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:512].count(0) > len(data[:512]) // 4:
        encoding = "utf-16-le" if data[1:512:2].count(0) > data[:512:2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding).replace("\ufeff", "").rstrip("\x1a")
    except UnicodeError:
        return None


def read_lines(path: str) -> list[str]:
    content = as_unicode(read_bytes(path))
    if content is None:
        raise BpcfastError(f"{path} is not in UTF-8 or UTF-16; save it as UTF-8")
    return re.split(r"\r\n?|\n", content)  # `splitlines` would also split at a GS1 separator


def any_cells(line: str) -> list[str]:
    """Of a line whose delimiter is not known."""
    return [cell.strip(' "\r\n') for cell in re.split(f"[{DELIMITERS}]", line)]


def swallowed(line: int) -> str:
    return (
        f"lies within a quote that begins in line {line}. If that quote is a ditto mark or an inch "
        "sign, write it out"
    )
