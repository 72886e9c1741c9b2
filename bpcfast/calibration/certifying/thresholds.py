"""Thresholds from held-out scores, with bounds that need no model of the flips.

If a threshold is the (k+1)-th highest of n independent scores, the share of items above it has a
known distribution, whatever the scores' own. Where k is not fixed beforehand, the risk is shared
among all values of k, so that the bound holds for any threshold at once. An item that the table
of cases rejects at every threshold has an infinite score here.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from bpcfast.calibration import levels, separation
from bpcfast.errors import BpcfastError
from bpcfast.scoring import bounds
from bpcfast.scoring.bounds import RISK, free_bound, items_needed, upper_bound
from bpcfast.scoring.deciding.rule import DecisionRule

DEFAULT_MISS_RATE = 0.01
STRICTEST = 2.2  # deviations of a joint score; it rejects about 2 % of originals
_RESERVE = 0.005  # the part of the risk that the default keeps for scores with outliers
_NEAR = 3.3  # standard deviations above the originals' mean, which 1 in 2,000 would pass
DEFAULT_ITEMS = items_needed(DEFAULT_MISS_RATE, RISK - _RESERVE)


@dataclass(frozen=True)
class OperatingPoint:
    threshold: float
    miss_bound: float
    false_accept_bound: float | None
    basis: str


def _errors_within(rate: float, items: int, kind: str, name: str) -> int:
    if (allowed := bounds.errors_allowed(items, rate, RISK)) >= 0:
        return allowed
    raise BpcfastError(
        f"a {name} of {rate:g} needs {items_needed(rate)} held-out {kind}, and only {items} "
        "could be used. Give more, or ask for a higher rate."
    )


def _inliers(scores: np.ndarray) -> np.ndarray:
    return np.sort(scores[separation.is_inlier(scores)])


def _top(scores: np.ndarray, reach: float) -> float:
    """The highest score, or `reach` deviations above their mean if that is higher."""
    deviation = scores.std(ddof=1) if len(scores) > 1 else 0
    return float(max(scores.max(), scores.mean() + reach * deviation))


def at_miss_rate(originals: np.ndarray, fakes: np.ndarray | None, rate: float) -> OperatingPoint:
    allowed = _errors_within(rate, len(originals), "originals", "miss rate")
    threshold = float(np.sort(originals)[-1 - allowed])
    if threshold == np.inf:
        raise BpcfastError(
            f"a miss rate of {rate:g} is out of reach: {np.isinf(originals).sum()} of "
            f"{len(originals)} held-out originals are rejected whatever their score. Improve the "
            "captures, give more of them, or ask for a higher rate."
        )
    bound, basis = upper_bound(allowed, len(originals)), f"a miss rate of at most {100 * rate:g} %"
    accepts = None if fakes is None else upper_bound(int((fakes <= threshold).sum()), len(fakes))
    return OperatingPoint(threshold, bound, accepts, basis)


def _middle_and_spread(originals: np.ndarray) -> tuple[float, float]:
    """Of a joint score. The items that set its units and these held-out ones each count half."""
    usual = _inliers(originals)
    return float(usual.mean() / 2), math.sqrt((1 + usual.var()) / 2)


def expected(rule: DecisionRule, originals: np.ndarray) -> float | None:
    """The usual threshold, where the score's units tell it beforehand.

    Leeway moves the originals under 0. A threshold that followed them would take it back.
    """
    if rule.scorer.joint is None:
        return None
    middle, spread = _middle_and_spread(originals)
    return max(middle, 0) + levels.USUAL_THRESHOLD * spread


def strictest(originals: np.ndarray) -> float:
    """How far forgeries may press the threshold of a joint score down.

    Few or varied originals can overstate its units, and every copy then scores too low.
    """
    middle, spread = _middle_and_spread(originals)
    return min(middle + STRICTEST * spread, STRICTEST)


def by_default(originals: np.ndarray, expected: float | None) -> OperatingPoint:
    """A miss rate of 1 %, or the nearest to it that the scores can show.

    The threshold is not under any that is `expected`. Where they are too few for a proof, it only
    rises above that as far as their 99th percentile.
    """
    items, ordered = len(originals), np.sort(originals)
    if (allowed := bounds.errors_allowed(items, DEFAULT_MISS_RATE, RISK - _RESERVE)) >= 0:
        threshold = float(min(ordered[-1 - allowed], _inliers(originals)[-1]))
        basis = "a miss rate of at most 1 %"
    else:
        beyond = 0 if expected is None else int((originals > expected).sum())
        allowed = min(beyond, max(round(DEFAULT_MISS_RATE * items) - 1, 0))
        # A few scores stop short of their own 99th percentile, so take the normal prediction limit.
        reach = special.stdtrit(items - 1, 1 - DEFAULT_MISS_RATE) * math.sqrt(1 + 1 / items)
        threshold = _top(_inliers(ordered[: items - allowed]), reach)
        basis = f"about 1 % of misses; to prove that takes {DEFAULT_ITEMS} held-out originals"
    threshold = max(threshold, expected or -np.inf)
    if (misses := int((originals > threshold).sum())) <= allowed:
        return OperatingPoint(threshold, upper_bound(allowed, items, RISK - _RESERVE), None, basis)
    basis = "the fewest misses that is safe: some held-out originals are unlike the rest"
    return OperatingPoint(threshold, free_bound(misses, items, _RESERVE), None, basis)


def _near(originals: np.ndarray, expected: float | None) -> float:
    """A few prints of one or two templates vary too little, so it is not under the `expected`."""
    return max(_top(originals, _NEAR), expected or -np.inf)


def _middle(originals: np.ndarray, fakes: np.ndarray, expected: float | None) -> float:
    """If the known fakes are far away it stays near the originals, for the sake of unknown ones."""
    if not np.isfinite(fakes).any():
        return _near(_inliers(originals), expected)
    middle = separation.balanced_threshold(originals, fakes)
    passing = originals[originals <= middle]
    return min(middle, _near(passing, expected)) if len(passing) else middle


def balanced(originals: np.ndarray, fakes: np.ndarray, expected: float | None) -> OperatingPoint:
    threshold = _middle(originals, fakes, expected)
    misses, accepts = int((originals > threshold).sum()), int((fakes <= threshold).sum())
    bounds = free_bound(misses, len(originals)), free_bound(accepts, len(fakes))
    return OperatingPoint(threshold, *bounds, "the least average of both errors")


def at_false_accept_rate(
    originals: np.ndarray, fakes: np.ndarray, rate: float, expected: float | None
) -> OperatingPoint:
    allowed = _errors_within(rate, len(fakes), "fakes", "false-acceptance rate")
    loosest = float(np.nextafter(np.sort(fakes)[allowed], -np.inf))
    # Past the last original, a looser threshold would only let more fakes in.
    enough = max(_middle(originals, fakes, expected), float(_inliers(originals)[-1]))
    threshold = min(loosest, enough)
    miss_bound = free_bound(int((originals > threshold).sum()), len(originals))
    basis = f"a false-acceptance rate of at most {100 * rate:g} %"
    return OperatingPoint(threshold, miss_bound, upper_bound(allowed, len(fakes)), basis)


def choose(
    originals: np.ndarray,
    fakes: np.ndarray | None,
    miss_rate: float | None = None,
    false_accept_rate: float | None = None,
    expected: float | None = None,
) -> OperatingPoint:
    """The operating point that the user asked for, from the held-out scores."""
    if miss_rate is not None:
        return at_miss_rate(originals, fakes, miss_rate)
    if fakes is None:
        return by_default(originals, expected)
    if false_accept_rate is None:
        return balanced(originals, fakes, expected)
    return at_false_accept_rate(originals, fakes, false_accept_rate, expected)


def capped(
    point: OperatingPoint, originals: np.ndarray, ceiling: float, is_fixed: bool
) -> OperatingPoint:
    """No looser than a ceiling. It `is_fixed` if the held-out items had no say in it.

    Then it takes no share of the risk. If its true miss rate is within the point's bound, only the
    point can fail. If not, it fails only where the count at the ceiling misleads too.
    """
    if point.threshold <= ceiling:
        return point
    count, items = int((originals > ceiling).sum()), len(originals)
    if point.false_accept_bound is not None:
        misses = free_bound(count, items)
    elif is_fixed:
        misses = upper_bound(count, items, RISK - _RESERVE)
    else:
        misses = free_bound(count, items, _RESERVE)
    basis = "keeping the modelled copies out, which the originals' own scores would let in"
    return OperatingPoint(ceiling, max(misses, point.miss_bound), point.false_accept_bound, basis)
