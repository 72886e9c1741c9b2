"""Without scans: from how a camera reads a print to how a forger's scanner probably does.

Both are counted in normal deviations: 2 stands for 2.3 % of misreads. There are two estimates, and
the forger gets the better. docs/calibration.md tells how far they hold.
"""

from collections.abc import Sequence

import cv2
import numpy as np
from scipy import special

from bpcfast.calibration import codebook
from bpcfast.calibration.forger.reading import Reading
from bpcfast.kernels.counting.patterns import CENTRE

_COARSE, _FINEST = (0.08, 0.25), (0.75, 1.0)  # in half periods per symbol
_GAIN_BY_LOSS, _LEAST_GAIN = 0.3, 1.1
_IF_RESOLVED = 0.9  # a factor on that gain, with several pixels per symbol
_IF_FAITHFUL = 4.2  # deviations, for a press that prints a lone symbol as well as any other
_MOST_BY_DETAIL, _MOST_BY_FIDELITY = 1.1, 1.8  # deviations above the camera's


def _band_powers(pictures: Sequence[np.ndarray]) -> np.ndarray:
    """In coarse detail and in the finest."""
    rows, columns = (side & -2 for side in pictures[0].shape)
    spectrum = sum(cv2.dct(np.float32(picture[:rows, :columns])) ** 2 for picture in pictures)
    fineness = np.hypot(*np.ix_(np.arange(rows) / rows, np.arange(columns) / columns))
    bands = ((low < fineness) & (fineness <= high) for low, high in (_COARSE, _FINEST))
    return np.array([np.sum(spectrum * band) + 1e-9 for band in bands])


def gain_by_detail(
    signals: Sequence[np.ndarray], noises: Sequence[np.ndarray], pixels: int
) -> float:
    """A scanner gains the more, the more of the finest detail a camera loses.

    At one pixel per symbol, `signals` are what the templates explain and `noises` the rest.
    """
    coarse, finest = _band_powers(signals) / _band_powers(noises)
    gain = (coarse / finest) ** _GAIN_BY_LOSS * (_IF_RESOLVED if pixels > 1 else 1)
    return float(max(gain, _LEAST_GAIN))


def fidelity(levels: np.ndarray) -> float:
    """A lone symbol's contrast over the usual one, from the grey level of each pattern.

    Ink that spreads or thins lowers it. A lens lowers both alike, so it shows through any blur.
    A tone curve can move a loss from white symbols to black ones, so both losses count.
    """
    black = codebook.CODES[~codebook.WHITE]
    contrasts = levels[black | 1 << CENTRE] - levels[black]
    whites = np.array([code.bit_count() for code in black.tolist()])
    lone = np.array([contrasts[whites <= 2].mean(), contrasts[whites >= 6].mean()])
    usual = contrasts[whites == 4].mean()
    return float(np.clip(lone / usual, 0, 1).prod()) if usual > 0 else 0.0


def with_better_scanner(reading: Reading, gain: float, fidelity: float) -> Reading:
    seen = -special.ndtri(reading.misreads)
    by_detail = min(seen * gain, seen + _MOST_BY_DETAIL)
    by_fidelity = min(_IF_FAITHFUL * fidelity, seen + _MOST_BY_FIDELITY)
    return reading.misreading(float(special.ndtr(-max(by_detail, by_fidelity))))
