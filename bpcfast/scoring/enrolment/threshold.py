"""The least match that is taken for the same print. Pairs of the user's own prints set it."""

import numpy as np

from bpcfast.scoring.enrolment.comparing import as_match
from bpcfast.scoring.measuring.regions import Grid

_LEAST = 0.25  # prints of different templates cannot show all that a reprint would share
_ABOVE_USUAL, _ABOVE_CLOSEST = 5, 3  # deviations of the match between different prints
_CHANCE = 2.2  # over the root of the number of samples: that deviation, until it is measured
_FEWEST_PAIRS = 28  # to measure it; eight prints have so many
_QUARTILE = 0.6745  # of a normal variable, in deviations
_MISFIT = 0.0015  # of the explained power: thrice what the fit misses of a simulated flawless print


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
