"""Signs as words of 64 bits: how many of them differ, and the steps of their digests."""

import numpy as np

from bpcfast.kernels.compiler.jit import helper, kernel
from bpcfast.kernels.compiler.memory import view
from bpcfast.kernels.compiler.vectors import LANES, full, gap_sums, load, set_bits, total
from bpcfast.kernels.grain.sampling import WORDS

_REST = 8 * WORDS % LANES  # bytes
_IN_VECTORS = 8 * WORDS - _REST


@helper
def _differences(left: np.ndarray, right: np.ndarray) -> int:
    left, right, counts = view(left, np.uint8), view(right, np.uint8), full(np.uint8(0), LANES)
    for k in range(0, _IN_VECTORS, LANES):
        counts += set_bits(load(left, k, LANES) ^ load(right, k, LANES))
    rest = set_bits(load(left, _IN_VECTORS, _REST) ^ load(right, _IN_VECTORS, _REST))
    return total(gap_sums(counts, 0)) + total(rest)


@kernel
def count_differences(
    first: np.ndarray, second: np.ndarray, rows: np.ndarray, others: np.ndarray, counts: np.ndarray
) -> None:
    """Between each of the `rows` of the first signs, and its row among the `others`."""
    for pair in range(len(counts)):
        counts[pair] = _differences(first[rows[pair]], second[others[pair]])


@kernel
def fewest_differences(first: np.ndarray, second: np.ndarray, counts: np.ndarray) -> None:
    """Between each row of the first signs, and any row of the second."""
    for row in range(len(counts)):
        fewest = 64 * WORDS
        for other in range(len(second)):
            fewest = min(fewest, _differences(first[row], second[other]))
        counts[row] = fewest


@kernel
def weigh(rows: np.ndarray, weights: np.ndarray, sums: np.ndarray) -> None:
    """Like `rows[:, -len(weights):] @ weights` in 64 bits, which wrap round."""
    for row in range(len(rows)):
        last, weighed = rows[row, -len(weights) :], np.uint64(0)
        for k in range(len(weights)):
            weighed += np.uint64(last[k]) * weights[k]
        sums[row] = weighed


@kernel
def mix(values: np.ndarray, mixed: np.ndarray) -> None:
    """By the output function of SplitMix64."""
    for k, value in enumerate(values):
        value = (value ^ value >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
        value = (value ^ value >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
        mixed[k] = value ^ value >> np.uint64(31)
