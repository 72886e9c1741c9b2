"""Some originals or some fakes, before and after they are measured.

Whatever calibration has for both kinds, it keeps in a dictionary with the keys `ORIGINALS` and, if
there are any, `FAKES`.
"""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from bpcfast.calibration.limits import are_clearly_damaged
from bpcfast.calibration.training_set import FusedItems
from bpcfast.imaging.sources import Source
from bpcfast.kernels import scores
from bpcfast.kernels.threads import map_in_threads
from bpcfast.read_options import ReadOptions
from bpcfast.scoring.deciding.rule import DecisionRule, Rules
from bpcfast.scoring.measuring.measurements import Measurements, Part, Step
from bpcfast.scoring.measuring.preprocessing import Preprocessing

ORIGINALS, FAKES = "originals", "fakes"
_BATCH = 512  # items whose counts are in memory at once


@dataclass(frozen=True, eq=False)
class Items:
    source: Source
    numbers: np.ndarray  # in the source
    template_ids: np.ndarray  # equal for items that share a template, whatever their kind

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, chosen: np.ndarray | slice) -> "Items":
        return Items(self.source, self.numbers[chosen], self.template_ids[chosen])

    @property
    def shots(self) -> np.ndarray:
        return self.source.shots[self.numbers]

    def batches(self) -> Iterator["Items"]:
        return (self[start : start + _BATCH] for start in range(0, len(self), _BATCH))

    def measure(
        self, preprocessing: Preprocessing, options: ReadOptions, rules: Rules | None = None
    ) -> "MeasuredItems":
        """With every step that the rules ask for, since each will decide on each item."""
        measured = Measurements(self.source, self.numbers, preprocessing, options)

        def look_at(part: Part) -> None:
            pictures, _ = measured.first_look(part)
            measured.examine(part, pictures, _steps(measured, part, rules).tolist())

        map_in_threads(look_at, measured.parts, options.threads)
        return MeasuredItems(self, measured)


def _steps(measured: Measurements, part: Part, rules: Rules | None) -> np.ndarray:
    """Before there are rules, every item gets the input check, and clear damage is left out."""
    if rules is None:
        rows = part.firsts[:, None] + np.arange(part.shots)
        damaged = are_clearly_damaged(measured.features[rows.ravel()]).reshape(rows.shape)
        return np.where(damaged.any(axis=1), Step.SECOND_LOOK, Step.INPUT_CHECK)
    able = (rule for shots, rule in rules.items() if shots <= part.shots)
    return np.max([rule.decide(measured, part.firsts)["step"] for rule in able], axis=0)


def all_items(sources: Iterable[Source]) -> list[Items]:
    """The items of each source, with the templates numbered in order of appearance."""
    ids: dict[Hashable, int] = {}

    def numbered(source: Source) -> np.ndarray:
        return np.array([ids.setdefault(key, len(ids)) for key in source.template_keys], np.int64)

    return [Items(source, np.arange(len(source.shots)), numbered(source)) for source in sources]


@dataclass(frozen=True, eq=False)
class MeasuredItems:
    """A *row* is one shot. `usable` is a mask of rows."""

    items: Items
    measurements: Measurements

    @property
    def first_rows(self) -> np.ndarray:
        return self.measurements.firsts

    def readable_rows(self) -> np.ndarray:
        readable = np.ones(len(self.measurements.features), bool)
        readable[list(self.measurements.problems)] = False
        return readable

    def having(self, shots: int, usable: np.ndarray) -> np.ndarray:
        """A mask of the items whose first so many shots exist and are usable."""
        chosen = self.items.shots >= shots
        chosen[chosen] = usable[self.first_rows[chosen, None] + np.arange(shots)].all(axis=1)
        return chosen

    def fused(self, shots: int, usable: np.ndarray) -> FusedItems:
        """Those items, each as its first so many shots."""
        chosen, rows = self.having(shots, usable), self.measurements
        tallies, features = scores.fuse(rows.tallies, rows.features, self.first_rows[chosen], shots)
        return FusedItems(tallies, features, self.items.template_ids[chosen])

    def decided(self, rule: DecisionRule, firsts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The decisions on the items that begin at these rows, and which of them pass."""
        decisions = rule.decide(self.measurements, firsts)
        are_readable = self.readable_rows()[firsts[:, None] + np.arange(rule.shots)].all(axis=1)
        return decisions, rule.table.is_genuine[decisions["case"]] & are_readable

    def name(self, row: int) -> str:
        item = np.searchsorted(self.first_rows, row, "right") - 1
        return self.items.source.name(int(self.items.numbers[item]))

    def problems(self) -> list[str]:
        problems = sorted(self.measurements.problems.items())
        return [f"{self.name(row)}: {problem}" for row, problem in problems]
