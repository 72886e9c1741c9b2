"""A picture as if its print were another: other ink, rougher paper, a forger's copy, a photocopy.

Each function but `forged` is an `Augmentation`. The original's real ink, paper and lens stay in
the picture.
"""

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator

from bpcfast.calibration import codebook
from bpcfast.calibration.augmentation.original import Original, between, blur, standard

_SIDE_READ = 66  # symbols; so many each way fix a filter well enough
_SHADES = 8  # of a hedged symbol


def inked(original: Original, strength: float, rng: Generator) -> np.ndarray:
    """From more ink to less: the middle greys move, and the noise stays."""
    explained = standard(original.grey - original.residual)
    return original.grey - between(-0.12, 0.12, strength) * original.grey.std() * explained**2


def rougher(original: Original, strength: float, rng: Generator) -> np.ndarray:
    """The print's grain lies in the low band, and shares the finer ones with the sensor's noise."""
    low, factor = blur(original.residual, 0.7), between(1.05, 1.3, strength)
    finer = factor ** rng.uniform(0.3, 1) - 1
    return original.grey + (factor - 1) * low + finer * (original.residual - low)


def _expected(template: np.ndarray, levels: np.ndarray) -> np.ndarray:
    return np.pad(levels[codebook.codes(template)], 1, mode="edge")


def _best_filter(source: np.ndarray, target: np.ndarray, side: int = 3) -> np.ndarray:
    """The square filter that comes closest to turning one picture into the other."""
    source, target = (x[:_SIDE_READ, :_SIDE_READ] - x.mean() for x in (source, target))
    windows = sliding_window_view(np.pad(source, side // 2), (side, side)).reshape(-1, side**2)
    products = np.einsum("ki,kj->ij", windows, windows) + 1e-3 * np.eye(side**2)
    taps = np.linalg.solve(products, np.einsum("ki,k->i", windows, target.ravel()))
    return taps.reshape(side, side)


def forged(original: Original, whiteness: np.ndarray, spill: float = 0) -> np.ndarray:
    """A print of a forger's artwork. A symbol between 0 and 1 gets that part of a dot.

    The four neighbours of each error get so much of it as it `spill`s.
    """
    expected = _expected(original.template, original.levels)
    cuts = [0.5] if whiteness.dtype == bool else (np.arange(_SHADES) + 0.5) / _SHADES
    printed = np.mean([_expected(whiteness > cut, original.levels) for cut in cuts], axis=0)
    lens = _best_filter(expected, original.grey)
    cross = np.array([[0, spill, 0], [spill, 1, spill], [0, spill, 0]])
    return original.grey + cv2.filter2D(cv2.filter2D(printed - expected, -1, cross), -1, lens)


def photocopied(original: Original, strength: float, rng: Generator) -> np.ndarray:
    """Blurred, given a steep tone curve, and printed again with new grain."""
    explained = original.grey - original.residual
    seen = standard(blur(explained + blur(original.residual, 0.6), between(0.45, 0.65, strength)))
    copy = standard(np.tanh(rng.uniform(0.3, 0.7) * (seen - np.quantile(seen[::2], 0.8))))
    return explained.mean() + explained.std() * copy + original.residual[::-1, ::-1]
