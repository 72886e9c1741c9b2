"""How well a second picture of a print will match it. Only that lets a low match accuse."""

import numpy as np

from bpcfast.kernels.grey.grain import GRAIN, TONE
from bpcfast.scoring.enrolment import signature
from bpcfast.scoring.enrolment.comparing import as_correlation, as_match
from bpcfast.scoring.measuring.regions import Grid

_FEWEST_SECOND_PICTURES, _MOST_FOR_EDGES = 4, 32
# How the grain's size bends with the tone. Simulated grain has -0.03 to -0.08, and noise about 0.
_AT_EDGES = -0.015


def _gathers_at_edges(planes: np.ndarray, grid: Grid) -> bool:
    """Grain is strongest at middle tones, where ink ends. A sensor's noise knows no edges."""

    def plane(which: int) -> np.ndarray:
        samples = grid.as_rows(planes[:, which])[..., : grid.columns]
        return samples.reshape(len(planes), -1).astype(np.float32)

    size, tone = np.abs(plane(GRAIN) + 0.5), plane(TONE)
    size /= size.mean(axis=1, keepdims=True)
    tone /= np.maximum(tone.std(axis=1, keepdims=True), 1)
    powers = np.stack([tone * tone, tone, np.ones_like(tone)]).reshape(3, -1)
    bend, *_ = np.linalg.lstsq(powers @ powers.T, powers @ size.ravel())[0]
    return bool(bend < _AT_EDGES)


class Forecast:
    """`bits` are the signatures of the `shots`, and `probes` their plain signs."""

    def __init__(self, grid: Grid) -> None:
        self.usual = 0.0  # among the latest prints; 0 if their grain may be smoothed noise
        self._grid = grid
        self._correction: float | None = None  # from second pictures

    def _estimate(self, shots: np.ndarray, bits: np.ndarray, probes: np.ndarray) -> np.ndarray:
        """The match with the same picture, less what the sensor's white noise adds to it."""
        itself = as_correlation(signature.matches(bits, probes, self._grid))
        return as_match(itself - shots["sensor_share"] / np.maximum(itself, 1e-6))

    def expected(self, shots: np.ndarray, bits: np.ndarray, probes: np.ndarray) -> np.ndarray:
        correction = 1 if self._correction is None else self._correction
        return correction * self._estimate(shots, bits, probes)

    def learn(
        self, shots: np.ndarray, bits: np.ndarray, probes: np.ndarray, firsts: np.ndarray
    ) -> None:
        """`firsts` has, for each shot, the first one of its print."""
        seconds = np.flatnonzero(firsts != np.arange(len(shots)))
        if len(seconds) >= _FEWEST_SECOND_PICTURES:
            measured = signature.matches(bits[firsts[seconds]], probes[seconds], self._grid)
            estimated = self._estimate(shots, bits, probes)[firsts[seconds]]
            self._correction = max(np.median(measured), 0) / max(np.median(estimated), 0.01)
        is_measured = self._correction is not None
        is_grain = is_measured or _gathers_at_edges(shots["planes"][:_MOST_FOR_EDGES], self._grid)
        self.usual = float(np.median(self.expected(shots, bits, probes))) * is_grain
