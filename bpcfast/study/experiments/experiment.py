"""The paper's experiment on one split: every strategy, fitted on one side, tried on the other."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bpcfast import theory
from bpcfast.calibration import separation
from bpcfast.calibration.strategies.catalogue import STRATEGIES, Strategy
from bpcfast.calibration.strategies.paper_rules import RULES, RuleOptions, evidence
from bpcfast.calibration.training_set import TrainingSet
from bpcfast.kernels.counting.patterns import PATTERNS
from bpcfast.scoring import bounds
from bpcfast.scoring.deciding.rule import picture_faults
from bpcfast.scoring.deciding.scorer import Scorer
from bpcfast.study.experiments import rivals

PAPER_NAMES = {name: f"S{number} {name}" for number, name in enumerate(RULES, 1)}


class Contender(NamedTuple):
    strategy: str
    order: str | None = None  # only the paper's rules have one

    @property
    def label(self) -> str:
        return f"{PAPER_NAMES[self.strategy]}, {self.order}" if self.order else self.strategy


class Scores(NamedTuple):
    originals: np.ndarray
    fakes: np.ndarray


class Performance(NamedTuple):
    row: dict[str, Any]  # of the table
    scores: Scores  # of the test items, without the guard
    threshold: float  # from the training side


PAPERS_CONTENDERS = [Contender(name, order) for order in ("ad", "da") for name in RULES]
CONTENDERS = [
    *PAPERS_CONTENDERS,
    *(Contender(name) for name in STRATEGIES if name not in ("auto", *RULES)),
    Contender(rivals.PEARSON),
    Contender("auto"),
]


def fit_with_threshold(
    strategy: Strategy, training: TrainingSet, options: RuleOptions
) -> tuple[Scorer, float]:
    """A bare score, and the balanced threshold on its out-of-fold values. It has no certificate."""
    scorer = strategy.fit(training, options)
    if "k" in strategy.takes:  # every fold keeps as many patterns, so that scores compare
        options = RuleOptions(order=options.order, k=scorer.patterns)
    originals, fakes = training.scores_out_of_fold(lambda rest: strategy.fit(rest, options))
    return scorer, separation.balanced_threshold(originals, fakes)


def _with_interval(name: str, scores: Scores, threshold: float) -> dict[str, float]:
    """The average error, between the means of both rates' exact limits: 95 % or more."""
    errors = scores.originals > threshold, scores.fakes <= threshold
    risk = bounds.RISK / 4
    lows = [1 - bounds.upper_bound(int((~wrong).sum()), len(wrong), risk) for wrong in errors]
    highs = [bounds.upper_bound(int(wrong.sum()), len(wrong), risk) for wrong in errors]
    return {
        name: float(np.mean([wrong.mean() for wrong in errors])),
        f"{name}_low": float(np.mean(lows)),
        f"{name}_high": float(np.mean(highs)),
    }


class Pictured(NamedTuple):
    """The items of one side, and what the functions make of their pictures."""

    items: list[dict[int, str]]  # names by numbers: of the originals, then of the fakes
    scores: dict[str, Scores]


@dataclass(frozen=True, eq=False)
class Experiment:
    train: TrainingSet
    test: TrainingSet
    train_pictures: Pictured
    test_pictures: Pictured
    estimators: Mapping[str, Any]
    guard_limits: dict[str, float]

    def _fit_and_score(self, contender: Contender) -> tuple[Scores, float, int | None]:
        """The test items' scores, the threshold from the training side, and the patterns kept."""
        name = contender.strategy
        if name in self.estimators:
            fit = functools.partial(rivals.fit_estimator, name, self.estimators[name])
            threshold = separation.balanced_threshold(*self.train.out_of_fold(fit))
            return Scores(*map(fit(self.train), self.test.kinds)), threshold, None
        if name in self.test_pictures.scores:
            threshold = separation.balanced_threshold(*self.train_pictures.scores[name])
            return self.test_pictures.scores[name], threshold, None
        options = RuleOptions(order=contender.order or "ad")
        scorer, threshold = fit_with_threshold(STRATEGIES[name], self.train, options)
        return (
            Scores(*(items.scores(scorer) for items in self.test.kinds)),
            threshold,
            scorer.patterns,
        )

    def run(self, contender: Contender) -> Performance:
        scores, threshold, patterns = self._fit_and_score(contender)
        found = (picture_faults(self.guard_limits, items.features) for items in self.test.kinds)
        valid = ([fault is None for fault in some] for some in found)
        guarded = Scores(
            *(np.where(s, bare, np.inf) for s, bare in zip(valid, scores, strict=True))
        )
        candidates, misses, accepts = separation.error_curve(*scores)
        row = {
            "k": patterns,
            **_with_interval("min_error", scores, candidates[np.argmin(misses + accepts)]),
            **_with_interval("test_error", scores, threshold),
            "guarded_error": _with_interval("error", guarded, threshold)["error"],
            "test_originals": len(scores.originals),
            "test_fakes": len(scores.fakes),
            "auc": separation.area_under_curve(*scores),
            "false_accept_at_5": separation.false_accepts_at(0.05, *scores),
            "false_accept_at_1": separation.false_accepts_at(0.01, *scores),
        }
        return Performance(row, scores, threshold)

    def errors_by_size(self, contender: Contender) -> np.ndarray:
        """The minimal error of one of the paper's rules for each k of `SIZES`."""
        ranking = RULES[contender.strategy](self.train, contender.order or "ad")
        originals, fakes = (ranking.curve(items).T for items in self.test.kinds)
        return np.array(list(map(separation.least_error, originals, fakes)))

    def patterns(self) -> dict[str, np.ndarray]:
        """The pooled codebooks, and each pattern's minimal error alone: predicted, and found."""
        p, q = self.train.p, self.train.q
        length = self.train.originals.counts.mean(axis=0)
        turn = np.where(q < p, -1, 1)
        originals, fakes = ((turn * evidence(self.train, "ad", s)).T for s in self.test.kinds)
        with np.errstate(invalid="ignore"):
            pooled_p, pooled_q = (s.flips.sum(0) / s.counts.sum(0) for s in self.train.kinds)
        return {
            "pattern": np.arange(PATTERNS),
            "occurrences": length,
            "p_original": pooled_p,
            "p_fake": pooled_q,
            "gamma_crit": theory.gamma_crit(p, q),
            "theory_error": theory.minimal_error(p, q, np.rint(length)),
            "measured_error": np.array(list(map(separation.least_error, originals, fakes))),
        }
