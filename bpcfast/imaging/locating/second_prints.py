"""Further prints of patterns that were found: an original beside its copy must not pass."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from bpcfast.imaging.locating import locate, search
from bpcfast.imaging.locating.locate import Target
from bpcfast.imaging.locating.pose import Pose, parse_hint
from bpcfast.imaging.locating.pyramid import Box, Pyramid, box_around
from bpcfast.imaging.locating.refine import Found
from bpcfast.read_options import Hint

TWICE = "the frame holds this pattern twice, so one may be a copy: picture each label alone"
_SMALLEST = 1 / 3  # of the size of the print that was found
_LIKELY = 0.55  # the correlation of a thumbnail; it is lower only in glare or past 35 degrees
_PLACES_PER_SCALE = 3
_NEARLY_SQUARE = 1.15


def stretch_of(corners: np.ndarray) -> tuple[float, float]:
    """That of a frame in which a square has these corners."""
    sides = np.array([corners[1] + corners[2], corners[2] + corners[3]]) - corners.sum(axis=0) / 2
    across, down = np.linalg.norm(sides, axis=0).tolist()
    least = max(min(across, down), 1e-9)
    is_square = max(across, down) < _NEARLY_SQUARE * least
    return search.SQUARE if is_square else (across / least, down / least)


def further_prints(
    pyramid: Pyramid,
    targets: Sequence[Target],
    poses: Sequence[Pose],
    codes: Sequence[np.ndarray] = (),
    lightest: float | None = None,
) -> Iterator[tuple[Target, Found]]:
    """Of templates of one shape, anywhere but at their known poses and inside these outlines.

    `lightest` is a grey that no print reaches, if one is known.
    """
    shape, taken = targets[0].shape, [*(pose.corners for pose in poses), *codes]
    stretch = stretch_of(poses[0].corners) if shape[0] == shape[1] else search.SQUARE
    least = _SMALLEST * min(pose.pixels_per_symbol for pose in poses) / max(stretch) ** 0.5
    for scale in search.scales(pyramid.box, shape, stretch):
        if scale < least:
            return
        grid = search.Candidates(pyramid, shape, scale, stretch)
        grid.leave_out(taken)
        grid.leave_out_uneven()
        if lightest is not None:
            grid.leave_out_lighter(lightest)
        for target in targets:
            while not grid.is_empty:
                candidates, _ = grid.best(target.thumbnail, _PLACES_PER_SCALE)
                found = target.among(pyramid, [c for c in candidates if c.correlation > _LIKELY])
                if found is None or overlaps(found.pose.corners, taken):
                    break
                yield target, found
                taken.append(found.pose.corners)
                grid.leave_out(taken[-1:])


def overlaps(corners: np.ndarray, others: Sequence[np.ndarray]) -> bool:
    """Whether one of the others lies at about this place."""
    a, _, c, _ = corners.tolist()
    twice_centre, reach = (a[0] + c[0], a[1] + c[1]), math.dist(a, c) / 2
    diagonals = (other[::2].tolist() for other in others)
    return any(math.dist(twice_centre, (p[0] + q[0], p[1] + q[1])) < reach for p, q in diagonals)


def _reach(frame: np.ndarray, pose: Pose, hint: Hint) -> Box | None:
    """Where to search for a second print: in the hinted region, and nowhere if a pose was right."""
    if hint is not None:
        corners, is_pose = parse_hint(hint)
        if is_pose and overlaps(corners, [pose.corners]):
            return None
        region = box_around(corners, 4, frame.shape)
        if not is_pose and locate.is_inside(pose.corners, region, pose.pixels_per_symbol):
            return region
    return 0, 0, frame.shape[1], frame.shape[0]


def has_second_print(target: Target, frame: np.ndarray, pose: Pose, hint: Hint) -> bool:
    box = _reach(frame, pose, hint)
    if box is None:
        return False
    return any(further_prints(Pyramid(frame, box), [target], [pose]))
