"""How each sheet or folder of originals fares under a model that was calibrated without it.

The items of one sheet share its paper, ink and light. The bounds cannot see how those vary, since
the held-out items come from the same sheets. Leaving a whole one out shows it.
"""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from bpcfast.calibration.certifying import thresholds
from bpcfast.calibration.certifying.held_out import HeldOut
from bpcfast.calibration.fit_compensation import fit_compensation
from bpcfast.calibration.fitting import Fit, fit_decision_rule
from bpcfast.calibration.items import MeasuredItems
from bpcfast.calibration.training_set import TrainingSet
from bpcfast.reasons import FAKE
from bpcfast.scoring.certificate import Group
from bpcfast.scoring.deciding.rule import DecisionRule

_USUAL_SIZE = 8  # items; where most files or folders hold fewer, the folders above them count
_MOST_GROUPS = 12  # the largest
_FEWEST_OTHERS = 4  # to fit on, and to set a threshold


def _group_names(parts: list[MeasuredItems]) -> np.ndarray:
    """For each item: its page if it is one label among many, or else its folder."""
    names = (part.name(row).split(";")[0] for part in parts for row in part.first_rows)
    paths = [tuple(re.split(r"[\\/]", name)) for name in names]
    while any(paths) and np.median(list(Counter(paths).values())) < _USUAL_SIZE:
        paths = [path[:-1] for path in paths]
    while all(paths) and len({path[0] for path in paths}) == 1:
        paths = [path[1:] for path in paths]
    return np.array(["/".join(path) or "." for path in paths])


def _rule_without(fit: Fit, left_out: np.ndarray) -> DecisionRule | None:
    """It keeps the model's score of the flips, on which one group has little bearing."""
    originals, shifts = fit.originals, fit.training_sets[1].shifts
    rows = fit.valid_rows & ~np.repeat(left_out, originals.items.shots)
    training, scorer = TrainingSet(originals.fused(1, rows), shifts=shifts), fit.rules[1].scorer
    if len(training.originals) < _FEWEST_OTHERS:
        return None
    scorer = replace(scorer, joint=scorer.joint and fit_compensation(training))
    features = originals.measurements.features[rows]
    return fit_decision_rule(1, scorer, training, features, fit.preprocessing.shape)


def _judged(rule: DecisionRule, parts: list[MeasuredItems]) -> tuple[np.ndarray, ...]:
    found = [part.decided(rule, part.first_rows) for part in parts]
    return tuple(map(np.concatenate, zip(*found, strict=True)))


def _left_out(fit: Fit, parts: list[MeasuredItems], name: str, inside: np.ndarray) -> Group:
    items, is_fitted = int(inside.sum()), np.arange(len(inside)) < len(fit.originals.items)
    if (rule := _rule_without(fit, inside[is_fitted])) is None:
        return Group(name, items)
    decisions, may_pass = _judged(rule, parts)
    others = decisions["score"][may_pass & ~is_fitted & ~inside]
    if len(others) < _FEWEST_OTHERS:
        return Group(name, items)
    point = thresholds.by_default(others, thresholds.expected(rule, others))
    decisions, genuine = _judged(replace(rule, threshold=point.threshold), parts)
    fake = np.array([rule.table.cases[case].finding.verdict == FAKE for case in decisions["case"]])
    return Group(name, items, int(genuine[inside].sum()), int(fake[inside].sum()))


def left_out_in_turn(fit: Fit, held_out: HeldOut) -> tuple[Group, ...]:
    """Empty if there is only one sheet or folder."""
    parts = [fit.originals, *held_out.originals]
    names = _group_names(parts)
    largest = sorted(name for name, _ in Counter(names.tolist()).most_common(_MOST_GROUPS))
    return tuple(_left_out(fit, parts, n, names == n) for n in largest) if len(largest) > 1 else ()
