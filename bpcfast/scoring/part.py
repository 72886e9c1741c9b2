"""Some items of a source, measured, and the samples that can be drawn from them."""

from dataclasses import dataclass

import numpy as np

from bpcfast.scoring.observation import Observation
from bpcfast.scoring.sample import Sample
from bpcfast.scoring.sources import Source


@dataclass(frozen=True, eq=False)
class Part:
    source: Source
    items: np.ndarray
    groups: np.ndarray
    seen: Observation

    @property
    def shots(self) -> np.ndarray:
        return self.source.shots[self.items]

    @property
    def firsts(self) -> np.ndarray:
        return np.cumsum(self.shots) - self.shots

    def measured(self) -> np.ndarray:
        rows = np.ones(len(self.seen.features), bool)
        rows[list(self.seen.problems)] = False
        return rows

    def having(self, shots: int, good: np.ndarray) -> np.ndarray:
        """The items whose first `shots` rows exist and are `good`."""
        chosen = self.shots >= shots
        chosen[chosen] = good[self.firsts[chosen, None] + np.arange(shots)].all(axis=1)
        return chosen

    def sample(self, shots: int, good: np.ndarray) -> Sample:
        chosen = self.having(shots, good)
        return Sample.fused(self.seen, self.firsts[chosen], shots, self.groups[chosen])

    def name(self, row: int) -> str:
        return self.source.name(int(self.items[np.searchsorted(self.firsts, row, "right") - 1]))

    def problems(self) -> list[str]:
        return [f"{self.name(row)}: {why}" for row, why in sorted(self.seen.problems.items())]
