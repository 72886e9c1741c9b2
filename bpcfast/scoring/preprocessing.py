"""How a model prepares a capture. Calibration and verification do it alike."""

import functools
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from bpcfast.errors import BpcfastError, Unreadable
from bpcfast.imaging import arrays, mosaic, resample
from bpcfast.imaging.locating.pose import Pose, parse_hint
from bpcfast.kernels import pictures
from bpcfast.read_options import Hint


class Aligned(NamedTuple):
    template: np.ndarray  # at one pixel a symbol
    capture: np.ndarray  # exactly `scale` times as large
    pose: Pose | None = None  # where it lay in its frame
    resized_from: tuple[int, ...] | None = None  # the size of a crop that had to be resampled
    unresampled: np.ndarray | None = None  # that crop, or the frame around the pattern

    @property
    def as_taken(self) -> np.ndarray:
        return self.capture if self.unresampled is None else self.unresampled


@dataclass(frozen=True, eq=False)
class Preprocessing:
    shape: tuple[int, int]  # of the templates
    scale: int = 1  # pixels a symbol, after any resampling
    locate: bool = False
    # Quantiles that each histogram is matched to. Empty: no matching.
    reference: np.ndarray = field(default_factory=lambda: np.empty(0))
    # The mean grey level of each pattern. A model of version 1 has it only if it needs it.
    grey_levels: np.ndarray = field(default_factory=lambda: np.empty(0, np.int16))
    grey_features: int = 0  # which of `kernels.measure` the first look takes
    is_version_1: bool = False  # such a model resamples frames in its own way
    looks_again: bool = True  # not in version 1, nor for a tiny template

    @property
    def capture_shape(self) -> tuple[int, int]:
        return self.shape[0] * self.scale, self.shape[1] * self.scale

    @functools.cached_property
    def kernel_arguments(self) -> tuple[np.ndarray, np.ndarray, int]:
        return self.reference, pictures.paired_levels(self.grey_levels), self.grey_features

    def align(
        self, template: np.ndarray, capture: np.ndarray, hint: Any = None, target: Any = None
    ) -> Aligned:
        """`target` is a checked template as `locate` has prepared it, if the caller holds that."""
        if template.shape != self.shape:
            template = arrays.checked(template)
        height, width = template.shape
        if self.locate:
            template = template if target else arrays.checked(template)
            return self._located(template, capture, hint, target)
        if capture.shape != (height * self.scale, width * self.scale):
            resized = resample.to_scale(capture, template.shape, self.scale)
            return Aligned(template, resized, resized_from=capture.shape, unresampled=capture)
        return Aligned(template, capture)

    def _located(self, template: np.ndarray, frame: np.ndarray, hint: Any, target: Any) -> Aligned:
        from bpcfast.imaging.locating import locate, twins, version_1, warp

        target = target or locate.target_of(template)
        hint = None if hint is None else parse_hint(hint)
        if self.is_version_1:
            pose = version_1.find(template, frame, hint)
            capture = version_1.rectify(frame, pose, template.shape, self.scale)
        else:
            pose, fitted = locate.find(target, frame, hint)
            mosaic.refuse(frame, pose.corners)
            capture = warp.resample(frame, fitted, template.shape, self.scale)
        if twins.has_a_twin(target, frame, pose, hint):
            raise Unreadable(twins.TWICE)
        return Aligned(template, capture, pose, unresampled=pose.part_of(frame))

    def check_request(self, locate: bool | None, hint: Hint) -> None:
        """A threshold holds for one way of resampling, so the model decides whether to locate."""
        if locate is False and self.locate:
            raise BpcfastError("this model was calibrated on located frames, and must locate")
        if (locate or hint is not None) and not self.locate:
            raise BpcfastError(
                "this model was calibrated on aligned crops, and its threshold does not hold for "
                "located frames. Calibrate on frames with --locate."
            )
        if hint is not None:
            parse_hint(hint)
