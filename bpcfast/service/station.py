"""From a request to its rows, by the path that `verify` takes."""

import base64
import contextlib
import functools
import importlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bpcfast.errors import BpcfastError, Unreadable, as_problem
from bpcfast.imaging.barcodes.content import Identity
from bpcfast.imaging.formats import decode, encode, raster
from bpcfast.lots.files.references import Absent
from bpcfast.lots.inputs import labels, tables
from bpcfast.lots.inputs.lot import Lot
from bpcfast.lots.outputs.result_writer import finite
from bpcfast.lots.prints.store import PrintStore
from bpcfast.lots.tasks import Task
from bpcfast.lots.templates.store import Single, Store, Template
from bpcfast.read_options import BARCODE
from bpcfast.reasons import RETAKE, Reason
from bpcfast.scoring.deciding.verdicts import UNREADABLE
from bpcfast.scoring.inspecting.first_look import FirstLook
from bpcfast.scoring.judging import measure_and_decide
from bpcfast.scoring.measuring.measurements import Measurements
from bpcfast.scoring.results import Row, own_name
from bpcfast.service.request import Picture, Request, Size
from bpcfast.service.rows import FIELDS

_UNNAMED: Template = None, Absent("no serial came with the picture; send one", Reason.NO_SERIAL)
_MOST_PREVIEWS, _PREVIEW_SIDE = 20, 1600  # pages, and pixels
Preview = dict[str, Any]


class Judgement(NamedTuple):
    rows: list[Row]  # at least one
    previews: list[Preview]


def warm_up(task: Task) -> None:
    """Load the kernels and the usual decoders, so that no request waits for them."""
    task.model.inspector(hint=task.options.hint)
    for suffix in ("png", "tiff"):
        decode.decode(encode.picture(np.zeros((4, 4), np.uint8), suffix))
    if task.options.pair_by == BARCODE:
        task.model.parameters.preprocessing.check_request(True, None)
        importlib.import_module("bpcfast.imaging.barcodes.labels")


def _previews(picture: Picture) -> Iterator[Preview]:
    """The pages as they were judged, in a form that every browser shows."""
    import cv2

    from bpcfast.imaging.locating.pyramid import eight_bits

    for number, page in enumerate(picture.pages[:_MOST_PREVIEWS], 1):
        with contextlib.suppress(Unreadable):
            height, width = (grey := eight_bits(page())).shape
            shrink = max(height / _PREVIEW_SIDE, width / _PREVIEW_SIDE, 1)
            size = max(round(width / shrink), 1), max(round(height / shrink), 1)
            _, jpeg = cv2.imencode(".jpg", cv2.resize(grey, size, interpolation=cv2.INTER_AREA))
            encoded = base64.b64encode(jpeg).decode()
            yield {"page": number, "width": width, "height": height, "jpeg": encoded}


def _lot_of(picture: Picture, template: Template, product: str | None = None) -> Lot:
    return Lot([""], [template], [picture], np.ones(1, np.int64), products=[product])


@dataclass(frozen=True, eq=False)
class Station:
    """A named model with its templates."""

    name: str
    task: Task
    store: Store
    scope: str = ""  # stations with one scope share their templates, and so their serials
    enrols_into: PrintStore | None = None  # only the main process writes there

    @property
    def by_barcode(self) -> bool:
        return self.task.options.pair_by == BARCODE

    @property
    def locates(self) -> bool:
        return self.task.model.parameters.preprocessing.locate

    @property
    def needs_serial(self) -> bool:
        return not (self.by_barcode or type(self.store) is Single)

    def _identity(self, request: Request) -> Identity:
        text = request.serial or (request.file_serial if self.needs_serial else None)
        if not text:
            return Identity(None)
        return tables.identities_of([text], [request.picture], self.store, self.locates)[0]

    @functools.cached_property
    def _first_look(self) -> FirstLook:
        return FirstLook(self.task.parameters)

    def __reduce__(self) -> tuple[Any, ...]:
        return Station, (self.name, self.task, self.store, self.scope)

    def _measured(self, lot: Lot) -> Measurements:
        """Most crops are decided at the first look, as in the inspector."""
        with contextlib.suppress(Unreadable):
            if not self.locates:
                shot = self.task.model.parameters.preprocessing.align(
                    lot.template(0), lot.capture(0, 0)
                )
                if measured := self._first_look.decide(shot):
                    return measured
        return measure_and_decide(self.task.parameters, lot, range(1), self.task.options)

    def _by_serial(self, request: Request) -> list[Row]:
        serial, product = self._identity(request)
        if serial is None and self.needs_serial:
            name, template = _UNNAMED
        else:
            name, template = tables.template_named(serial or "", "", self.store)
        if isinstance(self.store, Single):  # every print has the template, so a serial says more
            name = serial or name
        elif name:
            serial = name
        lot = _lot_of(request.picture, (name, template), product)
        row = self.task.row(lot, self._measured(lot))
        return [row | {"template": name, "serial": serial, "product": product}]

    def _by_barcode(self, request: Request) -> list[Row]:
        """A serial that the sender states is expected, and gets a row even if no label has it."""
        pictures = _lot_of(request.picture, _UNNAMED)
        found = labels.detections(pictures, range(1), self.store)
        lot = labels.lot_of_labels(pictures, [found], self.store, fuse=False)
        if (expected := self._identity(request)).serial:
            lot = lot.expecting([expected])
        rows = self.task.table(lot, range(len(lot))).to_pylist()
        for row, detection in zip(rows, found["labels"][0].as_py(), strict=False):
            page = None if detection["page"] is None else detection["page"] + 1
            row |= {"page": page, "position": detection["place"]}
        return [row | {"serial": row["template"]} for row in rows]

    def _completed(self, request: Request, results: Row) -> Row:
        row = dict.fromkeys(FIELDS) | finite(results)
        row |= {
            "id": request.id,
            "capture": request.picture.name or None,
            "retake": row["reason_code"] in RETAKE,
            "model": self.name,
            "model_fingerprint": self.task.model.fingerprint,
            "sha256": request.picture.sha256,
            "client": request.client,
        }
        for name, value in request.fields.items():
            row[own_name(name, row)] = value
        return row

    def unreadable(self, request: Request, problem: Unreadable) -> Judgement:
        row: Row = {"verdict": UNREADABLE, "reason": str(problem), "shots": 1}
        row |= {"reason_code": problem.code.value, "serial": request.serial}
        return Judgement([self._completed(request, row)], [])

    def judge(self, request: Request) -> Judgement:
        try:
            results = (self._by_barcode if self.by_barcode else self._by_serial)(request)
            previews = list(_previews(request.picture)) if request.wants_previews else []
        except Exception as error:  # one picture must not stop the service
            return self.unreadable(request, as_problem(error))
        return Judgement([self._completed(request, row) for row in results], previews)


class Stations(dict[str, Station]):
    """By their names."""

    default: str | None = None  # for a request that names no model

    def name_of(self, asked: str | None) -> str:
        if (name := asked or self.default) in self:
            return str(name)
        wrong = f"there is no model named {asked!r}" if asked else "there are several models"
        raise BpcfastError(f"{wrong}; name one of {', '.join(self)}")

    def judge(self, request: Request) -> Judgement:
        return self[request.model].judge(request)

    def judge_if(self, size: Size, request: Request) -> Judgement | None:
        """None if the picture proves to be larger, or to have several pages."""
        station = self[request.model]
        with contextlib.suppress(raster.TooMany), raster.at_most(size.pixels):
            if not (station.by_barcode and len(request.picture.pages) > 1):
                return station.judge(request)
        return None
