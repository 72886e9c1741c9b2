"""How a forger reads this print: what the reader makes of each 3x3 pattern, and how often it errs.

The reader learns from the upper rows of some pictures, and is tried on the other rows.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from bpcfast.calibration import codebook
from bpcfast.calibration.forger.reader import Reader, windows
from bpcfast.kernels.counting.patterns import PATTERNS
from bpcfast.scoring.measuring.preprocessing import Aligned

_SYMBOLS_READ = 240_000
_LEARNT_FROM = 1 / 3  # of the rows; rare errors take more symbols to count than to learn
_USUAL_CORRELATION = -0.6  # times the root of the share of misreads


@dataclass(frozen=True, eq=False)
class Reading:
    """A *margin* is the reader's log-odds for the true colour of a symbol: it errs below 0."""

    margins: np.ndarray  # of all the symbols that it was tried on, in the order of their patterns
    counts: np.ndarray  # how many of them each pattern has
    # Between the errors of belief in neighbouring symbols. It is negative: a reader who is unsure
    # where some ink belongs still knows how much there is.
    correlation: float
    from_scans: bool = False

    @property
    def misreads(self) -> float:
        return float(np.mean(self.margins < 0))

    def whiteness(self, template: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """What it might make of another print: for each symbol, its belief that it is white."""
        patterns = _patterns(template)
        firsts, counts = (np.cumsum(self.counts) - self.counts)[patterns], self.counts[patterns]
        drawn = self.margins.take(
            firsts + (rng.random(counts.shape) * counts).astype(int), mode="clip"
        )
        return special.expit(np.where(template & 1, drawn, -drawn))

    def spill(self, whiteness: np.ndarray, template: np.ndarray) -> float:
        """`whiteness` is drawn symbol by symbol. So much of an error is due in a neighbour."""
        return min(self.correlation - _correlation(whiteness - (template & 1)), 0) / 2

    def misreading(self, share: float) -> "Reading":
        """With a better or a worse instrument. The same patterns stay the hardest."""
        margins = self.margins - np.quantile(self.margins, share)
        # A reader that is honest about its doubt expects as many errors as it makes.
        for _ in range(3):
            margins *= np.clip(special.expit(-np.abs(margins)).mean() / max(share, 1e-5), 0.5, 2)
        return replace(self, margins=margins, correlation=_USUAL_CORRELATION * share**0.5)


def _correlation(errors: np.ndarray) -> float:
    centred = errors - errors.mean()
    across, down = centred[..., 1:] * centred[..., :-1], centred[..., 1:, :] * centred[..., :-1, :]
    return float((across.sum() + down.sum()) / (2 * np.sum(centred**2) + 1e-12))


def _patterns(template: np.ndarray) -> np.ndarray:
    return codebook.codes(np.pad(template, 1, constant_values=1))


def trained_reader(shots: Sequence[Aligned], rows: slice = slice(None)) -> Reader:
    seen = [windows(shot.capture, shot.template.shape)[rows] for shot in shots]
    return Reader.trained(np.array(seen), np.array([shot.template[rows] & 1 for shot in shots]))


def enough_to_read(shape: tuple[int, ...]) -> int:
    """How many pictures."""
    return max(_SYMBOLS_READ // (shape[0] * shape[1]), 2)


def read(shots: Sequence[Aligned]) -> Reading:
    """From pictures of one size."""
    shape = shots[0].template.shape
    shots, known = shots[: enough_to_read(shape)], math.ceil(_LEARNT_FROM * shape[0])
    reader = trained_reader(shots, np.s_[:known])
    log_odds = np.array([reader.log_odds(windows(shot.capture, shape)[known:]) for shot in shots])
    patterns = np.array([_patterns(shot.template)[known:] for shot in shots])
    margins = np.where(codebook.WHITE[patterns], log_odds, -log_odds)
    return Reading(
        margins.ravel()[np.argsort(patterns, axis=None, kind="stable")],
        np.bincount(patterns.ravel(), minlength=PATTERNS),
        _correlation(special.expit(log_odds) - codebook.WHITE[patterns]),
    )
