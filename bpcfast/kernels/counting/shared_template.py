"""Counting flips for many captures of one template, eight at a time.

The symbols are sorted by pattern once. Eight captures are packed into a byte per symbol, and one
multiplication spreads its bits over the eight bytes of a word, so one addition counts for all.
"""

import numpy as np
from numba import prange

from bpcfast.kernels.compiler.jit import kernel, parallel_kernel
from bpcfast.kernels.compiler.memory import flat
from bpcfast.kernels.counting.patterns import (
    CENTRE,
    PATTERNS,
    ROWS,
    encode_rows,
    is_binary,
    share_of,
)

LANES = 8
_COPIES, _ONES = np.uint64(0x8040201008040201), np.uint64(0x0101010101010101)


@kernel
def _sort_symbols(template: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The flat positions of the inner symbols by pattern, and where each pattern starts."""
    height, width = template.shape
    codes = np.empty((height - 2, width - 2), np.uint16)
    starts = np.zeros(PATTERNS + 2, np.int64)
    for y in range(height - 2):
        for x in range(width - 2):
            k = y * width + x
            codes[y, x] = rows[k] << 6 | rows[k + width] << 3 | rows[k + 2 * width]
            starts[codes[y, x] + 2] += 1
    for code in range(PATTERNS):
        starts[code + 2] += starts[code + 1]
    positions = np.empty(codes.size, np.uint32)
    for y in range(height - 2):
        for x in range(width - 2):
            positions[starts[codes[y, x] + 1]] = (y + 1) * width + x + 1
            starts[codes[y, x] + 1] += 1
    return positions, starts


@kernel
def _count_range(
    start: int,
    stop: int,
    space: np.ndarray,
    templates: np.ndarray,
    captures: np.ndarray,
    flips: np.ndarray,
    counts: np.ndarray,
) -> int:
    faults = int(not encode_rows(flat(templates), space[ROWS]))
    positions, starts = _sort_symbols(templates[0], space[ROWS])
    packed, whites = np.zeros(templates.size, np.uint8), np.empty((PATTERNS, LANES), np.int64)
    for first in range(start, stop, LANES):
        lanes = min(LANES, stop - first)
        for lane in range(lanes - 1, -1, -1):
            capture = flat(captures[first + lane])
            faults += not is_binary(capture)
            for k in range(capture.size):
                packed[k] = packed[k] << 1 | (capture[k] & 1)
        whites.fill(0)
        for code in range(PATTERNS):
            for run in range(starts[code], starts[code + 1], 255):  # as many as a byte can count
                total = np.uint64(0)
                for j in range(np.uint64(run), np.uint64(min(run + 255, starts[code + 1]))):
                    total += np.uint64(packed[positions[j]]) * _COPIES >> np.uint64(7) & _ONES
                for lane in range(LANES):
                    whites[code, lane] += np.int64(total) >> 56 - 8 * lane & 255
        for lane in range(lanes):
            for code in range(PATTERNS):
                length, white = starts[code + 1] - starts[code], whites[code, lane]
                counts[first + lane, code] = length
                flips[first + lane, code] = length - white if code >> CENTRE & 1 else white
    return faults


def count_shared_serial(items: int, spaces: np.ndarray, *arrays: np.ndarray) -> int:
    """As `patterns.count_serial`, for a stack of one template."""
    return _count_range(0, items, spaces[0], *arrays)


@parallel_kernel
def count_shared_parallel(
    items: int,
    spaces: np.ndarray,
    templates: np.ndarray,
    captures: np.ndarray,
    flips: np.ndarray,
    counts: np.ndarray,
) -> int:
    faults = 0
    for share in prange(len(spaces)):
        start, stop = share_of(items, np.int64(share), len(spaces))
        faults += _count_range(start, stop, spaces[share], templates, captures, flips, counts)
    return faults
