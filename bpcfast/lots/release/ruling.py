"""RELEASE or HOLD: a rule, applied to the objections of a lot's report."""

import bisect
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from bpcfast.errors import BpcfastError
from bpcfast.imaging.barcodes.content import Identity
from bpcfast.lots.outputs.lot_report import Ground, Objection, Report
from bpcfast.lots.release.release_rule import ReleaseRule, SamplingPlan
from bpcfast.markup import counted
from bpcfast.reasons import FAKE, UNREADABLE
from bpcfast.scoring.certificate import percent

RELEASE, HOLD = "RELEASE", "HOLD"
_NO_LIST = "no list of serials was given, so a missing label does not show"


class Ruling(NamedTuple):
    reasons: list[Objection]  # to hold the lot
    allowed: list[Objection]  # by the rule
    remarks: list[str]

    @property
    def word(self) -> str:
        return HOLD if self.reasons else RELEASE

    @property
    def advice(self) -> str:
        if self.reasons:
            return "Do not ship this lot. Here is why, and what to do next:"
        if any(one.ground is Ground.UNREADABLE for one in self.allowed):
            return "The lot meets its rule. Take out the labels that could not be read."
        return "The lot meets its rule."


def most_bad_labels(lot: int, drawn: int, bad: int, risk: float) -> int:
    """The exact upper bound for a whole lot, from a sample that was drawn at random."""
    from scipy.stats import hypergeom

    def is_ruled_out(count: int) -> bool:
        return bool(hypergeom.cdf(bad, lot, count, drawn) <= risk)

    return bisect.bisect_left(range(lot - (drawn - bad) + 1), True, key=is_ruled_out) - 1


def _bound(report: Report, sample: SamplingPlan, lot: int) -> tuple[bool, str]:
    """Whether it meets the rule, and what it says."""
    drawn = len(report.roll)
    bad = sum(len(report.roll.with_verdict(verdict)) for verdict in (FAKE, UNREADABLE))
    if drawn > lot:
        return False, f"The sample has {counted(drawn, 'label')}, but the lot only {lot:,}."
    most = most_bad_labels(lot, drawn, bad, float(1 - sample.confidence))
    return Fraction(most, lot) <= sample.most_bad, (
        f"In a sample of {drawn:,}, {bad:,} did not pass. If it was drawn at random, up to "
        f"{most:,} of the lot's {lot:,} labels ({percent(most / lot, up=True)}) would not, at "
        f"{float(100 * sample.confidence):g} % confidence. The rule allows "
        f"{float(100 * sample.most_bad):g} %."
    )


def ruling_on(report: Report, expected: Sequence[Identity] | None, rule: ReleaseRule) -> Ruling:
    objections, allowed = report.objections(), set(rule.allow)
    remarks = [_NO_LIST] * (expected is None)
    if not report.source.attests_its_model:
        objections.append(Objection(Ground.UNCHECKED, "These results have no digest and no model."))
    if not len(report.roll):
        objections.append(Objection(Ground.MISSING, "No label was pictured."))
    elif rule.sample is not None:
        if not (lot := rule.sample.lot_size or len(expected or ())):
            raise BpcfastError("a sample needs the size of its lot: give lot_size, or --expect")
        if expected is not None and len(expected) == lot:  # it lists the lot, and not the sample
            objections = [one for one in objections if one.ground is not Ground.MISSING]
        if (unseen := lot - len(report.roll)) > 0:
            remarks.append(f"{counted(unseen, 'label')} of the lot went unexamined")
        is_met, bound = _bound(report, rule.sample, lot)
        objections.append(Objection(Ground.SAMPLE, bound))
        allowed |= {Ground.UNREADABLE, Ground.SAMPLE} if is_met else set()
    elif rule.most_rejected:
        share = Fraction(len(report.roll.with_verdict(UNREADABLE)), len(report.roll))
        limit = f"{float(100 * rule.most_rejected):g} %"
        remarks.append(
            f"{percent(float(share))} of the labels could not be read; the rule allows {limit}"
        )
        allowed |= {Ground.UNREADABLE} if share <= rule.most_rejected else set()
    return Ruling(
        [one for one in objections if one.ground not in allowed],
        [one for one in objections if one.ground in allowed],
        remarks,
    )
