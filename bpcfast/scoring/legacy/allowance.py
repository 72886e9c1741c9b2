"""Allowing for the camera: what the second look says of a print under changed conditions.

It estimates the share of symbols that are wrong, from the print's noise above the originals'.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bpcfast.kernels.legacy import feature
from bpcfast.scoring.legacy.conditions import Ranges

MOST_LEFT_OUT = 0.25  # of the symbols; a scrap of an original must not speak for a label
# A forger may scratch out the worst errors, so each damaged place counts as so many wrong symbols.
# Beyond the area of a scratch, what is left out may itself be a copy with this share wrong.
_WRONG_A_PLACE, _ONE_SCRATCH, _WRONG_IF_COPIED = 3, 0.12, 0.03
# The correction for the camera is learnt from imitations, so this much of it is in doubt. It may
# excuse only a part of the tolerance, or a copy could pass by looking like a noisy picture.
_DOUBT, _MOST_EXCUSED = 0.3, 0.5
BEYOND_CHANCE = 3.5  # deviations, for an accusation
_OWN_NOISE = 0.015  # an original's, as a share: where the camera adds as much, chance doubles
_IF_POOR = 1.5  # times as much, where the guard finds the picture blurred or clipped
# A poor match accuses if the camera leaves this much of the noise unexplained, and this share.
_UNEXPLAINED, _POOR_COPY = 0.3, 0.015
# Beyond the vouched conditions, the whole correction is in doubt. An accusation also needs this
# much more, and this part of what is clipped, which is the one change that the fit cannot undo.
_UNVOUCHED, _OF_CLIPPED = 0.01, 0.15
_GROSS = 0.25  # a share that no copy of this template has


class WrongShare(NamedTuple):
    """Three estimates of it."""

    plain: float  # from the low band, to which the sensor adds a little
    usual: float  # the same in the median cell, which local damage does not raise
    corrected: float  # from all bands, less what the camera explains


@dataclass(frozen=True, eq=False, kw_only=True)
class Allowance:
    familiar: Ranges  # the calibration's own conditions
    vouched: Ranges  # those that the estimates were tried under
    weights: np.ndarray  # a row for each field of `WrongShare`: one a feature, then a constant
    deviation: float  # of the corrected share, among the originals
    tolerance: float  # the largest share that is genuine under changed conditions
    clear_copy: float  # the least that is fake under them
    confirming: float  # the least that bears out other evidence of a copy

    def change_in(self, shots: np.ndarray) -> str | None:
        """How the first shot that is not familiar differs."""
        return next(filter(None, map(self.familiar.complaint, shots)), None)

    def wrong_share(self, shot: np.ndarray) -> WrongShare:
        """From the features of one shot."""
        shares = (self.weights[:, :-1] * shot[: feature.FEATURES]).sum(axis=1) + self.weights[:, -1]
        return WrongShare(*shares.tolist())

    def worst_share(self, shot: np.ndarray) -> float:
        """For acquitting: doubt and damage count against the print, and so does a finer press."""
        plain, _, corrected = self.wrong_share(shot)
        noisy = max(
            corrected + _DOUBT * max(corrected - plain, 0), plain - _MOST_EXCUSED * self.tolerance
        )
        hidden = _WRONG_A_PLACE * shot[feature.DAMAGED_PLACES]
        copied = _WRONG_IF_COPIED * max(shot[feature.LEFT_OUT] - _ONE_SCRATCH, 0)
        return max(noisy + hidden + copied, -max(plain, corrected) - hidden)

    def least_share(self, shot: np.ndarray, doubt: float = _DOUBT) -> float:
        """For accusing: doubt counts for the print."""
        plain, usual, corrected = self.wrong_share(shot)
        return min(plain, usual) - (1 + doubt) * max(plain - corrected, 0)

    def is_clear_copy(self, shot: np.ndarray, poor_picture: bool) -> bool:
        """Another press looks like another camera, so a gross share counts under any conditions."""
        if self.vouched.complaint(shot) is None:
            plain, _, corrected = self.wrong_share(shot)
            chance = BEYOND_CHANCE * self.deviation * (1 + (plain - corrected) / _OWN_NOISE)
            needed = max(self.clear_copy * (_IF_POOR if poor_picture else 1), chance)
            return self.least_share(shot) > needed
        needed = self.clear_copy + _UNVOUCHED + _OF_CLIPPED * shot[feature.CLIPPED_SYMBOLS]
        return not poor_picture and self.least_share(shot, doubt=1.0) > needed

    def bears_out(self, shot: np.ndarray) -> bool:
        """Whether a poor match is the print's doing."""
        plain, usual, corrected = self.wrong_share(shot)
        _, most_grain = self.vouched.limits["grain"]
        _, most_clipped = self.vouched.limits["clipping"]
        needed = _POOR_COPY + _OF_CLIPPED * max(shot[feature.CLIPPED_SYMBOLS] - most_clipped, 0)
        unexplained = min(usual, corrected) > max(_UNEXPLAINED * plain, needed)
        return unexplained and shot[feature.GRAIN] <= most_grain

    def is_gross(self, shot: np.ndarray) -> bool:
        """Whether the template explains little of the usual cell, and not just of a damaged one."""
        return self.wrong_share(shot).usual > _GROSS

    def is_only_cleaner(self, shot: np.ndarray) -> bool:
        """Whether it lacks fine detail for want of noise, with a lens as sharp as ever."""
        least, most = self.familiar.limits["sharpness"]
        return bool(least <= shot[feature.FINE_GAIN] <= most)
