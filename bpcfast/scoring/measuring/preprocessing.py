"""How a model aligns a capture and measures it. Calibration and verification do it alike."""

import enum
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from bpcfast.errors import BpcfastError, Unreadable
from bpcfast.imaging import arrays, input_errors, resample
from bpcfast.imaging.locating.pose import Pose, parse_hint
from bpcfast.imaging.sources import Shapes
from bpcfast.kernels import deciding, measure, stacks
from bpcfast.kernels.feature import LOOKED_AGAIN
from bpcfast.kernels.grey.grey_fit import SMALLEST
from bpcfast.kernels.threads import run_kernel
from bpcfast.read_options import Hint
from bpcfast.reasons import Reason
from bpcfast.scoring.measuring.regions import Grid, bands_of
from bpcfast.scoring.measuring.second_look import take_second_look

_CLIPPED = 0.1  # of the symbols
# A part holds its pictures until any second look.
_CROPS_PER_PART, _FRAMES_PER_PART, _PIXELS_PER_PART = 32, 8, 1 << 24
_NO_RUNS = np.empty((0, 2), np.int64)
_NO_DECISIONS = np.empty(0, deciding.DECISION)
Plain = tuple[Any, ...]  # one of the kernels' named tuples; Numba takes it in a third of the time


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


class _Held(NamedTuple):
    """A template that serves every item, and what `locate` has made of it."""

    template: np.ndarray
    target: Any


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
    # Whether a hinted pose is followed the quicker way. That moves a score within its noise.
    tracks: bool = False
    # No model file holds these.
    counts_flips: bool = True  # in 512 bins. The default score has no need of that
    checks: bool = True  # without, only the grey statistics are measured
    grain: Grain | None = None
    held: _Held | None = None

    @functools.cached_property
    def capture_shape(self) -> tuple[int, int]:
        return self.shape[0] * self.scale, self.shape[1] * self.scale

    @functools.cached_property
    def finds_damage(self) -> bool:
        return len(self.bands) > 0

    @functools.cached_property
    def paired_levels(self) -> np.ndarray:
        return measure.paired_levels(self.grey_levels)

    @property
    def has_extras(self) -> bool:
        return bool(self.grey_features or self.grain)

    def settings_for(self, shape: tuple[int, ...]) -> tuple[Plain, Plain | None, tuple[int, int]]:
        """With the extras, and the number and size of the buffers, for a capture of any depth.

        Kernels check no bounds, so a template of another size must not get these bands.
        """
        bands, runs, step = self.bands, _NO_RUNS, 1
        if shape != self.shape and len(bands):
            bands = bands_of((shape[0], shape[1]), self.scale)
        elif self.grain:
            runs, step = self.grid.runs(bands, shape[1]), self.grid.step
        of_residuals, of_statistics = self.paired_levels
        settings = measure.Settings(self.reference, of_statistics, bands, self.checks)
        extras = measure.Extras(of_residuals, self.grey_features, runs, step)
        deepest = np.empty((0, shape[0] * self.scale, shape[1] * self.scale), np.uint16)
        buffers = measure.BUFFERS, measure.buffer_size(np.empty((0, *shape)), deepest)
        return tuple(settings), tuple(extras) if self.has_extras else None, buffers

    @functools.cached_property
    def settings(self) -> tuple[Plain, Plain | None, tuple[int, int]]:
        return self.settings_for(self.shape)

    @functools.cached_property
    def to_count(self) -> "Preprocessing":
        return replace(self, counts_flips=True)

    @functools.cached_property
    def to_compare(self) -> "Preprocessing":
        return replace(self.to_count, grain=Grain.TO_COMPARE)  # the counts identify the template

    @functools.cached_property
    def to_enrol(self) -> "Preprocessing":
        return replace(self.to_count, grain=Grain.TO_ENROL)

    def holding(self, template: np.ndarray) -> "Preprocessing":
        """Quicker at locating this very array, which must be checked and must never change."""
        if not self.locate:
            return self
        from bpcfast.imaging.locating import locate

        too_small = min(template.shape) < locate.SMALLEST  # each item's reason will say so
        return (
            self if too_small else replace(self, held=_Held(template, locate.target_of(template)))
        )

    @functools.cached_property
    def items_per_part(self) -> int:
        most = _FRAMES_PER_PART if self.locate else _CROPS_PER_PART
        return min(max(_PIXELS_PER_PART // math.prod(self.capture_shape), 1), most)

    @functools.cached_property
    def aligned_shapes(self) -> Shapes:
        """Of pictures that need no aligning. A frame always does."""
        return () if self.locate else (self.shape, self.capture_shape)

    def measure(
        self,
        templates: np.ndarray,
        captures: np.ndarray,
        outputs: Plain,
        threads: int | None = 1,
        rule: Plain = deciding.NO_RULE,
        decisions: np.ndarray = _NO_DECISIONS,
    ) -> bool:
        """Aligned stacks, in one compiled call. False if a template is not binary."""
        shape = templates.shape[1:]
        settings, extras, buffers = (
            self.settings if shape == self.shape else self.settings_for(shape)
        )
        arguments = (templates, captures, decisions, False), settings, extras, outputs, rule
        return not run_kernel(stacks.JUDGE, len(captures), threads, buffers, arguments)

    def score(
        self, templates: np.ndarray, captures: np.ndarray, terms: Plain, threads: int | None
    ) -> np.ndarray | None:
        """Likewise, for terms that read only the counts. None if a template is not binary."""
        scores, buffers = np.empty(len(captures)), self.settings[-1]
        scoring = templates, captures, scores, self.reference, *terms
        faults = run_kernel(stacks.SCORE, len(captures), threads, buffers, (scoring,))
        return None if faults else scores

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

    def scaled(self, shot: Aligned, is_scan: Callable[[], bool | None]) -> Unreadable | None:
        if self.scanned_at is None or shot.pose is None:
            return None
        return input_errors.scaled(shot.pose.corners, shot.template.shape, self.scanned_at, is_scan)

    def look_again(self, shot: Aligned, features: np.ndarray) -> None:
        """Measure a shot once more, without its damage and its uneven light."""
        features[LOOKED_AGAIN] = 1
        if self.finds_damage:
            take_second_look(shot.template, shot.capture, self.paired_levels, self.bands, features)

    def align(self, template: np.ndarray, capture: np.ndarray, hint: Any = None) -> Aligned:
        if template.shape != self.shape:
            template = arrays.checked(template)
        height, width = template.shape
        if self.locate:
            return self._located(template, capture, hint)
        if capture.shape != (height * self.scale, width * self.scale):
            resized = resample.to_scale(capture, template.shape, self.scale)
            return Aligned(template, resized, resized_from=capture.shape, unresampled=capture)
        return Aligned(template, capture)

    def find_and_resample(
        self, template: np.ndarray, frame: np.ndarray, hint: Any, target: Any
    ) -> tuple[Pose, np.ndarray]:
        from bpcfast.imaging.locating import locate, warp

        pose, fitted = locate.find(target, frame, hint, self.tracks)
        input_errors.refuse_mosaic(frame, pose.corners)
        return pose, warp.resample(frame, fitted, template.shape, self.scale)

    def _located(self, template: np.ndarray, frame: np.ndarray, hint: Any) -> Aligned:
        from bpcfast.imaging.locating import locate, second_prints

        target = self.held.target if self.held and template is self.held.template else None
        if target is None:
            target = locate.target_of(template := arrays.checked(template))
        hint = None if hint is None else parse_hint(hint)
        pose, capture = self.find_and_resample(template, frame, hint, target)
        if second_prints.has_second_print(target, frame, pose, hint):
            raise Unreadable(second_prints.TWICE, Reason.FOUND_TWICE)
        around = pose.part_of(frame)
        if frame.size * _FRAMES_PER_PART > _PIXELS_PER_PART:
            around = around.copy()  # it must not hold on to so large a frame
        return Aligned(template, capture, pose, unresampled=around)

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
