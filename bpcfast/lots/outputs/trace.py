"""The way of one item through the table of cases, in words and with its numbers."""

import functools

import numpy as np

from bpcfast.imaging.sources import Arrays
from bpcfast.kernels.feature import FEATURES
from bpcfast.read_options import Hint, ReadOptions
from bpcfast.scoring.deciding import cases
from bpcfast.scoring.deciding.judge import Rule, next_steps
from bpcfast.scoring.deciding.verdicts import UNREADABLE
from bpcfast.scoring.measuring.measurements import measure_items
from bpcfast.scoring.parameters import Parameters


def _conditions(rule: Rule, case: str, evidence: dict[str, float]) -> dict[str, bool]:
    """Each condition of a case with its numbers, and whether it holds."""
    number, found = cases.NUMBER[case], {}
    limits = rule.limits | {"threshold": rule.threshold}
    table = cases.conditions(rule.limits, rule.threshold)
    rows = table[table[:, 0] == number]
    for condition, (_, _, least, most) in zip(cases.CASES[number].when, rows, strict=True):
        field, relation, limit = condition.split()
        left = field if field == "change" else f"{field} ({evidence[field]:.3g})"
        right = f"{limit} ({limits[limit]:.3g})" if limit in limits else limit
        found[f"{left} {relation} {right}"] = bool(least <= evidence[field] <= most)
    return found


def trace(parameters: Parameters, template: np.ndarray, shot: np.ndarray, hint: Hint) -> list[str]:
    """Nothing if no case decided: the model is of an earlier format, or the input is at fault."""
    steps = functools.partial(next_steps, parameters.judges)
    source, options = Arrays(template, [shot]), ReadOptions(hint=hint)
    measured = measure_items(source, [0], parameters.preprocessing, options, steps)
    judge = parameters.judges.get(1)
    if measured.problems or judge is None or not isinstance(judge.rule, Rule):
        return []
    ruling, features = measured.rulings[0], measured.features[0]
    evidence = {n: features[k] if k < FEATURES else ruling[n] for n, k in cases.EVIDENCE.items()}
    case = cases.CASES[ruling["case"]]
    because = ", ".join(_conditions(judge.rule, case.name, evidence)) or "no earlier one fits"
    lines = [f'The case is "{case.name}": {because}.']
    original = "damaged original" if evidence["left_out"] else "original"
    unmet = [
        text for text, holds in _conditions(judge.rule, original, evidence).items() if not holds
    ]
    if unmet and case.finding.verdict == UNREADABLE:
        lines.append(f'The case "{original}" would need {", ".join(unmet)}.')
    return lines
