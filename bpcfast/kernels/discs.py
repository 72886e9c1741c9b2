"""Correlating a disc of a picture with a thumbnail at every turn, around a product of matrices.

Half a turn swaps each point of the disc with its opposite. So the sums and the differences of such
pairs give both turns, for half the multiplications.
"""

import numpy as np

from bpcfast.kernels.jit import summing_kernel

LIGHTS = 2  # after the turns, these columns of a thumbnail take up even and sloping light


@summing_kernel
def gather(grid: np.ndarray, places: np.ndarray, offsets: np.ndarray, out: np.ndarray) -> None:
    """Write (2, pairs + 1, places): the sums, the differences, and last of all the energy."""
    energy = out[0, len(offsets)]
    energy[: len(places)] = 0
    start = 0
    while start < len(places):
        stop = start + 1
        while stop < len(places) and places[stop] == places[stop - 1] + 1:
            stop += 1
        first, length = places[start], stop - start
        centres, total = grid[first:], energy[start:stop]
        for pair, offset in enumerate(offsets):
            ahead, behind = grid[first + offset :], grid[first - offset :]
            sums, differences = out[0, pair, start:], out[1, pair, start:]
            for k in range(length):
                # Less the centre, which keeps the variance clear of rounding.
                a, b = ahead[k] - centres[k], behind[k] - centres[k]
                sums[k], differences[k] = a + b, a - b
                total[k] += a * a + b * b
        start = stop


@summing_kernel
def best_turns(
    even: np.ndarray, odd: np.ndarray, energy: np.ndarray, out: np.ndarray, start: int
) -> None:
    """From the products, write each place's highest correlation, and the negative's, to `out`."""
    turns, highest, negative = len(even) - LIGHTS, out[0, start:], out[1, start:]
    for k in range(energy.size):
        highest[k] = negative[k] = -np.inf
    for turn in range(turns):
        for k in range(energy.size):
            highest[k] = max(highest[k], abs(odd[turn, k]) + even[turn, k])
            negative[k] = max(negative[k], abs(odd[turn, k]) - even[turn, k])
    for k in range(energy.size):
        light = even[turns, k] ** 2 + odd[turns, k] ** 2 + odd[turns + 1, k] ** 2
        length = np.sqrt(max(energy[k] - light, np.float32(1e-4) * energy[k]) + np.float32(1e-12))
        highest[k] /= length
        negative[k] /= length
