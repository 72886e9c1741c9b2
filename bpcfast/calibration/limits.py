"""The limits that the table of cases compares with, from the originals.

Most lie far from the calibration's captures: they ask whether a picture is valid, and leave the
telling of copies to the score. `tests/scoring/test_cases.py` tries each side of each.
"""

import math

import numpy as np

from bpcfast.calibration.training_set import Shifts
from bpcfast.errors import BpcfastError
from bpcfast.kernels import feature
from bpcfast.scoring.measuring.measurements import chance

_FAR = 5  # the originals' deviations; a ceiling lies at least so far out
_FLOORS = {  # a feature, and the share of the originals' median
    "least_contrast": (feature.CONTRAST, 0.2),  # a blank or a veiled picture has less
    "least_sharpness": (feature.SHARPNESS, 0.6),  # and so has a lens twice as soft
    "least_quarter": (feature.WEAKEST, 0.42),  # a quarter that is half replaced keeps about half
    "sound_quarter": (feature.STRONGEST, 0.8),
}
# A copy with an eighth of its symbols wrong keeps the first share of the match, and one with a
# fifth the second. The originals' spread sets the floor between them, unless they are too few.
_POOR_MATCH, _LEAST_MATCH, _IF_FEW, _MANY = 0.75, 0.6, 0.78, 50
_ENOUGH_LEVELS = 8  # a posterised picture has fewer
_MORE_WHITE, _MORE_BLACK = 0.15, 0.4  # shares of the pixels; a copy's heavy ink is black too
# In deviations of chance: no unrelated picture matches, nor is any valid one inverted or shifted.
_OF_CHANCE, _BEYOND_CHANCE = {"chance_match": 3.5, "clear_match": 6, "inverted_match": -5}, 4
# Noise is gross beyond what paper can multiply it by and a sensor can add. A sensor adds that much
# only where white noise makes up over a third of the picture's power.
_BY_PAPER, _BY_SENSOR, _WHITE_SHARE = 3.0, 0.15, 0.33
_MOST_NOISE = 4.0  # times the usual; no score lets a picture with more pass
_RAISED = 0.1  # a logarithm: no copy has less noise than this above the usual original
_MORE_MISALIGNMENT = 0.15
# However the originals vary, these earn a second look: a few cells with several times the usual
# noise, and light whose waves make up a quarter of the low band.
_PATCHY, _BANDED = 0.7, 0.25
# Less earns one too, if it is so many deviations above the usual, and a copy's own rise besides.
_RARE, _CLUSTERED, _MORE_BANDING = 4, 1.5, 0.05
_TWO_CELLS = 36  # symbols per side; a scratch can cross every cell of so small a pattern
_MOST_DAMAGE = 0.25
# How many deviations of chance the usual pair must match by. A fake may be a very poor copy.
_USUAL_MATCH = {"originals": 4, "fakes": 1}


def require_prints(features: np.ndarray, shape: tuple[int, int], kind: str) -> None:
    """Stop unless most of the pairs match."""
    middle, margin = np.median(features, axis=0), _USUAL_MATCH[kind]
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


def are_clearly_damaged(features: np.ndarray) -> np.ndarray:
    """Which shots earn a second look before there are any limits."""
    return (features[:, feature.PATCHINESS] > _PATCHY) | (features[:, feature.BANDING] > _BANDED)


def _robust_deviation(values: np.ndarray) -> np.ndarray:
    return 1.4826 * np.median(np.abs(values - np.median(values, axis=0)), axis=0)


def of_pictures(features: np.ndarray, shape: tuple[int, int]) -> dict[str, float]:
    """From the single shots of originals. These limits call for no second look."""
    middle, by_chance = np.median(features, axis=0), chance(shape)
    far = _FAR * _robust_deviation(features)

    def ceiling(which: int, least_rise: float) -> float:
        return middle[which] + max(far[which], least_rise)

    match, sharpness, noise = middle[[feature.MATCH, feature.SHARPNESS, feature.USUAL_NOISE]]
    drowned = math.sqrt(sharpness**2 + _WHITE_SHARE * max(1 - sharpness**2, 0))
    by_spread = np.clip(1 - 0.85 * far[feature.MATCH] / match, _LEAST_MATCH, _POOR_MATCH)
    least_match = match * (by_spread if len(features) >= _MANY else _IF_FEW)
    gross_noise = math.log(_BY_PAPER * math.exp(noise) + _BY_SENSOR)
    limits = {name: share * middle[which] for name, (which, share) in _FLOORS.items()}
    limits |= {name: deviations * by_chance for name, deviations in _OF_CHANCE.items()}
    limits |= {
        "least_grey_levels": np.clip(middle[feature.LEVELS] / 2, 2, _ENOUGH_LEVELS),
        "most_pure_white": ceiling(feature.CLIPPED, _MORE_WHITE),
        "most_pure_black": ceiling(feature.CRUSHED, _MORE_BLACK),
        "most_sharpness": ceiling(feature.SHARPNESS, drowned - sharpness),
        "most_shift": max(ceiling(feature.SHIFT, 0), 0) + _BEYOND_CHANCE * by_chance,
        "most_haze": ceiling(feature.HAZE, (1 - middle[feature.HAZE]) / 2),  # halfway to no detail
        "least_match": max(least_match, limits["chance_match"]),
        "most_quarter": ceiling(feature.STRONGEST, (1 - middle[feature.STRONGEST]) / 2),
        "raised_noise": noise + _RAISED,
        "high_noise": noise + math.log(_BY_PAPER),
        "most_noise": noise + max(math.log(_MOST_NOISE), far[feature.USUAL_NOISE] / 2),
        "gross_noise": ceiling(feature.USUAL_NOISE, gross_noise - noise),
        "most_misalignment": ceiling(feature.MISALIGNMENT, _MORE_MISALIGNMENT),
        **dict.fromkeys(("usual_patchiness", "slight_patchiness", "usual_banding"), math.inf),
        "validated_range": 0,
        "damaged_range": 0,
        "validated_damage": _MOST_DAMAGE,
    }
    return {name: float(limit) for name, limit in limits.items()}


def of_second_looks(
    features: np.ndarray, shifts: Shifts, shape: tuple[int, int]
) -> dict[str, float]:
    """Beyond nearly all originals, and beyond a copy, whose errors cluster by chance."""
    middle, rare = np.median(features, axis=0), _RARE * _robust_deviation(features)
    of_copies = _CLUSTERED * max(shifts["poorly forged"][:, feature.PATCHINESS].mean(), 0)
    patchy = middle[feature.PATCHINESS] + rare[feature.PATCHINESS] + of_copies
    banded = middle[feature.BANDING] + max(rare[feature.BANDING], _MORE_BANDING)
    return {
        "usual_patchiness": float(patchy) if min(shape) > _TWO_CELLS else -1.0,
        "slight_patchiness": float(patchy - rare[feature.PATCHINESS] / 2),
        "usual_banding": min(float(banded), _BANDED),
    }
