"""A frame at every resolution, and views of it through a homography.

Coordinates run along pixel edges: the top left pixel covers 0 to 1, and its centre is (0.5, 0.5).
"""

import cv2
import numpy as np

Box = tuple[int, int, int, int]  # left, top, right, bottom


def affine(scale_x: float, scale_y: float, x: float, y: float) -> np.ndarray:
    return np.array([[scale_x, 0, x], [0, scale_y, y], [0, 0, 1]], np.float64)


def transform(homography: np.ndarray, points: np.ndarray) -> np.ndarray:
    return cv2.perspectiveTransform(points[None], homography)[0]


def box_around(points: np.ndarray, margin: float, shape: tuple[int, ...]) -> Box:
    low = np.clip(np.floor(points.min(axis=0) - margin), 0, shape[::-1])
    high = np.clip(np.ceil(points.max(axis=0) + margin), 0, shape[::-1])
    return int(low[0]), int(low[1]), int(high[0]), int(high[1])


class Pyramid:
    """A part of a frame, scaled so that its brightest pixel is 1 at any bit depth."""

    def __init__(self, frame: np.ndarray, box: Box) -> None:
        self.box = box
        part = frame[box[1] : box[3], box[0] : box[2]]
        self._levels = [np.divide(part, max(part.max(), 1), dtype=np.float32)]

    def view(self, homography: np.ndarray, shape: tuple[int, int], pitch: float) -> np.ndarray:
        """Sample a grid that `homography` takes into the frame, `pitch` pixels apart."""
        level = max(int(np.log2(pitch) + 0.1), 0)
        while len(self._levels) <= level:
            self._levels.append(cv2.pyrDown(self._levels[-1]))
        shrink = 0.5**level
        to_level = affine(shrink, shrink, *(-(np.array(self.box[:2]) + 0.5) * shrink))
        return cv2.warpPerspective(
            self._levels[level],
            to_level @ homography @ affine(1, 1, 0.5, 0.5),
            shape[::-1],
            flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP,
            borderMode=cv2.BORDER_REPLICATE,
        )
