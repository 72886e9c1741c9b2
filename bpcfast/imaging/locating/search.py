"""The coarse search: a blurred thumbnail of the template, tried at every place, turn and size.

Ink spread and poor copies destroy fine detail, but the local share of black survives both. Only a
disc inside the pattern is compared, so whatever is printed around it does not matter.
"""

from typing import NamedTuple

import cv2
import numpy as np

from bpcfast.imaging.locating.pyramid import Pyramid, affine

SIDE = 24  # grid points across the pattern
SCALE_STEP = 1.12
_RADIUS = 10
_BLUR = 0.8  # grid points
_TURNS = np.arange(48) * (2 * np.pi / 48)
_Y, _X = np.mgrid[-_RADIUS : _RADIUS + 1, -_RADIUS : _RADIUS + 1].reshape(2, -1)
_DISC = (np.hypot(_X, _Y) <= _RADIUS) & ((_X + _Y) % 2 == 0)  # blurred, so half the points will do
_X, _Y = _X[_DISC], _Y[_DISC]
_LIGHT = np.linalg.qr(np.column_stack([np.ones(len(_X)), _X, _Y]))[0]  # an even or sloping light
_CHUNK = 2048


class Candidate(NamedTuple):
    correlation: float
    homography: np.ndarray  # from symbols to the frame


def thumbnails(template: np.ndarray) -> np.ndarray:
    """(points, turns + 3): the disc at each turn, of unit length and blind to light; then light."""
    height, width = template.shape
    size = (
        round(2 * SIDE * width / min(height, width)),
        round(2 * SIDE * height / min(height, width)),
    )
    small = cv2.resize(template, size, interpolation=cv2.INTER_AREA)
    small = cv2.GaussianBlur(small, (0, 0), 2 * _BLUR)
    points = 2 * (_X + 1j * _Y)[:, None] * np.exp(-1j * _TURNS)
    x, y = points.real + (size[0] - 1) / 2, points.imag + (size[1] - 1) / 2
    discs = cv2.remap(small, np.float32(x), np.float32(y), cv2.INTER_LINEAR)
    discs = discs - _LIGHT @ (_LIGHT.T @ discs)
    return np.hstack([discs / (np.linalg.norm(discs, axis=0) + 1e-9), _LIGHT]).astype(np.float32)


def _plausible(grid: np.ndarray, symbols_a_point: float) -> np.ndarray:
    """Flat indices of the places whose contrast a random pattern could have at this size."""
    mean = cv2.blur(grid, (13, 13))
    energy = cv2.blur(np.square(grid - cv2.blur(grid, (5, 5))), (13, 13))
    contrast = np.sqrt(np.abs(energy)) * max(symbols_a_point, 1.5) / (mean + 1e-6)
    possible = (contrast > 0.02) & (contrast < 2.0)
    possible[:_RADIUS] = possible[-_RADIUS:] = False
    possible[:, :_RADIUS] = possible[:, -_RADIUS:] = False
    return np.flatnonzero(possible)


def search(
    pyramid: Pyramid, discs: np.ndarray, shape: tuple[int, ...], scale: float
) -> list[Candidate]:
    """The best few places at about `scale` pixels a symbol, the best first."""
    left, top, right, bottom = pyramid.box
    pitch = scale * min(shape) / SIDE
    rows, columns = int((bottom - top) / pitch) + 1, int((right - left) / pitch) + 1
    if min(rows, columns) <= 2 * _RADIUS:
        return []
    grid = pyramid.view(affine(pitch, pitch, left, top), (rows, columns), pitch)
    grid = cv2.GaussianBlur(grid, (5, 5), 0.85 * _BLUR)
    places, offsets = _plausible(grid, min(shape) / SIDE), _Y * columns + _X
    scores = np.empty(len(places), np.float32)
    for start in range(0, len(places), _CHUNK):
        scores[start : start + _CHUNK] = _correlate(
            grid, places[start : start + _CHUNK], offsets, discs
        ).max(axis=0)
    found = []
    y, x = np.divmod(places, columns)
    for _ in range(min(len(places), 3)):
        best = int(np.argmax(scores))
        turn = _TURNS[np.argmax(_correlate(grid, places[best : best + 1], offsets, discs))]
        cos, sin = scale * np.cos(turn), scale * np.sin(turn)
        centre = left + (x[best] + 0.5) * pitch, top + (y[best] + 0.5) * pitch
        placed = np.array([[cos, -sin, centre[0]], [sin, cos, centre[1]], [0, 0, 1]])
        homography = placed @ affine(1, 1, -shape[1] / 2, -shape[0] / 2)
        found.append(Candidate(float(scores[best]), homography))
        scores[(np.abs(x - x[best]) < 3) & (np.abs(y - y[best]) < 3)] = -1
    return found


def _correlate(
    grid: np.ndarray, places: np.ndarray, offsets: np.ndarray, discs: np.ndarray
) -> np.ndarray:
    """(turns, places)."""
    patches = grid.ravel().take(offsets[:, None] + places)
    patches -= grid.ravel()[places]  # keeps the variance clear of rounding
    products = discs.T @ patches
    total = np.einsum("ij,ij->j", patches, patches)
    variance = total - np.square(products[-3:]).sum(axis=0)
    return products[:-3] / np.sqrt(np.maximum(variance, 1e-4 * total) + 1e-12)
