"""A running line: the products in force, the journal, enrolment and the alarms.

A request is `admitted`, judged by the products, and then goes to `record`. No verdict leaves here
until it is on disk. `Station` and the web service both work so, and never wait here for a lock.
"""

import contextlib
import itertools
import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from bpcfast.errors import BpcfastError
from bpcfast.lots.files.live import CannotStore, Locked, Stamp, stamp_of
from bpcfast.lots.files.names import canonical
from bpcfast.lots.outputs.selection import SERIAL, Selection
from bpcfast.scoring.model import Model
from bpcfast.service.alarms import SILENCE, Alarm, LineWatch
from bpcfast.service.journal import history
from bpcfast.service.journal.writing import Journal, Recorded
from bpcfast.service.messages import FOLDER, LANE, Request
from bpcfast.service.products.answering import Answer, Product, Products
from bpcfast.service.products.loading import Loader
from bpcfast.service.registers import Registers

_RECALLED = 1000  # labels from before a start, which the alarms go on from
_LONG_LOG = 32_000_000  # bytes of a WAL; it has 4 MB while nothing holds it back
_MOST_SIGHTINGS = 200  # of one serial that an answer has, so that it holds up no verdict
_FLUSH_EVERY = 1.0  # seconds
_JOURNAL = "the journal"
CONFLICT = "this id was used before, for another picture, serial or model. Send a new id"


class Unavailable(BpcfastError):
    """No verdict can be given or recorded now, so there is no answer."""


class Busy(Unavailable):
    """Another program holds a lock, which may be for a moment only."""


class Outdated(Unavailable):
    """The products have changed since the request was judged."""


class Entry(NamedTuple):
    request: Request
    answer: Answer
    products: Products  # that gave it


class Line:
    """Its methods may be called from any thread."""

    def __init__(
        self,
        loader: Loader,
        journal: str | None,
        say: Callable[[str], None],
        silence: float = SILENCE,
    ) -> None:
        self._loader, self.say, self.products = loader, say, loader.products
        self.lock, self._loading = threading.RLock(), threading.Lock()
        self._journal, self.registers = Journal(journal), Registers(say)
        self.watch = LineWatch(say, silence)
        self.troubles: dict[str, str] = {}  # what keeps it from its work, by its source
        with self._journal.transaction():
            self._journal.record_models(self.products)
            self._recall()
        self._journal.file.serve(say)
        self._damaged: dict[str, Stamp | None] = {}  # files of prints that failed, as they were
        self._next_flush = 0.0
        self.registers.adopt(self.products)

    def _model_of(self, name: str) -> Model:
        return self.products[name].task.model

    def _recall(self) -> None:
        in_force = {(one.name, one.task.model.fingerprint) for one in self.products}
        rows = self._journal.latest(_RECALLED)
        self.watch.refuse_repeats(map(dict, rows))
        rows = [row for row in rows if (row["model"], row["model_fingerprint"]) in in_force]
        rows = [row for row in rows if row["client"] != FOLDER]  # those do not name their lane
        with self.watch.in_silence():
            for _, some in itertools.groupby(rows, lambda r: (r["id"], r["sha256"], r["time"])):
                of_picture = list(some)
                self.watch.follow(of_picture[0].get(LANE) or None, of_picture, self._model_of)

    def close(self) -> None:
        with self.lock:
            self.registers.close()
            self.products.close()
            self._journal.close()

    def note_trouble(self, source: str, trouble: str | None) -> None:
        """It is said when it begins, and when it ends."""
        before = self.troubles.pop(source, None)
        if trouble:
            self.troubles[source] = trouble
        if bool(trouble) != bool(before):
            self.say(f"warning: {trouble}" if trouble else f"{source} works again")

    # Change

    @property
    def is_stale(self) -> bool:
        return self._loading.locked() or self._loader.has_changes()

    def reload(self, is_asked: bool = False) -> None:
        """It may take seconds. When `is_asked`, a journal or prints that have gone begin anew."""
        with self._loading:
            if not (is_asked or self._loader.has_changes()):
                return
            self._loader.load(is_asked)
            with self.lock:
                self._adopt(self._loader.products, is_asked)

    def _adopt(self, products: Products, is_asked: bool) -> None:
        before, self.products = self.products, products
        self._damaged = {} if is_asked else self._damaged
        for gone_path in {p.templates_path for p in before} - {p.templates_path for p in products}:
            self.note_trouble(gone_path or "", None)
        for name in {*before.closed, *products.closed}:
            self.note_trouble(f"the product {name}", products.closed.get(name))
        faults = [Alarm("configuration", None, None, fault) for fault in self._loader.faults]
        self.watch.note(self._loader, faults)
        self.watch.keep_only({one.name: one.task.model.fingerprint for one in products})
        self.registers.adopt(products)
        for gone in {one.prints for one in before} - {one.prints for one in products}:
            if gone is not None:
                gone.close()
                self.note_trouble(gone.path, None)
        written = [self._journal.file, *(p.enrols_into.file for p in products if p.enrols_into)]
        for file in written if is_asked else ():
            file.may_create = True
            with contextlib.suppress(CannotStore):
                file.check()
            file.may_create = False
        for one in products:
            is_new = one.name not in before.by_name or one.task is not before[one.name].task
            for weakness in one.task.model.certificate.weaknesses() if is_new else ():
                self.say(f"warning: {one.name}: {weakness}")
        served = (p for p in products if p.name not in products.closed)
        named = ", ".join(f"{one.name} ({one.task.model.fingerprint[:12]})" for one in served)
        self.say(f"reloaded; in force: {named or 'nothing'}")

    # Requests

    def _check_prints(self, product: Product) -> None:
        if (prints := product.prints) is None:
            return
        try:
            prints.file.check()
        except Locked as error:
            raise Busy(f"no verdict can be given: {error}") from None
        except CannotStore as error:
            self.note_trouble(prints.path, trouble := f"no verdict can be given: {error}")
            raise Unavailable(trouble) from None
        if prints.path in self._damaged and self._damaged[prints.path] == stamp_of(prints.path):
            return  # it opens, but a part of it is wrong
        self._damaged.pop(prints.path, None)
        self.note_trouble(prints.path, None)

    def _failed(self, entry: Entry) -> Unavailable:
        trouble = f"no verdict can be given: {entry.answer.failure}"
        for product in entry.products.among(entry.request):
            if product.prints is not None and entry.products is self.products:
                self._damaged[product.prints.path] = stamp_of(product.prints.path)
                self.note_trouble(product.prints.path, trouble)
        return Unavailable(trouble)

    def _check_templates(self, product: Product) -> None:
        """Those that are read for each label must stay."""
        if (path := product.templates_path) is not None:
            trouble = None if os.path.exists(path) else f"no verdict can be given: {path} has gone"
            self.note_trouble(path, trouble)
            if trouble:
                raise Unavailable(trouble)

    def admitted(self, asked: Request) -> tuple[Request, Products]:
        """Addressed to one of the products in force. Raises unless all that it needs can work."""
        products = self.products
        for product in products.among(request := products.addressed(asked)):
            if product.name in products.closed:
                raise Unavailable(products.closed[product.name])
            self._check_templates(product)
            self._check_prints(product)
        return request, products

    @contextlib.contextmanager
    def journal(self, writes: bool = True) -> Iterator[Journal]:
        """In a transaction."""
        with self.lock:
            try:
                with self._journal.transaction(writes):
                    yield self._journal
            except Locked as error:
                raise Busy(f"no verdict can be recorded: {error}") from None
            except CannotStore as error:
                self.note_trouble(_JOURNAL, trouble := f"no verdict can be recorded: {error}")
                raise Unavailable(trouble) from None
            if writes:
                self.note_trouble(_JOURNAL, None)

    def give_up(self, busy: Busy) -> None:
        """After waiting long enough for a lock."""
        self.note_trouble(_JOURNAL, str(busy))

    def recorded(self, request: Request) -> Recorded | None:
        if not self._journal.may_have(request):
            return None
        with self.journal(writes=False) as journal:
            return journal.recorded(request)

    def record(self, entries: Sequence[Entry]) -> list[Recorded | Unavailable]:
        """In one commit. An entry whose key has an answer already gets that one."""
        with self.journal() as journal:
            outcomes: dict[int, Recorded | Unavailable] = {}
            new, keys = dict[int, Entry](), set[str | None]()
            for number, entry in enumerate(entries):
                if entry.answer.failure:
                    outcomes[number] = self._failed(entry)
                elif entry.products is not self.products or entry.request.key in keys:
                    outcomes[number] = Outdated("it must be asked again")
                elif recorded := journal.recorded(entry.request):
                    outcomes[number] = recorded
                else:
                    new[number] = entry
                    keys.update(filter(None, [entry.request.key]))
                    self.watch.refuse_repeats(entry.answer.rows)
            self.registers.enrol([entry.answer for entry in new.values()])
            for number, (request, answer, products) in new.items():
                self.watch.follow(request.lane, answer.rows, self._model_of)
                outcomes[number] = journal.add(request, answer.rows, products)
        return [outcomes[number] for number in range(len(entries))]

    def history(self, selection: Selection) -> dict[str, Any]:
        """Of the serial that it names. Each product with prints tells whether it is enrolled."""
        (item,) = selection.items
        with self.journal(writes=False) as journal:
            rows = journal.sightings(str(item.serial), _MOST_SIGHTINGS + 1)
        enrolment = {}
        for product in self.products:
            own = canonical(product.gtin) if product.gtin else item.product
            if product.prints is not None and item.product in (None, own):
                try:
                    with self.lock:
                        state = history.state_in(product.prints, item._replace(product=own))
                except CannotStore as error:
                    raise Unavailable(f"the enrolled prints cannot be read: {error}") from None
                enrolment[product.name] = state
        return {
            "serial": selection.fields[SERIAL][0],
            "sightings": list(filter(selection.holds, rows[-_MOST_SIGHTINGS:])),
            "is_whole": len(rows) <= _MOST_SIGHTINGS,
            "enrolled": history.ENROLLED in enrolment.values() if enrolment else None,
            "prints": enrolment,
        }

    # Between requests

    def look_around(self) -> None:
        """For what no request would show. Call it every second or so."""
        with self.lock:
            self.watch.listen()
            for product in self.products:
                with contextlib.suppress(Unavailable):
                    self._check_templates(product)
                    self._check_prints(product)
            with (
                contextlib.suppress(Unavailable),
                self.journal(_JOURNAL in self.troubles) as journal,
            ):
                if _JOURNAL in self.troubles:
                    journal.record_models(self.products)
            files = [self._journal.file, *(p.prints.file for p in self.products if p.prints)]
            if time.monotonic() > self._next_flush:  # so that a plain copy of a file lacks little
                self._next_flush = time.monotonic() + _FLUSH_EVERY
                for file in files:
                    file.flush()
            held = (
                f"{file.path}-wal keeps growing: close the program that holds a long read on it"
                for file in dict.fromkeys(files)
                if file.log_bytes > _LONG_LOG
            )
            self.watch.note(_JOURNAL, [Alarm("storage", None, None, text) for text in held])

    def prove(self) -> None:
        """Raises `Unavailable` unless a verdict could be recorded now."""
        with self.journal() as journal:
            journal.record_models(self.products)
        for product in self.products:
            try:
                with product.enrols_into.transaction() if product.enrols_into else self.lock:
                    pass
            except CannotStore as error:
                raise (Busy if isinstance(error, Locked) else Unavailable)(str(error)) from None
