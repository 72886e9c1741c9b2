"""Whole simulated camera frames: a label among other print, turned, tilted and unevenly lit."""

from dataclasses import replace

import cv2
import numpy as np

from bpcfast.errors import BpcfastError
from bpcfast.imaging.locating.pose import outline
from bpcfast.study.simulator import physics

_TILT = np.radians(15)
_DISTANCE = 4.0  # from the camera to the label, in pattern widths
_TEXT = ("LOT 4471-B", "EXP 2029-03", "20 tablets", "Keep dry", "500 mg", "Scan to verify")


def pose(
    symbols: int,
    shape: tuple[int, int],
    rng: np.random.Generator,
    scale: float,
    tilt: float | None = None,
    aspect: float = 1.0,  # height over width
) -> np.ndarray:
    """Corners at a random place, rotation and tilt; `scale` shrinks if the frame is too small."""
    turn, axis, usual = rng.uniform(0, 2 * np.pi), rng.uniform(0, 2 * np.pi), rng.uniform(0, _TILT)
    tilt = usual if tilt is None else np.radians(tilt)
    lean = cv2.Rodrigues(tilt * np.array([np.cos(axis), np.sin(axis), 0]))[0]
    flat = np.column_stack([(outline(1, 1) - 0.5) * (1, aspect), np.zeros(4)])
    points = flat @ (lean @ cv2.Rodrigues(np.array([0, 0, turn]))[0]).T
    corners = symbols * points[:, :2] / (1 + points[:, 2:] / _DISTANCE)
    room = np.array(shape[::-1]) - 8.0
    scale = min(scale, *(room / np.ptp(corners, axis=0)))
    if scale < 1.5:
        raise BpcfastError(f"a frame of {shape[1]}x{shape[0]} is too small for {symbols} symbols")
    corners = scale * (corners - corners.min(axis=0))
    return corners + 4 + rng.uniform(0, 1, 2) * (room - corners.max(axis=0))


def clutter(shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    """Paper with text, and with blocks of square modules like those of a QR code."""
    page = np.full(shape, 255, np.uint8)
    for _ in range(3):
        modules = cv2.resize(
            rng.integers(0, 2, (25, 25), np.uint8) * np.uint8(255), None,
            fx=(size := int(rng.integers(3, 15))), fy=size, interpolation=cv2.INTER_NEAREST,
        )  # fmt: skip
        y, x = (int(rng.integers(0, side)) for side in shape)
        place = page[y : y + 25 * size, x : x + 25 * size]
        place[:] = modules[: place.shape[0], : place.shape[1]]
    for _ in range(12):
        origin = int(rng.integers(0, shape[1])), int(rng.integers(0, shape[0]))
        cv2.putText(page, str(rng.choice(_TEXT)), origin, 0, rng.uniform(0.6, 2.5), 0, 2)
    return physics.blur(page.astype(np.float32) / 255, 1.0)


def on_a_cylinder(sheet: np.ndarray, arc: float) -> np.ndarray:
    """As seen from the front, when the pattern covers so many degrees. Its corners stay put.

    Toward the sides the symbols narrow, the light falls off, and the label draws away.
    """
    half = np.radians(arc) / 2
    wide = physics.symbols_of(sheet)[1] * physics.FINE / 2
    y, x = ((np.arange(side) - (side - 1) / 2) for side in sheet.shape)
    angles = np.linspace(-1.3, 1.3, 400)
    nearness = 1 / (1 - (np.cos(angles) - np.cos(half)) / (2 * half * _DISTANCE))
    seen_at = np.sin(angles) * nearness / np.sin(half) * wide
    angle = np.interp(x, seen_at, angles)
    across = np.broadcast_to(angle / half * wide, sheet.shape) + (sheet.shape[1] - 1) / 2
    down = y[:, None] / np.interp(x, seen_at, nearness) + (sheet.shape[0] - 1) / 2
    bent = cv2.remap(sheet, np.float32(across), np.float32(down), cv2.INTER_CUBIC, borderValue=1)
    return bent * np.float32(0.4 + 0.6 * np.cos(angle))


def frame(
    sheet: np.ndarray,
    camera: physics.Camera,
    shape: tuple[int, int],
    rng: np.random.Generator,
    scale: float | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """A frame, at about `camera.scale` pixels per symbol, and the true corners of its `Pose`."""
    scale = scale or max(camera.scale * rng.uniform(0.9, 1.1), 1.5)
    height, width = physics.symbols_of(sheet)
    corners = pose(width, shape, rng, scale, camera.tilt, height / width)
    options = {"dst": clutter(shape, rng), "borderMode": cv2.BORDER_TRANSPARENT}
    sheet = physics.in_view(sheet, camera, rng)
    if camera.arc:
        sheet = on_a_cylinder(sheet, camera.arc)
    scene = physics.project(sheet, corners, shape, physics.lens_blur(camera, rng), **options)
    return physics.expose(scene, replace(camera, light=2 * camera.light), rng), corners - 0.5
