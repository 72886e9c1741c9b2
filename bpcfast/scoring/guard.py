"""The guard: is this a sound picture of a print of this template at all?

Scores only rank prints, and some rank a blank as very genuine. So every shot must also pass these
checks. Their limits lie far from the calibration's captures: telling copies is the score's job.
"""

from dataclasses import dataclass

import numpy as np

from bpcfast.errors import BpcfastError
from bpcfast.kernels import quality

GENUINE, FAKE, UNREADABLE = VERDICTS = ("genuine", "fake", "unreadable")


@dataclass(frozen=True)
class Check:
    feature: int
    is_floor: bool  # else its limit is a ceiling
    verdict: str
    reason: str


_BLURRED = (
    "too blurred: refocus and hold the camera still. If it stays so, the print is a poor copy"
)
# The first check that fails gives the verdict. A model file names its limits by these keys.
CHECKS = {
    "digital": Check(quality.PERFECT, False, FAKE, "this is the digital template, not a print"),
    "flat": Check(
        quality.CONTRAST, True, UNREADABLE,
        "too flat: almost no contrast. Check that the pattern is in view, and the light",
    ),
    "levels": Check(
        quality.LEVELS, True, UNREADABLE,
        "too flat: only a few grey levels. Raise the exposure, and save the picture as grey",
    ),
    "clipped": Check(
        quality.CLIPPED, False, UNREADABLE,
        "clipped: too many pixels are pure white. Lower the exposure, or avoid glare",
    ),
    "crushed": Check(
        quality.CRUSHED, False, UNREADABLE,
        "clipped: too many pixels are pure black. Raise the exposure",
    ),
    "blurred": Check(quality.SHARPNESS, True, UNREADABLE, _BLURRED),
    "inverted": Check(
        quality.MATCH, True, UNREADABLE,
        "inverted: the template's polarity is the opposite of the capture's. Invert one of them",
    ),
    "shifted": Check(
        quality.SHIFT, False, UNREADABLE,
        "shifted by about a symbol: align the crop, or calibrate and verify with --locate",
    ),
    "hazy": Check(quality.HAZE, False, UNREADABLE, _BLURRED),
    "mismatch": Check(
        quality.MATCH, True, FAKE,
        "does not match its template: a poor copy, another item, or a turned or shifted picture",
    ),
    "part": Check(
        quality.WEAKEST, True, FAKE, "a part does not match its template: replaced or covered"
    ),
    # A little smoothing hides a good fake's residual. A crude copy is as smooth, but fails above.
    "smoothed": Check(quality.SHARPNESS, True, UNREADABLE, _BLURRED),
    "too-good": Check(
        quality.STRONGEST, False, FAKE,
        "matches its template far better than any original: a digital picture or another press",
    ),
}  # fmt: skip
IN_ORDER = tuple(CHECKS.values())
MISFITS = [CHECKS[name] for name in ("blurred", "shifted", "hazy", "mismatch", "part")]


def chance(shape: tuple[int, int]) -> float:
    """The standard deviation of the match between unrelated pictures."""
    return float((shape[0] - 2) * (shape[1] - 2)) ** -0.5


def require_prints(features: np.ndarray, shape: tuple[int, int], kind: str, margin: float) -> None:
    """Stop unless most of the pairs match, `margin` deviations better than chance."""
    middle = np.median(features, axis=0)
    if middle[quality.PERFECT] and kind == "originals":
        raise BpcfastError("the originals are the digital templates; give pictures of prints")
    if middle[quality.MATCH] < -4 * chance(shape):
        raise BpcfastError(
            f"the templates' polarity is the opposite of the {kind}' (inverted): white must be 1. "
            "Invert the templates."
        )
    if middle[quality.MATCH] <= margin * chance(shape):
        raise BpcfastError(
            f"the {kind} do not look like prints of their templates (correlation "
            f"{middle[quality.MATCH]:.2f}, where chance gives up to {margin * chance(shape):.2f}). "
            "Check the pairing and the alignment; for whole frames, use --locate."
        )


def spread(values: np.ndarray) -> np.ndarray:
    """A standard deviation that a few outliers do not move."""
    return 1.4826 * np.median(np.abs(values - np.median(values, axis=0)), axis=0)


def fit(features: np.ndarray, shape: tuple[int, int]) -> dict[str, float]:
    """Limits from the single shots of originals."""
    middle, far, noise = np.median(features, axis=0), 5 * spread(features), chance(shape)

    far[quality.MATCH] *= 0.85  # nearer, since it alone stops a picture with half of it replaced

    def floor(feature: int, lowest: float, highest: float) -> float:
        return middle[feature] * np.clip(
            1 - far[feature] / abs(middle[feature] or 1), lowest, highest
        )

    strongest, haze = middle[quality.STRONGEST], middle[quality.HAZE]
    limits = {
        "digital": 0,
        "flat": 0.2 * middle[quality.CONTRAST],
        "levels": np.clip(middle[quality.LEVELS] / 2, 2, 8),
        "clipped": middle[quality.CLIPPED] + max(far[quality.CLIPPED], 0.15),
        "crushed": middle[quality.CRUSHED] + max(far[quality.CRUSHED], 0.4),  # heavy ink is black
        "blurred": floor(quality.SHARPNESS, 0.6, 0.78),
        "smoothed": floor(quality.SHARPNESS, 0.6, 0.86),
        "inverted": -5 * noise,
        "shifted": max(middle[quality.SHIFT] + far[quality.SHIFT], 0) + 4 * noise,
        "hazy": haze + max(far[quality.HAZE], 0.5 * (1 - haze)),
        "mismatch": max(floor(quality.MATCH, 0.6, 0.75), 3.5 * noise),
        "part": floor(quality.WEAKEST, 0.42, 0.6),
        "too-good": max(strongest + far[quality.STRONGEST], (1 + strongest) / 2),
    }
    return {name: float(limit) for name, limit in limits.items()}


def table(limits: dict[str, float]) -> np.ndarray:
    """Rows of (feature, lowest, highest), as the kernel takes them."""
    return np.array(
        [
            (c.feature, limits[name], np.inf) if c.is_floor else (c.feature, -np.inf, limits[name])
            for name, c in CHECKS.items()
        ]
    )


def _outcomes(limits: dict[str, float], features: np.ndarray) -> np.ndarray:
    checks = table(limits)
    values = features[..., checks[:, 0].astype(int)]
    return (values >= checks[:, 1]) & (values <= checks[:, 2])


def passes(limits: dict[str, float], features: np.ndarray) -> np.ndarray:
    """For each row of features, whether it passes every check."""
    return np.asarray(_outcomes(limits, features).all(axis=1))


def reason(limits: dict[str, float], features: np.ndarray) -> str:
    """Why one row does not."""
    return IN_ORDER[int(np.argmin(_outcomes(limits, features)))].reason
