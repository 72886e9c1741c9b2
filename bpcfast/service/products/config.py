"""The plant's TOML file. docs/plant.md describes it."""

import os
import re
from pathlib import PureWindowsPath
from typing import Any

from bpcfast.errors import BpcfastError
from bpcfast.imaging.barcodes.content import checked_gtin
from bpcfast.imaging.locating.pose import parse_hint
from bpcfast.lots.files.settings import BadSetting, SettingsFile
from bpcfast.read_options import ReadOptions
from bpcfast.service.products.plans import ProductPlan

FORMAT_VERSION = 1
_TOP = "version", "default", "products"
_PATHS = "model", "templates", "key", "enrolled", "enrol"
_SETTINGS = *_PATHS, "old_keys", "gtin", "pair_by", "hint"
_EXCLUSIVE = ("key", "templates"), ("old_keys", "templates"), ("enrol", "enrolled")


def takes_away_from(plan: ProductPlan, bad: BadSetting) -> bool:
    """Whether valid TOML drops this product or a key of it, or gives it other prints."""
    if not isinstance(products := bad.tables.get("products"), dict) or not products:
        return False
    if not isinstance(given := products.get(plan.name), dict):
        return True
    named = {PureWindowsPath(path).name for path in _texts_in(given)}
    needed = {os.path.basename(path) for path in (*plan.keys, plan.enrolled) if path}
    return not needed <= named or ("enrolled" in given and plan.enrolled is None)


def _texts_in(table: dict[str, Any]) -> list[str]:
    lists = (value if isinstance(value, list) else [value] for value in table.values())
    return [one for some in lists for one in some if isinstance(one, str)]


def _plan(document: SettingsFile, name: str, given: Any) -> ProductPlan:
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
    document = SettingsFile(path, _TOP)
    top = document.tables
    document.check_top(FORMAT_VERSION)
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
