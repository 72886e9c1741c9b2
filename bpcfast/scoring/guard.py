"""The guard: is this a sound picture of a print of this template at all?

Scores only rank prints, and some rank a blank as very genuine. So every shot must also pass these
checks. Their limits lie far from the calibration's captures: telling copies is the score's job.
"""

from dataclasses import dataclass

import numpy as np

from bpcfast.kernels import feature, scores
from bpcfast.scoring.verdicts import FAKE, UNREADABLE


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
    "digital": Check(feature.PERFECT, False, FAKE, "this is the digital template, not a print"),
    "flat": Check(
        feature.CONTRAST, True, UNREADABLE,
        "too flat: almost no contrast. Check that the pattern is in view, and the light",
    ),
    "levels": Check(
        feature.LEVELS, True, UNREADABLE,
        "too flat: only a few grey levels. Raise the exposure, and save the picture as grey",
    ),
    "clipped": Check(
        feature.CLIPPED, False, UNREADABLE,
        "clipped: too many pixels are pure white. Lower the exposure, or avoid glare",
    ),
    "crushed": Check(
        feature.CRUSHED, False, UNREADABLE,
        "clipped: too many pixels are pure black. Raise the exposure",
    ),
    "blurred": Check(feature.SHARPNESS, True, UNREADABLE, _BLURRED),
    "inverted": Check(
        feature.MATCH, True, UNREADABLE,
        "inverted: the template's polarity is the opposite of the capture's. Invert one of them",
    ),
    "shifted": Check(
        feature.SHIFT, False, UNREADABLE,
        "shifted by about a symbol: align the crop, or calibrate and verify with --locate",
    ),
    "hazy": Check(feature.HAZE, False, UNREADABLE, _BLURRED),
    "mismatch": Check(
        feature.MATCH, True, FAKE,
        "does not match its template: a poor copy, another item, or a turned or shifted picture",
    ),
    "part": Check(
        feature.WEAKEST, True, FAKE, "a part does not match its template: replaced or covered"
    ),
    # A little smoothing hides a good fake's residual. A crude copy is as smooth, but fails above.
    "smoothed": Check(feature.SHARPNESS, True, UNREADABLE, _BLURRED),
    "too-good": Check(
        feature.STRONGEST, False, FAKE,
        "matches its template far better than any original: a digital picture or another press",
    ),
}  # fmt: skip
IN_ORDER = tuple(CHECKS.values())
# What a frame or a loose crop fails, once it is squeezed to the size of the pattern.
MISALIGNED = [CHECKS[name] for name in ("blurred", "shifted", "hazy", "mismatch", "part")]


def table(limits: dict[str, float]) -> np.ndarray:
    """Rows of (feature, lowest, highest), as the kernel takes them."""
    return np.array(
        [
            (c.feature, limits[name], np.inf) if c.is_floor else (c.feature, -np.inf, limits[name])
            for name, c in CHECKS.items()
        ]
    )


def failed_checks(limits: dict[str, float], features: np.ndarray) -> list[Check | None]:
    """For each row of features, the first check that it fails."""
    checks = table(limits)
    numbers = (scores.first_failure(checks, features, row, 1) for row in range(len(features)))
    return [None if number == scores.PASSED else IN_ORDER[number] for number in numbers]


def passes(limits: dict[str, float], features: np.ndarray) -> np.ndarray:
    return np.array([check is None for check in failed_checks(limits, features)], bool)
