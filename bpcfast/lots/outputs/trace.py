"""The way of one item through the table of cases, in words and with its numbers."""

import math

from bpcfast.kernels.feature import FEATURES
from bpcfast.scoring.deciding.judge import DecisionRule, Judge
from bpcfast.scoring.deciding.table import EVIDENCE
from bpcfast.scoring.deciding.verdicts import UNREADABLE
from bpcfast.scoring.enrolment import comparing
from bpcfast.scoring.measuring.measurements import Measurements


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


def trace(judge: Judge | None, measured: Measurements) -> list[str]:
    """Nothing if no case decided: the model is of an earlier format, or the input is at fault."""
    if measured.problems or judge is None or not isinstance(judge.rule, DecisionRule):
        return []
    decision, features = measured.decisions[0], measured.features[0]
    evidence = {n: features[k] if k < FEATURES else decision[n] for n, k in EVIDENCE.items()}
    case = judge.rule.table.cases[decision["case"]]
    because = ", ".join(_conditions(judge.rule, case.name, evidence)) or "no earlier one fits"
    lines = [f'The case is "{case.name}": {because}.']
    original = "damaged original" if evidence["left_out"] else "original"
    unmet = [
        text for text, holds in _conditions(judge.rule, original, evidence).items() if not holds
    ]
    if unmet and case.finding.verdict == UNREADABLE:
        lines.append(f'The case "{original}" would need {", ".join(unmet)}.')
    return lines


def trace_of_grain(comparison: comparing.Comparison) -> list[str]:
    """For an item that its template calls genuine."""
    case, match, threshold, expected = (column[0] for column in comparison)
    numbers = f": grain_match {match:.2f}, grain_threshold {threshold:.2f}, expected {expected:.2f}"
    name = comparing.CASES[case].name
    return [f'Of the signature, the case is "{name}"{"" if math.isnan(match) else numbers}.']
