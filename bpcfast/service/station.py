"""The service without its port, for a program that holds the camera itself."""

import contextlib
import logging
import os
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from bpcfast.atomic import PathLike
from bpcfast.errors import BpcfastError, Unreadable, as_problem, valid_unicode
from bpcfast.imaging import arrays, pictures
from bpcfast.imaging.formats.raw import RawLayout
from bpcfast.lots.files import access
from bpcfast.lots.files.database import LOCK_SECONDS
from bpcfast.lots.files.names import stem
from bpcfast.lots.files.references import InMemory
from bpcfast.lots.templates.key import Key
from bpcfast.lots.templates.serials import as_serial
from bpcfast.lots.templates.store import Named, Single
from bpcfast.public import public
from bpcfast.read_options import Hint
from bpcfast.reasons import GENUINE
from bpcfast.scoring.model import Model
from bpcfast.scoring.results import Row
from bpcfast.service.alarms import SILENCE
from bpcfast.service.journal.writing import Recorded
from bpcfast.service.line import CONFLICT, Busy, Entry, Line, Outdated, Unavailable
from bpcfast.service.messages import LANE, Picture, Request, key_of
from bpcfast.service.products.loading import Loader
from bpcfast.service.products.plans import ProductPlan

_LOG = logging.getLogger("bpcfast")
_RETRY, _LOOK_EVERY = 0.005, 1.0  # seconds


class StationAnswer(dict[str, Any]):
    """The service's answer. It is true only if `all_genuine` is, so an `if` fails closed."""

    def __bool__(self) -> bool:
        return bool(self["all_genuine"])

    @property
    def labels(self) -> list[Row]:
        return list(self["labels"])

    @property
    def all_genuine(self) -> bool:
        return bool(self)

    @property
    def alarms(self) -> list[dict[str, Any]]:
        return list(self.get("alarms", ()))


def _path(given: Any) -> Any:
    """One that holds if the program changes its working directory. Anything else stays."""
    return os.path.abspath(given) if isinstance(given, str | os.PathLike) else given


def _templates(given: Any) -> Any:
    if given is None or isinstance(given, str | os.PathLike | Key):
        return _path(given)
    if not isinstance(given, Mapping):
        stack = pictures.stack_of_templates(given)
        if len(stack) == 1:
            return Single("template", InMemory(arrays.as_bytes(stack[0].copy())))
        given = dict(enumerate(stack))
    held = [InMemory(pictures.one_template(template).copy()) for template in given.values()]
    return Named(list(map(as_serial, given)), held, [])


def _picture(given: Any) -> Picture:
    """Raises `Unreadable`."""
    if isinstance(given, str | os.PathLike):
        return Picture(access.read_bytes(path := os.fspath(given)), valid_unicode(path))
    if isinstance(given, bytes | bytearray):
        return Picture(bytes(given))
    grey = pictures.one_capture(given)
    (height, width), depth = grey.shape, grey.itemsize
    layout = RawLayout(width, height, f"Mono{8 * depth}", width * depth)
    return Picture(np.asarray(grey, grey.dtype.newbyteorder("<")).tobytes(), layout=layout)


def _text(given: Any) -> str | None:
    return None if given is None else valid_unicode(as_serial(given)) or None


def _say(text: str) -> None:
    is_warning = text.startswith("warning: ")
    _LOG.log(logging.WARNING if is_warning else logging.INFO, "%s", text.removeprefix("warning: "))


class Station:
    """A frame in, and the service's answer out: with barcodes, enrolment, a journal and alarms.

    Threads may share it. It is warm when it has been made, and follows its files when they are
    replaced. Alarms also go to the logger `bpcfast`. Close it, or use it in a `with` block.

    Parameters
    ----------
    model : Model or path
    key : path or key, or a list of them
        With a list, the first is the key in use, and the others are old ones that still pass.
    templates : path or array
        In place of a key: as for `verify_files`, one (H, W) template, or a mapping from serials.
    pair_by : {"barcode"}, optional
        Read each label's serial from its own code.
    enrolled, enrol : path, optional
        A file of prints: only those in it are genuine; or each genuine print is added to it.
    journal : path, optional
        Where every verdict is kept.
    hint : sequence of float or Pose, optional
        Where to search each frame first; see `locate`.
    config : path, optional
        The plant's TOML file, in the place of all of the above but the journal.
    silence : float
        The seconds without a picture, at least, after which a named lane raises an alarm.

    Examples
    --------
    >>> templates, originals, fakes = bpcfast.simulate(41)
    >>> model = bpcfast.calibrate(templates[:40], originals[:40])
    >>> with bpcfast.Station(model, templates=templates[40]) as station:
    ...     station.check(fakes[40], serial="A7", lane=2)["labels"][0]["verdict"]
    'fake'
    """

    @public
    def __init__(
        self,
        model: Model | PathLike | None = None,
        *,
        key: Any = None,
        templates: Any = None,
        pair_by: str | None = None,
        enrolled: PathLike | None = None,
        enrol: PathLike | None = None,
        journal: PathLike | None = None,
        hint: Hint = None,
        config: PathLike | None = None,
        silence: float = SILENCE,
    ) -> None:
        given = model, key, templates, pair_by, enrolled, enrol, hint
        if config is not None and any(one is not None for one in given):
            raise BpcfastError("with a config, the file names all but the journal")
        if config is None and not isinstance(model, Model | str | os.PathLike):
            raise BpcfastError("the first argument is a model, or the path of one")
        if key is not None and templates is not None:
            raise BpcfastError("give templates or a key, not both")
        if enrolled is not None and enrol is not None:
            raise BpcfastError("a station either enrols prints or checks them, not both")
        keys = key if isinstance(key, list | tuple) else [] if key is None else [key]
        plan = ProductPlan(
            stem(_path(model)) if isinstance(model, str | os.PathLike) else "model",
            _path(model),
            _templates(templates),
            tuple(map(_path, keys)),
            _path(enrolled),
            _path(enrol),
            pair_by,
            hint,
            is_default=True,
        )
        loader = Loader([plan] if config is None else _path(config))
        for product in loader.products:
            product.warm_up()
            for weakness in product.task.model.certificate.weaknesses():
                _say(f"warning: {product.name}: {weakness}")
        self._line = Line(loader, _path(journal), _say, silence)
        self._next_look, self._is_closed = 0.0, False

    def _look_around(self) -> None:
        if self._is_closed:
            raise BpcfastError("the station is closed")
        if self._line.is_stale:
            self._line.reload()
        if (now := time.monotonic()) >= self._next_look:
            self._next_look = now + _LOOK_EVERY
            self._line.look_around()

    def _record(self, entry: Entry) -> Recorded:
        deadline = time.monotonic() + LOCK_SECONDS
        while True:
            try:
                (outcome,) = self._line.record([entry])
            except Busy as busy:
                if time.monotonic() > deadline:
                    self._line.give_up(busy)
                    raise
                time.sleep(_RETRY)
                continue
            if isinstance(outcome, Unavailable):
                raise outcome
            return outcome

    def _answered(self, asked: Request, problem: Unreadable | None) -> Recorded:
        while True:
            self._look_around()
            request, products = self._line.admitted(asked)
            if not (recorded := self._line.recorded(request)):
                answer = (
                    products.unreadable(request, problem) if problem else products.answer(request)
                )
                with contextlib.suppress(Outdated):
                    recorded = self._record(Entry(request, answer, products))
            if recorded and recorded.question != request.question:
                raise BpcfastError(CONFLICT)
            if recorded:
                return recorded

    @public
    def check(
        self,
        picture: Any,
        serial: str | int | None = None,
        *,
        lane: str | int | None = None,
        id: str | int | None = None,
        model: str | None = None,
        fields: Mapping[str, Any] | None = None,
    ) -> StationAnswer:
        """Judge every label of one picture, and record it. A bad picture is `unreadable`.

        Parameters
        ----------
        picture : array, bytes or path
        serial : str or int, optional
            Or all that its barcode holds. By barcode, this label is expected in the picture.
        lane : str or int, optional
            The camera. Each has its own alarms.
        id : str or int, optional
            Makes a retry safe: the same `id` and picture get the recorded answer.
        model : str, optional
            The name of a product of the `config`. By default, a GTIN chooses one.
        fields : mapping, optional
            Your own, such as `{"lot": "L7"}`. They come back as text in each label.

        Returns
        -------
        dict
            `labels`, `all_genuine`, and `alarms` if there are any. It is true only if all are
            genuine.

        Raises
        ------
        BpcfastError
            If no verdict can be given or recorded. The item must then not pass.

        Examples
        --------
        >>> templates, originals, _ = bpcfast.simulate(41)
        >>> model = bpcfast.calibrate(templates[:40], originals[:40])
        >>> with bpcfast.Station(model, templates={"A7": templates[40]}) as station:
        ...     bool(station.check(originals[40], serial="A7"))
        True
        """
        try:
            sent, problem = _picture(picture), None
        except Exception as error:
            sent, problem = Picture(b""), as_problem(error)
        if not isinstance(fields, Mapping | None):
            raise BpcfastError("fields must be a mapping, such as {'lot': 'L7'}")
        own = {valid_unicode(str(k)): valid_unicode(str(v)) for k, v in (fields or {}).items()}
        own |= {} if lane is None else {LANE: _text(lane) or ""}
        asked = Request(
            picture=sent,
            model=model or "",
            serial=(_text(serial) or "").strip() or None,
            file_serial=stem(sent.name) or None,
            id=_text(id),
            key=key_of(None, _text(id)),
            fields=own,
            lane=own.get(LANE) or None,
        )
        rows = self._answered(asked, problem).rows
        reply = StationAnswer(
            labels=rows, all_genuine=all(row["verdict"] == GENUINE for row in rows)
        )
        with self._line.lock:
            if alarms := self._line.watch.alarms_for(asked.lane):
                reply["alarms"] = [alarm._asdict() for alarm in alarms]
        return reply

    @property
    def alarms(self) -> list[dict[str, Any]]:
        """All that stand now. Ask it from time to time, since a silent lane calls nothing."""
        self._next_look = 0.0
        self._look_around()
        with self._line.lock:
            return [alarm._asdict() for alarm in self._line.watch.alarms]

    def reload(self) -> None:
        """What SIGHUP does to the service. A journal that was moved away begins anew."""
        self._line.reload(is_asked=True)

    def close(self) -> None:
        self._is_closed = True
        self._line.close()

    def __enter__(self) -> "Station":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
