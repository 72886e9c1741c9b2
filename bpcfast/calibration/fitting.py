"""All that is learnt from the fitting items: the preprocessing, the limits and the scores."""

from dataclasses import dataclass

import numpy as np

from bpcfast.calibration import limits
from bpcfast.calibration.augmentation.sample import Sample
from bpcfast.calibration.fit_compensation import REFUSING, fit_compensation, validated_range
from bpcfast.calibration.fit_preprocessing import fit_preprocessing
from bpcfast.calibration.items import FAKES, ORIGINALS, Items, MeasuredItems
from bpcfast.calibration.options import CalibrationOptions
from bpcfast.calibration.strategies import catalogue
from bpcfast.calibration.training_set import TrainingSet
from bpcfast.errors import BpcfastError
from bpcfast.kernels import feature
from bpcfast.scoring.deciding.judge import Rule, objections
from bpcfast.scoring.deciding.scorer import Scorer
from bpcfast.scoring.measuring.preprocessing import Preprocessing


@dataclass(frozen=True, eq=False)
class Fit:
    preprocessing: Preprocessing
    training_sets: dict[int, TrainingSet]  # by number of shots
    rules: dict[int, Rule]  # likewise; they have no threshold yet
    sample: Sample
    originals: MeasuredItems
    sound_rows: np.ndarray  # a mask of theirs
    skipped: list[str]


def _usable_rows(measured: dict[str, MeasuredItems]) -> tuple[dict[str, np.ndarray], list[str]]:
    """The readable shots, without any of an original that is no sound picture; and what is not."""
    usable = {kind: some.readable_rows() for kind, some in measured.items()}
    skipped = [problem for some in measured.values() for problem in some.problems()]
    originals = measured[ORIGINALS]
    shape, features = originals.measurements.preprocessing.shape, originals.measurements.features
    for kind, some in measured.items():
        if usable[kind].sum() < 2:
            raise BpcfastError(f"too few {kind} can be used. The first is {some.problems()[0]}")
        limits.require_prints(some.measurements.features[usable[kind]], shape, kind)
    sound = limits.of_pictures(features[usable[ORIGINALS]], shape)
    for row, objection in enumerate(objections(sound, features)):
        if objection and usable[ORIGINALS][row]:
            usable[ORIGINALS][row] = False
            skipped.append(f"{originals.name(row)}: {objection}")
    return usable, skipped


def fit_rule(
    shots: int, scorer: Scorer, training: TrainingSet, sound: np.ndarray, shape: tuple[int, int]
) -> Rule:
    """Around a score. `sound` holds the features of the originals' sound shots, each by itself."""
    compensation = scorer.joint or fit_compensation(training, REFUSING)
    found = limits.of_pictures(sound, shape) | limits.of_second_looks(sound, training.shifts, shape)
    if scorer.joint:
        found["validated_range"] = validated_range(compensation, training.shifts)
    else:  # any other score holds only for pictures like the calibration's
        found["validated_damage"] = float(np.quantile(sound[:, feature.LEFT_OUT], 0.95))
    return Rule(shots=shots, scorer=scorer, compensation=compensation, limits=found)


def fit(items: dict[str, Items], shot_numbers: list[int], options: CalibrationOptions) -> Fit:
    """A rule for single shots, and for each other number that enough sound items reach."""
    strategy, reading = catalogue.STRATEGIES[options.strategy], options.reading
    matching, wanted = bool(options.match_histograms), strategy.grey_features
    way = fit_preprocessing(items[ORIGINALS], reading, reference=matching, grey_features=wanted)
    measured = {kind: items[kind].measure(way, reading, limits.first_steps) for kind in items}
    usable, skipped = _usable_rows(measured)
    originals, sound_rows = measured[ORIGINALS], usable[ORIGINALS]

    def has_enough(shots: int) -> bool:
        return all(some.having(shots, usable[kind]).sum() > 1 for kind, some in measured.items())

    if not has_enough(1):
        raise BpcfastError("too few items look like sound prints of their templates; give more")
    sample = Sample.of(originals.items[originals.having(1, sound_rows)], way, reading)
    shifts, sound = sample.shifts(), originals.measurements.features[sound_rows]
    training_sets, rules = {}, {}
    for shots in filter(has_enough, shot_numbers):
        fused = {kind: some.fused(shots, usable[kind]) for kind, some in measured.items()}
        training = training_sets[shots] = TrainingSet(fused[ORIGINALS], fused.get(FAKES), shifts)
        rules[shots] = fit_rule(shots, strategy.fit(training, options), training, sound, way.shape)
    return Fit(way, training_sets, rules, sample, originals, sound_rows, skipped)
