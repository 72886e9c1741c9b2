"""How earlier models measure: their second look at a shot's camera, damage and noise.

One of version 1 also resamples a frame in a way of its own.
"""

import functools
import threading
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bpcfast.imaging import input_errors
from bpcfast.imaging.locating.pose import Pose
from bpcfast.kernels import measure
from bpcfast.kernels.compiler.memory import aligned_zeros
from bpcfast.kernels.damage import canvas
from bpcfast.kernels.damage.places import find_damage
from bpcfast.kernels.feature import LOOKED_AGAIN
from bpcfast.kernels.grey import planes
from bpcfast.kernels.legacy import camera_fit, feature
from bpcfast.kernels.legacy import second_look as kernels
from bpcfast.kernels.legacy.camera_fit import BORDER, KEPT
from bpcfast.kernels.threads import workspaces
from bpcfast.scoring.measuring.preprocessing import Aligned, Preprocessing
from bpcfast.scoring.measuring.second_look import LIMITS

_MOST_FITS, _SETTLED = 4, 8  # the damage has settled when it changes by so few symbols
_MIDDLES = 4  # a pattern's area over that of its middle, at most
_TIES = 0.03  # of the symbols; fewer can lie there by chance
_kept = threading.local()  # megabytes, which would be slow to get anew for every shot


class NoiseMap(NamedTuple):
    """Views that hold until this thread takes its next look."""

    used: np.ndarray  # 1 on each inner symbol that was not left out
    cells: np.ndarray  # the print's noise on a coarse grid; NaN where it is left out


class _Canvases:
    """All the room that one size of template needs. They are zero beyond the symbols."""

    def __init__(self, height: int, width: int) -> None:
        self.shape, self.inner = (height, width), (height - 2 * BORDER, width - 2 * BORDER)
        self.stride, size = canvas.canvas_size(height, width)
        self.first = canvas.position(BORDER, BORDER, self.stride)
        self.sources = aligned_zeros((camera_fit.SOURCES, size), np.int16)
        self.floats = aligned_zeros((kernels.CANVASES, size), np.float32)
        self.tiles = camera_fit.tiles_of(height, width, self.stride)
        self.starts = camera_fit.term_starts(size, self.stride)
        self.grams = aligned_zeros((len(self.tiles), *camera_fit.GRAM), np.float64)
        camera_fit.draw_light(self.sources, self.tiles, self.stride)
        self.floats[kernels.INSIDE] = self.sources[camera_fit.INSIDE]
        tall, wide = self.inner
        used = self.sources[KEPT, self.first :][: tall * self.stride].reshape(tall, -1)[:, :wide]
        cells = np.empty([max(side // kernels.CELL, 1) for side in self.inner], np.float32)
        self.noise_map = NoiseMap(used, cells)

    def draw(self, template: np.ndarray, capture: np.ndarray, paired_levels: np.ndarray) -> None:
        (space,) = workspaces(1, measure.BUFFERS, measure.buffer_size(template, capture))
        first = canvas.position(1, 1, self.stride)
        kernels.draw(template, capture, paired_levels, space, first, self.stride, self.sources)
        camera_fit.prepare_sources(self.sources, self.stride, self.floats[kernels.WORK :])

    def fit(self, out: np.ndarray) -> int:
        """Damage spoils the fit that finds it, so both repeat. Returns the symbols kept."""
        explained, unexplained, inside = self.floats[: kernels.WORK]
        parts, work, tone = (explained, unexplained), self.floats[kernels.WORK :], np.empty(3)
        whole = kept = self.inner[0] * self.inner[1]
        used = self.sources[KEPT]
        for fits in range(1, _MOST_FITS + 1):
            camera_fit.fit_camera(
                self.sources, self.starts, self.tiles, self.stride, self.grams, tone, *parts
            )
            before = kept
            if fits < _MOST_FITS:
                places, kept = find_damage(*parts, inside, self.stride, LIMITS, work, used)
            if abs(kept - before) <= _SETTLED + (whole - before) // 8:
                break
        out[feature.LEFT_OUT] = (whole - kept) / whole
        out[feature.DAMAGED_PLACES] = places / max(kept, 1)
        _, out[feature.TONE_BEND], out[feature.TONE_CURL] = tone
        return max(kept, 1)


def take_second_look(
    template: np.ndarray, capture: np.ndarray, grey_levels: np.ndarray, features: np.ndarray
) -> NoiseMap:
    """Fill in the later `features` of an aligned shot."""
    if not hasattr(_kept, "room") or _kept.room.shape != template.shape:
        _kept.room = _Canvases(*template.shape)
    room = _kept.room
    room.draw(template, capture, _paired(grey_levels.tobytes()))
    place = *room.inner, room.first, room.stride
    kernels.describe_noise(
        *place, room.fit(features), room.sources, room.floats, room.noise_map.cells, features
    )
    return room.noise_map


def allow_for_resampling(box: np.ndarray, pixels_per_symbol: float, features: np.ndarray) -> None:
    """Resampling and evening the light hide clipping, so measure it in the frame's own pixels."""
    glare = _MIDDLES * features[feature.LEFT_OUT]  # it may all lie in the middle
    clipped = input_errors.clipped_share(box, pixels_per_symbol) - glare
    if clipped > max(features[feature.CLIPPED_SYMBOLS], _TIES):
        features[feature.CLIPPED_SYMBOLS] = clipped


@functools.lru_cache(maxsize=4)
def _paired(grey_levels: bytes) -> np.ndarray:
    return planes.paired_levels(np.frombuffer(grey_levels, np.int16))


@dataclass(frozen=True, eq=False)
class Version2(Preprocessing):
    looks_again: bool = True  # not for a tiny template

    @property
    def finds_damage(self) -> bool:
        return self.looks_again

    def is_clipped(self, shot: Aligned) -> bool:
        return False  # its second look measures that

    def look_again(self, shot: Aligned, features: np.ndarray) -> None:
        features[LOOKED_AGAIN] = 1
        if self.looks_again:
            take_second_look(shot.template, shot.capture, self.grey_levels, features)
            if shot.pose:
                allow_for_resampling(shot.as_taken, shot.pose.pixels_per_symbol, features)


class Version1(Version2):
    def find_and_resample(
        self, template: np.ndarray, frame: np.ndarray, hint: Any, target: Any
    ) -> tuple[Pose, np.ndarray]:
        from bpcfast.scoring.legacy import locating

        pose = locating.find(template, frame, hint)
        return pose, locating.rectify(frame, pose, template.shape, self.scale)
