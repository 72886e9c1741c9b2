"""What a strategy is fitted on, and cross-validation within it."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from bpcfast.calibration import codebook
from bpcfast.scoring.deciding.scorer import Scorer

FOLDS = 4
_FEWEST_TO_FIT = 2, 1  # originals, which need a spread, and fakes; else a fold is fitted on all


@dataclass(frozen=True, eq=False)
class FusedItems:
    """The counts and features of some items, each with its shots fused."""

    tallies: np.ndarray  # (N, 2, 512) int64: flips, then occurrences
    features: np.ndarray  # (N, FEATURES)
    template_ids: np.ndarray

    def __len__(self) -> int:
        return len(self.template_ids)

    def __getitem__(self, chosen: np.ndarray) -> "FusedItems":
        return FusedItems(self.tallies[chosen], self.features[chosen], self.template_ids[chosen])

    @property
    def flips(self) -> np.ndarray:
        return self.tallies[:, 0]

    @property
    def counts(self) -> np.ndarray:
        return self.tallies[:, 1]

    @functools.cached_property
    def codebook(self) -> np.ndarray:
        return codebook.estimate(*self.tallies.sum(axis=0))

    def scores(self, scorer: Scorer) -> np.ndarray:
        return scorer.scores(self.tallies, self.features)


# For each augmentation of `augmentation/sample.py`: how it moves the features, in one row per try.
Shifts = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class TrainingSet:
    originals: FusedItems
    fakes: FusedItems | None = None
    shifts: Shifts = field(default_factory=dict)  # empty where there are only counts

    @property
    def kinds(self) -> list[FusedItems]:
        """The originals and, if there are any, the fakes."""
        return [self.originals] if self.fakes is None else [self.originals, self.fakes]

    @property
    def p(self) -> np.ndarray:
        return self.originals.codebook

    @property
    def q(self) -> np.ndarray:
        """The fakes' codebook or, without fakes, that of the modelled copy."""
        return codebook.modelled_copy(self.p) if self.fakes is None else self.fakes.codebook

    def centred(self, scorer: Scorer) -> Scorer:
        """With a mean of 0 on the originals, so that the scores of different fits compare."""
        return scorer.less(self.originals.scores(scorer).mean())

    def _fold_numbers(self) -> list[np.ndarray]:
        """For each kind, the fold of each item: by template or, if those are too few, by item."""
        known = np.concatenate([items.template_ids for items in reversed(self.kinds)])
        distinct, first = np.unique(known, return_index=True)
        ranks = np.argsort(np.argsort(first))  # templates with fakes first, so that they spread
        folds = [ranks[np.searchsorted(distinct, k.template_ids)] % FOLDS for k in self.kinds]
        if any(np.ptp(numbers) == 0 for numbers in folds):
            return [np.arange(len(items)) % FOLDS for items in self.kinds]
        return folds

    def _folds(self) -> Iterator[tuple["TrainingSet", list[np.ndarray]]]:
        """What to fit on, and for each kind a mask of the items to score."""
        folds = self._fold_numbers()
        for fold in np.unique(np.concatenate(folds)):
            masks = [numbers == fold for numbers in folds]
            sides = zip(self.kinds, masks, _FEWEST_TO_FIT, strict=False)
            rest = (
                items if (~mask).sum() < fewest else items[~mask] for items, mask, fewest in sides
            )
            yield TrainingSet(next(rest), next(rest, None), self.shifts), masks

    def out_of_fold(
        self, fit: Callable[["TrainingSet"], Callable[[FusedItems], np.ndarray]]
    ) -> list[np.ndarray]:
        """For each of `kinds`, what its items give under a fit without their templates."""
        results: list[np.ndarray] = []
        for rest, masks in self._folds():
            apply = fit(rest)
            found = [apply(items[mask]) for items, mask in zip(self.kinds, masks, strict=True)]
            results = results or [np.empty((len(k), *found[0].shape[1:])) for k in self.kinds]
            for result, mask, values in zip(results, masks, found, strict=True):
                result[mask] = values
        return results

    def scores_out_of_fold(self, fit: Callable[["TrainingSet"], Scorer]) -> list[np.ndarray]:
        return self.out_of_fold(lambda rest: functools.partial(FusedItems.scores, scorer=fit(rest)))
