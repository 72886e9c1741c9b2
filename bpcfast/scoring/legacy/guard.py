"""The guard: is this a sound picture of a print of this template at all?

Scores only rank prints, and some rank a blank as very genuine. So every shot must also pass these
checks. Their limits lie far from the calibration's captures: telling copies is the score's job.
In a model with a second look, `judge.py` lets a `fake` stand only if that look bears it out.
"""

from dataclasses import dataclass

import numpy as np

from bpcfast.kernels import feature
from bpcfast.reasons import Reason
from bpcfast.scoring.deciding.verdicts import FAKE, UNREADABLE, Finding


@dataclass(frozen=True, eq=False)
class Check:
    feature: int
    is_floor: bool  # else its limit is a ceiling
    verdict: str
    reason: str
    excusable: bool  # damage or another camera can cause it; a second look can tell

    @property
    def finding(self) -> Finding:
        return Finding(self.verdict, CODE_OF[self.reason], self.reason)


_BLURRED = (
    "too blurred: refocus and hold the camera still. If it stays so, the print is a poor copy"
)


def _floor(which: int, verdict: str, reason: str, *, excusable: bool = False) -> Check:
    return Check(which, True, verdict, reason, excusable)


def _ceiling(which: int, verdict: str, reason: str, *, excusable: bool = False) -> Check:
    return Check(which, False, verdict, reason, excusable)


# The first check that fails is the one that counts. A model file names its limits by these keys.
CHECKS = {
    "digital": _ceiling(feature.PERFECT, FAKE, "this is the digital template, not a print"),
    "flat": _floor(
        feature.CONTRAST,
        UNREADABLE,
        "too flat: almost no contrast. Check that the pattern is in view, and the light",
    ),
    "levels": _floor(
        feature.LEVELS,
        UNREADABLE,
        "too flat: only a few grey levels. Raise the exposure, and save the picture as grey",
    ),
    "clipped": _ceiling(
        feature.CLIPPED,
        UNREADABLE,
        "clipped: too many pixels are pure white. Lower the exposure, or avoid glare",
        excusable=True,
    ),
    "crushed": _ceiling(
        feature.CRUSHED,
        UNREADABLE,
        "clipped: too many pixels are pure black. Raise the exposure",
        excusable=True,
    ),
    "blurred": _floor(feature.SHARPNESS, UNREADABLE, _BLURRED, excusable=True),
    "inverted": _floor(
        feature.MATCH,
        UNREADABLE,
        "inverted: the template's polarity is the opposite of the capture's. Invert one of them",
    ),
    "shifted": _ceiling(
        feature.SHIFT,
        UNREADABLE,
        "shifted by about a symbol: align the crop, or calibrate and verify with --locate",
    ),
    "hazy": _ceiling(feature.HAZE, UNREADABLE, _BLURRED, excusable=True),
    "mismatch": _floor(
        feature.MATCH,
        FAKE,
        "does not match its template: a poor copy, another item, or a turned or shifted picture",
        excusable=True,
    ),
    "part": _floor(
        feature.WEAKEST,
        FAKE,
        "a part does not match its template: replaced or covered",
        excusable=True,
    ),
    # A little smoothing hides a good fake from `residual`. A crude copy fails above.
    "smoothed": _floor(feature.SHARPNESS, UNREADABLE, _BLURRED, excusable=True),
    "too-good": _ceiling(
        feature.STRONGEST,
        FAKE,
        "matches its template far better than any original: a digital picture or another press",
    ),
}
IN_ORDER = tuple(CHECKS.values())
_CODES = (
    Reason.DIGITAL, Reason.FLAT, Reason.FLAT, Reason.CLIPPED, Reason.CLIPPED, Reason.BLURRED,
    Reason.INVERTED, Reason.MISALIGNED, Reason.BLURRED, Reason.NO_MATCH, Reason.DAMAGED,
    Reason.BLURRED, Reason.TOO_GOOD,
)  # fmt: skip
CODE_OF = {check.reason: code for check, code in zip(IN_ORDER, _CODES, strict=True)}
BLUR = [CHECKS[name] for name in ("blurred", "smoothed")]  # which a cleaner sensor fails too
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
    which, lowest, highest = table(limits).T
    values = features[:, which.astype(int)]
    holds = (lowest <= values) & (values <= highest)  # NaN fails
    return [None if row.all() else IN_ORDER[row.argmin()] for row in holds]
