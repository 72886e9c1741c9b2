"""How the symbols, as they were read, match the template: by quarters, and moved by one symbol.

The latter needs two numbers for each of a window's nine *places*: the windows that are white there,
and those of them whose centre was read as white. The 512 counts hold both. Where a score needs no
such counts, vectors find the same numbers in a fraction of their time.
"""

import math
from typing import Any

import numpy as np

from bpcfast.kernels import feature
from bpcfast.kernels.compiler.jit import helper, pruning_helper
from bpcfast.kernels.compiler.memory import clear, scratch
from bpcfast.kernels.compiler.vectors import (
    WIDE,
    first_lanes,
    full,
    gap_sums,
    load,
    store,
    total,
)
from bpcfast.kernels.counting.patterns import CENTRE, PATTERNS

_GRID, _CELLS = 4, 16
_PLACES = 9  # numbered as the bits of a pattern's code
_LOW_HALF, _EIGHTS = (1 << 32) - 1, WIDE // 8
_ROWS_PER_BYTE = 63  # so many times the highest bit of a row code fit into one


@helper
def _correlation(size: int, white: int, read: int, both: int) -> float:
    spread = float(white) * (size - white) * read * (size - read)
    return (float(size) * both - float(white) * read) / math.sqrt(spread) if spread > 0 else 0.0


@helper
def _places_of_counts(tally: np.ndarray, whites: np.ndarray, boths: np.ndarray) -> int:
    # A sum holds occurrences in its high half, and in its low half those that were read as white.
    sums, flips, counts = scratch(PATTERNS, np.int64), tally[0], tally[1]
    for code in range(PATTERNS):
        sums[code] = counts[code] << 32 | (
            counts[code] - flips[code] if code >> CENTRE & 1 else flips[code]
        )
    for bit in range(_PLACES - 1, -1, -1):  # the upper half has it white; then it is summed out
        upper, both = sums[1 << bit :], 0
        for code in range(1 << bit):
            both += upper[code]
            sums[code] += upper[code]
        whites[bit], boths[bit] = both >> 32, both & _LOW_HALF
    return sums[0] & _LOW_HALF


@helper
def _sums(counts: Any, inside: int) -> Any:
    return gap_sums(first_lanes(inside, counts, 0), 0)


@helper
def _add_bits(counts: Any, code: Any, ones: Any, twos: Any, fours: Any) -> Any:
    return counts[0] + (code & ones), counts[1] + (code & twos), counts[2] + (code & fours)


@helper
def _places_of_symbols(
    rows: np.ndarray, bits: np.ndarray, height: int, width: int, whites: np.ndarray, boths: Any
) -> int:
    sums, zeros = scratch((13, _EIGHTS), np.int64), full(np.uint8(0), WIDE)
    clear(sums)
    for top in range(0, height - 2, _ROWS_PER_BYTE):
        stop = min(top + _ROWS_PER_BYTE, height - 2) * width
        for x in range(0, width - 2, WIDE):
            upper = middle = lower = white = zeros, zeros, zeros
            seen = zeros
            for k in range(top * width + x, stop, width):
                one, code = load(bits, k + width + 1, WIDE), load(rows, k, WIDE)
                two = one + one
                upper = _add_bits(upper, code, one, two, two + two)
                middle = _add_bits(middle, load(rows, k + width, WIDE), one, two, two + two)
                lower = _add_bits(lower, load(rows, k + 2 * width, WIDE), one, two, two + two)
                white, seen = _add_bits(white, code, zeros + 1, zeros + 2, zeros + 4), seen + one
            for place, counts in enumerate((*lower, *middle, *upper, *white, seen)):
                more = _sums(counts, min(width - 2 - x, WIDE))
                store(sums[place], 0, load(sums[place], 0, _EIGHTS) + more)
    for place in range(_PLACES):
        boths[place] = total(load(sums[place], 0, _EIGHTS)) >> place % 3
    for bit in range(3):
        whites[6 + bit] = total(load(sums[_PLACES + bit], 0, _EIGHTS)) >> bit
        for row in range(2):  # a window's next row has the same symbols, but for a row at each end
            lost, gained, change = rows[row * width :], rows[(height - 2 + row) * width :], 0
            for x in range(width - 2):
                change += (gained[x] >> bit & 1) - (lost[x] >> bit & 1)
            whites[3 - 3 * row + bit] = whites[6 - 3 * row + bit] + change
    return total(load(sums[-1], 0, _EIGHTS))


@pruning_helper
def describe_places(
    rows: np.ndarray,
    bits: np.ndarray,
    height: int,
    width: int,
    tally: np.ndarray | None,
    out: np.ndarray,
) -> None:
    """The features of the flips, and of how each neighbour matches the capture."""
    whites, boths = scratch(_PLACES, np.int64), scratch(_PLACES, np.int64)
    if tally is None:
        read = _places_of_symbols(rows, bits, height, width, whites, boths)
    else:
        read = _places_of_counts(tally, whites, boths)
    size, neighbour, beside, match = (height - 2) * (width - 2), -1.0, 0.0, 0.0
    for bit in range(_PLACES):
        correlation = _correlation(size, whites[bit], read, boths[bit])
        if bit == CENTRE:
            match = correlation
        else:
            neighbour, beside = max(neighbour, correlation), beside + correlation * (bit & 1)
    out[feature.MATCH], out[feature.SHIFT] = match, neighbour - match
    beyond_chance = (match + beside) * math.sqrt(size / 5) > 5
    out[feature.HAZE] = beside / 4 / max(match, 0.01) if beyond_chance else 0.0
    flipped = whites[CENTRE] + read - 2 * boths[CENTRE]
    out[feature.BIT_ERROR_RATE], out[feature.WHITE_SHARE] = flipped / size, read / size
    out[feature.PERFECT] = flipped == 0 and out[feature.LEVELS] == 2


@helper
def _count_cell(
    rows: np.ndarray, bits: np.ndarray, corner: int, width: int, tall: int, wide: int
) -> tuple[int, int, int, int]:
    """Its symbols, the white ones, those read as white, and those that are both."""
    whites = reads = boths = full(np.int64(0), _EIGHTS)
    for top in range(0, tall, 255):  # as many rows as a byte can count
        for x in range(0, wide, WIDE):
            white = read = both = full(np.uint8(0), WIDE)
            for y in range(top, top + 255 if top + 255 < tall else tall):
                # The highest bit of a row code is the symbol itself.
                symbols = load(rows, corner + y * width + x, WIDE) >> 2
                seen = load(bits, corner + y * width + x, WIDE)
                white, read, both = white + symbols, read + seen, both + (symbols & seen)
            inside = WIDE if x + WIDE < wide else wide - x
            whites, reads = whites + _sums(white, inside), reads + _sums(read, inside)
            boths += _sums(both, inside)
    return tall * wide, total(whites), total(reads), total(boths)


@helper
def describe_quarters(
    rows: np.ndarray, bits: np.ndarray, height: int, width: int, out: np.ndarray
) -> None:
    """Match each 2x2 block of a 4x4 grid. Any half of the picture holds one of them whole."""
    cells, block = scratch((_CELLS, 4), np.int64), scratch(4, np.int64)
    for cell in range(_CELLS):
        y, x = cell // _GRID, cell % _GRID
        top, left = y * height // _GRID, x * (width - 2) // _GRID
        tall, wide = (y + 1) * height // _GRID - top, (x + 1) * (width - 2) // _GRID - left
        sums = cells[cell]
        sums[0], sums[1], sums[2], sums[3] = _count_cell(
            rows, bits, top * width + left, width, tall, wide
        )
    weakest, strongest = 1.0, -1.0
    for cell in range(_CELLS - _GRID):
        if cell % _GRID < _GRID - 1:
            upper = load(cells, 4 * cell, 4) + load(cells, 4 * (cell + 1), 4)
            lower = load(cells, 4 * (cell + _GRID), 4) + load(cells, 4 * (cell + _GRID + 1), 4)
            store(block, 0, upper + lower)
            match = _correlation(block[0], block[1], block[2], block[3])
            weakest, strongest = min(weakest, match), max(strongest, match)
    out[feature.WEAKEST], out[feature.STRONGEST] = weakest, strongest
