"""From an item's counts and features to its record of evidence, and to the first case that fits.

The record is a shot's features, followed by five numbers that hold for the whole item. Sums run in
a fixed order, so nothing depends on the batch or the thread.
"""

from typing import Any, NamedTuple

import numpy as np

from bpcfast.kernels import feature
from bpcfast.kernels.compiler.jit import helper, kernel, pruning_helper
from bpcfast.kernels.compiler.memory import scratch
from bpcfast.kernels.compiler.vectors import full, load, store, total
from bpcfast.kernels.counting.patterns import PATTERNS
from bpcfast.kernels.feature import FEATURES, STATISTICS
from bpcfast.kernels.scores import add_tallies, average_features, score

SCORE, JOINT_SCORE, COMPENSATION_LEVEL, COPY_EVIDENCE, CHANGE = range(FEATURES, FEATURES + 5)
_RECORD = CHANGE + 1
# A *direction* is a weight for each grey statistic, one for the hidden errors, and a constant.
PER_HIDDEN_ERROR, CONSTANT, DIRECTION = range(STATISTICS, STATISTICS + 3)
PASSES, ACCUSES, DOUBTS = range(3)  # what a case does
DECISION = np.dtype(
    [
        ("case", np.int64),
        ("step", np.int64),
        ("score", np.float64),
        ("threshold", np.float64),
        ("p_value", np.float64),
        ("bit_error_rate", np.float64),
        ("sharpness", np.float64),
        ("contrast", np.float64),
        ("left_out", np.float64),
        ("compensation_level", np.float64),
        ("copy_evidence", np.float64),
        ("joint_score", np.float64),
        ("change", np.float64),
    ]
)


class Rule(NamedTuple):
    """A decision rule in plain arrays. Numba takes it as a plain tuple in a third of the time."""

    layout: np.ndarray  # these three are the terms of `scores.score`
    values: np.ndarray
    mix: np.ndarray
    is_joint: bool
    centre: np.ndarray  # these six are a `CameraCompensation`
    precisions: np.ndarray
    costs: np.ndarray
    scoring: np.ndarray
    accusing: np.ndarray
    changes: np.ndarray
    conditions: np.ndarray
    outcomes: np.ndarray  # of each case: its step, and what it does
    threshold: float
    held_out: np.ndarray


# In the place of one where nothing is decided, so that the same machine code serves.
NO_RULE = (
    np.empty((0, 2), np.int64), np.empty(0), np.empty((0, 0)), False,
    *(np.empty((0,) * axes) for axes in (1, 3, 1, 3, 3, 2, 2)),
    np.empty((0, 2), np.int64), 0.0, np.empty(0),
)  # fmt: skip


@helper
def _compensation_level(precisions: np.ndarray, costs: np.ndarray, away: np.ndarray) -> int:
    """The one under which statistics so far `away` from the originals' are the most likely."""
    best, least = len(costs) - 1, np.inf
    for number in range(len(costs)):
        sums = full(np.float64(0), STATISTICS)
        for k in range(STATISTICS):
            sums += load(precisions[number], k * STATISTICS, STATISTICS) * away[k]
        cost = total(sums * load(away, 0, STATISTICS)) + costs[number]
        if cost < least:
            best, least = number, cost
    return best


@helper
def _furthest(directions: np.ndarray, away: Any, hidden: float) -> tuple[float, int]:
    """How far the statistics lie in the direction where that is the most, and its number."""
    most, which = -np.inf, 0
    for number in range(len(directions)):
        row = directions[number]
        far = (
            total(load(row, 0, STATISTICS) * away) + row[PER_HIDDEN_ERROR] * hidden + row[CONSTANT]
        )
        if not far <= most:  # NaN wins, and then passes no limit
            most, which = far, number
    return most, which


@helper
def _first_case(conditions: np.ndarray, record: np.ndarray) -> int:
    """A condition is a case, a field, and its least and most. A case needs all of its own."""
    holds = True
    for row in range(len(conditions)):
        holds &= conditions[row, 2] <= record[int(conditions[row, 1])] <= conditions[row, 3]
        if row + 1 == len(conditions) or conditions[row + 1, 0] != conditions[row, 0]:
            if holds:
                return int(conditions[row, 0])
            holds = True
    return int(conditions[-1, 0]) + 1


@pruning_helper
def _sum_of_terms(
    terms: tuple[np.ndarray, ...],
    tallies: np.ndarray | None,
    first: int,
    shots: int,
    means: np.ndarray,
) -> float:
    if tallies is None:
        return np.inf
    (layout, values, mix), totals = terms, scratch((2, PATTERNS), np.float64)
    add_tallies(tallies[first : first + shots], totals)
    return score(layout, values, mix, totals, means)


@helper
def _p_value(held_out: np.ndarray, rank: float) -> float:
    below, end = 0, len(held_out)
    while below < end:
        middle = (below + end) // 2
        below, end = (middle + 1, end) if held_out[middle] < rank else (below, middle)
    return (len(held_out) - below + 1) / (len(held_out) + 1)


@kernel
def p_value(held_out: np.ndarray, rank: float) -> float:
    """(k + 1) / (n + 1), where k of the n sorted held-out scores look as much like a fake."""
    return _p_value(held_out, rank)


@helper
def _conclude(out: Any, outcomes: np.ndarray, threshold: float, held_out: np.ndarray) -> None:
    out.step, out.threshold, does = outcomes[out.case, 0], threshold, outcomes[out.case, 1]
    rank = out.score if does == PASSES else np.inf
    out.p_value = np.nan if does == DOUBTS else _p_value(held_out, rank)


@kernel
def conclude(
    decisions: np.ndarray, outcomes: np.ndarray, threshold: float, held_out: np.ndarray
) -> None:
    """Fill in what follows from each case."""
    for out in decisions:
        _conclude(out, outcomes, threshold, held_out)


@helper
def decide_one(
    rule: Rule, tallies: np.ndarray | None, features: np.ndarray, first: int, shots: int, out: Any
) -> None:
    """The `DECISION` on the item whose shots begin at a row: the first case that any of them fits.

    A joint score is the furthest of the `scoring` directions, and the terms count too at
    compensation level 0.
    """
    (
        layout, values, mix, is_joint, centre, precisions, costs, scoring, accusing, changes,
        conditions, outcomes, threshold, held_out,
    ) = rule  # fmt: skip
    means, offsets = scratch(FEATURES, np.float64), scratch(STATISTICS, np.float64)
    record = scratch(_RECORD, np.float64)
    average_features(features[first : first + shots], means)
    away = load(means, feature.FIRST_STATISTIC, STATISTICS) - load(centre, 0, STATISTICS)
    store(offsets, 0, away)
    level = _compensation_level(precisions, costs, offsets)
    joint, _ = _furthest(scoring[level], away, means[feature.HIDDEN_ERRORS])
    record[SCORE] = record[JOINT_SCORE] = joint
    if not is_joint or (len(mix) and level == 0 and means[feature.LOOKED_AGAIN] == 0):
        of_terms = _sum_of_terms((layout, values, mix), tallies, first, shots, means)
        record[SCORE] = of_terms if not is_joint or joint < of_terms else joint
    record[COMPENSATION_LEVEL] = level
    record[COPY_EVIDENCE], _ = _furthest(accusing[level], away, 0.0)
    _, record[CHANGE] = _furthest(changes, away, 0.0)

    out.case, out.left_out = len(outcomes) - 1, 0.0
    for shot in range(first, first + shots):
        for k in range(FEATURES):
            record[k] = features[shot, k]
        out.case = min(out.case, _first_case(conditions, record))
        out.left_out = max(out.left_out, record[feature.LEFT_OUT])
    out.score, out.joint_score, out.compensation_level = record[SCORE], joint, level
    out.copy_evidence, out.change = record[COPY_EVIDENCE], record[CHANGE]
    out.bit_error_rate = means[feature.BIT_ERROR_RATE]
    out.sharpness, out.contrast = means[feature.SHARPNESS], means[feature.CONTRAST]
    _conclude(out, outcomes, threshold, held_out)


@kernel
def decide(
    rule: Rule,
    tallies: np.ndarray | None,
    features: np.ndarray,
    firsts: np.ndarray,
    shots: int,
    decisions: np.ndarray,
) -> None:
    """On each of the items that begin at these rows."""
    for item in range(len(firsts)):
        decide_one(rule, tallies, features, firsts[item], shots, decisions[item])
