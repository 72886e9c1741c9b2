"""From a request to its rows. The stream, HTTP and watched folders only carry them."""

import base64
import contextlib
import functools
import importlib
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from bpcfast.errors import BpcfastError, Unreadable, as_problem
from bpcfast.imaging.barcodes.content import Identity, identify
from bpcfast.imaging.formats import decode, encode, raster
from bpcfast.lots.enrolled import PrintStore
from bpcfast.lots.files.live import CannotStore
from bpcfast.lots.files.names import canonical
from bpcfast.lots.files.references import Absent, Reference
from bpcfast.lots.inputs import by_barcode, tables
from bpcfast.lots.inputs.lot import Lot
from bpcfast.lots.outputs.result_writer import finite
from bpcfast.lots.tasks import Task
from bpcfast.lots.templates.store import Single, Store, Template, Unpaired
from bpcfast.read_options import BARCODE
from bpcfast.reasons import RETAKE, UNREADABLE, Reason
from bpcfast.scoring.enrolment import enroller
from bpcfast.scoring.judging import CropLoops
from bpcfast.scoring.results import Row, with_own_fields
from bpcfast.service.messages import FIELDS, Picture, Request, SizeLimit

_UNNAMED: Template = None, Absent("no serial came with the picture; send one", Reason.NO_SERIAL)
_NOBODY, _EMPTY = Identity(None), dict.fromkeys(FIELDS)
_MOST_PREVIEWS, _PREVIEW_SIDE = 20, 1600  # pages, and pixels
_UNRELATED = 0.4  # a bit error rate; a print under another key has one half
Preview = dict[str, Any]


class LabelRow(NamedTuple):
    row: Row
    product: "Product"
    grain: np.ndarray | None = None  # the `SHOT` of a genuine label, if it is to be enrolled


class Answer(NamedTuple):
    rows: list[Row]  # at least one
    grains: Mapping[int, np.ndarray] = {}  # by row
    previews: Sequence[Preview] = ()
    failure: str | None = None  # why there are no rows after all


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


def _errors(label: LabelRow) -> float:
    rate = label.row["bit_error_rate"]
    return 1.0 if rate is None else rate


@dataclass(frozen=True, eq=False)
class Product:
    """A named model with its templates."""

    name: str
    task: Task
    # The key in use, then the old ones. Only a stream may have none, where its requests name files.
    stores: Sequence[Store]
    gtin: str | None = None
    scope: str = ""  # products with one scope share their serials
    enrols_into: PrintStore | None = None  # only the main process writes there
    templates_path: str | None = None

    @property
    def store(self) -> Store | None:
        return self.stores[0] if self.stores else None

    @property
    def prints(self) -> PrintStore | None:
        return self.enrols_into or self.task.enrolled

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
        return Product, (self.name, self.task, self.stores, self.gtin, self.scope)

    def warm_up(self) -> None:
        """Load the kernels and the usual decoders, so that no request waits for them."""
        self.task.model.inspector(hint=self.task.options.hint)
        for suffix in ("png", "tiff"):
            decode.decode(encode.picture(np.zeros((4, 4), np.uint8), suffix))
        if self.by_barcode:
            self.task.preprocessing.check_request(True, None)
            importlib.import_module("bpcfast.imaging.barcodes.labels")
        if self.task.enrols:
            enroller.warm_up(self.task.preprocessing.grid)

    def identity(self, text: str, shots: list[Reference]) -> Identity:
        """From a serial, or from all that a barcode holds."""
        return tables.identities_of([text], shots, self.store, self.task.preprocessing.locate)[0]

    def item(self, named: Identity, shots: list[Reference], name: str = "") -> Lot:
        template = tables.template_named(named.serial or "", "", self.names)
        lot = Lot([name], [template], shots, np.array([len(shots)]), products=[named.product])
        lot.is_paired_by_name = not isinstance(self.store, Single)
        return lot

    @functools.cached_property
    def _loops(self) -> CropLoops | None:
        if self.task.enrols or self.task.preprocessing.locate:
            return None
        return CropLoops(self.task.preprocessing, self.task.model.parameters.rules, None)

    def _judged_once(self, lot: Lot) -> list[LabelRow]:
        rows, grains = self.task.rows(lot, self._loops.loop if self._loops else None)
        if grains is None:
            return [LabelRow(row, self) for row in rows]
        shots = iter(grains.shots)
        found = (next(shots) if count else None for count in grains.counts.tolist())
        return [LabelRow(row, self, shot) for row, shot in zip(rows, found, strict=True)]

    def judged(self, lot: Lot) -> list[LabelRow]:
        """A label that shows nothing of its template is tried with each old key too."""
        if self.gtin:
            lot.products = [given or self.gtin for given in lot.products or [None] * len(lot)]
        labels = self._judged_once(lot)
        for old, item in itertools.product(self.stores[1:], range(len(lot))):
            name, template = lot.templates[item]
            if _errors(labels[item]) > _UNRELATED and name and not isinstance(template, Absent):
                alone = lot.some(range(item, item + 1))
                alone.templates = [old.find(name) or (name, template)]
                labels[item] = min(labels[item], *self._judged_once(alone), key=_errors)
        return labels

    def of_crop(self, request: Request, text: str | None) -> LabelRow:
        """Or of a frame with one pattern. The `text` names it."""
        shots: list[Reference] = [request.picture]
        named = self.identity(text, shots) if text else _NOBODY
        if self.gtin:
            product_for(named.product, [self])
        asked = self.item(named, shots)
        name, template = _UNNAMED if self.needs_serial and not text else asked.templates[0]
        serial = named.serial if isinstance(self.store, Single) else name or named.serial
        if isinstance(self.store, Single):  # every print has the template, so a serial says more
            name = serial or name
        asked.templates = [(name, template)]
        (label,) = self.judged(asked)
        label.row["serial"] = serial
        return label


def product_for(gtin: str | None, among: Sequence[Product]) -> Product:
    """That of a label with this GTIN. Raises `Unreadable`."""
    plain = [one for one in among if one.gtin is None]
    if gtin is None and (len(among) == 1 or len(plain) == 1):
        return (plain or among)[0]
    if gtin is None:
        raise Unreadable("its code names no product; name its model", Reason.WRONG_PRODUCT)
    own = [one for one in among if one.gtin and canonical(one.gtin) == canonical(gtin)]
    if own or len(plain) == len(among):
        return (own or plain)[0]
    reason = f"its product {gtin} is not checked here: look for a mix-up, or add the product"
    raise Unreadable(reason, Reason.WRONG_PRODUCT)


def labels_in(asked: Lot, among: Sequence[Product], expected: Identity = _NOBODY) -> list[LabelRow]:
    """Of the pictures of one item, by their barcodes. An `expected` label always gets a row."""

    def stores(gtin: str | None) -> Sequence[Store]:
        return product_for(gtin, among).stores

    def product_of(item: int) -> Product:
        with contextlib.suppress(Unreadable):  # its row says so already
            return product_for(lot.products[item] if lot.products else None, among)
        return among[0]

    found, cutouts = by_barcode.detections(asked, range(1), stores)
    kept, fuse = by_barcode.Cutouts(enumerate(cutouts)), len(asked.captures) > 1
    lot = by_barcode.lot_of_labels(asked, [found], kept, stores, fuse)
    lot, labels = lot.expecting([expected]) if expected.serial else lot, list[LabelRow]()
    for product, items in itertools.groupby(range(len(lot)), product_of):
        labels += product.judged(lot.some(range(len(labels), len(labels) + len(list(items)))))
    for label, detection in zip(labels, [] if fuse else found["labels"][0].as_py(), strict=False):
        page = None if detection["page"] is None else detection["page"] + 1
        label.row.update(page=page, position=detection["place"])
    for label in labels:
        label.row["serial"] = label.row["template"]
    return labels


def _completed(request: Request, label: LabelRow) -> Row:
    row = _EMPTY | finite(label.row)
    row |= {
        "id": request.id,
        "capture": request.picture.name or None,
        "retake": row["reason_code"] in RETAKE,
        "model": label.product.name,
        "model_fingerprint": label.product.task.model.fingerprint,
        "sha256": request.picture.sha256,
        "client": request.client,
    }
    return with_own_fields(row, request.fields)


@dataclass(frozen=True, eq=False)
class Products:
    """All that are in force at one time. A change makes new ones."""

    by_name: Mapping[str, Product]
    default: str | None = None  # for a request that names no model
    closed: Mapping[str, str] = field(default_factory=dict)  # why a product gives no verdicts

    def __getitem__(self, name: str) -> Product:
        return self.by_name[name]

    def __iter__(self) -> Iterator[Product]:
        return iter(self.by_name.values())

    def name_of(self, asked: str | None) -> str:
        if (name := asked or self.default) in self.by_name:
            return str(name)
        wrong = f"there is no model named {asked!r}" if asked else "there are several models"
        raise BpcfastError(f"{wrong}; name one of {', '.join(self.by_name)}")

    @functools.cached_property
    def _have_gtins(self) -> bool:
        return any(one.gtin for one in self)

    def addressed(self, request: Request) -> Request:
        """With the name of a product. Where it gives none, a GTIN may choose one."""
        if request.model or not self._have_gtins:
            name = self.name_of(request.model)
            return request if name == request.model else request._replace(model=name)
        readers = [one for one in self if one.by_barcode]
        chosen = readers or [one for one in self if one.name == self.default]
        if gtin := identify(request.serial or "").product:
            own = [one for one in self if one.gtin and canonical(one.gtin) == canonical(gtin)]
            chosen = own or chosen or [one for one in self if one.gtin]
        name = chosen[0].name if chosen else self.name_of(None)
        return request._replace(model=name, is_routed=True)

    def among(self, request: Request) -> list[Product]:
        """Those that may judge its labels, that of its `model` first."""
        first = self[request.model]
        if not (request.is_routed and first.by_barcode):
            return [first]
        return [first, *(one for one in self if one.by_barcode and one is not first)]

    def _labels(self, request: Request) -> list[LabelRow]:
        first = self[request.model]
        text = request.serial or (request.file_serial if first.needs_serial else None)
        if not first.by_barcode:
            return [first.of_crop(request, text)]
        named = first.identity(text, [request.picture]) if text else _NOBODY
        return labels_in(first.item(named, [request.picture]), self.among(request), named)

    def unreadable(self, request: Request, problem: Unreadable) -> Answer:
        row: Row = {"verdict": UNREADABLE, "reason": str(problem), "shots": 1}
        named = identify(request.serial or "")
        row |= {"reason_code": problem.code.value, "product": named.product}
        row["serial"] = named.serial or request.serial
        return Answer([_completed(request, LabelRow(row, self[request.model]))])

    def answer(self, request: Request) -> Answer:
        """To one that is `addressed`."""
        try:
            labels = self._labels(request)
            previews = list(_previews(request.picture)) if request.wants_previews else []
        except CannotStore as error:
            return Answer([], failure=str(error))
        except Exception as error:  # one picture must not stop the service
            return self.unreadable(request, as_problem(error))
        grains = {k: label.grain for k, label in enumerate(labels) if label.grain is not None}
        return Answer([_completed(request, label) for label in labels], grains, previews)

    def answer_if(self, size: SizeLimit, request: Request) -> Answer | None:
        """None if the picture proves to be larger, or to have several pages."""
        with contextlib.suppress(raster.TooMany), raster.at_most(size.pixels):
            if not (self[request.model].by_barcode and len(request.picture.pages) > 1):
                return self.answer(request)
        return None

    def close(self) -> None:
        """The files of prints open again when they are next needed."""
        for product in self:
            product.task.close()
