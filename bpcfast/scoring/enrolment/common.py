"""What prints have in common is no evidence of which print one is, so it is taken out.

Only the signature is cleaned. If that has nothing of a plate or a nozzle, no other print can
match it by them.
"""

import numpy as np

from bpcfast.kernels.grey.grain import GRAIN
from bpcfast.scoring.enrolment import signature
from bpcfast.scoring.measuring.regions import MOST_SAMPLES, Grid

FEWEST = 8  # prints; the mean of fewer would add more grain than it removes
_MOST_RIVALS = 64  # prints of a template that each new one is compared with


def _levels(shots: np.ndarray, grid: Grid) -> np.ndarray:
    """In units of their mean size. The half undoes the rounding down."""
    levels = grid.of_samples(shots["planes"][:, GRAIN]) + np.float32(0.5)
    levels /= np.abs(levels).mean(axis=(1, 2), keepdims=True)
    return levels


class Common:
    """Of some prints. It must be applied to others, which have none of their own grain in it."""

    def __init__(self, shots: np.ndarray, grid: Grid) -> None:
        self._grid, levels = grid, _levels(shots, grid)
        self._of_press = levels.mean(axis=0) if len(shots) >= FEWEST else np.float32(0)
        keys, counts = np.unique(shots["key"], return_counts=True)
        groups = {key: shots["key"] == key for key in keys[counts >= FEWEST]}
        self._of_template = {key: levels[group].mean(axis=0) for key, group in groups.items()}
        probes = signature.signs(shots["planes"][:, GRAIN], grid)
        self._rivals = {key: probes[group][:_MOST_RIVALS] for key, group in groups.items()}

    def own_signs(self, shots: np.ndarray) -> np.ndarray:
        """Without the mean of the other prints, and without streaks along rows or columns."""
        levels = _levels(shots, self._grid)
        for one, key in zip(levels, shots["key"], strict=True):
            one -= self._of_template.get(key, self._of_press)
        for axis in (1, 2):
            levels -= levels.mean(axis=axis, keepdims=True)
        samples = np.zeros((len(shots), MOST_SAMPLES), np.int8)
        self._grid.of_samples(samples)[:] = -(levels < 0).view(np.int8)
        return signature.signs(samples, self._grid)

    def closest(self, bits: np.ndarray, keys: np.ndarray) -> np.ndarray:
        """Each signature's best match among the prints of its template, or 0 if they are few.

        A plate that prints several labels at once gives each place defects of its own.
        """
        closest = np.zeros(len(bits))
        for key, rivals in self._rivals.items():
            found = signature.matches(bits[keys == key, None], rivals, self._grid)
            closest[keys == key] = found.max(axis=1)
        return closest
