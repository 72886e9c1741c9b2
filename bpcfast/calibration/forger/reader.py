"""How a forger reads this print: what a reader makes of each 3x3 pattern, and how often it errs.

The reader is a small neural network. Every calibration trains one, so it is written out here: a
fixed number of small steps, in single precision, which give the same reader every time. It learns
from the upper rows of some pictures, and is tried on the other rows.
"""

import contextlib
import math
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special
from threadpoolctl import ThreadpoolController

from bpcfast.calibration import codebook
from bpcfast.kernels.counting.patterns import PATTERNS
from bpcfast.scoring.measuring.preprocessing import Aligned

_REACH = 2  # symbols on each side of the one that is read
_MOST_PIXELS = 2  # per symbol; a finer picture is averaged down to these
_UNITS, _BATCH, _MOST_STEPS, _MOST_EPOCHS = 48, 256, 2000, 10
_RATE, _MOMENTUM, _MEMORY = 0.012, 0.9, 0.995  # of the Adam optimiser
_SYMBOLS_READ = 240_000
_LEARNT_FROM = 1 / 3  # of the rows; rare errors take more symbols to count than to learn
_USUAL_CORRELATION = -0.6  # times the root of the share of misreads
_BLAS, _LIMITING = ThreadpoolController().select(user_api="blas"), threading.Lock()


@contextlib.contextmanager
def _one_blas_thread() -> Iterator[None]:
    """More would round differently. The limit is the whole process's, so callers take turns."""
    with _LIMITING, _BLAS.limit(limits=1):
        yield


def windows(picture: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """A view of (rows, columns, pixels, pixels): what lies around each symbol of a template."""
    pixels = min(len(picture) // shape[0], _MOST_PIXELS)
    size, side = (pixels * shape[1], pixels * shape[0]), pixels * (2 * _REACH + 1)
    grey = cv2.resize(picture.astype(np.float32), size, interpolation=cv2.INTER_AREA)
    grey = (grey - grey.mean()) / (grey.std() or 1)
    padded = np.pad(grey, pixels * _REACH, constant_values=grey.max())  # the paper around it
    return sliding_window_view(padded, (side, side))[::pixels, ::pixels]


def _inputs(seen: np.ndarray) -> np.ndarray:
    """A row for each window, with a constant at its end."""
    rows = np.ones((math.prod(seen.shape[:-2]), math.prod(seen.shape[-2:]) + 1), np.float32)
    rows[:, :-1] = seen.reshape(len(rows), -1)
    return rows


@dataclass(frozen=True, eq=False)
class Reader:
    """One hidden layer of rectified units."""

    hidden: np.ndarray  # (inputs, units)
    output: np.ndarray  # (units,)

    @staticmethod
    @_one_blas_thread()
    def trained(seen: np.ndarray, white: np.ndarray) -> "Reader":
        """On some `windows`, and whether the symbol in the middle of each is white."""
        rng, inputs = np.random.default_rng(0), _inputs(seen)
        hidden = rng.standard_normal((inputs.shape[1], _UNITS), np.float32) / inputs.shape[1] ** 0.5
        reader = Reader(hidden, rng.standard_normal(_UNITS, np.float32) / _UNITS**0.5)
        weights, wanted = (reader.hidden, reader.output), white.astype(np.float32).ravel()
        means, squares = ([np.zeros_like(some) for some in weights] for _ in range(2))
        steps = min(math.ceil(_MOST_EPOCHS * len(inputs) / _BATCH), _MOST_STEPS)
        for step, batch in enumerate(rng.integers(len(inputs), size=(steps, _BATCH))):
            rate = _RATE * (1 - step / steps) * math.sqrt(1 - _MEMORY ** (step + 1))
            slopes = reader._slopes(inputs[batch], wanted[batch])
            for some, slope, mean, square in zip(weights, slopes, means, squares, strict=True):
                mean += (1 - _MOMENTUM) * (slope - mean)
                square += (1 - _MEMORY) * (slope * slope - square)
                some -= rate * mean / (np.sqrt(square) + 1e-6)
        return reader

    def _slopes(self, inputs: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of the cross-entropy, for both layers."""
        units = np.maximum(inputs @ self.hidden, 0)
        excess = 0.5 + 0.5 * np.tanh(units @ self.output / 2) - wanted
        return (inputs.T @ ((units > 0) * excess[:, None])) * self.output, excess @ units

    def log_odds(self, seen: np.ndarray) -> np.ndarray:
        """That the symbol in the middle of each of some `windows` is white."""
        inputs = _inputs(seen)
        with _one_blas_thread():
            return (np.maximum(inputs @ self.hidden, 0) @ self.output).reshape(seen.shape[:-2])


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
