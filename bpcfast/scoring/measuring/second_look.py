"""The costlier look at one shot: it evens out the light, leaves out damage, and measures again.

Damage is found in what the template does not explain. The constants are fixed by the model's
format version.
"""

import functools
import math
import threading
from typing import NamedTuple

import numpy as np

from bpcfast.kernels import feature, measure
from bpcfast.kernels.compiler.memory import aligned_zeros, read_only, workspace
from bpcfast.kernels.damage import canvas, lines
from bpcfast.kernels.damage.lines import deviation
from bpcfast.kernels.damage.places import CANVASES, Limits, find_places
from bpcfast.kernels.grey.grey_fit import BORDER

# The format version of a model fixes these limits. Versions 2 and 3 have the same ones.
LIMITS = Limits(
    above_median=4.0,  # a region reaches as far as its misfit is so many times the median
    least_misfit=0.1,  # and at least this, or the specks of a clean print would join up
    seed=3.0,  # somewhere its misfit is so many times that limit
    gap=2,  # symbols that it may jump: a scratch does not show where it crosses its own colour
    # A region is damage from so much energy on, times the logarithm of the picture's area, since a
    # larger picture has larger clusters by chance. Wrong symbols seldom cluster into a long line.
    line_energy=6.5,
    spot_energy=16.0,
    line_length=16,  # symbols, at least
    line_width=8,  # symbols, at most
    noisy_misfit=0.5,  # above this limit, chance clusters grow in proportion to it
    spike_over_noise=7.0,  # a hot or dead pixel lies so many deviations off the fit
    spike_over_signal=3.0,  # and so many of the picture's own, which no wrong symbol can do
)
_STANDS_OUT = 2.3  # deviations, from which a symbol may lie on a scratch
_BEYOND_CHANCE = 4.0  # deviations of the sum along a line, whose symbols are alike over `_ALIKE`
_ALIKE, _FEWEST_POINTS = 3, 7
_HALF_WIDTH, _MOST_SCRATCHES = 1.5, 3
_AREA, _LOST = (15, 15), 0.65  # such a square is covered if it lacks this share of its contrast
_WIDE = np.ones((9, 9), np.uint8)  # symbols; what holds such a square is no scratch
_INNER = np.s_[BORDER:-BORDER, BORDER:-BORDER]
_LIGHT_CELL = 4  # symbols; the light may change with a period of twice as many
_CLEAR_WAVE = 4.0  # deviations, from which a wave in the residual is taken for light
# A forger may scratch out the worst errors, so each damaged place counts as so many wrong symbols.
# Beyond the area of a scratch, what is left out may itself be a copy with this share wrong.
_WRONG_PER_PLACE, _ONE_SCRATCH, _WRONG_IF_COPIED = 3, 0.12, 0.03


class _Room(threading.local):
    """For pictures of one shape. Each thread has its own."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self.canvases = aligned_zeros((CANVASES, canvas.canvas_size(*shape)[1]), np.float32)
        self.rows = np.empty((lines.ROWS, math.prod(shape)))
        self.space = workspace(measure.BUFFERS, measure.buffer_size(*[np.empty(shape, "u1")] * 2))
        self.nothing, self.everything = np.zeros(shape, np.uint8), np.ones(shape, np.int8)
        self.one_band = np.array([[0, shape[0]]])


_room = functools.lru_cache(maxsize=2)(_Room)


def _places(
    explained: np.ndarray, residual: np.ndarray, ignored: np.ndarray
) -> tuple[np.ndarray, float]:
    """Spots, hot pixels and the clearer parts of lines: 1 on their symbols, and their number."""
    damaged, space = np.empty(residual.shape, np.uint8), _room(residual.shape).canvases
    return damaged, find_places(explained, residual, ignored, BORDER, LIMITS, space, damaged)


def _covered(explained: np.ndarray, residual: np.ndarray) -> np.ndarray | None:
    """1 on wide areas that show little of the template, if there are any."""
    import cv2

    power = cv2.norm(explained, cv2.NORM_L2SQR) / explained.size or 1.0
    both = cv2.blur(explained * residual, _AREA)
    if both.min() > -_LOST / 2 * power:  # the means, which come next, never add that much
        return None
    lost = (cv2.blur(explained, _AREA) * cv2.blur(residual, _AREA) - both) / power
    by_chance = deviation(residual) * (_ALIKE / power) ** 0.5 / _AREA[0]
    core = (lost > max(_LOST, _BEYOND_CHANCE * by_chance)).view(np.uint8)
    middles = cv2.erode(core, _WIDE)
    return cv2.dilate(middles, _WIDE, iterations=2) if middles.any() else None


def _strongest_line(ridges: np.ndarray) -> np.ndarray | None:
    """1 along the straight line that has the most high `ridges`, if those are beyond chance."""
    room, offsets = _room(ridges.shape).rows, np.empty_like(ridges)
    most = _BEYOND_CHANCE  # a few spots make no line
    along, symbols = lines.strongest_line(ridges, _STANDS_OUT, _FEWEST_POINTS, most, room, offsets)
    is_real = along > _BEYOND_CHANCE * (_ALIKE * max(symbols - 2 * BORDER, 1)) ** 0.5
    return (offsets < _HALF_WIDTH).view(np.uint8) if is_real else None


def _scratches(residual: np.ndarray) -> list[np.ndarray]:
    """A scratch does not show where it crosses its own colour, so its whole line is left out."""
    import cv2

    ridges = cv2.GaussianBlur(residual, (3, 3), 0) - cv2.blur(residual, (7, 7))
    # A line's flanks have the other sign, so the sign of the larger values goes first.
    ridges *= math.copysign(1 / (deviation(ridges) or 1), (ridges * ridges * ridges).sum())
    found: list[np.ndarray] = []
    for _ in range(2):
        while len(found) < _MOST_SCRATCHES and (line := _strongest_line(ridges)) is not None:
            found.append(line)
            ridges[cv2.dilate(line, _WIDE) > 0] = 0
        ridges *= -1
    return found


def find_damaged(explained: np.ndarray, residual: np.ndarray) -> tuple[np.ndarray, float]:
    """1 on the symbols that are not damaged, and the number of damaged places."""
    import cv2

    room = _room(residual.shape)
    damaged, places = _places(explained, residual, room.nothing)
    wide = covered = room.nothing if (found := _covered(explained, residual)) is None else found
    if places and (middles := cv2.erode(damaged, _WIDE)).any():
        wide = cv2.dilate(cv2.dilate(middles, _WIDE), None) | covered
    if scratches := _scratches(residual if wide is room.nothing else residual * (1 - wide)):
        scratched = np.max(scratches, axis=0)
        damaged, places = _places(explained, residual, scratched)
        damaged |= scratched
        touching = cv2.connectedComponents(damaged)[0] - 1  # a wide line is still one place
        places = min(places + len(scratches), touching)
    if not (places := max(places, found is not None)):
        return room.everything, 0
    return 1 - cv2.dilate(damaged | covered, None).view(np.int8), places  # the lens spreads damage


class Fitted(NamedTuple):
    """A picture at one pixel per symbol, in its own standard deviations."""

    features: np.ndarray  # only the grey statistics, the patchiness and the banding are filled in
    explained: np.ndarray
    residual: np.ndarray
    contrast: float  # that deviation over the mean


def symbol_greys(capture: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The mean grey level of each symbol, where the brightest pixel is 1."""
    import cv2

    grey = capture * np.float32(1 / (int(capture.max()) or 1))
    return cv2.resize(grey, shape[::-1], interpolation=cv2.INTER_AREA)


def fit_picture(
    template: np.ndarray,
    grey: np.ndarray,
    paired_levels: np.ndarray,
    bands: np.ndarray | None = None,
    kept: np.ndarray | None = None,
) -> Fitted:
    """What the first look measures, on the `kept` symbols. Only without `bands` are parts whole."""
    room, grey = _room(grey.shape), np.ascontiguousarray(grey, np.float32)
    kept, bands = (
        room.everything if kept is None else kept,
        room.one_band if bands is None else bands,
    )
    parts, features = np.zeros((2, *grey.shape), np.float32), np.zeros(feature.FEATURES)
    mean, deviation = measure.measure_kept(
        read_only(template), grey, kept, paired_levels, bands, room.space, parts, features
    )
    return Fitted(features, parts[0], parts[1], deviation / max(mean, deviation))


def _light(fitted: Fitted) -> np.ndarray | None:
    """How much brighter the picture is than its fit, in slow waves that stand out."""
    import cv2

    excess = fitted.residual[_INNER]
    size = [max(side // _LIGHT_CELL & -2, 2) for side in excess.shape[::-1]]
    waves = cv2.dct(cv2.resize(excess, size, interpolation=cv2.INTER_AREA))
    waves[np.abs(waves) < _CLEAR_WAVE * deviation(waves)] = 0
    if not waves.any():
        return None
    slow = cv2.resize(cv2.idct(waves), excess.shape[::-1], interpolation=cv2.INTER_CUBIC)
    return cv2.copyMakeBorder(slow, *[BORDER] * 4, cv2.BORDER_REPLICATE)


class Repaired(NamedTuple):
    grey: np.ndarray  # evenly lit
    kept: np.ndarray
    places: float


def repair(template: np.ndarray, capture: np.ndarray, paired_levels: np.ndarray) -> Repaired:
    """Damage and uneven light each spoil the search for the other, so it may be made twice."""
    grey = symbol_greys(capture, template.shape)
    fitted = fit_picture(template, grey, paired_levels)
    kept, places = find_damaged(fitted.explained, fitted.residual)
    if places:
        fitted = fit_picture(template, grey, paired_levels, kept=kept)
    if (light := _light(fitted)) is None:
        return Repaired(grey, kept, places)
    grey *= np.exp(light * np.float32(-fitted.contrast))
    if places or np.abs(light).max() > deviation(fitted.residual):
        fitted = fit_picture(template, grey, paired_levels)
        kept, places = find_damaged(fitted.explained, fitted.residual)
    return Repaired(grey, kept, places)


def take_second_look(
    template: np.ndarray,
    capture: np.ndarray,
    paired_levels: np.ndarray,
    bands: np.ndarray,
    features: np.ndarray,
) -> None:
    """Replace the grey statistics among the `features` of an aligned shot, and add the damage."""
    grey, kept, places = repair(template, capture, paired_levels)
    measured = [*range(feature.FIRST_STATISTIC, feature.LEFT_OUT), feature.USUAL_NOISE]
    features[measured] = fit_picture(template, grey, paired_levels, bands, kept).features[measured]
    symbols = int(np.count_nonzero(kept[_INNER]))
    features[feature.LEFT_OUT] = left_out = 1 - symbols / kept[_INNER].size
    copied = _WRONG_IF_COPIED * max(left_out - _ONE_SCRATCH, 0)
    features[feature.HIDDEN_ERRORS] = _WRONG_PER_PLACE * places / max(symbols, 1) + copied
