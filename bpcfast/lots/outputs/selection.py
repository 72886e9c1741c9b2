"""Choosing some rows of results or of a journal: by their fields, their serial and their time."""

import difflib
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

import pyarrow as pa

from bpcfast.errors import BpcfastError
from bpcfast.imaging.barcodes.content import Identity, named_by
from bpcfast.lots.files.names import canonical
from bpcfast.lots.files.times import for_people, in_utc
from bpcfast.lots.templates.serial_lists import compared
from bpcfast.scoring.results import PRODUCT, Row

SERIAL, TIME, MODEL = "serial", "time", "model"


def as_text(value: object) -> str:
    """In the form in which fields are compared."""
    return "" if value is None else str(value).strip()


class Selection(NamedTuple):
    """A row must meet every part. Each field may have any of its values."""

    fields: Mapping[str, list[str]] = {}
    since: str | None = None
    until: str | None = None  # the first moment that is left out
    is_loose: bool = False  # a field may then be empty, or in other letters

    def __bool__(self) -> bool:
        return any((self.fields, self.since, self.until))

    def __str__(self) -> str:
        parts = [f"{name} {' or '.join(values)}" for name, values in self.fields.items()]
        times = ("since", self.since), ("until", self.until)
        return ", ".join(parts + [f"{word} {for_people(time)}" for word, time in times if time])

    @property
    def items(self) -> list[Identity]:
        return [compared(named_by(serial)) for serial in self.fields.get(SERIAL, ())]

    def _has(self, row: Row, name: str) -> bool:
        values, own = self.fields[name], as_text(row.get(name))
        if name == SERIAL:
            serial, product = compared(Identity(own, row.get(PRODUCT)))
            alike = (item.product for item in self.items if item.serial == serial)
            return any(wanted == product or not (wanted and product) for wanted in alike)
        if name == PRODUCT:  # by its GTIN, or by the name that it is served under
            return canonical(own) in map(canonical, values) or row.get(MODEL) in values
        if self.is_loose:
            return not own or own.casefold() in map(str.casefold, values)
        return own in values

    def loosely(self) -> "Selection":
        """It holds the rows that may have been meant too, at any time."""
        return Selection(self.fields, is_loose=True)

    def holds(self, row: Row) -> bool:
        if self.since or self.until:
            time = in_utc(row[TIME]) if row.get(TIME) else None
            if not time or time < (self.since or "") or (self.until and time >= self.until):
                return False
        return all(self._has(row, name) for name in self.fields)

    @property
    def columns(self) -> set[str]:
        """All that it may look at."""
        return {*self.fields, PRODUCT, MODEL, TIME} if self else set()

    def check_names(self, known: Collection[str], source: str) -> None:
        for name in (*self.fields, *[TIME] * bool(self.since or self.until)):
            if name not in known:
                like = difflib.get_close_matches(name, known, 1)
                advice = f"; is {like[0]} meant?" if like else ""
                raise BpcfastError(f"no row of {source} has a field named {name}{advice}")

    def mask(self, table: pa.Table) -> pa.Array:
        rows = table.select([name for name in table.column_names if name in self.columns])
        each = map(self.holds, rows.to_pylist()) if self else [True] * len(table)
        return pa.array(each, pa.bool_())


EVERYTHING = Selection()


def selection_of(
    conditions: Iterable[str], since: str | None = None, until: str | None = None
) -> Selection:
    """Each condition is `NAME=VALUE`."""
    fields: dict[str, list[str]] = {}
    for condition in conditions:
        name, sign, value = map(str.strip, condition.partition("="))
        if not (name and sign):
            raise BpcfastError(f"{condition!r} is no condition; write one such as lot=L7")
        fields.setdefault(name, []).append(value)
    return Selection(fields, since and in_utc(since), until and in_utc(until, is_end=True))
