"""All that is learnt from the fitting items: the preprocessing, the guard and the scores."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bpcfast.calibration import guard_limits
from bpcfast.calibration.fit_allowance import fit_allowance, quick_ranges
from bpcfast.calibration.fit_preprocessing import fit_preprocessing
from bpcfast.calibration.items import FAKES, ORIGINALS, Items, MeasuredItems
from bpcfast.calibration.options import CalibrationOptions
from bpcfast.calibration.rehearsal import Rehearsal
from bpcfast.calibration.strategies import catalogue
from bpcfast.calibration.training_set import Shifts, TrainingSet
from bpcfast.errors import BpcfastError
from bpcfast.scoring import guard
from bpcfast.scoring.examiner import Examiner
from bpcfast.scoring.measurements import no_doubts
from bpcfast.scoring.preprocessing import Preprocessing
from bpcfast.scoring.scorer import Scorer

# Matching hides how dark a copy is, so it must win clearly, and where errors still occur. A loss
# is the logarithm of an error rate.
_CLEAR_GAIN, _NEGLIGIBLE_LOSS = 0.3, np.log(1e-3)


# The first look stands in for the second up to so many of the originals' deviations, and only
# below all copies with this share of wrong symbols.
_QUICK_LEVEL, _QUICK_SHARE = 2.5, 0.005
_QUICK_MARGIN = 0.5  # deviations below the lowest of those copies, and of the known fakes
_TOO_FEW = "too few items look like sound prints of their templates; give more"


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    preprocessing: Preprocessing
    training_sets: dict[int, TrainingSet]  # by number of shots
    examiners: dict[int, Examiner]  # likewise
    rehearsal: Rehearsal
    skipped: list[str]


class _Screened:
    """Measured items, the guard's limits from them, and the shots that can be trusted."""

    def __init__(self, measured: dict[str, MeasuredItems]) -> None:
        self.measured, originals = measured, measured[ORIGINALS]
        self.preprocessing = originals.measurements.preprocessing
        self.usable = {kind: some.readable_rows() for kind, some in measured.items()}
        self.skipped = [problem for some in measured.values() for problem in some.problems()]
        shape, features = self.preprocessing.shape, originals.measurements.features
        for kind, some in measured.items():
            if self.usable[kind].sum() < 2:
                raise BpcfastError(f"too few {kind} can be used. The first is {some.problems()[0]}")
            guard_limits.require_prints(some.measurements.features[self.usable[kind]], shape, kind)
        self.guard_limits = guard_limits.fit(features[self.usable[ORIGINALS]], shape)
        for row, check in enumerate(guard.failed_checks(self.guard_limits, features)):
            if check is not None and self.usable[ORIGINALS][row]:
                self.usable[ORIGINALS][row] = False
                self.skipped.append(f"{originals.name(row)}: {check.reason}")

    def has_enough(self, shots: int) -> bool:
        return all(m.having(shots, self.usable[k]).sum() > 1 for k, m in self.measured.items())

    def training_set(self, shots: int, shifts: Shifts | None) -> TrainingSet:
        if not self.has_enough(shots):
            raise BpcfastError(_TOO_FEW)
        fused = {kind: some.fused(shots, self.usable[kind]) for kind, some in self.measured.items()}
        return TrainingSet(fused[ORIGINALS], fused.get(FAKES), shifts)

    def rehearsal(self, options: CalibrationOptions) -> Rehearsal:
        originals = self.measured[ORIGINALS]
        if self.usable[ORIGINALS][originals.first_rows].sum() < 2:
            raise BpcfastError(_TOO_FEW)
        sound = originals.items[self.usable[ORIGINALS][originals.first_rows]]
        return Rehearsal.of(sound, self.preprocessing, options.reading)


def _screen(items: dict[str, Items], options: CalibrationOptions) -> list[_Screened]:
    """As the options ask or, for `auto` with fakes, without and with histogram matching."""
    try_both = options.strategy == "auto" and FAKES in items and options.match_histograms is None
    preprocessing = fit_preprocessing(
        items[ORIGINALS],
        options.reading,
        reference=try_both or bool(options.match_histograms),
        grey_features=catalogue.STRATEGIES[options.strategy].grey_features,
    )
    ways = [replace(preprocessing, reference=np.empty(0))] * try_both + [preprocessing]
    measured = {kind: some.measure(ways, options.reading) for kind, some in items.items()}
    return [_Screened({kind: measured[kind][way] for kind in items}) for way in range(len(ways))]


def _fit_single_shots(
    ways: list[_Screened], shifts: Shifts | None, options: CalibrationOptions
) -> tuple[_Screened, Scorer]:
    if len(ways) == 1:
        strategy = catalogue.STRATEGIES[options.strategy]
        return ways[0], strategy.fit(ways[0].training_set(1, shifts), options.rule)
    plain_items, matched_items = ways
    plain = catalogue.cross_validate(plain_items.training_set(1, shifts), options.rule)
    matched = catalogue.cross_validate(matched_items.training_set(1, shifts), options.rule)
    if matched.loss < plain.loss - _CLEAR_GAIN and plain.loss > _NEGLIGIBLE_LOSS:
        return matched_items, matched.scorer
    return plain_items, plain.scorer


def _quick_level(examiner: Examiner, training: TrainingSet, rehearsal: Rehearsal) -> float:
    if examiner.scorer.quick is None:
        return math.inf
    copies = rehearsal.copies(_QUICK_SHARE, examiner.shots, no_doubts)
    scores = examiner.first_look(copies, np.arange(0, len(copies.features), examiner.shots))[
        "score"
    ]
    if training.fakes is not None:
        scores = np.append(scores, training.fakes.scores(examiner.scorer.quick))
    return float(min(_QUICK_LEVEL, scores.min(initial=math.inf) - _QUICK_MARGIN))


def fit(items: dict[str, Items], shot_numbers: list[int], options: CalibrationOptions) -> Fit:
    """An examiner for single shots, and for each other number that enough sound items reach."""
    ways = _screen(items, options)
    rehearsal = ways[0].rehearsal(options)
    shifts = rehearsal.shifts()
    screened, single = _fit_single_shots(ways, shifts, options)
    rehearsal = rehearsal.matched_as(screened.preprocessing)

    common = Examiner(shots=1, guard_limits=screened.guard_limits, scorer=single)
    if shifts is not None:
        sound = screened.measured[ORIGINALS].measurements.features[screened.usable[ORIGINALS]]
        allowance = fit_allowance(sound, shifts, adapts=single.quick is not None)
        common = replace(common, allowance=allowance)

    strategy, training_sets, examiners = catalogue.STRATEGIES[options.strategy], {}, {}
    for shots in filter(screened.has_enough, shot_numbers):
        training = training_sets[shots] = screened.training_set(shots, shifts)
        scorer = single if shots == 1 else strategy.fit(training, options.rule)
        examiner = replace(common, shots=shots, scorer=scorer)
        if shifts is not None:
            examiner = replace(examiner, quick_ranges=quick_ranges(training.originals, scorer))
        examiners[shots] = replace(
            examiner, quick_level=_quick_level(examiner, training, rehearsal)
        )
    return Fit(
        preprocessing=screened.preprocessing,
        training_sets=training_sets,
        examiners=examiners,
        rehearsal=rehearsal,
        skipped=screened.skipped,
    )
