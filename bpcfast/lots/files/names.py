"""How the names of files and templates are compared and sorted."""

import os
import re
import unicodedata

_NUMBER, _PADDING = re.compile(r"[0-9]+"), re.compile(r"(?<![0-9])0+(?=[0-9])")


def canonical(name: str) -> str:
    """The form in which names are compared: composed Unicode, and numbers without padding."""
    if name.isascii() and name.isdigit():
        return name.lstrip("0") or "0"
    return _PADDING.sub("", unicodedata.normalize("NFC", name))


def stem(path: str) -> str:
    name = path.rpartition("/")[2].rpartition(os.sep)[2]
    return name.rpartition(".")[0] or name


def natural(name: str) -> str:
    """A sort key that puts 2 before 10, and keeps a folder's files together."""
    return _NUMBER.sub(lambda digits: digits[0].zfill(24), name).replace("/", "\1") + "\0" + name
