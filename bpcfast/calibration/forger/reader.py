"""A small neural network that learns to read a template from its print, as a forger's would.

Every calibration trains one, so it is written out here: a fixed number of small steps, in single
precision, which give the same reader every time.
"""

import math
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from threadpoolctl import threadpool_limits

_REACH = 2  # symbols on each side of the one that is read
_MOST_PIXELS = 2  # per symbol; a finer picture is averaged down to these
_UNITS, _BATCH, _MOST_STEPS, _MOST_EPOCHS = 48, 256, 2000, 10
_RATE, _MOMENTUM, _MEMORY = 0.012, 0.9, 0.995  # of the Adam optimiser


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
    @threadpool_limits.wrap(1)  # the steps are so small that threads would only wait for each other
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
        return (np.maximum(_inputs(seen) @ self.hidden, 0) @ self.output).reshape(seen.shape[:-2])
