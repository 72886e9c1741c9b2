"""Counting occurrences and flips of the 512 patterns.

A pattern's code reads its 3x3 window row by row, top left as the highest bit; white is 1.

The cost of a histogram is its increments, so each increment here counts two symbols, one above
the other. Their windows share two rows, so four 3-bit row codes name one of 4,096 counters, which
stay in the first-level cache. Each is three fields: its pairs, and how many of their upper and of
their lower symbols were read as white. One *word* holds both a counter's index and what it gains.
"""

from typing import Any

import numpy as np
from numba import prange

from bpcfast.kernels.compiler.jit import helper, kernel, parallel_kernel
from bpcfast.kernels.compiler.memory import AHEAD, clear, fetch_next, flat, look_ahead, scratch
from bpcfast.kernels.compiler.vectors import (
    LANES,
    full,
    highest,
    load,
    lowest,
    maximum,
    minimum,
    reinterpret,
    store,
    total,
    zip_halves,
)

PATTERNS = 512
CENTRE = 4  # the bit of a code that holds the symbol itself
PADDING = 64  # slack after flat images, so that row loops run whole vectors with no remainder
_COUNTERS = 4096
_UPPER, _LOWER, _PAIRS, _INDEX, _FIELD = 0, 6, 12, 18, 63  # where a word's fields begin; a mask
_CAPACITY = 50_000  # increments between folds; a random template then fills no field
_RUN = 256  # words that are made at a time
_WORDS = _RUN + LANES
_HALF, _QUARTER = LANES // 2, LANES // 4
ROWS, BITS, BUFFERS = range(3)  # of the workspace


def buffer_size(height: int, width: int) -> int:
    """The bytes of each buffer."""
    return (height + 1) * width + PADDING


@kernel
def is_binary(image: np.ndarray) -> bool:
    """Whether a flat 8-bit image holds nothing but 0 and 1, or nothing but 0 and 255."""
    most, least_less_one = np.uint8(0), np.uint8(255)
    for k in range(image.size):
        most = max(most, image[k])
        least_less_one = min(least_less_one, np.uint8(image[k] - 1))  # 0 wraps round to 255
    return bool(most <= 1 or least_less_one == 254)


@helper
def to_bits(image: np.ndarray, bits: np.ndarray) -> bool:
    """Write a flat image as 0 and 1, and say whether it `is_binary`."""
    whole = image.size & -LANES
    clear(bits[whole : whole + 2 * LANES])
    for k in range(whole, image.size):
        bits[np.uint64(k)] = image[np.uint64(k)]
    values = load(bits, whole, LANES)
    most, least_less_one = values, values - 1
    store(bits, whole, values & 1)
    for k in range(0, whole, LANES):
        values = load(image, k, LANES)
        most, least_less_one = maximum(most, values), minimum(least_less_one, values - 1)
        store(bits, k, values & 1)
    return highest(most) <= 1 or lowest(least_less_one) >= 254


@helper
def encode_rows(template: np.ndarray, rows: np.ndarray) -> bool:
    """Write the 3-bit code of each symbol of a flat template and the two symbols to its right.

    Returns whether the template `is_binary`.
    """
    whole, tail = (template.size - 2) & -LANES, scratch(PADDING, np.uint8)
    clear(tail)
    for k in range(template.size - whole):
        tail[k] = template[np.uint64(whole + k)]
    values, last = load(tail, 0, LANES), load(tail, 2, LANES)
    most, least_less_one = maximum(values, last), minimum(values - 1, last - 1)
    store(rows, whole, (values & 1) << 2 | (load(tail, 1, LANES) & 1) << 1 | last & 1)
    for k in range(0, whole, LANES):
        values = load(template, k, LANES)
        most, least_less_one = maximum(most, values), minimum(least_less_one, values - 1)
        two = (values & 1) << 1 | load(template, k + 1, LANES) & 1
        store(rows, k, two + two | load(template, k + 2, LANES) & 1)
    return highest(most) <= 1 or lowest(least_less_one) >= 254


@helper
def two_bytes(image: np.ndarray, start: int) -> Any:
    """Shifting 16 bits at a time is quicker, where no bit leaves its byte."""
    return reinterpret(load(image, start, LANES), np.uint16)


@helper
def _make_words(
    rows: np.ndarray, bits: np.ndarray, start: int, count: int, width: int, words: np.ndarray
) -> None:
    """For so many windows along a row, each with the window below it.

    From its highest bit down, an index is the top row, the bottom row, and the two shared rows.
    """
    one_pair = full(np.uint8(1 << _PAIRS - 8), LANES)
    for k in range(0, count, LANES):
        a = start + k
        b, c, d = a + width, a + 2 * width, a + 3 * width
        outer = reinterpret(two_bytes(rows, a) << 3 | two_bytes(rows, d), np.uint8)
        shared = reinterpret(two_bytes(rows, b) << 5 | two_bytes(rows, c) << 2, np.uint8)
        read = reinterpret(two_bytes(bits, b + 1) | two_bytes(bits, c + 1) << _LOWER, np.uint8)
        gains, indices = zip_halves(read, one_pair), zip_halves(shared, outer)
        for half in range(2):
            first, second = zip_halves(gains[half], indices[half])
            store(words, k + half * _HALF, first)
            store(words, k + half * _HALF + _QUARTER, second)


@helper
def _add_words(words: np.ndarray, start: int, counters: np.ndarray) -> None:
    """Four, all read first: the processor would otherwise wait to see what each store changes."""
    at, shift = np.uint64(start), np.uint64(_INDEX)
    a = words[at]
    b = words[at + np.uint64(1)]
    c = words[at + np.uint64(2)]
    d = words[at + np.uint64(3)]
    counters[a >> shift] += a
    counters[b >> shift] += b
    counters[c >> shift] += c
    counters[d >> shift] += d


@helper
def _fold(counters: np.ndarray, expected: int, whites: np.ndarray, counts: np.ndarray) -> bool:
    """Add the counters to the counts of each pattern, unless a field has overflowed."""
    uppers, lowers = scratch(PATTERNS, np.uint32), scratch(PATTERNS, np.uint32)
    counted = zeros = full(np.uint32(0), _QUARTER)
    for entry in range(0, PATTERNS, _QUARTER):
        upper = lower = zeros  # pairs in the high half of each lane, and whites in the low
        for row in range(8):
            below = load(counters, entry >> 6 << 9 | row << 6 | entry & 63, _QUARTER)
            above = load(counters, row << 9 | entry, _QUARTER)
            upper += (below >> _PAIRS & _FIELD) << 16 | below >> _UPPER & _FIELD
            lower += (above >> _PAIRS & _FIELD) << 16 | above >> _LOWER & _FIELD
        store(uppers, entry, upper)
        store(lowers, entry, lower)
        counted += upper >> 16
    if total(counted) != expected:
        return False
    for code in range(PATTERNS):
        both = uppers[code] + lowers[np.uint64((code & 7) << 6 | code >> 3)]
        counts[code] += both >> 16
        whites[code] += both & 65535
    return True


@helper
def _count_singly(
    rows: np.ndarray, bits: np.ndarray, y: int, width: int, whites: np.ndarray, counts: np.ndarray
) -> None:
    """The plain way, for the windows that begin in one row."""
    down = np.uint64(width)
    for k in range(np.uint64(y * width), np.uint64((y + 1) * width - 2)):
        code = np.uint64(rows[k] << 6 | rows[k + down] << 3 | rows[k + down + down])
        counts[code] += 1
        whites[code] += bits[k + down + np.uint64(1)]


@helper
def count_patterns(
    rows: np.ndarray,
    bits: np.ndarray,
    height: int,
    width: int,
    flips: np.ndarray,
    counts: np.ndarray,
    ahead: np.ndarray,
) -> None:
    """Count one item, from its flat row codes and its flat 0/1 symbols.

    The increments leave the memory bus idle, so the next item is fetched meanwhile.
    """
    counters, words = scratch(_COUNTERS, np.uint32), scratch(_WORDS, np.uint32)
    whites, span, top = flips, width - 2, 0
    clear(whites)
    clear(counts)
    while top < height - 2:
        pairs = (height - 2 - top) // 2
        pairs = pairs if pairs * span < _CAPACITY else _CAPACITY // span + 1
        clear(counters)
        for y in range(top, top + 2 * pairs, 2):
            for x in range(0, span, _RUN):
                count = _RUN if x + _RUN < span else span - x
                _make_words(rows, bits, y * width + x, count, width, words)
                for run in range(0, count & -LANES, LANES):
                    for four in range(0, LANES, 4):
                        if four % _HALF == 0:
                            fetch_next(ahead)
                        _add_words(words, run + four, counters)
                for k in range(count & -LANES, count):  # where `zip_halves` has put each
                    word = words[np.uint64(k & ~28 | (k & 12) << 1 | (k & 16) >> 2)]
                    counters[word >> np.uint64(_INDEX)] += word
        bottom = top + 2 * pairs if pairs else top + 1  # an odd last row has no partner
        if not (pairs and _fold(counters, pairs * span, whites, counts)):
            for y in range(top, bottom):
                _count_singly(rows, bits, y, width, whites, counts)
        top = bottom
    for code in range(PATTERNS):
        flips[code] = counts[code] - whites[code] if code >> CENTRE & 1 else whites[code]


@helper
def share_of(items: int, share: int, shares: int) -> tuple[int, int]:
    """Where the items of one thread start and stop."""
    return items * share // shares, items * (share + 1) // shares


@helper
def _count_range(
    start: int,
    stop: int,
    space: np.ndarray,
    templates: np.ndarray,
    captures: np.ndarray,
    flips: np.ndarray,
    counts: np.ndarray,
) -> int:
    _, height, width = captures.shape
    rows, bits, ahead, faults = space[ROWS], space[BITS], scratch(AHEAD, np.int64), 0
    for item in range(start, stop):
        if item == start or len(templates) > 1:
            faults += not encode_rows(flat(templates[item if len(templates) > 1 else 0]), rows)
        faults += not to_bits(flat(captures[item]), bits)
        look_ahead(templates, captures, item, ahead)
        count_patterns(rows, bits, height, width, flips[item], counts[item], ahead)
    return faults


@kernel
def count_serial(
    items: int,
    spaces: np.ndarray,
    templates: np.ndarray,
    captures: np.ndarray,
    flips: np.ndarray,
    counts: np.ndarray,
) -> int:
    """Write the flips and occurrences of each item. Returns how many are not binary."""
    return _count_range(np.int64(0), items, spaces[0], templates, captures, flips, counts)


@parallel_kernel
def count_parallel(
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
