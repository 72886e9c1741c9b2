"""A part of a frame at every resolution.

Coordinates run along pixel edges: the top left pixel covers 0 to 1, and its centre is (0.5, 0.5).
"""

import math

import cv2
import numpy as np

from bpcfast.kernels.compiler.memory import read_only

Box = tuple[int, int, int, int]  # left, top, right, bottom
_LONGEST = 32_000  # pixels per side; OpenCV 4 warps no more
_WHITE = 255
_SENSOR_WHITES, _MOST_STAMPED = (16383, 4095, 1023, 255), 64  # the latter in pixels
_SAME_LEVEL = 257  # from 8 to 16 bits


def affine(scale_x: float, scale_y: float, x: float, y: float) -> np.ndarray:
    return np.array([[scale_x, 0, x], [0, scale_y, y], [0, 0, 1]], np.float64)


def transform(homography: np.ndarray, points: np.ndarray) -> np.ndarray:
    return cv2.perspectiveTransform(points[None], homography)[0]


def box_around(points: np.ndarray, margin: float, shape: tuple[int, ...]) -> Box:
    (x, y), (height, width) = points.T.tolist(), shape
    left, top, right, bottom = min(x) - margin, min(y) - margin, max(x) + margin, max(y) + margin
    return (
        min(max(math.floor(left), 0), width),
        min(max(math.floor(top), 0), height),
        min(max(math.ceil(right), 0), width),
        min(max(math.ceil(bottom), 0), height),
    )


def _brightest(picture: np.ndarray) -> int:
    """But for a few pixels far beyond the sensor's depth, where a camera stamps its counter."""
    top = int(picture.max(initial=1))
    for white in _SENSOR_WHITES:
        if top > 2 * white:
            if np.count_nonzero(beyond := picture > white) > min(_MOST_STAMPED, picture.size / 100):
                break
            top = int(picture.max(initial=1, where=~beyond))
    return top


def eight_bits(picture: np.ndarray) -> np.ndarray:
    """Levels that came from 8 bits are recovered exactly."""
    if picture.dtype == np.uint8:
        return picture
    top = _brightest(picture)
    was_eight = top % _SAME_LEVEL == 0 and not (picture % _SAME_LEVEL).any()
    return cv2.convertScaleAbs(picture, alpha=1 / _SAME_LEVEL if was_eight else _WHITE / top)


def halved(picture: np.ndarray) -> np.ndarray:
    """Each pixel is the mean of four. An odd last row or column is left out."""
    rows, columns = len(picture) // 2, picture.shape[1] // 2
    return cv2.resize(picture[: 2 * rows, : 2 * columns], (columns, rows))


class Pyramid:
    _FIRST_CENTRE = 0.5, 0.0  # of a level's first pixel: in the frame's pixels, and in its own

    def __init__(self, frame: np.ndarray, box: Box) -> None:
        self.box = box
        self._levels = [self._first_level(frame[box[1] : box[3], box[0] : box[2]])]

    def _first_level(self, part: np.ndarray) -> np.ndarray:
        return eight_bits(part)

    def _halved(self, picture: np.ndarray) -> np.ndarray:
        return cv2.pyrDown(picture)

    def level(self, pitch: float) -> tuple[np.ndarray, float, float, float]:
        """The picture for samples `pitch` pixels apart, and its scale and shift."""
        level = max(int(math.log2(pitch) + 0.1), 0)
        while len(self._levels) <= level:
            if min(self._levels[-1].shape) < 4:
                level = len(self._levels) - 1
                break
            self._levels.append(self._halved(self._levels[-1]))
        shrink, self._levels[level] = 0.5**level, read_only(self._levels[level])
        outer, inner = self._FIRST_CENTRE
        left, top = (-(edge + outer) * shrink - inner for edge in self.box[:2])
        return self._levels[level], shrink, left, top

    def view(self, homography: np.ndarray, shape: tuple[int, int], pitch: float) -> np.ndarray:
        """Sample a grid that `homography` takes into the frame, `pitch` pixels apart."""
        picture, shrink, left, top = self.level(pitch)
        to_level = affine(shrink, shrink, left, top)
        return _warped(picture, to_level @ homography @ affine(1, 1, 0.5, 0.5), shape)


class RoughPyramid(Pyramid):
    """It halves in a fraction of the time of a Gaussian."""

    _FIRST_CENTRE = 0.0, 0.5

    def _halved(self, picture: np.ndarray) -> np.ndarray:
        return halved(picture)


def _warped(picture: np.ndarray, matrix: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    rows, columns = shape
    if max(picture.shape) > _LONGEST:
        corners = np.array([[0, 0], [columns, 0], [columns, rows], [0, rows]], np.float64)
        left, top, right, bottom = box_around(transform(matrix, corners), 2, picture.shape)
        if right > left and bottom > top:
            picture, matrix = picture[top:bottom, left:right], affine(1, 1, -left, -top) @ matrix
        else:
            picture = picture[:1, :1]
    if max(picture.shape) > _LONGEST:  # the grid itself is that long: take it in two
        x, y = (columns // 2, 0) if columns > rows else (0, rows // 2)
        first = _warped(picture, matrix, (y or rows, x or columns))
        second = _warped(picture, matrix @ affine(1, 1, x, y), (rows - y, columns - x))
        return np.concatenate([first, second], axis=int(columns > rows))
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    return cv2.warpPerspective(
        picture, matrix, (columns, rows), flags=flags, borderMode=cv2.BORDER_REPLICATE
    )
