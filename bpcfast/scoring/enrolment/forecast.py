"""How well a second picture of a print will match it. Only that lets a low match accuse."""

import numpy as np

from bpcfast.scoring.enrolment.comparing import as_correlation, as_match
from bpcfast.scoring.enrolment.threshold import quantile

_FEWEST_SECOND_PICTURES = 4
# How the grain's size bends with the tone. Simulated grain has -0.03 to -0.08, and noise about 0.
_AT_EDGES = -0.015
_PRODUCTS = np.add.outer(range(3), range(3))  # the powers in the normal equations of a parabola


def bend(shots: np.ndarray) -> float:
    """Of the parabola from the tone, in its deviations, to the grain's size over its mean."""
    tones, sizes = shots["tones"] / shots["tones"][:, :1], shots["sizes"] / shots["sizes"][:, :1]
    deviations = np.sqrt(np.maximum(tones[:, 2] - tones[:, 1] ** 2, 1))
    units = np.vander(1 / deviations, tones.shape[1], increasing=True)
    tones, sizes = (tones * units).sum(axis=0), (sizes * units[:, : sizes.shape[1]]).sum(axis=0)
    return float(np.linalg.lstsq(tones[_PRODUCTS], sizes)[0][-1])


def estimates(shots: np.ndarray, own_matches: np.ndarray) -> np.ndarray:
    """Each signature's match with its own picture, less what the sensor's white noise adds."""
    itself = as_correlation(own_matches)
    return as_match(itself - shots["sensor_share"] / np.maximum(itself, 1e-6))


class Forecast:
    """What the latest prints have shown of those `estimates`."""

    def __init__(self) -> None:
        self.usual = 0.0  # of the expected matches; 0 if their grain may be smoothed noise
        self._correction: float | None = None  # from second pictures

    def expected(self, estimated: np.ndarray) -> np.ndarray:
        return estimated if self._correction is None else self._correction * estimated

    def correct(self, estimated: np.ndarray, measured: np.ndarray) -> None:
        """By how well some second pictures have really matched."""
        if len(measured) >= _FEWEST_SECOND_PICTURES:
            self._correction = max(np.median(measured), 0) / max(np.median(estimated), 0.01)

    def learn(self, shots: np.ndarray, estimated: np.ndarray) -> None:
        """Grain is strongest at middle tones, where ink ends. A sensor's noise knows no edges."""
        is_grain = self._correction is not None or bend(shots) < _AT_EDGES
        self.usual = quantile(self.expected(estimated), 0.5) * is_grain
