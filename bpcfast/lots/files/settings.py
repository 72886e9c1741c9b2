"""A TOML file that a person wrote, as editors on any system save it. An error names its line."""

import difflib
import os
import re
import tomllib
from collections.abc import Mapping
from typing import Any, NoReturn

from bpcfast.errors import BpcfastError
from bpcfast.lots.files import text

_BACKSLASH = "write a path with / or between single quotes, since \\ is an escape in double quotes"
_ADVICE = (  # for a line that is not valid
    (re.compile(r'"[^"]*\\'), _BACKSLASH),
    (re.compile("[\u2018\u2019\u201c-\u201e]"), 'use straight quotes, such as "'),
    (re.compile("\xa0"), "it has a space that does not break; type it again"),
    (re.compile(r"=\s*[0-9]+,[0-9]"), "write a number with a point, and without commas"),
    (re.compile(r"=\s*[^\s\"'\[]"), "put quotes around the value"),
)


class BadSetting(BpcfastError):
    tables: Mapping[str, Any] = {}  # if the file is valid TOML, they show what was meant


class SettingsFile:
    def __init__(self, path: str, top: tuple[str, ...]) -> None:
        """`top` are the names that may stand outside any table."""
        self._path, self._top, data = path, top, text.read_bytes(path)
        self.tables: dict[str, Any] = {}
        content = text.as_unicode(data)
        if content is None:  # an old Notepad saves in the system's code page
            content = data.decode("cp1252", "replace")
        self.lines = re.split(r"\r\n?|\n", content)
        try:
            self.tables = tomllib.loads("\n".join(self.lines))
        except tomllib.TOMLDecodeError as error:
            place = re.search(r" \(at (?:line (\d+)|end).*", str(error))
            number = int(place[1]) if place and place[1] else len(self.lines)
            advice = (words for sign, words in _ADVICE if sign.search(self.lines[number - 1]))
            self._refuse(number, next(advice, str(error)[: place and place.start()]))

    def _refuse(self, number: int, why: str) -> NoReturn:
        error = BadSetting(f"{self._path}, line {number}: {why}")
        error.tables = self.tables
        raise error

    def refuse(self, why: str, *names: str) -> NoReturn:
        """At the line of a setting, which the names of its tables lead to."""
        number, lines = 0, [line.partition("#")[0] for line in self.lines]
        for name in names:
            key = re.compile(rf"""(^|[\[.{{,])\s*["']?{re.escape(name)}["']?\s*[\].=]""")
            number = next((k for k in range(number, len(lines)) if key.search(lines[k])), number)
        self._refuse(number + 1, why)

    def check_names(self, table: dict[str, Any], known: tuple[str, ...], *where: str) -> None:
        """A misspelt `enrolled` must not pass for none."""
        for name in table.keys() - known:
            like = difflib.get_close_matches(name.lower(), known, 1)
            advice = f"is {like[0]} meant?" if like else f"there are {', '.join(known)}"
            advice = "move it above the first [table]" if name in self._top else advice
            self.refuse(f"there is no setting {name} here; {advice}", *where, name)

    def check_top(self, version: int) -> None:
        if str(self.tables.get("version", version)) != str(version):
            self.refuse(f"this bpcfast reads version {version}. Upgrade bpcfast", "version")
        self.check_names(self.tables, self._top)

    def path(self, given: Any, *where: str) -> str:
        if not isinstance(given, str) or not given:
            self.refuse(f"{where[-1]} must name a file, in quotes", *where)
        if re.search(r"[\0-\x1f]", given):
            self.refuse(_BACKSLASH, *where)
        given = given if given.startswith("\\\\") else given.replace("\\", "/")
        whole = os.path.join(os.path.dirname(self._path), os.path.expanduser(given))
        return given if given.startswith("\\\\") else os.path.normpath(whole)
