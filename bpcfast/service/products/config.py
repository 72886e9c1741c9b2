"""The plant's TOML file, as editors on any system save it. docs/plant.md describes it."""

import difflib
import os
import re
import tomllib
from pathlib import PureWindowsPath
from typing import Any, NoReturn

from bpcfast.errors import BpcfastError
from bpcfast.imaging.barcodes.content import checked_gtin
from bpcfast.imaging.locating.pose import parse_hint
from bpcfast.lots.files import text
from bpcfast.read_options import ReadOptions
from bpcfast.service.products.plans import ProductPlan

FORMAT_VERSION = 1
_TOP = "version", "default", "products"
_PATHS = "model", "templates", "key", "enrolled", "enrol"
_SETTINGS = *_PATHS, "old_keys", "gtin", "pair_by", "hint"
_EXCLUSIVE = ("key", "templates"), ("old_keys", "templates"), ("enrol", "enrolled")
_BACKSLASH = "write a path with / or between single quotes, since \\ is an escape in double quotes"
_ADVICE = (  # for a line that is not valid
    (re.compile(r'"[^"]*\\'), _BACKSLASH),
    (re.compile("[\u2018\u2019\u201c-\u201e]"), 'use straight quotes, such as "'),
    (re.compile("\xa0"), "it has a space that does not break; type it again"),
    (re.compile(r"=\s*[^\s\"'\[]"), "put quotes around the value"),
)


class BadSetting(BpcfastError):
    """In a file that is valid TOML, and so shows what was meant."""

    products: Any = None  # its table of that name

    def takes_away_from(self, plan: ProductPlan) -> bool:
        """Whether it drops this product or a key of it, or gives it other prints."""
        if not isinstance(self.products, dict) or not self.products:
            return False
        if not isinstance(given := self.products.get(plan.name), dict):
            return True
        named = {PureWindowsPath(path).name for path in _texts_in(given)}
        needed = {os.path.basename(path) for path in (*plan.keys, plan.enrolled) if path}
        return not needed <= named or ("enrolled" in given and plan.enrolled is None)


def _texts_in(table: dict[str, Any]) -> list[str]:
    lists = (value if isinstance(value, list) else [value] for value in table.values())
    return [one for some in lists for one in some if isinstance(one, str)]


class _Document:
    def __init__(self, path: str) -> None:
        self._path, data = path, text.read_bytes(path)
        self.tables: dict[str, Any] = {}
        content = text.as_unicode(data)
        if content is None:  # an old Notepad saves in the system's code page
            content = data.decode("cp1252", "replace")
        self._lines = re.split(r"\r\n?|\n", content)
        try:
            self.tables = tomllib.loads("\n".join(self._lines))
        except tomllib.TOMLDecodeError as error:
            place = re.search(r" \(at (?:line (\d+)|end).*", str(error))
            number = int(place[1]) if place and place[1] else len(self._lines)
            advice = (words for sign, words in _ADVICE if sign.search(self._lines[number - 1]))
            self._refuse(number, next(advice, str(error)[: place and place.start()]))

    def _refuse(self, number: int, why: str) -> NoReturn:
        error = BadSetting(f"{self._path}, line {number}: {why}")
        error.products = self.tables.get("products")
        raise error

    def refuse(self, why: str, *names: str) -> NoReturn:
        """At the line of a setting, which the names of its tables lead to."""
        number, lines = 0, [line.partition("#")[0] for line in self._lines]
        for name in names:
            key = re.compile(rf"""(^|[\[.{{,])\s*["']?{re.escape(name)}["']?\s*[\].=]""")
            number = next((k for k in range(number, len(lines)) if key.search(lines[k])), number)
        self._refuse(number + 1, why)

    def check_names(self, table: dict[str, Any], known: tuple[str, ...], *where: str) -> None:
        """A misspelt `enrolled` must not pass for none."""
        for name in table.keys() - known:
            like = difflib.get_close_matches(name.lower(), known, 1)
            advice = f"is {like[0]} meant?" if like else f"there are {', '.join(known)}"
            advice = "move it above the first product" if name in _TOP else advice
            self.refuse(f"there is no setting {name} here; {advice}", *where, name)

    def path(self, given: Any, *where: str) -> str:
        if not isinstance(given, str) or not given:
            self.refuse(f"{where[-1]} must name a file, in quotes", *where)
        if re.search(r"[\0-\x1f]", given):
            self.refuse(_BACKSLASH, *where)
        given = given if given.startswith("\\\\") else given.replace("\\", "/")
        whole = os.path.join(os.path.dirname(self._path), os.path.expanduser(given))
        return given if given.startswith("\\\\") else os.path.normpath(whole)


def _plan(document: _Document, name: str, given: Any) -> ProductPlan:
    where = "products", name
    if not isinstance(given, dict) or not re.fullmatch(r"[\w.-]+", name):
        document.refuse("a product begins as [products.NAME], with no space in its name", *where)
    document.check_names(given, _SETTINGS, *where)
    if "model" not in given or not given.keys() & {"key", "templates"}:
        document.refuse(f"the product {name} needs a model, and a key or templates", *where)
    for one, other in _EXCLUSIVE:
        if one in given and other in given:
            document.refuse(f"a product has {one} or {other}, but not both", *where, one)
    paths = {key: document.path(given[key], *where, key) for key in _PATHS if key in given}
    old = given.get("old_keys", [])
    keys = [document.path(key, *where, "old_keys") for key in (old if type(old) is list else [old])]
    checks = {
        "gtin": lambda value: checked_gtin(str(value)),
        "hint": lambda value: parse_hint(value) and value,
        "pair_by": lambda value: ReadOptions(pair_by=value, hint=given.get("hint")).pair_by,
    }
    settings: dict[str, Any] = {}
    for key in filter(given.__contains__, checks):
        try:
            settings[key] = checks[key](given[key])
        except BpcfastError as error:
            document.refuse(str(error).replace("--pair-by", "pair_by"), *where, key)
    return ProductPlan(
        name,
        paths["model"],
        paths.get("templates"),
        (paths["key"], *keys) if "key" in paths else (),
        paths.get("enrolled"),
        paths.get("enrol"),
        scope="" if "gtin" in settings else name,  # a GTIN keeps its serials apart already
        **settings,
    )


def read_plans(path: str) -> list[ProductPlan]:
    """Raises `BpcfastError`, which names the line."""
    document = _Document(path)
    top = document.tables
    if str(top.get("version", FORMAT_VERSION)) != str(FORMAT_VERSION):
        document.refuse(f"this bpcfast reads version {FORMAT_VERSION}. Upgrade bpcfast", "version")
    document.check_names(top, _TOP)
    if not isinstance(products := top.get("products"), dict) or not products:
        document.refuse("it names no product; begin each as [products.NAME]", "products")
    plans = [_plan(document, name, given) for name, given in products.items()]
    for number, plan in enumerate(plans):
        if plan.gtin and (twin := next((p for p in plans[:number] if p.gtin == plan.gtin), None)):
            document.refuse(f"{twin.name} has this GTIN too", "products", plan.name, "gtin")
    default = top.get("default", plans[0].name if len(plans) == 1 else None)
    if default is not None and default not in list(products):
        document.refuse(f"there is no product {default}", "default")
    return [plan._replace(is_default=plan.name == default) for plan in plans]
