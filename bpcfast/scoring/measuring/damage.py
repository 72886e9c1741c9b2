"""Which symbols of a picture are damaged, from what the template does not explain of it."""

import numpy as np

from bpcfast.kernels import canvas
from bpcfast.kernels.damage import find_damage
from bpcfast.kernels.grey_fit import BORDER
from bpcfast.kernels.memory import aligned_zeros

_STANDS_OUT = 2.3  # deviations, from which a symbol may lie on a scratch
_BEYOND_CHANCE = 4.0  # deviations of the sum along a line, whose symbols are alike over `_ALIKE`
_ALIKE, _FEWEST_VOTES = 3, 7
_HALF_WIDTH, _MOST_SCRATCHES = 1.5, 3
_AREA, _LOST = 15, 0.65  # a square of this side is covered if it lacks this share of its contrast
_WIDE = np.ones((9, 9), np.uint8)  # symbols; what holds such a square is no scratch


def deviation(values: np.ndarray) -> float:
    """Of values around 0, from a sample, and unmoved by a few large ones or by blank areas."""
    sample = np.abs(values.ravel()[:: values.size // 1000 | 1])
    sample = sample[sample > 0] if sample.any() else sample
    return 1.4826 * float(np.partition(sample, len(sample) // 2)[len(sample) // 2])


def _places(explained: np.ndarray, residual: np.ndarray) -> tuple[np.ndarray, float]:
    """Spots, hot pixels and the clearer parts of lines: 1 on their symbols, and their number."""
    height, width = residual.shape
    stride, size = canvas.canvas_size(height, width)
    canvases, kept = aligned_zeros((5, size), np.float32), aligned_zeros((size,), np.int16)

    def picture(flat: np.ndarray) -> np.ndarray:
        rows = flat[canvas.position(0, 0, stride) :][: height * stride]
        return rows.reshape(height, stride)[:, :width]

    picture(canvases[0])[:], picture(canvases[1])[:] = explained, residual
    inside = picture(canvases[2])
    inside[BORDER:-BORDER, BORDER:-BORDER] = 1
    count, _ = find_damage(*canvases[:3], stride, canvases[3:], kept)
    return (inside > picture(kept)).view(np.uint8), count


def _covered(explained: np.ndarray, residual: np.ndarray) -> np.ndarray:
    """1 on wide areas that show little of the template."""
    import cv2

    power = float(np.mean(explained**2)) or 1.0
    both, first, second = (
        cv2.blur(x, (_AREA, _AREA)) for x in (explained * residual, explained, residual)
    )
    lost = (first * second - both) / power
    by_chance = deviation(residual) * (_ALIKE / power) ** 0.5 / _AREA
    core = (lost > max(_LOST, _BEYOND_CHANCE * by_chance)).view(np.uint8)
    return cv2.dilate(cv2.morphologyEx(core, cv2.MORPH_OPEN, _WIDE), _WIDE)


def _strongest_line(ridges: np.ndarray) -> np.ndarray | None:
    """1 along the straight line that has the most high `ridges`, if those are beyond chance."""
    import cv2

    high = ridges > _STANDS_OUT
    votes = max(_FEWEST_VOTES, len(ridges) // 10)
    lines = cv2.HoughLines(high.view(np.uint8), 1, np.pi / 90, votes)
    if lines is None or not len(lines):
        return None
    distance, angle = lines[0].ravel().tolist()
    points = cv2.findNonZero(high.view(np.uint8)).reshape(-1, 2)
    across = points[:, 0] * np.cos(angle) + points[:, 1] * np.sin(angle) - distance
    if len(near := points[np.abs(across) < 3]) < votes:
        return None
    right, down, x, y = cv2.fitLine(near, cv2.DIST_L2, 0, 0.1, 0.01).ravel()
    rows, columns = (np.arange(side, dtype=np.float32) for side in ridges.shape)
    offsets = np.abs((columns - x) * down - (rows[:, None] - y) * right)
    along = ridges[offsets < 0.5]
    return (
        offsets < _HALF_WIDTH
        if along.sum() > _BEYOND_CHANCE * (_ALIKE * along.size) ** 0.5
        else None
    )


def _scratches(residual: np.ndarray) -> list[np.ndarray]:
    """A scratch does not show where it crosses its own colour, so its whole line is left out."""
    import cv2

    ridges = cv2.GaussianBlur(residual, (3, 3), 0) - cv2.blur(residual, (7, 7))
    ridges /= deviation(ridges) or 1
    found: list[np.ndarray] = []
    for sign in (
        (1, -1) if np.sum(ridges**3) > 0 else (-1, 1)
    ):  # a line's flanks have the other sign
        while len(found) < _MOST_SCRATCHES and (line := _strongest_line(sign * ridges)) is not None:
            found.append(line)
            ridges[cv2.dilate(line.view(np.uint8), _WIDE) > 0] = 0
    return found


def find(explained: np.ndarray, residual: np.ndarray) -> tuple[np.ndarray, float]:
    """1 on the symbols that are not damaged, and the number of damaged places."""
    import cv2

    damaged, places = _places(explained, residual)
    covered = _covered(explained, residual)
    wide = cv2.dilate(cv2.morphologyEx(damaged, cv2.MORPH_OPEN, _WIDE), None) | covered
    if scratches := _scratches(np.where(wide, np.float32(0), residual)):
        lines = np.any(scratches, axis=0)
        damaged, places = _places(explained, np.where(lines, np.float32(0), residual))
        damaged |= lines
        touching = cv2.connectedComponents(damaged)[0] - 1  # a wide line is still one place
        places = min(places + len(scratches), touching)
    places = max(places, int(covered.any()))
    return 1 - cv2.dilate(damaged | covered, None).view(np.int8), places  # the lens spreads damage
