"""Scoring the held-out items. A few numbers of each are kept, and never its counts."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bpcfast.calibration.fitting import Fit
from bpcfast.calibration.items import ORIGINALS, Items, MeasuredItems
from bpcfast.calibration.strategies import single_terms
from bpcfast.errors import NotFound
from bpcfast.read_options import ReadOptions
from bpcfast.scoring import guard

SCORED = np.dtype(
    [
        ("item", np.int64),
        ("template_id", np.int64),
        ("score", np.float64),  # infinite if a shot fails the guard
        ("bare_score", np.float64),  # whatever the guard says
        ("flip_count", np.float64),  # in binomial standard deviations from the expected
        ("likelihood_ratio", np.float64),  # likewise
    ]
)


@dataclass(frozen=True, eq=False, kw_only=True)
class HeldOut:
    scored: dict[int, dict[str, np.ndarray]]  # rows of `SCORED`, by number of shots and by kind
    features: np.ndarray  # of the originals' sound shots
    skipped: list[str]


def _score(measured: MeasuredItems, sound: np.ndarray, shots: int, fit: Fit) -> np.ndarray:
    # A broken file says nothing of the error rates, but a pattern that is not found is rejected.
    counted = measured.readable_rows()
    for row, problem in measured.measurements.problems.items():
        counted[row] = isinstance(problem, NotFound)
    chosen, fused = measured.having(shots, counted), measured.fused(shots, counted)
    training, scored = fit.training_sets[shots], np.empty(len(fused), SCORED)
    scored["item"] = measured.items.numbers[chosen]
    scored["template_id"] = fused.template_ids
    scored["bare_score"] = fused.scores(fit.scorers[shots])
    scored["score"] = np.where(measured.having(shots, sound)[chosen], scored["bare_score"], np.inf)
    scored["flip_count"] = fused.scores(single_terms.standard_flip_count(training))
    scored["likelihood_ratio"] = fused.scores(single_terms.standard_llr(training))
    return scored


def score_held_out(
    items: dict[str, Items], fit: Fit, options: ReadOptions, advance: Callable[[int], None]
) -> HeldOut:
    pieces = {shots: {kind: [np.empty(0, SCORED)] for kind in items} for shots in fit.scorers}
    features, skipped = [], []
    for kind, some in items.items():
        for batch in some.batches():
            (measured,) = batch.measure([fit.preprocessing], options)
            checks = guard.failed_checks(fit.guard_limits, measured.measurements.features)
            sound, readable = np.array([c is None for c in checks]), measured.readable_rows()
            for shots in fit.scorers:
                pieces[shots][kind].append(_score(measured, sound, shots, fit))
            skipped += measured.problems()
            if kind == ORIGINALS:
                features.append(measured.measurements.features[readable & sound])
                skipped += [
                    f"{measured.name(row)}: a miss: {check.reason}"
                    for row, check in enumerate(checks)
                    if check is not None and readable[row]
                ]
            advance(len(batch))
    scored = {n: {kind: np.concatenate(pieces[n][kind]) for kind in items} for n in pieces}
    return HeldOut(scored=scored, features=np.concatenate(features), skipped=skipped)
