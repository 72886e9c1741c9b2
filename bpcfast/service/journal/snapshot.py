"""Reading a journal while the service may go on. Whatever is read is checked against its link."""

import contextlib
import json
import sqlite3
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from bpcfast.errors import BpcfastError, cause
from bpcfast.lots.files.times import for_people
from bpcfast.lots.outputs.selection import TIME, Selection
from bpcfast.scoring.results import Row
from bpcfast.service.journal import chain, finding
from bpcfast.service.journal.chain import Head, StoredLabel
from bpcfast.service.journal.writing import FORMAT
from bpcfast.service.messages import FIELDS

_BATCH, _MOST_FAULTS = 4096, 10  # labels, between which no lock is held; and those that are named
_CHANGED, _REMOVED, _PUT_IN = "changed", "removed", "put in"
_FAKES_IN = f"""SELECT {chain.COLUMNS}, NULL FROM labels
WHERE number BETWEEN ? AND ? AND verdict != 'genuine' AND verdict = 'fake'"""
_LINK_OF = "SELECT CAST(link AS BLOB) FROM labels WHERE number = ?"
_LINK_BEFORE = "SELECT CAST(link AS BLOB) FROM labels WHERE number < ? ORDER BY number DESC LIMIT 1"
_IS_MARKED = "SELECT 1 FROM marks WHERE name = ? AND value = ? AND first = ?"


class RecordedModel(NamedTuple):
    number: int
    name: str
    fingerprint: str
    metadata: dict[str, str]


class _Edits:
    """Runs of rows, in their order."""

    def __init__(self) -> None:
        self._runs: list[tuple[str, int, int]] = []
        self._further = 0

    def note(self, what: str, first: int, last: int) -> None:
        if self._runs and self._runs[-1][::2] == (what, first - 1):
            first = self._runs.pop()[1]
        if len(self._runs) < _MOST_FAULTS:
            self._runs.append((what, first, last))
        else:
            self._further += last - first + 1

    def __iter__(self) -> Iterator[str]:
        for what, first, last in self._runs:
            rows = f"row {first} was" if first == last else f"rows {first} to {last} were"
            yield f"{rows} {what}"
        if self._further:
            yield f"{self._further:,} further row(s) were edited"


class Snapshot:
    """The labels that a journal held when it was opened."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection, self._execute, self._edits = connection, connection.execute, _Edits()
        with connection:
            self._execute("BEGIN")
            self.is_chained = self._one("PRAGMA user_version") > 1
            self._first = self._one("SELECT min(coalesce(min(number), 1), 1) FROM labels")
            self.last = self._one("SELECT max(number) FROM labels") or 0
            link = self._one(_LINK_OF, self.last) if self.is_chained else None
            self.head = Head(self.last, link.hex()) if link else None
            self._digests = chain.model_digests(connection)
            totals = self._execute("SELECT model, verdict, labels FROM totals")
            self._totals = Counter({(model, verdict): count for model, verdict, count in totals})
            models = self._execute(
                "SELECT number, name, fingerprint, metadata FROM models ORDER BY 1"
            )
            self.models = [RecordedModel._make((*one, json.loads(text))) for *one, text in models]

    def _one(self, query: str, *values: object) -> Any:
        return (self._execute(query, values).fetchone() or [None])[0]

    def fields(self, most: int = -1) -> list[str]:
        """The senders' own."""
        query = "SELECT name FROM fields ORDER BY rowid LIMIT ?"
        return [name for (name,) in self._execute(query, (most,))]

    def check_names(self, selection: Selection, path: str) -> None:
        if selection.fields.keys() - FIELDS:
            selection.check_names([*FIELDS, *self.fields()], path)

    def model_file(self, fingerprint: str) -> str | None:
        query = "SELECT file FROM model_files WHERE fingerprint = ?"
        return self._one(query, fingerprint) if self.is_chained else None

    def remarks(self) -> list[str]:
        """On the rows in which an edit would not show."""
        if not self.is_chained:
            return [
                "this journal has version 1, in which a careful edit does not show. The service "
                "chains it when it next starts"
            ]
        return [
            f"rows up to {last} were chained only on {for_people(time)}; an edit before then does "
            "not show"
            for last, time in self._execute("SELECT last, time FROM upgraded")
        ]

    @property
    def faults(self) -> list[str]:
        """Of the rows that were last gone through."""
        found, counted = list(self._edits), self._totals.total()
        if counted > self.last and not found:
            found.append(
                f"row {self.last + 1} was removed, with any after it: its totals count {counted:,}"
            )
        return found

    def _numbers_of(self, serials: Iterable[str]) -> list[int]:
        return sorted({n for one in serials for n in finding.numbers_of(self._connection, one)})

    def _marked(self, selection: Selection) -> tuple[list[int], int] | None:
        """By its most telling part: the first label of each span to read; and their size."""

        def firsts(name: str, ranges: Sequence[tuple[str, str]]) -> list[int]:
            query = "SELECT first FROM marks WHERE name = ? AND value BETWEEN ? AND ?"
            return sorted({n for ends in ranges for (n,) in self._execute(query, (name, *ends))})

        if selection.items:
            return self._numbers_of(str(item.serial) for item in selection.items), 1
        for name in finding.LOTS:
            if (lots := selection.fields.get(name)) and all(lots):
                return firsts(name, [(lot, lot) for lot in lots]), finding.SPAN
        if selection.since or selection.until:
            minutes = (selection.since or "")[: finding.MINUTE], (selection.until or "~")
            return firsts(TIME, [minutes]), finding.SPAN
        return None

    def _spans(self, selection: Selection) -> list[tuple[int, int]]:
        """The first and the last label of each."""
        if not self.is_chained or (marked := self._marked(selection)) is None:
            return [(self._first, self.last)]
        (firsts, size), spans = marked, list[tuple[int, int]]()
        for first in (number for number in firsts if number <= self.last):
            start = spans.pop()[0] if spans and spans[-1][1] + 1 >= first else first
            spans.append((start, min(first + size - 1, self.last)))
        return spans

    def _with_links(self, first: int, last: int) -> Iterator[tuple[StoredLabel, bytes | None]]:
        columns = (
            f"{chain.COLUMNS}, {'earlier, CAST(link AS BLOB)' if self.is_chained else 'NULL, NULL'}"
        )
        query = f"SELECT {columns} FROM labels WHERE number BETWEEN ? AND ? ORDER BY 1 LIMIT ?"
        while first <= last and (found := self._execute(query, (first, last, _BATCH)).fetchall()):
            yield from ((StoredLabel._make(one[:-1]), one[-1]) for one in found)
            first = found[-1][0] + 1

    def _span(self, first: int, last: int) -> Iterator[StoredLabel]:
        """A row after a gap has lost the link before it, so the gap alone is named."""
        due, before = max(first, 1), self._one(_LINK_BEFORE, first) if self.is_chained else None
        for label, link in self._with_links(first, last):
            number, model = label.number, self._digests.get(label.model, b"")
            is_unsound = self.is_chained and link != label.link(before or b"", model)
            if number > due:
                self._edits.note(_REMOVED, due, number - 1)
            if is_unsound and not link:
                self._edits.note(_PUT_IN, number, number)
            elif is_unsound and number == first > 1 and not self._one(_LINK_OF, first - 1):
                self._edits.note(_REMOVED, first - 1, first - 1)
            elif is_unsound and number <= due:
                self._edits.note(_CHANGED, number, number)
            due, before = max(number + 1, 1), link if number > 0 else None
            yield label
        if due <= last:
            self._edits.note(_REMOVED, due, last)

    def labels(self, selection: Selection) -> Iterator[StoredLabel]:
        """Those that it may hold, in the order of the answers."""
        self._edits = _Edits()
        for span in self._spans(selection):
            yield from self._span(*span)

    def rows(self, selection: Selection) -> Iterator[tuple[int, Row]]:
        """Each with the number of its model."""
        for label in self.labels(selection):
            if (row := label.row()) is None and not self.is_chained:
                self._edits.note(_CHANGED, label.number, label.number)
            if row is not None and selection.holds(row):
                yield label.model, row

    def other_fakes(self, selection: Selection, serials: Iterable[str]) -> list[Row]:
        """Those that it leaves out, but that lie among its rows or have one of these serials."""
        spans = self._spans(selection)
        spans += [
            (number, number) for number in self._numbers_of(serials if self.is_chained else ())
        ]
        found = (one for span in spans for one in self._execute(_FAKES_IN, span))
        labels = {label.number: label for label in map(StoredLabel._make, found)}
        rows = (labels[number].row() for number in sorted(labels))
        return [row for row in rows if row and not selection.holds(row)]

    def check(self, heads: Sequence[Head], advance: Callable[[int], None]) -> list[str]:
        """All that is wrong with it, the earliest first. The heads are of earlier times."""
        counts, hidden = Counter[tuple[int, str]](), _Edits()
        for label in self.labels(Selection()):
            counts[label.model, label.verdict] += 1
            if (row := label.row()) is None or row.get("verdict") != label.verdict:
                hidden.note(_CHANGED, label.number, label.number)
            elif self.is_chained and not self._is_marked(row, label.number):
                hidden.note("taken out of the index", label.number, label.number)
            if not label.number % _BATCH:
                advance(_BATCH)
        faults = self.faults or list(hidden)
        if not faults and counts != self._totals:
            faults.append("its totals do not match its rows")
        if not faults and self.is_chained and not self._one(finding.IS_WHOLE):
            faults.append("a serial was taken out of the index")
        return faults + [fault for head in heads if (fault := self._fault_under(head))]

    def _is_marked(self, row: Row, number: int) -> bool:
        return all(self._one(_IS_MARKED, *mark) for mark in finding.marks_of(row, number))

    def _fault_under(self, head: Head) -> str | None:
        if self.is_chained and (self._one(_LINK_OF, head.number) or b"").hex() == head.link:
            return None
        return (
            f"row {head.number} does not have the link of that head: it or an earlier row was "
            "changed or removed, or this is another journal"
        )


@contextlib.contextmanager
def snapshot(path: str) -> Iterator[Snapshot]:
    with contextlib.closing(FORMAT.open_to_read(path)) as connection:
        try:
            yield Snapshot(connection)
        except (sqlite3.Error, json.JSONDecodeError) as error:
            raise BpcfastError(f"cannot read the journal {path}: {cause(error)}") from None
