"""Scores of a single term, beyond the paper's four aggregation rules."""

from collections.abc import Callable

import numpy as np

from bpcfast.kernels import quality, scores
from bpcfast.kernels.patterns import PATTERNS
from bpcfast.scoring import codebook, guard
from bpcfast.scoring.sample import Training
from bpcfast.scoring.scorer import Term

Fit = Callable[[Training], Term]


def hamming(training: Training) -> Term:
    """The bit error rate."""
    return Term.of(scores.LINEAR, np.ones(PATTERNS), np.zeros(PATTERNS))


def pll(training: Training) -> Term:
    """Minus the posterior log-likelihood, for each symbol."""
    p = training.p
    return Term.of(scores.LINEAR, np.log1p(-p) - np.log(p), -np.log1p(-p))


def llr(training: Training) -> Term:
    """The log-likelihood ratio of fake to original, for each symbol."""
    return Term.of(scores.LINEAR, *codebook.log_odds(training.p, training.q))


def standard_llr(training: Training) -> Term:
    """The same ratio in binomial standard deviations, for this template's own counts."""
    return Term.of(scores.STANDARD, codebook.log_odds(training.p, training.q)[0], training.p)


def modelled_copy(training: Training) -> Term:
    """The ratio against a true print of a template with a few wrong symbols."""
    return standard_llr(Training(training.originals))


def tamed_copy(training: Training) -> Term:
    """The modelled copy for blends. Its long tail on real prints would drown the other terms."""
    plain = modelled_copy(training)
    knee = max(float(guard.spread(plain(training.originals))), 1.0)
    return Term.of(scores.TAMED, plain.values, 1.5 * knee)


def residual(training: Training) -> Term:
    """The grey residual. Its grey levels belong to the recipe, so nothing is left to fit."""
    return Term.of(scores.FEATURE, quality.RESIDUAL)


def sharpness(training: Training) -> Term:
    """No score by itself: it tells the others how much of their rise is only focus."""
    return Term.of(scores.FEATURE, quality.SHARPNESS)


def profile(training: Training) -> Term:
    """The distance of the families' flip rates from the originals', in any direction.

    It sees another press even where that prints better. The few directions in which originals
    vary together, focus and exposure, count for little.
    """
    sample, p = training.originals, training.p
    deviations = np.array([scores.family_deviations(*tally, p) for tally in sample.tallies])
    moments = deviations.T @ deviations / len(sample)
    variances, directions = np.linalg.eigh(moments)
    minor = slice(0, scores.FAMILIES - min(4, len(sample) // 3))
    trust = len(sample) / (len(sample) + 4 * scores.FAMILIES)
    floor = max(variances[minor].mean(), 0.5)
    variances[minor] = trust * variances[minor] + (1 - trust) * floor
    return Term.of(scores.PROFILE, p, directions / np.sqrt(np.maximum(variances, floor / 2)))
