"""The conditions under which a picture was taken, as the second look measures them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bpcfast.kernels.legacy import feature
from bpcfast.reasons import Reason

_AS_CALIBRATED = "use the calibration's camera and settings, or calibrate with these too"


class Condition(NamedTuple):
    feature: int
    too_low: str | None  # the reason; None where a low value harms nothing
    too_high: str
    least_deviation: float  # a smaller change than a few of these moves no score


_TONE = f"another tone curve than in calibration: {_AS_CALIBRATED}"
_HALO = f"sharpened, denoised or lit differently than in calibration: {_AS_CALIBRATED}"
# A model file names the ranges by these keys.
CONDITIONS = {
    "damage": Condition(
        feature.LEFT_OUT, None,
        "damaged by a scratch, dirt or glare: clean the label, or change the angle of the light",
        0.001,
    ),
    "clipping": Condition(
        feature.CLIPPED_SYMBOLS, None,
        "more clipped than in calibration: set the exposure so that nothing is pure white or black",
        0.005,
    ),
    "shake": Condition(
        feature.SMEAR, None, "smeared in one direction: hold the camera and the label still", 0.005
    ),
    "sharpness": Condition(
        feature.FINE_GAIN,
        "softer than in calibration: refocus, and leave the camera's filters as they were",
        f"sharper than in calibration: {_AS_CALIBRATED}",
        0.01,
    ),
    "tone": Condition(feature.TONE_BEND, _TONE, _TONE, 0.01),
    "contrast": Condition(feature.TONE_CURL, _TONE, _TONE, 0.01),
    "halo": Condition(feature.COARSE_GAIN, _HALO, _HALO, 0.005),
    "grain": Condition(
        feature.GRAIN,
        f"cleaner than in calibration, which can flatter a copy: {_AS_CALIBRATED}",
        "noisier than in calibration: give more light, lower the gain, and compress less",
        0.01,
    ),
    "patchiness": Condition(
        feature.PATCHINESS, None,
        "some places match far worse than the rest: clean the label, lay it flat, light it evenly",
        0.015,
    ),
}  # fmt: skip
# The codes for too little of a condition, and for too much.
_CODES = {
    "damage": (Reason.DAMAGED, Reason.DAMAGED),
    "clipping": (Reason.CLIPPED, Reason.CLIPPED),
    "shake": (Reason.BLURRED, Reason.BLURRED),
    "sharpness": (Reason.BLURRED, Reason.SHARPER),
    "tone": (Reason.TONE, Reason.TONE),
    "contrast": (Reason.TONE, Reason.TONE),
    "halo": (Reason.SHARPER, Reason.SHARPER),
    "grain": (Reason.CLEANER, Reason.NOISIER),
    "patchiness": (Reason.DAMAGED, Reason.DAMAGED),
}
CODE_OF = {
    reason: code
    for name, condition in CONDITIONS.items()
    for reason, code in zip((condition.too_low, condition.too_high), _CODES[name], strict=True)
}


@dataclass(frozen=True, eq=False)
class Ranges:
    """The least and the most of each condition."""

    limits: dict[str, tuple[float, float]]

    def _offsets(self, shot: np.ndarray) -> Iterator[tuple[float, str]]:
        """For each condition, its distance on a side that harms, and the reason for that side."""
        values = shot.tolist()
        for name, condition in CONDITIONS.items():
            low, high = self.limits[name]
            offset = (2 * values[condition.feature] - low - high) / (high - low)
            if offset < 0 and condition.too_low:
                yield -offset, condition.too_low
            else:
                yield math.inf if math.isnan(offset) else offset, condition.too_high

    def distance(self, shot: np.ndarray) -> float:
        """How far out the furthest condition is: 0 in the middle of its range, and 1 at its end."""
        return max(self._offsets(shot))[0]

    def complaint(self, shot: np.ndarray) -> str | None:
        """What is furthest out of range, if anything is, and what to do about it."""
        distance, reason = max(self._offsets(shot))
        if distance <= 1:
            return None
        is_soft = shot[feature.FINE_GAIN] < self.limits["sharpness"][0]
        if is_soft and reason == CONDITIONS["grain"].too_high:  # blur leaves less above the noise
            return CONDITIONS["sharpness"].too_low
        return reason
