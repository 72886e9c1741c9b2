"""The first look at one shot after another, with all its room made beforehand.

It calls the same kernel as a lot does. At some tens of microseconds an item, the usual Python
around that would take as long as the kernel does.
"""

import threading

import numpy as np

from bpcfast.kernels import measure
from bpcfast.kernels.compiler import memory
from bpcfast.scoring.measuring.measurements import Measurements, Step
from bpcfast.scoring.measuring.preprocessing import Aligned
from bpcfast.scoring.parameters import Parameters

_FIRST_ROW = np.zeros(1, np.int64)
_DONE = Step.SIZE_CHECK  # the furthest step that is taken here


class FirstLook(threading.local):
    """Each thread gets a room of its own."""

    def __init__(self, parameters: Parameters) -> None:
        preprocessing = parameters.preprocessing
        deepest = np.empty((0, *preprocessing.capture_shape), np.uint16)
        size = measure.buffer_size(np.empty((0, *preprocessing.shape)), deepest)
        self._spaces = memory.workspace(1, measure.BUFFERS, size)
        self._measurements = measured = Measurements(preprocessing, 1)
        self._arguments = (
            preprocessing.settings,
            measured.tallies,
            measured.features,
            measured.probes,
            measured.shots,
        )
        self._judge, self._case = parameters.judges.get(1), measured.decisions["case"]
        self._last_was_held = False

    def decide(self, shot: Aligned, is_held: bool = False) -> Measurements | None:
        """None if the shot needs more than that. The next call writes over the measurements.

        A template that the caller holds for every shot is prepared only once.
        """
        judge, measured = self._judge, self._measurements
        preprocessing = measured.preprocessing
        if judge is None or shot.resized_from or shot.template.shape != preprocessing.shape:
            return None
        if shot.pose and preprocessing.scaled(shot):
            return None
        prepared, self._last_was_held = is_held and self._last_was_held, False
        pictures = shot.template[None], shot.capture[None]
        if measure.measure_serial(1, self._spaces, *pictures, *self._arguments, prepared):
            return None  # the template is not binary
        self._last_was_held = is_held
        judge.rule.apply(measured, _FIRST_ROW)
        return measured if judge.rule.table.cases[self._case.item()].step <= _DONE else None
