"""A fitted score, in the plain numbers that the kernels and the model file hold."""

import functools
from dataclasses import dataclass, field

import numpy as np

from bpcfast.kernels import feature, measure, scores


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
    """The largest of some weighted sums of terms. Higher is more like a fake."""

    name: str
    terms: tuple[Term, ...]
    # A row for each sum: a weight for each term, then a constant.
    mix: np.ndarray = field(default_factory=lambda: np.array([[1.0, 0.0]]))
    patterns: int | None = None  # how many patterns one of the paper's rules keeps
    quick: "Scorer | None" = None  # where this one needs the second look: a stand-in that does not

    @property
    def features(self) -> set[int]:
        """Those that it reads."""
        single = [t.values for t in self.terms if t.form == scores.FEATURE]
        weighted = [np.flatnonzero(t.values) for t in self.terms if t.form == scores.WEIGHTED]
        return {int(number) for numbers in single + weighted for number in numbers}

    @property
    def grey_features(self) -> int:
        """What the measuring kernel must be asked for."""
        first_look = (self.quick or self).features
        fine, coarse = (k in first_look for k in (feature.RESIDUAL, feature.COARSE_NOISE))
        return measure.FINE * fine + measure.COARSE * coarse

    @functools.cached_property
    def packed(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Layout, values and mix, as `scores.score` takes them."""
        starts = np.cumsum([0, *(len(term.values) for term in self.terms)])[:-1]
        layout = np.column_stack([[term.form for term in self.terms], starts]).astype(np.int64)
        values = np.concatenate([term.values for term in self.terms])
        return layout, values, np.array(self.mix, np.float64, order="C")
