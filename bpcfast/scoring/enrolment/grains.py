"""The grain of measured items, with all that enrolling or comparing it needs."""

from typing import NamedTuple

import numpy as np

from bpcfast.kernels import feature
from bpcfast.kernels.grey.grain import GRAIN
from bpcfast.scoring.enrolment import signature
from bpcfast.scoring.measuring.measurements import Measurements, first_rows
from bpcfast.scoring.measuring.regions import MOST_SAMPLES, Grid

_WHITE_NOISE = 45 / 64  # its power in the low band, over that in the finest
# One shot that is to be enrolled. It tells of the template, so it is never stored.
SHOT = np.dtype(
    [
        ("planes", "i1", (2, MOST_SAMPLES)),
        ("key", "u8"),  # of its template
        ("noise", "f4"),  # `feature.LOW_NOISE`
        ("sensor_share", "f4"),  # of the low band, if all of the finest band is the sensor's
        ("is_whole", "?"),  # nothing was left out as damaged
    ]
)


class Probes(NamedTuple):
    """Shots that are to be compared with signatures."""

    bits: np.ndarray
    keys: np.ndarray
    noises: np.ndarray
    are_whole: np.ndarray


def probes_of(measured: Measurements, shots: np.ndarray, grid: Grid) -> Probes:
    """One for each shot."""
    left_out = measured.decisions["left_out"][first_rows(shots)].repeat(shots)
    return Probes(
        bits=signature.signs(measured.grains[:, GRAIN], grid),
        keys=signature.template_keys(measured.tallies[:, 1]),
        noises=measured.features[:, feature.LOW_NOISE],
        are_whole=left_out == 0,
    )


def probes_of_shots(shots: np.ndarray, grid: Grid) -> Probes:
    bits = signature.signs(shots["planes"][:, GRAIN], grid)
    return Probes(bits, shots["key"], shots["noise"], shots["is_whole"])


def shots_of(measured: Measurements) -> np.ndarray:
    """A `SHOT` for each row."""
    shots, features = np.empty(len(measured.features), SHOT), measured.features
    shots["planes"], shots["key"] = measured.grains, signature.template_keys(measured.tallies[:, 1])
    shots["noise"] = features[:, feature.LOW_NOISE]
    shots["is_whole"] = features[:, feature.LEFT_OUT] == 0
    shots["sensor_share"] = _WHITE_NOISE * np.exp(
        features[:, feature.FINEST_NOISE] - shots["noise"]
    )
    return shots
