"""A model that answers requests. The stream, HTTP and watched folders only carry them."""

import base64
import contextlib
import importlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bpcfast.errors import BpcfastError, Unreadable, as_problem
from bpcfast.imaging.barcodes.content import Identity
from bpcfast.imaging.formats import decode, encode, raster
from bpcfast.lots.enrolled import PrintStore
from bpcfast.lots.files.references import Absent, Reference
from bpcfast.lots.inputs import by_barcode, tables
from bpcfast.lots.inputs.lot import Lot
from bpcfast.lots.outputs.result_writer import finite
from bpcfast.lots.tasks import Task
from bpcfast.lots.templates.store import Single, Store, Template, Unpaired
from bpcfast.read_options import BARCODE
from bpcfast.reasons import RETAKE, UNREADABLE, Reason
from bpcfast.scoring.enrolment.grains import Grains
from bpcfast.scoring.results import Row, with_own_fields
from bpcfast.service.messages import FIELDS, Picture, Request, SizeLimit

_UNNAMED: Template = None, Absent("no serial came with the picture; send one", Reason.NO_SERIAL)
_NOBODY, _EMPTY = Identity(None), dict.fromkeys(FIELDS)
_MOST_PREVIEWS, _PREVIEW_SIDE = 20, 1600  # pages, and pixels
Preview = dict[str, Any]


class Answer(NamedTuple):
    rows: list[Row]  # at least one
    grains: Grains | None = None  # of those labels, if they are to be enrolled
    previews: Sequence[Preview] = ()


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


@dataclass(frozen=True, eq=False)
class Station:
    """A named model with its templates."""

    name: str
    task: Task
    store: Store | None  # only a stream may do without, where its requests name files
    scope: str = ""  # stations with one scope share their templates, and so their serials
    enrols_into: PrintStore | None = None  # only the main process writes there

    @property
    def by_barcode(self) -> bool:
        return self.task.options.pair_by == BARCODE

    @property
    def needs_serial(self) -> bool:
        return not (self.by_barcode or type(self.store) is Single)

    @property
    def names(self) -> Store | None:
        """Where the names that senders give are looked up."""
        return Unpaired() if self.by_barcode else self.store

    def __reduce__(self) -> tuple[Any, ...]:
        return Station, (self.name, self.task, self.store, self.scope)

    def warm_up(self) -> None:
        """Load the kernels and the usual decoders, so that no request waits for them."""
        self.task.model.inspector(hint=self.task.options.hint)
        for suffix in ("png", "tiff"):
            decode.decode(encode.picture(np.zeros((4, 4), np.uint8), suffix))
        if self.by_barcode:
            self.task.preprocessing.check_request(True, None)
            importlib.import_module("bpcfast.imaging.barcodes.labels")

    def identity(self, text: str, shots: list[Reference]) -> Identity:
        """From a serial, or from all that a barcode holds."""
        return tables.identities_of([text], shots, self.store, self.task.preprocessing.locate)[0]

    def item(self, named: Identity, shots: list[Reference], name: str = "") -> Lot:
        template = tables.template_named(named.serial or "", "", self.names)
        return Lot([name], [template], shots, np.array([len(shots)]), products=[named.product])

    def results(self, asked: Lot, expected: Identity = _NOBODY) -> Answer:
        """A row for each item; or by barcode, for each label that its one item shows.

        An `expected` label gets a row even if the pictures do not show it.
        """
        if not self.by_barcode:
            return Answer(*self.task.rows(asked))
        assert self.store is not None
        found, cutouts = by_barcode.detections(asked, range(1), self.store)
        kept, fuse = by_barcode.Cutouts(enumerate(cutouts)), len(asked.captures) > 1
        lot = by_barcode.lot_of_labels(asked, [found], kept, self.store, fuse)
        rows, grains = self.task.rows(lot.expecting([expected]) if expected.serial else lot)
        for row, detection in zip(rows, [] if fuse else found["labels"][0].as_py(), strict=False):
            page = None if detection["page"] is None else detection["page"] + 1
            row |= {"page": page, "position": detection["place"]}
        return Answer([row | {"serial": row["template"]} for row in rows], grains)

    def _results_of(self, request: Request) -> Answer:
        shots: list[Reference] = [request.picture]
        text = request.serial or (request.file_serial if self.needs_serial else None)
        named = self.identity(text, shots) if text else _NOBODY
        asked = self.item(named, shots)
        if self.by_barcode:
            return self.results(asked, expected=named)
        name, template = _UNNAMED if self.needs_serial and not text else asked.templates[0]
        serial = named.serial if isinstance(self.store, Single) else name or named.serial
        if isinstance(self.store, Single):  # every print has the template, so a serial says more
            name = serial or name
        asked.templates = [(name, template)]
        answer = self.results(asked)
        answer.rows[0]["serial"] = serial
        return answer

    def _completed(self, request: Request, results: Row) -> Row:
        row = _EMPTY | finite(results)
        row |= {
            "id": request.id,
            "capture": request.picture.name or None,
            "retake": row["reason_code"] in RETAKE,
            "model": self.name,
            "model_fingerprint": self.task.model.fingerprint,
            "sha256": request.picture.sha256,
            "client": request.client,
        }
        return with_own_fields(row, request.fields)

    def unreadable(self, request: Request, problem: Unreadable) -> Answer:
        row: Row = {"verdict": UNREADABLE, "reason": str(problem), "shots": 1}
        row |= {"reason_code": problem.code.value, "serial": request.serial}
        return Answer([self._completed(request, row)])

    def answer(self, request: Request) -> Answer:
        """To a picture that came by HTTP, or into a folder."""
        try:
            rows, grains, _ = self._results_of(request)
            previews = list(_previews(request.picture)) if request.wants_previews else []
        except Exception as error:  # one picture must not stop the service
            return self.unreadable(request, as_problem(error))
        return Answer([self._completed(request, row) for row in rows], grains, previews)


class Stations(dict[str, Station]):
    """By their names."""

    default: str | None = None  # for a request that names no model

    def name_of(self, asked: str | None) -> str:
        if (name := asked or self.default) in self:
            return str(name)
        wrong = f"there is no model named {asked!r}" if asked else "there are several models"
        raise BpcfastError(f"{wrong}; name one of {', '.join(self)}")

    def answer(self, request: Request) -> Answer:
        return self[request.model].answer(request)

    def answer_if(self, size: SizeLimit, request: Request) -> Answer | None:
        """None if the picture proves to be larger, or to have several pages."""
        station = self[request.model]
        with contextlib.suppress(raster.TooMany), raster.at_most(size.pixels):
            if not (station.by_barcode and len(request.picture.pages) > 1):
                return station.answer(request)
        return None
