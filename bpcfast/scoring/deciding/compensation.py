"""The joint distribution of the originals' grey statistics, at rising *compensation levels*.

Level 0 stands for the calibration's own conditions. Each higher level adds more of the variation
that other cameras and inks would cause. A picture gets the level that fits it best, and is judged
in the standard deviations of originals at that level. Nothing is measured again.
"""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from bpcfast.kernels.deciding import DIRECTION
from bpcfast.kernels.feature import STATISTICS


@dataclass(frozen=True, eq=False, kw_only=True)
class CameraCompensation:
    """A *direction* has a weight for each statistic, one for hidden errors, and a constant."""

    centre: np.ndarray  # the originals' mean statistics
    # The level is the one with the least `away @ precision @ away + cost`.
    precisions: np.ndarray
    costs: np.ndarray
    scoring: np.ndarray  # for each level: directions toward copies, and toward a finer press
    accusing: np.ndarray  # those toward copies, where paper may vary too
    changes: np.ndarray  # a direction for each of `table.CHANGES`

    @staticmethod
    def neutral() -> "CameraCompensation":
        """It finds every picture usual, and gives it a score of 0."""
        nowhere = np.zeros((1, 1, DIRECTION))
        return CameraCompensation(
            centre=np.zeros(STATISTICS),
            precisions=np.zeros((1, STATISTICS, STATISTICS)),
            costs=np.zeros(1),
            scoring=nowhere,
            accusing=nowhere,
            changes=nowhere[0],
        )

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        """In the layout that the kernel needs."""
        return {f.name: np.ascontiguousarray(getattr(self, f.name)) for f in fields(self)}

    def has_valid_shapes(self, changes: int) -> bool:
        levels = len(self.costs)
        wanted: dict[str, tuple[Any, ...]] = {
            "centre": (STATISTICS,),
            "precisions": (levels, STATISTICS, STATISTICS),
            "costs": (levels,),
            "scoring": (levels, *self.scoring.shape[1:2], DIRECTION),
            "accusing": (levels, *self.accusing.shape[1:2], DIRECTION),
            "changes": (changes, DIRECTION),
        }
        return all(self.arrays[name].shape == shape for name, shape in wanted.items())
