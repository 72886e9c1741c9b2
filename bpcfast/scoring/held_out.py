"""From held-out items to a finished rule: its threshold and its certificate."""

from dataclasses import dataclass, field

import numpy as np
from scipy import special

from bpcfast.errors import BpcfastError
from bpcfast.kernels import quality, scores
from bpcfast.kernels.patterns import PATTERNS
from bpcfast.scoring import codebook, guard, separation, terms, thresholds
from bpcfast.scoring.certificate import Certificate, Evidence
from bpcfast.scoring.part import Part
from bpcfast.scoring.rule import FAILURE, SCORE, Rule
from bpcfast.scoring.sample import Sample, Training
from bpcfast.scoring.scorer import Scorer, Term

# What is kept of each item: its score (infinite if the guard fails), its template, its flip count
# and likelihood ratio in binomial deviations, its number, and its score without the guard.
_SCORE, _GROUP, _COUNT, _RATIO, _ITEM, _BARE = range(6)


@dataclass(frozen=True)
class Aim:
    """The operating point that the user asked for."""

    miss_rate: float | None = None
    false_accept_rate: float | None = None

    def point(self, originals: np.ndarray, fakes: np.ndarray | None) -> thresholds.OperatingPoint:
        if self.miss_rate is not None:
            return thresholds.at_miss_rate(originals, fakes, self.miss_rate)
        if fakes is None:
            return thresholds.by_default(originals)
        if self.false_accept_rate is None:
            return thresholds.balanced(originals, fakes)
        return thresholds.at_false_accept_rate(originals, fakes, self.false_accept_rate)


def _evidence(wrong: np.ndarray, groups: np.ndarray, bound: float) -> Evidence:
    templates, failing = len(np.unique(groups)), len(np.unique(groups[wrong]))
    shared = 1 < templates < len(groups)
    by_template = thresholds.free_bound(failing, templates) if shared else None
    return Evidence(len(groups), int(wrong.sum()), bound, templates, by_template)


def _predicted_error(training: Training) -> float | None:
    """The ratio test's least average error under independent flips, in a normal approximation."""
    if training.fakes is None:
        return None
    p, q, length = training.p, training.q, training.originals.counts.mean(axis=0)
    weights = codebook.log_odds(p, q)[0]
    spread = sum(np.sqrt((weights**2 * length * r * (1 - r)).sum()) for r in (p, q))
    return float(special.ndtr(-(weights * length * (q - p)).sum() / (spread or 1)))


def _look_swapped(training: Training) -> bool:
    """The fakes match far better; or as well, and with fewer flips on the reliable patterns."""
    if training.fakes is None:
        return False
    originals, fakes = (sample.features[:, quality.MATCH] for sample in training.samples)
    lead, spread = fakes.mean() - originals.mean(), originals.std()
    reliable = np.argsort(training.p + training.q)[: PATTERNS // 4]
    cleaner = training.q[reliable].sum() < 0.6 * training.p[reliable].sum()
    return bool(lead > 3 * spread or (cleaner and lead > -spread))


@dataclass
class Trial:
    """A fitted score under test. It keeps a few numbers of each held-out item, never its counts."""

    shots: int
    training: Training
    scorer: Scorer
    limits: dict[str, float]
    rows: tuple[list[np.ndarray], ...] = field(default_factory=lambda: ([], []))

    def add(self, is_fake: bool, part: Part, usable: np.ndarray) -> None:
        chosen = part.having(self.shots, usable)
        seen, firsts, groups = part.seen, part.firsts[chosen], part.groups[chosen]
        arguments = self.shots, guard.table(self.limits), *self.scorer.packed, np.empty(0)
        judged = scores.judge(seen.tallies, seen.features, firsts, *arguments)
        score = np.where(judged[:, FAILURE] < 0, judged[:, SCORE], np.inf)
        sample = Sample.fused(seen, firsts, self.shots, groups)
        count = Term.of(scores.STANDARD, np.ones(PATTERNS), self.training.p)(sample)
        ratio = terms.standard_llr(self.training)(sample)
        self.rows[is_fake].append(
            np.column_stack([score, groups, count, ratio, part.items[chosen], judged[:, SCORE]])
        )

    def outliers(self) -> list[int]:
        """The originals that pass the guard, but score far above the others."""
        rows = np.concatenate(self.rows[0])
        return (
            rows[np.isfinite(rows[:, _SCORE]) & ~separation.usual(rows[:, _SCORE]), _ITEM]
            .astype(int)
            .tolist()
        )

    def doubts(self) -> list[str]:
        """Signs that the user gave the wrong pictures, which no bound can allow for."""
        rows, found = np.concatenate(self.rows[0]), []
        if _look_swapped(self.training):
            found.append(
                "the fakes are truer to their templates than the originals are. Check that the two "
                "are not swapped: if they are, this model passes fakes."
            )
        if 2 * len(np.unique(rows[:, [_GROUP, _COUNT, _RATIO]], axis=0)) < len(rows):
            found.append("most originals are copies of one another, so the bounds do not hold.")
        return found

    def conclude(self, aim: Aim, new_templates: bool) -> Rule:
        originals, fakes = (np.concatenate([np.empty((0, 6)), *rows]) for rows in self.rows)
        sound = originals[np.isfinite(originals[:, _SCORE])]
        if len(sound) < max(2, 0.7 * len(originals)):
            raise BpcfastError(
                f"only {len(sound)} of {len(originals)} held-out originals look like sound prints "
                "of their templates. Check the pairing, the alignment and the captures."
            )
        has_fakes = self.training.fakes is not None
        if has_fakes and not len(fakes):
            raise BpcfastError("no held-out fake could be used; give more fakes, or none")
        # A fake that the guard stops still shows where its kind scores; the next may get past it.
        telling = np.where(
            fakes[:, _BARE] > sound[:, _SCORE].max(), fakes[:, _BARE], fakes[:, _SCORE]
        )
        point = aim.point(originals[:, _SCORE], telling if has_fakes else None)
        misses = _evidence(
            originals[:, _SCORE] > point.threshold, originals[:, _GROUP], point.miss_bound
        )
        accepts = None
        if point.false_accept_bound is not None:
            accepted = fakes[:, _SCORE] <= point.threshold
            accepts = _evidence(accepted, fakes[:, _GROUP], point.false_accept_bound)
        certificate = Certificate(
            shots=self.shots,
            strategy=self.scorer.name,
            threshold=point.threshold,
            basis=point.basis,
            originals=misses,
            fakes=accepts,
            new_templates=new_templates,
            dispersion=float(sound[:, _COUNT].var(ddof=1)),
            score_dispersion=float(sound[:, _RATIO].var(ddof=1)),
            rated_misses=float((sound[:, _RATIO] > special.ndtri(0.99)).mean()),
            predicted_error=_predicted_error(self.training),
        )
        return Rule(self.scorer, self.limits, np.sort(originals[:, _SCORE]), certificate)
