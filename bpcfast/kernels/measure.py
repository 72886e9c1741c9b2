"""One pass from grey captures to all that a verdict needs: 512 counts and a few features."""

import math
from typing import NamedTuple

import numpy as np
from numba import prange

from bpcfast.kernels import feature
from bpcfast.kernels.compiler.jit import fastmath_helper, helper, kernel, parallel_kernel
from bpcfast.kernels.compiler.memory import flat, scratch, view
from bpcfast.kernels.compiler.vectors import LANES
from bpcfast.kernels.counting import otsu, patterns
from bpcfast.kernels.counting.histogram import SUMMARY
from bpcfast.kernels.counting.patterns import following
from bpcfast.kernels.grain import sampling
from bpcfast.kernels.grey import grey_fit, grey_noise, planes, residual

FINE, COARSE = 1, 2  # ask for `feature.RESIDUAL` and for `feature.COARSE_NOISE`
_FLAT = 1e-12  # a variance that rounding alone can give
# Of the workspace, after those of `otsu`.
(
    ROWS, BITS, PREDICTED, GREY, EXPECTED, SIGNS, EXPLAINED, SMOOTH, _HALF_PREDICTED, _HALF_GREY,
    BUFFERS,
) = range(otsu.BUFFERS, otsu.BUFFERS + 11)  # fmt: skip


class Settings(NamedTuple):
    reference: np.ndarray  # quantiles to match each histogram to; empty for no matching
    paired_levels: np.ndarray
    grey_features: int  # a sum of `FINE` and `COARSE`
    bands: np.ndarray  # the first row and the end of each band that gives grey statistics
    grain_runs: np.ndarray  # of samples of the grain in those bands; empty for none
    grain_step: int


def buffer_size(templates: np.ndarray, captures: np.ndarray) -> int:
    """The bytes of each buffer."""
    return max(grey_fit.buffer_size(*templates.shape[-2:]), otsu.buffer_size(captures))


def paired_levels(levels: np.ndarray) -> np.ndarray:
    """The grey levels as the kernels take them: for the residual, and for the grey statistics."""
    return np.stack([planes.paired_levels(levels * gain) for gain in (1, grey_fit.EXPECTED_GAIN)])


@helper
def _expect(space: np.ndarray, height: int, width: int, pairs: np.ndarray, wanted: int) -> None:
    """The picture that the template's row codes predict."""
    predicted = view(space[PREDICTED], np.int16)
    planes.predict(space[ROWS], height * width, width, pairs, predicted)
    if wanted & COARSE:
        planes.halve(predicted, height, width, view(space[_HALF_PREDICTED], np.int16))


@helper
def _compare(
    space: np.ndarray,
    capture: np.ndarray,
    scale: int,
    mean: float,
    deviation: float,
    wanted: int,
    out: np.ndarray,
) -> None:
    """The features of the standardised capture against that picture."""
    height, width = capture.shape[0] // scale, capture.shape[1] // scale
    predicted, grey = view(space[PREDICTED], np.int16), view(space[GREY], np.int16)
    from_pixels = scale == 1 and width > LANES
    if wanted & FINE or not from_pixels:
        planes.standardise(capture, scale, mean, deviation, space, grey)
    if wanted & FINE:
        out[feature.RESIDUAL], _ = residual.residual(predicted, grey, height, width)
    if wanted & COARSE:
        tall, wide = planes.coarse_size(height), planes.coarse_size(width)
        half_predicted = view(space[_HALF_PREDICTED], np.int16)
        half = view(space[_HALF_GREY], np.int16)
        if from_pixels:
            planes.halve_pixels(capture, mean, deviation, space, half[wide + 1 :])
        else:
            planes.halve(grey[width + 1 :], height, width, half[wide + 1 :])
        _, out[feature.COARSE_NOISE] = residual.residual(half_predicted, half, tall, wide)


@helper
def _prepare_bands(space: np.ndarray, bands: np.ndarray, width: int, pairs: np.ndarray) -> None:
    expected, signs = view(space[EXPECTED], np.int16), view(space[SIGNS], np.int8)
    grey_fit.prepare(space[ROWS], bands, width, pairs, expected, signs)


@helper
def _standardise_bands(
    space: np.ndarray,
    capture: np.ndarray,
    scale: int,
    bands: np.ndarray,
    mean: float,
    deviation: float,
) -> int:
    """One below the other. Returns their rows."""
    width, rows = capture.shape[1] // scale, 0
    for band in range(len(bands)):
        top, bottom = bands[band, 0], bands[band, 1]
        grey = view(space[GREY], np.int16)[grey_fit.origin(width) + rows * width :]
        pixels = capture[top * scale : bottom * scale]
        planes.standardise(pixels, scale, mean, deviation, space, grey)
        rows += bottom - top
    return rows


@helper
def _grey_statistics(
    space: np.ndarray, height: int, width: int, spare: int, out: np.ndarray
) -> tuple[float, int]:
    """From the prepared template and standardised capture. A `spare` buffer is overwritten."""
    expected, grey = view(space[EXPECTED], np.int16), view(space[GREY], np.int16)
    signs, explained = view(space[SIGNS], np.int8), view(space[EXPLAINED], np.int16)
    signal, gain = grey_fit.fit(expected, grey, signs, height, width, explained, out)
    smooth = view(space[spare], np.int16)
    grey_noise.describe(grey, explained, signs, height, width, signal, gain, smooth, out)
    return signal, gain


@fastmath_helper
def _mean_and_deviation(values: np.ndarray, counted: np.ndarray) -> tuple[float, float]:
    count = sums = squares = 0.0
    for k in range(values.size):
        value = np.float64(values[k] * counted[k])
        count, sums, squares = count + counted[k], sums + value, squares + value * value
    mean = sums / max(count, 1.0)
    variance = squares / max(count, 1.0) - mean * mean
    return mean, math.sqrt(variance) if variance > _FLAT else 1.0


@kernel
def measure_kept(
    template: np.ndarray,
    grey: np.ndarray,
    kept: np.ndarray,
    paired_levels: np.ndarray,
    bands: np.ndarray,
    space: np.ndarray,
    parts: np.ndarray,
    out: np.ndarray,
) -> tuple[float, float]:
    """The grey statistics of a picture with one pixel per symbol, on the `kept` ones of some bands.

    `parts` gets the explained picture and the residual, in `grey`'s deviations. The bands follow
    one another there, and a symbol that does not count is 0. Returns `grey`'s mean and deviation.
    """
    width, size = template.shape[1], 0
    patterns.encode_rows(flat(template), space[ROWS])
    _prepare_bands(space, bands, width, paired_levels[1])
    start, counted, values = grey_fit.origin(width), flat(kept), flat(grey)
    signs, residual = view(space[SIGNS], np.int8)[start:], view(space[GREY], np.int16)[start:]
    mean, deviation = _mean_and_deviation(values, counted)
    centre, unit = np.float32(mean), np.float32(planes.UNIT / deviation)
    limit = np.float32(planes.LIMIT)
    for band in range(len(bands)):
        first, length = bands[band, 0] * width, (bands[band, 1] - bands[band, 0]) * width
        for k in range(length):
            source, target = np.uint64(first + k), np.uint64(size + k)
            signs[target] *= counted[source]
            residual[target] = np.rint(min(max((values[source] - centre) * unit, -limit), limit))
        size += length
    _, gain = _grey_statistics(space, size // width, width, np.int64(SMOOTH), out)
    explained = view(space[EXPLAINED], np.int16)[start:]
    fitted, left = flat(parts[0]), flat(parts[1])
    for k in range(size):
        fitted[k] = explained[k] * np.float32(1 / grey_fit.EXPLAINED_UNIT)
        left[k] = residual[k] * np.float32(1 / (grey_fit.RESIDUAL_UNIT * gain))
    return mean, deviation


@helper
def _measure_range(
    start: int,
    stop: int,
    space: np.ndarray,
    templates: np.ndarray,
    captures: np.ndarray,
    settings: Settings,
    tallies: np.ndarray,
    features: np.ndarray,
    probes: np.ndarray,
    shots: np.ndarray,
    prepared: bool,
) -> int:
    _, height, width = templates.shape
    reference, paired_levels, grey_features, bands, grain_runs, grain_step = settings
    scale, faults = captures.shape[2] // width, 0
    rows, bits, summary = space[ROWS], space[BITS], scratch(SUMMARY, np.int64)
    for item in range(start, stop):
        if (item == start and not prepared) or len(templates) > 1:
            faults += not patterns.encode_rows(
                flat(templates[item if len(templates) > 1 else 0]), rows
            )
            if grey_features:
                _expect(space, height, width, paired_levels[0], grey_features)
            if len(bands):
                _prepare_bands(space, bands, width, paired_levels[1])
        capture = captures[item]
        out = features[item]
        flips = tallies[item, 0]
        counts = tallies[item, 1]
        for number in range(feature.FEATURES):
            out[number] = 0.0
        otsu_level = otsu.find_level(flat(capture), reference, space, summary)
        mean, deviation = feature.describe_levels(summary, capture.size, out)
        otsu.vote(capture, scale, otsu_level, space, bits)
        out[feature.SHARPNESS] = feature.sharpness(flat(capture), capture.shape[1], scale)
        out[feature.MOSAIC] = feature.mosaic(capture)
        if grey_features:
            _compare(space, capture, scale, mean, deviation, grey_features, out)
        if len(bands):
            tall = _standardise_bands(space, capture, scale, bands, mean, deviation)
            # A template that serves once makes room, so that all fits the cache.
            spare = EXPECTED if len(templates) > 1 else SMOOTH
            _grey_statistics(space, tall, width, spare, out)
            smooth, explained = view(space[spare], np.int16), view(space[EXPLAINED], np.int16)
            if len(probes):
                sampling.sample_probe(smooth, width, grain_runs, grain_step, probes[item])
            if len(shots):
                sampling.sample_shot(smooth, explained, width, grain_runs, grain_step, shots[item])
        feature.describe_quarters(rows, bits, height, width, out)
        template = templates[following(templates, item)]
        capture = captures[following(captures, item)]
        patterns.count_patterns(rows, bits, height, width, flips, counts, template, capture)
        feature.describe_flips(flips, counts, out)
    return faults


@kernel
def measure_serial(
    items: int,
    spaces: np.ndarray,
    templates: np.ndarray,
    captures: np.ndarray,
    settings: Settings,
    tallies: np.ndarray,
    features: np.ndarray,
    probes: np.ndarray,
    shots: np.ndarray,
    prepared: bool,
) -> int:
    """Measure each capture into a row, and count the templates that are not binary.

    `tallies` is (rows, 2, 512): flips, then occurrences. `probes` and `shots` are empty unless they
    are wanted. A shared template is prepared once, or not at all if the workspace is `prepared`
    with it from the last call.
    """
    stacks = templates, captures, settings, tallies, features, probes, shots
    return _measure_range(np.int64(0), items, spaces[0], *stacks, prepared)


@parallel_kernel
def measure_parallel(
    items: int,
    spaces: np.ndarray,
    templates: np.ndarray,
    captures: np.ndarray,
    settings: Settings,
    tallies: np.ndarray,
    features: np.ndarray,
    probes: np.ndarray,
    shots: np.ndarray,
    prepared: bool,
) -> int:
    faults, shares = 0, len(spaces)
    for share in prange(shares):
        start, stop = items * np.int64(share) // shares, items * np.int64(share + 1) // shares
        faults += _measure_range(
            start,
            stop,
            spaces[share],
            templates,
            captures,
            settings,
            tallies,
            features,
            probes,
            shots,
            prepared,
        )
    return faults
