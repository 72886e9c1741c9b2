"""What prints have in common is no evidence of which print one is, so it is taken out.

Only the signature is cleaned. If that has nothing of a plate or a nozzle, no other print can
match it by them.
"""

import numpy as np

from bpcfast.kernels.grey import own_grain
from bpcfast.scoring.enrolment import signature
from bpcfast.scoring.measuring.regions import Grid

FEWEST = 8  # prints; the mean of fewer would add more grain than it removes
_MOST_RIVALS = 64  # prints of a template that each new one is compared with


class Common:
    """Of some prints. It must be applied to others, which have none of their own grain in it."""

    def __init__(self, samples: np.ndarray, keys: np.ndarray, grid: Grid) -> None:
        """The prints of a frequent template are a group. Group 0 stands for the whole press."""
        distinct, counts = np.unique(keys, return_counts=True)
        self._grid, self._keys = grid, distinct[counts >= FEWEST]
        rows, groups = np.ascontiguousarray(grid.as_rows(samples)), self._groups(keys)
        self._means = np.zeros((1 + len(self._keys), *rows.shape[1:]), np.float32)
        own_grain.add_levels(rows, grid.columns, groups, self._means)
        self._means[0] = self._means.sum(axis=0) / len(keys) if len(keys) >= FEWEST else 0
        self._means[1:] /= counts[counts >= FEWEST, None, None]
        self._rivals = {
            key: signature.signs(samples[keys == key][:_MOST_RIVALS], grid) for key in self._keys
        }

    def _groups(self, keys: np.ndarray) -> np.ndarray:
        return np.isin(keys, self._keys) * (1 + self._keys.searchsorted(keys))

    def own_signs(self, samples: np.ndarray, keys: np.ndarray) -> np.ndarray:
        """Without the mean of the other prints, and without streaks along rows or columns."""
        rows, cleaned = self._grid.as_rows(samples).copy(), np.zeros(samples.shape, np.int8)
        room = np.empty((rows.shape[1] + 1, rows.shape[2]), np.float32)
        own_grain.clean(rows, self._grid.columns, self._groups(keys), self._means, room)
        self._grid.as_rows(cleaned)[:] = rows
        return signature.signs(cleaned, self._grid)

    def closest(self, bits: np.ndarray, keys: np.ndarray) -> np.ndarray:
        """Each signature's best match among the prints of its template, or 0 if they are few.

        A plate that prints several labels at once gives each place defects of its own.
        """
        closest = np.zeros(len(bits))
        for key, rivals in self._rivals.items():
            found = signature.matches(bits[keys == key, None], rivals, self._grid)
            closest[keys == key] = found.max(axis=1)
        return closest
