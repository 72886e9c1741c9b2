"""Compensation for the camera: what the second look says of a print under changed conditions.

It measures the conditions under which a picture was taken. It estimates the share of symbols that
are wrong, from the print's noise above the originals'.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bpcfast.kernels.legacy import feature
from bpcfast.reasons import Reason

_AS_CALIBRATED = "use the calibration's camera and settings, or calibrate with these too"
MOST_LEFT_OUT = 0.25  # of the symbols; a scrap of an original must not speak for a label
# A forger may scratch out the worst errors, so each damaged place counts as so many wrong symbols.
# Beyond the area of a scratch, what is left out may itself be a copy with this share wrong.
_WRONG_PER_PLACE, _ONE_SCRATCH, _WRONG_IF_COPIED = 3, 0.12, 0.03
# The correction for the camera is learnt from imitations, so this much of it is uncertain. It may
# excuse only a part of the tolerance, or a copy could pass by looking like a noisy picture.
_UNCERTAINTY, _MOST_EXCUSED = 0.3, 0.5
BEYOND_CHANCE = 3.5  # deviations, for an accusation
_OWN_NOISE = 0.015  # an original's, as a share: where the camera adds as much, chance doubles
_IF_POOR = 1.5  # times as much, where the guard finds the picture blurred or clipped
# A poor match accuses if the camera leaves this much of the noise unexplained, and this share.
_UNEXPLAINED, _POOR_COPY = 0.3, 0.015
# Beyond the validated range, the whole correction is uncertain. An accusation also needs this
# much more, and this part of what is clipped, which is the one change that the fit cannot undo.
_UNVALIDATED, _OF_CLIPPED = 0.01, 0.15
_GROSS = 0.25  # a share that no copy of this template has


class Condition(NamedTuple):
    feature: int
    too_low: str | None  # the reason; None where a low value harms nothing
    too_high: str


_DAMAGE = "damaged by a scratch, dirt or glare: clean the label, or change the angle of the light"
_CLIPPED = (
    "more clipped than in calibration: set the exposure so that nothing is pure white or black"
)
_SMEARED = "smeared in one direction: hold the camera and the label still"
_SOFTER = "softer than in calibration: refocus, and leave the camera's filters as they were"
_SHARPER = f"sharper than in calibration: {_AS_CALIBRATED}"
_TONE = f"another tone curve than in calibration: {_AS_CALIBRATED}"
_HALO = f"sharpened, denoised or lit differently than in calibration: {_AS_CALIBRATED}"
_CLEANER = f"cleaner than in calibration, which can flatter a copy: {_AS_CALIBRATED}"
_NOISIER = "noisier than in calibration: give more light, lower the gain, and compress less"
_PATCHY = "some places match far worse than the rest: clean the label, lay it flat, light it evenly"

CODE_OF = {
    _DAMAGE: Reason.DAMAGED, _CLIPPED: Reason.CLIPPED, _SMEARED: Reason.BLURRED,
    _SOFTER: Reason.BLURRED, _SHARPER: Reason.SHARPER, _TONE: Reason.TONE, _HALO: Reason.SHARPER,
    _CLEANER: Reason.CLEANER, _NOISIER: Reason.NOISIER, _PATCHY: Reason.DAMAGED,
}  # fmt: skip

# A model file names the ranges by these keys.
CONDITIONS = {
    "damage": Condition(feature.LEFT_OUT, None, _DAMAGE),
    "clipping": Condition(feature.CLIPPED_SYMBOLS, None, _CLIPPED),
    "shake": Condition(feature.SMEAR, None, _SMEARED),
    "sharpness": Condition(feature.FINE_GAIN, _SOFTER, _SHARPER),
    "tone": Condition(feature.TONE_BEND, _TONE, _TONE),
    "contrast": Condition(feature.TONE_CURL, _TONE, _TONE),
    "halo": Condition(feature.COARSE_GAIN, _HALO, _HALO),
    "grain": Condition(feature.GRAIN, _CLEANER, _NOISIER),
    "patchiness": Condition(feature.PATCHINESS, None, _PATCHY),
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
        return _SOFTER if is_soft and reason == _NOISIER else reason  # blur leaves less above noise


class ErrorRates(NamedTuple):
    """Three estimates of it."""

    plain: float  # from the low band, to which the sensor adds a little
    usual: float  # the same in the median cell, which local damage does not raise
    corrected: float  # from all bands, less what the camera explains


@dataclass(frozen=True, eq=False, kw_only=True)
class Compensation:
    calibrated_range: Ranges  # the calibration's own conditions
    validated_range: Ranges  # those that the estimates were tried under
    weights: np.ndarray  # a row for each field of `ErrorRates`: one a feature, then a constant
    deviation: float  # of the corrected share, among the originals
    tolerance: float  # the largest share that is genuine under changed conditions
    clear_copy: float  # the least that is fake under them
    confirming: float  # the least that bears out other evidence of a copy

    def change_in(self, shots: np.ndarray) -> str | None:
        """How the first shot outside the calibrated range differs."""
        return next(filter(None, map(self.calibrated_range.complaint, shots)), None)

    def error_rates(self, shot: np.ndarray) -> ErrorRates:
        """From the features of one shot."""
        shares = (self.weights[:, :-1] * shot[: feature.FEATURES]).sum(axis=1) + self.weights[:, -1]
        return ErrorRates(*shares.tolist())

    def error_rate_high(self, shot: np.ndarray) -> float:
        """For accepting: uncertainty, damage and a finer press all count against the print."""
        plain, _, corrected = self.error_rates(shot)
        uncertain = _UNCERTAINTY * max(corrected - plain, 0)
        noisy = max(corrected + uncertain, plain - _MOST_EXCUSED * self.tolerance)
        hidden = _WRONG_PER_PLACE * shot[feature.DAMAGED_PLACES]
        copied = _WRONG_IF_COPIED * max(shot[feature.LEFT_OUT] - _ONE_SCRATCH, 0)
        return max(noisy + hidden + copied, -max(plain, corrected) - hidden)

    def error_rate_low(self, shot: np.ndarray, uncertainty: float = _UNCERTAINTY) -> float:
        """For accusing: uncertainty counts for the print."""
        plain, usual, corrected = self.error_rates(shot)
        return min(plain, usual) - (1 + uncertainty) * max(plain - corrected, 0)

    def is_clear_copy(self, shot: np.ndarray, poor_picture: bool) -> bool:
        """Another press looks like another camera, so a gross share counts under any conditions."""
        if self.validated_range.complaint(shot) is None:
            plain, _, corrected = self.error_rates(shot)
            chance = BEYOND_CHANCE * self.deviation * (1 + (plain - corrected) / _OWN_NOISE)
            needed = max(self.clear_copy * (_IF_POOR if poor_picture else 1), chance)
            return self.error_rate_low(shot) > needed
        needed = self.clear_copy + _UNVALIDATED + _OF_CLIPPED * shot[feature.CLIPPED_SYMBOLS]
        return not poor_picture and self.error_rate_low(shot, uncertainty=1.0) > needed

    def confirms(self, shot: np.ndarray) -> bool:
        """Whether a poor match is the print's doing."""
        plain, usual, corrected = self.error_rates(shot)
        _, most_grain = self.validated_range.limits["grain"]
        _, most_clipped = self.validated_range.limits["clipping"]
        needed = _POOR_COPY + _OF_CLIPPED * max(shot[feature.CLIPPED_SYMBOLS] - most_clipped, 0)
        unexplained = min(usual, corrected) > max(_UNEXPLAINED * plain, needed)
        return unexplained and shot[feature.GRAIN] <= most_grain

    def is_gross(self, shot: np.ndarray) -> bool:
        """Whether the template explains little of the usual cell, and not just of a damaged one."""
        return self.error_rates(shot).usual > _GROSS

    def is_only_cleaner(self, shot: np.ndarray) -> bool:
        """Whether it lacks fine detail for want of noise, with a lens as sharp as ever."""
        least, most = self.calibrated_range.limits["sharpness"]
        return bool(least <= shot[feature.FINE_GAIN] <= most)
