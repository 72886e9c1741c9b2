"""One pass from grey captures to all that a verdict needs: 512 counts and a few features."""

import numpy as np
from numba import prange

from bpcfast.kernels import patterns, quality, residual, threshold
from bpcfast.kernels.jit import kernel, parallel_kernel


@kernel
def measure_range(
    start: int,
    stop: int,
    templates: np.ndarray,
    captures: np.ndarray,
    reference: np.ndarray,
    levels: np.ndarray,
    tallies: np.ndarray,
    features: np.ndarray,
    first: int,
) -> int:
    """Measure a range of captures into the rows from `first` on; count templates not binary.

    `tallies` is (rows, 2, 512): flips, then occurrences. An empty `reference` skips histogram
    matching, and empty `levels` skip the residual. A shared template is prepared once.
    """
    _, height, width = templates.shape
    scale, symbols, faults = captures.shape[2] // width, height * width, 0
    rows, bits, index, pairs = patterns.workspace(height, width)
    table, values, low = threshold.histogram_space(captures)
    size = 2, captures.shape[2] + threshold.ROW_SLACK
    votes, sums = np.zeros(size, np.uint16), np.zeros(size, np.uint32)
    room = symbols + patterns.PADDING if levels.size else 0
    predicted, grey = np.empty(room, np.int16), np.empty(room, np.int16)
    for item in range(start, stop):
        if item == start or len(templates) > 1:
            template = templates[item if len(templates) > 1 else 0].reshape(-1)
            faults += not patterns.is_binary(template)
            patterns.encode_rows(template, rows)
            if levels.size:
                residual.predict(rows, symbols, width, levels, predicted)
        capture, out = captures[item], features[first + item]
        flips, counts = tallies[first + item, 0], tallies[first + item, 1]
        pixels = capture.reshape(-1)
        cut = threshold.find_threshold(pixels, reference, table, values, low)
        mean, deviation = quality.describe_levels(table[: values.size], pixels.size, out)
        threshold.vote(capture, scale, cut, votes, bits)
        out[quality.SHARPNESS] = quality.sharpness(pixels, capture.shape[1], scale)
        out[quality.RESIDUAL] = 0.0
        if levels.size:
            residual.standardise(capture, scale, mean, deviation, sums, grey)
            out[quality.RESIDUAL] = residual.residual(predicted, grey, height, width)
        quality.describe_quarters(rows, bits, height, width, out)
        patterns.index_pairs(rows, bits, height, width, index)
        upcoming = patterns.address(templates, item + 1), patterns.address(captures, item + 1)
        patterns.tally_pairs(index, height, width, pairs, flips, counts, upcoming)
        quality.describe_flips(flips, counts, out)
    return faults


@parallel_kernel
def measure_parallel(
    shares: int,
    items: int,
    templates: np.ndarray,
    captures: np.ndarray,
    reference: np.ndarray,
    levels: np.ndarray,
    tallies: np.ndarray,
    features: np.ndarray,
    first: int,
) -> int:
    faults = 0
    for share in prange(shares):
        start, stop = items * np.int64(share) // shares, items * np.int64(share + 1) // shares
        faults += measure_range(
            start, stop, templates, captures, reference, levels, tallies, features, first
        )
    return faults
