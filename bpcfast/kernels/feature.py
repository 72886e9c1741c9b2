"""The features of a shot, and the cheap ones' kernels. None depends on the bit depth.

Model files hold these numbers, so they never change.
"""

import math

import numpy as np

from bpcfast.kernels import levels
from bpcfast.kernels.jit import helper
from bpcfast.kernels.memory import scratch
from bpcfast.kernels.patterns import CENTRE, PATTERNS
from bpcfast.kernels.vectors import LANES, first_lanes, full, gap_sums, load, store, total

BIT_ERROR_RATE = 0
SHARPNESS = 1  # mean grey difference across one symbol, over that across `_FAR` symbols
CONTRAST = 2  # standard deviation over mean
CLIPPED = 3  # share of the pixels at the capture's own brightest level
CRUSHED = 4  # the same at its darkest
LEVELS = 5  # grey levels that occur, up to `levels.ENOUGH`
MATCH = 6  # correlation of the binarized capture and the template
WEAKEST = 7  # the least such correlation among nine overlapping quarters
STRONGEST = 8
SHIFT = 9  # how much better the capture matches when moved by one symbol
HAZE = 10  # a symbol's match with its four neighbours over its own: blur, whatever the noise
PERFECT = 11  # 1 for a picture of two levels without a single flip
RESIDUAL = 12  # see `residual.py`
COARSE_NOISE = 13  # likewise
WHITE_SHARE = 14  # of the symbols as read, which follows the tone curve

# The others come from `second_look.py`, and are NaN until then. A *noise* is the variance that the
# template does not explain, over the camera's gain in the same band.
PRINT_NOISE = 15  # in the low band, where the print outweighs the sensor
USUAL_NOISE = 16  # its median over the cells of a grid, which local damage hardly moves
BAND_NOISE, BANDS = 17, 4  # in each band, from the finest down
GRAIN = 21  # log of the finest band's unexplained variance, over the gain in a low band
FINE_GAIN = 22  # log of the camera's gain in the finest band, over that in a low band
COARSE_GAIN = 23  # the same for the lowest band
SMEAR = 24  # how much more blur there is in one direction than across it
TONE_BEND, TONE_CURL = 25, 26  # the square and the cube that straighten the tone curve
CLIPPED_SYMBOLS = 27  # share of the used symbols at the darkest or the brightest level
PATCHINESS = 28  # log of the print's noise over the usual noise
LEFT_OUT = 29  # share of the symbols that are damaged
DAMAGED_PLACES = 30  # for each symbol
BAND_DEVIATION = 31  # the square root of each band's noise, which varies more evenly
FEATURES = 35

_FAR = 4
_BAND = 128  # vectors; a large picture is sampled in bands
_GRID, _CELLS = 4, 16
_LOW_HALF = (1 << 32) - 1


@helper
def describe_levels(summary: np.ndarray, pixels: int, out: np.ndarray) -> tuple[float, float]:
    """Features of a summary of the levels. Returns the mean and the standard deviation."""
    darkest = summary[levels.DARKEST]
    above = summary[levels.TOTAL] - pixels * darkest
    squares = summary[levels.SQUARES] - darkest * (summary[levels.TOTAL] + above)
    variance, mean = squares / pixels - (above / pixels) ** 2, darkest + above / pixels
    deviation = math.sqrt(variance) if variance > 0 else 0.0
    out[CONTRAST] = deviation / mean if mean > 0 else 0.0
    out[CLIPPED] = summary[levels.AT_BRIGHTEST] / pixels
    out[CRUSHED] = summary[levels.AT_DARKEST] / pixels
    out[LEVELS] = summary[levels.OCCURRING]
    return mean, deviation


@helper
def sharpness(pixels: np.ndarray, width: int, scale: int) -> float:
    """Both differences are local, so uneven light does not pass for blur."""
    lag = _FAR * scale * (width + 1)
    runs, near, far = (pixels.size - lag) // LANES, 0, 0
    for band in range(0, runs, _BAND * (runs // 2048 or 1) if runs > 0 else 1):
        here = load(pixels, 0, LANES)
        nears = fars = gap_sums(here, here)
        stop = band + _BAND if band + _BAND < runs else runs
        for k in range(band * LANES, stop * LANES, LANES):
            here = load(pixels, k, LANES)
            nears += gap_sums(here, load(pixels, k + scale, LANES))
            nears += gap_sums(here, load(pixels, k + scale * width, LANES))
            fars += gap_sums(here, load(pixels, k + lag, LANES))
        near, far = near + total(nears), far + 2 * total(fars)
    return near / far if far else 1.0


@helper
def _correlation(size: int, white: int, read: int, both: int) -> float:
    spread = float(white) * (size - white) * read * (size - read)
    return (float(size) * both - float(white) * read) / math.sqrt(spread) if spread > 0 else 0.0


@helper
def describe_flips(flips: np.ndarray, counts: np.ndarray, out: np.ndarray) -> None:
    """Features of the 512 counts, which also tell how each neighbour matches the capture."""
    # A sum holds occurrences in its high half, and in its low half those that were read as white.
    sums, of_white, flipped = scratch(PATTERNS, np.int64), scratch(9, np.int64), 0
    for code in range(PATTERNS):
        flipped += flips[code]
        sums[code] = counts[code] << 32 | (
            counts[code] - flips[code] if code >> CENTRE & 1 else flips[code]
        )
    for bit in range(8, -1, -1):  # the upper half has this symbol white; then it is summed out
        upper, both = sums[1 << bit :], 0
        for code in range(1 << bit):
            both += upper[code]
            sums[code] += upper[code]
        of_white[bit] = both
    size, read, neighbour, beside = sums[0] >> 32, sums[0] & _LOW_HALF, -1.0, 0.0
    for bit in range(9):
        match = _correlation(size, of_white[bit] >> 32, read, of_white[bit] & _LOW_HALF)
        if bit == CENTRE:
            out[MATCH] = match
        else:
            neighbour, beside = max(neighbour, match), beside + match * (bit & 1)
    out[SHIFT] = neighbour - out[MATCH]
    beyond_chance = (out[MATCH] + beside) * math.sqrt(size / 5) > 5
    out[HAZE] = beside / 4 / max(out[MATCH], 0.01) if beyond_chance else 0.0
    out[BIT_ERROR_RATE], out[WHITE_SHARE] = flipped / size, read / size
    out[PERFECT] = flipped == 0 and out[LEVELS] == 2


@helper
def _count_cell(
    rows: np.ndarray, bits: np.ndarray, corner: int, width: int, tall: int, wide: int
) -> tuple[int, int, int, int]:
    """Its symbols, the white ones, those read as white, and those that are both."""
    whites = reads = boths = full(np.int64(0), 4)
    for top in range(0, tall, 255):  # as many rows as a byte can count
        for x in range(0, wide, LANES):
            white = read = both = full(np.uint8(0), LANES)
            for y in range(top, top + 255 if top + 255 < tall else tall):
                # The highest bit of a row code is the symbol itself.
                symbols = load(rows, corner + y * width + x, LANES) >> 2
                seen = load(bits, corner + y * width + x, LANES)
                white, read, both = white + symbols, read + seen, both + (symbols & seen)
            inside = LANES if x + LANES < wide else wide - x
            whites += gap_sums(first_lanes(inside, white, 0), 0)
            reads += gap_sums(first_lanes(inside, read, 0), 0)
            boths += gap_sums(first_lanes(inside, both, 0), 0)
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
    out[WEAKEST], out[STRONGEST] = weakest, strongest
