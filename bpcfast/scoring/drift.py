"""Drift: have most of the captures moved away from the calibration?

It compares the median of a window of items with the calibration's. A few fakes or bad shots move
a median very little. A warning needs a shift that both matters and is beyond chance. A frozen
camera need not move anything, so it has a watch of its own.
"""

import array
from collections import deque
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

WINDOW = 200
FEWEST = 20
_CHECK_EVERY, _LATEST = 25, 25  # items
COLUMNS = ("bit_error_rate", "sharpness", "contrast", "p_value")
_USUAL = 0.5  # the median p-value of originals
_MATTERS = 0.5  # standard deviations of the calibration's items
_CHANCE = 3.5  # standard errors of the difference of two medians
_BUFFERS, _IN_A_ROW = 16, 5  # pictures that a camera may go round; and repeats that are no retry
_FROZEN = (
    "the camera seems frozen: it repeats the same picture, so the items are not being checked. "
    "Restart the camera, and check those items again"
)
_WORDS = (
    ("the bit error rate is lower", "the bit error rate is higher"),
    ("captures are less sharp", "captures are sharper or noisier"),
    ("contrast is lower", "contrast is higher"),
    ("scores are higher", "scores are lower"),
)


class DriftWarning(UserWarning):
    """Most recent captures differ from the calibration's, or repeat earlier ones."""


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

    def shifts(self, values: array.array) -> Shifts | None:
        """For the `COLUMNS` of some items, one after another."""
        if (size := len(values) // len(COLUMNS)) < FEWEST:
            return None
        ordered = np.sort(np.frombuffer(values).reshape(size, -1), axis=0)
        *features, p_value = ((ordered[size // 2] + ordered[(size - 1) // 2]) / 2).tolist()
        shifts = [(f - m) / s for f, m, s in zip(features, self.middle, self.spread, strict=True)]
        shifts.append(NormalDist().inv_cdf(min(p_value, _USUAL)))  # lower scores harm nobody
        return Shifts(shifts, _MATTERS + _CHANCE * 1.2533 * (1 / size + 1 / self.items) ** 0.5)


class DriftWatch:
    """Follows the items of a lot, a loop or a line as they come. It calls `tell` when drift begins.

    Threads may share it. It has no lock, since a child that was forked while another thread held
    one would wait for ever.
    """

    _every = _CHECK_EVERY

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
            if not self._measured % self._every:
                self._check()
        return self.warning

    def shifts(self) -> Shifts | None:
        """As of now."""
        return self._baseline.shifts(self._values[-WINDOW * len(COLUMNS) :])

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


class LaneDrift(DriftWatch):
    """For one camera of a line. The latest few items show a large drift soon, and its end too."""

    _every = 10
    _was_sudden = False

    def _latest(self) -> Shifts | None:
        return self._baseline.shifts(self._values[-_LATEST * len(COLUMNS) :])

    def shifts(self) -> Shifts | None:
        """Of the window, as far as the latest items bear it out; or theirs, if that is drift."""
        if (latest := self._latest()) is None or latest.warning():
            return latest
        whole = super().shifts() or latest
        pairs = zip(whole.deviations, latest.deviations, strict=True)
        has_ended = (abs(a) > whole.limit and b / a * abs(a) < whole.limit / 2 for a, b in pairs)
        return latest if any(has_ended) else whole

    def _check(self) -> None:
        del self._values[: -WINDOW * len(COLUMNS)]
        shifts = self.shifts()
        self.warning = shifts.warning() if shifts else None
        if self.warning:
            self._was_sudden |= bool((latest := self._latest()) and latest.warning())
        elif self._was_sudden:  # what came before it was mended must not raise it again
            del self._values[: -_LATEST // 2 * len(COLUMNS)]
            self._was_sudden = False


class RepeatWatch:
    """Notices a camera that hands on the same picture, or goes round a few. It calls `tell` then.

    A picture's sharpness and contrast stand for its pixels: no two exposures have both alike.
    """

    def __init__(self, tell: Callable[[str], None] | None = None) -> None:
        self._tell, self._latest = tell, deque[int](maxlen=_BUFFERS)
        self._against = 0  # pictures in a row that speak against the present state
        self.warning: str | None = None

    def add(self, picture: Hashable) -> str | None:
        is_repeat = (digest := hash(picture)) in self._latest
        self._latest.append(digest)
        self._against = self._against + 1 if is_repeat == (self.warning is None) else 0
        if self._against >= _IN_A_ROW:
            self.warning, self._against = _FROZEN if is_repeat else None, 0
            if is_repeat and self._tell:
                self._tell(_FROZEN)
        return self.warning
