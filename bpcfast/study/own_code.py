"""A researcher's own scores and forgers: finding them, and naming them when they fail."""

import contextlib
import importlib
import os
import sys
from collections.abc import Iterable, Iterator
from typing import Any

from bpcfast.errors import BpcfastError, cause


@contextlib.contextmanager
def blaming(culprit: str) -> Iterator[None]:
    """Such as `the score edges`. What it raised stays on as the cause, with its traceback."""
    try:
        yield
    except Exception as error:
        raise BpcfastError(f"{culprit} raised {type(error).__name__}: {cause(error)}") from error


def is_reference(text: str) -> bool:
    return ":" in text


def _module(place: str) -> Any:
    """A file is imported from its folder, so that it finds its neighbours."""
    if not place.endswith(".py"):
        sys.path.append(os.getcwd())
        return importlib.import_module(place)
    folder, file = os.path.split(path := os.path.abspath(place))
    os.stat(path)
    sys.path.append(folder)
    module = importlib.import_module(file.removesuffix(".py"))
    if not os.path.samefile(getattr(module, "__file__", None) or folder, path):
        raise ImportError("another module has its name, so rename the file")
    return module


def load(references: Iterable[str]) -> tuple[dict[str, Any], set[str]]:
    """Each is `FILE.py:NAME` or `MODULE:NAME`. Returns them by their names, and their files."""
    found, files = {}, set()
    for reference in references:
        place, _, name = reference.rpartition(":")
        if not place or not name.isidentifier():
            raise BpcfastError(f"{reference} names no code; write it as FILE.py:NAME")
        if name in found:
            raise BpcfastError(f"the name {name} is given twice; rename one")
        with blaming(f"loading {reference}"):
            module = _module(place)
            found[name] = getattr(module, name)
        files |= set(filter(None, [getattr(module, "__file__", None)]))
    return found, files
