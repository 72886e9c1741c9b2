"""Drift: have most of the captures moved away from the calibration?

It compares the median of a window of items with the calibration's. A few fakes or bad shots move
a median very little. A warning needs a shift that both matters and is beyond chance.
"""

import math
import threading
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from bpcfast.public import warn

WINDOW = 200
FEWEST = 20
_CHECK_EVERY = 25  # items
COLUMNS = ("bit_error_rate", "sharpness", "contrast", "p_value")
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
        """For rows of `COLUMNS`, in which NaN marks an item that could not be measured.

        An unreadable item has no p-value, but tells of the camera; its score counts as usual.
        """
        measured = window[~np.isnan(window[:, :-1]).any(axis=1)]
        ordered = np.sort(np.where(np.isnan(measured), 0.5, measured), axis=0)
        size = len(ordered)
        if size < FEWEST:
            return None
        *features, p_value = ((ordered[size // 2] + ordered[(size - 1) // 2]) / 2).tolist()
        shifts = [(f - m) / s for f, m, s in zip(features, self.middle, self.spread, strict=True)]
        shifts.append(NormalDist().inv_cdf(min(p_value, 0.5)))  # lower scores harm nobody
        return Shifts(shifts, _MATTERS + _CHANCE * 1.2533 * (1 / size + 1 / self.items) ** 0.5)

    def warning(self, window: np.ndarray) -> str | None:
        shifts = self.shifts(window)
        return None if shifts is None else shifts.warning()


class Monitor:
    """Follows single items as they come, from any thread, and warns when drift begins."""

    def __init__(self, baseline: Baseline) -> None:
        self.baseline, self.recent = baseline, np.full((WINDOW, len(COLUMNS)), np.nan)
        self._items, self._lock = 0, threading.Lock()
        self.warning: str | None = None

    def add(self, *row: float) -> str | None:
        """Takes an item's `COLUMNS`, and returns the current warning."""
        before = self.warning
        # Never wait: a child forked while another thread held the lock would wait for ever.
        if math.isnan(row[0]) or not self._lock.acquire(blocking=False):
            return before
        try:
            self.recent[self._items % WINDOW] = row
            self._items += 1
            if self._items % _CHECK_EVERY:
                return before
            self.warning = self.baseline.warning(self.recent)
        finally:
            self._lock.release()
        if self.warning and not before:
            warn(self.warning, DriftWarning)
        return self.warning
