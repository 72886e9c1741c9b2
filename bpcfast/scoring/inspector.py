"""One item at a time, for an inspection loop."""

import threading
import warnings
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bpcfast.errors import Unreadable
from bpcfast.imaging import arrays
from bpcfast.kernels import quality
from bpcfast.scoring import drift, guard
from bpcfast.scoring.observation import Hint, Observation
from bpcfast.scoring.rule import explain
from bpcfast.scoring.sources import shots_of

if TYPE_CHECKING:
    from bpcfast.imaging.locate import Pose
    from bpcfast.scoring.model import Model

_FIRST = np.zeros(1, np.int64)
_LOOK_EVERY = 25  # items between two looks for drift


class DriftWarning(UserWarning):
    """Most recent captures differ from the calibration's."""


class Result(NamedTuple):
    """The verdict on one item, with the numbers that `Model.verify` gives for it."""

    verdict: str
    reason: str
    score: float | None
    threshold: float | None
    p_value: float | None
    bit_error_rate: float | None
    shots: int
    pose: "Pose | None"  # where the pattern was found, if the model locates
    drift: str | None  # a warning while the recent captures have drifted

    def __bool__(self) -> bool:
        """True for `genuine` alone, so that `if inspector.check(...)` fails closed."""
        return self.verdict == guard.GENUINE


class Inspector:
    """Get one from `Model.inspector`. Threads may share it; the kernels release the GIL."""

    def __init__(self, model: "Model", template: ArrayLike | None, hint: Hint) -> None:
        model.require_geometry(None, hint)
        self._model, self._hint, self._shots = model, hint, model.shots
        self._template = (
            None if template is None else arrays.checked(arrays.one_template(np.array(template)))
        )
        self._recent = np.full((drift.WINDOW, len(drift.COLUMNS)), np.nan)
        self._checked, self._lock = 0, threading.Lock()
        self.drift: str | None = None
        self._warm_up()

    def _warm_up(self) -> None:
        """Compile or load every variant that a camera buffer can need."""
        recipe = self._model.recipe
        bits = np.random.default_rng(0).integers(0, 2, recipe.shape, np.uint8)
        template = (
            arrays.checked(arrays.as_bytes(bits)) if self._template is None else self._template
        )
        picture = np.kron(template > 0, np.ones((recipe.scale,) * 2, bool))
        picture = np.pad(picture, 8 * recipe.locate)[..., None].repeat(3, axis=2)
        for kind in arrays.GREY:
            seen = self._observe(template, [picture.astype(kind)] * self._shots[0])
            self._model.rules[self._shots[0]].judge(seen, _FIRST)

    def _observe(self, template: Any, shots: Any) -> Observation:
        seen = Observation(self._model.recipe, len(shots))
        for row, shot in enumerate(shots):
            try:
                given = arrays.one_template(template) if template is not None else self._template
                if given is None:
                    raise Unreadable("no template: pass one to check() or to inspector()")
                seen.add(row, given, arrays.one_capture(shot), self._hint)
            except Unreadable as problem:
                seen.fail(row, problem)
        return seen

    def check(self, template: ArrayLike | None = None, capture: ArrayLike | None = None) -> Result:
        """Judge one capture, or a stack or list of shots of one print. Bad input is `unreadable`.

        An inspector that holds a template takes `check(capture)`.
        """
        if capture is None:
            template, capture = None, template
        try:
            shots = shots_of(capture, self._model.recipe.shape[1]) or [capture]
        except Unreadable:
            shots = [capture]
        seen, rule = self._observe(template, shots), self._model.rules.get(len(shots))
        failure, score, p_value, threshold, rate = -1.0, None, None, None, None
        if rule is not None:
            failure, found, p_value, *features = rule.judge(seen, _FIRST)[0].tolist()
            threshold, measured = rule.threshold, features[quality.BIT_ERROR_RATE]
            if measured == measured:
                score, rate = found, measured
                self._watch(rate, features[quality.SHARPNESS], features[quality.CONTRAST], p_value)
        rows, rank = range(len(shots)), np.inf if score is None else score
        verdict, reason = explain(seen, rows, int(failure), rank, rule, self._shots)
        p_value = None if verdict == guard.UNREADABLE else p_value
        pose = seen.poses.get(0)
        return Result(verdict, reason, score, threshold, p_value, rate, len(rows), pose, self.drift)

    def _watch(self, *row: float) -> None:
        # Never wait: a child forked while another thread held the lock would wait for ever.
        if not self._lock.acquire(blocking=False):
            return
        try:
            self._recent[self._checked % drift.WINDOW] = row
            self._checked += 1
            if self._checked % _LOOK_EVERY:
                return
            before, self.drift = self.drift, self._model.baseline.warning(self._recent)
        finally:
            self._lock.release()
        if self.drift and not before:
            warnings.warn(self.drift, DriftWarning, stacklevel=3)
