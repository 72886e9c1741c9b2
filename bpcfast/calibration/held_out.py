"""Scoring the held-out items. A few numbers of each are kept, and never its counts."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from bpcfast.calibration.fitting import Fit
from bpcfast.calibration.items import ORIGINALS, Items, MeasuredItems
from bpcfast.calibration.strategies import single_terms
from bpcfast.errors import NotFound
from bpcfast.read_options import ReadOptions
from bpcfast.scoring import guard
from bpcfast.scoring.examiner import Assessment, Examiner
from bpcfast.scoring.measurements import Doubts, Measurements

SCORED = np.dtype(
    [
        ("item", np.int64),
        ("template_id", np.int64),
        ("score", np.float64),  # infinite if there is an obstacle
        ("bare_score", np.float64),  # obstacle or not
        ("flip_count", np.float64),  # in binomial standard deviations from the expected
        ("likelihood_ratio", np.float64),  # likewise
    ]
)


@dataclass(frozen=True, eq=False, kw_only=True)
class HeldOut:
    scored: dict[int, dict[str, np.ndarray]]  # rows of `SCORED`, by number of shots and by kind
    features: np.ndarray  # of the originals' sound shots
    skipped: list[str]


def needing_a_second_look(examiners: Iterable[Examiner]) -> Doubts:
    """An item with several shots is also examined by its first few, so any examiner may ask."""

    def doubts(measurements: Measurements, firsts: np.ndarray, shots: np.ndarray) -> np.ndarray:
        needed = np.zeros(len(firsts), bool)
        for examiner in examiners:
            enough = shots >= examiner.shots
            needed[enough] |= ~examiner.first_look(measurements, firsts[enough])["suffices"]
        return needed

    return doubts


def assess_each(
    examiner: Examiner, measurements: Measurements, firsts: np.ndarray
) -> list[Assessment]:
    looks = zip(firsts.tolist(), examiner.first_look(measurements, firsts), strict=True)
    return [examiner.assess(measurements, range(k, k + examiner.shots), look) for k, look in looks]


def _score(measured: MeasuredItems, shots: int, fit: Fit) -> tuple[np.ndarray, list[str]]:
    """The rows of `SCORED`, and a line on each item that is rejected whatever its score."""
    # A broken file says nothing of the error rates, but a pattern that is not found is rejected.
    counted, problems = measured.readable_rows(), measured.measurements.problems
    for row, problem in problems.items():
        counted[row] = isinstance(problem, NotFound)
    chosen, fused = measured.having(shots, counted), measured.fused(shots, counted)
    firsts = measured.first_rows[chosen]
    assessed = assess_each(fit.examiners[shots], measured.measurements, firsts)
    training, scored = fit.training_sets[shots], np.empty(len(fused), SCORED)
    scored["item"] = measured.items.numbers[chosen]
    scored["template_id"] = fused.template_ids
    scored["bare_score"] = [one.score for one in assessed]
    scored["score"] = [np.inf if one.obstacle else one.score for one in assessed]
    scored["flip_count"] = fused.scores(single_terms.standard_flip_count(training))
    scored["likelihood_ratio"] = fused.scores(single_terms.standard_llr(training))
    misses = [
        f"{measured.name(row)}: a miss: {one.obstacle.reason}"
        for row, one in zip(firsts.tolist(), assessed, strict=True)
        if one.obstacle and row not in problems
    ]
    return scored, misses


def score_held_out(
    items: dict[str, Items], fit: Fit, options: ReadOptions, advance: Callable[[int], None]
) -> HeldOut:
    pieces = {shots: {kind: [np.empty(0, SCORED)] for kind in items} for shots in fit.examiners}
    features, skipped, doubts = [], [], needing_a_second_look(fit.examiners.values())
    for kind, some in items.items():
        for batch in some.batches():
            (measured,) = batch.measure([fit.preprocessing], options, doubts)
            skipped += measured.problems()
            for shots in fit.examiners:
                scored, misses = _score(measured, shots, fit)
                pieces[shots][kind].append(scored)
                skipped += misses if (kind, shots) == (ORIGINALS, 1) else []
            if kind == ORIGINALS:
                rows = measured.measurements.features[measured.readable_rows()]
                features.append(rows[guard.passes(fit.examiners[1].guard_limits, rows)])
            advance(len(batch))
    joined = {n: {kind: np.concatenate(pieces[n][kind]) for kind in items} for n in pieces}
    return HeldOut(scored=joined, features=np.concatenate(features), skipped=skipped)
