"""The costlier look at one shot, which measures its camera, its damage and its print's noise."""

import threading
from typing import NamedTuple

import numpy as np

from bpcfast.kernels import camera_fit, canvas
from bpcfast.kernels.second_look import CANVASES, CELL, draw, look_again

_workspaces = threading.local()  # megabytes, which would be slow to get anew for every shot


class Evidence(NamedTuple):
    """Views that hold until this thread takes its next look."""

    used: np.ndarray  # 1 on each inner symbol that was not left out
    cells: np.ndarray  # the print's noise on a coarse grid; NaN where it is left out


def take_second_look(
    template: np.ndarray, capture: np.ndarray, grey_levels: np.ndarray, features: np.ndarray
) -> Evidence:
    """Fill in the later `features` of an aligned shot."""
    height, width = template.shape
    if getattr(_workspaces, "shape", None) != template.shape:
        stride, size = canvas.canvas_size(height, width)
        sources = np.zeros((camera_fit.SOURCES, size), np.int16)
        inner = [side - 2 * camera_fit.BORDER for side in template.shape]
        first = canvas.position(camera_fit.BORDER, camera_fit.BORDER, stride)
        used = sources[camera_fit.KEPT, first : first + inner[0] * stride].reshape(-1, stride)
        cells = np.empty([max(side // CELL, 1) for side in inner], np.float32)
        _workspaces.arrays = sources, np.zeros((CANVASES, size), np.float32), cells
        _workspaces.evidence, _workspaces.shape = (
            Evidence(used[:, : inner[1]], cells),
            template.shape,
        )
    sources, canvases, cells = _workspaces.arrays
    draw(template, capture, grey_levels, sources)
    look_again(height, width, sources, canvases, cells, features)
    return _workspaces.evidence
