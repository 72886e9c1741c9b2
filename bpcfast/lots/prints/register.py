"""Enrolling judged items. An item stays `genuine` only if its print is on record afterwards."""

from collections.abc import Hashable, Sequence
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from bpcfast.imaging.barcodes.content import Identity
from bpcfast.lots.prints.store import PrintStore
from bpcfast.lots.templates.serial_lists import compared
from bpcfast.reasons import Reason
from bpcfast.scoring.deciding.verdicts import UNREADABLE
from bpcfast.scoring.enrolment import comparing, grains
from bpcfast.scoring.enrolment.enroller import Enroller
from bpcfast.scoring.measuring.regions import Grid
from bpcfast.scoring.results import REASON_CODE, strings

ENROLMENT = "enrolment"  # a column: what a worker found of a print, and then what became of it
_FOUND = pa.struct({"serial": pa.string(), "product": pa.string(), "shots": pa.large_binary()})
_FIRST_LESSON, _LESSON = 16, 64  # prints of a line, after which their signatures are made anew
Row = dict[str, Any]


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
    shots: np.ndarray

    @property
    def name(self) -> Hashable:
        return compared(self.item)


class _Provisional(NamedTuple):
    print: _Print
    place: int | None  # None for a second picture of an enrolled print
    signature: bytes


def column_of(items: Sequence[Identity], shots: Sequence[np.ndarray]) -> pa.Array:
    """It carries the grain from a worker to the register. It is null for an item without any."""
    names = (strings([item[k] for item in items]) for k in range(2))
    grain = pa.array([own.tobytes() for own in shots], pa.large_binary())
    is_missing = pa.array([not len(own) for own in shots], pa.bool_())
    return pa.StructArray.from_arrays([*names, grain], fields=list(_FOUND), mask=is_missing)


def _print_of(row: Row) -> _Print:
    found = row[ENROLMENT]
    return _Print(
        Identity(found["serial"], found["product"]), np.frombuffer(found["shots"], grains.SHOT)
    )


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
        self._provisional: list[_Provisional] = []

    def _is_the_print(self, one: _Print, signature: bytes) -> bool:
        probes = grains.probes_of_shots(one.shots[:1], self._grid)
        sealed = np.frombuffer(signature, np.uint8)
        return bool(
            comparing.compare(probes, sealed[None], self._grid).cases[0] == comparing.SAME_PRINT
        )

    def _enter(self, one: _Print, signature: bytes) -> tuple[Row, int | None]:
        """What changes in its row, and where its signature went."""
        if not any(signature):
            return _UNLIKE, None
        earlier = self.store.candidates(one.item)
        if not earlier:
            place = self.store.add(one.item, signature)
            self._entered.update([place] * self._replaces)
            return {ENROLMENT: Outcome.NEW.value}, place
        if self._replaces and len(earlier) == 1 and earlier[0].place not in self._entered:
            self.store.replace(earlier[0].place, signature)
            self._entered.add(earlier[0].place)
            return {ENROLMENT: Outcome.REPLACED.value}, earlier[0].place
        if any(self._is_the_print(one, enrolled.signature) for enrolled in earlier):
            return {ENROLMENT: Outcome.KNOWN.value}, None
        return _TAKEN, None

    def _sign(self, prints: list[_Print]) -> list[bytes]:
        if not prints:
            return []
        shots, names = [one.shots for one in prints], [one.name for one in prints]
        return [bytes(signature) for signature in self.enroller.sign(shots, names)]

    def enrol(self, rows: list[Row]) -> None:
        """A batch of a lot, in one commit. The rows are changed to say what became of each."""
        genuine = _to_enrol(rows)
        prints = list(map(_print_of, genuine))
        signatures = self._sign(prints)
        with self.store.transaction():
            for row, one, signature in zip(genuine, prints, signatures, strict=True):
                row |= self._enter(one, signature)[0]

    def enrol_at_once(self, rows: list[Row]) -> None:
        """The same for a line, which cannot wait for a batch. Call `settle` at its end."""
        genuine, entered = _to_enrol(rows), []
        if not genuine:
            return
        with self.store.transaction():
            for row, one in zip(genuine, map(_print_of, genuine), strict=True):
                signature = bytes(self.enroller.sign_for_now(one.shots[:1])[0])
                changes, place = self._enter(one, signature)
                row |= changes
                entered += [_Provisional(one, place, signature)] if changes[ENROLMENT] else []
        self._provisional += entered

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
