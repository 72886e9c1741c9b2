"""One item at a time, for an inspection loop."""

import math
import threading
import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bpcfast.errors import Unreadable
from bpcfast.imaging import arrays
from bpcfast.imaging.locating.pose import Pose
from bpcfast.kernels.scores import PASSED
from bpcfast.read_options import Hint
from bpcfast.scoring import drift
from bpcfast.scoring.judge import decide
from bpcfast.scoring.measurements import Measurements
from bpcfast.scoring.parameters import Parameters
from bpcfast.scoring.sources import shots_of
from bpcfast.scoring.verdicts import GENUINE, UNREADABLE

_FIRST_ROW = np.zeros(1, np.int64)
_LOOK_EVERY = 25  # items between two looks for drift


class Result(NamedTuple):
    """The verdict on one item, with the numbers that `Model.verify` gives for it."""

    verdict: str
    reason: str
    score: float | None
    threshold: float | None
    p_value: float | None
    bit_error_rate: float | None
    shots: int
    pose: Pose | None  # where the pattern was found, if the model locates
    drift: str | None  # a warning while the recent captures have drifted

    def __bool__(self) -> bool:
        """True for `genuine` alone, so that `if inspector.check(...)` fails closed."""
        return self.verdict == GENUINE


class Inspector:
    """Get one from `Model.inspector`. Threads may share it; the kernels release the GIL."""

    def __init__(self, parameters: Parameters, template: ArrayLike | None, hint: Hint) -> None:
        parameters.preprocessing.check_request(None, hint)
        self._preprocessing, self._hint = parameters.preprocessing, hint
        self._judges, self._baseline = parameters.judges, parameters.baseline
        self._template = (
            None if template is None else arrays.checked(arrays.one_template(np.array(template)))
        )
        self._recent = np.full((drift.WINDOW, len(drift.COLUMNS)), np.nan)
        self._checked, self._lock = 0, threading.Lock()
        self.drift: str | None = None
        self._warm_up()

    def _warm_up(self) -> None:
        """Compile or load every variant that a camera buffer can need."""
        preprocessing, shots = self._preprocessing, min(self._judges)
        bits = np.random.default_rng(0).integers(0, 2, preprocessing.shape, np.uint8)
        template = (
            arrays.checked(arrays.as_bytes(bits)) if self._template is None else self._template
        )
        picture = np.kron(template > 0, np.ones((preprocessing.scale,) * 2, bool))
        picture = np.pad(picture, 8 * preprocessing.locate)[..., None].repeat(3, axis=2)
        for depth in arrays.GREY:
            measurements = self._measure(template, [picture.astype(depth)] * shots)
            self._judges[shots].judgements(measurements, _FIRST_ROW)

    def _measure(self, template: Any, shots: Any) -> Measurements:
        measurements = Measurements(self._preprocessing, len(shots))
        for row, shot in enumerate(shots):
            try:
                given = arrays.one_template(template) if template is not None else self._template
                if given is None:
                    raise Unreadable("no template: pass one to check() or to inspector()")
                aligned = self._preprocessing.align(given, arrays.one_capture(shot), self._hint)
                measurements.add(row, aligned)
            except Unreadable as problem:
                measurements.fail(row, problem)
        return measurements

    def check(self, template: ArrayLike | None = None, capture: ArrayLike | None = None) -> Result:
        """Judge one item. Bad input is `unreadable`, and raises nothing.

        Parameters
        ----------
        template : (H, W) array
            An inspector that holds a template takes `check(capture)`.
        capture : array or list of arrays
            One picture, grey or RGB, or several shots of one print.

        Returns
        -------
        Result
            It is true only if its `verdict` is `genuine`.

        Examples
        --------
        >>> templates, originals, fakes = bpcfast.simulate(41)
        >>> inspector = bpcfast.calibrate(templates[:40], originals[:40]).inspector()
        >>> inspector.check(templates[40], fakes[40]).verdict
        'fake'
        """
        if capture is None:
            template, capture = None, template
        try:
            shots = shots_of(capture, self._preprocessing.shape[1]) or [capture]
        except Unreadable:
            shots = [capture]
        measurements, judge = self._measure(template, shots), self._judges.get(len(shots))
        failed_check, score, p_value, bit_error_rate = PASSED, math.nan, math.nan, math.nan
        if judge is not None:
            judgement = judge.judgements(measurements, _FIRST_ROW).item()
            failed_check, score, p_value, bit_error_rate, sharpness, contrast = judgement
        if measured := not math.isnan(bit_error_rate):
            self._watch(bit_error_rate, sharpness, contrast, p_value)
        verdict, reason = decide(self._judges, measurements, range(len(shots)), failed_check, score)
        return Result(
            verdict=verdict,
            reason=reason,
            score=score if measured else None,
            threshold=None if judge is None else judge.threshold,
            p_value=None if verdict == UNREADABLE else p_value,
            bit_error_rate=bit_error_rate if measured else None,
            shots=len(shots),
            pose=measurements.poses.get(0),
            drift=self.drift,
        )

    def _watch(self, *row: float) -> None:
        # Never wait: a child forked while another thread held the lock would wait for ever.
        if not self._lock.acquire(blocking=False):
            return
        try:
            self._recent[self._checked % drift.WINDOW] = row
            self._checked += 1
            if self._checked % _LOOK_EVERY:
                return
            before, self.drift = self.drift, self._baseline.warning(self._recent)
        finally:
            self._lock.release()
        if self.drift and not before:
            warnings.warn(self.drift, drift.DriftWarning, stacklevel=3)
