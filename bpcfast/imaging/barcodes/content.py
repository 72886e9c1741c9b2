"""The serial in a barcode's text: plain, or field 21 of a GS1 element string or Digital Link."""

import re
from urllib.parse import parse_qs, unquote, urlsplit

_SERIAL, _SEPARATOR = "21", "\x1d"
# By the first two digits: the length of a field that needs no separator, with its identifier.
# From the GS1 General Specifications, "element strings with predefined length".
_FIXED_LENGTHS = {
    "00": 20, "01": 16, "02": 16, "03": 16, "04": 18, "20": 4, "41": 16,
    **dict.fromkeys(map(str, range(11, 20)), 8),
    **dict.fromkeys(map(str, range(31, 37)), 10),
}  # fmt: skip
_BRACKETED = re.compile(r"\(([0-9]{2,4})\)")
_LINK = re.compile(r"https?://", re.IGNORECASE)
_PRODUCT = re.compile(r"01([0-9]{14})[0-9]{2}.")


def _in_element_string(text: str) -> str | None:
    for fields in text.split(_SEPARATOR):
        while fields[:2] in _FIXED_LENGTHS:
            fields = fields[_FIXED_LENGTHS[fields[:2]] :]
        if fields.startswith(_SERIAL):
            return fields[2:]
    return None


def _in_brackets(text: str) -> str | None:
    """As people read an element string, and as some programs encode it."""
    _, *parts = _BRACKETED.split(text)
    return dict(zip(parts[::2], parts[1::2], strict=True)).get(_SERIAL)


def _in_link(text: str) -> str | None:
    try:
        link = urlsplit(text)
    except ValueError:
        return None
    backward = link.path.rstrip("/").split("/")[::-1]  # the pairs end the path; anything may lead
    for value, field in zip(backward[::2], backward[1::2], strict=False):
        if field in (_SERIAL, "ser"):
            return unquote(value)
        if field in ("01", "gtin"):
            break
    return parse_qs(link.query.replace("+", "%2B")).get(_SERIAL, [None])[0]


def _begins_with_a_product(text: str) -> bool:
    """A product number with a right check digit: an element string that lacks its mark."""
    product = _PRODUCT.match(text)
    digits = list(map(int, product[1])) if product else [1]
    return (3 * sum(digits[::2]) + sum(digits[1::2])) % 10 == 0


def serial_in(text: str, is_gs1: bool = False) -> str | None:
    """None if a GS1 code or a link has no field 21. `is_gs1` is the barcode's own mark."""
    text = text.strip(" \t\r\n\0")
    if _LINK.match(text):
        serial = _in_link(text)
    elif _BRACKETED.match(text):
        serial = _in_brackets(text)
    elif is_gs1 or _SEPARATOR in text:
        serial = _in_element_string(text)
    else:
        serial = (_begins_with_a_product(text) and _in_element_string(text)) or text
    return serial.strip() or None if serial else None
