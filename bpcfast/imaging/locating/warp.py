"""A smooth warp from a pattern to its frame, and the one resampling through it.

It is a polynomial of degree 6 at most (see the kernel `sampling.py`). That follows a tilt, a lens,
bent paper and a vial, but its 56 numbers cannot fit away a copy's thousands of wrong symbols.
"""

import functools
import math

import cv2
import numpy as np
from numpy.polynomial import legendre

from bpcfast.imaging.locating.pyramid import box_around, eight_bits
from bpcfast.kernels.compiler.memory import read_only
from bpcfast.kernels.locating import sampling
from bpcfast.kernels.locating.sampling import ACROSS, DEGREE, DOWN, LIGHT, RIM, TERMS

DEGREES = ACROSS + DOWN
_CORNERS = np.array([[-1.0, -1], [1, -1], [1, 1], [-1, 1]])


def basis(points: np.ndarray) -> np.ndarray:
    """(N, TERMS): each term at places (u, v)."""
    u, v = (legendre.legvander(side, DEGREE) for side in points.T)
    return u[:, ACROSS] * v[:, DOWN]


@functools.lru_cache(maxsize=32)
def polynomials(samples: int, rim: int = 0) -> np.ndarray:
    """(DEGREE + 1, N) at the centres of so many samples along a side, less a rim at each end."""
    places = (np.arange(rim, samples - rim) + 0.5) * (2 / samples) - 1
    return np.ascontiguousarray(legendre.legvander(places, DEGREE).T, np.float32)


_STEPS = legendre.leggauss(DEGREE + 1)[0]
_POINTS = np.array([(u, v) for v in _STEPS for u in _STEPS])
_AT_POINTS, _AT_CORNERS = basis(_POINTS), basis(_CORNERS)
_FROM_POINTS = np.linalg.pinv(_AT_POINTS)
# Each term but the first, times 1, u and v, as terms again; and the size of those that bend.
_NORMS = ((2 * ACROSS + 1) * (2 * DOWN + 1)) ** -0.5
_TIMES = np.array([(_FROM_POINTS @ (_AT_POINTS[:, 1:] * _AT_POINTS[:, [k]])).T for k in range(3)])
_BEYOND_FIRST = np.tile(_NORMS * (DEGREES > 1), 2)
_HOMOGENEOUS = np.column_stack([_POINTS, np.ones(len(_POINTS))])


def of_homography(homography: np.ndarray) -> np.ndarray:
    """From one that takes (u, v) to the frame. The light is even."""
    places, warp = _HOMOGENEOUS @ homography.T, np.zeros((3, TERMS))
    warp[:2], warp[LIGHT, 0] = (_FROM_POINTS @ (places[:, :2] / places[:, 2:])).T, 1
    return warp


def of_corners(corners: np.ndarray) -> np.ndarray:
    return of_homography(cv2.getPerspectiveTransform(np.float32(_CORNERS), np.float32(corners)))


def flattened(warp: np.ndarray) -> np.ndarray:
    """The nearest warp that a flat label could have: a homography.

    Its denominator is the one that, times the warp, leaves the least beyond the first degree.
    """
    products = (warp[:2, 1:] @ _TIMES).reshape(3, -1)  # by 1, u and v: x, then y
    beyond = products * _BEYOND_FIRST
    (_, p, q), (_, a, b), (_, _, c) = (beyond @ beyond.T).tolist()
    slopes = np.array([a * c - b * b, b * q - c * p, b * p - a * q]) / (a * c - b * b)
    numerators, flat = (slopes @ products).reshape(2, TERMS)[:, :3], np.zeros((3, TERMS))
    flat[:2] = numerators @ _AT_POINTS[:, :3].T / (_AT_POINTS[:, :3] @ slopes) @ _FROM_POINTS.T
    flat[:2, 0] += warp[:2, 0]
    return flat


def corners(warp: np.ndarray) -> np.ndarray:
    return _AT_CORNERS @ warp[:2].T


def pixels_per_symbol(warp: np.ndarray, shape: tuple[int, ...]) -> float:
    (a, b), (c, d) = warp[:2, 1:3].tolist()
    return math.sqrt(4 * abs(a * d - b * c) / (shape[0] * shape[1]))


def resample(frame: np.ndarray, warp: np.ndarray, shape: tuple[int, ...], scale: int) -> np.ndarray:
    """The pattern at `scale` pixels per symbol, under even light. Finer pixels are averaged."""
    (a, b), (c, d) = warp[:2, 1:3].tolist()
    finest = max(math.hypot(a, c) / shape[1], math.hypot(b, d) / shape[0])
    finer = max(round(2 * finest / scale), 1)
    rows, columns = shape[0] * scale, shape[1] * scale
    margin = RIM + finest * min(shape) / 10  # a bent edge bulges past the corners
    left, top, right, bottom = box_around(corners(warp), margin, frame.shape)
    part, shifted = eight_bits(frame[top:bottom, left:right]), warp.copy()
    part = cv2.copyMakeBorder(part, *[RIM] * 4, cv2.BORDER_REPLICATE)
    shifted[:2, 0] += RIM - 0.5 - left, RIM - 0.5 - top
    picture = np.empty((rows * finer, columns * finer), np.uint8)
    across, down = polynomials(columns * finer), polynomials(rows * finer)
    sampling.resample(read_only(part), shifted, across, down, max(int(part.max()), 1), picture)
    if finer > 1:
        picture = cv2.resize(picture, (columns, rows), interpolation=cv2.INTER_AREA)
    return read_only(picture)
