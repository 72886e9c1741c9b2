"""All that is learnt from the fitting items: the preprocessing, the guard and the scores."""

from dataclasses import dataclass, replace

import numpy as np

from bpcfast.calibration import guard_limits
from bpcfast.calibration.fit_preprocessing import fit_preprocessing
from bpcfast.calibration.items import FAKES, ORIGINALS, Items, MeasuredItems
from bpcfast.calibration.options import CalibrationOptions
from bpcfast.calibration.strategies import catalogue
from bpcfast.calibration.training_set import TrainingSet
from bpcfast.errors import BpcfastError
from bpcfast.scoring import guard
from bpcfast.scoring.preprocessing import Preprocessing
from bpcfast.scoring.scorer import Scorer

# Matching hides how dark a copy is, so it must win clearly, and where errors still occur. A loss
# is the logarithm of an error rate.
_CLEAR_GAIN, _NEGLIGIBLE_LOSS = 0.3, np.log(1e-3)


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    preprocessing: Preprocessing
    guard_limits: dict[str, float]
    training_sets: dict[int, TrainingSet]  # by number of shots
    scorers: dict[int, Scorer]  # likewise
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

    def training_set(self, shots: int) -> TrainingSet:
        if not self.has_enough(shots):
            raise BpcfastError("too few items look like sound prints of their templates; give more")
        return TrainingSet(**{k: m.fused(shots, self.usable[k]) for k, m in self.measured.items()})


def _screen(
    items: dict[str, Items], ways: list[Preprocessing], options: CalibrationOptions
) -> list[_Screened]:
    measured = {kind: some.measure(ways, options.reading) for kind, some in items.items()}
    return [_Screened({kind: measured[kind][way] for kind in items}) for way in range(len(ways))]


def _fit_single_shots(
    items: dict[str, Items], options: CalibrationOptions
) -> tuple[_Screened, Scorer]:
    """This settles the preprocessing too, since `auto` with fakes tries histogram matching."""
    strategy = catalogue.STRATEGIES[options.strategy]
    try_both = options.strategy == "auto" and FAKES in items and options.match_histograms is None
    preprocessing = fit_preprocessing(
        items[ORIGINALS],
        options.reading,
        reference=try_both or bool(options.match_histograms),
        grey_levels=strategy.needs_grey,
    )
    if not try_both:
        (screened,) = _screen(items, [preprocessing], options)
        return screened, strategy.fit(screened.training_set(1), options.rule)
    unmatched = replace(preprocessing, reference=np.empty(0))
    plain_items, matched_items = _screen(items, [unmatched, preprocessing], options)
    plain = catalogue.cross_validate(plain_items.training_set(1), options.rule)
    matched = catalogue.cross_validate(matched_items.training_set(1), options.rule)
    if matched.loss < plain.loss - _CLEAR_GAIN and plain.loss > _NEGLIGIBLE_LOSS:
        return matched_items, matched.scorer
    return plain_items, plain.scorer


def fit(items: dict[str, Items], shot_numbers: list[int], options: CalibrationOptions) -> Fit:
    """A score for single shots, and for each other number that enough sound items reach."""
    screened, single = _fit_single_shots(items, options)
    training_sets = {n: screened.training_set(n) for n in shot_numbers if screened.has_enough(n)}
    strategy = catalogue.STRATEGIES[options.strategy]
    return Fit(
        preprocessing=screened.preprocessing,
        guard_limits=screened.guard_limits,
        training_sets=training_sets,
        scorers={
            shots: single if shots == 1 else strategy.fit(training, options.rule)
            for shots, training in training_sets.items()
        },
        skipped=screened.skipped,
    )
