"""Serial numbers, as users write them and as other programs mangle them."""

import re
import string
import unicodedata
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

import numpy as np

from bpcfast.errors import BpcfastError

EXPONENT = re.compile(r"[0-9](?:[.,][0-9]+[eE]\+?|[eE]\+)[0-9]{1,3}")
_ROUNDED = re.compile(r"(?:[0-9]{6}0{6,}|[0-9]{15}0+)(?:[.,]0+)?")  # to a spreadsheet's digits
CUT_DIGITS = "a spreadsheet has cut its digits; format the column as text, and export it again"
_COUNTED = re.compile(r"(.*?)([0-9]{1,40})([^0-9]*)")
_NEAR, _LONGEST_TYPED = 100, 40  # items of a run; and characters
_MANGLINGS = [
    re.compile(pattern)
    for pattern in (
        r"""^[\s='"]+|[\s'"]+$""",  # as spreadsheets protect text
        r"(?<=[0-9])[.,]0+$",  # a whole number that passed through a float
        r"(?<=[0-9])[,.' ](?=[0-9]{3}(?![0-9]))",  # separators of thousands
        r"(?i)(?: ?\([0-9]+\)|[ _-]+copy(?: [0-9]+)?)+$|^copy of ",  # as file managers name copies
        r"(?i)\.(?:png|jpe?g|tiff?|bmp)$",  # a suffix given twice
    )
]


def whole_number(value: Any) -> str | None:
    """The digits of a float or a decimal that holds every one of them, such as 7.0."""
    if isinstance(value, Decimal):
        whole = value.is_finite() and value == int(value) and "E" not in str(value)
    else:
        is_float = isinstance(value, float | np.floating)
        whole = is_float and value.is_integer() and abs(value) < 2 ** (np.finfo(value).nmant + 1)
    return str(int(value)) if whole else None


def as_serial(value: Any) -> str:
    """Text stays as it is. Another value is taken only where it has one plain spelling."""
    if hasattr(value, "as_py") or (isinstance(value, np.ndarray) and value.ndim == 0):
        value = value.as_py() if hasattr(value, "as_py") else value[()]
    if isinstance(value, bytes | bytearray | memoryview):
        return bytes(value).decode(errors="surrogateescape")
    if digits := whole_number(value):
        return digits
    is_collection = hasattr(value, "__len__") and not isinstance(value, str)
    if value is None or is_collection or isinstance(value, bool | float | np.floating | Decimal):
        raise BpcfastError(f"a serial is text or a whole number with all its digits, not {value!r}")
    return str(value)


def has_lost_digits(name: str) -> bool:
    return bool(EXPONENT.fullmatch(name) or _ROUNDED.fullmatch(name))


def restorations(name: str) -> Iterator[str]:
    """What a serial may have been before another program changed it, the likeliest first."""
    visible = "".join(c for c in name if unicodedata.category(c) not in ("Cc", "Cf"))
    found = [name, unicodedata.normalize("NFKC", visible)]
    for mangling in _MANGLINGS:
        found.append(mangling.sub("", found[-1]))
    if EXPONENT.fullmatch(found[-1]):
        found.append(str(int(Decimal(found[-1].replace(",", ".")))))
    found += found[-1].upper(), found[-1].lower(), name.replace(" ", "+")  # as a query reads it
    return (other for other in dict.fromkeys(found) if other and other != name)


def slips(name: str) -> list[str]:
    """What may have been meant by a serial: one that is a keystroke away, or near in its run."""
    found = list(restorations(name))
    for k in range(len(name) + 1 if len(name) <= _LONGEST_TYPED else 0):
        before, after = name[:k], name[k:]
        keys = string.ascii_uppercase if after[:1].isupper() else string.digits
        found += [before + key + rest for key in keys for rest in (after, after[1:])]
        found += before + after[1:], before + after[1::-1] + after[2:]
    if counted := _COUNTED.fullmatch(name):
        near = range(max(int(counted[2]) - _NEAR, 0), int(counted[2]) + _NEAR + 1)
        found += [f"{counted[1]}{number:0{len(counted[2])}}{counted[3]}" for number in near]
    return [other for other in dict.fromkeys(found) if other and other != name]
