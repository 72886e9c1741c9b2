"""From items to the paper's experiments: a split into training and test items, measured."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bpcfast.calibration import limits
from bpcfast.calibration.augmentation.sample import Sample
from bpcfast.calibration.fit_preprocessing import fit_preprocessing
from bpcfast.calibration.items import FAKES, ORIGINALS, Items
from bpcfast.calibration.splitting import Split
from bpcfast.calibration.training_set import FusedItems, TrainingSet
from bpcfast.errors import BpcfastError
from bpcfast.kernels.measure import FINE
from bpcfast.progress import Advance
from bpcfast.study.experiments.experiment import Experiment, MeasuredSide, Scores
from bpcfast.study.experiments.rivals import PictureScores
from bpcfast.study.experiments.sides import (
    EvaluationOptions,
    Kinds,
    fakes_to_test,
    sides_of,
    templates_of,
)

_SHARED = "some templates are on both sides of the split, so the errors may be too low: "
_WHY_SHARED = {True: "the indices have it so", False: "there are too few templates to split by"}


class _Readable(NamedTuple):
    """The items that have some number of readable shots."""

    numbers: np.ndarray
    fused: FusedItems

    def among(self, items: Items) -> FusedItems:
        return self.fused[np.isin(self.numbers, items.numbers)]


class Setup:
    """Sets up experiments on one set of originals, and collects `notes` on what it leaves out."""

    def __init__(
        self,
        originals: Items,
        fakes: Mapping[str, Items],
        shot_numbers: list[int],
        options: EvaluationOptions,
    ) -> None:
        self.originals, self.fakes = originals, fakes
        self.shot_numbers, self.options = shot_numbers, options
        self.notes: list[str] = []
        self._trained_on = np.empty(0)
        self._estimators = {
            name: one for name, one in options.scores.items() if hasattr(one, "fit")
        }
        functions = {k: one for k, one in options.scores.items() if k not in self._estimators}
        self._picture_scores = PictureScores(functions, options.reading)

    def _measure(self, items: Items, advance: Advance) -> dict[int, _Readable]:
        pieces: dict[int, list[tuple[np.ndarray, ...]]] = {shots: [] for shots in self.shot_numbers}
        for batch in items.batches():
            measured = batch.measure(self._preprocessing, self.options.reading)
            self.notes += [f"skipped {problem}" for problem in measured.problems()]
            readable = measured.readable_rows()
            for shots, found in pieces.items():
                fused, chosen = measured.fused(shots, readable), measured.having(shots, readable)
                found.append((batch.numbers[chosen], fused.tallies, fused.features))
            advance(len(batch) / len(items) / (1 + len(self.fakes)))
        joined = {}
        for shots, found in pieces.items():
            numbers, tallies, features = map(np.concatenate, zip(*found, strict=True))
            joined[shots] = _Readable(
                numbers, FusedItems(tallies, features, items.template_ids[numbers])
            )
        return joined

    def _measure_all(self, training: Items, advance: Advance) -> None:
        """The preprocessing is fitted too, so it changes if the training originals do."""
        if np.array_equal(training.numbers, self._trained_on):
            return advance(1)
        reading, matching = self.options.reading, self.options.match_histograms
        self._preprocessing = fit_preprocessing(
            training, reading, reference=matching, grey_features=FINE
        )
        self._originals = self._measure(self.originals, advance)
        self._fakes = {kind: self._measure(items, advance) for kind, items in self.fakes.items()}
        valid = training[np.isin(training.numbers, self._originals[1].numbers)]
        sample = Sample.of(valid, self._preprocessing, reading) if len(valid) else None
        self._shifts = sample.shifts() if sample else {}
        self._trained_on = training.numbers

    def _readable(self, side: Kinds, kind: str, shots: int) -> list[Items]:
        """Its originals, and its fakes, which are of this kind."""
        measured = {ORIGINALS: self._originals[shots], FAKES: self._fakes[kind][shots]}
        return [some[np.isin(some.numbers, measured[k].numbers)] for k, some in side.items()]

    def _side(self, side: Kinds, kind: str, shots: int, guard: dict[str, float]) -> MeasuredSide:
        readable = self._readable(side, kind, shots)
        fused = (
            self._originals[shots].among(readable[0]),
            self._fakes[kind][shots].among(readable[1]),
        )
        originals, fakes = (
            self._picture_scores.of(some, shots, self._preprocessing) for some in readable
        )
        return MeasuredSide(
            TrainingSet(*fused, self._shifts),
            [{k: some.source.name(k) for k in some.numbers.tolist()} for some in readable],
            {name: Scores(originals[name], fakes[name]) for name in originals},
            guard,
        )

    def _lack(self, side: Kinds, kind: str) -> str | None:
        for shots in self.shot_numbers:
            if min(map(len, self._readable(side, kind, shots))) < 2:
                return f"too few items of {kind} have {shots} readable shot(s)"
        return None

    def _test_sides(self, sides: Split, trained_on: str, seed: int) -> dict[str, Kinds]:
        """The same originals, with each kind of fake."""
        tests = {}
        for kind, fakes in self.fakes.items():
            side, items = sides.held_out, {ORIGINALS: self.originals, FAKES: fakes}
            if kind != trained_on:
                side = side | {FAKES: fakes_to_test(sides.fitting, items, self.options.test, seed)}
            if lack := self._lack(side, kind):
                self.notes.append(f"{lack} to test on, after training on {trained_on}")
                continue
            if np.isin(templates_of(side), templates_of(sides.fitting)).any():
                self.notes.append(_SHARED + _WHY_SHARED[self.options.has_indices])
            tests[kind] = side
        return tests

    def experiments(self, kind: str, seed: int, advance: Advance) -> dict[int, Experiment]:
        """One split that trains on this kind, for each number of shots. It advances by 1."""
        sides = sides_of({ORIGINALS: self.originals, FAKES: self.fakes[kind]}, self.options, seed)
        self._measure_all(sides.fitting[ORIGINALS], advance)
        if lack := self._lack(sides.fitting, kind) or self._lack(sides.held_out, kind):
            raise BpcfastError(lack)
        features = self._originals[1].among(sides.fitting[ORIGINALS]).features
        limits.require_prints(features, self._preprocessing.shape, ORIGINALS)
        guard = limits.of_pictures(features, self._preprocessing.shape)
        tests = self._test_sides(sides, kind, seed)
        return {
            shots: Experiment(
                self._side(sides.fitting, kind, shots, guard),
                {tested: self._side(side, tested, shots, guard) for tested, side in tests.items()},
                self._estimators,
            )
            for shots in self.shot_numbers
        }
