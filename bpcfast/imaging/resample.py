"""Captures that are cropped to the pattern, but not at the model's pixels a symbol."""

import numpy as np

from bpcfast.errors import Unreadable
from bpcfast.kernels.jit import frozen

_SQUASH = 0.03  # the most that the scales across and down may differ
_COARSEST = 0.7  # of the calibration's resolution


def wrong_size(capture: tuple[int, ...], shape: tuple[int, ...], scale: int) -> str:
    return (
        f"wrong size: the capture is {capture[1]}x{capture[0]} pixels, and "
        f"{shape[1] * scale}x{shape[0] * scale} are expected. Crop it to the pattern, "
        "or calibrate and verify whole frames with --locate"
    )


def to_scale(capture: np.ndarray, shape: tuple[int, ...], scale: int) -> np.ndarray:
    """Resample a crop to `scale` pixels for each symbol of a template of this shape."""
    down, across = capture.shape[0] / shape[0], capture.shape[1] / shape[1]
    slack = _SQUASH * across + 1 / min(shape)
    if abs(down - across) > slack or min(down, across) < max(1, _COARSEST * scale):
        raise Unreadable(wrong_size(capture.shape, shape, scale))
    import cv2

    method = cv2.INTER_AREA if across > 1.25 * scale else cv2.INTER_CUBIC
    size = (shape[1] * scale, shape[0] * scale)
    return frozen(cv2.resize(capture, size, interpolation=method))
