"""Hooks into Numba's private parts, which any release of Numba may change.

Each hook only saves time. If one fails, its code falls back to Numba's public interface, and the
results stay the same. docs/architecture.md says what each one gains.
"""

import contextlib
import warnings
from collections.abc import Iterator

import numba

from bpcfast.errors import cause

switched_off: set[str] = set()


@contextlib.contextmanager
def attempt(hook: str) -> Iterator[None]:
    """An error ends the block and switches the hook off. Only the first one gives a warning."""
    try:
        yield
    except Exception as error:
        is_first = not switched_off
        switched_off.add(hook)
        if is_first:
            warnings.warn(
                f"bpcfast cannot use its {hook} hook with Numba {numba.__version__} "
                f"({cause(error)}). Results are the same, but take longer. Upgrade bpcfast.",
                stacklevel=1,
            )


def require(owner: object, *names: str) -> None:
    """An override of a method that was renamed would never be called, and raise nothing."""
    for name in names:
        getattr(owner, name)
