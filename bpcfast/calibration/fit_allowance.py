"""What the originals and their rehearsal teach about cameras: ranges, estimates and tolerances."""

import numpy as np
from scipy import special

from bpcfast.calibration import separation
from bpcfast.calibration.training_set import FusedItems, Shifts
from bpcfast.kernels import feature
from bpcfast.scoring.allowance import BEYOND_CHANCE, MOST_LEFT_OUT, Allowance
from bpcfast.scoring.conditions import CONDITIONS, Ranges
from bpcfast.scoring.scorer import Scorer

_BANDS = np.arange(feature.BANDS)
_FILTER = [feature.FINE_GAIN, feature.COARSE_GAIN, feature.SMEAR]
_TONE = [feature.TONE_BEND, feature.TONE_CURL, feature.CLIPPED_SYMBOLS]
# A real forger's errors have another spectrum than random ones. So each band's response is taken to
# be this uncertain, in shares of wrong symbols, and no estimate rests on a fine balance of bands.
_SPECTRUM_DOUBT = 0.001
_RIDGE = 0.002  # of each variance, and 1 / items more

# Half the width of the familiar ranges, in the originals' deviations. Outside the quick ones an
# item only takes longer. Outside the others, the default allows for the change, while any other
# score must refuse the item, which therefore has to be rare.
_QUICK_REACH, _ADAPTING_REACH, _REFUSING_REACH = 3.0, 3.5, 4.5
_VOUCHED = 1.5  # times as far as nearly all imitated cameras moved a condition
_MORE_GRAIN = 0.6  # a logarithm: beyond about twice the noise, the correction falls short
_MORE_CLIPPED = 0.05  # of the symbols, since no imitation clips

# Shares of wrong symbols. Changes of camera move the estimates by up to 0.3 %, and the best forger
# who has one print to scan by 1.5 % or more. The tolerance widens where the originals vary more.
_TOLERANCE, _WIDEST_TOLERANCE, _CLEAR_COPY = 0.005, 0.015, 0.0075
_UNSEEN = 0.2  # over the number of originals: how much noisier an original may be than so few
_FEWEST_TYPICAL = 8


def _estimator(
    originals: np.ndarray, shifts: Shifts, noises: list[int], conditions: list[int], cameras: float
) -> np.ndarray:
    """Weights of the features that give the share of wrong symbols with the least variance.

    `cameras` is how much the imitated cameras count beside the originals' own variation.
    """
    used = noises + conditions
    direction = np.append(shifts.copy[noises], np.zeros(len(conditions)))
    centred = originals[:, used] - originals[:, used].mean(axis=0)
    own = centred.T @ centred / max(len(originals) - 1, 1)
    imitated = shifts.camera[:, used]
    doubt = np.diag(own) * (_RIDGE + 1 / len(originals)) + (_SPECTRUM_DOUBT * direction) ** 2
    covariance = own + cameras * imitated.T @ imitated / len(imitated) + np.diag(doubt + 1e-14)
    weights = np.zeros(feature.FEATURES)
    weights[used] = np.linalg.solve(covariance, direction)
    return weights / max(float(weights[used] @ direction), 1e-12)


def weights_for_any_camera(originals: np.ndarray, shifts: Shifts) -> np.ndarray:
    """Variances add up, so these hold for less of the sensor's noise as they do for more."""
    return _estimator(originals, shifts, [*feature.BAND_NOISE + _BANDS], _FILTER, cameras=1.0)


def _typical(originals: np.ndarray, shifts: Shifts) -> np.ndarray:
    """Without any that are misfiled fakes, which an estimate would otherwise learn to overlook.

    The cleaner half holds none, and its estimate tells them from the pictures of a noisier camera.
    """
    if len(originals) < 2 * _FEWEST_TYPICAL:
        return originals
    noise = originals[:, feature.USUAL_NOISE]
    weights = weights_for_any_camera(originals[noise <= np.median(noise)], shifts)
    return originals[separation.in_bulk(originals @ weights)]


def weights_for_these_cameras(originals: np.ndarray, shifts: Shifts) -> np.ndarray:
    """The imitated ones count a little, for slight changes, and more beside few originals."""
    noises = [*feature.BAND_DEVIATION + _BANDS, feature.GRAIN]
    originals = _typical(originals, shifts)
    return _estimator(originals, shifts, noises, _FILTER + _TONE, cameras=0.1 + 2 / len(originals))


def quick_ranges(originals: FusedItems, scorer: Scorer) -> np.ndarray:
    """The ranges of blur, tone, grain and score, each beyond what those before it explain.

    So a copy that a sharper picture flatters is out of range, although its score is a usual one.
    """
    signs = [feature.HAZE, feature.WHITE_SHARE, feature.SHARPNESS]
    values = np.column_stack(
        [originals.features[:, signs], originals.scores(scorer.quick or scorer)]
    )
    centred, rows = values - values.mean(axis=0), []
    for sign in range(values.shape[1]):
        weights = np.eye(values.shape[1])[sign]
        weights[:sign] = -np.linalg.lstsq(centred[:, :sign], centred[:, sign])[0]
        middle, deviation = (values @ weights).mean(), (centred @ weights).std()
        reach = _QUICK_REACH * deviation * (1 + (sign + 1) / len(values)) + 1e-9
        by_feature = np.zeros(feature.PRINT_NOISE)
        by_feature[signs] = weights[:-1]
        rows.append([middle - reach, middle + reach, weights[-1], *by_feature])
    return np.array(rows if scorer.quick is None else rows[:-1])  # the default has its level


def _ranges(originals: np.ndarray, shifts: Shifts, deviations: float) -> tuple[Ranges, Ranges]:
    """The familiar and the vouched. Student's t widens them for few originals, at most twofold."""
    reach = min(special.stdtrit(len(originals) - 1, special.ndtr(deviations)), 2 * deviations)
    familiar, vouched = {}, {}
    for name, condition in CONDITIONS.items():
        values, moves = originals[:, condition.feature], shifts.camera[:, condition.feature]
        middle = float(values.mean())
        half = float(reach * np.hypot(values.std(ddof=1), condition.least_deviation))
        wider = half + _VOUCHED * float(np.quantile(np.abs(moves), 0.97))
        familiar[name] = (middle - half, middle + half)
        vouched[name] = (middle - wider, middle + wider)
    familiar["damage"] = familiar["damage"][0], min(familiar["damage"][1], MOST_LEFT_OUT)
    vouched["damage"] = 0.0, MOST_LEFT_OUT
    vouched["clipping"] = 0.0, familiar["clipping"][1] + _MORE_CLIPPED
    vouched["grain"] = vouched["grain"][0], familiar["grain"][1] + _MORE_GRAIN
    vouched["patchiness"] = 0.0, 100.0  # the estimates themselves allow for it
    return Ranges(familiar), Ranges(vouched)


def fit_allowance(originals: np.ndarray, shifts: Shifts, adapts: bool) -> Allowance:
    """From the features of the originals' single shots."""
    familiar, vouched = _ranges(originals, shifts, _ADAPTING_REACH if adapts else _REFUSING_REACH)
    plain, usual = (
        np.eye(feature.FEATURES)[noise] / max(shifts.copy[noise], 1e-6)
        for noise in (feature.PRINT_NOISE, feature.USUAL_NOISE)
    )
    originals = _typical(originals, shifts)
    corrected = weights_for_any_camera(originals, shifts)
    weights, items = np.array([plain, usual, corrected]), len(originals)
    # The weights were fitted on these very items, and each of about six makes them look closer.
    deviation = float((originals @ corrected).std(ddof=1)) * (1 + 6 / items)
    return Allowance(
        familiar=familiar,
        vouched=vouched,
        weights=np.column_stack([weights, -weights @ originals.mean(axis=0)]),
        deviation=deviation,
        tolerance=float(np.clip(2 * deviation, _TOLERANCE, _WIDEST_TOLERANCE)),
        clear_copy=max(_CLEAR_COPY, BEYOND_CHANCE * deviation, _UNSEEN / 2 / items),
        confirming=max(3 * deviation, _UNSEEN / items),
    )
