"""The score at each compensation level: its units, and how far it holds against the forger.

Covariances are widened to find robust directions, so they say little of how the score varies. Here
it is measured on originals that it was not fitted on. At every level, a score then counts their
standard deviations.
"""

from dataclasses import replace

import numpy as np

from bpcfast.calibration.augmentation.sample import FORGERIES
from bpcfast.calibration.training_set import Shifts
from bpcfast.kernels.deciding import CONSTANT
from bpcfast.kernels.feature import ALL_STATISTICS, FINE_NOISE, FIRST_STATISTIC, STATISTICS
from bpcfast.scoring.deciding.scorer import CameraCompensation

USUAL_THRESHOLD = 3.2  # the score is the largest of several, so about 1 original in 200 is above
_DRAWS = 2000  # of an original under a camera
_PRIOR_ITEMS = 2  # the widened covariance counts as so many originals
_MUST_BE_CAUGHT = *FORGERIES, "few errors", "photocopied"
_CAUGHT = 2.0  # deviations that a copy must score above the threshold, for 98 % to be caught
_MOST_TIGHTENING = 2.0  # deviations; more would lose most originals
_LEEWAY, _MOST_LEEWAY = 0.25, 1.0  # a share of the room beyond `_CAUGHT`; and deviations
_HARDLY_LOWER = 0.3  # deviations
_WIDEST_VALIDATED = 4  # the highest level that the augmentations can validate
# Noises are logarithms. A copy near the threshold loses about so many deviations to each unit.
_PER_NOISE = 3.7
_AMPLE = 13  # a modelled copy's score that noise may wear it down to; a real one can have half
_USUAL_NOISE = 0.1  # a rise that any picture may have
_IF_ALL_SENSOR = 0.26  # the mean rise of an `amplified` picture, if none of its noise is grain


def along(scoring: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """(moves, levels, directions): how far each move of the grey statistics leads."""
    return np.inner(moves, scoring[..., :STATISTICS]) + scoring[..., CONSTANT]


def in_true_spread(scoring: np.ndarray, unseen: np.ndarray, cameras: np.ndarray) -> np.ndarray:
    """`unseen` originals lie so far `along` it; `cameras` has a covariance for each level."""
    rng, standard = np.random.default_rng(0), scoring.copy()
    for level, (rows, camera) in enumerate(zip(standard, cameras, strict=True)):
        changes = rng.multivariate_normal(
            np.zeros(STATISTICS), camera, _DRAWS, method="eigh", check_valid="ignore"
        )
        originals = unseen[np.arange(_DRAWS) % len(unseen), level]
        scores = np.max(originals + changes @ rows[:, :STATISTICS].T, axis=1)
        variance = np.average([scores.var(), 1], weights=[len(unseen) - 1, _PRIOR_ITEMS])
        rows[:, CONSTANT] -= scores.mean()
        rows /= np.sqrt(variance)
    return standard


def _best_copy(scoring: np.ndarray, shifts: Shifts) -> np.ndarray:
    """For each level, the usual score of the copy that shows least there."""
    moves = np.array([shifts[name].mean(axis=0) for name in _MUST_BE_CAUGHT])
    return along(scoring, moves[:, ALL_STATISTICS]).max(axis=2).min(axis=0)


def _shortfall(scores: np.ndarray) -> np.ndarray:
    """How much higher each level must score a copy: to catch it, or to do as well as level 0."""
    return np.maximum(min(USUAL_THRESHOLD + _CAUGHT, scores[0]) - scores, 0)


def tightened(scoring: np.ndarray, shifts: Shifts) -> np.ndarray:
    """Compensation hides a part of a copy, so its levels ask more of an original."""
    stricter, shortfall = scoring.copy(), _shortfall(_best_copy(scoring, shifts))
    stricter[..., CONSTANT] += np.minimum(shortfall, _MOST_TIGHTENING)[:, None]
    return stricter


def suited_to(scoring: np.ndarray, copies: dict[int, np.ndarray], shifts: Shifts) -> np.ndarray:
    """These directions ask more where a level hides their copy, and have *leeway* far from it.

    A phone's tone curve moves an original toward a copy with steep tones. The directions toward
    wrong symbols get no leeway, since a real forgery may show far less than a modelled one. The
    others help to catch it, so they have none while it is near.
    """
    suited, best = scoring.copy(), _best_copy(scoring, shifts)
    for direction, move in copies.items():
        scores = along(scoring, move[None])[0, :, direction]
        room = np.minimum(scores, best) - USUAL_THRESHOLD - _CAUGHT
        leeway = np.clip(_LEEWAY * room, 0, _MOST_LEEWAY)
        suited[:, direction, CONSTANT] += np.minimum(_shortfall(scores), _MOST_TIGHTENING) - leeway
    return suited


def _against_noise(directions: np.ndarray, shifts: Shifts) -> np.ndarray:
    """The direction that finds a hedged copy best, made to rise with the sensor's noise.

    It rises less where the noise is mostly the print's grain, so that a rougher paper still passes.
    """
    hedged = along(directions, shifts["hedged"][:, ALL_STATISTICS]).mean(axis=0)
    direction, noisier = directions[hedged.argmax()].copy(), shifts["amplified"].mean(axis=0)
    response = direction[:STATISTICS] @ noisier[ALL_STATISTICS]
    lacking = max(_PER_NOISE * noisier[FINE_NOISE] - response, 0) / _IF_ALL_SENSOR
    harmless = max(np.log(max(hedged.max() / _AMPLE, 1)), _USUAL_NOISE)
    direction[FINE_NOISE - FIRST_STATISTIC] += lacking
    direction[CONSTANT] -= lacking * harmless
    return direction


def wary_of_noise(scoring: np.ndarray, shifts: Shifts) -> np.ndarray:
    """Noise drowns a copy's errors, so one more direction asks more of a noisy picture.

    It comes first, and scores below the others until noise would wear a hedged copy down.
    """
    return np.array([[_against_noise(directions, shifts), *directions] for directions in scoring])


def unwary(compensation: CameraCompensation) -> CameraCompensation:
    """Without that direction."""
    return replace(compensation, scoring=compensation.scoring[:, 1:])


def validated_range(scoring: np.ndarray, shifts: Shifts) -> int:
    """The highest level up to which that is enough."""
    holds = _shortfall(_best_copy(scoring, shifts))[1 : _WIDEST_VALIDATED + 1] <= _HARDLY_LOWER
    return int(np.cumprod(holds).sum())
