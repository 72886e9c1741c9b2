"""Drift: have most of the captures moved away from the calibration?

It compares the median of a window of items with the calibration's. A few fakes or bad shots move
a median very little. A warning needs a shift that both matters and is beyond chance.
"""

import array
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

WINDOW = 200
FEWEST = 20
_CHECK_EVERY = 25  # items
COLUMNS = ("bit_error_rate", "sharpness", "contrast", "p_value")
_USUAL = 0.5  # the median p-value of originals
_MATTERS = 0.5  # standard deviations of the calibration's items
_CHANCE = 3.5  # standard errors of the difference of two medians
_WORDS = (
    ("the bit error rate is lower", "the bit error rate is higher"),
    ("captures are less sharp", "captures are sharper or noisier"),
    ("contrast is lower", "contrast is higher"),
    ("scores are higher", "scores are lower"),
)


class DriftWarning(UserWarning):
    """Most recent captures differ from the calibration's."""


class Shifts(NamedTuple):
    deviations: list[float]  # how far the median of each of the `COLUMNS` has moved
    limit: float  # beyond it, either way, a shift is drift

    def warning(self) -> str | None:
        moved = [
            f"{words[shift > 0]} by {abs(shift):.1f} standard deviations"
            for words, shift in zip(_WORDS, self.deviations, strict=True)
            if abs(shift) > self.limit
        ]
        if not moved:
            return None
        return (
            f"most captures have drifted from the calibration: {'; '.join(moved)}. Unless they are "
            "fakes, the certificate does not hold: check camera and press, or calibrate again"
        )


@dataclass(frozen=True)
class Baseline:
    """Medians and deviations of the first three `COLUMNS` among the held-out originals."""

    middle: tuple[float, ...]
    spread: tuple[float, ...]
    items: int  # independent ones

    @staticmethod
    def of(decisions: np.ndarray, templates: int) -> "Baseline":
        watched = np.column_stack([decisions[name] for name in COLUMNS[:-1]])
        middle = np.median(watched, axis=0)
        spread = np.maximum(watched.std(axis=0, ddof=1), 1e-3 * np.abs(middle) + 1e-6)
        items = templates if templates > 1 else len(watched)
        return Baseline(tuple(middle.tolist()), tuple(spread.tolist()), items)

    def shifts(self, window: np.ndarray) -> Shifts | None:
        """For rows of `COLUMNS`."""
        if (size := len(window)) < FEWEST:
            return None
        ordered = np.sort(window, axis=0)
        *features, p_value = ((ordered[size // 2] + ordered[(size - 1) // 2]) / 2).tolist()
        shifts = [(f - m) / s for f, m, s in zip(features, self.middle, self.spread, strict=True)]
        shifts.append(NormalDist().inv_cdf(min(p_value, _USUAL)))  # lower scores harm nobody
        return Shifts(shifts, _MATTERS + _CHANCE * 1.2533 * (1 / size + 1 / self.items) ** 0.5)


class DriftWatch:
    """Follows the items of a lot, a loop or a line as they come. It calls `tell` when drift begins.

    Threads may share it. It has no lock, since a child that was forked while another thread held
    one would wait for ever.
    """

    def __init__(self, baseline: Baseline, tell: Callable[[str], None] | None = None) -> None:
        self._baseline, self._tell = baseline, tell
        self._values = array.array("d")  # the `COLUMNS` of the latest items that were measured
        self._items = self._measured = 0
        self.warning: str | None = None  # as of the latest check
        self._first_warning: str | None = None  # on a whole window

    def add(self, items: Iterable[tuple[float, ...]]) -> str | None:
        """Each is its `COLUMNS`, with NaN for what it lacks. Returns the current warning."""
        for item in items:
            self.add_one(*item)
        return self.warning

    def add_one(self, rate: float, sharpness: float, contrast: float, p_value: float) -> str | None:
        """An unreadable item has no p-value, but tells of the camera; its score counts as usual."""
        self._items += 1
        if rate == rate:  # it is not NaN
            p_value = p_value if p_value == p_value else _USUAL
            self._values.extend((rate, sharpness, contrast, p_value))
            self._measured += 1
            if not self._measured % _CHECK_EVERY:
                self._check()
        return self.warning

    def add_rows(self, rows: Iterable[dict[str, Any]]) -> str | None:
        return self.add(tuple(math.nan if r[k] is None else r[k] for k in COLUMNS) for r in rows)

    def shifts(self) -> Shifts | None:
        """As of now."""
        latest = np.frombuffer(self._values[-WINDOW * len(COLUMNS) :])
        return self._baseline.shifts(latest.reshape(-1, len(COLUMNS)))

    def _check(self) -> None:
        del self._values[: -WINDOW * len(COLUMNS)]
        before, shifts = self.warning, self.shifts()
        self.warning = warning = shifts.warning() if shifts else None
        if warning and self._measured >= WINDOW:
            self._first_warning = self._first_warning or self._placed(warning)
        if warning and not before and self._tell:
            self._tell(warning)

    def _placed(self, warning: str) -> str:
        return f"in items {max(self._items - WINDOW, 0) + 1} to {self._items}, {warning}"

    def warning_of_all(self) -> str | None:
        """For a lot: the first warning, or else one on its last items."""
        last = shifts.warning() if (shifts := self.shifts()) else None
        return self._first_warning or (last and self._placed(last))
