"""A fitted score, in the plain numbers that the kernels and the model file hold."""

import functools
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from bpcfast.kernels import deciding, feature, measure, scores
from bpcfast.kernels.counting.patterns import PATTERNS
from bpcfast.kernels.deciding import DIRECTION
from bpcfast.kernels.feature import STATISTICS

_ONE_CASE = np.zeros((1, 4))


@dataclass(frozen=True, eq=False, kw_only=True)
class CameraCompensation:
    """The joint distribution of the originals' grey statistics, at rising *compensation levels*.

    Level 0 stands for the calibration's own conditions. Each higher level adds more of the
    variation that other cameras and inks would cause. A picture gets the level that fits it best,
    and is judged in the standard deviations of originals at that level. Nothing is measured again.

    A *direction* has a weight for each statistic, one for hidden errors, and a constant.
    """

    centre: np.ndarray  # the originals' mean statistics
    # The level is the one with the least `away @ precision @ away + cost`.
    precisions: np.ndarray
    costs: np.ndarray
    # For each level: directions toward copies and a finer press. The last is the low band alone,
    # and the first of a joint score rises with the sensor's noise.
    scoring: np.ndarray
    accusing: np.ndarray  # those toward copies, where paper may vary too
    changes: np.ndarray  # a direction for each of `table.CHANGES`

    @staticmethod
    def neutral() -> "CameraCompensation":
        """It finds every picture usual, and gives it a score of 0."""
        nowhere = np.zeros((1, 1, DIRECTION))
        return CameraCompensation(
            centre=np.zeros(STATISTICS),
            precisions=np.zeros((1, STATISTICS, STATISTICS)),
            costs=np.zeros(1),
            scoring=nowhere,
            accusing=nowhere,
            changes=nowhere[0],
        )

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        """In the layout that the kernel needs."""
        return {f.name: np.ascontiguousarray(getattr(self, f.name)) for f in fields(self)}

    def has_valid_shapes(self, changes: int) -> bool:
        levels = len(self.costs)
        wanted: dict[str, tuple[Any, ...]] = {
            "centre": (STATISTICS,),
            "precisions": (levels, STATISTICS, STATISTICS),
            "costs": (levels,),
            "scoring": (levels, *self.scoring.shape[1:2], DIRECTION),
            "accusing": (levels, *self.accusing.shape[1:2], DIRECTION),
            "changes": (changes, DIRECTION),
        }
        return all(self.arrays[name].shape == shape for name, shape in wanted.items())


@dataclass(frozen=True, eq=False)
class Term:
    """One of the forms of `kernels.scores`, and its values."""

    form: int
    values: np.ndarray

    @staticmethod
    def of(form: int, *rows: np.ndarray | float) -> "Term":
        return Term(form, np.concatenate([np.ravel(row) for row in rows]).astype(np.float64))


@dataclass(frozen=True, eq=False)
class Scorer:
    """The largest of some weighted sums of terms. Higher is more like a fake.

    The default is a *joint* score: that of the grey statistics, or the sums if they are higher.
    """

    name: str
    terms: tuple[Term, ...]
    # A row for each sum: a weight for each term, then a constant.
    mix: np.ndarray = field(default_factory=lambda: np.array([[1.0, 0.0]]))
    patterns: int | None = None  # how many patterns one of the paper's rules keeps
    joint: CameraCompensation | None = None

    @staticmethod
    def of_statistics(compensation: CameraCompensation, name: str = "") -> "Scorer":
        """A joint score in which the flips have no part."""
        return Scorer(name, (), np.empty((0, 1)), joint=compensation)

    def less(self, amount: float) -> "Scorer":
        """With that taken from each sum."""
        return replace(self, mix=np.column_stack([self.mix[:, :-1], self.mix[:, -1] - amount]))

    @property
    def grey_features(self) -> int:
        """What the measuring kernel must be asked for."""
        read = {int(term.values[0]) for term in self.terms if term.form == scores.FEATURE}
        fine, coarse = feature.RESIDUAL in read, feature.COARSE_NOISE in read
        return measure.FINE * fine + measure.COARSE * coarse

    @functools.cached_property
    def packed(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Layout, values and mix, as `scores.score` takes them."""
        starts = np.cumsum([0, *(len(term.values) for term in self.terms)])[:-1]
        layout = np.column_stack([[term.form for term in self.terms], starts]).astype(np.int64)
        values = np.concatenate([np.empty(0), *(term.values for term in self.terms)])
        return layout, values, np.array(self.mix, np.float64, order="C")

    @property
    def reads_features(self) -> bool:
        return any(term.form in (scores.FEATURE, scores.WEIGHTED) for term in self.terms)

    def in_a_rule(self, compensation: CameraCompensation, *table: Any) -> tuple[Any, ...]:
        """A `deciding.Rule`, whose last four fields are the `table`."""
        return *self.packed, self.joint is not None, *compensation.arrays.values(), *table

    def scores(self, tallies: np.ndarray, features: np.ndarray) -> np.ndarray:
        """Of items whose shots are fused."""
        if self.joint is None:
            return scores.score_each(*self.packed, tallies, features)
        return self.decisions(features, tallies)["score"].copy()

    def decisions(
        self,
        features: np.ndarray,
        tallies: np.ndarray | None = None,
        conditions: np.ndarray = _ONE_CASE,
    ) -> np.ndarray:
        """Of a joint score, on items whose shots are fused. Only terms need the `tallies`."""
        assert self.joint is not None
        items = np.arange(len(features))
        tallies = np.zeros((len(items), 2, PATTERNS)) if tallies is None else tallies
        decisions = np.empty(len(items), deciding.DECISION)
        outcomes = np.zeros((int(conditions[-1, 0]) + 2, 2), np.int64)
        rule = self.in_a_rule(self.joint, conditions, outcomes, 0.0, np.empty(0))
        deciding.decide(rule, tallies.astype(np.int32), features, items, 1, decisions)
        return decisions
