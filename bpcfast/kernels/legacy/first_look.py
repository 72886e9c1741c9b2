"""The guard, the score and the quick ranges, which may clear an item without a second look."""

import numpy as np

from bpcfast.kernels.compiler.jit import helper, kernel
from bpcfast.kernels.compiler.memory import scratch
from bpcfast.kernels.counting.patterns import PATTERNS
from bpcfast.kernels.feature import BIT_ERROR_RATE, CONTRAST, FEATURES, SHARPNESS
from bpcfast.kernels.scores import add_tallies, average_features, score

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


@helper
def _first_failure(checks: np.ndarray, shots: np.ndarray) -> int:
    """The first check (feature, lowest, highest) that any shot fails, or `PASSED`. NaN fails."""
    for check in range(len(checks)):
        for shot in range(len(shots)):
            if not checks[check, 1] <= shots[shot, int(checks[check, 0])] <= checks[check, 2]:
                return check
    return PASSED


@helper
def _within(ranges: np.ndarray, value: float, features: np.ndarray) -> bool:
    """A row of `ranges` is the least and the most of a sum, then its weights for both."""
    for row in range(len(ranges)):
        total = ranges[row, 2] * value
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
        first, stop = firsts[item], firsts[item] + shots
        add_tallies(tallies[first:stop], totals)
        average_features(features[first:stop], means)
        out = judgements[item]
        out.failed_check = _first_failure(checks, features[first:stop])
        out.score = score(layout, values, mix, totals, means)
        in_range = _within(ranges, out.score, means)
        out.suffices = out.failed_check == PASSED and in_range and out.score <= level
        out.bit_error_rate = means[BIT_ERROR_RATE]
        out.sharpness = means[SHARPNESS]
        out.contrast = means[CONTRAST]
