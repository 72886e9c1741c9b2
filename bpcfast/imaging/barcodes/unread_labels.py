"""Signs of a label whose barcode was not read: something much like the other codes or patterns.

Even one that is too blurred or too pale to read has their *silhouette*, when it is seen coarsely.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import cv2
import numpy as np

from bpcfast.imaging.barcodes.reading import Code
from bpcfast.imaging.locating.pose import outline
from bpcfast.imaging.locating.pyramid import box_around

_SAMPLES = 24  # across a code or a pattern
_HALVED_FIRST = 1_000_000  # pixels
_WINDOW = 5  # samples
_LIKE_IN_SIZE = 1.5
_LIKE_IN_CONTRAST, _LEAST_INK = 0.6, 0.2  # a pattern at so few samples has far less contrast
_LIKE_IN_TEXTURE, _LIKE_IN_INK = 2.5, 0.55  # type has less ink
_LEAST_PART = 0.57  # of a side, with the rim: half of a pattern, and more than a line of type
_STRIPED = 6  # times the energy across that there is along; motion blur gives less
_LEAST_FILL = 0.75  # of the rectangle around a patch
_MIDDLE, _FINE_SAMPLES, _STROKE = 0.7, 45, 9  # of a side; samples across that; and along a stroke
_BOLDER = 1.25  # times a pattern
_IN_STROKES, _REPEATS = 0.6, 0.32  # sharp patterns of 64x64, and their copies, have half of each
_COARSE_SAMPLES = 6  # across a pattern
_TURNS = range(0, 90, 10)  # degrees; each also stands for its three quarter turns
_SIZES = 0.7, 1.0, 1.35, 1.8  # a label that is out of focus lies nearer or further
_LIKE = 0.85  # a correlation
_LEAST_DEPTH = 0.03  # of its ink, as a share of the paper
_FAINT = 0.7  # artwork has steeper edges than this share of a label's
_COVERED, _COVER_SAMPLES = 0.7, 96  # the median of its ink over the mean, at so many samples
_CODE, _PATTERN = 1, 2
_MOTTLED = 0.03  # the deviation within its ink, over that depth; a plain logo has less


def sides_of(corners: np.ndarray) -> np.ndarray:
    """The lengths of the sides of one outline or of many, the shortest first."""
    return np.sort(np.linalg.norm(corners - np.roll(corners, 1, axis=-2), axis=-1))


def shrunk(picture: np.ndarray, pitch: float) -> np.ndarray:
    size = [max(round(side / pitch), 1) for side in picture.shape[::-1]]
    while picture.size > _HALVED_FIRST and picture.shape[1] >= 4 * size[0]:  # far quicker
        even = picture[: len(picture) // 2 * 2, : picture.shape[1] // 2 * 2]
        picture = cv2.resize(even, None, None, 0.5, 0.5, cv2.INTER_AREA)
    return cv2.resize(picture, size, interpolation=cv2.INTER_AREA)


def _contrast(picture: np.ndarray, code: Code) -> float:
    """Between its dark and its light modules, as a share of the light."""
    left, top, right, bottom = box_around(code.corners, 0, picture.shape)
    if right <= left or bottom <= top:
        return 0.0
    pitch = max(code.side / _SAMPLES, 1)
    small = shrunk(picture[top:bottom, left:right], pitch)
    corners = np.float32((code.corners - (left, top)) / pitch - 0.5)
    matrix = cv2.getPerspectiveTransform(corners, np.float32(outline(_SAMPLES, _SAMPLES) - 0.5))
    upright = cv2.warpPerspective(small, matrix, (_SAMPLES,) * 2, borderMode=cv2.BORDER_REPLICATE)
    dark, light = np.quantile(upright, (_LEAST_INK, 1 - _LEAST_INK)).tolist()
    return (light - dark) / (light + 1)


def is_like(code: Code, others: Sequence[Code]) -> bool:
    """Whether it has the shape and the size of one of them."""
    sides = sides_of(np.reshape([other.corners for other in others], (-1, 4, 2)))
    ratios = (sides + 1) / (sides_of(code.corners) + 1)
    return bool((np.maximum(ratios, 1 / ratios).max(axis=1) < _LIKE_IN_SIZE).any())


def plausible(picture: np.ndarray, unread: list[Code], read: list[Code]) -> list[Code]:
    """Of what the reader took for codes, those that look like one."""
    usual = min((_contrast(picture, code) for code in read[:5]), default=0.5)

    def has_its_shape(code: Code) -> bool:
        sides = sides_of(code.corners)
        is_square = sides.max() < _LIKE_IN_SIZE * sides.min()
        return is_like(code, read) or (is_square and (not read or code.kind.startswith("QR")))

    shaped = filter(has_its_shape, unread)
    return [code for code in shaped if _contrast(picture, code) > _LIKE_IN_CONTRAST * usual]


def _is_striped(grey: np.ndarray, patch: np.ndarray) -> bool:
    """Whether nearly all of its edges run one way, as those of a linear barcode do."""
    left, top, width, height = cv2.boundingRect(patch)
    inside = cv2.fillPoly(np.zeros((height, width), np.uint8), [patch - (left, top)], 1)
    slopes = np.array(np.gradient(grey[top : top + height, left : left + width]))
    least, most = np.linalg.eigvalsh(np.cov(slopes[:, cv2.erode(inside, None) > 0]))
    return bool(most > _STRIPED * least)


def _detail(picture: np.ndarray, centre: np.ndarray, side: float) -> np.ndarray:
    """Of the middle of a pattern of this side, however that is turned; without light and shade."""
    middle = cv2.getRectSubPix(picture, [max(round(_MIDDLE * side), 1)] * 2, centre.tolist())
    grey = cv2.resize(np.float32(middle), (_FINE_SAMPLES,) * 2, interpolation=cv2.INTER_AREA)
    fine, slow = (cv2.GaussianBlur(grey, (0, 0), sigma) for sigma in (0.7, _FINE_SAMPLES / 10))
    return (fine - slow) / (grey.max() + 1)


def _boldness(detail: np.ndarray) -> float:
    """A scratch or the edge of a shadow adds little to it."""
    return float(np.median(np.abs(detail)))


def _is_drawn(detail: np.ndarray, usual: float) -> bool:
    """A logo is bolder than a pattern, and has order: long strokes, or shapes that repeat.

    A pattern that is blurred or shaken has long strokes too, but it is the fainter for them.
    """
    if _boldness(detail) < _BOLDER * usual:
        return False
    down, across = np.gradient(detail)
    a, b, c = (cv2.blur(x, (_STROKE,) * 2) for x in (across**2, down**2, across * down))
    in_strokes = np.median(np.hypot(a - b, 2 * c) / (a + b + 1e-12))  # all over: it is no scratch
    signs = np.sign(detail - np.median(detail))
    likeness = np.fft.irfft2(np.abs(np.fft.rfft2(signs)) ** 2, detail.shape)
    shifts = np.abs(np.fft.fftfreq(_FINE_SAMPLES, 1 / _FINE_SAMPLES))
    repeats = np.abs(likeness[np.hypot(*np.meshgrid(shifts, shifts)) > _STROKE / 1.5]).max()
    return bool(in_strokes > _IN_STROKES or repeats > _REPEATS * likeness[0, 0])


def _is_a_logo(picture: np.ndarray, patch: np.ndarray, patterns: Sequence[np.ndarray]) -> bool:
    """Only its inside is looked at, since the edge of a torn pattern is a bold stroke too."""
    side = sides_of(patch)[0]
    usual = max(_boldness(_detail(picture, one.mean(axis=0), side)) for one in patterns[:_WINDOW])
    return _is_drawn(_detail(picture, patch.mean(axis=0), side), usual)


def lookalikes(
    picture: np.ndarray, patterns: Sequence[np.ndarray], codes: Sequence[np.ndarray]
) -> list[np.ndarray]:
    """The outlines of further patches with the size, the ink and the texture of these patterns."""
    sides = np.median(sides_of(np.array(patterns)), axis=0)[::3]
    pitch = float(sides[0]) / _SAMPLES
    grey, window = shrunk(picture, pitch).astype(np.float32), (_WINDOW, _WINDOW)
    mean = cv2.blur(grey, window)
    texture = np.sqrt(np.maximum(cv2.blur(grey * grey, window) - mean * mean, 0)) / (mean + 1)
    inside = np.zeros(grey.shape, np.uint8)
    for corners in patterns:
        cv2.fillConvexPoly(inside, np.int32((corners + corners.mean(axis=0)) / 2 / pitch), 1)
    usual = float(np.median(texture[inside > 0]))
    ink = 1 - mean / (cv2.dilate(mean, np.ones((2 * _SAMPLES + 1,) * 2, np.uint8)) + 1)
    alike = np.uint8(
        (texture > usual / _LIKE_IN_TEXTURE)
        & (texture < usual * _LIKE_IN_TEXTURE)
        & (ink > _LIKE_IN_INK * np.median(ink[inside > 0]))
    )
    for corners in (*patterns, *codes):
        cv2.fillConvexPoly(alike, np.int32(corners / pitch), 0)
    alike = cv2.morphologyEx(alike, cv2.MORPH_OPEN, np.ones((_SAMPLES // 2 - 3,) * 2, np.uint8))
    found = []
    for patch in cv2.findContours(alike, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]:
        _, size, _ = rectangle = cv2.minAreaRect(patch)
        ratio = (np.sort(size) + _WINDOW) * pitch / sides  # its rim looks like an edge
        fills = cv2.contourArea(patch) > _LEAST_FILL * size[0] * size[1]
        fits = ratio.min() > _LEAST_PART and 1 / _LIKE_IN_SIZE < ratio.max() < _LIKE_IN_SIZE
        if fills and fits and not _is_striped(grey, patch):
            found.append((cv2.boxPoints(rectangle).astype(float) + 0.5) * pitch)
    return [corners for corners in found if not _is_a_logo(picture, corners, patterns)]


def _turned(picture: np.ndarray, degrees: float, zoom: float = 1) -> tuple[np.ndarray, np.ndarray]:
    """With none of it cut off; and the (2, 3) matrix that did it."""
    matrix = cv2.getRotationMatrix2D((0, 0), degrees, zoom)
    corners = outline(*picture.shape) @ matrix[:, :2].T
    matrix[:, 2] = -corners.min(axis=0)
    size = np.ceil(np.ptp(corners, axis=0)).astype(int).tolist()
    return cv2.warpAffine(picture, matrix, size, borderValue=float(picture.max())), matrix


class _Match(NamedTuple):
    likeness: float
    centre: np.ndarray  # of its pattern
    size: float = 1.0  # over that of the sample


class _Silhouette:
    """A label that was read, upright."""

    def __init__(self, coarse: np.ndarray, pattern: np.ndarray, code: np.ndarray) -> None:
        across, down = pattern[1] - pattern[0]
        upright, matrix = _turned(coarse, np.degrees(np.arctan2(down, across)))
        outlines = np.array([code, pattern]) @ matrix[:, :2].T + matrix[:, 2]
        left, top, right, bottom = box_around(outlines.reshape(-1, 2), 1, upright.shape)
        parts = np.zeros(upright.shape, np.uint8)
        for number, corners in zip((_CODE, _PATTERN), outlines, strict=True):
            inner = (corners + corners.mean(axis=0)) / 2
            cv2.fillConvexPoly(parts, np.int32(np.rint(inner - 0.5)), number)
        self.grey, self.parts = upright[top:bottom, left:right], parts[top:bottom, left:right]

    def matches(self, part: np.ndarray) -> Iterator[_Match]:
        """At any angle and size."""
        for degrees, size in itertools.product(_TURNS, _SIZES):
            turned, matrix = _turned(part, degrees, 1 / size)
            for quarters in range(4):
                for likeness, centre, _ in self._upright_matches(turned, quarters):
                    yield _Match(likeness, cv2.invertAffineTransform(matrix) @ (*centre, 1), size)

    def _upright_matches(self, part: np.ndarray, quarters: int) -> Iterator[_Match]:
        grey, parts = np.rot90(self.grey, quarters).copy(), np.rot90(self.parts, quarters)
        height, width = grey.shape
        if height > part.shape[0] or width > part.shape[1]:
            return
        likeness = cv2.matchTemplate(part, grey, cv2.TM_CCOEFF_NORMED)
        for top, left in np.argwhere(likeness > _LIKE).tolist():
            window = part[top : top + height, left : left + width]
            depth = window.max() - (ink := window[parts > 0]).mean()
            if depth > _LEAST_DEPTH * window.max() and ink.std() > _MOTTLED * depth:
                centre = np.argwhere(parts == _PATTERN).mean(axis=0)[::-1] + 0.5
                yield _Match(float(likeness[top, left]), centre + np.array([left, top]))


def _inked_parts(
    coarse: np.ndarray, is_known: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The surroundings of whatever is broader than type, each with its place."""
    reach, usual = _COARSE_SAMPLES, np.quantile(coarse, 0.9)
    coarse = np.where(is_known, usual, coarse)
    paper = cv2.dilate(coarse, np.ones((2 * _COARSE_SAMPLES + 1,) * 2, np.uint8))
    lightest, darkest = (extreme(coarse, np.ones((3, 3))) for extreme in (cv2.dilate, cv2.erode))
    is_inked = lightest < np.minimum((1 - _LEAST_DEPTH) * paper, (paper + darkest) / 2)
    is_inked &= cv2.dilate(np.uint8(is_known), None) == 0  # blur darkens the rim of those
    padded = np.pad(coarse, reach, constant_values=usual)
    near = cv2.dilate(np.pad(np.uint8(is_inked), reach), np.ones((2 * reach + 1,) * 2, np.uint8))
    for left, top, width, height, _ in cv2.connectedComponentsWithStats(near)[2][1:].tolist():
        yield padded[top : top + height, left : left + width], np.array([left, top]) - reach


def _close_up(picture: np.ndarray, centre: np.ndarray, side: float) -> np.ndarray:
    """A pattern of this side, and half as much around it."""
    return cv2.getRectSubPix(picture, [round(2 * side)] * 2, centre.tolist())


def _steepest_edges(close_up: np.ndarray) -> float:
    return float(np.quantile(cv2.morphologyEx(close_up, cv2.MORPH_GRADIENT, None), 0.98))


def _is_covered(close_up: np.ndarray) -> bool:
    """Whether the ink lies all over. Between lines of type, most of the paper is bare."""
    small = cv2.resize(close_up, (_COVER_SAMPLES,) * 2, interpolation=cv2.INTER_AREA)
    middle = slice(_COVER_SAMPLES // 3, -_COVER_SAMPLES // 3)
    ink = np.quantile(small, 0.9) - small[middle, middle]
    return bool(np.median(ink) > _COVERED * ink.mean())


def silhouettes(
    picture: np.ndarray, pattern: np.ndarray, code: np.ndarray, known: Sequence[np.ndarray]
) -> list[np.ndarray]:
    """The centres of further things with the shape of this label, apart from the known outlines."""
    pitch = float(sides_of(pattern)[0]) / _COARSE_SAMPLES
    coarse = cv2.GaussianBlur(np.float32(shrunk(picture, pitch)), (0, 0), 0.6)
    sample, covered = (
        _Silhouette(coarse, pattern / pitch, code / pitch),
        np.zeros(coarse.shape, np.uint8),
    )
    for corners in known:
        points = np.int32(np.rint(corners / pitch - 0.5))
        cv2.fillConvexPoly(covered, points, 1)
        cv2.polylines(covered, [points], True, 1, 2)
    matches = [
        match._replace(centre=(match.centre + place) * pitch)
        for part, place in _inked_parts(coarse, covered > 0)
        for match in sample.matches(part)
    ]
    usual = _steepest_edges(_close_up(picture, pattern.mean(axis=0), _COARSE_SAMPLES * pitch))
    tried, found = list[np.ndarray](), list[np.ndarray]()
    for _, centre, size in sorted(matches, key=lambda match: -match.likeness):
        if all(
            math.dist(centre, other) > max(sample.grey.shape) * pitch * size / 2 for other in tried
        ):
            tried.append(centre)
            close_up = _close_up(picture, centre, _COARSE_SAMPLES * pitch * size)
            if _steepest_edges(close_up) < _FAINT * usual and _is_covered(close_up):
                found.append(centre)
    return found
