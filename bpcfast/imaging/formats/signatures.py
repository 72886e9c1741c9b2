"""What some bytes are, as far as their beginning and their end tell."""

import contextlib
import re

BYTES = 1040  # of a file's beginning that decide its format; a PDF may begin after 1,024
_SIGNATURES = re.compile(
    rb"(?P<PNG>\x89PNG\r\n\x1a\n)|(?P<TIFF>II[*+]\0|MM\0[*+])|(?P<JPEG>\xff\xd8\xff)"
    rb"|(?P<BMP>BM.{12}[\x0c-\x7c]\0)|(?P<PNM>P[1-6]\s+[#\d])|(?P<WebP>RIFF....WEBP)"
    rb"|(?P<HEIC>....ftyp(?:hei[cxms]|hev[cx]|m[is]f1))"
    # Text or padding may stand before a PDF. The header of an archive, which has both, may not.
    rb"|(?P<PDF>%PDF-|(?:[^\0]{1,1024}?|\0{1,1024})%PDF-\d\.\d)",
    re.DOTALL,
)
FORMATS = tuple(_SIGNATURES.groupindex)
# Long enough not to occur by chance in a film or a compressed stream.
_ANYWHERE = re.compile(
    rb"\x89PNG\r\n\x1a\n|\xff\xd8\xff(?:\xe0..JFIF|\xe1..(?:Exif|http)|\xdb\0[\x43\x84][\0\1])"
    rb"|%PDF-\d\.\d|RIFF....WEBPVP8|P[1-6]\s\d+\s\d+\s",
    re.DOTALL,
)
_UNREAD_FORMATS = b"PK\3\4", b"GIF8", b"\0\0\0\x0cjP  ", b"\0\0\0\x0cJXL "
_PADDING = re.compile(rb"[\0\s]*")
_PICTURE_IN_TEXT = re.compile(
    rb"%PDF-\d|%!PS|/\* XPM|\AP7\n|data:image/|\\pict\b|(?m:^begin [0-7]{3} )"
    rb"|(?im:^content-transfer-encoding:\s*(?:base64|binary))"
    # The signatures in base64, as e-mail and JSON hold them.
    rb"|(?<![\w+/])(?:iVBORw0KGgo|/9j/|JVBERi0|SUkqA|TU0AK|UklGR|Qk[0-3])[A-Za-z0-9+/]{50}"
)
_WIDE_ENCODINGS = "utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"
_MARKS = b"\xff\xfe", b"\xfe\xff"
_CONTROL_CODE = re.compile(rb"[\0-\x08\x0b\x0e-\x1f]")


def format_of(head: bytes) -> str | None:
    match = _SIGNATURES.match(head)
    return None if match is None else match.lastgroup


def is_plain_text(content: bytes) -> bool:
    """Text with no picture encoded in it."""
    for encoding in _WIDE_ENCODINGS if b"\0" in content[:BYTES] or content[:2] in _MARKS else ():
        with contextlib.suppress(UnicodeError):
            text = content.decode(encoding)
            if text.startswith("\ufeff") or text[:4].isascii():
                content = text.encode()
                break
    return not _CONTROL_CODE.search(content[:BYTES]) and not holds_a_picture(content)


def holds_a_picture(text: bytes) -> bool:
    return bool(_PICTURE_IN_TEXT.search(text))


def files_after(data: bytes, end: int) -> list[bytes]:
    """The next picture or archive after the `end` of a file's own, with all that follows it."""
    if end >= len(data):
        return []
    rest = data[_PADDING.match(data, end).end() :]  # type: ignore[union-attr]
    if format_of(rest) or rest.startswith(_UNREAD_FORMATS):
        return [rest]
    found = _ANYWHERE.search(rest)
    return [rest[found.start() :]] if found else []
