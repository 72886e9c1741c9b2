"""The item that a text names: a plain serial, a GS1 element string or link, or ISO/IEC 15434.

Barcodes, lists of serials and manifests all come through `identify`. It splits fields as the
standards do, but checks no field's length or characters: many printed serials break those rules,
and a parser that enforces them would cut such a serial short.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple
from urllib.parse import parse_qsl, unquote, urlsplit

from bpcfast.errors import BpcfastError

_GROUP, _RECORD, _END = "\x1d", "\x1e", "\x04"  # separators
_SPELLED = {"<GS>": _GROUP, "<RS>": _RECORD, "<EOT>": _END, "\u241d": _GROUP}  # as readers log them
_FNC1 = "\xe8"  # its codeword in a Data Matrix, which some encoders write as a character
# A reader's symbology identifier (ISO/IEC 15424), and those that announce GS1 data.
_PREFIX = re.compile(r"\][A-Za-z][0-9A-C]")
_GS1_PREFIXES = {"]C1", "]e0", "]d2", "]d5", "]d8", "]dB", "]Q3", "]Q4", "]J1", "]z1"}
_GTIN, _SERIAL, _GTIN_DIGITS = "01", "21", 14
# The GS1 identifiers that name one item, the usual first. The last four hold their issuer too.
_SERIALS = _SERIAL, "235", "8011", "8004", "8003", "253", "255"
_KIND_ALONE = {
    "8003": 14,
    "253": 13,
    "255": 13,
}  # characters before the serial, which may be absent
_PRODUCTS = _GTIN, "03", "8006", "8010"
_PIECE = "8006"  # a GTIN, and then which piece of how many
# What readers, serial lines and editors put around a text: STX, ETX, and a byte order mark.
_FRAMING = " \t\r\n\0\1\2\3\ufeff"
_MISREAD_MARK = "\ufeff".encode().decode("latin-1")
# By the first two digits: the length of a field that needs no separator, with its identifier.
# From the GS1 General Specifications, "element strings with predefined length".
_FIXED_LENGTHS = {
    "00": 20, "01": 16, "02": 16, "03": 16, "04": 18, "20": 4, "41": 16,
    **dict.fromkeys(map(str, range(11, 20)), 8),
    **dict.fromkeys(map(str, range(31, 37)), 10),
}  # fmt: skip
_BRACKETED = re.compile(r"\(([0-9]{2,4})\)")
_UNMARKED = re.compile(rf"{_FNC1}?01([0-9]{{14}}){_FNC1}?[0-9]{{2}}.")
_LINK = re.compile(
    r"(?i:https?://|www\.|mailto:|tel:|wifi:|mecard:|begin:v|[a-z0-9.-]+\.(com|org|net|info)(/|$))"
    r"|[a-z0-9.-]+\.[a-z]{2,}/"
)
_IN_LINKS = {"gtin": _GTIN, "ser": _SERIAL} | {name: name for name in _SERIALS + _PRODUCTS}
_COMPANY = re.compile("[0-9]{6}")  # every GS1 key begins with the number of one
_ENVELOPE = "[)>"
_DATA_IDENTIFIER = re.compile(r"([0-9]{0,3}[A-Z])(.*)", re.DOTALL)  # ANSI MH10.8.2
# 18S and 25S hold their issuer too, 22S is an electronic serial, and 9N is the PPN.
_AS_GS1 = dict.fromkeys(("S", "25S"), _SERIAL) | dict.fromkeys(("18S", "22S"), "8004")
_AS_GS1 |= dict.fromkeys(("8P", "9N"), _GTIN)
_TEXT_SERIALS = "SER ", "SEQ ", "UCN ", "UID ", "USN ", "UST "  # of the aerospace industry

Fields = Iterator[tuple[str, str]]


class Identity(NamedTuple):
    """Two items may have one serial, if they are of two products."""

    serial: str | None
    product: str | None = None  # a GTIN or a PPN


def _element_string(text: str) -> Fields:
    """Of an identifier that names no item or product, only the first two digits are split off."""
    for run in text.replace(_FNC1, _GROUP).split(_GROUP):
        while run:
            end = _FIXED_LENGTHS.get(run[:2], len(run))
            name = next(filter(run.startswith, _SERIALS + _PRODUCTS), run[:2])
            yield name, run[len(name) : end]
            run = run[end:]


def _bracketed(text: str) -> Fields:
    """As people read an element string, and as some programs encode it."""
    _, *parts = _BRACKETED.split(text.replace(_GROUP, ""))
    return zip(parts[::2], parts[1::2], strict=True)


def _digital_link(text: str) -> Fields:
    """Any other link has no fields: a 21 in its path is only a number."""
    try:
        link = urlsplit(text)
    except ValueError:
        return
    backward, found = link.path.rstrip("/").split("/")[::-1], dict[str, str]()
    for value, name in zip(backward[::2], backward[1::2], strict=False):  # anything may lead
        found.setdefault(_IN_LINKS.get(name, ""), unquote(value))
        if found.keys() & _PRODUCTS:
            break
    for name, value in parse_qsl(link.query.replace("+", "%2B")):
        found.setdefault(_IN_LINKS.get(name, ""), value)
    if re.fullmatch("[0-9]{8}|[0-9]{12,14}", found.get(_GTIN, "")):
        found[_GTIN] = found[_GTIN].zfill(_GTIN_DIGITS)
    elif not any(_COMPANY.match(found.get(key, "")) for key in _SERIALS[3:] + _PRODUCTS[1:]):
        return
    yield from found.items()


def _envelope(text: str) -> Fields:
    """ISO/IEC 15434. Its format 05 holds GS1 fields, 06 data identifiers, and 12 text ones."""
    for record in text.removeprefix(_ENVELOPE).rstrip(_END).split(_RECORD):
        form, _, body = record.partition(_GROUP)
        if form == "05":
            yield from _element_string(body)
        elif form == "06":
            fields = filter(None, map(_DATA_IDENTIFIER.fullmatch, body.split(_GROUP)))
            yield from ((_AS_GS1.get(field[1], ""), field[2]) for field in fields)
        elif form == "12":
            yield from ((_SERIAL, f[4:]) for f in body.split(_GROUP) if f.startswith(_TEXT_SERIALS))


def _has_its_check_digit(gtin: str) -> bool:
    digits = list(map(int, gtin))
    return (3 * sum(digits[::2]) + sum(digits[1::2])) % 10 == 0


def checked_gtin(given: str) -> str:
    """With all its 14 digits."""
    gtin = given.strip().zfill(_GTIN_DIGITS)
    if not (re.fullmatch("[0-9]{14}", gtin) and _has_its_check_digit(gtin)):
        raise BpcfastError(f"{given} is no GTIN: that has up to 14 digits, and ends in its check")
    return gtin


def _begins_with_a_product(text: str) -> bool:
    """An element string that lacks its mark."""
    return bool((product := _UNMARKED.match(text)) and _has_its_check_digit(product[1]))


def _of(fields: Fields) -> Identity:
    first = {name: value.strip() for name, value in reversed(list(fields))}
    first[_PIECE] = first.get(_PIECE, "")[:_GTIN_DIGITS]
    serials = (first[k] for k in _SERIALS if len(first.get(k, "")) > _KIND_ALONE.get(k, 0))
    return Identity(next(serials, None), next(filter(None, map(first.get, _PRODUCTS)), None))


def _bare(text: str) -> tuple[str, str]:
    """A reader's prefix, if there is one, and what follows."""
    text = text.strip(_FRAMING).removeprefix(_MISREAD_MARK)
    prefix = _PREFIX.match(text)
    return (prefix[0], text[prefix.end() :].lstrip("\ufeff")) if prefix else ("", text)


def identify(text: str, is_gs1: bool = False) -> Identity:
    """`is_gs1` is a barcode's own mark. A text of a known form may hold no serial."""
    prefix, text = _bare(text)
    is_gs1 = is_gs1 or prefix in _GS1_PREFIXES
    for spelling, separator in _SPELLED.items():
        text = text.replace(spelling, separator)
    if text.startswith(_ENVELOPE):
        return _of(_envelope(text))
    if _LINK.match(text):
        return _of(_digital_link(text))
    if _BRACKETED.match(text):
        return _of(_bracketed(text))
    if is_gs1 or _GROUP in text:
        return _of(_element_string(text))
    unmarked = _of(_element_string(text)) if _begins_with_a_product(text) else None
    return unmarked if unmarked and unmarked.serial else Identity(text or None)


def named_by(text: str) -> Identity:
    """For a text that someone has given as a serial. If no field holds one, all of it is one."""
    named = identify(text)
    return named if named.serial else Identity(_bare(text)[1])
