"""Exact binomial bounds on an error rate. They assume independent items, and nothing of flips."""

import math

import numpy as np
from scipy import special

RISK = 0.05  # that a stated bound is wrong


def upper_bound(errors: int, items: int, risk: float = RISK) -> float:
    """Clopper and Pearson's one-sided bound on a rate."""
    correct = items - errors
    return float(special.betaincinv(errors + 1, correct, 1 - risk)) if correct > 0 else 1.0


def lower_bound(errors: int, items: int, risk: float = RISK) -> float:
    return 1 - upper_bound(items - errors, items, risk)


def free_bound(errors: int, items: int, risk: float = RISK) -> float:
    """A bound that holds although the threshold was chosen after a look at the scores."""
    return upper_bound(errors, items, risk / (2 * errors * (errors + 1) if errors else 2))


def items_needed(rate: float, risk: float = RISK) -> int:
    return math.ceil(math.log(risk) / math.log1p(-rate))


def errors_allowed(items: int, rate: float, risk: float) -> int:
    """The most errors whose bound is within the rate; -1 if even none is too many."""
    return int((special.bdtr(np.arange(items), items, rate) <= risk).sum()) - 1
