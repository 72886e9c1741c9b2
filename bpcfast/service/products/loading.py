"""Reading the products from their files, at the start and whenever one has changed.

A bad new file leaves the old product in force, unless the change was one that takes something away.
"""

import os
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from bpcfast.errors import BpcfastError, cause
from bpcfast.lots.enrolled import PrintStore
from bpcfast.lots.files.live import Stamp, stamp_of
from bpcfast.lots.files.settings import BadSetting
from bpcfast.lots.inputs.tables import NO_TEMPLATES
from bpcfast.lots.tasks import Task
from bpcfast.lots.templates.store import Store, open_growing
from bpcfast.read_options import ReadOptions
from bpcfast.scoring.model import Model, load_model
from bpcfast.service.products.answering import Product, Products
from bpcfast.service.products.config import read_plans, takes_away_from
from bpcfast.service.products.plans import ProductPlan

_SETTLED, _MOST_WAITS = 0.05, 40  # seconds without a change, since a file may be half written
_SECONDS_PER_FILE = 5e-5  # between two looks, which then take a few percent of the time at most
_CLOSED = "{} gives no verdicts until this is mended: {}"
_READERS: dict[str, Callable[[str], Any]] = {
    "model": load_model,
    "templates": lambda path: open_growing(path, None),
    "key": lambda path: open_growing(None, path),
}


class _InForce(NamedTuple):
    plan: ProductPlan
    parts: tuple[Any, ...]  # its model and its stores, as they were read
    product: Product


class _Read(NamedTuple):
    stamp: Stamp | None
    content: Any


def _file_stamp(path: str) -> Stamp | None:
    """None for a folder, whose files are read for each label, and for a pipe."""
    return stamp_of(path) if os.path.isfile(path) else None


def _paths(plan: ProductPlan) -> list[str]:
    return [one for one in (plan.model, plan.templates, *plan.keys) if isinstance(one, str)]


def _is_same(one: Sequence[Any], other: Sequence[Any]) -> bool:
    return len(one) == len(other) and all(a is b for a, b in zip(one, other, strict=True))


class Loader:
    """For one thread at a time. The first load raises `BpcfastError`; later ones keep `faults`."""

    def __init__(self, plans: str | Sequence[ProductPlan]) -> None:
        """A path is that of a TOML file."""
        self._config = plans if isinstance(plans, str) else None
        self._plans: Sequence[ProductPlan] = () if isinstance(plans, str) else plans
        self._read: dict[tuple[str, str], _Read] = {}
        self._prints: dict[tuple[str, bool], PrintStore] = {}
        self._in_force: dict[str, _InForce] = {}
        self._seen: dict[str, Stamp | None] = {}  # each file, as it was before it was last read
        self._awaited: dict[str, Stamp | None] = {}  # likewise, folders and prints that failed
        self._next_look = 0.0
        self.faults: list[str] = []  # why something older is in force
        self.products = Products({})
        self.load()

    def has_changes(self) -> bool:
        """A model or a key that has gone is none: one may be taken away once it has been read."""
        if (now := time.monotonic()) < self._next_look:
            return False
        for path, seen in self._seen.items():
            stamp = stamp_of(path)
            if stamp != seen and (os.path.isfile(path) or (path == self._config and seen)):
                return True
        if any(stamp_of(path) != seen for path, seen in self._awaited.items()):
            return True
        self._next_look = now + _SECONDS_PER_FILE * len(self._seen)
        return False

    def _wait_until_settled(self) -> None:
        for _ in range(_MOST_WAITS if self._in_force else 0):
            before = list(map(_file_stamp, self._seen))
            time.sleep(_SETTLED)
            if before == list(map(_file_stamp, self._seen)):
                return

    def _part(self, kind: str, given: Any) -> Any:
        if not isinstance(given, str):
            return given
        stamp, earlier = self._seen.get(given), self._read.get((kind, given))
        if earlier is None or stamp not in (None, earlier.stamp):
            self._read.pop((kind, given), None)
            earlier = self._read[kind, given] = _Read(stamp, _READERS[kind](given))
        return earlier.content

    def _stores(self, plan: ProductPlan) -> list[Store]:
        if plan.templates is not None:
            return [self._part("templates", plan.templates)]
        if not plan.keys:
            raise BpcfastError(f"the model {plan.name} has no templates: {NO_TEMPLATES}")
        return [self._part("key", key) for key in plan.keys]

    def _print_store(self, path: str | None, writes: bool) -> PrintStore | None:
        if path and (path, writes) not in self._prints:
            self._prints[path, writes] = PrintStore(path, writes)
        return self._prints[path, writes] if path else None

    def _options(self, plan: ProductPlan, model: Model) -> ReadOptions:
        """Beside a model for frames, one for crops takes neither barcodes nor a hint."""
        options = ReadOptions(pair_by=plan.pair_by, hint=plan.hint, threads=1)
        if plan.is_optional and not model.parameters.preprocessing.locate:
            read = (self._read.get(("model", other.model)) for other in self._plans)
            if any(one and one.content.parameters.preprocessing.locate for one in read):
                return ReadOptions(threads=1)
        return options

    def _opened(self, plan: ProductPlan) -> _InForce:
        model, stores = self._part("model", plan.model), self._stores(plan)
        old = self._in_force.get(plan.name)
        if old and _is_same(old.parts, (model, *stores)) and (old.plan is plan or old.plan == plan):
            return old
        enrolled = self._print_store(plan.enrolled, False)
        task = Task(model, self._options(plan, model), enrolled=enrolled, enrols=bool(plan.enrol))
        suited = [store for store in map(task.suited, stores) if store is not None]
        path = plan.templates if isinstance(plan.templates, str) else None
        enrols_into = self._print_store(plan.enrol, True)
        product = Product(plan.name, task, suited, plan.gtin, plan.scope, enrols_into, path)
        if self._in_force:
            product.warm_up()
        return _InForce(plan, (model, *stores), product)

    def _takes_nothing_away(self, plan: ProductPlan, old: _InForce) -> bool:
        """Whether the old product passes no print or template that the plan would refuse."""
        was = old.plan
        kept = (plan.enrolled, plan.enrol, plan.gtin) == (was.enrolled, was.enrol, was.gtin)
        kept &= plan.templates is was.templates or plan.templates == was.templates
        try:
            is_intact = _is_same(old.parts[1:], self._stores(was))
        except BpcfastError:
            return False
        return kept and is_intact and all(key in plan.keys for key in was.keys)

    def _read_plans(self) -> BpcfastError | None:
        """Returns its fault, if it has one."""
        self._seen = {self._config: _file_stamp(self._config)} if self._config else {}
        try:
            self._plans = read_plans(self._config) if self._config else self._plans
        except BpcfastError as error:
            if not self._in_force:
                raise
            return error
        return None

    def _forget_the_missing(self, is_asked: bool) -> None:
        """What has been read stands in for a file that has gone only until someone asks."""
        in_use = {path for one in self._in_force.values() for path in _paths(one.plan)}
        for (kind, path), read in list(self._read.items()):
            has_gone = read.stamp is not None and not os.path.exists(path)
            if path not in in_use or (is_asked and has_gone):
                del self._read[kind, path]

    def _unopened(self, plan: ProductPlan) -> list[str]:
        """Its prints and its folder, which no other look would see arriving."""
        opened = {path for path, _ in self._prints} | {path for _, path in self._read}
        paths = plan.enrolled, plan.enrol, plan.templates
        return [path for path in paths if isinstance(path, str) and path not in opened]

    def load(self, is_asked: bool = False) -> None:
        """`products` is the same object afterwards if nothing has changed."""
        self._wait_until_settled()
        self._forget_the_missing(is_asked)
        faults, in_force, closed = list[str](), dict[str, _InForce](), dict[str, str]()
        awaited: dict[str, Stamp | None] = {}
        if bad := self._read_plans():
            faults.append(f"{bad}. The earlier configuration stays in force")
            for name, one in self._in_force.items():
                if isinstance(bad, BadSetting) and takes_away_from(one.plan, bad):
                    closed[name] = _CLOSED.format(name, bad)
        for plan in (*self._plans, *(old.plan for old in self._in_force.values())):
            paths = _paths(plan)
            stamps = {path: _file_stamp(path) for path in paths if not os.path.isdir(path)}
            self._seen = self._seen | stamps  # another thread may be going through it
        for plan in () if self._in_force else self._plans:
            self._part("model", plan.model)
        for plan in self._plans:
            try:
                in_force[plan.name] = self._opened(plan)
            except Exception as error:
                if not self._in_force:
                    raise
                awaited |= {path: stamp_of(path) for path in self._unopened(plan)}
                why = str(error) if isinstance(error, BpcfastError) else cause(error)
                if (old := self._in_force.get(plan.name)) is None:
                    faults.append(f"{plan.name} cannot be added: {why}")
                    continue
                in_force[plan.name] = old
                if self._takes_nothing_away(plan, old):
                    faults.append(f"{plan.name} goes on as it was: {why}")
                else:
                    closed[plan.name] = _CLOSED.format(plan.name, why)
        if not in_force:  # nothing that the file names can be read, and it no longer names these
            in_force, closed = self._in_force, dict.fromkeys(self._in_force, faults[-1])
        by_name = {name: one.product for name, one in in_force.items()}
        default = next((p.name for p in self._plans if p.is_default and p.name in by_name), None)
        self._awaited = awaited
        self._in_force, self.faults, now = in_force, faults, self.products
        if (by_name, default, closed) != (now.by_name, now.default, now.closed):
            self.products = Products(by_name, default, closed)
