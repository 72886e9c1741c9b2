"""Flat pictures with a blank margin, so that a filter is one long loop with no edges."""

import numpy as np

from bpcfast.kernels.jit import kernel, summing_kernel

MARGIN = 4  # symbols; the longest step of `smooth`


@kernel
def canvas_size(height: int, width: int) -> tuple[int, int]:
    """The stride and the length for a template. Symbol (y, x) lies at `position(y, x, stride)`."""
    stride = width + MARGIN
    return stride, (height + 4 * MARGIN) * stride + 64


@kernel
def position(y: int, x: int, stride: int) -> int:
    return (y + 2 * MARGIN) * stride + x


@summing_kernel
def _one_two_one(source: np.ndarray, step: int, out: np.ndarray) -> None:
    after, further, middle = source[step:], source[2 * step :], out[step:]
    for k in range(further.size):
        middle[k] = np.float32(0.25) * (source[k] + further[k]) + np.float32(0.5) * after[k]
    for k in range(step):
        out[k] = out[out.size - 1 - k] = 0


@kernel
def smooth(source: np.ndarray, step: int, stride: int, spare: np.ndarray, out: np.ndarray) -> None:
    """Weights of 1, 2 and 1, `step` symbols apart, across and then down. `out` may be `source`."""
    _one_two_one(source, step, spare)
    _one_two_one(spare, step * stride, out)


@summing_kernel
def product(left: np.ndarray, right: np.ndarray) -> float:
    total = np.float32(0)
    for k in range(left.size):
        total += left[k] * right[k]
    return float(total)


@summing_kernel
def distance(left: np.ndarray, right: np.ndarray) -> float:
    """The sum of the squared differences, over the length of `right`."""
    total = np.float32(0)
    for k in range(right.size):
        total += (left[k] - right[k]) * (left[k] - right[k])
    return float(total)


@kernel
def median(values: np.ndarray) -> float:
    """By Hoare's selection, which reorders the values. Numba's own takes seconds to compile."""
    low, high, middle = 0, values.size - 1, values.size // 2
    while low < high:
        pivot, i, j = values[middle], low, high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while pivot < values[j]:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        low, high = (i if j < middle else low), (j if middle < i else high)
    return float(values[middle]) if values.size else 0.0
