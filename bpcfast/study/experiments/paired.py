"""Whether one score is better than another on the same test items, or only luckier."""

import numpy as np
from scipy import special

from bpcfast.calibration import separation
from bpcfast.scoring import bounds
from bpcfast.study.experiments.experiment import Scores

_FEWEST_TEMPLATES = 10  # with fewer, their spread is too unsure, and each item counts by itself


def _influences(scores: Scores) -> np.ndarray:
    """What each item adds to the area under the curve: the originals, then the fakes."""
    originals, fakes = scores
    won = (
        1 - separation.others_below(originals, fakes) / len(fakes),
        separation.others_below(fakes, originals) / len(originals),
    )
    return np.concatenate([(shares - shares.mean()) / len(shares) for shares in won])


def compared(first: Scores, second: Scores, template_ids: np.ndarray) -> dict[str, float]:
    """The difference of their areas, with its 95 % interval.

    The variance is that of DeLong, DeLong and Clarke-Pearson (1988). The prints of one template
    are not independent, so they count together, as in Obuchowski (1997).
    """
    influences = _influences(first) - _influences(second)
    templates, groups = np.unique(template_ids, return_inverse=True)
    if len(templates) >= _FEWEST_TEMPLATES:
        influences = np.bincount(groups, influences)
    freedom = len(influences) - 1
    deviation = np.sqrt(influences @ influences * len(influences) / freedom)
    reach = float(special.stdtrit(freedom, 1 - bounds.RISK / 2) * deviation)
    one, other = separation.area_under_curve(*first), separation.area_under_curve(*second)
    return {
        "first_auc": one,
        "second_auc": other,
        "difference": one - other,
        "low": one - other - reach,
        "high": one - other + reach,
    }
