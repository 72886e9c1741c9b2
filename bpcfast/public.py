"""Python's habits, for the public functions: readable help, and errors that help."""

import difflib
import functools
import inspect
import sys
import warnings
from collections.abc import Callable, Collection, Iterable
from types import FrameType
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")


def _unknown(function: str, given: Iterable[str], valid: Collection[str]) -> TypeError:
    name = next(name for name in given if name not in valid)
    nearest = difflib.get_close_matches(name, valid, 1) or [v for v in valid if name in v]
    advice = f"Did you mean {nearest[0]!r}?" if nearest else f"It takes {', '.join(valid)}."
    return TypeError(f"{function}() got an unexpected keyword argument {name!r}. {advice}")


def public(function: Callable[P, R]) -> Callable[P, R]:
    """An unknown keyword names the nearest valid one, and `help` leaves types to the docstring."""
    parameters = inspect.signature(function).parameters
    names, title = dict.fromkeys(parameters).keys(), function.__qualname__.removesuffix(".__init__")

    @functools.wraps(function)
    def checked(*given: P.args, **named: P.kwargs) -> R:
        if named and not named.keys() <= names:
            raise _unknown(title, named, [name for name in names if name != "self"])
        return function(*given, **named)

    bare: Any = [one.replace(annotation=one.empty) for one in parameters.values()]
    checked.__signature__ = inspect.Signature(bare)  # type: ignore[attr-defined]
    return checked


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """It points to the user's own line, however deep it arises."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "bpcfast":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
