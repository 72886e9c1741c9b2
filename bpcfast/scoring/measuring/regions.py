"""Where in a pattern the grey statistics are measured, and where its grain is sampled."""

import functools
from dataclasses import dataclass

import numpy as np

from bpcfast.errors import BpcfastError
from bpcfast.kernels.grain.sampling import MOST_SAMPLES
from bpcfast.kernels.grey.grey_fit import BORDER, RUN, SMALLEST

# The grey statistics of a large pattern with few pixels come from evenly spread bands of rows.
_ALWAYS_WHOLE, _SYMBOLS_PER_PIXEL, _BANDS, _NEARLY_ALL = 13_500, 0.45, 4, 0.8
_DENSE, _WIDEST = 64, 512  # symbols across: up to which each is sampled, and any at all
_REACH = 4  # of the low band's filter, in symbols


def bands_of(shape: tuple[int, int], scale: int) -> np.ndarray:
    """The first row and the end of each: all rows, unless that would outweigh the pixels' cost."""
    height, width = shape
    if min(shape) < SMALLEST:
        return np.empty((0, 2), np.int64)
    symbols = max(_ALWAYS_WHOLE, _SYMBOLS_PER_PIXEL * (height * width * scale**2))
    rows = max(int(symbols / width / _BANDS), SMALLEST)
    if _BANDS * rows > _NEARLY_ALL * height:
        return np.array([[0, height]])
    tops = np.arange(_BANDS) * (height - rows) // (_BANDS - 1)
    return np.column_stack([tops, tops + rows])


@dataclass(frozen=True, eq=False)
class Grid:
    """The symbols that a signature is made of. They depend on the template's size alone.

    They lie within the bands of one pixel per symbol, which those of every model include.
    """

    rows: np.ndarray
    first_column: int
    columns: int  # how many
    step: int  # from one to the next

    @staticmethod
    @functools.cache
    def of(shape: tuple[int, int]) -> "Grid":
        bands, inner = bands_of(shape, 1), min(shape[1] - 2 * BORDER, _WIDEST)
        margin, step = _REACH if len(bands) > 1 else BORDER, 1 if inner <= _DENSE else 2
        rows = np.concatenate([np.arange(top + margin, end - margin) for top, end in bands])
        count = min(len(rows), MOST_SAMPLES // (-(-inner // step // RUN) * RUN))
        chosen = rows[np.arange(count) * (len(rows) - 1) // (count - 1)]
        return Grid(chosen, (shape[1] - inner) // 2, -(-inner // step), step)

    @property
    def padded_columns(self) -> int:
        return -(-self.columns // RUN) * RUN

    @property
    def size(self) -> int:
        return len(self.rows) * self.columns

    def runs(self, bands: np.ndarray, width: int) -> np.ndarray:
        """The start and the size of each, in a flat picture of the bands, one below the other."""
        measured = np.concatenate([np.arange(top, end) for top, end in bands])
        if not np.isin(self.rows, measured).all():
            raise BpcfastError(
                "this model does not measure the rows of a signature; calibrate again"
            )
        firsts = np.arange(0, self.columns, RUN)
        lefts = width * np.searchsorted(measured, self.rows) + self.first_column
        starts, samples = (
            lefts[:, None] + self.step * firsts,
            np.minimum(self.columns - firsts, RUN),
        )
        return np.column_stack([starts.ravel(), np.tile(samples, len(lefts))])

    def as_rows(self, samples: np.ndarray) -> np.ndarray:
        """A view of (N, `MOST_SAMPLES`) as (N, rows, padded columns)."""
        shape = len(samples), len(self.rows), self.padded_columns
        return samples[:, : shape[1] * shape[2]].reshape(shape)
