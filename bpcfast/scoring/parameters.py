"""What calibration finds and a model file holds. `Model` is its public face."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bpcfast.scoring.certificate import Certificate
from bpcfast.scoring.deciding.rule import Rules
from bpcfast.scoring.drift import Baseline
from bpcfast.scoring.measuring.preprocessing import Preprocessing

FORMAT_VERSION = 4


@dataclass(frozen=True, eq=False, kw_only=True)
class Parameters:
    preprocessing: Preprocessing
    rules: Rules
    certificates: dict[int, Certificate]  # of each rule
    baseline: Baseline  # that drift is measured from
    p: np.ndarray  # the originals' codebook
    q: np.ndarray | None  # the fakes', if there were any
    format_version: int = FORMAT_VERSION
    as_stored: dict[str, Any] | None = None  # a loaded model is saved as it came
