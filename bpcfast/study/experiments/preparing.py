"""From items to the paper's experiments: a split into training and test items, measured."""

from typing import NamedTuple

import numpy as np

from bpcfast.calibration import limits
from bpcfast.calibration.augmentation.sample import Sample
from bpcfast.calibration.fit_preprocessing import fit_preprocessing
from bpcfast.calibration.items import FAKES, ORIGINALS, Items
from bpcfast.calibration.training_set import FusedItems, TrainingSet
from bpcfast.errors import BpcfastError
from bpcfast.kernels.measure import FINE
from bpcfast.progress import Advance
from bpcfast.study.experiments.experiment import Experiment, Pictured, Scores
from bpcfast.study.experiments.rivals import PictureScores
from bpcfast.study.experiments.sides import EvaluationOptions, Kinds, sides_of

_SHARED = "some templates are on both sides of the split, so the errors may be too low: "


class _Readable(NamedTuple):
    """The items that have some number of readable shots."""

    numbers: np.ndarray
    fused: FusedItems

    def among(self, items: Items) -> FusedItems:
        return self.fused[np.isin(self.numbers, items.numbers)]


class Setup:
    """Sets up experiments on one set of originals, and collects `notes` on what it leaves out."""

    def __init__(
        self, originals: Items, shot_numbers: list[int], options: EvaluationOptions
    ) -> None:
        self.originals, self.shot_numbers, self.options = originals, shot_numbers, options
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
            advance(len(batch) / len(items) / 2)
        joined = {}
        for shots, found in pieces.items():
            numbers, tallies, features = map(np.concatenate, zip(*found, strict=True))
            joined[shots] = _Readable(
                numbers, FusedItems(tallies, features, items.template_ids[numbers])
            )
        return joined

    def _measure_originals(self, training: Items, advance: Advance) -> None:
        """The preprocessing is fitted too, so it changes if the training originals do."""
        if np.array_equal(training.numbers, self._trained_on):
            advance(1 / 2)
        else:
            reading, matching = self.options.reading, self.options.match_histograms
            self._preprocessing = fit_preprocessing(
                training, reading, reference=matching, grey_features=FINE
            )
            self._measured_originals = self._measure(self.originals, advance)
            readable = self._measured_originals[1].numbers
            valid = training[np.isin(training.numbers, readable)]
            sample = Sample.of(valid, self._preprocessing, reading) if len(valid) else None
            self._shifts = sample.shifts() if sample else {}
            self._trained_on = training.numbers

    def _pictured(self, side: list[Items], shots: int) -> Pictured:
        originals, fakes = (
            self._picture_scores.of(some, shots, self._preprocessing) for some in side
        )
        items = [{k: some.source.name(k) for k in some.numbers.tolist()} for some in side]
        return Pictured(items, {name: Scores(originals[name], fakes[name]) for name in originals})

    def experiments(
        self, name: str, fakes: Items, seed: int, advance: Advance
    ) -> dict[int, Experiment]:
        """One split against one kind of fake, for each number of shots. It advances by 1."""
        sides = sides_of({ORIGINALS: self.originals, FAKES: fakes}, self.options, seed)
        self._measure_originals(sides.fitting[ORIGINALS], advance)
        measured = {ORIGINALS: self._measured_originals, FAKES: self._measure(fakes, advance)}
        if not sides.by_template:
            cause = (
                "the indices have it so"
                if self.options.has_indices
                else "there are too few templates to split by"
            )
            self.notes.append(_SHARED + cause)

        def gather(side: Kinds, shots: int) -> tuple[TrainingSet, Pictured]:
            fused = {kind: measured[kind][shots].among(items) for kind, items in side.items()}
            if min(map(len, fused.values())) < 2:
                raise BpcfastError(f"too few items of {name} have {shots} readable shot(s)")
            readable = [
                some[np.isin(some.numbers, measured[kind][shots].numbers)]
                for kind, some in side.items()
            ]
            return TrainingSet(fused[ORIGINALS], fused[FAKES], self._shifts), self._pictured(
                readable, shots
            )

        training = {shots: gather(sides.fitting, shots) for shots in self.shot_numbers}
        features, shape = training[1][0].originals.features, self._preprocessing.shape
        limits.require_prints(features, shape, ORIGINALS)
        guard, experiments = limits.of_pictures(features, shape), {}
        for shots, (train, train_pictures) in training.items():
            test, test_pictures = gather(sides.held_out, shots)
            experiments[shots] = Experiment(
                train, test, train_pictures, test_pictures, self._estimators, guard
            )
        return experiments
