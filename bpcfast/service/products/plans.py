"""What each product is to be made of, as the flags of `serve` say it. Each may be NAME=PATH."""

import os
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from bpcfast.errors import BpcfastError
from bpcfast.lots.files.names import stem

_NAMED = re.compile(r"([\w.-]+)=(.+)")


class ProductPlan(NamedTuple):
    """The model, the templates and the keys are paths, or what a program has loaded."""

    name: str
    model: Any
    templates: Any = None
    keys: tuple[Any, ...] = ()  # the one in use, then old ones
    enrolled: str | None = None
    enrol: str | None = None
    pair_by: str | None = None
    hint: Any = None
    gtin: str | None = None
    scope: str = ""
    is_default: bool = False
    is_optional: bool = False  # its `pair_by` and `hint` hold only if some model is for frames


class NamedPath(NamedTuple):
    name: str  # empty if none was given
    path: str

    @staticmethod
    def of(text: str) -> "NamedPath":
        found = None if os.path.exists(text) else _NAMED.fullmatch(text)
        if found is None:
            return NamedPath("", text)
        return NamedPath(found[1], os.path.expanduser(found[2]))  # a shell leaves `~` alone here


def _by_name(if_twice: str, **flags: Sequence[str]) -> dict[str, dict[str, str]]:
    """For each model, the one of these flags that it has. The empty name is for all others."""
    given = [(NamedPath.of(text), flag) for flag, texts in flags.items() for text in texts]
    found = {name: {flag: path} for (name, path), flag in given}
    if len(found) < len(given):
        raise BpcfastError(if_twice)
    return found


class ProductFlags(NamedTuple):
    models: Sequence[str]
    templates: Sequence[str]
    keys: Sequence[str]
    enrolled: Sequence[str]
    enrol: Sequence[str]
    pair_by: str | None
    hint: list[float] | None

    def plans(self) -> list[ProductPlan]:
        given = list(map(NamedPath.of, self.models))
        models = {name or stem(path): path for name, path in given}
        if len(models) < len(given):
            raise BpcfastError("two models have the same name; give each as --model NAME=FILE")
        stores = _by_name(
            "a model has two sets of templates. Give --templates or --key once for all models, "
            "or as NAME=PATH for one of them",
            templates=self.templates,
            key=self.keys,
        )
        prints = _by_name(
            "a model either enrols prints or checks them, and in one file. Give --enrol or "
            "--enrolled once for all models, or as NAME=FILE for one of them",
            enrolled=self.enrolled,
            enrol=self.enrol,
        )
        if unknown := (stores.keys() | prints.keys()) - {"", *models}:
            raise BpcfastError(f"something is given for {min(unknown)}, but no model has that name")
        defaults = [stem(path) for name, path in given if not name] or list(models)

        def plan(name: str) -> ProductPlan:
            own = stores.get(name, stores.get("", {})) | prints.get(name, prints.get("", {}))
            return ProductPlan(
                name,
                models[name],
                templates=own.get("templates"),
                keys=(own["key"],) if "key" in own else (),
                enrolled=own.get("enrolled"),
                enrol=own.get("enrol"),
                pair_by=self.pair_by,
                hint=self.hint,
                scope=name if name in stores else "",
                is_default=defaults == [name],
                is_optional=True,
            )

        return list(map(plan, models))
