"""From counts and features to scores.

A score is the largest of a few weighted sums of *terms*. A term has one of the forms below, and
a flat array of values: rows of 512 called a, b and c. D and L are flips and occurrences. Sums run
in a fixed order, so a score does not depend on its batch or its thread.
"""

import numpy as np

from bpcfast.kernels.feature import BIT_ERROR_RATE, CONTRAST, FEATURES, SHARPNESS
from bpcfast.kernels.jit import kernel
from bpcfast.kernels.patterns import PATTERNS

LINEAR = 0  # sum(a D + b L) / sum(L)
RATES = 1  # sum(a D / L), with b in place of D / L where L = 0
VOTES = 2  # sum(c) over the patterns with a D + b L > 0
STANDARD = 3  # sum(a D), less its mean and over its deviation if flips had probability b
PROFILE = 4  # log chi-square of the flips of each family of patterns; a is P, then a whitener
FEATURE = 5  # the feature whose number is the one value
TAMED = 6  # asinh(STANDARD / c), where c is one value: linear near 0, logarithmic far out
WEIGHTED = 7  # a weighted sum of the features; one whose weight is 0 may be NaN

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


@kernel
def family_deviations(flips: np.ndarray, counts: np.ndarray, p: np.ndarray) -> np.ndarray:
    """How far each family's flips are from those expected, in binomial standard deviations."""
    excess, variance = np.zeros(FAMILIES), np.ones(FAMILIES)
    for k in range(PATTERNS):
        excess[FAMILY[k]] += flips[k] - counts[k] * p[k]
        variance[FAMILY[k]] += counts[k] * p[k] * (1 - p[k])
    for k in range(FAMILIES):
        excess[k] /= np.sqrt(variance[k])
    return excess


@kernel
def term(
    form: int, values: np.ndarray, flips: np.ndarray, counts: np.ndarray, features: np.ndarray
) -> float:
    a, b, c = values, values[PATTERNS:], values[2 * PATTERNS :]
    total = norm = 0.0
    if form == LINEAR:
        for k in range(PATTERNS):
            total += a[k] * flips[k] + b[k] * counts[k]
            norm += counts[k]
        return total / norm
    if form == RATES:
        for k in range(PATTERNS):
            total += a[k] * (flips[k] / counts[k] if counts[k] else b[k])
        return total
    if form == VOTES:
        for k in range(PATTERNS):
            total += c[k] * (a[k] * flips[k] + b[k] * counts[k] > 0)
        return total
    if form in (STANDARD, TAMED):
        for k in range(PATTERNS):
            total += a[k] * (flips[k] - counts[k] * b[k])
            norm += a[k] * a[k] * counts[k] * b[k] * (1 - b[k])
        total /= np.sqrt(norm + 1e-12)
        return total if form == STANDARD else np.arcsinh(total / c[0])
    if form == PROFILE:
        deviations, whitened = family_deviations(flips, counts, a), np.zeros(FAMILIES)
        for i in range(FAMILIES):
            for k in range(FAMILIES):
                whitened[k] += deviations[i] * b[np.uint64(i * FAMILIES + k)]
        for k in range(FAMILIES):
            total += whitened[k] * whitened[k]
        return np.log1p(total)
    if form == WEIGHTED:
        for k in range(FEATURES):
            total += a[k] * features[k] if a[k] else 0.0
        return total
    return features[int(a[0])]


@kernel
def score(
    layout: np.ndarray, values: np.ndarray, mix: np.ndarray, tally: np.ndarray, features: np.ndarray
) -> float:
    """`layout` has each term's form and first value. A row of `mix` is weights, then a constant."""
    terms, highest = np.empty(len(layout)), -np.inf
    for k in range(len(layout)):
        terms[k] = term(layout[k, 0], values[layout[k, 1] :], tally[0], tally[1], features)
    for row in range(len(mix)):
        total = mix[row, -1]
        for k in range(len(layout)):
            total += mix[row, k] * terms[k]
        highest = np.inf if np.isnan(total) else max(highest, total)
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


@kernel
def fuse(
    tallies: np.ndarray, features: np.ndarray, firsts: np.ndarray, shots: int
) -> tuple[np.ndarray, np.ndarray]:
    """For items of `shots` rows from each of `firsts`: the counts added, the features averaged."""
    totals = np.zeros((len(firsts), 2, PATTERNS), np.int64)
    means = np.zeros((len(firsts), FEATURES))
    for item in range(len(firsts)):
        for shot in range(firsts[item], firsts[item] + shots):
            for k in range(PATTERNS):
                totals[item, 0, k] += tallies[shot, 0, k]
                totals[item, 1, k] += tallies[shot, 1, k]
            for k in range(FEATURES):
                means[item, k] += features[shot, k] / shots
    return totals, means


@kernel
def first_failure(checks: np.ndarray, features: np.ndarray, first: int, shots: int) -> int:
    """The first check (feature, lowest, highest) that any shot fails, or `PASSED`. NaN fails."""
    for check in range(len(checks)):
        for shot in range(first, first + shots):
            if not checks[check, 1] <= features[shot, int(checks[check, 0])] <= checks[check, 2]:
                return check
    return PASSED


@kernel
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
) -> np.ndarray:
    """A `JUDGEMENT` for each item."""
    judgements = np.empty(len(firsts), JUDGEMENT)
    for item in range(len(firsts)):
        totals, means = fuse(tallies, features, firsts[item : item + 1], shots)
        out = judgements[item]
        out.failed_check = first_failure(checks, features, firsts[item], shots)
        out.score = score(layout, values, mix, totals[0], means[0])
        familiar = _within(ranges, out.score, means[0])
        out.suffices = out.failed_check == PASSED and familiar and out.score <= level
        out.bit_error_rate = means[0, BIT_ERROR_RATE]
        out.sharpness = means[0, SHARPNESS]
        out.contrast = means[0, CONTRAST]
    return judgements
