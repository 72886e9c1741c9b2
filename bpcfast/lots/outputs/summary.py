"""What a lot came to, gathered batch by batch in bounded memory."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from bpcfast.reasons import GENUINE, UNREADABLE, VERDICTS, Reason
from bpcfast.scoring import drift
from bpcfast.scoring.results import DUPLICATES, REASON_CODE

_EXAMPLES = 10
_UNMATCHED = pa.array(
    [Reason.NO_MATCH, Reason.NOT_FOUND, Reason.NO_TEMPLATE, Reason.MANGLED_SERIAL], pa.string()
)
_UNKNOWN = pa.array([Reason.NOT_ENROLLED, Reason.OTHER_PRINT], pa.string())
_MOST_GROUPS = 200


@dataclass
class ReasonGroup:
    """The unreadable items with one reason code. The first of them speaks for all."""

    id: str
    reason: str
    items: int = 0


def kind_of_reason(reason: str, code: str) -> str:
    """Rows that were written without codes are told apart by their whole reasons."""
    return reason if code == Reason.NOT_RECORDED else code


def watched(table: pa.Table) -> Iterator[tuple[float, ...]]:
    return zip(*(table[name].to_numpy().tolist() for name in drift.COLUMNS), strict=True)


class Summary:
    def __init__(self, baseline: drift.Baseline) -> None:
        self.counts = dict.fromkeys(VERDICTS, 0)
        self._groups: dict[str, ReasonGroup] = {}
        self.examples: list[dict[str, Any]] = []  # the first items that are not genuine
        self.unmatched = 0  # items that show nothing of the template that they were paired with
        self._unknown_prints = 0  # items that are not the enrolled print of their serial
        self.repeated: Counter[str] = Counter()  # the labels of each serial that has several
        self._watch, self._repeats = drift.DriftWatch(baseline), drift.RepeatWatch(self._freeze)
        self.frozen: str | None = None

    def _freeze(self, warning: str) -> None:
        self.frozen = warning

    def add(self, table: pa.Table) -> None:
        found = {row["values"]: row["counts"] for row in table["verdict"].value_counts().tolist()}
        for verdict, count in found.items():
            self.counts[verdict] += count
        self._watch.add(items := list(watched(table)))
        for rate, sharpness, contrast, _ in () if self.frozen else items:
            if rate == rate and contrast:  # it was measured, and is not blank
                self._repeats.add((sharpness, contrast))
        if DUPLICATES in table.column_names and pa.types.is_integer(table[DUPLICATES].type):
            self._add_repeated(table.filter(pc.greater(table[DUPLICATES], 0)))
        if len(self.examples) < _EXAMPLES and found.get(GENUINE) != table.num_rows:
            others = table.select(["id", "verdict", "reason"]).filter(
                pc.not_equal(table["verdict"], GENUINE)
            )
            self.examples += others.slice(0, _EXAMPLES - len(self.examples)).to_pylist()
        if found.get(GENUINE) != table.num_rows:
            self.unmatched += pc.sum(pc.is_in(table[REASON_CODE], _UNMATCHED)).as_py() or 0
            self._unknown_prints += pc.sum(pc.is_in(table[REASON_CODE], _UNKNOWN)).as_py() or 0
        if UNREADABLE in found:
            self._add_unreadable(table.filter(pc.equal(table["verdict"], UNREADABLE)))

    def _add_repeated(self, table: pa.Table) -> None:
        serials, duplicates = table["template"].to_pylist(), table[DUPLICATES].to_pylist()
        for serial, others in zip(serials, duplicates, strict=True):
            self.repeated[serial] = max(self.repeated[serial], others + 1)

    def _add_unreadable(self, table: pa.Table) -> None:
        for row in table.select(["id", "reason", REASON_CODE]).to_pylist():
            key = kind_of_reason(row["reason"], row[REASON_CODE])
            if key in self._groups or len(self._groups) < _MOST_GROUPS:
                self._groups.setdefault(key, ReasonGroup(row["id"], row["reason"])).items += 1

    def commonest_unreadable(self, most: int) -> list[ReasonGroup]:
        return sorted(self._groups.values(), key=lambda group: -group.items)[:most]

    @property
    def items(self) -> int:
        return sum(self.counts.values())

    @property
    def all_genuine(self) -> bool:
        return 0 < self.items == self.counts[GENUINE]

    @property
    def none_matches(self) -> bool:
        return 0 < self.items == self.unmatched

    @property
    def pairing(self) -> str | None:
        if self.items < 2 or 2 * self.unmatched <= self.items:
            return None
        return (
            f"{self.unmatched:,} of {self.items:,} items match no template, so the pairing is the "
            "likely fault: no name seems to be a serial, or this is the wrong key or templates. "
            "Check that, and the pictures' resolution, before you treat any as a fake"
        )

    @property
    def serials(self) -> str | None:
        if self.items < 2 or 2 * self._unknown_prints <= self.items:
            return None
        return (
            f"{self._unknown_prints:,} of {self.items:,} items are not the enrolled prints of "
            "their serials. Before you treat them as reprints, check that their names are their "
            "serials, and that these are the right enrolled prints"
        )

    @property
    def duplicates(self) -> str | None:
        if not self.repeated:
            return None
        most = ", ".join(f"{serial} ({n:,} times)" for serial, n in self.repeated.most_common(5))
        return (
            f"{len(self.repeated):,} serial(s) occur more than once: {most}. Unless a label was "
            f"pictured twice, one of each is a copy; the column {DUPLICATES} marks them"
        )

    @property
    def alarms(self) -> list[str]:
        """What went wrong with the run itself."""
        return list(filter(None, (self.pairing, self.serials, self.frozen, self.drift)))

    @property
    def warnings(self) -> list[str]:
        return list(filter(None, (*self.alarms, self.duplicates)))

    @property
    def drift(self) -> str | None:
        return None if self.pairing else self._watch.warning_of_all()
