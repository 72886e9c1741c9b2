"""One item at a time, for an inspection loop."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bpcfast.errors import Unreadable, as_problem
from bpcfast.imaging import arrays, pictures
from bpcfast.imaging.locating.pose import parse_hint
from bpcfast.kernels.compiler.memory import read_only
from bpcfast.public import public
from bpcfast.read_options import Hint
from bpcfast.reasons import Reason
from bpcfast.scoring.deciding.judge import next_steps
from bpcfast.scoring.drift import Monitor
from bpcfast.scoring.inspecting.arguments import is_binary, noticing_a_missing_capture
from bpcfast.scoring.inspecting.first_look import FirstLook
from bpcfast.scoring.inspecting.result import Result, result_of
from bpcfast.scoring.measuring.measurements import Measurements, NextSteps, all_steps
from bpcfast.scoring.measuring.preprocessing import Aligned
from bpcfast.scoring.parameters import Parameters

_FIRST_ROW = np.zeros(1, np.int64)


class Inspector:
    """Get one from `Model.inspector`. Threads may share it; the kernels release the GIL."""

    def __init__(self, parameters: Parameters, template: ArrayLike | None, hint: Hint) -> None:
        parameters.preprocessing.check_request(None, hint)
        self._preprocessing, self._hint = parameters.preprocessing, hint
        self._judges, self._monitor = parameters.judges, Monitor(parameters.baseline)
        self._steps = functools.partial(next_steps, self._judges)
        self._parameters, self._first_look = parameters, FirstLook(parameters)
        self._given = (
            None if template is None else read_only(pictures.one_template(template).copy())
        )
        self._template = None if self._given is None else arrays.checked(self._given)
        self._hinted, self._target = None if hint is None else parse_hint(hint), self._prepared()
        self._warm_up()

    @property
    def drift(self) -> str | None:
        """A warning while the recent captures have drifted from the calibration."""
        return self._monitor.warning

    @drift.setter
    def drift(self, warning: str | None) -> None:
        self._monitor.warning = warning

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
            measured = self._in_full(aligned, all_steps)
            self._steps(measured, _FIRST_ROW, np.array([shots]))
            result_of(self._judges, measured, None, None)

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

    def _in_full(self, aligned: list[Aligned | Exception], steps: NextSteps) -> Measurements:
        """Measure the shots of one item, decide on it, and take the step that it needs."""
        measurements, valid = Measurements(self._preprocessing, len(aligned)), {}
        for row, shot in enumerate(aligned):
            try:
                if isinstance(shot, Exception):
                    raise shot
                measurements.add(row, shot)
                valid[row] = shot
            except Exception as error:
                measurements.fail(row, error)
        measurements.take_steps(_FIRST_ROW, np.array([len(aligned)]), steps, valid.get)
        return measurements

    @public
    @noticing_a_missing_capture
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
        if capture is None and (self._template is not None or not is_binary(template)):
            template, capture = None, template
        if pictures.is_plain_grey(capture):
            shots: Sequence[Any] = (capture,)
        else:
            shots = pictures.shots_of(capture, self._preprocessing.shape[1])
        aligned = [self._align(template, shot) for shot in shots]
        measured = None
        if len(shots) == 1 and not isinstance(shot := aligned[0], Exception):
            measured = self._first_look.decide(shot, shot.template is self._template)
        measured = measured or self._in_full(aligned, self._steps)
        return result_of(self._judges, measured, getattr(aligned[0], "pose", None), self._monitor)
