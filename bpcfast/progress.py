"""How far a long call has come: as a bar, or told to a function of the caller's."""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

from bpcfast.errors import BpcfastError

Wanted = bool | Callable[[float], None] | None  # the argument `progress` of a public function
Advance = Callable[[float], None]
_BAR = "{desc}: {percentage:3.0f} % |{bar}| {elapsed}, {remaining} left"


class Notices:
    """Of a wait that no bar can show. They go to standard error, if a person may be watching."""

    always = False  # a command also writes them into a log

    @classmethod
    def tell(cls, notice: str) -> None:
        with contextlib.suppress(OSError, ValueError, AttributeError):  # it may be closed, or None
            if cls.always or sys.stderr.isatty() or "ipykernel" in sys.modules:
                sys.stderr.write(f"{notice}\n")


def _bar(label: str, total: float, stays: bool) -> Any:
    from tqdm import tqdm

    class Bar(tqdm):
        monitor_interval = 0  # its thread would keep later workers from being forked

    return Bar(desc=label, total=total, leave=stays, bar_format=_BAR, miniters=0)


class Progress:
    """Of one call. A function gets each further share of the work, and these add up to 1."""

    def __init__(self, wanted: Wanted = False, *, bars_stay: bool = True) -> None:
        if not callable(wanted) and wanted not in (True, False, None):
            raise BpcfastError(f"progress must be True, False or a function, not {wanted!r}")
        self._wanted, self._bars_stay, self._left = wanted, bars_stay, 1.0

    @contextlib.contextmanager
    def stage(self, label: str, total: float, is_last: bool = True) -> Iterator[Advance]:
        """Yields what any thread may call with each further amount of the `total`."""
        if not self._wanted:
            yield lambda amount: None
            return
        share = self._left if is_last else self._left / 2
        self._left, left, lock = self._left - share, total or 1, threading.Lock()
        bar = None if callable(self._wanted) else _bar(label, left, self._bars_stay)

        def advance(amount: float) -> None:
            nonlocal left
            with lock:
                amount, left = min(amount, left), max(left - amount, 0)
                if bar is not None:
                    bar.update(min(amount, bar.total - bar.n))
                elif amount and callable(self._wanted):
                    self._wanted(share * amount / (total or 1))

        with contextlib.nullcontext() if bar is None else bar:
            yield advance
            advance(left)
