"""How well two sets of scores are told apart. An item is accepted at or below the threshold."""

import numpy as np
from scipy import special

from bpcfast.scoring.guard import spread


def usual(scores: np.ndarray) -> np.ndarray:
    """Which originals' scores belong to the bulk.

    A fake that was filed among the originals must not loosen the threshold for all later fakes. So
    scores far above the others, or well above them and beyond a clear gap, are set aside.
    """
    ordered = np.sort(scores[np.isfinite(scores)])
    width = max(float(spread(ordered)), float(ordered[: len(ordered) - len(ordered) // 10].std()))
    if not width:
        return np.isfinite(scores)
    height = (ordered - np.median(ordered)) / width
    apart = (height > 10) | ((height > 5.5) & (np.diff(height, prepend=height[0]) > 2))
    return scores < np.append(ordered[apart], np.inf)[0]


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

    The estimate breaks the ties at zero errors, which small samples are full of.
    """
    distance = (fakes.mean() - originals.mean()) / (originals.std() + fakes.std() + 1e-12)
    with np.errstate(divide="ignore"):
        counted = np.log(least_error(originals, fakes))
    return float(np.logaddexp(counted, special.log_ndtr(-distance)))
