"""From counts and features to scores.

A score is the largest of a few weighted sums of *terms*. A term has one of the forms below, and
a flat array of values: rows of 512 called a, b and c. D and L are flips and occurrences. Sums run
in a fixed order, so a score does not depend on its batch or its thread.
"""

import math
from typing import Any

import numpy as np

from bpcfast.kernels import vectors
from bpcfast.kernels.feature import BIT_ERROR_RATE, CONTRAST, FEATURES, SHARPNESS
from bpcfast.kernels.jit import helper, kernel
from bpcfast.kernels.memory import clear, flat, scratch
from bpcfast.kernels.patterns import PATTERNS
from bpcfast.kernels.vectors import convert, full, load

LINEAR = 0  # sum(a D + b L) / sum(L)
RATES = 1  # sum(a D / L), with b in place of D / L where L = 0
VOTES = 2  # sum(c) over the patterns with a D + b L > 0
STANDARD = 3  # sum(a D), less its mean and over its deviation if flips had probability b
PROFILE = 4  # log chi-square of the flips of each family of patterns; a is P, then a whitener
FEATURE = 5  # the feature whose number is the one value
TAMED = 6  # asinh(STANDARD / c), where c is one value: linear near 0, logarithmic far out
WEIGHTED = 7  # a weighted sum of the features; one whose weight is 0 may be NaN

MOST_TERMS, _RUN = 64, 8
PASSED = -1  # in place of the number of a failed check
JUDGEMENT = np.dtype(
    [
        ("failed_check", np.int64),
        ("score", np.float64),
        ("suffices", np.bool_),  # its guard, its conditions and its score call for no second look
        ("bit_error_rate", np.float64),
        ("sharpness", np.float64),
        ("contrast", np.float64),
    ]
)

FAMILIES = 50
# Patterns with one centre and as many white edges and white corners print much alike.
FAMILY = np.array(
    [
        25 * (code >> 4 & 1)
        + 5 * (code & 0b010101010).bit_count()
        + (code & 0b101000101).bit_count()
        for code in range(PATTERNS)
    ],
    np.uint8,
)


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
        for k in range(FEATURES):
            total += a[k] * features[k] if a[k] else 0.0
        return total
    return features[int(a[0])]


@helper
def _score(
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
def _score_each(
    layout: np.ndarray,
    values: np.ndarray,
    mix: np.ndarray,
    tallies: np.ndarray,
    features: np.ndarray,
    out: np.ndarray,
) -> None:
    for item in range(len(tallies)):
        out[item] = _score(layout, values, mix, tallies[item], features[item])


def score_each(
    layout: np.ndarray,
    values: np.ndarray,
    mix: np.ndarray,
    tallies: np.ndarray,
    features: np.ndarray,
) -> np.ndarray:
    out = np.empty(len(tallies))
    _score_each(layout, values, mix, tallies, features, out)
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
def _first_failure(checks: np.ndarray, shots: np.ndarray) -> int:
    """The first check (feature, lowest, highest) that any shot fails, or `PASSED`. NaN fails."""
    for check in range(len(checks)):
        for shot in range(len(shots)):
            if not checks[check, 1] <= shots[shot, int(checks[check, 0])] <= checks[check, 2]:
                return check
    return PASSED


@helper
def _within(ranges: np.ndarray, score: float, features: np.ndarray) -> bool:
    """A row of `ranges` is the least and the most of a sum, then its weights for both."""
    for row in range(len(ranges)):
        total = ranges[row, 2] * score
        for k in range(ranges.shape[1] - 3):
            total += ranges[row, 3 + k] * features[k]
        if not ranges[row, 0] <= total <= ranges[row, 1]:
            return False
    return True


@kernel
def judge(
    tallies: np.ndarray,
    features: np.ndarray,
    firsts: np.ndarray,
    shots: int,
    checks: np.ndarray,
    layout: np.ndarray,
    values: np.ndarray,
    mix: np.ndarray,
    ranges: np.ndarray,
    level: float,
    judgements: np.ndarray,
) -> None:
    """Write a `JUDGEMENT` for each item, from its shots as `fuse` would join them."""
    totals, means = scratch((2, PATTERNS), np.float64), scratch(FEATURES, np.float64)
    for item in range(len(firsts)):
        clear(totals)
        clear(means)
        for shot in range(firsts[item], firsts[item] + shots):
            sums, counted = flat(totals), flat(tallies[shot])
            for k in range(2 * PATTERNS):
                sums[k] += counted[k]
            for k in range(FEATURES):
                means[k] += features[shot, k] / shots
        out = judgements[item]
        out.failed_check = _first_failure(checks, features[firsts[item] : firsts[item] + shots])
        out.score = _score(layout, values, mix, totals, means)
        familiar = _within(ranges, out.score, means)
        out.suffices = out.failed_check == PASSED and familiar and out.score <= level
        out.bit_error_rate = means[BIT_ERROR_RATE]
        out.sharpness = means[SHARPNESS]
        out.contrast = means[CONTRAST]
