"""How a model aligns a capture and measures it. Calibration and verification do it alike."""

import enum
import functools
import math
import threading
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from bpcfast.errors import BpcfastError, Unreadable
from bpcfast.imaging import arrays, input_errors, resample
from bpcfast.imaging.locating.pose import Pose, parse_hint
from bpcfast.imaging.sources import Arrays, Source
from bpcfast.kernels import measure
from bpcfast.kernels.compiler import memory
from bpcfast.kernels.feature import LOOKED_AGAIN
from bpcfast.kernels.grey.grey_fit import SMALLEST
from bpcfast.kernels.threads import run_kernel, workspaces
from bpcfast.read_options import Hint
from bpcfast.reasons import Reason
from bpcfast.scoring.measuring.regions import Grid, bands_of
from bpcfast.scoring.measuring.second_look import take_second_look

_CLIPPED = 0.1  # of the symbols
_ITEMS_PER_PART, _PIXELS_PER_PART = 32, 1 << 24  # a part holds its pictures until any second look
_NO_RUNS = np.empty((0, 2), np.int64)
Outputs = tuple[np.ndarray, ...]  # of the kernel: tallies, features, probes and grains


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


class _Held(threading.local):
    """A template that serves every item. Each thread prepares it once, in a room of its own."""

    def __init__(self, template: np.ndarray, target: Any, buffer_size: int) -> None:
        self.template, self.target = template, target  # the latter is for `locate`
        self.spaces, self.is_prepared = memory.workspace(1, measure.BUFFERS, buffer_size), False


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
    # No model file holds these.
    grain: Grain | None = None
    held: _Held | None = None

    @functools.cached_property
    def capture_shape(self) -> tuple[int, int]:
        return self.shape[0] * self.scale, self.shape[1] * self.scale

    @property
    def finds_damage(self) -> bool:
        return len(self.bands) > 0

    @functools.cached_property
    def paired_levels(self) -> np.ndarray:
        return measure.paired_levels(self.grey_levels)

    def settings_for(self, shape: tuple[int, ...]) -> tuple[Any, ...]:
        """Kernels check no bounds, so a template of another size must not get these bands."""
        bands, runs, step = self.bands, _NO_RUNS, 1
        if shape != self.shape and len(bands):
            bands = bands_of((shape[0], shape[1]), self.scale)
        elif self.grain:
            runs, step = self.grid.runs(bands, shape[1]), self.grid.step
        levels, wanted = self.paired_levels, self.grey_features
        # Numba takes a plain tuple in a third of the time.
        return tuple(measure.Settings(self.reference, levels, wanted, bands, runs, step))

    @functools.cached_property
    def _settings(self) -> tuple[Any, ...]:
        return self.settings_for(self.shape)

    @functools.cached_property
    def to_compare(self) -> "Preprocessing":
        return replace(self, grain=Grain.TO_COMPARE)

    @functools.cached_property
    def to_enrol(self) -> "Preprocessing":
        return replace(self, grain=Grain.TO_ENROL)

    def holding(self, template: np.ndarray) -> "Preprocessing":
        """Quicker for this very array, which must be checked and must never change."""
        target = None
        if self.locate:
            from bpcfast.imaging.locating import locate

            too_small = min(template.shape) < locate.SMALLEST  # each item's reason will say so
            target = None if too_small else locate.target_of(template)
        return replace(self, held=_Held(template, target, self._buffer_size))

    @functools.cached_property
    def items_per_part(self) -> int:
        return min(max(_PIXELS_PER_PART // math.prod(self.capture_shape), 1), _ITEMS_PER_PART)

    @functools.cached_property
    def _buffer_size(self) -> int:
        """For a capture of any depth."""
        deepest = np.empty((0, *self.capture_shape), np.uint16)
        return measure.buffer_size(np.empty((0, *self.shape)), deepest)

    def takes_at_once(self, source: Source) -> bool:
        """Whether it is a stack of aligned grey arrays."""
        if not isinstance(source, Arrays) or source.stack is None or self.locate:
            return False
        shapes = source.templates.shape[1:], source.stack.shape[1:]
        return shapes == (self.shape, self.capture_shape)

    def measure_stack(
        self, templates: np.ndarray, captures: np.ndarray, outputs: Outputs, threads: int | None
    ) -> bool:
        """False if a template is not binary."""
        shape = templates.shape[1:]
        settings = self._settings if shape == self.shape else self.settings_for(shape)
        both = measure.measure_serial, measure.measure_parallel
        buffers = measure.BUFFERS, measure.buffer_size(templates, captures)
        arguments = templates, captures, settings, *outputs, False
        return not run_kernel(*both, len(captures), threads, buffers, *arguments)

    def measure_shot(self, template: np.ndarray, capture: np.ndarray, outputs: Outputs) -> bool:
        """The same kernel for one aligned picture, which can be spared most of that."""
        if template.shape != self.shape:
            return self.measure_stack(template[None], capture[None], outputs, 1)
        arguments = template[None], capture[None], self._settings, *outputs
        if (held := self.held) and template is held.template:
            measure.measure_serial(1, held.spaces, *arguments, held.is_prepared)
            held.is_prepared = True
            return True
        spaces = workspaces(1, measure.BUFFERS, self._buffer_size)
        return not measure.measure_serial(1, spaces, *arguments, False)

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

        pose, fitted = locate.find(target, frame, hint)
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
        around = pose.part_of(frame).copy()  # it must not hold on to the whole frame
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
