"""From a rough place to a warp that is right to a small part of a symbol.

Tiles of the template each say how far they are shifted in the frame, and a polynomial is fitted to
that, at resolutions that double up to the template's own.
"""

import functools
import math
from typing import NamedTuple

import cv2
import numpy as np

from bpcfast.imaging.locating import warp as warps
from bpcfast.imaging.locating.pyramid import Pyramid
from bpcfast.kernels import warp as kernels
from bpcfast.kernels.warp import BRIGHTNESS, CORRELATION, LIGHT, PLANES, TERMS, Level

_COARSEST = 32  # samples across the pattern
_RIM = 2  # samples, where the surroundings would leak in
_SMALLEST_TILE, _TILE_SYMBOLS = 7, 6  # a side has at least so many samples, and so many symbols
_FEWEST_TILES, _MOST_TILES = 4, 12  # a side
# How large the terms of each degree may be expected to be, in halves of the pattern's side. A vial
# with 70 degrees of arc has 0.025 at degree 3.
_USUAL_SIZE = np.array([0.1, 0.1, 0.03, 0.012, 0.003, 0.002, 0.001])
_LIGHT_DEGREE = 4
_SIGNIFICANT = 2.0  # times the variance of chance: a bend or a shadow under that is left out
_GIVE_UP = (0.4, 0.25)  # correlations after the first level and the second
_STEPS, _ENOUGH, _ENOUGH_AT_LAST = 10, 0.15, 0.05  # the last two are steps, in samples
_LAPLACIAN = np.array([[0, 1, 0], [1, -4, 1], [0, 1, 0]], np.float32)
_SLOPE = np.array([[-0.5, 0, 0.5]], np.float32)


class Fit(NamedTuple):
    warp: np.ndarray
    match: float  # the tiles' mean correlation


def _edges(samples: int, tile: int) -> np.ndarray:
    tiles = min(max(samples // tile, _FEWEST_TILES), _MOST_TILES)
    return np.arange(tiles + 1) * samples // tiles


@functools.lru_cache(maxsize=32)
def _tiling(rows: int, columns: int, tile: int) -> tuple[np.ndarray, ...]:
    """The fields of a `Level` that do not depend on the template's symbols."""
    column_edges, row_edges = _edges(columns - 2 * _RIM, tile), _edges(rows - 2 * _RIM, tile)
    u, v = (
        (edges[:-1] + edges[1:] + 2 * _RIM) / samples - 1
        for edges, samples in ((column_edges, columns), (row_edges, rows))
    )
    centres = np.array([(x, y) for y in v for x in u])
    slopes = [
        warps.basis(centres + half) - warps.basis(centres - half)
        for half in ((1 / columns, 0), (0, 1 / rows))
    ]
    terms = np.count_nonzero(min(len(u), len(v)) > warps.DEGREES)
    basis = np.ascontiguousarray(np.array([warps.basis(centres), *slopes])[..., :terms])
    stiffness = (_USUAL_SIZE[warps.DEGREES[:terms]] * min(rows, columns) / 2) ** -2
    across, down = warps.polynomials(columns, _RIM), warps.polynomials(rows, _RIM)
    return across, down, column_edges, row_edges, basis, stiffness


def _level(template: np.ndarray, samples: int, blur: float) -> Level:
    rows, columns = (round(side * samples / min(template.shape)) for side in template.shape)
    small = cv2.resize(template, (columns, rows), interpolation=cv2.INTER_AREA) - np.float32(0.5)
    small = cv2.GaussianBlur(small, (5, 5), blur)
    planes = [small, *(cv2.filter2D(small, -1, taps) for taps in (_LAPLACIAN, _SLOPE, _SLOPE.T))]
    inner = np.array([plane[_RIM:-_RIM, _RIM:-_RIM] for plane in planes])
    tile = max(_SMALLEST_TILE, round(_TILE_SYMBOLS * samples / min(template.shape)))
    across, down, column_edges, row_edges, basis, stiffness = _tiling(rows, columns, tile)
    sums = [
        kernels.tile_sums(plane, inner, row_edges, column_edges)[:, :PLANES]
        for plane in (np.ones_like(inner[0]), *inner)
    ]
    grams = np.stack(sums, axis=1) + 1e-3 * np.eye(PLANES)  # a tile may be all of one colour
    kernels.invert(inverses := grams.copy())
    return Level(across, down, column_edges, row_edges, basis, stiffness, inner, grams, inverses)


def _significant(terms: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Each degree's terms, shrunk toward 0 as far as chance explains them."""
    degrees = warps.DEGREES[: len(variances)]
    found = np.bincount(degrees, (np.square(terms) / variances).mean(axis=0)) / np.bincount(degrees)
    return terms * np.maximum(1 - _SIGNIFICANT / (found + 1e-12), 0)[degrees]


def _light(level: Level, tiles: np.ndarray) -> np.ndarray:
    """From the tiles' brightness. Those that match poorly, as in glare, count for little."""
    terms = min(np.count_nonzero(warps.DEGREES <= _LIGHT_DEGREE), level.basis.shape[2])
    basis, light = level.basis[0, :, :terms], np.zeros(TERMS)
    weights = np.maximum(tiles[CORRELATION], 0.05) ** 4
    inverse = np.linalg.inv((basis.T * weights) @ basis)
    fit = inverse @ (basis.T @ (weights * tiles[BRIGHTNESS]))
    noise = weights @ np.square(tiles[BRIGHTNESS] - basis @ fit) / (len(basis) - terms) + 1e-9
    light[:terms] = _significant(fit[None], noise * inverse.diagonal())[0] / max(fit[0], 1)
    light[0] = 1
    return light


class Refiner:
    """The levels of one template, each made when a candidate first gets that far."""

    def __init__(self, template: np.ndarray) -> None:
        self.template, side = template, min(template.shape)
        finest = side * (1 if side >= 128 else 2)
        doublings = max(round(math.log2(finest / _COARSEST)), 1)
        self.sizes = [*(_COARSEST << k for k in range(doublings)), finest]
        self.levels: dict[int, Level] = {}

    def _level(self, size: int) -> Level:
        if size not in self.levels:
            self.levels[size] = _level(self.template, size, 0.7 if size == self.sizes[-1] else 1.0)
        return self.levels[size]

    def refine(self, pyramid: Pyramid, warp: np.ndarray, needed: float) -> Fit | None:
        """None unless it matches as well as `needed`."""
        shape, spread = self.template.shape, np.empty(TERMS)
        start = scale = warps.pixels_per_symbol(warp, shape)
        for k, size in enumerate(self.sizes):
            level, pitch = self._level(size), scale * min(shape) / size
            picture, to_level = pyramid.level(pitch)
            enough = _ENOUGH_AT_LAST if size == self.sizes[-1] else _ENOUGH
            warp = warps.moved(warp, to_level)
            tiles, _ = kernels.follow(picture, warp, level, _STEPS, enough, spread)
            warp[:2, 0] -= to_level[:2, 2]
            warp[:2] /= to_level[0, 0]
            match = float(tiles[CORRELATION].sum()) / tiles.shape[1]
            scale = warps.pixels_per_symbol(warp, shape)
            hopeless = k < len(_GIVE_UP) and not match > _GIVE_UP[k]
            if hopeless or not 0.7 * start < scale < 1.4 * start:
                return None
        if not match > needed:
            return None
        smooth, terms = warps.flattened(warp), level.basis.shape[2]
        bend = (warp - smooth)[:2, :terms]
        smooth[:2, :terms] += _significant(bend, spread[:terms] * pitch**2)
        smooth[LIGHT] = _light(level, tiles)
        return Fit(smooth, match)
