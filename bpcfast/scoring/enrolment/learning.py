"""What the prints of a run teach: what they share, how well two match by chance, and one itself.

What they have in common is no evidence of which print one is, so it is taken out. Only the
signature is cleaned: if that has nothing of a plate or a nozzle, no other print can match it by
them. The *threshold* is the least match that is taken for the same print. The *forecast* is how
well a second picture of a print will match it; only that lets a low match accuse.
"""

import numpy as np

from bpcfast.kernels.compiler.memory import read_only
from bpcfast.kernels.grain import signing
from bpcfast.kernels.grain.sampling import WORDS
from bpcfast.scoring.enrolment import signature
from bpcfast.scoring.enrolment.comparing import as_correlation, as_match
from bpcfast.scoring.measuring.regions import Grid

FEWEST = 8  # prints; the mean of fewer would add more grain than it removes
_MOST_RIVALS = 64  # prints of a template that each new one is compared with
_PRESS = 0  # the group of all prints. Those of a frequent template are a group too
_LEAST = 0.25  # prints of different templates cannot show all that a reprint would share
_ABOVE_USUAL, _ABOVE_CLOSEST = 5, 3  # deviations of the match between different prints
_CHANCE = 2.2  # over the root of the number of samples: that deviation, until it is measured
_FEWEST_PAIRS = 28  # to measure it; eight prints have so many
_QUARTILE = 0.6745  # of a normal variable, in deviations
_MISFIT = 0.0015  # of the explained power: thrice what the fit misses of a simulated flawless print
_FEWEST_SECOND_PICTURES = 4
# How the grain's size bends with the tone. Simulated grain has -0.03 to -0.08, and noise about 0.
_AT_EDGES = -0.015
_PRODUCTS = np.add.outer(range(3), range(3))  # the powers in the normal equations of a parabola


class Common:
    """Of some rows of `shots`. Apply it to others, which have none of their own grain in it."""

    def __init__(self, shots: np.ndarray, rows: np.ndarray, grid: Grid) -> None:
        keys = shots["key"][rows]
        distinct, counts = np.unique(keys, return_counts=True)
        self._grid, self._keys, counts = grid, distinct[counts >= FEWEST], counts[counts >= FEWEST]
        self._rivals = {key: shots["signs"][rows[keys == key][:_MOST_RIVALS]] for key in self._keys}
        self._means = np.zeros((len(counts) + 1, len(grid.rows), grid.padded_columns), np.float32)
        if len(rows) >= FEWEST:
            signing.add_levels(read_only(shots), rows, self._groups(keys), self._means)
            self._means[_PRESS] = self._means.sum(axis=0)
            self._means /= np.array([len(rows), *counts], np.float32)[:, None, None]

    def _groups(self, keys: np.ndarray) -> np.ndarray:
        before, through = self._keys.searchsorted(keys), self._keys.searchsorted(keys, "right")
        return np.where(before < through, through, _PRESS)

    def own_signs(self, shots: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Without the mean of the other prints, and without streaks along rows or columns."""
        groups, signs = self._groups(shots["key"][rows]), np.empty((len(rows), WORDS), np.uint64)
        signing.clean(read_only(shots), rows, groups, self._means, self._grid.columns, signs)
        return signs

    def closest(self, bits: np.ndarray, keys: np.ndarray) -> np.ndarray:
        """Each signature's best match among the prints of its template, or 0 if they are few.

        A plate that prints several labels at once gives each place defects of its own.
        """
        closest = np.zeros(len(bits))
        for key, rivals in self._rivals.items():
            closest[keys == key] = signature.best_matches(bits[keys == key], rivals, self._grid)
        return closest


def quantile(values: np.ndarray, share: float) -> float:
    """As NumPy's, in a fraction of its time."""
    below, beyond = divmod(share * (len(values) - 1), 1)
    nearest = np.sort(values)[int(below) :][:2]
    return float(nearest[0] + beyond * (nearest[-1] - nearest[0]))


class Threshold:
    def __init__(self, grid: Grid) -> None:
        self._usual, self._deviation = 0.0, _CHANCE / grid.size**0.5

    def learn(self, matches: np.ndarray, of_one_template: np.ndarray) -> None:
        """From pairs of different prints. By quantiles, since some may be one print after all."""
        self._usual = 0.0
        if len(matches) >= _FEWEST_PAIRS:
            self._usual = quantile(matches, 0.5)
            self._deviation = quantile(np.abs(matches - self._usual), 0.5) / _QUARTILE
        if of_one_template.any():
            lower_quartile = quantile(matches[of_one_template], 0.25)
            self._usual = max(self._usual, lower_quartile + _QUARTILE * self._deviation)

    def of(self, noises: np.ndarray, closest: np.ndarray) -> np.ndarray:
        """For prints with this low band, and this best match with another print.

        Where there is next to no grain, all prints of a template share most of their residual.
        """
        shared = np.maximum(closest, as_match(_MISFIT * np.exp(-noises)))
        for_all = max(_LEAST, self._usual + _ABOVE_USUAL * self._deviation)
        return np.maximum(for_all, shared + _ABOVE_CLOSEST * self._deviation)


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
