"""The paper's experiment on one split: every strategy, fitted on one side, tried on the other."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bpcfast import theory
from bpcfast.kernels.patterns import PATTERNS
from bpcfast.scoring import guard, separation, thresholds
from bpcfast.scoring.aggregation import RANKINGS, Options, evidence
from bpcfast.scoring.sample import Training
from bpcfast.scoring.scorer import out_of_fold
from bpcfast.scoring.strategies import STRATEGIES

Key = tuple[str, str | None]  # a strategy and, for the paper's rules, an order
RULES: list[Key] = [(name, order) for order in ("ad", "da") for name in RANKINGS]
OTHERS: list[Key] = [(name, None) for name in STRATEGIES if name not in ("auto", *RANKINGS)]
ALL: list[Key] = [*RULES, *OTHERS, ("auto", None)]


def _with_interval(name: str, scores: list[np.ndarray], threshold: float) -> dict[str, float]:
    """The average error, between the means of both rates' exact limits: 95 % or more."""
    wrong = [scores[0] > threshold, scores[1] <= threshold]
    risk = thresholds.RISK / 4
    lows = [1 - thresholds.upper_bound(int((~w).sum()), len(w), risk) for w in wrong]
    highs = [thresholds.upper_bound(int(w.sum()), len(w), risk) for w in wrong]
    values = [w.mean() for w in wrong], lows, highs
    return {
        name + end: float(np.mean(v)) for end, v in zip(("", "_low", "_high"), values, strict=True)
    }


@dataclass(frozen=True, eq=False)
class Experiment:
    train: Training
    test: Training
    limits: dict[str, float]  # the guard's

    def trial(self, key: Key) -> tuple[dict[str, Any], list[np.ndarray]]:
        """A row of the table, and the bare scores of the test items."""
        strategy, options = STRATEGIES[key[0]], Options(key[1] or "ad")
        scorer = strategy.fit(self.train, options)
        if "k" in strategy.takes:
            options = Options(options.order, k=scorer.patterns)
        unseen = out_of_fold(self.train, lambda rest: strategy.fit(rest, options))
        threshold = separation.balanced_threshold(*unseen)
        scores = [scorer(sample) for sample in self.test.samples]
        candidates, misses, accepts = separation.error_curve(*scores)
        guarded = [
            np.where(guard.passes(self.limits, sample.features), score, np.inf)
            for sample, score in zip(self.test.samples, scores, strict=True)
        ]
        row = {
            "k": scorer.patterns,
            **_with_interval("min_error", scores, candidates[np.argmin(misses + accepts)]),
            **_with_interval("test_error", scores, threshold),
            "guarded_error": _with_interval("error", guarded, threshold)["error"],
            "test_originals": len(scores[0]),
            "test_fakes": len(scores[1]),
        }
        return row, scores

    def errors_by_size(self, key: Key) -> np.ndarray:
        """The minimal error of one of the paper's rules for each k of `SIZES`."""
        ranking = RANKINGS[key[0]](self.train, key[1] or "ad")
        originals, fakes = (ranking.curve(sample).T for sample in self.test.samples)
        return np.array(list(map(separation.least_error, originals, fakes)))

    def patterns(self) -> dict[str, np.ndarray]:
        """The pooled codebooks, and each pattern's minimal error alone: predicted, and found."""
        p, q = self.train.p, self.train.q
        length = self.train.originals.counts.mean(axis=0)
        turn = np.where(q < p, -1, 1)
        originals, fakes = ((turn * evidence(self.train, "ad", s)).T for s in self.test.samples)
        with np.errstate(invalid="ignore"):
            rates = [s.flips.sum(axis=0) / s.counts.sum(axis=0) for s in self.train.samples]
        return {
            "pattern": np.arange(PATTERNS),
            "occurrences": length,
            "p_original": rates[0],
            "p_fake": rates[1],
            "gamma_crit": theory.gamma_crit(p, q),
            "theory_error": theory.minimal_error(p, q, np.rint(length)),
            "measured_error": np.array(list(map(separation.least_error, originals, fakes))),
        }
