"""How the names of files and templates are compared and sorted."""

import os
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence

_NUMBERS, _PADDING = re.compile(r"([0-9]+)"), re.compile(r"0(?<![0-9]0)0*(?=[0-9])")
_DIGITS = 24
_ZEROED = str.maketrans("123456789", "0" * 9)


def canonical(name: str) -> str:
    """The form in which names are compared: composed Unicode, and numbers without padding."""
    if name.isascii() and name.isdigit():
        return name.lstrip("0") or "0"
    return _PADDING.sub("", unicodedata.normalize("NFC", name))


def stem(path: str) -> str:
    name = path.rpartition("/")[2].rpartition(os.sep)[2]
    return name.rpartition(".")[0] or name


def natural(name: str) -> tuple[str, str]:
    """A sort key for `in_natural_order`."""
    return _padded(name), name


# The same for many names. One call on all of them, joined, takes a third of the time.


def _each(names: Sequence[str], change: Callable[[str], str]) -> list[str]:
    return change("\0".join(names)).split("\0") if names else []


def all_canonical(names: Sequence[str]) -> list[str]:
    return _each(names, canonical)


def stems(names: Sequence[str]) -> list[str]:
    if any(slash in "".join(names) for slash in ("/", os.sep)):
        return list(map(stem, names))
    return [name.rpartition(".")[0] or name for name in names]


def _padded(text: str) -> str:
    parts = _NUMBERS.split(text)
    parts[1::2] = [digits.zfill(_DIGITS) for digits in parts[1::2]]
    return "".join(parts).replace("/", "\1")


def in_natural_order(names: Iterable[str]) -> list[str]:
    """2 before 10, and a folder's files together."""
    plain = sorted(names)
    joined = "\0".join([*plain, ""]).translate(_ZEROED)
    if joined == joined[: joined.find("\0") + 1] * len(plain):  # they differ in digits alone
        return plain
    keys = _each(plain, _padded)
    return [plain[k] for k in sorted(range(len(plain)), key=keys.__getitem__)]
