"""A researcher's own scores and forgers: finding them, and naming them when they fail."""

import contextlib
import os
import sys
import traceback
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from bpcfast.errors import BpcfastError, cause

_PACKAGE = Path(__file__).parents[1]


def _place_of(error: Exception) -> str:
    """The last line that ran in the first file that is not ours."""
    frames = traceback.extract_tb(error.__traceback__)
    others = [one for one in frames if not Path(one.filename).is_relative_to(_PACKAGE)]
    hers = [one for one in others if os.path.isfile(one.filename)]
    hers = [one for one in hers if one.filename == hers[0].filename]
    return f" at line {hers[-1].lineno} of {os.path.basename(hers[-1].filename)}" if hers else ""


@contextlib.contextmanager
def blaming(culprit: str) -> Iterator[None]:
    """Such as `the score edges`. What it raised stays on as the cause, with its traceback."""
    try:
        yield
    except Exception as error:
        what = f"{type(error).__name__}{_place_of(error)}: {cause(error)}"
        raise BpcfastError(f"{culprit} raised {what}") from error


def is_reference(text: str) -> bool:
    return ":" in text


def _module(place: str) -> Any:
    """As for a script, its folder comes first, so that it finds its neighbours."""
    folder, file = os.path.split(path := os.path.abspath(place))
    os.stat(path)
    sys.path.insert(0, folder)
    module = __import__(file.removesuffix(".py"))  # unlike importlib, it adds no frame
    if not os.path.samefile(getattr(module, "__file__", None) or folder, path):
        raise ImportError("another module has its name, so rename the file")
    return module


def load(references: Iterable[str]) -> dict[str, Any]:
    """Each is `FILE.py:NAME`. Returns them by their names."""
    found = {}
    for reference in references:
        place, _, name = reference.rpartition(":")
        if not place.endswith(".py") or not name.isidentifier():
            raise BpcfastError(f"{reference} names no code; write it as FILE.py:NAME")
        if name in found:
            raise BpcfastError(f"the name {name} is given twice; rename one")
        with blaming(f"loading {reference}"):
            found[name] = getattr(_module(place), name)
    return found


def files_of(references: Iterable[str]) -> list[Path]:
    """With all that has been imported from beside them."""
    folders = {Path(reference.rpartition(":")[0]).resolve().parent for reference in references}
    files = (getattr(module, "__dict__", {}).get("__file__") for module in [*sys.modules.values()])
    paths = (Path(file).resolve() for file in files if file)
    return sorted({path for path in paths if path.parent in folders and path.is_file()})
