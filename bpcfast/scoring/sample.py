"""Measured items, as strategies see them, and their division by template."""

import functools
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bpcfast.scoring import codebook
from bpcfast.scoring.observation import Observation

FOLDS = 4


@dataclass(frozen=True, eq=False)
class Sample:
    """Items with their shots fused."""

    tallies: np.ndarray  # (N, 2, 512) int64: flips, then occurrences
    features: np.ndarray  # (N, FEATURES)
    groups: np.ndarray  # a number for each template

    @staticmethod
    def fused(seen: Observation, firsts: np.ndarray, shots: int, groups: np.ndarray) -> "Sample":
        """The first `shots` shots of the items whose rows begin at `firsts`."""
        rows = firsts[:, None] + np.arange(shots)
        tallies = seen.tallies[rows].sum(axis=1, dtype=np.int64)
        return Sample(tallies, seen.features[rows].mean(axis=1), groups)

    def __len__(self) -> int:
        return len(self.groups)

    def __getitem__(self, chosen: np.ndarray) -> "Sample":
        return Sample(self.tallies[chosen], self.features[chosen], self.groups[chosen])

    @property
    def flips(self) -> np.ndarray:
        return self.tallies[:, 0]

    @property
    def counts(self) -> np.ndarray:
        return self.tallies[:, 1]

    @functools.cached_property
    def codebook(self) -> np.ndarray:
        return codebook.estimate(*self.tallies.sum(axis=0))


@dataclass(frozen=True, eq=False)
class Training:
    originals: Sample
    fakes: Sample | None = None

    @property
    def samples(self) -> list[Sample]:
        return [self.originals] if self.fakes is None else [self.originals, self.fakes]

    @property
    def p(self) -> np.ndarray:
        return self.originals.codebook

    @property
    def q(self) -> np.ndarray:
        """The fakes' codebook or, without fakes, that of the modelled copy."""
        return codebook.modelled_copy(self.p) if self.fakes is None else self.fakes.codebook

    def folds(self) -> Iterator[tuple["Training", list[np.ndarray]]]:
        """Cross-validation by template: what to fit on, and which of each sample to score."""
        known = np.concatenate([sample.groups for sample in reversed(self.samples)])
        distinct, first = np.unique(known, return_index=True)
        ranks = np.argsort(np.argsort(first))  # templates with fakes first, so that they spread
        labels = [ranks[np.searchsorted(distinct, s.groups)] % FOLDS for s in self.samples]
        if any(np.ptp(label) == 0 for label in labels):  # too few templates: by item, then
            labels = [np.arange(len(sample)) % FOLDS for sample in self.samples]
        for fold in np.unique(np.concatenate(labels)):
            scored = [label == fold for label in labels]
            rest = [s if m.all() else s[~m] for s, m in zip(self.samples, scored, strict=True)]
            yield Training(*rest), scored


def number_groups(classes: Sequence[Sequence[Hashable]]) -> list[np.ndarray]:
    """Number the templates of several sources alike, in order of appearance."""
    numbers: dict[Hashable, int] = {}
    return [
        np.array([numbers.setdefault(group, len(numbers)) for group in groups], np.int64)
        for groups in classes
    ]


def _take_groups(
    groups: list[np.ndarray], wanted: list[int], spared: list[int], seed: int
) -> list[np.ndarray]:
    total = 1 + max(int(g.max(initial=0)) for g in groups)
    sizes = np.stack([np.bincount(g, minlength=total) for g in groups], axis=1)
    order = np.random.default_rng(seed).permutation(total)
    order = order[np.argsort(-(sizes[order] > 0).sum(axis=1), kind="stable")]
    chosen, taken, most = np.zeros(total, bool), np.zeros(len(groups)), sizes.sum(axis=0) - spared
    for enough in (np.all, np.any):  # first the groups that overfill no class
        for group in order[~chosen[order]]:
            short = taken < wanted
            if not short.any():
                break
            if enough(short[sizes[group] > 0]) and np.all(taken + sizes[group] <= most):
                chosen[group], taken = True, taken + sizes[group]
    return [chosen[g] for g in groups]


def split(
    groups: list[np.ndarray], wanted: list[int], spared: list[int], seed: int = 0
) -> tuple[list[np.ndarray], bool]:
    """Pick about `wanted` items of each class at random, leaving `spared` or more.

    It picks whole templates, and says so; where there are too few for that, it picks items.
    """
    chosen = _take_groups(groups, wanted, spared, seed)
    sizes = zip((mask.sum() for mask in chosen), wanted, strict=True)
    if len(np.unique(groups[0])) >= 4 and all(max(w // 2, 2) <= n <= 4 * w for n, w in sizes):
        return chosen, True
    order = [np.random.default_rng(seed).permutation(len(members)) for members in groups]
    return [ranks < want for ranks, want in zip(order, wanted, strict=True)], False
