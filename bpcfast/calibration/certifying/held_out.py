"""Scoring the held-out items, and the signs of wrong pictures among them.

Of a large set, only a few numbers of each item are kept.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.lib.recfunctions import require_fields

from bpcfast.calibration import separation
from bpcfast.calibration.augmentation.sample import Sample
from bpcfast.calibration.fitting import Fit
from bpcfast.calibration.items import ORIGINALS, Items, MeasuredItems
from bpcfast.calibration.strategies import catalogue
from bpcfast.calibration.training_set import TrainingSet
from bpcfast.errors import NotFound
from bpcfast.imaging.sources import Source
from bpcfast.kernels import feature
from bpcfast.kernels.counting.patterns import PATTERNS
from bpcfast.kernels.deciding import DECISION
from bpcfast.read_options import ReadOptions
from bpcfast.scoring.deciding.cases import TABLE

_MOST_BATCHES_KEPT = 3
SCORED = np.dtype(
    [
        *DECISION.descr,
        ("item", np.int64),
        ("template_id", np.int64),
        ("rank", np.float64),  # the score, or infinity if no score could pass
        ("flip_count", np.float64),  # in binomial standard deviations from the expected
        ("likelihood_ratio", np.float64),  # likewise
    ]
)
_FAR_BETTER = 3  # standard deviations of the originals' match
_CLEANER = 0.6  # of the originals' flip rate on the reliable patterns


@dataclass(frozen=True, eq=False)
class HeldOut:
    scored: dict[int, dict[str, np.ndarray]]  # rows of `SCORED`, by number of shots and by kind
    originals: list[MeasuredItems]  # the first of them, whole
    skipped: list[str]


def _score(measured: MeasuredItems, shots: int, fit: Fit) -> tuple[np.ndarray, list[str]]:
    """The rows of `SCORED`, and a line on each item that no score could pass."""
    # A broken file says nothing of the error rates, but a pattern that is not found is rejected.
    counted, problems = measured.readable_rows(), measured.measurements.problems
    counted[[row for row, problem in problems.items() if isinstance(problem, NotFound)]] = True
    chosen, fused = measured.having(shots, counted), measured.fused(shots, counted)
    firsts = measured.first_rows[chosen]
    decisions, may_pass = measured.decided(fit.rules[shots], firsts)
    training, scored = fit.training_sets[shots], require_fields(decisions, SCORED)
    scored["item"], scored["template_id"] = measured.items.numbers[chosen], fused.template_ids
    scored["rank"] = np.where(may_pass, decisions["score"], np.inf)
    scored["flip_count"] = fused.scores(catalogue.standard_flip_count(training))
    scored["likelihood_ratio"] = fused.scores(catalogue.standard_llr(training))
    return scored, [
        f"{measured.name(row)}: a miss: {TABLE.cases[case].finding.reason}"
        for row, case in zip(firsts[~may_pass].tolist(), decisions["case"][~may_pass], strict=True)
        if row not in problems
    ]


def score_held_out(
    items: dict[str, Items], fit: Fit, options: ReadOptions, advance: Callable[[int], None]
) -> HeldOut:
    pieces = {shots: {kind: [np.empty(0, SCORED)] for kind in items} for shots in fit.rules}
    kept, skipped = list[MeasuredItems](), []
    for kind, some in items.items():
        for batch in some.batches():
            measured = batch.measure(fit.preprocessing, options, fit.rules)
            skipped += measured.problems()
            for shots in fit.rules:
                scored, misses = _score(measured, shots, fit)
                pieces[shots][kind].append(scored)
                skipped += misses if (kind, shots) == (ORIGINALS, 1) else []
            if kind == ORIGINALS and len(kept) < _MOST_BATCHES_KEPT:
                kept.append(measured)
            advance(len(batch))
    joined = {n: {kind: np.concatenate(pieces[n][kind]) for kind in items} for n in pieces}
    return HeldOut(joined, kept, skipped)


def outliers(originals: Source, scored: np.ndarray) -> list[str]:
    """The held-out originals that are valid pictures, but score far above the others."""
    apart = np.isfinite(scored["rank"]) & ~separation.is_inlier(scored["rank"])
    return [
        f"{originals.name(item)}: scores far above the other originals; check that it is one"
        for item in scored["item"][apart].tolist()
    ]


def _look_swapped(training: TrainingSet) -> bool:
    """The fakes match far better; or as well, and with fewer flips on the reliable patterns."""
    if training.fakes is None:
        return False
    originals, fakes = (items.features[:, feature.MATCH] for items in training.kinds)
    lead, spread = fakes.mean() - originals.mean(), originals.std()
    reliable = np.argsort(training.p + training.q)[: PATTERNS // 4]
    cleaner = training.q[reliable].sum() < _CLEANER * training.p[reliable].sum()
    return bool(lead > _FAR_BETTER * spread or (cleaner and lead > -spread))


def poor_scans(sample: Sample) -> list[str]:
    if sample.of_scans is None or sample.reading.from_scans:
        return []
    return [
        "the scans show less of the templates than the camera's pictures do, so they were not "
        "used. Scan at a higher resolution, in grey, and without compression."
    ]


def wrong_pictures(training: TrainingSet, scored_originals: np.ndarray) -> list[str]:
    found = []
    if _look_swapped(training):
        found.append(
            "the fakes are truer to their templates than the originals are. Check that the two "
            "are not swapped: if they are, this model passes fakes."
        )
    distinct = set(scored_originals[["template_id", "flip_count", "likelihood_ratio"]].tolist())
    if 2 * len(distinct) < len(scored_originals):
        found.append("most originals are copies of one another, so the bounds do not hold.")
    return found
