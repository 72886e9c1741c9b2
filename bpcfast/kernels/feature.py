"""The features of a shot, and the kernels for those of its pixels.

None depends on the bit depth. Model files hold these numbers, so they never change.
"""

import math

import numpy as np

from bpcfast.kernels.colour import block_contrast
from bpcfast.kernels.compiler.jit import helper
from bpcfast.kernels.compiler.vectors import LANES, WIDE, full, gap_sums, load, total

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
ALL_STATISTICS = slice(FIRST_STATISTIC, FIRST_STATISTIC + STATISTICS)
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


@helper
def _gaps(
    pixels: np.ndarray, start: int, stop: int, lags: tuple[int, ...], lanes: int
) -> tuple[int, int]:
    here = full(pixels[0], lanes)
    nears = fars = gap_sums(here, here)
    for k in range(start, stop, lanes):
        here = load(pixels, k, lanes)
        nears += gap_sums(here, load(pixels, k + lags[0], lanes))
        nears += gap_sums(here, load(pixels, k + lags[1], lanes))
        fars += gap_sums(here, load(pixels, k + lags[2], lanes))
    return total(nears), total(fars)


@helper
def sharpness(pixels: np.ndarray, width: int, scale: int) -> float:
    """Both differences are local, so uneven light does not pass for blur."""
    lags = scale, scale * width, _FAR * scale * (width + 1)
    runs, near, far = (pixels.size - lags[2]) // LANES, 0, 0
    for band in range(0, runs, _BAND * (runs // 2048 or 1) if runs > 0 else 1):
        start, stop = band * LANES, (band + _BAND if band + _BAND < runs else runs) * LANES
        whole = start + (stop - start & -WIDE)
        for nears, fars in (
            _gaps(pixels, start, whole, lags, WIDE),
            _gaps(pixels, whole, stop, lags, LANES),
        ):
            near, far = near + nears, far + 2 * fars
    return near / far if far else 1.0


@helper
def mosaic(capture: np.ndarray) -> float:
    """The contrast within 2x2 blocks on some rows in the middle, over what would be visible."""
    top = max(len(capture) - _PATCH, 0) // 2
    contrast, blocks = block_contrast(capture[top : top + _PATCH], np.int64(2 * _PATCH))
    return contrast / max(0.3, 10 / math.sqrt(blocks))
