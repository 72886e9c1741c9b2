"""The paper's experiment on one split: every strategy, fitted on one side, tried on the other."""

import functools
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from bpcfast import theory
from bpcfast.calibration import separation
from bpcfast.calibration.certifying.thresholds import DEFAULT_MISS_RATE
from bpcfast.calibration.strategies.catalogue import STRATEGIES, Strategy
from bpcfast.calibration.strategies.paper_rules import RULES, RuleOptions, evidence
from bpcfast.calibration.training_set import TrainingSet
from bpcfast.errors import BpcfastError
from bpcfast.kernels.counting.patterns import PATTERNS
from bpcfast.scoring import bounds
from bpcfast.scoring.deciding.rule import picture_faults
from bpcfast.scoring.deciding.scorer import Scorer
from bpcfast.study.experiments import rivals

PAPER_NAMES = {name: f"S{number} {name}" for number, name in enumerate(RULES, 1)}


class Contender(NamedTuple):
    strategy: str
    order: str | None = None  # only the paper's rules have one

    @staticmethod
    def of(row: Mapping[str, Any]) -> "Contender":
        return Contender(row["strategy"], row["order"])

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
    template_ids: np.ndarray  # of the test items: the originals, then the fakes


PAPERS_CONTENDERS = [Contender(name, order) for order in ("ad", "da") for name in RULES]
CONTENDERS = [
    *PAPERS_CONTENDERS,
    *(Contender(name) for name in STRATEGIES if name not in ("auto", *RULES)),
    Contender(rivals.PEARSON),
    Contender("auto"),
]


def by_contender(rows: Iterable[dict[str, Any]]) -> dict[Contender, list[dict[str, Any]]]:
    groups: dict[Contender, list[dict[str, Any]]] = {}
    for row in rows:
        groups.setdefault(Contender.of(row), []).append(row)
    return groups


def contender_named(name: str | tuple[str, str], among: Collection[Contender]) -> Contender:
    for contender in among:
        if name in (contender.strategy, contender, contender.label):
            return contender
    names = ", ".join(dict.fromkeys(contender.strategy for contender in among))
    raise BpcfastError(f"there is no score {name!r} to compare; choose from {names}")


def _threshold(originals: np.ndarray, fakes: np.ndarray | None = None) -> float:
    if fakes is None:
        return float(np.quantile(originals, 1 - DEFAULT_MISS_RATE, method="higher"))
    return separation.balanced_threshold(originals, fakes)


def fit_with_threshold(
    strategy: Strategy, training: TrainingSet, options: RuleOptions
) -> tuple[Scorer, float]:
    """A bare score, and a threshold from its out-of-fold values. It has no certificate."""
    scorer = strategy.fit(training, options)
    if "k" in strategy.takes:  # every fold keeps as many patterns, so that scores compare
        options = RuleOptions(order=options.order, k=scorer.patterns)
    scores = training.scores_out_of_fold(lambda rest: strategy.fit(rest, options))
    return scorer, _threshold(*scores)


def _with_interval(name: str, scores: Scores, threshold: float) -> dict[str, float]:
    """The average error, between the means of both rates' exact limits: 95 % or more."""
    errors = scores.originals > threshold, scores.fakes <= threshold
    risk = bounds.RISK / 4
    lows = [bounds.lower_bound(int(wrong.sum()), len(wrong), risk) for wrong in errors]
    highs = [bounds.upper_bound(int(wrong.sum()), len(wrong), risk) for wrong in errors]
    return {
        name: float(np.mean([wrong.mean() for wrong in errors])),
        f"{name}_low": float(np.mean(lows)),
        f"{name}_high": float(np.mean(highs)),
    }


@dataclass(frozen=True, eq=False)
class MeasuredSide:
    """The training items or the test items: originals, and one kind of fake."""

    counted: TrainingSet
    names: list[dict[int, str]]  # by their numbers: of the originals, then of the fakes
    by_function: dict[str, Scores]  # what the functions make of their pictures
    guard_limits: dict[str, float]

    @functools.cached_property
    def are_valid(self) -> list[list[bool]]:
        found = (picture_faults(self.guard_limits, items.features) for items in self.counted.kinds)
        return [[fault is None for fault in some] for some in found]


class TrainedScore(NamedTuple):
    scores: Callable[[MeasuredSide], Scores]
    threshold: float
    patterns: int | None = None  # that it keeps

    def on(self, test: MeasuredSide) -> Performance:
        scores, threshold = self.scores(test), self.threshold
        guarded = Scores(*map(np.where, test.are_valid, scores, (np.inf, np.inf)))
        candidates, misses, accepts = separation.error_curve(*scores)
        row = {
            "k": self.patterns,
            **_with_interval("min_error", scores, candidates[np.argmin(misses + accepts)]),
            **_with_interval("test_error", scores, threshold),
            "guarded_error": _with_interval("error", guarded, threshold)["error"],
            "test_originals": len(scores.originals),
            "test_fakes": len(scores.fakes),
            "auc": separation.area_under_curve(*scores),
            "false_accept_at_5": separation.false_accepts_at(0.05, *scores),
            "false_accept_at_1": separation.false_accepts_at(0.01, *scores),
            "originals_rejected": float(np.mean(scores.originals > threshold)),
            "fakes_accepted": float(np.mean(scores.fakes <= threshold)),
        }
        templates = np.concatenate([items.template_ids for items in test.counted.kinds])
        return Performance(row, scores, threshold, templates)


@dataclass(frozen=True, eq=False)
class Experiment:
    """It trains on one kind of fake."""

    train: MeasuredSide
    tests: dict[str, MeasuredSide]  # by the kind of fake
    estimators: Mapping[str, Any]

    def needs_fakes(self, contender: Contender) -> bool:
        if (name := contender.strategy) in self.estimators:
            return rivals.learns_from_fakes(self.estimators[name])
        return name in STRATEGIES and (STRATEGIES[name].needs_fakes or contender.order == "da")

    def fit(self, contender: Contender, with_fakes: bool = True) -> TrainedScore:
        name, training = contender.strategy, self.train.counted
        training = training if with_fakes else replace(training, fakes=None)
        if name in self.estimators:
            fit = functools.partial(rivals.fit_estimator, name, self.estimators[name])
            threshold, score = _threshold(*training.out_of_fold(fit)), fit(training)
            return TrainedScore(lambda test: Scores(*map(score, test.counted.kinds)), threshold)
        if name in self.train.by_function:
            threshold = _threshold(*self.train.by_function[name][: len(training.kinds)])
            return TrainedScore(lambda test: test.by_function[name], threshold)
        options = RuleOptions(order=contender.order or "ad")
        scorer, threshold = fit_with_threshold(STRATEGIES[name], training, options)
        return TrainedScore(
            lambda test: Scores(*(items.scores(scorer) for items in test.counted.kinds)),
            threshold,
            scorer.patterns,
        )


class CountedSides(NamedTuple):
    """The two sides, for the paper's figures."""

    train: TrainingSet
    test: TrainingSet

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
