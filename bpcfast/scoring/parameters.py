"""What calibration finds and a model file holds. `Model` is its public face."""

from dataclasses import dataclass

import numpy as np

from bpcfast.scoring.drift import Baseline
from bpcfast.scoring.judge import Judge
from bpcfast.scoring.preprocessing import Preprocessing


@dataclass(frozen=True, eq=False, kw_only=True)
class Parameters:
    preprocessing: Preprocessing
    judges: dict[int, Judge]  # by number of shots, in rising order
    baseline: Baseline  # that drift is measured from
    p: np.ndarray  # the originals' codebook
    q: np.ndarray | None  # the fakes', if there were any

    @property
    def format_version(self) -> int:
        """A model of version 1 has no second look and no power, and is saved as it came."""
        return 1 if any(judge.certificate.power is None for judge in self.judges.values()) else 2
