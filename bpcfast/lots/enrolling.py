"""Enrolling judged items. An item stays `genuine` only if its print is on record afterwards.

The workers of a lot judge, and this process signs and stores, batch by batch.
"""

import contextlib
import itertools
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from enum import StrEnum
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from bpcfast.imaging.barcodes.content import Identity
from bpcfast.kernels.grain.sampling import SHOT
from bpcfast.lots.enrolled import LookUp, PrintStore
from bpcfast.lots.inputs.lot import Lot
from bpcfast.lots.outputs import result_writer
from bpcfast.lots.outputs.summary import Summary
from bpcfast.lots.running import Run
from bpcfast.lots.tasks import Task
from bpcfast.lots.templates.serial_lists import compared
from bpcfast.lots.workers import Workers, batches, local_workers
from bpcfast.reasons import UNREADABLE, Reason
from bpcfast.scoring.enrolment import comparing
from bpcfast.scoring.enrolment.enroller import Enroller
from bpcfast.scoring.enrolment.grains import BATCH, Grains
from bpcfast.scoring.enrolment.signature import digests
from bpcfast.scoring.measuring.measurements import first_rows
from bpcfast.scoring.measuring.regions import Grid
from bpcfast.scoring.results import ENROLMENT, REASON_CODE, Row

_FIRST_LESSON, _LESSON = 16, 64  # prints of a line, after which their signatures are made anew


class Arrivals(NamedTuple):
    items: Sequence[Identity]
    grains: Grains  # one that is not genuine has no shots


class Outcome(StrEnum):
    NEW = "new"
    KNOWN = "known"  # this very print was enrolled before
    REPLACED = "replaced"


def _refusal(code: Reason, reason: str) -> Row:
    return {
        "verdict": UNREADABLE,
        "reason": reason,
        REASON_CODE: code.value,
        "p_value": None,
        ENROLMENT: None,
    }


_NEW, _KNOWN, _REPLACED = ({ENROLMENT: outcome.value} for outcome in Outcome)
_NOT_GENUINE: Row = {ENROLMENT: None}
_UNNAMED = _refusal(Reason.NO_SERIAL, "it has no serial, so it cannot be enrolled")
_UNLIKE = _refusal(
    Reason.WEAK_MATCH,
    "its shots do not match: they show different prints, or too little of the grain",
)
_TAKEN = _refusal(
    Reason.ALREADY_ENROLLED,
    "another print is enrolled under this serial, and stays so. Find out which is right; "
    "bpcfast enrol --replace, on this item alone, enrols it",
)
_WITHDRAWN = _refusal(
    Reason.WITHDRAWN, "this serial has been withdrawn; only bpcfast enrol --replace enrols it again"
)


class _Provisional(NamedTuple):
    item: Identity
    shot: np.void
    signature: bytes
    place: int | None  # None for a second picture of an enrolled print


def _changes(arrivals: Arrivals, enter: Callable[[Arrivals], list[Row]]) -> list[Row]:
    """Only the genuine items that have a serial are entered."""
    items, (shots, counts) = arrivals
    changes = [_UNNAMED if count else _NOT_GENUINE for count in counts.tolist()]
    is_named = np.array([bool(item.serial) for item in items], bool)
    if counts[~is_named].any():
        shots = shots[is_named.repeat(counts)]
    if chosen := np.flatnonzero(counts * is_named).tolist():
        prints = Arrivals([items[k] for k in chosen], Grains(shots, counts[chosen]))
        for k, change in zip(chosen, enter(prints), strict=True):
            changes[k] = change
    return changes


class Register:
    def __init__(self, store: PrintStore, grid: Grid, replaces: bool = False) -> None:
        self.store = store
        self.enroller = Enroller(grid)
        self._grid = grid
        self._replaces = replaces
        self._entered: set[int] = set()  # places of this run, which it must not replace again
        self._provisional: list[_Provisional] = []
        self._repeats = 0  # pictures that came under another serial before

    def _is_the_print(self, shot: np.void, signature: bytes) -> bool:
        sealed = np.frombuffer(signature, np.uint8)[None]
        (case,) = comparing.compare(np.array([shot]), sealed, self._grid).cases
        return bool(case == comparing.SAME_PRINT)

    def _enter(self, found: LookUp, shot: np.void, signature: bytes) -> tuple[Row, int | None]:
        """What changes in its row, and where its signature went."""
        if not any(signature):
            return _UNLIKE, None
        if not (earlier := found.candidates()):
            place = self.store.add(found, signature)
            if self._replaces:
                self._entered.add(place)
            return _NEW, place
        if self._replaces and len(earlier) == 1 and earlier[0].place not in self._entered:
            self.store.replace(found, earlier[0], signature)
            self._entered.add(earlier[0].place)
            return _REPLACED, earlier[0].place
        if any(enrolled.is_withdrawn for enrolled in earlier):
            return _WITHDRAWN, None
        if any(self._is_the_print(shot, enrolled.signature) for enrolled in earlier):
            return _KNOWN, None
        return _TAKEN, None

    def _enter_all(self, prints: Arrivals, signatures: np.ndarray) -> list[tuple[Row, int | None]]:
        """In one commit."""
        firsts = first_rows(prints.grains.counts)
        shots = (prints.grains.shots[row] for row in firsts.tolist())
        with self.store.transaction():
            look_ups = self.store.look_up(prints.items)
            entered = list(map(self._enter, look_ups, shots, map(np.ndarray.tobytes, signatures)))
            pictures = digests(prints.grains.shots["signs"][firsts]).view(np.int64).tolist()
            taken = [k for k, (changes, _) in enumerate(entered) if changes[ENROLMENT]]
            noted = [(pictures[k], look_ups[k].first_place) for k in taken]
            self._repeats += self.store.pictured_before(noted)
        evidence = self.enroller.evidence  # it knows only of this run
        evidence.frozen = max(evidence.frozen, self._repeats)
        return entered

    def _sign(self, prints: Arrivals) -> np.ndarray:
        return self.enroller.sign(prints.grains, list(map(compared, prints.items)))

    def _enter_for_good(self, prints: Arrivals) -> list[Row]:
        return [changes for changes, _ in self._enter_all(prints, self._sign(prints))]

    def _enter_for_now(self, prints: Arrivals) -> list[Row]:
        signatures = self.enroller.sign_for_now(prints.grains.shots)
        entries = self._enter_all(prints, signatures)
        self._provisional += (
            _Provisional(prints.items[k], prints.grains.shots[k], signatures[k].tobytes(), place)
            for k, (changes, place) in enumerate(entries)
            if changes[ENROLMENT]
        )
        return [changes for changes, _ in entries]

    def enrol(self, arrivals: Arrivals) -> list[Row]:
        """A batch of a lot. Returns what changes in each item's row."""
        return _changes(arrivals, self._enter_for_good)

    def enrol_at_once(self, arrivals: Arrivals) -> list[Row]:
        """The same for a line, with a shot each. It cannot wait for a batch, so call `settle`."""
        return _changes(arrivals, self._enter_for_now)

    @property
    def should_settle(self) -> bool:
        lesson = _LESSON if self.enroller.evidence.prints else _FIRST_LESSON
        return len(self._provisional) >= lesson

    def settle(self) -> None:
        """Sign the latest prints of a line again, now that they can be compared."""
        if not (latest := self._provisional):
            return
        grains = Grains(np.array([one.shot for one in latest], SHOT), np.ones(len(latest), int))
        signatures = self._sign(Arrivals([one.item for one in latest], grains))
        with self.store.transaction():
            for one, better in zip(latest, signatures, strict=True):
                if one.place is not None:
                    self.store.improve(one.place, one.signature, better.tobytes())
        self._provisional = []


class Enrolment(NamedTuple):
    summary: Summary
    outcomes: Counter[str | None]
    replaced: list[str]  # the ids of the first few


_MOST_NAMED = 20


def _changed(table: pa.Table, changes: list[Row]) -> pa.Table:
    """Every item has a change to its `ENROLMENT`, and few have any other."""
    columns = dict(zip(table.column_names, table.columns, strict=True))
    for name in set().union(*changes):
        earlier = table[name].to_pylist()
        columns[name] = [row.get(name, cell) for row, cell in zip(changes, earlier, strict=True)]
    return pa.table(columns, schema=table.schema)


def _signed_together(task: Task, lot: Lot, workers: Workers) -> Iterator[tuple[pa.Table, Arrivals]]:
    in_order = batches(task, lot, 0, workers)
    for number, group in itertools.groupby(in_order, lambda pair: pair[0].start // BATCH):
        pairs, items = list(group), range(len(lot))[number * BATCH :][:BATCH]
        table = pa.concat_tables(task.finish(lot, *pair) for pair in pairs)
        grains = Grains.joined([batch.grains for _, batch in pairs if batch.grains])
        yield table, Arrivals(lot.identities(items), grains)


def enrol_lot(task: Task, lot: Lot, register: Register, run: Run, results: str | None) -> Enrolment:
    done = Enrolment(Summary(task.model.parameters.baseline), Counter(), [])
    listeners: list[result_writer.Write] = [done.summary.add]
    with contextlib.ExitStack() as stack:
        stack.callback(register.store.close)
        if results is not None:
            writer = result_writer.open_writer(results, task.schema(lot))
            listeners.append(stack.enter_context(writer))
        workers = stack.enter_context(local_workers(task, lot))
        advance = stack.enter_context(run.progress.stage("Enrolling", len(lot), True))
        for table, arrivals in _signed_together(task, lot, workers):
            changes = register.enrol(arrivals)
            done.outcomes.update(outcomes := [change[ENROLMENT] for change in changes])
            replaced = [k for k, outcome in enumerate(outcomes) if outcome == Outcome.REPLACED]
            named = replaced[: _MOST_NAMED - len(done.replaced)]
            done.replaced.extend(table["id"][k].as_py() for k in named)
            table = _changed(table, changes)
            for listen in listeners:
                listen(table)
            advance(table.num_rows)
    return done
