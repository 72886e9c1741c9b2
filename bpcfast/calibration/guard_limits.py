"""The limits of the guard's checks, from the originals."""

import numpy as np

from bpcfast.errors import BpcfastError
from bpcfast.kernels import feature

# How many deviations of chance the usual pair must match by. A fake may be a very poor copy.
_LEAST_MATCH = {"originals": 4, "fakes": 1}


def chance(shape: tuple[int, int]) -> float:
    """The standard deviation of the match between unrelated pictures."""
    return float((shape[0] - 2) * (shape[1] - 2)) ** -0.5


def require_prints(features: np.ndarray, shape: tuple[int, int], kind: str) -> None:
    """Stop unless most of the pairs match."""
    middle, margin = np.median(features, axis=0), _LEAST_MATCH[kind]
    if middle[feature.PERFECT] and kind == "originals":
        raise BpcfastError("the originals are the digital templates; give pictures of prints")
    if middle[feature.MATCH] < -4 * chance(shape):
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
    """Limits from the single shots of originals."""
    middle, far, noise = np.median(features, axis=0), 5 * robust_deviation(features), chance(shape)

    far[feature.MATCH] *= 0.85  # nearer, since it alone stops a picture with half of it replaced

    def floor(which: int, lowest: float, highest: float) -> float:
        return middle[which] * np.clip(1 - far[which] / abs(middle[which] or 1), lowest, highest)

    strongest, haze = middle[feature.STRONGEST], middle[feature.HAZE]
    limits = {
        "digital": 0,
        "flat": 0.2 * middle[feature.CONTRAST],
        "levels": np.clip(middle[feature.LEVELS] / 2, 2, 8),
        "clipped": middle[feature.CLIPPED] + max(far[feature.CLIPPED], 0.15),
        "crushed": middle[feature.CRUSHED] + max(far[feature.CRUSHED], 0.4),  # heavy ink is black
        "blurred": floor(feature.SHARPNESS, 0.6, 0.78),
        "smoothed": floor(feature.SHARPNESS, 0.6, 0.86),
        "inverted": -5 * noise,
        "shifted": max(middle[feature.SHIFT] + far[feature.SHIFT], 0) + 4 * noise,
        "hazy": haze + max(far[feature.HAZE], 0.5 * (1 - haze)),
        "mismatch": max(floor(feature.MATCH, 0.6, 0.75), 3.5 * noise),
        "part": floor(feature.WEAKEST, 0.42, 0.6),
        "too-good": max(strongest + far[feature.STRONGEST], (1 + strongest) / 2),
    }
    return {name: float(limit) for name, limit in limits.items()}
