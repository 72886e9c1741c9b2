"""The way of one item through the table of cases, in words and with its numbers."""

import math

import numpy as np

from bpcfast.kernels.feature import FEATURES
from bpcfast.reasons import UNREADABLE
from bpcfast.scoring.deciding.rule import DecisionRule
from bpcfast.scoring.deciding.table import EVIDENCE
from bpcfast.scoring.enrolment import comparing
from bpcfast.scoring.judging import Verdicts


def _conditions(rule: DecisionRule, case: str, evidence: dict[str, float]) -> dict[str, bool]:
    """Each condition of a case with its numbers, and whether it holds."""
    number, found = rule.table.number[case], {}
    limits = rule.limits | {"threshold": rule.threshold}
    table = rule.table.conditions(rule.limits, rule.threshold)
    rows = table[table[:, 0] == number]
    for condition, (_, _, least, most) in zip(rule.table.cases[number].when, rows, strict=True):
        field, relation, limit = condition.split()
        left = field if field == "change" else f"{field} ({evidence[field]:.3g})"
        right = f"{limit} ({limits[limit]:.3g})" if limit in limits else limit
        found[f"{left} {relation} {right}"] = bool(least <= evidence[field] <= most)
    return found


def _of_the_table(rule: DecisionRule, decision: np.void, features: np.ndarray) -> list[str]:
    evidence = {n: features[k] if k < FEATURES else decision[n] for n, k in EVIDENCE.items()}
    case = rule.table.cases[decision["case"]]
    because = ", ".join(_conditions(rule, case.name, evidence)) or "no earlier one fits"
    lines = [f'The case is "{case.name}": {because}.']
    original = "damaged original" if evidence["left_out"] else "original"
    unmet = [text for text, holds in _conditions(rule, original, evidence).items() if not holds]
    if unmet and case.finding.verdict == UNREADABLE:
        lines.append(f'The case "{original}" would need {", ".join(unmet)}.')
    return lines


def _of_the_signature(comparison: comparing.Comparison) -> list[str]:
    case, match, threshold, expected = (column[0] for column in comparison)
    numbers = f": grain_match {match:.2f}, grain_threshold {threshold:.2f}, expected {expected:.2f}"
    name = comparing.CASES[case].name
    return [f'Of the signature, the case is "{name}"{"" if math.isnan(match) else numbers}.']


def trace(verdicts: Verdicts) -> list[str]:
    """Of a single shot. No case decides with an earlier format's model, or a fault of the input."""
    rule, measured = verdicts.rules.get(1), verdicts.measured
    if measured.problems or not isinstance(rule, DecisionRule):
        return []
    lines = _of_the_table(rule, decision := verdicts.decisions[0], measured.features[0])
    if verdicts.comparison is not None and rule.table.is_genuine[decision["case"]]:
        lines += _of_the_signature(verdicts.comparison)
    return lines
