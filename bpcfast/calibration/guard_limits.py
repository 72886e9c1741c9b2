"""The limits of the guard's checks, from the originals."""

from typing import NamedTuple

import numpy as np

from bpcfast.errors import BpcfastError
from bpcfast.kernels import feature
from bpcfast.scoring.guard import chance


class _Shares(NamedTuple):
    """A floor stays between these shares of the originals' median, however they vary."""

    least: float
    most: float


_FAR = 5  # the originals' deviations; a limit lies so far out, within the bounds below
_NEARER_MATCH = 0.85  # of that, since the match alone stops a picture with half of it replaced
_MATCH = _Shares(0.6, 0.75)  # a copy with an eighth of its symbols wrong keeps the latter
_MANY = 30  # originals; the spread of fewer is too uncertain to lower that floor
_PART = _Shares(0.42, 0.6)  # a quarter that is half replaced keeps about half of its match
_BLURRED = _Shares(0.6, 0.78)  # of the sharpness: what a lens twice as soft falls under
_SMOOTHED = _Shares(0.6, 0.86)  # and what hides a good fake from the `residual`
_LEAST_CONTRAST = 0.2  # of the originals': a blank or a veiled picture
_ENOUGH_LEVELS = 8  # a posterised picture has fewer
_MORE_WHITE, _MORE_BLACK = 0.15, 0.4  # shares of the pixels; a copy's heavy ink is black too
# In deviations of chance: no unrelated picture matches, nor is any sound one inverted or shifted.
_LEAST_LIKENESS, _INVERTED, _BEYOND_CHANCE = 3.5, 5, 4

# How many deviations of chance the usual pair must match by. A fake may be a very poor copy.
_LEAST_MATCH = {"originals": 4, "fakes": 1}


def require_prints(features: np.ndarray, shape: tuple[int, int], kind: str) -> None:
    """Stop unless most of the pairs match."""
    middle, margin = np.median(features, axis=0), _LEAST_MATCH[kind]
    if middle[feature.PERFECT] and kind == "originals":
        raise BpcfastError("the originals are the digital templates; give pictures of prints")
    if middle[feature.MATCH] < -_BEYOND_CHANCE * chance(shape):
        raise BpcfastError(
            f"the templates' polarity is the opposite of the {kind}' (inverted): white must be 1. "
            "Invert the templates."
        )
    if middle[feature.MATCH] <= margin * chance(shape):
        raise BpcfastError(
            f"the {kind} do not look like prints of their templates (correlation "
            f"{middle[feature.MATCH]:.2f}, where chance gives up to {margin * chance(shape):.2f}). "
            "Check the pairing and the alignment; for whole frames, use --locate."
        )


def robust_deviation(values: np.ndarray) -> np.ndarray:
    """A standard deviation that a few outliers do not move."""
    return 1.4826 * np.median(np.abs(values - np.median(values, axis=0)), axis=0)


def fit(features: np.ndarray, shape: tuple[int, int]) -> dict[str, float]:
    """Limits from the single shots of originals. `tests/scoring/test_guard.py` tries each."""
    middle, noise = np.median(features, axis=0), chance(shape)
    far = _FAR * robust_deviation(features)
    far[feature.MATCH] *= _NEARER_MATCH

    def floor(which: int, shares: _Shares) -> float:
        return middle[which] * np.clip(1 - far[which] / abs(middle[which] or 1), *shares)

    def ceiling(which: int, least_rise: float) -> float:
        return middle[which] + max(far[which], least_rise)

    match = _MATCH if len(features) >= _MANY else _Shares(_MATCH.most, _MATCH.most)
    limits = {
        "digital": 0,
        "flat": _LEAST_CONTRAST * middle[feature.CONTRAST],
        "levels": np.clip(middle[feature.LEVELS] / 2, 2, _ENOUGH_LEVELS),
        "clipped": ceiling(feature.CLIPPED, _MORE_WHITE),
        "crushed": ceiling(feature.CRUSHED, _MORE_BLACK),
        "blurred": floor(feature.SHARPNESS, _BLURRED),
        "smoothed": floor(feature.SHARPNESS, _SMOOTHED),
        "inverted": -_INVERTED * noise,
        "shifted": max(ceiling(feature.SHIFT, 0), 0) + _BEYOND_CHANCE * noise,
        "hazy": ceiling(feature.HAZE, (1 - middle[feature.HAZE]) / 2),  # halfway to no detail
        "mismatch": max(floor(feature.MATCH, match), _LEAST_LIKENESS * noise),
        "part": floor(feature.WEAKEST, _PART),
        "too-good": ceiling(feature.STRONGEST, (1 - middle[feature.STRONGEST]) / 2),  # to perfect
    }
    return {name: float(limit) for name, limit in limits.items()}
