"""How each sheet or folder of originals fares under a model that was calibrated without it.

The items of one sheet share its paper, ink and light. The bounds cannot see how those vary, since
the held-out items come from the same sheets. Leaving a whole one out shows it.
"""

import re
from collections import Counter
from dataclasses import replace
from itertools import takewhile

import numpy as np

from bpcfast.calibration.certifying import thresholds
from bpcfast.calibration.certifying.held_out import HeldOut, rulings_on
from bpcfast.calibration.fit_compensation import fit_compensation
from bpcfast.calibration.fitting import Fit, fit_rule
from bpcfast.calibration.items import MeasuredItems
from bpcfast.calibration.training_set import TrainingSet
from bpcfast.scoring.certificate import Group
from bpcfast.scoring.deciding import cases
from bpcfast.scoring.deciding.judge import Rule

_USUAL_SIZE = 8  # items; where most files or folders hold fewer, the folders above them count
_MOST_GROUPS = 12  # the largest
_FEWEST_OTHERS = 4  # to fit on, and to set a threshold


def _group_names(parts: list[MeasuredItems]) -> list[np.ndarray]:
    """For each item: its page if it is one label among many, or else its folder."""
    names = [part.name(row).split(";")[0] for part in parts for row in part.first_rows]
    while any(names) and np.median(list(Counter(names).values())) < _USUAL_SIZE:
        names = [re.sub(r"[\\/]?[^\\/]*$", "", name, count=1) for name in names]
    paths = [re.split(r"[\\/]", name) for name in names]
    shared = sum(
        1 for _ in takewhile(lambda level: len(set(level)) == 1, zip(*paths, strict=False))
    )
    short = np.array(["/".join(path[shared:]) or "." for path in paths])
    return np.split(short, np.cumsum([len(part.items) for part in parts])[:-1])


def _rule_without(fit: Fit, left_out: np.ndarray) -> Rule | None:
    """It keeps the model's score of the flips, on which one group has little bearing."""
    originals, shifts = fit.originals, fit.training_sets[1].shifts
    rows = fit.sound_rows & ~np.repeat(left_out, originals.items.shots)
    training, scorer = TrainingSet(originals.fused(1, rows), shifts=shifts), fit.rules[1].scorer
    if len(training.originals) < _FEWEST_OTHERS:
        return None
    if scorer.joint:
        scorer = replace(scorer, joint=fit_compensation(training))
    features = originals.measurements.features[rows]
    return fit_rule(1, scorer, training, features, fit.preprocessing.shape)


def _judged(
    rule: Rule, parts: list[MeasuredItems], masks: list[np.ndarray]
) -> tuple[np.ndarray, ...]:
    chosen = zip(parts, masks, strict=True)
    found = [rulings_on(rule, part.measurements, part.first_rows[mask]) for part, mask in chosen]
    return tuple(map(np.concatenate, zip(*found, strict=True)))


def left_out_in_turn(fit: Fit, held_out: HeldOut) -> tuple[Group, ...]:
    """Empty if there is only one sheet or folder."""
    parts, groups = [fit.originals, *held_out.originals], []
    names = _group_names(parts)
    sizes = Counter(np.concatenate(names).tolist())
    for name in sorted(name for name, _ in sizes.most_common(_MOST_GROUPS)):
        if (rule := _rule_without(fit, names[0] == name)) is None:
            continue
        others, may_pass = _judged(rule, parts[1:], [some != name for some in names[1:]])
        if may_pass.sum() < _FEWEST_OTHERS:
            continue
        point = thresholds.by_default(others["score"][may_pass], thresholds.expected(rule))
        rule = replace(rule, threshold=point.threshold)
        rulings, genuine = _judged(rule, parts, [some == name for some in names])
        fakes = int(cases.IS_FAKE[rulings["case"]].sum())
        groups.append(Group(name, len(rulings), int(genuine.sum()), fakes))
    return tuple(groups)
