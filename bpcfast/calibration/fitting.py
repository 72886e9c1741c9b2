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
from bpcfast.scoring.deciding.judge import Rule
from bpcfast.scoring.deciding.scorer import Scorer
from bpcfast.scoring.measuring.preprocessing import Preprocessing

_TOO_FEW = "too few items look like sound prints of their templates; give more"


@dataclass(frozen=True, eq=False, kw_only=True)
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
    for row, objection in enumerate(limits.objections(sound, features)):
        if objection and usable[ORIGINALS][row]:
            usable[ORIGINALS][row] = False
            skipped.append(f"{originals.name(row)}: {objection}")
    return usable, skipped


def fit_rule(
    shots: int,
    scorer: Scorer,
    training: TrainingSet,
    single_shots: np.ndarray,
    shape: tuple[int, int],
) -> Rule:
    """Around a score. `single_shots` are the features of the originals' sound shots."""
    assert training.shifts is not None
    compensation = scorer.joint or fit_compensation(training, REFUSING)
    found = limits.of_pictures(single_shots, shape) | limits.of_second_looks(
        single_shots, training.shifts
    )
    if scorer.joint:
        found["validated_range"] = validated_range(compensation, training.shifts)
    else:  # any other score holds only for pictures like the calibration's
        found["validated_damage"] = float(np.quantile(single_shots[:, feature.LEFT_OUT], 0.95))
    return Rule(shots=shots, scorer=scorer, compensation=compensation, limits=found)


def fit(items: dict[str, Items], shot_numbers: list[int], options: CalibrationOptions) -> Fit:
    """A rule for single shots, and for each other number that enough sound items reach."""
    strategy, reading = catalogue.STRATEGIES[options.strategy], options.reading
    preprocessing = fit_preprocessing(
        items[ORIGINALS],
        reading,
        reference=bool(options.match_histograms),
        grey_features=strategy.grey_features,
    )
    measured = {
        k: some.measure(preprocessing, reading, limits.first_steps) for k, some in items.items()
    }
    usable, skipped = _usable_rows(measured)
    originals = measured[ORIGINALS]

    def has_enough(shots: int) -> bool:
        return all(some.having(shots, usable[kind]).sum() > 1 for kind, some in measured.items())

    if not has_enough(1):
        raise BpcfastError(_TOO_FEW)
    sample = Sample.of(
        originals.items[originals.having(1, usable[ORIGINALS])], preprocessing, reading
    )
    shifts, single_shots = sample.shifts(), originals.measurements.features[usable[ORIGINALS]]
    training_sets, rules = {}, {}
    for shots in filter(has_enough, shot_numbers):
        fused = {kind: some.fused(shots, usable[kind]) for kind, some in measured.items()}
        training = training_sets[shots] = TrainingSet(fused[ORIGINALS], fused.get(FAKES), shifts)
        scorer = strategy.fit(training, options.rule)
        rules[shots] = fit_rule(shots, scorer, training, single_shots, preprocessing.shape)
    return Fit(
        preprocessing=preprocessing,
        training_sets=training_sets,
        rules=rules,
        sample=sample,
        originals=originals,
        sound_rows=usable[ORIGINALS],
        skipped=skipped,
    )
