"""The guard: is this a valid picture of a print of this template at all?

Scores only rank prints, and some rank a blank as very genuine. So every shot must also pass these
checks. Their limits lie far from the calibration's captures: telling copies is the score's job.
In a model with a second look, `legacy_rule.py` lets a `fake` stand only if that look bears it out.
"""

import functools
from dataclasses import dataclass

import numpy as np

from bpcfast.kernels import feature
from bpcfast.kernels.legacy.first_look import PASSED
from bpcfast.reasons import FAKE, UNREADABLE, Finding, Reason
from bpcfast.scoring.deciding.table import table_of_version_3


@dataclass(frozen=True, eq=False)
class Check:
    feature: int
    finding: Finding
    is_floor: bool  # else its limit is a ceiling
    excusable: bool = False  # damage or another camera can cause it; a second look can tell


TABLE = table_of_version_3()  # where the words are the same, they come from there
_WORDS = {case.name: case.finding for case in TABLE.cases}


_floor, _ceiling = (functools.partial(Check, is_floor=side) for side in (True, False))
_BLURRED = Finding(
    UNREADABLE,
    Reason.BLURRED,
    "too blurred: refocus and hold the camera still. If it stays so, the print is a poor copy",
)
_MISMATCH = "does not match its template: a poor copy, another item, or a turned or shifted picture"
_PART = "a part does not match its template: replaced or covered"

# The first check that fails is the one that counts. A model file names its limits by these keys.
CHECKS = {
    "digital": _ceiling(feature.PERFECT, _WORDS["digital"]),
    "flat": _floor(feature.CONTRAST, _WORDS["flat"]),
    "levels": _floor(feature.LEVELS, _WORDS["few levels"]),
    "clipped": _ceiling(feature.CLIPPED, _WORDS["overexposed"], excusable=True),
    "crushed": _ceiling(feature.CRUSHED, _WORDS["underexposed"], excusable=True),
    "blurred": _floor(feature.SHARPNESS, _BLURRED, excusable=True),
    "inverted": _floor(feature.MATCH, _WORDS["inverted"]),
    "shifted": _ceiling(feature.SHIFT, _WORDS["shifted"]),
    "hazy": _ceiling(feature.HAZE, _BLURRED, excusable=True),
    "mismatch": _floor(feature.MATCH, Finding(FAKE, Reason.NO_MATCH, _MISMATCH), excusable=True),
    "part": _floor(feature.WEAKEST, Finding(FAKE, Reason.DAMAGED, _PART), excusable=True),
    # A little smoothing hides a good fake from `residual`. A crude copy fails above.
    "smoothed": _floor(feature.SHARPNESS, _BLURRED, excusable=True),
    "too-good": _ceiling(feature.STRONGEST, _WORDS["too good"]._replace(verdict=FAKE)),
}
IN_ORDER = tuple(CHECKS.values())
CODE_OF = {check.finding.reason: check.finding.code for check in IN_ORDER}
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


def failed_check(judgement: np.void) -> Check | None:
    """From a `first_look.JUDGEMENT`."""
    return None if judgement["failed_check"] == PASSED else IN_ORDER[judgement["failed_check"]]
