"""What the user asks of an evaluation."""

import operator
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bpcfast.calibration.strategies.catalogue import STRATEGIES
from bpcfast.errors import BpcfastError
from bpcfast.read_options import ReadOptions

FEWEST = 4  # items of a kind, to train on and to test on
Side = int | np.ndarray | None  # a number of items, their indices or a mask, or whatever is left


def side_of(given: Any, name: str) -> Side:
    if given is None:
        return None
    if np.ndim(given) == 0 and hasattr(given, "__index__"):
        return operator.index(given) or None
    chosen = np.asarray(given)
    if chosen.ndim != 1 or chosen.dtype.kind not in "biu":
        raise BpcfastError(f"{name} must be a number of items, a list of their indices, or a mask")
    return chosen


@dataclass(frozen=True, kw_only=True, eq=False)
class EvaluationOptions:
    seed: int = 0
    repeats: int = 1
    train: Side = None
    test: Side = None
    match_histograms: bool = False
    scores: Mapping[str, Any] = field(default_factory=dict)  # the user's own
    reading: ReadOptions = field(default_factory=ReadOptions)

    @property
    def has_indices(self) -> bool:
        return any(isinstance(side, np.ndarray) for side in (self.train, self.test))

    def __post_init__(self) -> None:
        too_few = any(isinstance(side, int) and side < FEWEST for side in (self.train, self.test))
        if self.repeats < 1 or self.seed < 0 or too_few:
            raise BpcfastError(
                f"repeats must be 1 or more, seed 0 or more, train and test {FEWEST} or more"
            )
        if self.repeats > 1 and self.has_indices:
            raise BpcfastError("indices fix the split; for several, call evaluate once for each")
        if not isinstance(self.scores, Mapping):
            raise BpcfastError('scores must be a dictionary, such as {"mine": function}')
        for name, score in self.scores.items():
            if not isinstance(name, str) or name in STRATEGIES:
                raise BpcfastError(f"the name {name!r} is taken by a strategy, or is no text")
            if isinstance(score, type) or not (callable(score) or hasattr(score, "fit")):
                raise BpcfastError(
                    f"the score {name} must be a function of templates and captures, or an "
                    "instance of a scikit-learn estimator"
                )
