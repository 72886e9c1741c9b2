"""Scoring the held-out items. Of a large set, only a few numbers of each item are kept."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from bpcfast.calibration.fitting import Fit
from bpcfast.calibration.items import ORIGINALS, Items, MeasuredItems
from bpcfast.calibration.strategies import single_terms
from bpcfast.errors import NotFound
from bpcfast.read_options import ReadOptions
from bpcfast.scoring.deciding import cases
from bpcfast.scoring.deciding.judge import Rule
from bpcfast.scoring.measuring.measurements import Measurements, NextSteps

_MOST_BATCHES_KEPT = 3
SCORED = np.dtype(
    [
        ("item", np.int64),
        ("template_id", np.int64),
        ("score", np.float64),  # infinite if no score could pass
        ("bare_score", np.float64),  # in any case
        ("flip_count", np.float64),  # in binomial standard deviations from the expected
        ("likelihood_ratio", np.float64),  # likewise
    ]
)


@dataclass(frozen=True, eq=False, kw_only=True)
class HeldOut:
    scored: dict[int, dict[str, np.ndarray]]  # rows of `SCORED`, by number of shots and by kind
    watched: (
        np.ndarray
    )  # the rulings on the first shots of the originals that some score could pass
    originals: list[MeasuredItems]  # the first of them, whole
    skipped: list[str]


def steps_of(rules: Iterable[Rule]) -> NextSteps:
    """An item with several shots is also ruled on by its first few, so any rule may ask."""

    def next_steps(measurements: Measurements, firsts: np.ndarray, shots: np.ndarray) -> np.ndarray:
        steps = np.zeros(len(firsts), np.int64)
        for rule in rules:
            enough = shots >= rule.shots
            rule.apply(measurements, firsts[enough])
            asked = cases.STEPS[measurements.rulings["case"][firsts[enough]]]
            steps[enough] = np.maximum(steps[enough], asked)
        return steps

    return next_steps


def rulings_on(
    rule: Rule, measurements: Measurements, firsts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The rulings on some items, and which of them are genuine."""
    rule.apply(measurements, firsts)
    rulings = measurements.rulings[firsts]
    troubled = np.isin(firsts[:, None] + np.arange(rule.shots), list(measurements.problems)).any(
        axis=1
    )
    return rulings, cases.IS_GENUINE[rulings["case"]] & ~troubled


def _score(
    measured: MeasuredItems, shots: int, fit: Fit
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The rows of `SCORED`, the rulings that any score could pass, and a line on each other."""
    # A broken file says nothing of the error rates, but a pattern that is not found is rejected.
    counted, problems = measured.readable_rows(), measured.measurements.problems
    for row, problem in problems.items():
        counted[row] = isinstance(problem, NotFound)
    chosen, fused = measured.having(shots, counted), measured.fused(shots, counted)
    firsts = measured.first_rows[chosen]
    rulings, may_pass = rulings_on(fit.rules[shots], measured.measurements, firsts)
    training, scored = fit.training_sets[shots], np.empty(len(fused), SCORED)
    scored["item"] = measured.items.numbers[chosen]
    scored["template_id"] = fused.template_ids
    scored["bare_score"] = rulings["score"]
    scored["score"] = np.where(may_pass, rulings["score"], np.inf)
    scored["flip_count"] = fused.scores(single_terms.standard_flip_count(training))
    scored["likelihood_ratio"] = fused.scores(single_terms.standard_llr(training))
    misses = [
        f"{measured.name(row)}: a miss: {cases.CASES[case].finding.reason}"
        for row, case in zip(firsts[~may_pass].tolist(), rulings["case"][~may_pass], strict=True)
        if row not in problems
    ]
    return scored, rulings[may_pass], misses


def score_held_out(
    items: dict[str, Items], fit: Fit, options: ReadOptions, advance: Callable[[int], None]
) -> HeldOut:
    pieces = {shots: {kind: [np.empty(0, SCORED)] for kind in items} for shots in fit.rules}
    watched, kept, skipped = [], list[MeasuredItems](), []
    for kind, some in items.items():
        for batch in some.batches():
            measured = batch.measure(fit.preprocessing, options, steps_of(fit.rules.values()))
            skipped += measured.problems()
            for shots in fit.rules:
                scored, sound, misses = _score(measured, shots, fit)
                pieces[shots][kind].append(scored)
                if (kind, shots) == (ORIGINALS, 1):
                    watched.append(sound)
                    kept += [measured] * (len(kept) < _MOST_BATCHES_KEPT)
                    skipped += misses
            advance(len(batch))
    joined = {n: {kind: np.concatenate(pieces[n][kind]) for kind in items} for n in pieces}
    return HeldOut(scored=joined, watched=np.concatenate(watched), originals=kept, skipped=skipped)
