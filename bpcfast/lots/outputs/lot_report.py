"""What was found in a lot, and what to do about it: the facts of a report and of a release."""

import functools
from collections import Counter
from collections.abc import Iterator, Sequence
from enum import StrEnum
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from bpcfast.imaging.barcodes.content import Identity
from bpcfast.lots.outputs.model_report import ModelReport
from bpcfast.lots.outputs.result_reader import StoredResults
from bpcfast.lots.outputs.roll_call import RollCall, SeenLabel
from bpcfast.lots.templates.serial_lists import (
    Census,
    compared,
    missing_and_unexpected,
    of_several_products,
)
from bpcfast.markup import counted
from bpcfast.reasons import FAKE, UNREADABLE, VERDICTS
from bpcfast.scoring import results

_MOST_ALARMS, _MOST_NAMED = 20, 8  # lanes whose first one is kept; and serials in a remark
_NO_RETAKE = "no retake clears a row without a serial, but a rule can allow a share of rejects"


class Ground(StrEnum):
    """Of an objection. Records hold these names."""

    CHANGED = "changed"
    UNFINISHED = "unfinished"
    UNCHECKED = "unchecked"
    FAKE = "fake"
    MISSING = "missing"
    REPEATED = "repeated"
    UNEXPECTED = "unexpected"
    UNREADABLE = "unreadable"
    ALARM = "alarm"
    MODEL = "model"
    SAMPLE = "sample"


_REMEDIES = {
    Ground.CHANGED: "Do not trust them. Use the file that bpcfast wrote, or verify the lot again.",
    Ground.UNFINISHED: "Finish it with bpcfast verify --resume, or verify it again.",
    Ground.UNCHECKED: "Release from the journal, or verify into a .parquet file.",
    Ground.FAKE: "Set the whole lot aside, keep these labels as evidence, and find out where they "
    "came from. A new picture does not clear them.",
    Ground.MISSING: "Find each label and picture it. If it was scrapped, take it off the list.",
    Ground.REPEATED: "Look for two items with one serial: one of them would be a copy. If it was "
    "one label pictured again, nothing is wrong, and a rule can allow it.",
    Ground.UNEXPECTED: "Look for a mix-up with another lot, or correct the list.",
    Ground.UNREADABLE: "They are not accused. Picture each again, or take it out of the lot.",
    Ground.ALARM: "Mend the cause. Then check again what passed meanwhile.",
    Ground.MODEL: "A copy could be among those that passed. Verify with a better model.",
    Ground.SAMPLE: "Check more labels, drawn at random, or check the whole lot.",
}


class Objection(NamedTuple):
    ground: Ground
    text: str
    serials: Sequence[str] = ()
    details: Sequence[str] = ()

    @property
    def remedy(self) -> str:
        return _REMEDIES[self.ground]


class OtherFakes(NamedTuple):
    """The serials of fakes that a selection has left out."""

    of_this_lot: list[str]
    perhaps: list[str]


def _named(item: Identity) -> str:
    return f"{item.serial} of {item.product}" if item.product else str(item.serial)


def _names(labels: list[SeenLabel]) -> list[str]:
    return [label.name for label in labels]


class Report:
    """Give it the results batch by batch. Only then ask it."""

    def __init__(self, source: StoredResults, expected: Sequence[Identity] | None = None) -> None:
        self.source, self._expected, self.roll = source, expected, RollCall(source.metadata)
        self._models = list(map(ModelReport, results.models_of(source.metadata)))
        self.counts = dict.fromkeys(VERDICTS, 0)  # of rows
        self._alarms: dict[str, str] = {}  # the first of each lane
        self._under_alarm: list[str] = []
        self._uncertified = Counter[str]()  # rows, by the fingerprints of models that are not known

    def _share_out(self, table: pa.Table) -> None:
        """Among the models."""
        if results.SERIALS in self.source.metadata or "model_fingerprint" not in table.schema.names:
            return self._models[0].add(table, self.source.title)
        for model in self._models:
            is_own = pc.equal(table["model_fingerprint"], model.fingerprint)
            if model.name is not None:
                is_own = pc.and_(is_own, pc.equal(table["model"], model.name))
            model.add(table.filter(is_own := is_own.fill_null(False)), self.source.title)
            table = table.filter(pc.invert(is_own))
        self._uncertified.update(map(str, table["model_fingerprint"].to_pylist()))

    def _note_alarms(self, table: pa.Table) -> None:
        """Those that a line wrote into its rows. An earlier release wrote only drift."""
        texts = [one.name for one in table.schema if one.type == results.TEXT]
        if results.SERIALS in self.source.metadata or "drift" not in texts:
            return
        marks = [name for name in ("lane_alarm", "drift") if name in texts]
        stood = functools.reduce(pc.or_kleene, (pc.not_equal(table[name], "") for name in marks))
        for row in table.filter(stood).to_pylist():
            self._under_alarm.append(row.get("serial") or row.get("template") or row["id"])
            if len(self._alarms) < _MOST_ALARMS:
                self._alarms.setdefault(row.get("lane") or "", row[marks[0]] or row["drift"])

    def add(self, table: pa.Table) -> None:
        for found in table["verdict"].value_counts().tolist():
            self.counts[found["values"]] += found["counts"]
        self._share_out(table)
        self._note_alarms(table)
        self.roll.add(table)

    @property
    def models(self) -> list[ModelReport]:
        """Those that judged something."""
        return [model for model in self._models if model.summary.items] or self._models[-1:]

    def _of_the_results(self) -> Iterator[Objection]:
        if self.source.faults:
            text = "These results are not as bpcfast wrote them."
            yield Objection(Ground.CHANGED, text, details=self.source.faults)
        elif self.source.unfinished:
            yield Objection(Ground.UNFINISHED, f"{self.source.unfinished.capitalize()}.")

    def _of_the_list(self) -> Iterator[Objection]:
        named = *self.roll.never_pictured, *(self._expected or ())
        if not (expected := {compared(item): item for item in named}):
            return
        missing, _ = missing_and_unexpected([*expected.values()], self.roll.identities())
        if missing:
            text = f"{counted(len(missing), 'expected serial', 'is|are')} in no picture."
            yield Objection(Ground.MISSING, text, list(map(_named, missing)))
        if self._expected is not None:
            yield from self._unexpected(self._expected)

    def _unexpected(self, expected: Sequence[Identity]) -> Iterator[Objection]:
        passed, listed = self.roll.identities(only_genuine=True), Census(expected)
        if others := [item for item in passed if item.serial and not listed.count(item)]:
            text = f"{counted(len(others), 'label', 'is|are')} not on the list."
            yield Objection(Ground.UNEXPECTED, text, list(map(_named, others)))
        bare = {compared(item).serial for item in expected if not item.product}
        shared = bare.intersection(of_several_products(passed))
        if others := [item for item in passed if shared and compared(item).serial in shared]:
            text = f"{counted(len(shared), 'listed serial', 'occurs|occur')} for several products."
            yield Objection(Ground.UNEXPECTED, text, list(map(_named, others)))

    @functools.cached_property
    def other_fakes(self) -> OtherFakes:
        """No choice of rows must hide a fake of this lot."""
        every, near = RollCall(self.source.metadata), RollCall(self.source.metadata)
        for table in self.source.other_fakes:
            every.add(table)
            near.add(table.filter(self.source.selection.loosely().mask(table)))
        found = OtherFakes([], [])
        own = Census(self.roll.identities() if len(every) else ())
        repeated = Census(label.identity for label in self.roll.repeated)
        may_be_meant = {label.name for label in near.with_verdict(FAKE)}
        for label in every.with_verdict(FAKE):
            is_own, is_near = own.count(label.identity), label.name in may_be_meant
            if (is_own and is_near) or repeated.count(label.identity):
                found.of_this_lot.append(label.name)
            elif is_own or (is_near and self.source.selection.fields):
                found.perhaps.append(label.name)
        return found

    def _of_the_labels(self) -> Iterator[Objection]:
        if fakes := self.roll.with_verdict(FAKE):
            text = f"{counted(len(fakes), 'label', 'is|are')} fake."
            yield Objection(Ground.FAKE, text, _names(fakes))
        if hidden := self.other_fakes.of_this_lot:
            text = (
                f"{counted(len(hidden), 'serial', 'has|have')} a fake picture outside these rows."
            )
            yield Objection(Ground.FAKE, text, hidden)
        yield from self._of_the_list()
        if alike := self.roll.sharing_a_picture:
            text = f"{len(alike):,} labels passed with the very same picture as another."
            yield Objection(Ground.REPEATED, text, alike)
        if repeated := self.roll.repeated:
            text = f"{counted(len(repeated), 'serial', 'occurs|occur')} more than once."
            yield Objection(Ground.REPEATED, text, _names(repeated))
        if unread := self.roll.with_verdict(UNREADABLE):
            text = f"{counted(len(unread), 'label')} could not be read."
            has_serials = all(label.identity.serial for label in unread)
            yield Objection(
                Ground.UNREADABLE, text, _names(unread), [_NO_RETAKE] * (not has_serials)
            )

    def _of_the_line(self) -> Iterator[Objection]:
        def of_each(texts: dict[ModelReport, list[str]]) -> list[str]:
            several = len(self.models) > 1
            return [f"{m.name}: " * several + text for m, some in texts.items() for text in some]

        seen = of_each({model: model.summary.alarms for model in self.models})
        if alarms := [*self._alarms.values(), *seen]:
            text = "An alarm stood while the lot was checked."
            yield Objection(Ground.ALARM, text, list(dict.fromkeys(self._under_alarm)), alarms)
        weaknesses = of_each({model: model.weaknesses for model in self.models}) + [
            f"the results lack the certificate of model {fingerprint[:16]}, which judged "
            f"{counted(rows, 'item')}"
            for fingerprint, rows in self._uncertified.items()
        ]
        if weaknesses:
            yield Objection(Ground.MODEL, "The model has a warning.", details=weaknesses)

    def objections(self) -> list[Objection]:
        """All that speaks against the lot, the gravest first."""
        return [*self._of_the_results(), *self._of_the_labels(), *self._of_the_line()]

    def remarks(self) -> list[str]:
        """What a reader should know besides."""
        remarks = list(self.source.remarks)
        if fakes := self.other_fakes.perhaps:
            remarks.append(
                f"{counted(len(fakes), 'fake')} outside these rows may bear on this lot, by "
                f"serial or by an empty or similar field: {', '.join(fakes[:_MOST_NAMED])}"
            )
        if retaken := len(self.roll.retaken):
            remarks.append(f"{counted(retaken, 'label')} passed at a retake")
        if left_out := int(self.source.metadata.get(results.LEFT_OUT, 0)):
            remarks.append(f"{counted(left_out, 'other file', 'holds|hold')} no picture")
        return remarks


def report_of(source: StoredResults, expected: Sequence[Identity] | None = None) -> Report:
    report = Report(source, expected)
    for table in source:
        report.add(table)
    return report
