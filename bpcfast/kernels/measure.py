"""From one grey capture to all that its verdict needs: a few features, and the 512 counts."""

import math
from typing import Any, NamedTuple

import numpy as np

from bpcfast.kernels import feature
from bpcfast.kernels.compiler.jit import fastmath_helper, helper, kernel, pruning_helper
from bpcfast.kernels.compiler.memory import AHEAD, clear, flat, look_ahead, scratch, view
from bpcfast.kernels.compiler.vectors import LANES
from bpcfast.kernels.counting import histogram, matches, otsu, patterns
from bpcfast.kernels.counting.histogram import SUMMARY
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
    paired_levels: np.ndarray  # for the grey statistics
    bands: np.ndarray  # the first row and the end of each band that gives those
    checks: bool  # without, the symbols are not read, and only the grey statistics are measured


class Extras(NamedTuple):
    """What few jobs need. With None in its place, none of that is compiled."""

    paired_levels: np.ndarray  # for the residual
    grey_features: int  # a sum of `FINE` and `COARSE`
    grain_runs: np.ndarray  # of samples of the grain in the bands; empty for none
    grain_step: int


class Outputs(NamedTuple):
    """With a row for each shot."""

    tallies: Any  # (rows, 2, 512): flips, then occurrences. With None, they are not counted
    features: np.ndarray
    probes: Any  # these two are None without `Extras`, and empty unless they are wanted
    shots: Any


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
        planes.standardise(capture, scale, np.int64(0), height, mean, deviation, space, grey)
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
        planes.standardise(capture, scale, top, bottom, mean, deviation, space, grey)
        rows += bottom - top
    return rows


@helper
def _grey_statistics(
    space: np.ndarray, height: int, width: int, spare: int, out: np.ndarray, ahead: np.ndarray
) -> tuple[float, int]:
    """From the prepared template and standardised capture. A `spare` buffer is overwritten."""
    expected, grey = view(space[EXPECTED], np.int16), view(space[GREY], np.int16)
    signs, explained = view(space[SIGNS], np.int8), view(space[EXPLAINED], np.int16)
    signal, gain = grey_fit.fit(expected, grey, signs, height, width, explained, out, ahead)
    smooth = view(space[spare], np.int16)
    grey_noise.describe(grey, explained, signs, height, width, signal, gain, smooth, out, ahead)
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
    nothing = scratch(AHEAD, np.int64)
    clear(nothing)
    _, gain = _grey_statistics(space, size // width, width, np.int64(SMOOTH), out, nothing)
    explained = view(space[EXPLAINED], np.int16)[start:]
    fitted, left = flat(parts[0]), flat(parts[1])
    for k in range(size):
        fitted[k] = explained[k] * np.float32(1 / grey_fit.EXPLAINED_UNIT)
        left[k] = residual[k] * np.float32(1 / (grey_fit.RESIDUAL_UNIT * gain))
    return mean, deviation


@pruning_helper
def _prepare_extras(space: np.ndarray, height: int, width: int, extras: Extras | None) -> None:
    if extras is not None:
        paired_levels, wanted, _, _ = extras
        if wanted:
            _expect(space, height, width, paired_levels, wanted)


@helper
def prepare(
    template: np.ndarray, space: np.ndarray, settings: Settings, extras: Extras | None
) -> bool:
    """All that depends on the template alone. Returns whether it is binary."""
    (height, width), (_, paired_levels, bands, _) = template.shape, settings
    is_binary = patterns.encode_rows(flat(template), space[ROWS])
    _prepare_extras(space, height, width, extras)
    if len(bands):
        _prepare_bands(space, bands, width, paired_levels)
    return is_binary


@pruning_helper
def _take_residuals(
    space: np.ndarray,
    capture: np.ndarray,
    scale: int,
    mean: float,
    deviation: float,
    extras: Extras | None,
    out: np.ndarray,
) -> None:
    if extras is not None:
        _, wanted, _, _ = extras
        if wanted:
            _compare(space, capture, scale, mean, deviation, wanted, out)


@pruning_helper
def _take_grain(
    space: np.ndarray, spare: int, width: int, row: int, extras: Extras | None, outputs: Outputs
) -> None:
    if extras is not None:
        (_, _, runs, step), (_, _, probes, shots) = extras, outputs
        smooth, explained = view(space[spare], np.int16), view(space[EXPLAINED], np.int16)
        if len(probes):
            sampling.sample_probe(smooth, width, runs, step, probes[row])
        if len(shots):
            sampling.sample_shot(smooth, explained, width, runs, step, shots[row])


@pruning_helper
def _count_and_match(
    space: np.ndarray,
    height: int,
    width: int,
    tallies: np.ndarray | None,
    row: int,
    out: np.ndarray,
    ahead: np.ndarray,
) -> None:
    rows, bits = space[ROWS], space[BITS]
    if tallies is None:
        matches.describe_places(rows, bits, height, width, None, out)
    else:
        patterns.count_patterns(rows, bits, height, width, tallies[row, 0], tallies[row, 1], ahead)
        matches.describe_places(rows, bits, height, width, tallies[row], out)


@helper
def measure(
    templates: np.ndarray,
    captures: np.ndarray,
    row: int,
    space: np.ndarray,
    settings: Settings,
    extras: Extras | None,
    outputs: Outputs,
) -> None:
    """One capture into its row, once its template has been prepared."""
    (_, height, width), (reference, _, bands, checks) = templates.shape, settings
    tallies, features, _, _ = outputs
    capture, summary, out = captures[row], scratch(SUMMARY, np.int64), features[row]
    scale, pixels, ahead = capture.shape[1] // width, flat(capture), scratch(AHEAD, np.int64)
    look_ahead(templates, captures, row, ahead)
    clear(out)
    if checks or pixels.itemsize > 1:
        otsu_level = otsu.find_level(pixels, reference, space, summary)
    else:
        otsu_level = 0
        histogram.range_and_sums(view(pixels, np.uint8), summary)
    otsu.vote(capture, scale, otsu_level, space, space[BITS])
    mean, deviation = histogram.describe_levels(summary, pixels.size, out)
    if checks:
        out[feature.SHARPNESS] = feature.sharpness(pixels, capture.shape[1], scale)
        out[feature.MOSAIC] = feature.mosaic(capture)
        matches.describe_quarters(space[ROWS], space[BITS], height, width, out)
        _count_and_match(space, height, width, tallies, row, out, ahead)
    _take_residuals(space, capture, scale, mean, deviation, extras, out)
    if len(bands):
        tall = _standardise_bands(space, capture, scale, bands, mean, deviation)
        # A template that serves once makes room, so that all fits the cache.
        spare = EXPECTED if len(templates) > 1 else SMOOTH
        _grey_statistics(space, tall, width, spare, out, ahead)
        _take_grain(space, spare, width, row, extras, outputs)
