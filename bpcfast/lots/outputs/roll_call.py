"""What became of each label of a lot, whose serial may have been pictured several times."""

import functools
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bpcfast.imaging.barcodes.content import Identity
from bpcfast.lots.files.names import canonical
from bpcfast.reasons import FAKE, GENUINE, NO_PICTURE, UNREADABLE, Reason
from bpcfast.scoring import results
from bpcfast.scoring.results import DUPLICATES, TEXT


class Sighting(NamedTuple):
    """One row."""

    id: str
    serial: str | None
    product: str | None
    model: str | None
    verdict: str
    reason: str
    reason_code: str
    picture: str | None  # equal for the labels of one picture
    time: str | None
    lane: str | None
    duplicates: int | None


_SCHEMA = pa.schema(dict.fromkeys(Sighting._fields, TEXT) | {DUPLICATES: results.COUNT})


@dataclass
class SeenLabel:
    """All rows of one serial and product, in order; or one row without a serial."""

    rows: list[Sighting]
    product: str | None  # the first that any of them names

    @property
    def name(self) -> str:
        return self.rows[0].serial or f"no serial ({self.rows[0].id})"

    @property
    def identity(self) -> Identity:
        return Identity(self.rows[0].serial, self.product)

    @property
    def pictures(self) -> list[Sighting]:
        return [row for row in self.rows if row.reason_code != Reason.MISSING_LABEL]

    @property
    def verdict(self) -> str:
        """A retake that passes clears an `unreadable`, and never a `fake`."""
        verdicts = {row.verdict for row in self.rows}
        return next((one for one in (FAKE, GENUINE) if one in verdicts), UNREADABLE)

    @property
    def telling(self) -> Sighting:
        """The latest row with its verdict."""
        verdict = self.verdict
        return [row for row in self.pictures or self.rows if row.verdict == verdict][-1]

    @property
    def times(self) -> int:
        """How often it was pictured, outside these rows too."""
        return max(len(self.pictures), *((row.duplicates or 0) + 1 for row in self.rows))

    @property
    def is_repeated(self) -> bool:
        """Whether more than a retake is needed to explain its rows."""
        pictures = self.pictures
        shown = [row for row in pictures if row.reason_code not in NO_PICTURE]
        return (
            sum(row.verdict != UNREADABLE for row in pictures) > 1
            or len({row.picture for row in shown}) < len(shown)  # twice in one picture
            or any(row.time and row.verdict == GENUINE for row in pictures[:-1])  # after it passed
            or any((row.duplicates or 0) >= len(shown) for row in shown)  # outside these rows
        )

    def may_be(self, row: Sighting) -> bool:
        """The models of a service may have serials of their own. If so, it counted no duplicate."""
        products = {canonical(product) for product in (self.product, row.product) if product}
        return len(products) < 2 and bool(row.duplicates or row.model == self.rows[0].model)

    def add(self, row: Sighting) -> None:
        self.rows.append(row)
        self.product = self.product or row.product or None


def _items_of(rows: list[Sighting]) -> list[SeenLabel]:
    """Of rows with one serial."""
    items: list[SeenLabel] = []
    for row in rows:
        alike = [item for item in items if item.may_be(row)]
        alike.sort(key=lambda item: item.rows[0].model != row.model)
        if alike:
            alike[0].add(row)
        else:
            items.append(SeenLabel([row], row.product or None))
    return items


class RollCall:
    """Give it the results batch by batch. Only then ask it."""

    def __init__(self, metadata: Mapping[bytes, bytes]) -> None:
        self._serials_in = metadata.get(results.SERIALS, b"").decode()
        self._tables = [_SCHEMA.empty_table()]
        self._pixels = [np.empty(0, np.uint64)]  # equal for two rows only if their pictures are
        self._may_lack_serials = not self._serials_in

    def add(self, table: pa.Table) -> None:
        names = table.column_names
        self._may_lack_serials &= DUPLICATES not in names
        found = {name: table[name] for name in names if name in results.COLUMNS}
        if not self._serials_in and "model_fingerprint" in names:  # they are a service's
            found |= {name: table[name] for name in names if name in _SCHEMA.names}
            found["picture"] = table["id"]
            if pa.types.is_timestamp(table["time"].type):
                found["time"] = table["time"].cast(pa.timestamp("ms"))
        elif self._serials_in == "id":
            found["serial"] = table["serial" if "serial" in names else "id"]
        else:
            found["serial"] = found.get("template")
        found.setdefault("picture", found.get("capture"))
        nothing = pa.nulls(len(table))
        columns = [nothing if found.get(name) is None else found[name] for name in _SCHEMA.names]
        self._tables.append(pa.table(columns, _SCHEMA.names).cast(_SCHEMA))
        numbers = (table[name].to_numpy() for name in ("score", "sharpness", "contrast"))
        bits = (
            x.astype(np.float64).view(np.uint64) * np.uint64(2 * k + 1)
            for k, x in enumerate(numbers)
        )
        self._pixels.append(functools.reduce(np.bitwise_xor, bits))

    @functools.cached_property
    def _rows(self) -> pa.Table:
        """Results that do not say which column has the serials may be of a single template."""
        rows = pa.concat_tables(self._tables)
        if (
            self._may_lack_serials
            and len(rows) > 1
            and pc.count_distinct(rows["serial"]).as_py() == 1
        ):
            return rows.set_column(_SCHEMA.get_field_index("serial"), "serial", rows["id"])
        return rows

    @functools.cached_property
    def _parted(self) -> tuple[pa.Table, list[SeenLabel]]:
        """The rows of labels that passed at their only sight; and all other labels."""
        rows = self._rows
        keys = results.strings([canonical(s) if s else None for s in rows["serial"].to_pylist()])
        is_marked = pc.greater(rows[DUPLICATES].fill_null(0), 0)
        is_reject = pc.not_equal(rows["verdict"], GENUINE)
        stands_out = pc.or_(_occurs_twice(keys), pc.or_(is_marked, is_reject))
        by_serial = defaultdict[object, list[Sighting]](list)
        for number, row in enumerate(_sightings(rows.filter(stands_out))):
            by_serial[canonical(row.serial) if row.serial else number].append(row)
        others = [item for some in by_serial.values() for item in _items_of(some)]
        return rows.filter(pc.invert(stands_out)), others

    def __len__(self) -> int:
        """The labels that were pictured."""
        return len(self._parted[0]) + sum(bool(item.pictures) for item in self._parted[1])

    def with_verdict(self, verdict: str) -> list[SeenLabel]:
        """Among those that were pictured, and did not simply pass."""
        return [item for item in self._parted[1] if item.pictures and item.verdict == verdict]

    @property
    def repeated(self) -> list[SeenLabel]:
        return [item for item in self._parted[1] if item.is_repeated]

    @property
    def sharing_a_picture(self) -> list[str]:
        """The serials that passed with the very pixels of another. One template allows that."""
        rows = self._rows.select(["serial", "verdict"])
        rows = rows.append_column("pixels", pa.array(np.concatenate(self._pixels)))
        has_serial = pc.not_equal(rows["serial"], "")
        rows = rows.filter(pc.and_(pc.equal(rows["verdict"], GENUINE), has_serial))
        by_pixels = defaultdict[int, dict[str, str]](dict)
        for row in rows.filter(_occurs_twice(rows["pixels"])).to_pylist():
            by_pixels[row["pixels"]][canonical(row["serial"])] = row["serial"]
        return [name for some in by_pixels.values() if len(some) > 1 for name in some.values()]

    @property
    def retaken(self) -> list[SeenLabel]:
        passed = self.with_verdict(GENUINE)
        return [item for item in passed if len(item.pictures) > 1 and not item.is_repeated]

    @property
    def never_pictured(self) -> list[Identity]:
        """Those that a run was told to expect."""
        return [item.identity for item in self._parted[1] if not item.pictures]

    def identities(self, only_genuine: bool = False) -> list[Identity]:
        """Of the labels that were pictured."""
        plain, others = self._parted
        chosen = self.with_verdict(GENUINE) if only_genuine else [o for o in others if o.pictures]
        columns = (plain[name].to_pylist() for name in ("serial", "product"))
        return [*map(Identity, *columns), *(item.identity for item in chosen)]

    @property
    def period(self) -> tuple[str, str] | None:
        """Of the rows of a service."""
        first, last = pc.min_max(self._rows["time"]).as_py().values()
        return first and (first, last)


def _sightings(rows: pa.Table) -> Iterator[Sighting]:
    return map(Sighting, *(column.to_pylist() for column in rows.columns))


def _occurs_twice(column: pa.Array) -> pa.Array:
    """Or more often. A null never does."""
    counts = column.drop_null().value_counts()
    return pc.is_in(column, counts.field("values").filter(pc.greater(counts.field("counts"), 1)))
