"""Colour to grey."""

import numpy as np

from bpcfast.kernels.jit import kernel


@kernel
def _weigh(red: int, green: int, blue: int) -> np.uint32:
    return np.uint32(19595 * red + 38470 * green + 7471 * blue + 32768) >> 16


@kernel
def luma(samples: np.ndarray, grey: np.ndarray) -> None:
    """Rec. 601 luma of flat RGB or RGBA samples. The weights add up to 1, so grey stays exact."""
    if samples.size == 3 * grey.size:  # a constant stride lets each loop vectorise
        for k in range(grey.size):
            grey[k] = _weigh(samples[3 * k], samples[3 * k + 1], samples[3 * k + 2])
    else:
        for k in range(grey.size):
            grey[k] = _weigh(samples[4 * k], samples[4 * k + 1], samples[4 * k + 2])
