"""What calibration finds and a model file holds. `Model` is its public face."""

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bpcfast.scoring.deciding.judge import Judge
from bpcfast.scoring.drift import Baseline
from bpcfast.scoring.measuring.preprocessing import Grain, Preprocessing

FORMAT_VERSION = 4


@dataclass(frozen=True, eq=False, kw_only=True)
class Parameters:
    preprocessing: Preprocessing
    judges: dict[int, Judge]  # by number of shots, in rising order
    baseline: Baseline  # that drift is measured from
    p: np.ndarray  # the originals' codebook
    q: np.ndarray | None  # the fakes', if there were any
    format_version: int = FORMAT_VERSION
    as_stored: dict[str, Any] | None = None  # a loaded model is saved as it came

    @functools.cached_property
    def for_comparing(self) -> "Parameters":
        return replace(self, preprocessing=replace(self.preprocessing, grain=Grain.TO_COMPARE))

    @functools.cached_property
    def for_enrolling(self) -> "Parameters":
        return replace(self, preprocessing=replace(self.preprocessing, grain=Grain.TO_ENROL))
