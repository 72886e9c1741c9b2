"""All that is learnt from the fitting items: the preprocessing, the limits and the scores."""

from dataclasses import dataclass, replace

import numpy as np

from bpcfast.calibration import levels, limits
from bpcfast.calibration.augmentation.sample import Sample
from bpcfast.calibration.fit_compensation import REFUSING, fit_compensation
from bpcfast.calibration.fit_preprocessing import fit_preprocessing
from bpcfast.calibration.forger.scans import read_scans
from bpcfast.calibration.items import FAKES, ORIGINALS, Items, MeasuredItems
from bpcfast.calibration.options import CalibrationOptions
from bpcfast.calibration.strategies import catalogue
from bpcfast.calibration.training_set import TrainingSet
from bpcfast.errors import BpcfastError
from bpcfast.imaging.sources import Source
from bpcfast.kernels import feature
from bpcfast.scoring.deciding.cases import TABLE
from bpcfast.scoring.deciding.rule import DecisionRule, picture_faults
from bpcfast.scoring.deciding.scorer import Scorer
from bpcfast.scoring.measuring.preprocessing import Preprocessing

_WIDEST_IF_DAMAGED = 2  # the compensation level; damage and a changed camera may each hide errors


@dataclass(frozen=True, eq=False)
class Fit:
    preprocessing: Preprocessing
    training_sets: dict[int, TrainingSet]  # by number of shots
    rules: dict[int, DecisionRule]  # likewise; they have no threshold yet
    sample: Sample
    originals: MeasuredItems
    valid_rows: np.ndarray  # a mask of theirs
    skipped: list[str]


def _usable_rows(measured: dict[str, MeasuredItems]) -> tuple[dict[str, np.ndarray], list[str]]:
    """The readable shots, without any of an original that is no valid picture; and what is not."""
    usable = {kind: some.readable_rows() for kind, some in measured.items()}
    skipped = [problem for some in measured.values() for problem in some.problems()]
    originals = measured[ORIGINALS]
    shape, features = originals.measurements.preprocessing.shape, originals.measurements.features
    for kind, some in measured.items():
        if usable[kind].sum() < 2:
            raise BpcfastError(f"too few {kind} can be used. The first is {some.problems()[0]}")
        limits.require_prints(some.measurements.features[usable[kind]], shape, kind)
    valid = limits.of_pictures(features[usable[ORIGINALS]], shape)
    for row, fault in enumerate(picture_faults(valid, features)):
        if fault and usable[ORIGINALS][row]:
            usable[ORIGINALS][row] = False
            skipped.append(f"{originals.name(row)}: {fault}")
    return usable, skipped


def fit_decision_rule(
    shots: int, scorer: Scorer, training: TrainingSet, valid: np.ndarray, shape: tuple[int, int]
) -> DecisionRule:
    """Around a score. `valid` holds the features of the originals' valid shots, each by itself."""
    compensation = scorer.joint or fit_compensation(training, REFUSING)
    found = limits.of_pictures(valid, shape) | limits.of_second_looks(valid, training.shifts, shape)
    if scorer.joint:
        found["validated_range"] = levels.validated_range(compensation.scoring, training.shifts)
        found["damaged_range"] = min(found["validated_range"], _WIDEST_IF_DAMAGED)
    else:  # any other score holds only for pictures like the calibration's
        found["validated_damage"] = float(np.quantile(valid[:, feature.LEFT_OUT], 0.95))
    return DecisionRule(
        shots=shots, scorer=scorer, compensation=compensation, table=TABLE, limits=found
    )


def fit(
    items: dict[str, Items],
    scans: Source | None,
    shot_numbers: list[int],
    options: CalibrationOptions,
) -> Fit:
    """A rule for single shots, and for each other number that enough valid items reach."""
    strategy, reading = catalogue.STRATEGIES[options.strategy], options.reading
    matching, wanted = bool(options.match_histograms), strategy.grey_features
    preprocessing = fit_preprocessing(
        items[ORIGINALS], reading, reference=matching, grey_features=wanted
    )
    measured = {kind: items[kind].measure(preprocessing, reading) for kind in items}
    usable, skipped = _usable_rows(measured)
    originals, valid_rows = measured[ORIGINALS], usable[ORIGINALS]

    def has_enough(shots: int) -> bool:
        return all(some.having(shots, usable[kind]).sum() > 1 for kind, some in measured.items())

    if not has_enough(1):
        raise BpcfastError("too few items look like good prints of their templates; give more")
    sample = Sample.of(originals.items[originals.having(1, valid_rows)], preprocessing, reading)
    if scans is not None:
        of_scans, bad_scans = read_scans(scans, preprocessing.shape)
        sample, skipped = replace(sample, of_scans=of_scans), skipped + bad_scans
    shifts, valid = sample.shifts(), originals.measurements.features[valid_rows]
    training_sets, rules = {}, {}
    for shots in filter(has_enough, shot_numbers):
        fused = {kind: some.fused(shots, usable[kind]) for kind, some in measured.items()}
        training = training_sets[shots] = TrainingSet(fused[ORIGINALS], fused.get(FAKES), shifts)
        scorer = strategy.fit(training, options)
        rules[shots] = fit_decision_rule(shots, scorer, training, valid, preprocessing.shape)
    return Fit(preprocessing, training_sets, rules, sample, originals, valid_rows, skipped)
