"""A fitted score, in the plain numbers that the kernels and the model file hold."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from bpcfast.kernels import quality, scores
from bpcfast.scoring.sample import Sample, Training


@dataclass(frozen=True, eq=False)
class Term:
    """One of the forms of `kernels.scores`, and its values."""

    form: int
    values: np.ndarray

    @staticmethod
    def of(form: int, *rows: np.ndarray | float) -> "Term":
        return Term(form, np.concatenate([np.ravel(row) for row in rows]).astype(np.float64))

    def __call__(self, sample: Sample) -> np.ndarray:
        return scores.terms(self.form, self.values, sample.tallies, sample.features)


@dataclass(frozen=True, eq=False)
class Scorer:
    """The largest of some weighted sums of terms. Higher is more like a fake."""

    name: str
    terms: tuple[Term, ...]
    mix: np.ndarray = field(default_factory=lambda: np.array([[1.0, 0.0]]))  # weights, a constant
    patterns: int | None = None  # how many patterns one of the paper's rules keeps

    def __call__(self, sample: Sample) -> np.ndarray:
        return mixed(np.stack([term(sample) for term in self.terms], axis=1), self.mix)

    def centred(self, sample: Sample) -> "Scorer":
        """With a mean of 0 on this sample, so that the scores of different fits compare."""
        mix = self.mix.copy()
        mix[:, -1] -= self(sample).mean()
        return replace(self, mix=mix)

    @property
    def needs_grey(self) -> bool:
        return any(t.form == scores.FEATURE and t.values[0] == quality.RESIDUAL for t in self.terms)

    @functools.cached_property
    def packed(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Layout, values and mix, as `scores.judge` takes them."""
        starts = np.cumsum([0, *(len(term.values) for term in self.terms)])[:-1]
        layout = np.column_stack([[term.form for term in self.terms], starts]).astype(np.int64)
        values = np.concatenate([term.values for term in self.terms])
        return layout, values, np.array(self.mix, np.float64, order="C")


def mixed(terms: np.ndarray, mix: np.ndarray) -> np.ndarray:
    return (terms @ mix[:, :-1].T + mix[:, -1]).max(axis=1)


def out_of_fold(
    training: Training, fit: Callable[[Training], Callable[[Sample], np.ndarray]]
) -> list[np.ndarray]:
    """For each sample, what its items score under a fit that has not seen their templates."""
    results: list[np.ndarray] = []
    for rest, chosen in training.folds():
        score = fit(rest)
        found = [score(s[mask]) for s, mask in zip(training.samples, chosen, strict=True)]
        results = results or [np.empty((len(s), *found[0].shape[1:])) for s in training.samples]
        for result, mask, values in zip(results, chosen, found, strict=True):
            result[mask] = values
    return results
