"""How models of format version 1 locate and resample: one homography, in the light as it is.

Their thresholds hold for this way alone, so it stays as it was released. Gauss-Newton steps, in the
inverse compositional form, fit band-passed pictures of the template and of the frame, at
resolutions that double up to the template's own.
"""

import functools
from collections.abc import Iterator

import cv2
import numpy as np

from bpcfast.errors import NotFound
from bpcfast.imaging.locating import locate, search
from bpcfast.imaging.locating.pose import Pose, outline
from bpcfast.imaging.locating.pyramid import Pyramid, affine, box_around, transform
from bpcfast.kernels.compiler.memory import read_only
from bpcfast.read_options import Hint
from bpcfast.reasons import Reason

_PROMISING, _POSSIBLE, _LAST_TRIES = 0.7, 0.35, 12
_COARSEST = 32  # samples across the pattern
_GIVE_UP = (0.35, 0.2)  # correlations after the first level and the second


def pixels_per_symbol(homography: np.ndarray, shape: tuple[int, ...]) -> float:
    area = cv2.contourArea(np.float32(transform(homography, outline(*shape))))
    return float(np.sqrt(area / (shape[0] * shape[1])))


def _band(picture: np.ndarray, blur: float) -> np.ndarray:
    """Without the finest detail, and without the slow changes that light makes."""
    return cv2.GaussianBlur(picture, (5, 5), blur) - cv2.blur(picture, (9, 9))


class _PyramidLevel:
    """The template at one resolution, without a rim where the surroundings would leak in."""

    def __init__(self, template: np.ndarray, samples: float, coarsest: bool) -> None:
        height, width = template.shape
        rows, columns = (round(side * samples / min(height, width)) for side in (height, width))
        rim = 3 if coarsest else 2
        small = cv2.resize(template, (columns, rows), interpolation=cv2.INTER_AREA)
        self.step = width / columns
        self.to_symbols = affine(self.step, height / rows, 0, 0) @ affine(1, 1, rim, rim)
        self.blur = 1.0 if coarsest or self.step < 1 else 0.7
        small = cv2.GaussianBlur(small, (3, 3), min(0.5 / self.step, 1))  # as a lens would
        self.picture = _band(small[rim:-rim, rim:-rim], self.blur)
        self.energy = float(np.einsum("ij,ij", self.picture, self.picture)) + 1e-12
        rows, columns = self.picture.shape
        self.reach = max(rows, columns) / 2
        self.centred = affine(self.reach, self.reach, columns / 2, rows / 2)
        y, x = (
            (np.arange(n, dtype=np.float32) + 0.5 - n / 2) / self.reach for n in (rows, columns)
        )
        y = y[:, None]
        dx, dy = (cv2.Sobel(self.picture, -1, k, 1 - k, ksize=1, scale=0.5) for k in (1, 0))
        slopes = [dx * x, dx * y, dx, dy * x, dy * y, dy]
        if not coarsest:  # the first level is too small to tell a tilt
            outward = -(slopes[0] + slopes[4])
            slopes += [outward * x, outward * y]
        self.slopes = np.stack(slopes).reshape(len(slopes), -1)
        self.inverse = np.linalg.pinv(np.float64(self.slopes @ self.slopes.T))

    def improve(
        self, pyramid: Pyramid, homography: np.ndarray, scale: float, steps: int, enough: float
    ) -> tuple[np.ndarray, float]:
        """A better homography and its correlation; stops at a step under `enough` samples."""
        grid, correlation = homography @ self.to_symbols, 0.0
        for _ in range(steps):
            seen = _band(pyramid.view(grid, self.picture.shape, scale * self.step), self.blur)
            deviation = float(np.sqrt(np.einsum("ij,ij", seen, seen) / seen.size)) + 1e-12
            seen = np.clip(seen, -2.5 * deviation, 2.5 * deviation)
            product = float(np.einsum("ij,ij", seen, self.picture))
            correlation = product / np.sqrt(self.energy * np.einsum("ij,ij", seen, seen) + 1e-24)
            if correlation < 0.03:
                break
            error = seen * np.float32(self.energy / product) - self.picture
            move = self.inverse @ np.einsum("in,n->i", self.slopes, error.ravel())
            size = np.abs(move).max()
            change = np.zeros(9)
            change[: len(move)] = move / max(size, 1) / self.reach
            step = self.centred @ (np.eye(3) + change.reshape(3, 3))
            grid = grid @ self.centred @ np.linalg.inv(step)
            if size < enough:
                break
        return grid @ np.linalg.inv(self.to_symbols), float(correlation)


class _HomographyFit:
    """The levels of one template, each made when a candidate first gets that far."""

    def __init__(self, template: np.ndarray) -> None:
        self.template, side = template, min(template.shape)
        finest = side * (1 if side >= 128 else 2)
        doublings = max(round(np.log2(finest / _COARSEST)), 1)
        self.sizes = [*(_COARSEST << k for k in range(doublings)), max(finest, _COARSEST)]
        self.levels: dict[int, _PyramidLevel] = {}

    def refine(self, pyramid: Pyramid, homography: np.ndarray) -> tuple[np.ndarray, float]:
        """The homography, and the correlation at the finest level: 0 for a false candidate."""
        start = scale = pixels_per_symbol(homography, self.template.shape)
        correlation = 0.0
        for k, size in enumerate(self.sizes):
            if k not in self.levels:
                self.levels[k] = _PyramidLevel(self.template, size, k == 0)
            enough = 0.03 if k == len(self.sizes) - 1 else 0.1
            homography, correlation = self.levels[k].improve(pyramid, homography, scale, 12, enough)
            scale = pixels_per_symbol(homography, self.template.shape)
            hopeless = k < len(_GIVE_UP) and correlation < _GIVE_UP[k]
            if hopeless or not 0.7 * start < scale < 1.4 * start:
                return homography, 0.0
        return homography, correlation


class _FloatPyramid(Pyramid):
    def _first_level(self, part: np.ndarray) -> np.ndarray:
        return np.divide(part, max(part.max(), 1), dtype=np.float32)


@functools.lru_cache(maxsize=4)
def _prepared(bits: bytes, shape: tuple[int, ...]) -> tuple[np.ndarray, _HomographyFit]:
    template = (np.frombuffer(bits, np.uint8).reshape(shape) & 1).astype(np.float32)
    return search.thumbnails(template), _HomographyFit(template)


def _candidates(
    pyramid: Pyramid, thumbnail: np.ndarray, shape: tuple[int, ...], scales: list[float]
) -> Iterator[search.Candidate]:
    weak = []
    for scale in scales:
        for candidate in search.Candidates(pyramid, shape, scale).best(thumbnail, 3)[0]:
            if candidate.correlation > _PROMISING:
                yield candidate
            elif candidate.correlation > _POSSIBLE:
                weak.append(candidate)
    yield from sorted(weak, key=lambda candidate: -candidate.correlation)[:_LAST_TRIES]


def find(template: np.ndarray, frame: np.ndarray, hint: Hint) -> Pose:
    """As `locate.find`, which also says why where this fails."""
    shape = template.shape
    locate.check_size(shape)
    thumbnail, refiner = _prepared(template.tobytes(), shape)
    needed = min(max(20 / np.sqrt(template.size), 0.25), 0.8)
    for box, scales in locate.searches(frame, shape, hint):
        pyramid = _FloatPyramid(frame, box)
        for candidate in _candidates(pyramid, thumbnail, shape, scales):
            homography, match = refiner.refine(pyramid, candidate.homography)
            if match < needed:
                continue
            corners = transform(homography, outline(*shape))
            scale = pixels_per_symbol(homography, shape)
            if locate.is_inside(corners, box, scale / 2):
                return Pose(corners - 0.5, scale, match)
            break
    locate.find(template, frame, hint)
    raise NotFound(
        "too bent, tilted or stretched for a model of version 1: picture it flat and square, or "
        "calibrate a new model",
        Reason.NOT_FOUND,
    )


def rectify(frame: np.ndarray, pose: Pose, shape: tuple[int, ...], scale: int) -> np.ndarray:
    """Resample the frame once, to `scale` pixels per symbol; finer pixels are averaged."""
    finer = max(round(pose.pixels_per_symbol / scale), 1)
    rows, columns = shape[0] * scale, shape[1] * scale
    grid = cv2.getPerspectiveTransform(
        np.float32(outline(rows, columns)), np.float32(pose.corners + 0.5)
    )
    part = _FloatPyramid(frame, box_around(pose.corners, 2, frame.shape))
    picture = part.view(
        grid @ affine(1 / finer, 1 / finer, 0, 0), (rows * finer, columns * finer), 1
    )
    if finer > 1:
        picture = cv2.resize(picture, (columns, rows), interpolation=cv2.INTER_AREA)
    return read_only(cv2.convertScaleAbs(picture, alpha=255))
