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
from bpcfast.reasons import Reason
from bpcfast.scoring import drift
from bpcfast.scoring.deciding import cases
from bpcfast.scoring.deciding.judge import Judge, next_steps, special_finding
from bpcfast.scoring.deciding.verdicts import GENUINE, Finding
from bpcfast.scoring.measuring.first_look import FirstLook
from bpcfast.scoring.measuring.measurements import Measurements, Step
from bpcfast.scoring.measuring.preprocessing import Aligned
from bpcfast.scoring.parameters import Parameters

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

    # These are not in the tuple, which programs unpack into nine names.
    left_out: float | None = None
    reason_code: str = ""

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
            special_finding(self._judges, self._measure(aligned, Step.SECOND_LOOK), range(shots))

    def _align(self, template: Any, shot: Any) -> Aligned | Exception:
        try:
            given = self._template if template is None else pictures.one_template(template)
            if given is None:
                raise Unreadable(
                    "no template: pass one to check() or to inspector()", Reason.NO_TEMPLATE
                )
            target = self._target if template is None else None
            return self._preprocessing.align(
                given, pictures.one_capture(shot), self._hinted, target
            )
        except Exception as error:  # bad input must not stop a line
            return as_problem(error)

    def _measure(self, aligned: list[Aligned | Exception], least: Step = Step.NONE) -> Measurements:
        """Measure the shots of one item, rule on it, and take the step that it needs."""
        measurements, sound = Measurements(self._preprocessing, len(aligned)), {}
        for row, shot in enumerate(aligned):
            try:
                if isinstance(shot, Exception):
                    raise shot
                measurements.add(row, shot)
                sound[row] = shot
            except Exception as error:
                measurements.fail(row, error)
        item = self._judges, measurements, _FIRST_ROW, np.array([len(aligned)])
        if step := max(next_steps(*item)[0], least):
            for row, shot in sound.items():
                measurements.examine(row, shot, step)
            next_steps(*item)
        return measurements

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
        if len(shots) == 1 and (result := self._at_first_look(aligned[0])) is not None:
            return result
        return self._in_full(aligned)

    def _at_first_look(self, shot: Aligned | Exception) -> Result | None:
        """The result of a single shot that needs no further step."""
        judge = self._single
        if judge is None or isinstance(shot, Exception) or shot.resized_from:
            return None
        if (look := getattr(self._threads, "look", None)) is None:
            look = self._threads.look = FirstLook(self._preprocessing)
        if not look.measure(shot.template, shot.capture, shot.template is self._template):
            return None
        judge.rule.apply(look.measurements, _FIRST_ROW)
        ruling: Any = look.measurements.rulings.item()
        case = cases.CASES[ruling[0]]
        if case.step:
            return None
        p_value = judge.p_value(ruling[1], case.finding.verdict)
        return self._result(judge, case.finding, ruling, p_value, 1, shot.pose)

    def _in_full(self, aligned: list[Aligned | Exception]) -> Result:
        measurements, judge = self._measure(aligned), self._judges.get(len(aligned))
        found = None
        if judge is None or measurements.problems or measurements.examined:
            found = special_finding(self._judges, measurements, range(len(aligned)))
        ruling = measurements.rulings[0].item()
        finding, p_value = found or (cases.CASES[ruling[0]].finding, math.nan)
        if judge and not found:
            p_value = judge.p_value(ruling[1], finding.verdict)
        return self._result(
            judge, finding, ruling, p_value, len(aligned), measurements.poses.get(0)
        )

    def _result(
        self,
        judge: Judge | None,
        finding: Finding,
        ruling: tuple[Any, ...],
        p_value: float,
        shots: int,
        pose: Pose | None,
    ) -> Result:
        _, score, bit_error_rate, sharpness, contrast, left_out, *_ = ruling
        if not math.isnan(bit_error_rate):
            self._watch(bit_error_rate, sharpness, contrast, p_value)
        numbers = _known(score), judge and judge.threshold, _known(p_value), _known(bit_error_rate)
        result = Result._make((finding.verdict, finding.reason, *numbers, shots, pose, self.drift))
        result.left_out = _known(left_out) if self._preprocessing.finds_damage else None
        result.reason_code = finding.code.value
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
            warnings.warn(self.drift, drift.DriftWarning, stacklevel=6)
