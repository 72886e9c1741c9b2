"""A picture of an original as another camera, ink or paper, a copier or a forger would make it.

Each function but `forged` is an `Augmentation`, and all lengths are in symbols. The original's real
ink, paper and lens stay in the picture. At full strength, a change of the camera goes about twice
as far as those in docs/accuracy.md, which a model must bear.
"""

from collections.abc import Callable
from typing import NamedTuple

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator

from bpcfast.calibration import codebook
from bpcfast.scoring.measuring.preprocessing import Aligned, Preprocessing
from bpcfast.scoring.measuring.second_look import fit_picture, symbol_greys

_SIDE_READ = 66  # symbols; so many each way fix a filter well enough
_SHADES = 8  # of a hedged symbol


def _white_noise(picture: np.ndarray) -> float:
    """The deviation of a white noise that has as much of the finest detail."""
    second = np.array([1, -2, 1], np.float32) / 6**0.5
    return 1.4826 * float(np.median(np.abs(cv2.sepFilter2D(picture, -1, second, second))[::2, ::3]))


class Original(NamedTuple):
    """Grey levels run from 0 to 1."""

    template: np.ndarray
    grey: np.ndarray
    residual: np.ndarray  # the part of `grey` that the template does not explain
    sensor_noise: float  # its deviation, at most
    levels: np.ndarray  # each pattern's grey level, in deviations

    @staticmethod
    def of(shot: Aligned, preprocessing: Preprocessing) -> "Original":
        template, pixels = shot.template & 1, symbol_greys(shot.capture, shot.capture.shape)
        grey = symbol_greys(shot.capture, template.shape)
        residual = fit_picture(template, grey, preprocessing.paired_levels).residual * grey.std()
        noise = _white_noise(pixels) / preprocessing.scale**0.5
        levels = preprocessing.grey_levels / (preprocessing.grey_levels.std() or 1)
        return Original(template, grey, residual, noise, levels.astype(np.float32))


# From an original and a strength between 0 and 1, to its changed picture.
Augmentation = Callable[[Original, float, np.random.Generator], np.ndarray]


def blur(picture: np.ndarray, sigma: float) -> np.ndarray:
    return cv2.GaussianBlur(picture, (0, 0), sigma)


def standard(picture: np.ndarray) -> np.ndarray:
    return (picture - picture.mean()) / (picture.std() or 1)


def texture(shape: tuple[int, ...], sigma: float, rng: np.random.Generator) -> np.ndarray:
    return standard(blur(rng.standard_normal(shape, np.float32), sigma))


def between(least: float, most: float, strength: float) -> float:
    return least + (most - least) * strength


def refocused(original: Original, strength: float, rng: Generator) -> np.ndarray:
    """Another lens changes the print's detail, but not the sensor's noise."""
    seen = original.grey - original.residual + blur(original.residual, 0.6)
    return original.grey + between(-1, 1, strength) * (seen - blur(seen, 0.75))


def shaken(original: Original, strength: float, rng: Generator) -> np.ndarray:
    steps, angle = np.linspace(-0.5, 0.5, 32) * between(1, 2.5, strength), rng.uniform(0, np.pi)
    taps = np.arange(-2, 3)[:, None]
    down, across = (np.maximum(1 - abs(taps - steps * f(angle)), 0) for f in (np.sin, np.cos))
    return cv2.filter2D(original.grey, -1, down @ across.T / len(steps))


def noisier(original: Original, strength: float, rng: Generator) -> np.ndarray:
    """White or a little smoothed, as demosaicing leaves it; even, or stronger in light or dark."""
    grey = original.grey
    noise = texture(grey.shape, rng.uniform(0.1, 0.6), rng)
    noise *= np.exp(rng.uniform(-0.25, 0.25) * np.tanh(standard(grey)))
    return grey + noise * (2 * strength * original.sensor_noise)


def amplified(original: Original, strength: float, rng: Generator) -> np.ndarray:
    """More of this camera's own noise, in clumps as coarse as the residual's."""
    of_sensor = min(original.sensor_noise / (_white_noise(original.residual) or 1), 1)
    return original.grey + strength * of_sensor * original.residual[::-1, ::-1]


def dim(original: Original, strength: float, rng: Generator) -> np.ndarray:
    """So little light that the sensor's noise shows, however faint it was."""
    noise = rng.standard_normal(original.grey.shape, np.float32)
    return original.grey + noise * (between(0.1, 0.25, strength) * original.grey.std())


def denoised(original: Original, strength: float, rng: Generator) -> np.ndarray:
    edge = rng.uniform(0.3, 1) * original.grey.std()
    return cv2.bilateralFilter(original.grey, 5, edge, between(0.4, 0.8, strength))


def toned(original: Original, strength: float, rng: Generator) -> np.ndarray:
    """From a darker tone curve to a lighter one."""
    return original.grey ** (1.8 ** between(1, -1, strength))


def sharpened(original: Original, strength: float, rng: Generator) -> np.ndarray:
    detail = original.grey - blur(original.grey, rng.uniform(0.6, 1.5))
    return original.grey + between(-0.5, 1, strength) * detail


def warped(original: Original, strength: float, rng: Generator) -> np.ndarray:
    grey, knots = original.grey, 0.2 * strength * rng.standard_normal((3, 3, 2), np.float32)
    moves = cv2.resize(knots, grey.shape[::-1], interpolation=cv2.INTER_CUBIC)
    y, x = np.indices(grey.shape, np.float32) + moves.transpose(2, 0, 1)
    return cv2.remap(grey, x, y, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT)


def steeper(original: Original, strength: float, rng: Generator) -> np.ndarray:
    """A phone's S-shaped tone curve. A photocopier has one too."""
    return np.tanh(between(0.1, 0.5, strength) * (standard(original.grey) - rng.uniform(-0.5, 1)))


def clipped(original: Original, strength: float, rng: Generator) -> np.ndarray:
    share = 0.15 * strength
    ends = (share, 1) if rng.random() < 0.5 else (0, 1 - share)
    return np.clip(original.grey, *np.quantile(original.grey[::2], ends).tolist())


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
