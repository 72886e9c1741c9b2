"""The second look: how noisy is the print, apart from the camera that pictured it?

It fits the capture's own camera, leaves out damage, and compares what the template does not explain
with what it does, band by band. No linear filter after the sensor changes such a ratio. A print's
noise and a forger's errors passed through the lens, so they lie in the low bands; the sensor's
noise lies in all of them.
"""

import math

import numpy as np

from bpcfast.kernels import measure
from bpcfast.kernels.compiler.jit import fastmath_helper, helper, kernel
from bpcfast.kernels.compiler.memory import clear, flat, scratch, view
from bpcfast.kernels.compiler.vectors import convert, first_lanes, full, load, store, total
from bpcfast.kernels.counting import otsu, patterns
from bpcfast.kernels.damage.canvas import RUN, distance, median, smooth
from bpcfast.kernels.grey import planes
from bpcfast.kernels.legacy import feature
from bpcfast.kernels.legacy.camera_fit import EXPECTED, GREY, KEPT
from bpcfast.kernels.legacy.feature import BANDS

CELL = 12  # symbols per side, at least, over which the evidence is reported
_TINY = 1e-4  # of noise; it keeps the logarithms of a perfect picture finite
_POWERS = BANDS + 1
EXPLAINED, UNEXPLAINED, INSIDE, WORK, CANVASES = 0, 1, 2, 3, 6


@kernel
def draw(
    template: np.ndarray,
    capture: np.ndarray,
    paired_levels: np.ndarray,
    space: np.ndarray,
    first: int,
    stride: int,
    sources: np.ndarray,
) -> None:
    """The expected picture and the standardised capture. Their inner symbols begin at `first`."""
    height, width = template.shape
    pixels, sums, squares = flat(capture), np.uint64(0), np.uint64(0)
    for k in range(pixels.size):
        sums += np.uint64(pixels[k])
        squares += np.uint64(np.uint32(np.uint32(pixels[k]) * np.uint32(pixels[k])))
    mean = sums / pixels.size
    deviation = math.sqrt(max(squares / pixels.size - mean * mean, 0.0))
    expected, grey = view(space[measure.PREDICTED], np.int16), view(space[measure.GREY], np.int16)
    patterns.encode_rows(flat(template), space[measure.ROWS])
    planes.predict(space[measure.ROWS], template.size, width, paired_levels, expected)
    scale, none = capture.shape[1] // width, np.int64(0)
    otsu.vote(capture, scale, none, space, space[measure.BITS])
    planes.standardise(capture, scale, none, height, mean, deviation, space, grey)
    for y in range(height - 2):
        for x in range(0, width - 2, RUN):
            here, there, count = first + y * stride + x, y * width + x, width - 2 - x
            store(sources[EXPECTED], here, first_lanes(count, load(expected, there, RUN), 0))
            store(sources[GREY], here, first_lanes(count, load(grey, there + width + 1, RUN), 0))


@fastmath_helper
def _band_powers(picture: np.ndarray, stride: int, work: np.ndarray, powers: np.ndarray) -> None:
    """From the finest band down, and then the print's band. `picture` becomes that band."""
    turns = picture, work[0], picture, work[0], work[1]  # few canvases, which stay in the cache
    for band in range(BANDS):
        powers[band] = smooth(turns[band], 1 << band - 1 if band else 1, stride, turns[band + 1])
    slowest, squares = work[1], full(np.float32(0), RUN)
    for k in range(0, picture.size, RUN):  # it leaves out the slowest changes, which shadows make
        values = load(picture, k, RUN) - load(slowest, k, RUN)
        store(picture, k, values)
        squares += values * values
    powers[BANDS] = total(squares)


@helper
def _smear(explained: np.ndarray, stride: int) -> float:
    """How much more the picture is blurred in one direction than across it."""
    across, down = distance(explained, explained[1:]), distance(explained, explained[stride:])
    falling = distance(explained, explained[stride + 1 :])
    rising = distance(explained, explained[stride - 1 :])
    straight = (across - down) / (across + down + 1e-9)
    return math.hypot(straight, (falling - rising) / (falling + rising + 1e-9))


@fastmath_helper
def _cell_noise(
    noise: np.ndarray,
    kept: np.ndarray,
    tall: int,
    wide: int,
    stride: int,
    cells: np.ndarray,
    work: np.ndarray,
) -> None:
    """The mean square in each cell of a grid; NaN where half of a cell is left out."""
    down, across = cells.shape
    energies, counts = work[0], work[1]
    for y in range(down):
        top, bottom = y * tall // down, (y + 1) * tall // down
        for k in range(0, wide, RUN):
            energy = count = full(np.float32(0), RUN)
            for start in range(top * stride + k, bottom * stride, stride):
                values = load(noise, start, RUN)
                energy = energy + values * values
                count = count + convert(load(kept, start, RUN), np.float32)
            store(energies, k, energy)
            store(counts, k, count)
        for x in range(across):
            left, right, sums, used = x * wide // across, (x + 1) * wide // across, 0.0, 0.0
            for column in range(left, right):
                sums, used = sums + energies[column], used + counts[column]
            cells[y, x] = sums / used if 2 * used > (bottom - top) * (right - left) else np.nan


@helper
def _clipped_symbols(grey: np.ndarray, kept: np.ndarray) -> int:
    """How many of the kept symbols have the lowest or the highest level among them."""
    lowest, highest, count = np.int16(0), np.int16(0), np.int32(0)
    for k in range(grey.size):
        level = np.int16(grey[k] * kept[k])
        lowest, highest = min(lowest, level), max(highest, level)
    for k in range(grey.size):
        count = np.int32(count + kept[k] * ((grey[k] == lowest) | (grey[k] == highest)))
    return int(count)


@kernel
def describe_noise(
    tall: int,
    wide: int,
    first: int,
    stride: int,
    symbols: int,
    sources: np.ndarray,
    canvases: np.ndarray,
    cells: np.ndarray,
    out: np.ndarray,
) -> None:
    """From the fitted camera: the features of the noise and the gain, and each cell's noise.

    The symbols inside are `tall` by `wide` from `first` on, and so many `symbols` of them are kept.
    """
    explained = canvases[EXPLAINED]
    unexplained = canvases[UNEXPLAINED]
    work = canvases[WORK:]
    kept = sources[KEPT]
    for k in range(0, kept.size, RUN):
        weights = convert(load(kept, k, RUN), np.float32)
        store(explained, k, load(explained, k, RUN) * weights)
        store(unexplained, k, load(unexplained, k, RUN) * weights)
    out[feature.SMEAR] = _smear(explained, stride)
    out[feature.CLIPPED_SYMBOLS] = _clipped_symbols(sources[GREY], kept) / symbols

    powers, gains = scratch((3, _POWERS), np.float64), scratch(_POWERS, np.float64)
    signal, noise, model = powers[EXPLAINED], powers[UNEXPLAINED], powers[2]
    for picture in range(3):
        for k in range(0, kept.size * (picture == 2), RUN):  # the expected one is the last
            expected = load(sources[EXPECTED], k, RUN) * load(kept, k, RUN)
            store(explained, k, convert(expected, np.float32) * (1 / planes.UNIT))
        _band_powers(canvases[picture % 2], stride, work, powers[picture])
    for band in range(_POWERS):
        gains[band] = (signal[band] + 1e-6) / (model[band] + 1e-6)
    for band in range(BANDS):
        out[feature.BAND_NOISE + band] = noise[band] / gains[band] / symbols
        out[feature.BAND_DEVIATION + band] = math.sqrt(out[feature.BAND_NOISE + band])
    out[feature.PRINT_NOISE] = noise[BANDS] / gains[BANDS] / symbols
    out[feature.FINE_GAIN] = math.log(gains[0] / gains[2]) / 2
    out[feature.COARSE_GAIN] = math.log(gains[3] / gains[2]) / 2
    out[feature.GRAIN] = math.log(noise[0] / gains[2] / symbols + _TINY) / 2

    _cell_noise(unexplained[first:], kept[first:], tall, wide, stride, cells, work)
    values, known, count = flat(cells), work[0], 0
    for k in range(values.size):
        values[k] /= gains[BANDS]
        if not math.isnan(values[k]):
            known[count], count = values[k], count + 1
    usual = median(known[:count])
    out[feature.USUAL_NOISE] = usual
    out[feature.PATCHINESS] = math.log((out[feature.PRINT_NOISE] + _TINY) / (usual + _TINY))
    clear(explained)
    clear(unexplained)
