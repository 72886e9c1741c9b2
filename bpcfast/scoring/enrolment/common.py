"""What prints have in common is no evidence of which print one is, so it is taken out.

Only the signature is cleaned. If that has nothing of a plate or a nozzle, no other print can
match it by them.
"""

import numpy as np

from bpcfast.kernels.compiler.memory import read_only
from bpcfast.kernels.grain import cleaning
from bpcfast.kernels.grain.sampling import WORDS
from bpcfast.scoring.enrolment import signature
from bpcfast.scoring.measuring.regions import Grid

FEWEST = 8  # prints; the mean of fewer would add more grain than it removes
_MOST_RIVALS = 64  # prints of a template that each new one is compared with
_PRESS = 0  # the group of all prints. Those of a frequent template are a group too


class Common:
    """Of some rows of `shots`. Apply it to others, which have none of their own grain in it."""

    def __init__(self, shots: np.ndarray, rows: np.ndarray, grid: Grid) -> None:
        keys = shots["key"][rows]
        distinct, counts = np.unique(keys, return_counts=True)
        self._grid, self._keys, counts = grid, distinct[counts >= FEWEST], counts[counts >= FEWEST]
        self._rivals = {key: shots["signs"][rows[keys == key][:_MOST_RIVALS]] for key in self._keys}
        self._means = np.zeros((len(counts) + 1, len(grid.rows), grid.padded_columns), np.float32)
        if len(rows) >= FEWEST:
            cleaning.add_levels(read_only(shots), rows, self._groups(keys), self._means)
            self._means[_PRESS] = self._means.sum(axis=0)
            self._means /= np.array([len(rows), *counts], np.float32)[:, None, None]

    def _groups(self, keys: np.ndarray) -> np.ndarray:
        before, through = self._keys.searchsorted(keys), self._keys.searchsorted(keys, "right")
        return np.where(before < through, through, _PRESS)

    def own_signs(self, shots: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Without the mean of the other prints, and without streaks along rows or columns."""
        groups, signs = self._groups(shots["key"][rows]), np.empty((len(rows), WORDS), np.uint64)
        cleaning.clean(read_only(shots), rows, groups, self._means, self._grid.columns, signs)
        return signs

    def closest(self, bits: np.ndarray, keys: np.ndarray) -> np.ndarray:
        """Each signature's best match among the prints of its template, or 0 if they are few.

        A plate that prints several labels at once gives each place defects of its own.
        """
        closest = np.zeros(len(bits))
        for key, rivals in self._rivals.items():
            closest[keys == key] = signature.best_matches(bits[keys == key], rivals, self._grid)
        return closest
