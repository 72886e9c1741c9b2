"""From the originals' grey statistics and their imitated changes to a `CameraCompensation`.

Every direction is Fisher's: the weights that set one modelled copy furthest from the originals.
What varies among the originals, or under an imitated change, thus gets little weight. `levels.py`
then gives the score its units.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bpcfast.calibration import levels, separation
from bpcfast.calibration.augmentation.sample import FORGERIES, RANDOM_ERRORS
from bpcfast.calibration.training_set import FusedItems, Shifts, TrainingSet
from bpcfast.kernels import deciding, feature
from bpcfast.kernels.feature import ALL_STATISTICS, STATISTICS
from bpcfast.scoring.deciding.scorer import CameraCompensation, Scorer
from bpcfast.scoring.deciding.table import CHANGES

# Each compensation level adds so many times the variance of the imitated cameras and inks.
_WIDTHS = np.array([0, 1 / 16, 1 / 4, 1, 4, 16, 64, 256])
_UNFORESEEN = 0.5  # and per unit of width, so many times the originals' own variance
# How much each augmentation counts toward that variance.
_COMPENSATED = {
    "refocused": 1.5, "shaken": 0.6, "noisier": 0.4, "toned": 0.4, "sharpened": 0.4, "warped": 0.4,
    "denoised": 0.15, "inked": 0.5,
}  # fmt: skip
# These look like a part of a copy. So they get no original accepted, but must not get it accused.
_NOT_ACCUSED = {
    "rougher": 0.8, "toned": 0.3, "steeper": 0.08, "clipped": 0.08, "denoised": 0.5, "dim": 0.5,
}  # fmt: skip
_BEFORE_ACCUSING = 0.25  # the least width of the camera's variance that is allowed for then
# The copies that a score looks for, each so many deviations behind the first, so that their chance
# highs do not raise the threshold.
_MARGINS = {
    "forged": 0.0, "hedged": 0.0, "few errors": 1.0, "photocopied": 1.0, "facsimile": 0.0,
    "finer press": 1.0,
}  # fmt: skip
# A scan that is printed again on a finer press: steeper tones, and a trace of wrong symbols.
_FACSIMILE = {"steeper": 1.2, "poorly forged": 0.25}
_ACCUSED = "forged", "poorly forged", "badly forged", "few errors", "photocopied"
_COARSE = (
    "darkly forged",
    "lightly forged",
)  # accused too, but a soft lens looks like a part of them
_COPIES = *_ACCUSED, "hedged", "many errors"
_NOISE_ALONE = 1.0  # the same for the low band by itself
_ANY_COPY = 60  # times their variance: so much that no copy looks like a changed picture
_NAMED = 3.0  # deviations from which a change is named in a reason
# The share that is added to each variance at 16 items, and its most enlargement.
_SMALL, _MOST_INFLATION = 1.0, 2.0
# With so few templates, an accusation needs twice the evidence. Four prints count as a template.
_FEW, _PRINTS_PER_TEMPLATE = 3, 4
_FEWEST_TYPICAL, _TINY = 8, 1e-8


class Tolerance(NamedTuple):
    """What counts as the calibration's own conditions."""

    camera: float  # so much of the imitated variance is a part of them
    penalty: float  # what any higher level costs besides, in twice a log-likelihood
    ridge: float  # the share that is always added to each of the originals' variances
    # So much of an amplified noise is a part of them too. It hides so much of a copy that the
    # higher levels add none.
    noise: float


# The joint score bears a slight change. Any other score must refuse it, but seldom by chance.
COMPENSATING, REFUSING = Tolerance(0.05, 0.0, 0.01, 0.025), Tolerance(0.005, 3.0, 0.04, 0.0)


class _Covariances(NamedTuple):
    """Covariances of the grey statistics."""

    own: np.ndarray
    camera: np.ndarray
    least_width: float

    def under(self, width: float) -> np.ndarray:
        return self.own * (1 + _UNFORESEEN * width) + (self.least_width + width) * self.camera


def _spread(shifts: Shifts, weights: dict[str, float]) -> np.ndarray:
    moves = ((weight, shifts[name][:, ALL_STATISTICS]) for name, weight in weights.items())
    return np.sum([weight * some.T @ some / len(some) for weight, some in moves], axis=0)


def _covariances(originals: np.ndarray, shifts: Shifts, tolerance: Tolerance) -> _Covariances:
    """Few items understate a variance in some direction, so it is shrunk and then enlarged."""
    own, camera = np.cov(originals[:, ALL_STATISTICS].T), _spread(shifts, _COMPENSATED)
    scarcity = STATISTICS / len(originals)
    own += np.diag(np.diag(own) * (tolerance.ridge + _SMALL * scarcity**2) + _TINY)
    own *= min((1 + scarcity) ** 2, _MOST_INFLATION)
    own += _spread(shifts, {"amplified": tolerance.noise})
    return _Covariances(own, camera, tolerance.camera)


def _directions(
    covariance: np.ndarray, moves: list[np.ndarray], margins: list[float]
) -> np.ndarray:
    weights = np.linalg.solve(covariance, np.transpose(moves)).T
    deviations = np.sqrt(np.sum(weights * moves, axis=1, keepdims=True))
    weights /= np.maximum(deviations, 1e-12)
    return np.column_stack([weights, np.zeros(len(weights)), np.negative(margins)])


def _mean_move(shifts: Shifts, name: str) -> np.ndarray:
    return shifts[name][:, ALL_STATISTICS].mean(axis=0)


def facsimile_move(shifts: Shifts) -> np.ndarray:
    return np.dot([*_FACSIMILE.values()], [_mean_move(shifts, name) for name in _FACSIMILE])


def _steep_copies(shifts: Shifts) -> dict[int, np.ndarray]:
    """The moves of those that have steep tones, by the number of the direction toward each."""
    moves = {"photocopied": _mean_move(shifts, "photocopied"), "facsimile": facsimile_move(shifts)}
    return {list(_MARGINS).index(name): move for name, move in moves.items()}


def _one_deviation(move: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    return move / np.sqrt(move @ np.linalg.solve(covariance, move) + _TINY**2)


def _changes(covariance: np.ndarray, shifts: Shifts) -> np.ndarray:
    def stronger(name: str) -> np.ndarray:
        weaker, strong = np.array_split(shifts[name][:, ALL_STATISTICS], 2)
        return strong.mean(axis=0) - weaker.mean(axis=0)

    sharper, noisier, lighter, rougher = map(stronger, ("refocused", "noisier", "toned", "rougher"))
    moves = {
        "none": 0 * sharper, "softer": -sharper, "sharper": sharper, "noisier": noisier,
        "cleaner": -noisier, "lighter": lighter, "darker": -lighter, "rougher": rougher,
        "smoother": -rougher,
    }  # fmt: skip
    margins = [-_NAMED if name == "none" else 0.0 for name in CHANGES]
    # A change may lie far out, where the finer correlations of the originals mislead.
    return _directions(
        covariance + np.diag(np.diag(covariance)), [moves[name] for name in CHANGES], margins
    )


def _noise_alone(originals: np.ndarray, covariances: _Covariances, width: float) -> np.ndarray:
    """A direction with one weight. Few or varied originals cannot teach it to excuse noise."""
    low = feature.LOW_NOISE - feature.FIRST_STATISTIC
    own = originals[:, feature.LOW_NOISE].var(ddof=1)
    variance = own + (1 + width) * covariances.camera[low, low]
    direction = np.zeros(deciding.DIRECTION)
    direction[low], direction[deciding.CONSTANT] = (variance + _TINY) ** -0.5, -_NOISE_ALONE
    return direction


def _fit(
    originals: np.ndarray, fakes: np.ndarray | None, shifts: Shifts, tolerance: Tolerance
) -> CameraCompensation:
    covariances = _covariances(originals, shifts, tolerance)
    centre = originals[:, ALL_STATISTICS].mean(axis=0)
    copies, margins = {name: _mean_move(shifts, name) for name in _COPIES}, dict(_MARGINS)
    if fakes is not None:
        copies["given"], margins["given"] = (
            np.median(fakes[:, ALL_STATISTICS], axis=0) - centre,
            0.0,
        )
    moves = copies | {"facsimile": facsimile_move(shifts)}
    moves["finer press"] = -_mean_move(shifts, "rougher")
    # A real forger errs in other patterns than our reader, so look halfway to errors anywhere.
    unit = {name: _one_deviation(move, covariances.under(0)) for name, move in copies.items()}
    moves |= {name: unit[name] + unit["few errors"] for name in FORGERIES}
    accused = [move for name, move in copies.items() if name in (*_ACCUSED, "given")]
    accused += [_mean_move(shifts, name) for name in _COARSE]
    nuisance = _spread(shifts, _NOT_ACCUSED)

    def scoring(width: float) -> np.ndarray:
        covariance = covariances.under(width)
        rows = _directions(covariance, [moves[name] for name in margins], [*margins.values()])
        rows = np.vstack([rows, _noise_alone(originals, covariances, width)])
        per_error = rows[:, :STATISTICS] @ copies["few errors"] / RANDOM_ERRORS["few errors"]
        rows[:, deciding.PER_HIDDEN_ERROR] = np.maximum(per_error, 0)
        return rows

    def accusing(width: float) -> np.ndarray:
        camera = max(_BEFORE_ACCUSING - width, 0) * covariances.camera
        covariance = covariances.under(width) + camera + nuisance
        return _directions(covariance, accused, [0.0] * len(accused))

    any_copy = _ANY_COPY * np.mean([np.outer(move, move) for move in copies.values()], axis=0)
    conditions = np.array([covariances.under(width) + any_copy for width in _WIDTHS])
    return CameraCompensation(
        centre=centre,
        precisions=np.linalg.inv(conditions),
        costs=np.linalg.slogdet(conditions)[1] + tolerance.penalty * (_WIDTHS > 0),
        scoring=np.array(list(map(scoring, _WIDTHS))),
        accusing=np.array(list(map(accusing, _WIDTHS))),
        changes=_changes(covariances.own, shifts),
    )


def typical(originals: np.ndarray, shifts: Shifts) -> np.ndarray:
    """A mask without any misfiled fakes, which the compensation would learn to overlook.

    The cleaner half holds none, and its evidence tells them from the prints on a rougher paper.
    """
    if len(originals) < 2 * _FEWEST_TYPICAL:
        return np.ones(len(originals), bool)
    noise = originals[:, feature.LOW_NOISE]
    cleaner = _fit(originals[noise <= np.median(noise)], None, shifts, COMPENSATING)
    evidence = Scorer.of_statistics(cleaner).decisions(originals)["copy_evidence"]
    return separation.is_inlier(evidence) | (evidence < _NAMED)


def fit_compensation(
    training: TrainingSet, tolerance: Tolerance = COMPENSATING
) -> CameraCompensation:
    def fit(some: TrainingSet) -> CameraCompensation:
        fakes = None if some.fakes is None else some.fakes.features
        return _fit(some.originals.features, fakes, some.shifts, tolerance)

    def along_directions(rest: TrainingSet) -> Callable[[FusedItems], np.ndarray]:
        fitted = fit(rest)
        return lambda new: levels.along(
            fitted.scoring, new.features[:, ALL_STATISTICS] - fitted.centre
        )

    originals = training.originals[typical(training.originals.features, training.shifts)]
    training = replace(training, originals=originals)
    fitted, unseen = fit(training), training.out_of_fold(along_directions)[0]
    cameras = np.multiply.outer(_WIDTHS, _spread(training.shifts, _COMPENSATED))
    scoring = levels.in_true_spread(fitted.scoring, unseen, cameras)
    scoring = levels.tightened(scoring, training.shifts)
    if tolerance == COMPENSATING:
        scoring = levels.suited_to(scoring, _steep_copies(training.shifts), training.shifts)
        scoring = levels.wary_of_noise(scoring, training.shifts)
    templates = max(len(np.unique(originals.template_ids)), len(originals) / _PRINTS_PER_TEMPLATE)
    accusing = fitted.accusing / (1 + (_FEW / templates) ** 2)
    return replace(fitted, scoring=scoring, accusing=accusing)
