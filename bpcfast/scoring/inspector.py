"""One item at a time, for an inspection loop."""

import functools
import math
import threading
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, ParamSpec

import numpy as np
from numpy.typing import ArrayLike

from bpcfast.errors import Unreadable, as_problem
from bpcfast.imaging import arrays, pictures
from bpcfast.imaging.locating.pose import Pose, parse_hint
from bpcfast.kernels.jit import frozen
from bpcfast.read_options import Hint
from bpcfast.scoring import drift
from bpcfast.scoring.first_sight import FirstSight
from bpcfast.scoring.judge import CLEARED, Judge, Ruling, without_a_judge
from bpcfast.scoring.measurements import Measurements
from bpcfast.scoring.parameters import Parameters
from bpcfast.scoring.preprocessing import Aligned
from bpcfast.scoring.verdicts import GENUINE

P = ParamSpec("P")
_FIRST_ROW = np.zeros(1, np.int64)
_LOOK_EVERY = 25  # items between two looks for drift


class _Fields(NamedTuple):
    verdict: str
    reason: str
    score: float | None
    threshold: float | None
    p_value: float | None
    bit_error_rate: float | None
    shots: int
    pose: Pose | None  # where the pattern was found, if the model locates
    drift: str | None  # a warning while the recent captures have drifted


class Result(_Fields):
    """The verdict on one item, with the numbers that `Model.verify` gives for it."""

    left_out: float | None = None  # not in the tuple, which programs unpack into nine names

    def __bool__(self) -> bool:
        """True for `genuine` alone, so that `if inspector.check(...)` fails closed."""
        return self.verdict == GENUINE


def _known(number: float) -> float | None:
    return None if math.isnan(number) else number


def _is_binary(value: Any) -> bool:
    try:
        arrays.checked(pictures.one_template(value))
    except Exception:
        return False
    return True


def _noticing_a_failed_grab(check: Callable[P, Result]) -> Callable[P, Result]:
    """The signature alone cannot tell `check(template, None)` from `check(capture)`."""

    @functools.wraps(check)
    def noticing(*given: P.args, **named: P.kwargs) -> Result:
        if named.get("capture", given[2] if len(given) > 2 else ...) is not None:
            return check(*given, **named)
        inspector: Any = given[0]
        template = given[1] if len(given) > 1 else named.get("template")
        if inspector._is_a_template(template):
            return inspector.check(template, [None])
        return check(*given, **named)

    return noticing


class Inspector:
    """Get one from `Model.inspector`. Threads may share it; the kernels release the GIL."""

    def __init__(self, parameters: Parameters, template: ArrayLike | None, hint: Hint) -> None:
        parameters.preprocessing.check_request(None, hint)
        self._preprocessing, self._hint = parameters.preprocessing, hint
        self._judges, self._baseline = parameters.judges, parameters.baseline
        self._parameters, self._threads = parameters, threading.local()
        self._single = self._judges.get(1)
        self._threshold = self._single.threshold if self._single else math.nan
        self._given = None if template is None else frozen(pictures.one_template(template).copy())
        self._template = None if self._given is None else arrays.checked(self._given)
        self._hinted, self._target = None if hint is None else parse_hint(hint), self._prepared()
        self._recent = np.full((drift.WINDOW, len(drift.COLUMNS)), np.nan)
        self._checked, self._lock = 0, threading.Lock()
        self.drift: str | None = None
        self._warm_up()

    def __reduce__(self) -> tuple[Any, ...]:
        """The copy warms up for itself, and watches for drift afresh."""
        return Inspector, (self._parameters, self._given, self._hint)

    def _prepared(self) -> Any:
        """The held template, ready to be located."""
        if self._template is None or not self._preprocessing.locate:
            return None
        from bpcfast.imaging.locating import locate

        too_small = min(self._template.shape) < locate.SMALLEST  # each item's reason will say so
        return None if too_small else locate.target_of(self._template)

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
            aligned = [self._align(template, picture.astype(depth))] * shots
            self._rule(self._judges[shots], *self._measure(aligned))

    def _align(self, template: Any, shot: Any) -> Aligned | Exception:
        try:
            given = self._template if template is None else pictures.one_template(template)
            if given is None:
                raise Unreadable("no template: pass one to check() or to inspector()")
            target = self._target if template is None else None
            return self._preprocessing.align(
                given, pictures.one_capture(shot), self._hinted, target
            )
        except Exception as error:  # bad input must not stop a line
            return as_problem(error)

    def _measure(
        self, aligned: list[Aligned | Exception]
    ) -> tuple[Measurements, dict[int, Aligned]]:
        """And the shots that could be measured."""
        measurements, sound = Measurements(self._preprocessing, len(aligned)), {}
        for row, shot in enumerate(aligned):
            try:
                if isinstance(shot, Exception):
                    raise shot
                measurements.add(row, shot)
                sound[row] = shot
            except Exception as error:
                measurements.fail(row, error)
        return measurements, sound

    def _rule(
        self, judge: Judge, measurements: Measurements, aligned: dict[int, Aligned]
    ) -> tuple[Ruling, np.ndarray]:
        """The ruling, and the first look that led to it."""
        first_look = judge.examiner.first_look(measurements, _FIRST_ROW)
        _, score, suffices, *_ = first_look.item()
        looks_again = judge.examiner.allowance is not None
        if suffices and score <= judge.threshold and not measurements.problems:
            left_out = 0.0 if looks_again else math.nan
            return Ruling(CLEARED, score, judge.p_value_of(score), left_out), first_look
        for row, shot in aligned.items():
            measurements.look_again(row, shot)
        return judge.rule_on(measurements, range(judge.examiner.shots), first_look[0]), first_look

    def _is_a_template(self, value: Any) -> bool:
        if self._given is None or not _is_binary(value):
            return False
        bits = pictures.one_template(value)
        return bits.shape == self._given.shape and bits.max() == self._given.max() > bits.min()

    @_noticing_a_failed_grab
    def check(self, template: ArrayLike | None = None, capture: ArrayLike | None = None) -> Result:
        """Judge one item. Bad input is `unreadable`, and raises nothing.

        Parameters
        ----------
        template : (H, W) array
            An inspector that holds a template takes `check(capture)`.
        capture : array or list of arrays
            One picture in any form of docs/python.md, or several shots of one print.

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
        if capture is None and (self._template is not None or not _is_binary(template)):
            template, capture = None, template
        if pictures.is_plain_grey(capture):
            shots: Sequence[Any] = (capture,)
        else:
            shots = pictures.shots_of(capture, self._preprocessing.shape[1])
        aligned = [self._align(template, shot) for shot in shots]
        if len(shots) == 1 and (cleared := self._at_first_sight(aligned[0])):
            return cleared
        return self._in_full(aligned)

    def _at_first_sight(self, shot: Aligned | Exception) -> Result | None:
        """The result of an item that is plainly genuine."""
        judge = self._single
        if (
            judge is None
            or isinstance(shot, Exception)
            or shot.template.shape != self._preprocessing.shape
        ):
            return None
        if (sight := getattr(self._threads, "sight", None)) is None:
            sight = self._threads.sight = FirstSight(self._preprocessing, judge)
        if not sight.look(shot.template, shot.capture, shot.template is self._template):
            return None
        _, score, suffices, bit_error_rate, sharpness, contrast = sight.judgement.item()
        if not (suffices and score <= self._threshold):
            return None
        p_value = judge.p_value_of(score)
        self._watch(bit_error_rate, sharpness, contrast, p_value)
        numbers = score, self._threshold, p_value, bit_error_rate
        result = Result._make((*CLEARED, *numbers, 1, shot.pose, self.drift))
        result.left_out = None if judge.examiner.allowance is None else 0.0
        return result

    def _in_full(self, aligned: list[Aligned | Exception]) -> Result:
        measurements, sound = self._measure(aligned)
        judge, bit_error_rate = self._judges.get(len(aligned)), math.nan
        if judge is None:
            ruling = Ruling(without_a_judge(self._judges, measurements, range(len(aligned))))
        else:
            ruling, first_look = self._rule(judge, measurements, sound)
            *_, bit_error_rate, sharpness, contrast = first_look.item()
            if not math.isnan(bit_error_rate):
                self._watch(bit_error_rate, sharpness, contrast, ruling.p_value)
        result = Result(
            verdict=ruling.finding.verdict,
            reason=ruling.finding.reason,
            score=_known(ruling.score),
            threshold=None if judge is None else judge.threshold,
            p_value=_known(ruling.p_value),
            bit_error_rate=_known(bit_error_rate),
            shots=len(aligned),
            pose=measurements.poses.get(0),
            drift=self.drift,
        )
        result.left_out = _known(ruling.left_out)
        return result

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
            warnings.warn(self.drift, drift.DriftWarning, stacklevel=5)
