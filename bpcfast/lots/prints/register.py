"""Enrolling judged items. An item stays `genuine` only if its print is on record afterwards."""

from collections.abc import Callable, Sequence
from enum import StrEnum
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from bpcfast.imaging.barcodes.content import Identity
from bpcfast.kernels.grain.sampling import SHOT
from bpcfast.lots.prints.store import LookUp, PrintStore
from bpcfast.lots.templates.serial_lists import compared
from bpcfast.reasons import Reason
from bpcfast.scoring.deciding.verdicts import UNREADABLE
from bpcfast.scoring.enrolment import comparing
from bpcfast.scoring.enrolment.enroller import Enroller
from bpcfast.scoring.enrolment.grains import Grains
from bpcfast.scoring.measuring.regions import Grid
from bpcfast.scoring.results import REASON_CODE, Row, strings

ENROLMENT = "enrolment"  # a column: what a worker found of a print, and then what became of it
_FOUND = pa.struct({"serial": pa.string(), "product": pa.string(), "shots": pa.large_binary()})
_FIRST_LESSON, _LESSON = 16, 64  # prints of a line, after which their signatures are made anew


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


class _Print(NamedTuple):
    item: Identity
    shots: bytes

    @property
    def first_shot(self) -> bytes:
        return self.shots[: SHOT.itemsize]


class _Entry(NamedTuple):
    print: _Print
    signature: bytes
    place: int | None  # None for a second picture of an enrolled print


def column_of(items: Sequence[Identity], grains: Grains) -> pa.Array:
    """It carries the grain from a worker to the register. It is null for an item without any."""
    names = (strings([item[k] for item in items]) for k in range(2))
    offsets = SHOT.itemsize * np.append(0, np.cumsum(grains.counts))
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(grains.shots.view(np.uint8))]
    shots = pa.Array.from_buffers(pa.large_binary(), len(items), buffers)
    is_missing = pa.array(grains.counts == 0)
    return pa.StructArray.from_arrays([*names, shots], fields=list(_FOUND), mask=is_missing)


def cell_of(item: Identity, shots: np.ndarray) -> Row:
    """The same in a single row."""
    return item._asdict() | {"shots": shots.tobytes()}


def _print_of(row: Row) -> _Print:
    found = row[ENROLMENT]
    return _Print(Identity(found["serial"], found["product"]), found["shots"])


def _to_enrol(rows: list[Row]) -> list[Row]:
    for row in rows:
        if row[ENROLMENT] and not row[ENROLMENT]["serial"]:
            row |= _UNNAMED
    return [row for row in rows if row[ENROLMENT]]


class Register:
    def __init__(self, store: PrintStore, grid: Grid, replaces: bool = False) -> None:
        self.store = store
        self.enroller = Enroller(grid)
        self._grid = grid
        self._replaces = replaces
        self._entered: set[int] = set()  # places of this run, which it must not replace again
        self._provisional: list[_Entry] = []

    def _is_the_print(self, one: _Print, signature: bytes) -> bool:
        sealed = np.frombuffer(signature, np.uint8)[None]
        (case,) = comparing.compare(np.frombuffer(one.first_shot, SHOT), sealed, self._grid).cases
        return bool(case == comparing.SAME_PRINT)

    def _enter(self, one: _Print, found: LookUp, signature: bytes) -> tuple[Row, int | None]:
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
        if any(self._is_the_print(one, enrolled.signature) for enrolled in earlier):
            return _KNOWN, None
        return _TAKEN, None

    def _sign(self, prints: list[_Print]) -> list[bytes]:
        shots = np.frombuffer(b"".join([one.shots for one in prints]), SHOT)
        counts = np.array([len(one.shots) for one in prints]) // SHOT.itemsize
        signatures = self.enroller.sign(Grains(shots, counts), [compared(p.item) for p in prints])
        return [signature.tobytes() for signature in signatures]

    def _sign_for_now(self, prints: list[_Print]) -> list[bytes]:
        shots = np.frombuffer(b"".join([one.first_shot for one in prints]), SHOT)
        return [signature.tobytes() for signature in self.enroller.sign_for_now(shots)]

    def _enrol(self, rows: list[Row], sign: Callable[[list[_Print]], list[bytes]]) -> list[_Entry]:
        """Returns the prints that are on record now."""
        if not (genuine := _to_enrol(rows)):
            return []
        prints, entries = list(map(_print_of, genuine)), []
        signatures = sign(prints)
        with self.store.transaction():
            look_ups = self.store.look_up(one.item for one in prints)
            for row, one, found, signature in zip(
                genuine, prints, look_ups, signatures, strict=True
            ):
                changes, place = self._enter(one, found, signature)
                row |= changes
                if row[ENROLMENT]:
                    entries.append(_Entry(one, signature, place))
        return entries

    def enrol(self, rows: list[Row]) -> None:
        """A batch of a lot, in one commit. The rows are changed to say what became of each."""
        self._enrol(rows, self._sign)

    def enrol_at_once(self, rows: list[Row]) -> None:
        """The same for a line, which cannot wait for a batch. Call `settle` at its end."""
        self._provisional += self._enrol(rows, self._sign_for_now)

    @property
    def should_settle(self) -> bool:
        return len(self._provisional) >= (
            _LESSON if self.enroller.evidence.prints else _FIRST_LESSON
        )

    def settle(self) -> None:
        """Sign the latest prints of a line again, now that they can be compared."""
        if not (latest := self._provisional):
            return
        signatures = self._sign([one.print for one in latest])
        with self.store.transaction():
            for one, better in zip(latest, signatures, strict=True):
                if one.place is not None:
                    self.store.improve(one.place, one.signature, better)
        self._provisional = []
