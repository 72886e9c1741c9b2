"""What a model can catch, and the loosest threshold that it may have: both from modelled copies."""

import math

import numpy as np

from bpcfast.calibration.held_out import assess_each, needing_a_second_look
from bpcfast.calibration.rehearsal import Rehearsal
from bpcfast.scoring.certificate import Power
from bpcfast.scoring.examiner import Examiner

_SHARES = (0.001, 0.002, 0.003, 0.005, 0.0075, 0.01, 0.015, 0.02, 0.03, 0.05, 0.1, 0.2, 0.3)
_CAUGHT, _CAUGHT_DEVIATIONS = 0.95, 1.645  # of the copies, and that quantile of a normal law
# No threshold is above the usual score of a crude copy. The default's is also under that of a good
# one, unless that is within so many deviations of the originals and would reject them.
_CRUDE, _GOOD, _LEAST_CEILING = 0.1, 0.02, 3.0


def _scores(
    examiner: Examiner, rehearsal: Rehearsal, share: float
) -> tuple[np.ndarray, np.ndarray]:
    """The copies' bare scores, and which of them meet an obstacle."""
    copies = rehearsal.copies(share, examiner.shots, needing_a_second_look([examiner]))
    assessed = assess_each(examiner, copies, np.arange(0, len(copies.features), examiner.shots))
    return np.array([a.score for a in assessed]), np.array([bool(a.obstacle) for a in assessed])


def ceiling(examiner: Examiner, rehearsal: Rehearsal) -> float:
    def usual_score(share: float) -> float:
        scores, _ = _scores(examiner, rehearsal, share)
        return float(np.median(scores)) if len(scores) else math.inf

    if not examiner.adapts:
        return usual_score(_CRUDE)
    good = usual_score(_GOOD)
    return good if good >= _LEAST_CEILING else min(_LEAST_CEILING, usual_score(_CRUDE))


def power(examiner: Examiner, rehearsal: Rehearsal, threshold: float) -> Power:
    """The least of `_SHARES` that is caught, by bisection: more wrong symbols show more."""
    low, high = -1, len(_SHARES)
    while high - low > 1:
        middle = (low + high) // 2
        scores, stopped = _scores(examiner, rehearsal, _SHARES[middle])
        if len(scores) and np.mean(stopped | (scores > threshold)) >= _CAUGHT:
            high = middle
        else:
            low = middle
    share = _SHARES[high] if high < len(_SHARES) else None
    if examiner.allowance is None or not examiner.adapts or share is None:
        return Power(wrong_symbols=share, when_changed=None)
    changed = examiner.allowance.tolerance + _CAUGHT_DEVIATIONS * examiner.allowance.deviation
    return Power(wrong_symbols=share, when_changed=max(share, changed))
