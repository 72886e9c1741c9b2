"""Finding a pattern in a whole frame, given nothing but its template."""

import functools
from collections.abc import Iterator

import cv2
import numpy as np
from numpy.typing import ArrayLike

from bpcfast.errors import NotFound, Unreadable
from bpcfast.imaging import arrays, pictures
from bpcfast.imaging.locating import search
from bpcfast.imaging.locating.pose import Pose, outline, parse_hint
from bpcfast.imaging.locating.pyramid import Box, Pyramid, affine, box_around, transform
from bpcfast.imaging.locating.refine import Refiner, pixels_per_symbol
from bpcfast.kernels.jit import frozen
from bpcfast.read_options import Hint

SMALLEST = 24  # symbols a side
_COARSEST, _FINEST = 1.4, 40.0  # pixels a symbol
_PROMISING, _POSSIBLE, _LAST_TRIES = 0.7, 0.35, 12


@functools.lru_cache(maxsize=4)
def _prepared(bits: bytes, shape: tuple[int, ...]) -> tuple[np.ndarray, Refiner]:
    template = (np.frombuffer(bits, np.uint8).reshape(shape) & 1).astype(np.float32)
    return search.thumbnails(template), Refiner(template)


def _scales(box: Box, shape: tuple[int, ...]) -> list[float]:
    """From the largest that fits down to the smallest, since the large ones cost least."""
    largest = min(min(box[2] - box[0], box[3] - box[1]) / min(shape), _FINEST)
    count = np.log(max(largest / _COARSEST, 1)) / np.log(search.SCALE_STEP)
    return [largest / search.SCALE_STEP**k for k in range(int(count) + 1)]


def _searches(
    frame: np.ndarray, shape: tuple[int, ...], hint: Hint
) -> Iterator[tuple[Box, list[float]]]:
    """Where to look, and at which sizes: near the hint, then everywhere."""
    if hint is not None:
        corners, is_pose = parse_hint(hint)
        side = float(np.sqrt(cv2.contourArea(np.float32(corners))))
        box = box_around(corners, side / 8 + 24 if is_pose else 4, frame.shape)
        scale = max(side / np.sqrt(shape[0] * shape[1]), _COARSEST)
        if min(box[2] - box[0], box[3] - box[1]) >= min(shape):
            yield box, [scale] if is_pose else _scales(box, shape)
    whole = (0, 0, frame.shape[1], frame.shape[0])
    if min(frame.shape) >= min(shape):
        yield whole, _scales(whole, shape)


def _candidates(
    pyramid: Pyramid, discs: np.ndarray, shape: tuple[int, ...], scales: list[float]
) -> Iterator[search.Candidate]:
    """Promising places as soon as they turn up, and the best of the others at the end."""
    doubtful = []
    for scale in scales:
        for candidate in search.search(pyramid, discs, shape, scale):
            if candidate.correlation > _PROMISING:
                yield candidate
            elif candidate.correlation > _POSSIBLE:
                doubtful.append(candidate)
    yield from sorted(doubtful, key=lambda candidate: -candidate.correlation)[:_LAST_TRIES]


def _inside(corners: np.ndarray, box: Box, slack: float) -> bool:
    return bool(
        ((corners >= np.subtract(box[:2], slack)) & (corners <= np.add(box[2:], slack))).all()
    )


def find(template: np.ndarray, frame: np.ndarray, hint: Hint = None) -> Pose:
    """Locate a checked template in a grey frame, or raise `NotFound`."""
    shape, whole = template.shape, (0, 0, frame.shape[1], frame.shape[0])
    if min(shape) < SMALLEST:
        raise Unreadable(f"a pattern needs {SMALLEST} symbols a side to be located")
    discs, refiner = _prepared(template.tobytes(), shape)
    needed = max(20 / np.sqrt(template.size), 0.25)  # far above what fitting to chance reaches
    for box, scales in _searches(frame, shape, hint):
        pyramid = Pyramid(frame, box)
        for candidate in _candidates(pyramid, discs, shape, scales):
            homography, match = refiner.refine(pyramid, candidate.homography)
            if match < min(needed, 0.8):
                continue
            corners = transform(homography, outline(*shape))
            scale = pixels_per_symbol(homography, shape)
            if _inside(corners, box, scale / 2):
                return Pose(corners - 0.5, scale, match)
            if box == whole:
                raise NotFound("the pattern is cut by the frame's edge: get all of it in view")
            break
    raise NotFound(
        "pattern not found: it is absent, cut by the frame's edge, another item's, "
        "or under 1.5 pixels a symbol"
    )


def rectify(frame: np.ndarray, pose: Pose, shape: tuple[int, ...], scale: int) -> np.ndarray:
    """Resample the frame once, to `scale` pixels a symbol; finer pixels are averaged."""
    finer = max(round(pose.pixels_per_symbol / scale), 1)
    rows, columns = shape[0] * scale, shape[1] * scale
    grid = cv2.getPerspectiveTransform(
        np.float32(outline(rows, columns)), np.float32(pose.corners + 0.5)
    )
    part = Pyramid(frame, box_around(pose.corners, 2, frame.shape))
    picture = part.view(
        grid @ affine(1 / finer, 1 / finer, 0, 0), (rows * finer, columns * finer), 1
    )
    if finer > 1:
        picture = cv2.resize(picture, (columns, rows), interpolation=cv2.INTER_AREA)
    return frozen(cv2.convertScaleAbs(picture, alpha=255))


def locate(template: ArrayLike, frame: ArrayLike, hint: Hint = None) -> Pose | None:
    """Find a printed pattern in a whole frame.

    It may lie anywhere, at any rotation, at 1.5 pixels a symbol or more, and be tilted by up to 15
    degrees.

    Parameters
    ----------
    template : (H, W) array
        At least 24 symbols a side.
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
        return find(bits, pictures.one_capture(frame), hint)
    except NotFound:
        return None
