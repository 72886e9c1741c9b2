"""The coarse search: a blurred thumbnail of the template, tried at every place, turn and size.

Ink spread and poor copies destroy fine detail, but the local share of black survives both. Only a
disc inside the pattern is compared, so whatever is printed around it does not matter.
"""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from bpcfast.imaging.locating.pyramid import Box, Pyramid, affine
from bpcfast.kernels.locating import rotation_search

SIDE = 24  # grid points across the pattern
COARSEST, _FINEST = 1.4, 40.0  # pixels per symbol
SQUARE = (1.0, 1.0)  # a *stretch*: the pixels per symbol across and down, over the lesser one
_SCALE_STEP = 1.12
_RADIUS = 10
_BLUR = 0.8  # grid points
_TURNS = np.arange(48) * (2 * np.pi / 48)
_Y, _X = np.mgrid[-_RADIUS : _RADIUS + 1, -_RADIUS : _RADIUS + 1].reshape(2, -1)
_DISC = (np.hypot(_X, _Y) <= _RADIUS) & ((_X + _Y) % 2 == 0)  # blurred, so half the points will do
_X, _Y = _X[_DISC], _Y[_DISC]
_PAIRS = len(_X) // 2  # the last so many points are the opposites of the first
_LIGHT = np.column_stack([np.ones(len(_X)), _X, _Y])  # an even or sloping light
_LIGHT /= np.linalg.norm(_LIGHT, axis=0)
_CLEARANCE = 8  # grid points from one print to the centre of another, which has 12 to its edge
_LIGHT_REACH, _CONTRAST_REACH = 9, 15  # grid points of the medians that even a frame out
_USUAL, _GLARE = 2.5, 4.0  # deviations: the first is the most that counts; past the second, nothing
_EVEN = 0.01  # the least of a disc's local contrasts over the most; bare paper has far less


class Candidate(NamedTuple):
    correlation: float
    homography: np.ndarray  # from symbols to the frame


def thumbnails(template: np.ndarray, evened: bool = False) -> np.ndarray:
    """The disc at each turn of a half circle, of unit length and blind to light; then the light.

    It is (2, turns + `discs.LIGHTS`, pairs): the even parts, and the odd.
    """
    height, width = template.shape
    size = [round(2 * SIDE * side / min(height, width)) for side in (width, height)]
    small = cv2.resize(template, size, interpolation=cv2.INTER_AREA)
    small = cv2.GaussianBlur(small, (0, 0), 2 * _BLUR)
    if evened:
        small -= cv2.blur(small, (2 * _LIGHT_REACH + 1,) * 2)
    points = 2 * (_X + 1j * _Y)[:, None] * np.exp(-1j * _TURNS[: len(_TURNS) // 2])
    x, y = points.real + (size[0] - 1) / 2, points.imag + (size[1] - 1) / 2
    turned = cv2.remap(small, np.float32(x), np.float32(y), cv2.INTER_LINEAR)
    turned = turned - _LIGHT @ (_LIGHT.T @ turned)
    turned /= np.linalg.norm(turned, axis=0) + 1e-9
    ahead, behind = turned[:_PAIRS], turned[:_PAIRS:-1]
    even = np.hstack([(ahead + behind) / 2, _LIGHT[:_PAIRS, :1], np.zeros((_PAIRS, 2))])
    odd = np.hstack([(ahead - behind) / 2, np.zeros((_PAIRS, 1)), _LIGHT[:_PAIRS, 1:]])
    return np.array([even.T, odd.T], np.float32, order="C")


def scales(box: Box, shape: tuple[int, ...], stretch: tuple[float, float] = SQUARE) -> list[float]:
    """From the largest that fits down to the smallest, since the large ones cost least."""
    room = min((box[2] - box[0]) / stretch[0], (box[3] - box[1]) / stretch[1])
    largest = min(room / min(shape), _FINEST)
    count = np.log(max(largest / COARSEST, 1)) / np.log(_SCALE_STEP)
    return [largest / _SCALE_STEP**k for k in range(int(count) + 1)] if largest >= 1 else []


def _evened(seen: np.ndarray) -> np.ndarray:
    """In deviations from the local grey. Medians ignore glare and a shadow's edge."""
    detail = np.float32(seen) - cv2.blur(np.float32(cv2.medianBlur(seen, _LIGHT_REACH)), (3, 3))
    quarter_levels = cv2.medianBlur(cv2.convertScaleAbs(detail, alpha=4), _CONTRAST_REACH)
    detail /= cv2.blur(np.float32(quarter_levels), (5, 5)) * (1.48 / 4) + 0.3
    return np.where(np.abs(detail) > _GLARE, 0, np.clip(detail, -_USUAL, _USUAL))


def _blurred(grid: np.ndarray) -> np.ndarray:
    return cv2.GaussianBlur(np.float32(grid), (5, 5), 0.85 * _BLUR)


class Candidates:
    """A frame, blurred and sampled for patterns of one shape at about `scale` pixels per symbol."""

    def __init__(
        self,
        pyramid: Pyramid,
        shape: tuple[int, ...],
        scale: float,
        stretch: tuple[float, float] = SQUARE,
    ) -> None:
        left, top, right, bottom = pyramid.box
        pitch = scale * min(shape) / SIDE
        across, down = pitch * stretch[0], pitch * stretch[1]
        rows, columns = int((bottom - top) / down) + 1, int((right - left) / across) + 1
        self._shape, self._to_frame = shape, affine(across, down, left, top)
        self._possible = np.zeros((rows, columns), np.uint8)
        if min(rows, columns) <= 2 * _RADIUS:
            return
        self._seen = pyramid.view(self._to_frame, (rows, columns), pitch)
        self._grey = grey = _blurred(self._seen)
        self._offsets = _Y[:_PAIRS] * columns + _X[:_PAIRS]
        self._detail = np.square(grey - cv2.blur(grey, (5, 5)))
        # Only the places whose contrast a random pattern could have at this size are tried.
        energy, mean = cv2.blur(self._detail, (13, 13)), cv2.blur(grey, (13, 13))
        unit = np.square((mean + 1e-6) / max(min(shape) / SIDE, 1.5))
        inner = np.s_[_RADIUS:-_RADIUS, _RADIUS:-_RADIUS]
        self._possible[inner] = ((energy > 0.02**2 * unit) & (energy < 2.0**2 * unit))[inner]

    @property
    def is_empty(self) -> bool:
        return not cv2.countNonZero(self._possible)

    def even_out(self) -> None:
        """For a pattern in glare or a deep shadow. Any other then matches a little worse."""
        if not self.is_empty:
            self._grey = _blurred(_evened(self._seen))

    def leave_out(self, outlines: Sequence[np.ndarray]) -> None:
        """Try no place whose disc would reach well into one of these."""
        pitch, origin = self._to_frame.diagonal()[:2], self._to_frame[:2, 2]
        for corners in outlines:
            points = np.int32((corners - origin) / pitch)
            cv2.fillConvexPoly(self._possible, points, 0)
            cv2.polylines(self._possible, [points], True, 0, 2 * _CLEARANCE)

    def leave_out_uneven(self) -> None:
        """Try no place that is partly bare paper. That spares text, but also a pattern in glare."""
        if not self.is_empty:
            local, window = cv2.blur(self._detail, (5, 5)), np.ones((13, 13), np.uint8)
            self._possible &= cv2.erode(local, window) > _EVEN * cv2.dilate(local, window)

    def leave_out_lighter(self, grey: float) -> None:
        """Try no place that has a part lighter than this."""
        if not self.is_empty:
            lightest = cv2.dilate(cv2.blur(self._grey, (5, 5)), np.ones((11, 11), np.uint8))
            self._possible &= lightest < grey

    def _turns(self, places: np.ndarray, thumbnail: np.ndarray) -> np.ndarray:
        """The angle that matches best at each of a few places."""
        grey, offsets = self._grey.ravel(), self._offsets[:, None]
        ahead, behind = (grey[places + side] - grey[places] for side in (offsets, -offsets))
        even, odd = thumbnail[:, : -rotation_search.LIGHTS] @ (ahead + behind, ahead - behind)
        return _TURNS[np.concatenate([even + odd, even - odd]).argmax(axis=0)]

    def best(self, thumbnail: np.ndarray, count: int) -> tuple[list[Candidate], list[Candidate]]:
        """The best few places of a template, the best first; and the best of its negative."""
        places = np.flatnonzero(self._possible.view(bool))
        if not len(places):
            return [], []
        scores = np.empty((2, len(places)), np.float32)
        rotation_search.best_turns(self._grey.ravel(), places, self._offsets, thumbnail, scores)
        negative = self._candidates(places, scores[1], -thumbnail, 1)
        return self._candidates(places, scores[0], thumbnail, count), negative

    def _candidates(
        self, places: np.ndarray, scores: np.ndarray, thumbnail: np.ndarray, count: int
    ) -> list[Candidate]:
        columns, enough = self._grey.shape[1], min(25 * count, len(scores))
        order = np.argpartition(-scores, enough - 1)[:enough]
        order = order[np.argsort(-scores[order])]
        peaks: dict[int, tuple[int, int]] = {}
        for k, place in zip(order.tolist(), places[order].tolist(), strict=True):
            y, x = divmod(place, columns)
            if all(abs(x - a) > 2 or abs(y - b) > 2 for a, b in peaks.values()):
                peaks[k] = x, y
                if len(peaks) == count:
                    break
        turns = self._turns(places[list(peaks)], thumbnail)
        size = SIDE / min(self._shape)
        centred = affine(size, size, -size * self._shape[1] / 2, -size * self._shape[0] / 2)
        placed = np.zeros((len(peaks), 3, 3))
        placed[:, 0, 0] = placed[:, 1, 1] = np.cos(turns)
        placed[:, 1, 0], placed[:, 0, 1] = np.sin(turns), -np.sin(turns)
        placed[:, :, 2] = [(x + 0.5, y + 0.5, 1) for x, y in peaks.values()]
        homographies = self._to_frame @ placed @ centred
        return list(map(Candidate, scores[list(peaks)].tolist(), homographies))
