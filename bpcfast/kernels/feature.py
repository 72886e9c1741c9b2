"""The features of a shot, and the cheap ones' kernels. None depends on the bit depth.

Model files hold these numbers, so they never change.
"""

import numpy as np

from bpcfast.kernels.jit import kernel
from bpcfast.kernels.patterns import CENTRE, PADDING, PATTERNS
from bpcfast.kernels.vectors import LANES, differences

BIT_ERROR_RATE = 0
SHARPNESS = 1  # mean grey difference across one symbol, over that across `_FAR` symbols
CONTRAST = 2  # standard deviation over mean
CLIPPED = 3  # share of the pixels at the capture's own brightest level
CRUSHED = 4  # the same at its darkest
LEVELS = 5  # grey levels that occur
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
_GRID = 4


@kernel
def describe_levels(table: np.ndarray, pixels: int, out: np.ndarray) -> tuple[float, float]:
    """Features of the histogram. Returns the mean and the standard deviation."""
    darkest, brightest = 0, table.size - 1
    while not table[darkest]:
        darkest += 1
    while not table[brightest]:
        brightest -= 1
    total = squares = levels = np.uint64(0)
    for k in range(np.uint64(brightest - darkest + 1)):
        count, level = table[np.uint64(darkest) + k], np.uint32(k)
        levels += np.uint64(count > 0)
        total += np.uint64(level) * np.uint64(count)
        squares += np.uint64(np.uint32(level * level)) * np.uint64(count)
    deviation = np.sqrt(max(squares / pixels - (total / pixels) ** 2, 0.0))
    mean = darkest + total / pixels
    out[CONTRAST] = deviation / mean if mean > 0 else 0.0
    out[CLIPPED], out[CRUSHED] = table[brightest] / pixels, table[darkest] / pixels
    out[LEVELS] = levels
    return mean, deviation


@kernel
def sharpness(pixels: np.ndarray, width: int, scale: int) -> float:
    """Both differences are local, so uneven light does not pass for blur."""
    lags = (scale, scale * width, _FAR * scale * (width + 1))
    runs, near, far = (pixels.size - lags[2]) // LANES, 0, 0
    for run in range(0, runs, 128 * max(runs // 2048, 1)):  # a large picture is sampled in bands
        sums = differences(pixels, run * LANES, lags, min(runs - run, 128))
        near, far = near + sums[0] + sums[1], far + 2 * sums[2]
    return near / far if far else 1.0


@kernel
def _correlation(size: float, white: float, read: float, both: float) -> float:
    spread = white * (size - white) * read * (size - read)
    return (size * both - white * read) / np.sqrt(spread) if spread > 0 else 0.0


@kernel
def describe_flips(flips: np.ndarray, counts: np.ndarray, out: np.ndarray) -> None:
    """Features of the 512 counts, which also tell how each neighbour matches the capture."""
    size = flipped = 0
    reads = np.empty(PATTERNS, np.int32)
    for code in range(PATTERNS):
        size += counts[code]
        flipped += flips[code]
        reads[code] = counts[code] - flips[code] if code >> CENTRE & 1 else flips[code]
    read, neighbour, beside = reads.sum(), -1.0, 0.0
    for bit in range(9):
        white = both = np.int32(0)
        for code in range(PATTERNS):
            chosen = np.int32(code & 1 << bit) != 0
            white = np.int32(white + counts[code] * chosen)
            both = np.int32(both + reads[code] * chosen)
        match = _correlation(float(size), float(white), float(read), float(both))
        if bit == CENTRE:
            out[MATCH] = match
        else:
            neighbour, beside = max(neighbour, match), beside + match * (bit & 1)
    out[SHIFT] = neighbour - out[MATCH]
    beyond_chance = (out[MATCH] + beside) * np.sqrt(size / 5) > 5
    out[HAZE] = beside / 4 / max(out[MATCH], 0.01) if beyond_chance else 0.0
    out[BIT_ERROR_RATE], out[WHITE_SHARE] = flipped / size, read / size
    out[PERFECT] = flipped == 0 and out[LEVELS] == 2


@kernel
def describe_quarters(
    template: np.ndarray, bits: np.ndarray, height: int, width: int, out: np.ndarray
) -> None:
    """Match each 2x2 block of a 4x4 grid. Any half of the picture holds one of them whole."""
    cells, down = np.zeros((_GRID, _GRID, 4)), np.uint64(width)
    columns = np.empty((3, width + PADDING), np.uint8)
    for band in range(_GRID):
        top, bottom = band * height // _GRID, (band + 1) * height // _GRID
        for start in range(top, bottom, 255):  # as many rows as a byte can count
            stop = min(start + 255, bottom)
            columns.fill(0)
            for row in range(np.uint64(start), np.uint64(stop)):
                # `template` holds row codes, whose highest bit is the symbol itself.
                for k in range(np.uint64((width + PADDING - 1) & -PADDING)):
                    white, read = template[row * down + k] >> 2, bits[row * down + k]
                    columns[0, k] += white
                    columns[1, k] += read
                    columns[2, k] += white & read
            for cell in range(_GRID):
                left, right = cell * (width - 2) // _GRID, (cell + 1) * (width - 2) // _GRID
                cells[band, cell, 0] += (stop - start) * (right - left)
                for kind in range(3):
                    total = 0
                    for k in range(np.uint64(left), np.uint64(right)):
                        total += columns[kind, k]
                    cells[band, cell, kind + 1] += total
    weakest, strongest, sums = 1.0, -1.0, np.empty(4)
    for y in range(_GRID - 1):
        for x in range(_GRID - 1):
            for kind in range(4):
                upper = cells[y, x, kind] + cells[y, x + 1, kind]
                sums[kind] = upper + cells[y + 1, x, kind] + cells[y + 1, x + 1, kind]
            match = _correlation(sums[0], sums[1], sums[2], sums[3])
            weakest, strongest = min(weakest, match), max(strongest, match)
    out[WEAKEST], out[STRONGEST] = weakest, strongest
