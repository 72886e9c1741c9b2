"""The grain of measured items, with all that enrolling or comparing it needs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bpcfast.kernels import feature
from bpcfast.kernels.grain import sampling
from bpcfast.scoring.enrolment import signature
from bpcfast.scoring.measuring.measurements import Measurements

BATCH = 1024  # items of a lot that are signed together
_WHITE_NOISE = 45 / 64  # its power in the low band, over that in the finest


class Grains(NamedTuple):
    """Of some items."""

    shots: np.ndarray  # a `SHOT` for each picture, item after item
    counts: np.ndarray  # of each item's shots; 0 for one that is not to be enrolled

    @staticmethod
    def joined(parts: Sequence["Grains"]) -> "Grains":
        if len(parts) == 1:
            return parts[0]
        return Grains(*map(np.concatenate, zip(*parts, strict=True)))


def _completed(probes: np.ndarray, measured: Measurements) -> np.ndarray:
    probes["key"] = signature.template_keys(measured.tallies)
    probes["noise"] = measured.features[:, feature.LOW_NOISE]
    probes["is_whole"] = measured.features[:, feature.LEFT_OUT] == 0
    return probes


def probes_of(measured: Measurements) -> np.ndarray:
    """A `PROBE` for each row."""
    return _completed(measured.probes, measured)


def take_grains(measured: Measurements, is_wanted: np.ndarray) -> Grains:
    """Of some items. The measurements lose their `grains`."""
    sampled, shots = _completed(measured.grains, measured), measured.shots
    finest = measured.features[:, feature.FINEST_NOISE]
    sampled["sensor_share"] = _WHITE_NOISE * np.exp(finest - sampled["noise"])
    sampling.move_to_front(sampled, rows := np.flatnonzero(is_wanted.repeat(shots)))
    return Grains(sampled[: len(rows)], shots * is_wanted)
