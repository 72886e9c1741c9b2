"""From counts and features to scores.

A score is the largest of a few weighted sums of *terms*. A term has one of the forms below, and
a flat array of values: rows of 512 called a, b and c. D and L are flips and occurrences. Sums run
in a fixed order, so a score does not depend on its batch or its thread.
"""

import math
from typing import Any

import numpy as np

from bpcfast.kernels.compiler import vectors
from bpcfast.kernels.compiler.jit import helper, kernel
from bpcfast.kernels.compiler.memory import clear, flat, scratch
from bpcfast.kernels.compiler.vectors import convert, full, load
from bpcfast.kernels.counting.patterns import CENTRE, PATTERNS
from bpcfast.kernels.feature import FEATURES

LINEAR = 0  # sum(a D + b L) / sum(L)
RATES = 1  # sum(a D / L), with b in place of D / L where L = 0
VOTES = 2  # sum(c) over the patterns with a D + b L > 0
STANDARD = 3  # sum(a D), less its mean and over its deviation if flips had probability b
PROFILE = 4  # log chi-square of the flips of each family of patterns; a is P, then a whitener
FEATURE = 5  # the feature whose number is the one value
# Only models of earlier formats have these two.
TAMED = 6  # asinh(STANDARD / c), where c is one value: linear near 0, logarithmic far out
WEIGHTED, WEIGHTS = 7, 35  # a weighted sum of so many features; one whose weight is 0 may be NaN

MOST_TERMS, _RUN = 64, 8
FAMILIES = 50
# Patterns with one centre and as many white edges and white corners print much alike.
_EDGES, _CORNERS = (np.bitwise_count(np.arange(PATTERNS) & k) for k in (0b010101010, 0b101000101))
FAMILY = (25 * (np.arange(PATTERNS) >> CENTRE & 1) + 5 * _EDGES + _CORNERS).astype(np.uint8)


@helper
def _family_deviations(
    flips: np.ndarray, counts: np.ndarray, p: np.ndarray, excess: np.ndarray
) -> None:
    """How far each family's flips are from those expected, in binomial standard deviations."""
    variance = scratch(FAMILIES, np.float64)
    for k in range(FAMILIES):
        excess[k], variance[k] = 0, 1
    for k in range(PATTERNS):
        excess[FAMILY[k]] += flips[k] - counts[k] * p[k]
        variance[FAMILY[k]] += counts[k] * p[k] * (1 - p[k])
    for k in range(FAMILIES):
        excess[k] /= math.sqrt(variance[k])


@kernel
def family_deviations(
    flips: np.ndarray, counts: np.ndarray, p: np.ndarray, out: np.ndarray
) -> None:
    _family_deviations(flips, counts, p, out)


@helper
def _run(numbers: np.ndarray, start: int) -> Any:
    return convert(load(numbers, start, _RUN), np.float64)


@helper
def term(
    form: int, values: np.ndarray, flips: np.ndarray, counts: np.ndarray, features: np.ndarray
) -> float:
    a, b, c = values, values[PATTERNS:], values[2 * PATTERNS :]
    total = 0.0
    if form == LINEAR:
        sums = sizes = full(np.float64(0), _RUN)
        for k in range(0, PATTERNS, _RUN):
            sums += load(a, k, _RUN) * _run(flips, k) + load(b, k, _RUN) * _run(counts, k)
            sizes += _run(counts, k)
        return vectors.total(sums) / vectors.total(sizes)
    if form == RATES:
        for k in range(PATTERNS):
            total += a[k] * (flips[k] / counts[k] if counts[k] else b[k])
        return total
    if form == VOTES:
        for k in range(PATTERNS):
            total += c[k] * (a[k] * flips[k] + b[k] * counts[k] > 0)
        return total
    if form in (STANDARD, TAMED):
        sums = sizes = full(np.float64(0), _RUN)
        for k in range(0, PATTERNS, _RUN):
            weights, chances = load(a, k, _RUN), load(b, k, _RUN)
            expected = _run(counts, k) * chances
            sums += weights * (_run(flips, k) - expected)
            sizes += weights * weights * (expected - expected * chances)
        total = vectors.total(sums) / math.sqrt(vectors.total(sizes) + 1e-12)
        return total if form == STANDARD else math.asinh(total / c[0])
    if form == PROFILE:
        deviations, whitened = scratch(FAMILIES, np.float64), scratch(FAMILIES, np.float64)
        _family_deviations(flips, counts, a, deviations)
        clear(whitened)
        for i in range(FAMILIES):
            for k in range(FAMILIES):
                whitened[k] += deviations[i] * b[np.uint64(i * FAMILIES + k)]
        for k in range(FAMILIES):
            total += whitened[k] * whitened[k]
        return math.log1p(total)
    if form == WEIGHTED:
        for k in range(WEIGHTS):
            total += a[k] * features[k] if a[k] else 0.0
        return total
    return features[int(a[0])]


@helper
def score(
    layout: np.ndarray, values: np.ndarray, mix: np.ndarray, tally: np.ndarray, features: np.ndarray
) -> float:
    """`layout` has each term's form and first value. A row of `mix` is weights, then a constant."""
    terms, highest = scratch(MOST_TERMS, np.float64), -np.inf
    for k in range(len(layout)):
        terms[k] = term(layout[k, 0], values[layout[k, 1] :], tally[0], tally[1], features)
    for row in range(len(mix)):
        total = mix[row, -1]
        for k in range(len(layout)):
            total += mix[row, k] * terms[k]
        highest = np.inf if math.isnan(total) else max(highest, total)
    return highest


@kernel
def score_each(
    layout: np.ndarray,
    values: np.ndarray,
    mix: np.ndarray,
    tallies: np.ndarray,
    features: np.ndarray,
) -> np.ndarray:
    out = np.empty(len(tallies))
    for item in range(len(tallies)):
        out[item] = score(layout, values, mix, tallies[item], features[item])
    return out


def fuse(
    tallies: np.ndarray, features: np.ndarray, firsts: np.ndarray, shots: int
) -> tuple[np.ndarray, np.ndarray]:
    """For items of `shots` rows from each of `firsts`: the counts added, the features averaged."""
    rows = firsts + np.arange(shots)[:, None]
    return tallies[rows].sum(axis=0, dtype=np.int64), sum(
        features[rows] / shots, np.zeros(FEATURES)
    )


@helper
def add_tallies(tallies: np.ndarray, totals: np.ndarray) -> None:
    """As `fuse` does, for the shots of one item."""
    clear(totals)
    for shot in range(len(tallies)):
        sums, counted = flat(totals), flat(tallies[shot])
        for k in range(2 * PATTERNS):
            sums[k] += counted[k]


@helper
def average_features(features: np.ndarray, means: np.ndarray) -> None:
    """Likewise."""
    clear(means)
    for shot in range(len(features)):
        for k in range(FEATURES):
            means[k] += features[shot, k] / len(features)
