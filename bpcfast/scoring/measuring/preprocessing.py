"""How a model prepares a capture. Calibration and verification do it alike."""

import enum
import functools
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from bpcfast.errors import BpcfastError, Unreadable
from bpcfast.imaging import arrays, input_errors, mosaic, resample
from bpcfast.imaging.locating.pose import Pose, parse_hint
from bpcfast.kernels import measure
from bpcfast.kernels.feature import LOOKED_AGAIN
from bpcfast.kernels.grey.grey_fit import SMALLEST
from bpcfast.read_options import Hint
from bpcfast.reasons import Reason
from bpcfast.scoring.measuring.regions import Grid, bands_of
from bpcfast.scoring.measuring.second_look import take_second_look

_CLIPPED = 0.1  # of the symbols
_NO_RUNS = np.empty((0, 2), np.int64)


class Grain(enum.Enum):
    """What it is sampled for."""

    TO_COMPARE = enum.auto()
    TO_ENROL = enum.auto()


class Aligned(NamedTuple):
    template: np.ndarray  # at one pixel per symbol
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
    scale: int = 1  # pixels per symbol, after any resampling
    locate: bool = False
    # Quantiles that each histogram is matched to. Empty: no matching.
    reference: np.ndarray = field(default_factory=lambda: np.empty(0))
    # The mean grey level of each pattern.
    grey_levels: np.ndarray = field(default_factory=lambda: np.empty(0, np.int16))
    grey_features: int = 0  # which of `kernels.measure` the score needs
    # The first row and the end of each band that gives grey statistics. A tiny template has none.
    bands: np.ndarray = field(default_factory=lambda: np.empty((0, 2), np.int64))
    # The pixels per symbol of labels that were all scanned alike; else None.
    scanned_at: float | None = None
    grain: Grain | None = None  # no model file holds this

    @property
    def capture_shape(self) -> tuple[int, int]:
        return self.shape[0] * self.scale, self.shape[1] * self.scale

    @property
    def finds_damage(self) -> bool:
        return len(self.bands) > 0

    @functools.cached_property
    def paired_levels(self) -> np.ndarray:
        return measure.paired_levels(self.grey_levels)

    @functools.cached_property
    def settings(self) -> measure.Settings:
        runs, step = _NO_RUNS, 1
        if self.grain:
            runs, step = self.grid.runs(self.bands, self.shape[1]), self.grid.step
        return measure.Settings(
            self.reference, self.paired_levels, self.grey_features, self.bands, runs, step
        )

    def settings_for(self, shape: tuple[int, ...]) -> measure.Settings:
        """Kernels check no bounds, so a template of another size must not get these bands."""
        if shape == self.shape or not len(self.bands):
            return self.settings
        bands = bands_of((shape[0], shape[1]), self.scale)
        return self.settings._replace(bands=bands, grain_runs=_NO_RUNS)

    def check_can_enrol(self) -> None:
        if not len(self.bands):
            raise BpcfastError(
                "this model measures no grain, so it cannot enrol prints or check them. Calibrate "
                f"again with this release, on patterns of at least {SMALLEST} symbols per side"
            )

    @property
    def grid(self) -> Grid:
        self.check_can_enrol()
        return Grid.of(self.shape)

    def is_clipped(self, shot: Aligned) -> bool:
        """Whether a frame is clipped so much that this explains its changed tone."""
        pixels = shot.pose and shot.pose.pixels_per_symbol
        return bool(pixels and input_errors.clipped_share(shot.as_taken, pixels) > _CLIPPED)

    def scaled(self, shot: Aligned) -> Unreadable | None:
        if self.scanned_at is None or shot.pose is None:
            return None
        return input_errors.scaled(shot.pose.corners, shot.template.shape, self.scanned_at)

    def look_again(self, shot: Aligned, features: np.ndarray) -> None:
        """Measure a shot once more, without its damage and its uneven light."""
        features[LOOKED_AGAIN] = 1
        if self.finds_damage:
            take_second_look(shot.template, shot.capture, self.paired_levels, self.bands, features)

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

    def find_and_resample(
        self, template: np.ndarray, frame: np.ndarray, hint: Any, target: Any
    ) -> tuple[Pose, np.ndarray]:
        from bpcfast.imaging.locating import locate, warp

        pose, fitted = locate.find(target, frame, hint)
        mosaic.refuse(frame, pose.corners)
        return pose, warp.resample(frame, fitted, template.shape, self.scale)

    def _located(self, template: np.ndarray, frame: np.ndarray, hint: Any, target: Any) -> Aligned:
        from bpcfast.imaging.locating import locate, second_prints

        target = target or locate.target_of(template)
        hint = None if hint is None else parse_hint(hint)
        pose, capture = self.find_and_resample(template, frame, hint, target)
        if second_prints.has_second_print(target, frame, pose, hint):
            raise Unreadable(second_prints.TWICE, Reason.FOUND_TWICE)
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
