"""From a rough place to a warp that is right to a small part of a symbol.

Tiles of the template each say how far they are shifted in the frame, and a polynomial is fitted to
that, at resolutions that grow up to the template's own.
"""

import functools
import math
from typing import NamedTuple

import cv2
import numpy as np

from bpcfast.imaging.locating import warp as warps
from bpcfast.imaging.locating.pose import Pose
from bpcfast.imaging.locating.pyramid import Pyramid, halved
from bpcfast.kernels.locating import warp_fit as kernels
from bpcfast.kernels.locating.sampling import TERMS
from bpcfast.kernels.locating.warp_fit import FINDINGS, MOST_TILES, PLANES, Level

_COARSEST = 32  # samples across the pattern
_FINER = 2.8  # the most times as many that a level has as the one before
_RIM = 2  # samples, where the surroundings would leak in
_SMALLEST_TILE, _TILE_SYMBOLS = 7, 6  # a side has at least so many samples, and so many symbols
_FEWEST_TILES = 4  # a side
# How large the terms of each degree may be expected to be, in halves of the pattern's side. A vial
# with 70 degrees of arc has 0.025 at degree 3.
_USUAL_SIZE = np.array([0.1, 0.1, 0.03, 0.012, 0.003, 0.002, 0.001])
_GIVE_UP = (0.4, 0.25)  # correlations after the first level and the second
_STEPS, _ENOUGH, _ENOUGH_AT_LAST = 10, 0.15, 0.1  # the last two are steps, in samples
_COARSEST_TRACKED = 24  # samples, at least
_TRACKED_ROWS = 64  # at least, of a level that has as many


class Found(NamedTuple):
    pose: Pose
    warp: np.ndarray


def _edges(samples: int, tile: int, step: int = 1) -> np.ndarray:
    """Of the tiles along a side, of whose samples every `step`-th is taken."""
    tiles = min(max(samples // tile, _FEWEST_TILES), MOST_TILES)
    return np.arange(tiles + 1) * len(range(0, samples, step)) // tiles


@functools.lru_cache(maxsize=32)
def _tiling(rows: int, columns: int, tile: int, row_step: int) -> tuple[np.ndarray, ...]:
    """The fields of a `Level` that do not depend on the template's symbols; and tiles' sizes."""
    column_edges = _edges(columns - 2 * _RIM, tile)
    row_edges = _edges(rows - 2 * _RIM, tile, row_step)
    u, v = (
        ((edges[:-1] + edges[1:] - 1) * step + 1 + 2 * _RIM) / samples - 1
        for edges, samples, step in ((column_edges, columns, 1), (row_edges, rows, row_step))
    )
    centres = np.array([(x, y) for y in v for x in u])
    slopes = [
        warps.basis(centres + half) - warps.basis(centres - half)
        for half in ((1 / columns, 0), (0, 1 / rows))
    ]
    terms = np.count_nonzero(min(len(u), len(v)) > warps.DEGREES)
    basis = np.ascontiguousarray([warps.basis(centres), *slopes])
    stiffness = (_USUAL_SIZE[warps.DEGREES[:terms]] * min(rows, columns) / 2) ** -2
    across = warps.polynomials(columns, _RIM)
    down = warps.polynomials(rows, _RIM)[:, ::row_step].copy()
    sizes = np.outer(np.diff(row_edges), np.diff(column_edges)).ravel()
    return across, down, column_edges, row_edges, basis, stiffness, sizes


def _level(small: np.ndarray, tile: int, row_step: int) -> Level:
    """Of a template that has been shrunk and blurred."""
    tiling = _tiling(*small.shape, tile, row_step)
    across, down, column_edges, row_edges, basis, stiffness, sizes = tiling
    planes = np.empty((PLANES - 1, down.shape[1], across.shape[1]), np.float32)
    grams, inverses = np.empty((2, len(sizes), PLANES, PLANES))
    grams[:, 0, 0] = sizes
    level = Level(across, down, column_edges, row_edges, basis, stiffness, planes, grams, inverses)
    kernels.prepare(level, small, row_step)
    return level


class Refiner:
    """The levels of one template, each made when a candidate first gets that far."""

    def __init__(self, template: np.ndarray) -> None:
        self.template, side = template - np.float32(0.5), min(template.shape)
        finest = side * (1 if side >= 128 else 2)
        steps = max(math.ceil(math.log(finest / _COARSEST, _FINER)), 1)
        self.sizes = [
            round(_COARSEST * (finest / _COARSEST) ** (k / steps)) for k in range(steps + 1)
        ]
        self.levels: dict[int, Level] = {}

    def _shrunk(self, rows: int, columns: int) -> np.ndarray:
        return cv2.resize(self.template, (columns, rows), interpolation=cv2.INTER_AREA)

    def _row_step(self, size: int) -> int:
        return 1

    def _level(self, size: int) -> Level:
        if (level := self.levels.get(size)) is None:
            small, side = self.template, min(self.template.shape)
            if size != side:
                small = self._shrunk(*(round(length * size / side) for length in small.shape))
            small = cv2.GaussianBlur(small, (5, 5), 0.7 if size == self.sizes[-1] else 1.0)
            tile = max(_SMALLEST_TILE, round(_TILE_SYMBOLS * size / side))
            level = self.levels[size] = _level(small, tile, self._row_step(size))
        return level

    def refine(self, pyramid: Pyramid, warp: np.ndarray, needed: float) -> Found | None:
        """None unless the tiles' mean correlation is as high as `needed`."""
        shape, warp = self.template.shape, warp.copy()
        found, spread = np.empty((FINDINGS, MOST_TILES**2)), np.empty(TERMS)
        start = scale = warps.pixels_per_symbol(warp, shape)
        for k, size in enumerate(self.sizes):
            level, pitch = self._level(size), scale * min(shape) / size
            enough = _ENOUGH_AT_LAST if size == self.sizes[-1] else _ENOUGH
            seen = np.empty_like(level.planes[0])
            match = kernels.follow(
                *pyramid.level(pitch), warp, level, _STEPS, enough, seen, found, spread
            )
            scale = warps.pixels_per_symbol(warp, shape)
            hopeless = k < len(_GIVE_UP) and not match > _GIVE_UP[k]
            if hopeless or not 0.7 * start < scale < 1.4 * start:
                return None
        if not match > needed:
            return None
        kernels.settle(warp, warps.flattened(warp), level, found, spread * pitch**2)
        pose = Pose(warps.corners(warp) - 0.5, warps.pixels_per_symbol(warp, shape), match)
        return Found(pose, warp)


class Tracker(Refiner):
    """For a pose that is nearly right. Its levels are halves and quarters, with fewer rows."""

    def __init__(self, template: np.ndarray) -> None:
        super().__init__(template)
        self._halves, finest = [self.template], self.sizes[-1]
        most = max(int(math.log2(finest / _COARSEST_TRACKED)), 1)
        self.sizes = [finest >> k for k in range(most, -1, -1) if k == most or k % 2 == 0]

    def _shrunk(self, rows: int, columns: int) -> np.ndarray:
        while len(last := self._halves[-1]) >= 2 * rows and not any(n % 2 for n in last.shape):
            self._halves.append(halved(last))
        source = next((half for half in self._halves[::-1] if len(half) >= rows), self.template)
        return cv2.resize(source, (columns, rows), interpolation=cv2.INTER_AREA)

    def _row_step(self, size: int) -> int:
        """It is odd, or the rows could all lie in the upper halves of their symbols."""
        return max(size // _TRACKED_ROWS - 1, 0) | 1
