"""From counts and features to scores.

A score is the largest of a few weighted sums of *terms*. A term has one of the forms below, and
a flat array of values: rows of 512 called a, b and c. D and L are flips and occurrences. Sums run
in a fixed order, so a score does not depend on its batch or its thread.
"""

import numpy as np

from bpcfast.kernels.jit import kernel
from bpcfast.kernels.patterns import PATTERNS
from bpcfast.kernels.quality import FEATURES

LINEAR = 0  # sum(a D + b L) / sum(L)
RATES = 1  # sum(a D / L), with b in place of D / L where L = 0
VOTES = 2  # sum(c) over the patterns with a D + b L > 0
STANDARD = 3  # sum(a D), less its mean and over its deviation if flips had probability b
PROFILE = 4  # log chi-square of the flips of each family of patterns; a is P, then a whitener
FEATURE = 5  # the feature whose number is the one value
TAMED = 6  # asinh(STANDARD / c), where c is one value: linear near 0, logarithmic far out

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
    return features[int(a[0])]


@kernel
def terms(form: int, values: np.ndarray, tallies: np.ndarray, features: np.ndarray) -> np.ndarray:
    """One term of many items."""
    out = np.empty(len(tallies))
    for item in range(len(tallies)):
        out[item] = term(form, values, tallies[item, 0], tallies[item, 1], features[item])
    return out


@kernel
def fuse(
    tallies: np.ndarray, features: np.ndarray, first: int, shots: int
) -> tuple[np.ndarray, np.ndarray]:
    """Add the counts of consecutive shots, and average their features."""
    tally, mean = np.zeros((2, PATTERNS), np.int64), np.zeros(FEATURES)
    for shot in range(first, first + shots):
        for k in range(PATTERNS):
            tally[0, k] += tallies[shot, 0, k]
            tally[1, k] += tallies[shot, 1, k]
        for k in range(FEATURES):
            mean[k] += features[shot, k] / shots
    return tally, mean


@kernel
def first_failure(checks: np.ndarray, features: np.ndarray, first: int, shots: int) -> int:
    """The first check (feature, lowest, highest) that any shot fails, or -1. NaN fails."""
    for check in range(len(checks)):
        for shot in range(first, first + shots):
            if not checks[check, 1] <= features[shot, int(checks[check, 0])] <= checks[check, 2]:
                return check
    return -1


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
    held_out: np.ndarray,
) -> np.ndarray:
    """A row an item: its failed check, score and p-value, then its mean features.

    An item is `shots` rows from one of `firsts`. `layout` has each term's form and first value.
    A row of `mix` has a weight a term, then a constant. `held_out` scores are sorted.
    """
    out, found = np.empty((len(firsts), 3 + FEATURES)), np.empty(len(layout))
    for item in range(len(firsts)):
        tally, mean = fuse(tallies, features, firsts[item], shots)
        for k in range(len(layout)):
            found[k] = term(layout[k, 0], values[layout[k, 1] :], tally[0], tally[1], mean)
        score = -np.inf
        for row in range(len(mix)):
            total = mix[row, -1]
            for k in range(len(layout)):
                total += mix[row, k] * found[k]
            score = max(score, total) if total == total else np.inf
        failure = first_failure(checks, features, firsts[item], shots)
        low, high = 0, len(held_out)
        while low < high:  # count the held-out scores below this one; failing the guard is +inf
            middle = (low + high) // 2
            if held_out[middle] < (score if failure < 0 else np.inf):
                low = middle + 1
            else:
                high = middle
        out[item, 0], out[item, 1] = failure, score
        out[item, 2] = (len(held_out) - low + 1) / (len(held_out) + 1)
        for k in range(FEATURES):
            out[item, 3 + k] = mean[k]
    return out
