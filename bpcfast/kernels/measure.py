"""One pass from grey captures to all that a verdict needs: 512 counts and a few features."""

import numpy as np
from numba import prange

from bpcfast.kernels import feature, otsu, patterns, residual
from bpcfast.kernels.jit import kernel, parallel_kernel

FINE, COARSE = 1, 2  # ask for `feature.RESIDUAL` and for `feature.COARSE_NOISE`


@kernel
def measure_range(
    start: int,
    stop: int,
    templates: np.ndarray,
    captures: np.ndarray,
    reference: np.ndarray,
    levels: np.ndarray,
    grey_features: int,
    tallies: np.ndarray,
    features: np.ndarray,
    first: int,
) -> int:
    """Measure a range of captures into the rows from `first` on; count templates not binary.

    `tallies` is (rows, 2, 512): flips, then occurrences. An empty `reference` skips histogram
    matching. `grey_features` is a sum of `FINE` and `COARSE`. A shared template is prepared once.
    """
    _, height, width = templates.shape
    scale, symbols, faults = captures.shape[2] // width, height * width, 0
    rows, bits, index, pairs = patterns.workspace(height, width)
    table, values, low = otsu.histogram_space(captures)
    size = 2, captures.shape[2] + otsu.ROW_SLACK
    votes, sums = np.zeros(size, np.uint16), np.zeros(size, np.uint32)
    room = symbols + 2 * patterns.PADDING if grey_features else 0
    predicted, grey = np.zeros(room, np.int16), np.zeros(room, np.int16)
    halved, line = np.zeros((2, room), np.int16), np.zeros(width + 2 * patterns.PADDING, np.int16)
    tall, wide = residual.coarse_size(height), residual.coarse_size(width)
    for item in range(start, stop):
        if item == start or len(templates) > 1:
            template = templates[item if len(templates) > 1 else 0].reshape(-1)
            faults += not patterns.is_binary(template)
            patterns.encode_rows(template, rows)
            if grey_features:
                residual.predict(rows, symbols, width, levels, predicted)
            if grey_features & COARSE:
                residual.halve(predicted, height, width, line, halved[0])
        capture, out = captures[item], features[first + item]
        flips, counts = tallies[first + item, 0], tallies[first + item, 1]
        pixels = capture.reshape(-1)
        cut = otsu.find_cut(pixels, reference, table, values, low)
        mean, deviation = feature.describe_levels(table[: values.size], pixels.size, out)
        otsu.vote(capture, scale, cut, votes, bits)
        out[feature.SHARPNESS] = feature.sharpness(pixels, capture.shape[1], scale)
        out[feature.RESIDUAL] = out[feature.COARSE_NOISE] = 0.0
        for later in range(feature.PRINT_NOISE, feature.FEATURES):
            out[later] = np.nan
        if grey_features:
            residual.standardise(capture, scale, mean, deviation, sums, grey)
        if grey_features & FINE:
            out[feature.RESIDUAL], _ = residual.residual(predicted, grey, height, width)
        if grey_features & COARSE:
            residual.halve(grey[width + 1 :], height, width, line, halved[1, wide + 1 :])
            _, out[feature.COARSE_NOISE] = residual.residual(halved[0], halved[1], tall, wide)
        feature.describe_quarters(rows, bits, height, width, out)
        patterns.index_pairs(rows, bits, height, width, index)
        upcoming = patterns.address(templates, item + 1), patterns.address(captures, item + 1)
        patterns.tally_pairs(index, height, width, pairs, flips, counts, upcoming)
        feature.describe_flips(flips, counts, out)
    return faults


@parallel_kernel
def measure_parallel(
    shares: int,
    items: int,
    templates: np.ndarray,
    captures: np.ndarray,
    reference: np.ndarray,
    levels: np.ndarray,
    grey_features: int,
    tallies: np.ndarray,
    features: np.ndarray,
    first: int,
) -> int:
    faults = 0
    for share in prange(shares):
        start, stop = items * np.int64(share) // shares, items * np.int64(share + 1) // shares
        faults += measure_range(
            start,
            stop,
            templates,
            captures,
            reference,
            levels,
            grey_features,
            tallies,
            features,
            first,
        )
    return faults
