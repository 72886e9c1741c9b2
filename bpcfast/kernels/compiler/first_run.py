"""While kernels are compiled: say so, lest it look like a hang, and collect no garbage."""

import gc
import time
from typing import Any

from numba.core import event

from bpcfast import progress

_NOTICE = "Compiling for this processor. That takes some seconds, on the first run only."
_PATIENCE = 1.0  # seconds


class FirstRun(event.Listener):
    """Numba tells it of each function that it compiles, one at a time. Helpers come in between."""

    def __init__(self) -> None:
        self._kernel, self._start, self._collected, self._has_told = None, 0.0, False, False

    def on_start(self, compiling: Any) -> None:
        function = compiling.data["dispatcher"]
        if self._kernel is None and function.py_func.__module__.startswith("bpcfast."):
            self._kernel, self._start, self._collected = function, time.monotonic(), gc.isenabled()
            gc.disable()  # it would search all of Numba again and again, and find next to nothing
        elif self._kernel and not self._has_told and time.monotonic() > self._start + _PATIENCE:
            self._has_told = True
            progress.Notices.tell(_NOTICE)

    def on_end(self, compiling: Any) -> None:
        if compiling.data["dispatcher"] is self._kernel:
            self._kernel = None
            if self._collected:
                gc.enable()
