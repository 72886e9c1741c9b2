"""The features of a shot, and the cheap ones' kernels. None depends on the bit depth.

Model files hold these numbers, so they never change.
"""

import math

import numpy as np

from bpcfast.kernels.colour import block_contrast
from bpcfast.kernels.compiler.jit import helper
from bpcfast.kernels.compiler.memory import scratch
from bpcfast.kernels.compiler.vectors import LANES, first_lanes, full, gap_sums, load, store, total
from bpcfast.kernels.counting import histogram
from bpcfast.kernels.counting.patterns import CENTRE, PATTERNS

BIT_ERROR_RATE = 0
SHARPNESS = 1  # mean grey difference across one symbol, over that across `_FAR` symbols
CONTRAST = 2  # standard deviation over mean
CLIPPED = 3  # share of the pixels at the capture's own brightest level
CRUSHED = 4  # the same at its darkest
LEVELS = 5  # grey levels that occur, up to `histogram.ENOUGH`
MATCH = 6  # correlation of the binarized capture and the template
WEAKEST = 7  # the least such correlation among nine overlapping quarters
STRONGEST = 8
SHIFT = 9  # how much better the capture matches when moved by one symbol
HAZE = 10  # a symbol's match with its four neighbours over its own: blur, whatever the noise
PERFECT = 11  # 1 for a picture of two levels without a single flip
RESIDUAL = 12  # see `grey/residual.py`
COARSE_NOISE = 13  # likewise; only models of format version 2 ask for it
WHITE_SHARE = 14  # of the symbols as read, which follows the tone curve

# The *grey statistics* come from `grey_fit.py` and `grey_noise.py`. A *noise* is the logarithm of
# the power that the template leaves unexplained in one band, over the power that it explains.
LOW_NOISE = 15  # periods of about 4 to 20 symbols, where the print outweighs the sensor
MID_NOISE = 16
FINE_NOISE = 17
FINEST_NOISE = 18  # a chequerboard, which little but the sensor can make
CENTRE_TAP, EDGE_TAPS = 19, 20  # shares of the fitted filter: the blur
BEND, CURL = 21, 22  # the square and the cube of the fitted tone curve
LOW_SKEW = 23  # of the low band: rare bright specks against rare dark ones
SYMBOL_SKEW = 24  # skew toward a symbol's own colour. Wrong symbols make it negative
NOISE_IN_SOLIDS = 25  # how much of the middle band lies where a symbol's neighbours agree with it
NOISE_ON_WHITE = 26  # how much more of the fine band lies on white symbols than on black ones
SPECKS_IN_INK = 27  # log of the black symbols' part of the low band's kurtosis
MID_EVENNESS = 28  # log of mean size over deviation: low for a few large errors
MISALIGNMENT = 29  # what a shift and a gain for each cell would explain, over all that is left
BANDING = 30  # how far the low band repeats four symbols further on, as uneven light makes it
FIRST_STATISTIC, STATISTICS = LOW_NOISE, 16
PATCHINESS = 31  # of the cells' low bands: log of their quadratic mean over their harmonic mean
# These come from a second look.
LEFT_OUT = 32  # share of the symbols that are damaged
HIDDEN_ERRORS = 33  # the share of wrong symbols that the damage may hide
# These two are no measurements, but tell the verdict how the shot was handled.
MOSAIC = 34  # above 1 where the pixels of each 2x2 block differ, as on a raw colour sensor
# A model of format version 2 gives the numbers from 15 to 34 other meanings.
LOOKED_AGAIN = 35  # 1 after a second look
RESIZED = 36  # 1 for a crop that had to be resampled
USUAL_NOISE = 37  # `LOW_NOISE` by the cells' harmonic mean, which local damage hardly raises
FEATURES = 38

_FAR = 4
_PATCH = 32  # rows
_BAND = 128  # vectors; a large picture is sampled in bands
_GRID, _CELLS = 4, 16
_LOW_HALF = (1 << 32) - 1


@helper
def describe_levels(summary: np.ndarray, pixels: int, out: np.ndarray) -> tuple[float, float]:
    """Features of a summary of the levels. Returns the mean and the standard deviation."""
    darkest = summary[histogram.DARKEST]
    above = summary[histogram.TOTAL] - pixels * darkest
    squares = summary[histogram.SQUARES] - darkest * (summary[histogram.TOTAL] + above)
    variance, mean = squares / pixels - (above / pixels) ** 2, darkest + above / pixels
    deviation = math.sqrt(variance) if variance > 0 else 0.0
    out[CONTRAST] = deviation / mean if mean > 0 else 0.0
    out[CLIPPED] = summary[histogram.AT_BRIGHTEST] / pixels
    out[CRUSHED] = summary[histogram.AT_DARKEST] / pixels
    out[LEVELS] = summary[histogram.OCCURRING]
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
def mosaic(capture: np.ndarray) -> float:
    """The contrast within 2x2 blocks on some rows in the middle, over what would be visible."""
    top = max(len(capture) - _PATCH, 0) // 2
    contrast, blocks = block_contrast(capture[top : top + _PATCH], np.int64(2 * _PATCH))
    return contrast / max(0.3, 10 / math.sqrt(blocks))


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
