"""Finding a pattern in a whole frame, given nothing but its template."""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import ArrayLike

from bpcfast.errors import NotFound, Unreadable
from bpcfast.imaging import arrays, input_errors, pictures
from bpcfast.imaging.locating import search
from bpcfast.imaging.locating import warp as warps
from bpcfast.imaging.locating.pose import Pose, parse_hint
from bpcfast.imaging.locating.pyramid import Box, Pyramid, RoughPyramid, affine, box_around
from bpcfast.imaging.locating.refine import Found, Refiner, Tracker
from bpcfast.public import public
from bpcfast.read_options import Hint
from bpcfast.reasons import Reason

SMALLEST = 24  # symbols per side
FEWEST_PIXELS, _ENOUGH_PIXELS = 1.45, 2.0  # per symbol
_TOO_SMALL = 1.25, 1.1, 0.98, 0.87  # sizes that are tried only to name the cause
_PROMISING, _POSSIBLE = 0.7, 0.35  # correlations of a thumbnail
_PLACES_PER_SCALE, _LAST_TRIES, _QUICK_TRIES = 8, 40, 4
_BEYOND_CHANCE, _LEAST_MATCH = 17.0, 0.25  # over the root of the number of symbols; and at any size
_TRACKED = 0.05  # of its side: how far from its hint a pattern is followed, and not sought
# Pixels that are not square, as at 600x1200 dpi. Each also covers its neighbours up to a fifth off.
_STRETCHES = (1, 2), (2, 1), (1, 1.4), (1.4, 1)
ABSENT = (
    "pattern not found: it is absent, cut by the frame's edge, another item's, "
    "or under 1.5 pixels a symbol"
)
CUT = "the pattern is cut by the frame's edge: get all of it in view"
_INVERTED = (
    "inverted: the frame is a negative of the template. Switch off the camera's inversion, or "
    "invert the template"
)


class Mode(NamedTuple):
    """One way to search."""

    stretch: tuple[float, float] = search.SQUARE
    through_glare: bool = False
    is_quick: bool = False  # at likely places alone, which is far quicker where there are none


PLAIN = Mode()


class Target:
    """A template, prepared for finding as far as a search has needed."""

    def __init__(self, template: np.ndarray) -> None:
        self.shape, self.symbols = template.shape, template
        self._needed = max(_BEYOND_CHANCE / math.sqrt(template.size), _LEAST_MATCH)

    def forget(self) -> None:
        """Free the levels, of which a sheet's hundreds of targets would hold gigabytes."""
        self._refiner.levels.clear()

    @functools.cached_property
    def _refiner(self) -> Refiner:
        return Refiner(self.symbols)

    @functools.cached_property
    def _tracker(self) -> Tracker:
        return Tracker(self.symbols)

    @functools.cached_property
    def _to_symbols(self) -> np.ndarray:
        height, width = self.shape
        return affine(width / 2, height / 2, width / 2, height / 2)

    @functools.cached_property
    def thumbnail(self) -> np.ndarray:
        return search.thumbnails(self.symbols)

    @functools.cached_property
    def evened_thumbnail(self) -> np.ndarray:
        return search.thumbnails(self.symbols, evened=True)

    @functools.cached_property
    def mirrored(self) -> "Target":
        return Target(self.symbols[:, ::-1].copy())

    @functools.cached_property
    def inverted(self) -> "Target":
        return Target(1 - self.symbols)

    def from_warp(self, pyramid: Pyramid, warp: np.ndarray, tracks: bool = False) -> Found | None:
        return (self._tracker if tracks else self._refiner).refine(pyramid, warp, self._needed)

    def among(
        self, pyramid: Pyramid, candidates: Sequence[search.Candidate], tries: int = _LAST_TRIES
    ) -> Found | None:
        """The likeliest are tried first."""
        likely = sorted(candidates, key=lambda candidate: -candidate.correlation)[:tries]
        for correlation, homography in likely:
            if correlation < _POSSIBLE:
                break
            if found := self.from_warp(pyramid, warps.of_homography(homography @ self._to_symbols)):
                return found
        return None

    def seek(
        self,
        pyramid: Pyramid,
        scales: Sequence[float],
        mode: Mode = PLAIN,
        taken: Sequence[np.ndarray] = (),
    ) -> Found | None:
        """Promising places are tried as they turn up. Raises `NotFound` if it is inverted."""
        weak, negatives = list[search.Candidate](), list[search.Candidate]()
        for scale in scales:
            grid = search.Candidates(pyramid, self.shape, scale, mode.stretch)
            grid.leave_out(taken)
            if mode.is_quick:
                grid.leave_out_uneven()
            if mode.through_glare:
                grid.even_out()
            thumbnail = self.evened_thumbnail if mode.through_glare else self.thumbnail
            candidates, negative = grid.best(thumbnail, _PLACES_PER_SCALE)
            promising = [one for one in candidates if one.correlation > _PROMISING]
            if found := self.among(pyramid, promising):
                return found
            weak += candidates[len(promising) :]
            negatives += negative
        found = self.among(pyramid, weak, _QUICK_TRIES if mode.is_quick else _LAST_TRIES)
        if not found and mode == PLAIN and self.inverted.among(pyramid, negatives, _QUICK_TRIES):
            raise NotFound(_INVERTED, Reason.INVERTED)
        return found


def check_size(shape: tuple[int, ...]) -> None:
    if min(shape) < SMALLEST:
        raise Unreadable(
            f"a pattern needs {SMALLEST} symbols per side to be located", Reason.BAD_TEMPLATE
        )


def new_target(bits: bytes, shape: tuple[int, ...]) -> Target:
    check_size(shape)
    return Target((np.frombuffer(bits, np.uint8).reshape(shape) & 1).astype(np.float32))


_recent_target = functools.lru_cache(maxsize=4)(new_target)


def target_of(template: np.ndarray) -> Target:
    """For a checked template. The last few are kept."""
    return _recent_target(template.tobytes(), template.shape)


def searches(
    frame: np.ndarray, shape: tuple[int, ...], hint: Hint
) -> Iterator[tuple[Box, list[float]]]:
    """Where to look, and at which sizes: near the hint, then everywhere."""
    if hint is not None:
        corners, is_pose = parse_hint(hint)
        side = math.sqrt(cv2.contourArea(np.float32(corners)))
        box = box_around(corners, side / 8 + 24 if is_pose else 4, frame.shape)
        scale = max(side / math.sqrt(shape[0] * shape[1]), search.COARSEST)
        if min(box[2] - box[0], box[3] - box[1]) >= min(shape):
            yield box, [scale] if is_pose else search.scales(box, shape)
    whole = (0, 0, frame.shape[1], frame.shape[0])
    if min(frame.shape) >= min(shape):
        yield whole, search.scales(whole, shape)


def is_inside(corners: np.ndarray, box: Box, slack: float) -> bool:
    left, top, right, bottom = box
    return all(
        left - slack <= x <= right + slack and top - slack <= y <= bottom + slack
        for x, y in corners.tolist()
    )


def is_whole(found: Found, box: Box) -> bool:
    return is_inside(found.pose.corners + 0.5, box, found.pose.pixels_per_symbol / 2)


@functools.lru_cache(maxsize=16)  # a line gives the same hint with every frame
def _area_and_warp(pose: bytes) -> tuple[float, np.ndarray | None]:
    corners = np.frombuffer(pose).reshape(4, 2)
    area = cv2.contourArea(np.float32(corners), oriented=True)
    return area, warps.of_corners(corners + 0.5) if area >= SMALLEST**2 else None


def _at_hint(target: Target, frame: np.ndarray, box: Box, hint: Hint, tracks: bool) -> Found | None:
    """A pose that is nearly right needs no search."""
    corners, is_pose = parse_hint(hint)
    area, warp = _area_and_warp(corners.tobytes()) if is_pose else (0, None)
    if warp is None or area < math.prod(target.shape):
        return None
    if not tracks:
        return target.from_warp(Pyramid(frame, box), warp)
    near = box_around(corners, _TRACKED * math.sqrt(area) + 8, frame.shape)
    found = target.from_warp(RoughPyramid(frame, near), warp, tracks)
    return found if found and is_whole(found, near) else None


def _out_of_shape(target: Target, pyramid: Pyramid) -> Found | None:
    """With pixels that are not square. Raises `NotFound` if it is mirrored."""
    for stretch in _STRETCHES:
        scales = search.scales(pyramid.box, target.shape, stretch)
        if found := target.seek(pyramid, scales, Mode(stretch, is_quick=True)):
            return found
    if target.mirrored.seek(pyramid, search.scales(pyramid.box, target.shape), Mode(is_quick=True)):
        raise NotFound(input_errors.MIRRORED, Reason.MIRRORED)
    return None


def too_small(pose: Pose) -> NotFound:
    factor = _ENOUGH_PIXELS / pose.pixels_per_symbol
    return NotFound(
        f"too small: the pattern has {pose.pixels_per_symbol:.1f} pixels per symbol. Move closer, "
        f"or use {factor:.1f} times the resolution, such as {round(600 * factor, -2):.0f} dpi in "
        "place of 600",
        Reason.TOO_SMALL,
    )


def find(
    template: np.ndarray | Target, frame: np.ndarray, hint: Hint = None, tracks: bool = False
) -> Found:
    """Locate a checked template in a grey frame, or raise `NotFound`.

    If it `tracks`, a hinted pose is followed by the quicker `Tracker`.
    """
    target = template if isinstance(template, Target) else target_of(template)
    whole = 0, 0, frame.shape[1], frame.shape[0]
    for number, (box, scales) in enumerate(searches(frame, template.shape, hint)):
        is_hinted = hint is not None and not number
        found = _at_hint(target, frame, box, hint, tracks) if is_hinted else None
        if not found:
            pyramid = Pyramid(frame, box)
            found = target.seek(pyramid, scales)
            found = found or target.seek(pyramid, scales, Mode(through_glare=True))
            if not found and box == whole and scales == search.scales(whole, template.shape):
                found = _out_of_shape(target, pyramid)
        if found and is_whole(found, box):
            return found
        if found and box == whole:
            is_small = found.pose.pixels_per_symbol < FEWEST_PIXELS
            raise too_small(found.pose) if is_small else NotFound(CUT, Reason.CUT_OFF)
    if found := target.seek(Pyramid(frame, whole), _TOO_SMALL, Mode(is_quick=True)):
        raise too_small(found.pose)
    raise NotFound(ABSENT, Reason.NOT_FOUND)


@public
def locate(template: ArrayLike, frame: ArrayLike, hint: Hint = None) -> Pose | None:
    """Find a printed pattern in a whole frame.

    It may lie anywhere, at any rotation, at 1.5 pixels per symbol or more, be tilted by up to 35
    degrees, and be bent.

    Parameters
    ----------
    template : (H, W) array
        At least 24 symbols per side.
    frame : array
        Grey or RGB.
    hint : sequence of float or Pose, optional
        Where to search first: a region (x, y, width, height), four corners or an earlier pose.

    Returns
    -------
    Pose or None
        Its `corners`, `pixels_per_symbol` and `match`; None unless the whole pattern is there.

    Examples
    --------
    >>> templates, originals, _ = bpcfast.simulate(1, scale=3)
    >>> frame = np.pad(originals[0], 50, constant_values=220)
    >>> round(bpcfast.locate(templates[0], frame).pixels_per_symbol, 1)
    3.0
    """
    bits = arrays.checked(pictures.one_template(template))
    try:
        return find(bits, pictures.one_capture(frame), hint).pose
    except NotFound:
        return None
