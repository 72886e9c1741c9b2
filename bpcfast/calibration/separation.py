"""How well two sets of scores are told apart. An item is accepted at or below the threshold."""

import numpy as np
from scipy import special

# Where the inliers among the originals' scores end: past this share of them, at a score so many
# deviations above the mean of the lower ones, and after a gap of so many.
_LEAST_INLIERS, _FAR_ABOVE, _GAP = 0.55, 4.5, 1.5


def is_inlier(scores: np.ndarray) -> np.ndarray:
    """Which of the originals' scores are no outliers.

    Fakes that were filed among the originals must not loosen the threshold for all later fakes. So
    the inliers end, anywhere past the middle, at a score far above all lower ones and beyond a gap.
    """
    ordered = np.sort(scores[np.isfinite(scores)])
    if not (gaps := np.diff(ordered)).any():
        return np.isfinite(scores)
    below, centred = np.arange(1, len(ordered)), ordered - np.median(ordered)
    mean, square = (np.cumsum(centred[:-1] ** power) / below for power in (1, 2))
    width = np.sqrt(np.abs(square - mean**2)) * (1 + 8 / below)  # few scores understate it
    width = np.maximum(width, np.median(gaps[gaps > 0]))  # and so do votes, which come in steps
    height = (centred[1:] - mean) / width
    apart = (below > _LEAST_INLIERS * len(ordered)) & (height > _FAR_ABOVE) & (gaps > _GAP * width)
    return scores < np.append(ordered[1:][apart], np.inf)[0]


def error_curve(originals: np.ndarray, fakes: np.ndarray) -> tuple[np.ndarray, ...]:
    """Every distinct threshold, with its rates of misses and of false acceptances."""
    thresholds = np.unique(np.concatenate([[-np.inf], originals, fakes]))
    thresholds = thresholds[thresholds < np.inf]
    passed = np.searchsorted(np.sort(originals), thresholds, "right") / len(originals)
    return thresholds, 1 - passed, np.searchsorted(np.sort(fakes), thresholds, "right") / len(fakes)


def least_error(originals: np.ndarray, fakes: np.ndarray) -> float:
    _, misses, accepts = error_curve(originals, fakes)
    return float((misses + accepts).min() / 2)


def balanced_threshold(originals: np.ndarray, fakes: np.ndarray) -> float:
    """The threshold of least average error: the strictest such, moved into the gap above it."""
    thresholds, misses, accepts = error_curve(originals, fakes)
    best = 1 + int(np.argmin(np.round(misses + accepts, 12)[1:]))
    low, high = thresholds[best], thresholds[min(best + 1, len(thresholds) - 1)]
    return float(low + (high - low) / 4)  # nearer the originals: passing a fake is the worse error


def loss(originals: np.ndarray, fakes: np.ndarray) -> float:
    """What cross-validation minimises: the log of the counted error plus a normal estimate of it.

    The estimate breaks the ties at zero errors, which small sets are full of.
    """
    distance = (fakes.mean() - originals.mean()) / (originals.std() + fakes.std() + 1e-12)
    with np.errstate(divide="ignore"):
        counted = np.log(least_error(originals, fakes))
    return float(np.logaddexp(counted, special.log_ndtr(-distance)))


def others_below(scores: np.ndarray, others: np.ndarray) -> np.ndarray:
    """How many, for each score. A tie counts half."""
    below, up_to = (np.searchsorted(np.sort(others), scores, side) for side in ("left", "right"))
    return (below + up_to) / 2


def area_under_curve(originals: np.ndarray, fakes: np.ndarray) -> float:
    """The chance that a fake scores higher than an original."""
    return float(others_below(fakes, originals).mean() / len(originals))


def false_accepts_at(miss_rate: float, originals: np.ndarray, fakes: np.ndarray) -> float:
    """At the strictest threshold that rejects no more than that share of the originals."""
    _, misses, accepts = error_curve(originals, fakes)
    return float(accepts[np.round(misses, 12) <= miss_rate].min(initial=1))
