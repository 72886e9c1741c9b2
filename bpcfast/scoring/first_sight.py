"""The first look at one shot after another, with all its room made beforehand.

It calls the same two kernels as a lot does. At some tens of microseconds an item, the usual Python
around them would take as long as they do.
"""

import numpy as np

from bpcfast.kernels import measure, memory, scores
from bpcfast.scoring.judge import Judge
from bpcfast.scoring.measurements import Measurements
from bpcfast.scoring.preprocessing import Preprocessing


class FirstSight:
    """For one thread, and for aligned pictures of the model's own size."""

    def __init__(self, preprocessing: Preprocessing, judge: Judge) -> None:
        self.measurements = Measurements(preprocessing, 1)
        self.judgement = np.empty(1, scores.JUDGEMENT)
        deepest = np.empty((0, *preprocessing.capture_shape), np.uint16)
        size = measure.buffer_size(np.empty((0, *preprocessing.shape)), deepest)
        self._spaces = memory.workspace(1, measure.BUFFERS, size)
        rows = self.measurements.tallies, self.measurements.features
        self._measuring = *preprocessing.kernel_arguments, *rows
        first = np.zeros(1, np.int64)
        self._judging = *rows, first, *judge.examiner.kernel_arguments, self.judgement
        self._last_was_held = False

    def look(self, template: np.ndarray, capture: np.ndarray, is_held: bool) -> bool:
        """False if the template is not binary. A held one never changes, so it is prepared once."""
        prepared, self._last_was_held = is_held and self._last_was_held, False
        if measure.measure_serial(
            1, self._spaces, template[None], capture[None], *self._measuring, prepared
        ):
            return False
        self._last_was_held = is_held
        scores.judge(*self._judging)
        return True
