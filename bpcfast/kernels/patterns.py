"""Counting occurrences and flips of the 512 patterns.

A pattern's code reads its 3x3 window row by row, top left as the highest bit; white is 1.

The cost of a histogram is its increments, so each increment here counts two symbols, one above
the other. Their windows share two rows: four 3-bit row codes and two captured bits make a 14-bit
index. The shared rows are its lowest bits, so the table folds into 512 bins by vector additions.
"""

import numpy as np
from numba import prange

from bpcfast.kernels.jit import kernel, parallel_kernel, prefetch

PATTERNS = 512
CENTRE = 4  # the bit of a code that holds the symbol itself
PADDING = 64  # slack after flat images, so that row loops run whole vectors with no remainder
_RUN = 32  # pairs to a cache line of an image
_CAPACITY = 65536 - _RUN  # increments that the 16-bit table holds between folds


@kernel
def is_binary(image: np.ndarray) -> bool:
    """Whether a flat 8-bit image holds nothing but 0 and 1, or nothing but 0 and 255."""
    highest, lowest_less_one = np.uint8(0), np.uint8(255)
    for k in range(image.size):
        highest = max(highest, image[k])
        lowest_less_one = min(lowest_less_one, np.uint8(image[k] - 1))  # 0 wraps round to 255
    return bool(highest <= 1 or lowest_less_one == 254)


@kernel
def encode_rows(template: np.ndarray, rows: np.ndarray) -> None:
    """Write the 3-bit code of each symbol of a flat template and the two symbols to its right."""
    middle, right = template[1:], template[2:]
    for k in range(right.size):
        rows[k] = (template[k] & 1) << 2 | (middle[k] & 1) << 1 | (right[k] & 1)


@kernel
def index_pairs(
    rows: np.ndarray, bits: np.ndarray, height: int, width: int, index: np.ndarray
) -> None:
    """Index each pair of inner symbols, from flat row codes and flat 0/1 symbols.

    From the highest bit down: the upper captured bit and the top row, the lower captured bit and
    the bottom row, then the two shared rows.
    """
    one, down, span = np.uint64(1), np.uint64(width), width - 2
    for pair in range((height - 1) // 2):
        source, target = np.uint64(2 * pair * width), np.uint64(pair * span)
        for k in range(np.uint64((span + PADDING - 1) & -PADDING)):
            a = source + k
            b, c, d = a + down, a + down + down, a + down + down + down
            upper = np.uint8(bits[b + one] << 3 | rows[a])
            lower = np.uint8(bits[c + one] << 3 | rows[d])
            index[target + k] = upper << 10 | lower << 6 | np.uint8(rows[b] << 3 | rows[c])


@kernel
def _fold(pairs: np.ndarray, tally: np.ndarray) -> None:
    """Add the pair table to `tally[captured bit << 9 | code]`, and clear it."""
    lower = np.zeros(tally.size, np.uint16)
    for upper in range(pairs.size // tally.size):
        block = np.uint64(upper * tally.size)
        for k in range(np.uint64(tally.size)):
            lower[k] += pairs[block + k]
        half = np.uint64(tally.size // 2)
        while half >= 64:  # halving the block again and again sums out the lower symbol
            for k in range(half):
                pairs[block + k] += pairs[block + half + k]
            half >>= np.uint64(1)
        for k in range(np.uint64(64)):
            tally[np.uint64(upper * 64) + k] += pairs[block + k]
    for k in range(tally.size):
        tally[k & 512 | (k & 63) << 3 | (k >> 6) & 7] += lower[k]
    for k in range(pairs.size):
        pairs[k] = 0


@kernel
def tally_pairs(
    index: np.ndarray,
    height: int,
    width: int,
    pairs: np.ndarray,
    flips: np.ndarray,
    counts: np.ndarray,
    upcoming: tuple[int, int],
) -> None:
    """Count one item from its pair indices.

    The increments leave the memory bus idle, so the two images at the `upcoming` addresses, the
    next item's, are fetched meanwhile.
    """
    tally = np.zeros(2 * PATTERNS, np.uint32)
    whole = (height - 2) // 2 * (width - 2)
    in_runs = whole - whole % _RUN
    for start in range(0, in_runs, _CAPACITY):
        for run in range(start, min(start + _CAPACITY, in_runs), _RUN):
            prefetch(upcoming[0] + 2 * run)
            prefetch(upcoming[1] + 2 * run)
            for k in range(_RUN):
                pairs[index[np.uint64(run + k)]] += 1
        _fold(pairs, tally)
    for k in range(in_runs, (height - 1) // 2 * (width - 2)):
        pair = index[k]
        tally[pair >> 10 << 6 | pair & 63] += 1
        if k < whole:  # beyond that lies an odd last row, which has no partner
            tally[pair & 512 | (pair & 63) << 3 | (pair >> 6) & 7] += 1
    for code in range(PATTERNS):
        black, white = tally[code], tally[PATTERNS + code]
        counts[code] = black + white
        flips[code] = black if code >> CENTRE & 1 else white


@kernel
def address(images: np.ndarray, item: int) -> np.int64:
    """Where an image of a stack lies in memory; the last one stands in for any beyond it."""
    return np.int64(images.ctypes.data) + min(item, len(images) - 1) * images.strides[0]


@kernel
def workspace(height: int, width: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Room for row codes, bits, pair indices and the pair table, reused from item to item."""
    size = (height + 1) * width + PADDING
    index = np.empty(size // 2 + PADDING, np.uint16)
    return np.zeros(size, np.uint8), np.zeros(size, np.uint8), index, np.zeros(1 << 14, np.uint16)


@kernel
def count_range(
    start: int,
    stop: int,
    templates: np.ndarray,
    captures: np.ndarray,
    flips: np.ndarray,
    counts: np.ndarray,
) -> int:
    """Count a range of binarized captures, and return how many inputs were not binary."""
    _, height, width = captures.shape
    rows, bits, index, pairs = workspace(height, width)
    faults = 0
    for item in range(start, stop):
        if item == start or len(templates) > 1:
            template = templates[item if len(templates) > 1 else 0].reshape(-1)
            faults += not is_binary(template)
            encode_rows(template, rows)
        capture = captures[item].reshape(-1)
        faults += not is_binary(capture)
        for k in range(capture.size):
            bits[k] = capture[k] & 1
        index_pairs(rows, bits, height, width, index)
        upcoming = address(templates, item + 1), address(captures, item + 1)
        tally_pairs(index, height, width, pairs, flips[item], counts[item], upcoming)
    return faults


@parallel_kernel
def count_parallel(
    shares: int,
    items: int,
    templates: np.ndarray,
    captures: np.ndarray,
    flips: np.ndarray,
    counts: np.ndarray,
) -> int:
    faults = 0
    for share in prange(shares):
        start, stop = items * np.int64(share) // shares, items * np.int64(share + 1) // shares
        faults += count_range(start, stop, templates, captures, flips, counts)
    return faults
