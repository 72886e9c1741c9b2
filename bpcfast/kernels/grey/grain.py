"""Samples of a print's own grain: the low band of the residual, as `grey_noise.py` measures it."""

from typing import Any

import numpy as np

from bpcfast.kernels.compiler.jit import helper
from bpcfast.kernels.compiler.vectors import convert, load, maximum, minimum, reinterpret, store
from bpcfast.kernels.grey.grey_fit import RUN

GRAIN, TONE = 0, 1  # the planes of the samples; the tone is that of the explained picture
_TWO_RUNS = 2 * RUN


@helper
def _run(picture: np.ndarray, k: int, step: int) -> Any:
    """Every symbol from here on, or every other one."""
    if step == 1:
        return load(picture, k, RUN)
    return convert(reinterpret(load(picture, k, _TWO_RUNS), np.int32), np.int16)


@helper
def _bytes(values: Any) -> Any:
    return convert(minimum(maximum(values >> 2, -128), 127), np.int8)


@helper
def sample(
    smooth: np.ndarray,
    explained: np.ndarray,
    width: int,
    origin: int,
    starts: np.ndarray,
    step: int,
    planes: np.ndarray,
) -> None:
    """A run of samples from each start, into as many planes as there are."""
    falling, rising = 3 * width + 3, 3 * width - 3
    for run in range(len(starts)):
        k = origin + starts[run]
        slow = _run(smooth, k - falling, step) + _run(smooth, k + falling, step)
        slow += _run(smooth, k - rising, step) + _run(smooth, k + rising, step)
        store(planes[GRAIN], run * RUN, _bytes(_run(smooth, k, step) - (slow + 2 >> 2)))
        if len(planes) > TONE:
            store(planes[TONE], run * RUN, _bytes(_run(explained, k, step)))
