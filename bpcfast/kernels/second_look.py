"""The second look: how noisy is the print, apart from the camera that pictured it?

It fits the capture's own camera, leaves out damage, and compares what the template does not explain
with what it does, band by band. No linear filter after the sensor changes such a ratio. A print's
noise and a forger's errors passed through the lens, so they lie in the low bands; the sensor's
noise lies in all of them.
"""

import numpy as np

from bpcfast.kernels import camera_fit, feature, patterns, residual
from bpcfast.kernels.camera_fit import EXPECTED, GREY, KEPT
from bpcfast.kernels.canvas import canvas_size, distance, median, position, product, smooth
from bpcfast.kernels.damage import find_damage
from bpcfast.kernels.feature import BANDS
from bpcfast.kernels.jit import kernel, summing_kernel
from bpcfast.kernels.otsu import ROW_SLACK

SMALLEST = 16  # symbols a side; a smaller template has too few to fit a camera on
CELL = 12  # symbols a side, at least, over which the evidence is reported
_MOST_FITS, _SETTLED = 4, 8  # the damage has settled when it changes by so few symbols
_TINY = 1e-4  # of noise; it keeps the logarithms of a perfect picture finite
CANVASES = 8


@kernel
def draw(
    template: np.ndarray, capture: np.ndarray, levels: np.ndarray, sources: np.ndarray
) -> None:
    """The expected picture and the standardised capture, each on its canvas."""
    height, width = template.shape
    stride, _ = canvas_size(height, width)
    pixels, total, squares = capture.reshape(-1), np.uint64(0), np.uint64(0)
    for k in range(pixels.size):
        total += np.uint64(pixels[k])
        squares += np.uint64(np.uint32(np.uint32(pixels[k]) * np.uint32(pixels[k])))
    mean = total / pixels.size
    deviation = np.sqrt(max(squares / pixels.size - mean * mean, 0.0))
    rows = np.zeros(template.size + patterns.PADDING, np.uint8)
    flat = np.empty((2, template.size + patterns.PADDING), np.int16)
    sums = np.zeros((2, capture.shape[1] + ROW_SLACK), np.uint32)
    patterns.encode_rows(template.reshape(-1), rows)
    residual.predict(rows, template.size, width, levels, flat[0])
    residual.standardise(capture, capture.shape[1] // width, mean, deviation, sums, flat[1])
    for y in range(1, height - 1):
        start, corner = np.uint64(position(y, 1, stride)), np.uint64((y - 1) * width)
        for k in range(np.uint64(width - 2)):
            sources[EXPECTED, start + k] = flat[0, corner + k]
        for k in range(np.uint64(width - 2)):
            sources[GREY, start + k] = flat[1, corner + np.uint64(width + 1) + k]


@kernel
def _band_powers(picture: np.ndarray, stride: int, work: np.ndarray, powers: np.ndarray) -> None:
    """From the finest band down, and then the print's band. `picture` becomes that band."""
    first, second, third, spare = work[0], work[1], work[2], work[3]
    smooth(picture, 1, stride, spare, first)
    smooth(first, 1, stride, spare, second)
    smooth(second, 2, stride, spare, third)
    powers[0], powers[1] = distance(picture, first), distance(first, second)
    smooth(third, 4, stride, spare, first)
    powers[2], powers[3] = distance(second, third), distance(third, first)
    for k in range(picture.size):  # it leaves out the slowest changes, which shadows make
        picture[k] = second[k] - first[k]
    powers[BANDS] = product(picture, picture)


@kernel
def _smear(explained: np.ndarray, stride: int) -> float:
    """How much more the picture is blurred in one direction than across it."""
    across, down = distance(explained, explained[1:]), distance(explained, explained[stride:])
    falling = distance(explained, explained[stride + 1 :])
    rising = distance(explained, explained[stride - 1 :])
    straight = (across - down) / (across + down + 1e-9)
    return np.hypot(straight, (falling - rising) / (falling + rising + 1e-9))


@summing_kernel
def _cell_noise(
    noise: np.ndarray, kept: np.ndarray, height: int, width: int, stride: int, cells: np.ndarray
) -> None:
    """The mean square in each cell of a grid; NaN where half of a cell is left out."""
    down, across = cells.shape
    border = camera_fit.BORDER
    tall, wide = height - 2 * border, width - 2 * border
    energies, counts = np.empty(wide, np.float32), np.empty(wide, np.float32)
    for y in range(down):
        top, bottom = y * tall // down, (y + 1) * tall // down
        energies.fill(0)
        counts.fill(0)
        for row in range(top, bottom):
            start = np.uint64(position(border + row, border, stride))
            for k in range(np.uint64(wide)):
                energies[k] += noise[start + k] * noise[start + k]
                counts[k] += np.float32(kept[start + k])
        for x in range(across):
            left, right, energy, count = x * wide // across, (x + 1) * wide // across, 0.0, 0.0
            for column in range(left, right):
                energy, count = energy + energies[column], count + counts[column]
            enough = 2 * count > (bottom - top) * (right - left)
            cells[y, x] = energy / count if enough else np.nan


@kernel
def _count(kept: np.ndarray) -> int:
    total = np.int32(0)
    for k in range(kept.size):
        total = np.int32(total + kept[k])
    return int(total)


@kernel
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
def look_again(
    height: int,
    width: int,
    sources: np.ndarray,
    canvases: np.ndarray,
    cells: np.ndarray,
    out: np.ndarray,
) -> None:
    """After `draw`: write the features from `feature.PRINT_NOISE` on, and each cell's noise.

    `sources` and `canvases` are zero beyond the symbols, and stay so. `sources[KEPT]` is left with
    a 1 on each symbol that was used.
    """
    stride, _ = canvas_size(height, width)
    explained, unexplained, expected, inside = canvases[0], canvases[1], canvases[2], canvases[3]
    work, kept, tone = canvases[4:], sources[KEPT], np.empty(3)
    tiles = camera_fit.tiles_of(height, width, stride)
    camera_fit.prepare_sources(sources, tiles, stride, work[0], work[1])
    for k in range(kept.size):
        inside[k], explained[k], unexplained[k] = kept[k], 0, 0
    places, left_out, whole = 0.0, 0, _count(kept)
    for fits in range(1, _MOST_FITS + 1):  # damage spoils the fit that finds it, so both repeat
        camera_fit.fit_camera(sources, tiles, stride, tone, explained, unexplained)
        if fits < _MOST_FITS:
            places = find_damage(explained, unexplained, inside, stride, work, kept)
        before, left_out = left_out, whole - _count(kept)
        if abs(left_out - before) <= _SETTLED + before // 8:
            break

    for k in range(kept.size):
        weight = np.float32(kept[k])
        expected[k] = weight * np.float32(sources[EXPECTED, k]) * np.float32(1 / residual.UNIT)
        explained[k], unexplained[k] = weight * explained[k], weight * unexplained[k]
    symbols = max(whole - left_out, 1)
    out[feature.LEFT_OUT] = left_out / whole
    out[feature.DAMAGED_PLACES] = places / symbols
    out[feature.SMEAR] = _smear(explained, stride)
    out[feature.TONE_BEND], out[feature.TONE_CURL] = tone[1], tone[2]
    out[feature.CLIPPED_SYMBOLS] = _clipped_symbols(sources[GREY], kept) / symbols

    powers = np.empty((3, BANDS + 1))
    signal, noise, model = powers[0], powers[1], powers[2]
    _band_powers(explained, stride, work, signal)
    _band_powers(unexplained, stride, work, noise)
    _band_powers(expected, stride, work, model)
    gains = (signal + 1e-6) / (model + 1e-6)
    for band in range(BANDS):
        out[feature.BAND_NOISE + band] = noise[band] / gains[band] / symbols
        out[feature.BAND_DEVIATION + band] = np.sqrt(out[feature.BAND_NOISE + band])
    out[feature.PRINT_NOISE] = noise[BANDS] / gains[BANDS] / symbols
    out[feature.FINE_GAIN] = np.log(gains[0] / gains[2]) / 2
    out[feature.COARSE_GAIN] = np.log(gains[3] / gains[2]) / 2
    out[feature.GRAIN] = np.log(noise[0] / gains[2] / symbols + _TINY) / 2

    _cell_noise(unexplained, kept, height, width, stride, cells)
    flat, known, count = cells.reshape(-1), np.empty(cells.size, np.float32), 0
    for k in range(flat.size):
        flat[k] /= gains[BANDS]
        if not np.isnan(flat[k]):
            known[count], count = flat[k], count + 1
    usual = median(known[:count])
    out[feature.USUAL_NOISE] = usual
    out[feature.PATCHINESS] = np.log((out[feature.PRINT_NOISE] + _TINY) / (usual + _TINY))
