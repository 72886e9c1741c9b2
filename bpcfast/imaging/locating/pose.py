"""Where a pattern lies in a frame, and a user's hint of that. It imports no OpenCV."""

from typing import Any, NamedTuple

import numpy as np

from bpcfast.errors import BpcfastError


class Pose(NamedTuple):
    """Where a pattern lies. As in OpenCV, the centre of the top left pixel is (0, 0)."""

    corners: np.ndarray  # (4, 2): x and y, clockwise from the template's top left
    pixels_per_symbol: float
    match: float  # correlation of the fine detail of frame and template

    def part_of(self, frame: np.ndarray) -> np.ndarray:
        """The upright box around the pattern."""
        x, y = self.corners.T.tolist()
        return frame[max(int(min(y)), 0) : int(max(y)) + 1, max(int(min(x)), 0) : int(max(x)) + 1]


class Hinted(NamedTuple):
    """A hint that has been read."""

    corners: np.ndarray
    is_pose: bool  # else a region


def hint_numbers(hint: Any) -> np.ndarray:
    return np.array(hint.corners if isinstance(hint, Pose) else hint, np.float64).ravel()


def parse_hint(hint: Any) -> Hinted:
    """From (x, y, width, height) or from four corners."""
    if isinstance(hint, Hinted):
        return hint
    try:
        numbers = hint_numbers(hint)
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if np.isfinite(numbers).all():
        if len(numbers) == 8:
            return Hinted(numbers.reshape(4, 2), True)
        if len(numbers) == 4 and min(numbers[2:]) > 0:
            return Hinted(outline(numbers[3], numbers[2]) + numbers[:2], False)
    raise BpcfastError(
        "a hint is a region (x, y, width > 0, height > 0) or four corners (x0, y0, ... y3)"
    )


def outline(height: float, width: float) -> np.ndarray:
    """A rectangle's corners, clockwise from the top left."""
    return np.array([[0, 0], [width, 0], [width, height], [0, height]], np.float64)
