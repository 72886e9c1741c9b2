"""One item at a time, for an inspection loop."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, ParamSpec, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from bpcfast.errors import Unreadable
from bpcfast.imaging import arrays, pictures
from bpcfast.imaging.locating.pose import Pose, parse_hint
from bpcfast.imaging.sources import Source
from bpcfast.kernels.compiler.memory import read_only
from bpcfast.public import public, warn
from bpcfast.read_options import Hint, ReadOptions
from bpcfast.reasons import GENUINE, Reason
from bpcfast.scoring.deciding.rule import table_of
from bpcfast.scoring.drift import DriftWarning, DriftWatch, RepeatWatch
from bpcfast.scoring.enrolment import signature
from bpcfast.scoring.judging import CropLoops, Verdicts, judge, warm_up
from bpcfast.scoring.parameters import Parameters

P = ParamSpec("P")
R = TypeVar("R")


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
    grain_match: float | None = None  # with an enrolled print
    alarm: str | None = None  # while the camera hands on the same pictures again

    def __bool__(self) -> bool:
        """True for `genuine` alone, so that `if inspector.check(...)` fails closed."""
        return self.verdict == GENUINE


def as_result(
    verdicts: Verdicts, watch: DriftWatch | None = None, repeats: RepeatWatch | None = None
) -> Result:
    """Of a single item. The watches are told of it."""
    rules, measured, decisions, overruled, comparison = verdicts
    case, _, score, threshold, p_value, rate, sharpness, contrast, left_out = decisions.item(0)[:9]
    verdict, code, reason = overruled.get(0) or table_of(rules).cases[case].finding
    drift = watch and watch.add_one(rate, sharpness, contrast, p_value)
    numbers = [None if x != x else x for x in (score, threshold, p_value, rate, left_out)]
    left_out, shots, pose = numbers.pop(), len(measured.features), measured.poses.get(0)
    result = tuple.__new__(Result, (verdict, reason, *numbers, shots, pose, drift))
    result.left_out = left_out if measured.preprocessing.finds_damage else None
    if repeats and rate == rate and (alarm := repeats.add((sharpness, contrast))):
        result.alarm = alarm
    if code:
        result.reason_code = code.value
    if comparison is not None and not math.isnan(match := comparison.matches.item()):
        result.grain_match = match
    return result


class _Item(Source):
    """What one call of `check` was given."""

    template_keys = (0,)

    def __init__(self, template: Any, held: np.ndarray | None, shots: Sequence[Any]) -> None:
        self._template, self._held, self._captures = template, held, shots
        self.shots = np.array([len(shots)])

    def name(self, item: int) -> str:
        return "the item"

    def template(self, item: int) -> np.ndarray:
        if self._template is not None:
            return pictures.one_template(self._template)
        if self._held is None:
            reason = "no template: pass one to check() or to inspector()"
            raise Unreadable(reason, Reason.NO_TEMPLATE)
        return self._held

    def capture(self, item: int, shot: int) -> np.ndarray:
        return pictures.one_capture(self._captures[shot])


def _is_binary(value: Any) -> bool:
    try:
        arrays.checked(pictures.one_template(value))
    except Exception:
        return False
    return True


def _is_like(value: Any, held: np.ndarray | None) -> bool:
    """Whether it is a template in the form of the one that the inspector holds."""
    if held is None or not _is_binary(value):
        return False
    bits = pictures.one_template(value)
    return bits.shape == held.shape and bits.max() == held.max() > bits.min()


def _noticing_a_missing_capture(check: Callable[P, R]) -> Callable[P, R]:
    """The signature alone cannot tell `check(template, None)` from `check(capture)`."""
    with_keywords = public(check)

    @functools.wraps(with_keywords)
    def noticing(*given: P.args, **named: P.kwargs) -> R:
        if not named and given[-1] is not None:
            return check(*given, **named)
        if named.get("capture", given[2] if len(given) > 2 else ...) is None:
            inspector: Any = given[0]
            template = given[1] if len(given) > 1 else named.get("template")
            if _is_like(template, inspector._given):
                return inspector.check(template, [None])
        return with_keywords(*given, **named)

    return noticing


class Inspector:
    """Get one from `Model.inspector`. Threads may share it; the kernels release the GIL."""

    def __init__(self, parameters: Parameters, template: ArrayLike | None, hint: Hint) -> None:
        parameters.preprocessing.check_request(None, hint)
        self._parameters, self._hint = parameters, hint
        parsed: Any = None if hint is None else parse_hint(hint)
        self._options = ReadOptions(hint=parsed, threads=1)
        self._watch = DriftWatch(parameters.baseline, lambda text: warn(text, DriftWarning))
        self._repeats = RepeatWatch(lambda text: warn(text, DriftWarning))
        self._preprocessing, self._given, self._held = parameters.preprocessing, None, None
        if template is not None:
            self._given = read_only(pictures.one_template(template).copy())
            self._held = arrays.checked(self._given)
            self._preprocessing = self._preprocessing.holding(self._held)
        self._thread = CropLoops(self._preprocessing, parameters.rules, self._held)
        self._warm_up()

    @property
    def drift(self) -> str | None:
        """A warning while the recent captures have drifted from the calibration."""
        return self._watch.warning

    @drift.setter
    def drift(self, warning: str | None) -> None:
        self._watch.warning = warning

    def __reduce__(self) -> tuple[Any, ...]:
        """The copy warms up for itself, and watches for drift afresh."""
        return Inspector, (self._parameters, self._given, self._hint)

    def _warm_up(self) -> None:
        """Compile or load every variant that a camera buffer can need."""
        preprocessing, rules = self._preprocessing, self._parameters.rules
        bits = np.random.default_rng(0).integers(0, 2, preprocessing.shape, np.uint8)
        template = arrays.checked(arrays.as_bytes(bits)) if self._held is None else self._held
        picture = np.kron(template > 0, np.ones((preprocessing.scale,) * 2, bool))
        picture = np.pad(picture, 8 * preprocessing.locate)[..., None].repeat(3, axis=2)
        for depth in arrays.GREY:
            item = _Item(None, template, [picture.astype(depth)] * min(rules))
            warm_up(item, preprocessing, rules, self._options)

    @_noticing_a_missing_capture
    def check(
        self,
        template: ArrayLike | None = None,
        capture: ArrayLike | None = None,
        *,
        enrolled: ArrayLike | None = None,
    ) -> Result:
        """Judge one item. Bad input is `unreadable`, and raises nothing.

        Parameters
        ----------
        template : (H, W) array
            An inspector that holds a template takes `check(capture)`.
        capture : array or list of arrays
            One picture in any form of docs/python.md, or several shots of one print.
        enrolled : (512,) array, optional
            The signature that `Model.enrol` gave for this item. Only that print is then genuine.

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
        if capture is None and (self._held is not None or not _is_binary(template)):
            template, capture = None, template
        verdicts = sealed = None
        if enrolled is None:
            held = self._held if template is None else template
            verdicts = self._thread.loop.verdicts(held, capture)
        else:
            self._preprocessing.check_can_enrol()
            sealed = signature.checked(enrolled, 1)
        if verdicts is None:
            shots = pictures.shots_of(capture, self._preprocessing.shape[1])
            item, rules = _Item(template, self._held, shots), self._parameters.rules
            verdicts = judge(item, range(1), self._preprocessing, rules, self._options, sealed)
        return as_result(verdicts, self._watch, self._repeats)
