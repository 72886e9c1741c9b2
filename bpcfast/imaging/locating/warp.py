"""A smooth warp from a pattern to its frame, and the one resampling through it.

It is a polynomial of degree 6 at most (see `kernels/warp.py`). That follows a tilt, a lens, bent
paper and a vial, but its 56 numbers cannot fit away a copy's thousands of wrong symbols.
"""

import functools
import math

import cv2
import numpy as np
from numpy.polynomial import legendre

from bpcfast.imaging.locating.pyramid import affine, box_around, eight_bits
from bpcfast.kernels import warp as kernels
from bpcfast.kernels.jit import frozen
from bpcfast.kernels.warp import ACROSS, DEGREE, DOWN, LIGHT, RIM, TERMS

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


_STEPS, _WIDTHS = legendre.leggauss(DEGREE + 1)
_AREAS = np.tile(np.outer(_WIDTHS, _WIDTHS).ravel(), 2)  # that each point stands for, for x and y
_POINTS = np.array([(u, v) for v in _STEPS for u in _STEPS])
_AT_POINTS, _AT_CORNERS = basis(_POINTS), basis(_CORNERS)
_FROM_POINTS = np.linalg.pinv(_AT_POINTS)
_HOMOGENEOUS = np.column_stack([_POINTS, np.ones(len(_POINTS))])


def of_homography(homography: np.ndarray) -> np.ndarray:
    """From one that takes (u, v) to the frame. The light is even."""
    places, warp = _HOMOGENEOUS @ homography.T, np.zeros((3, TERMS))
    warp[:2], warp[LIGHT, 0] = (_FROM_POINTS @ (places[:, :2] / places[:, 2:])).T, 1
    return warp


def of_corners(corners: np.ndarray) -> np.ndarray:
    return of_homography(cv2.getPerspectiveTransform(np.float32(_CORNERS), np.float32(corners)))


def flattened(warp: np.ndarray) -> np.ndarray:
    """The nearest warp that a flat label could have: a homography."""
    (x, y), unit = (_AT_POINTS[:, 1:] @ warp[:2, 1:].T).T, math.hypot(*warp[:2, 1])
    rows = np.zeros((2, len(x), 8))
    rows[0, :, :3] = rows[1, :, 3:6] = _HOMOGENEOUS
    targets = np.array([x, y]) / unit
    rows[:, :, 6:] = -targets[..., None] * _POINTS
    system = rows.reshape(-1, 8)
    entries = np.linalg.solve(system.T * _AREAS @ system, system.T * _AREAS @ targets.ravel())
    flat = of_homography(np.append(entries, 1).reshape(3, 3))
    flat[:2] *= unit
    flat[:2, 0] += warp[:2, 0]
    return flat


def corners(warp: np.ndarray) -> np.ndarray:
    return _AT_CORNERS @ warp[:2].T


def pixels_per_symbol(warp: np.ndarray, shape: tuple[int, ...]) -> float:
    (a, b), (c, d) = warp[:2, 1:3].tolist()
    return math.sqrt(4 * abs(a * d - b * c) / (shape[0] * shape[1]))


def moved(warp: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Followed by a scaling and a shift."""
    out = warp.copy()
    out[:2] *= matrix[0, 0]
    out[:2, 0] += matrix[:2, 2]
    return out


def resample(frame: np.ndarray, warp: np.ndarray, shape: tuple[int, ...], scale: int) -> np.ndarray:
    """The pattern at `scale` pixels a symbol, under even light. Finer pixels are averaged."""
    finest = max(math.hypot(*warp[:2, 1]) / shape[1], math.hypot(*warp[:2, 2]) / shape[0])
    finer = max(round(2 * finest / scale), 1)
    rows, columns = shape[0] * scale, shape[1] * scale
    outline = np.concatenate([corners(warp), _AT_POINTS @ warp[:2].T])
    margin = 2 + finest * min(shape) / 10  # a bent edge bulges past the corners
    left, top, right, bottom = box_around(outline, margin, frame.shape)
    part = eight_bits(frame[top:bottom, left:right])
    part = frozen(cv2.copyMakeBorder(part, *[RIM] * 4, cv2.BORDER_REPLICATE))
    in_part = moved(warp, affine(1, 1, RIM - 0.5 - left, RIM - 0.5 - top))
    across, down = polynomials(columns * finer), polynomials(rows * finer)
    picture = kernels.resample(part, in_part, across, down, max(int(part.max()), 1))
    if finer > 1:
        picture = cv2.resize(picture, (columns, rows), interpolation=cv2.INTER_AREA)
    return frozen(picture)
