"""The manual's table of cases, from the one in the code."""

from benchmarks import pages
from bpcfast.scoring.deciding.cases import CASES
from bpcfast.scoring.measuring.measurements import Step


def table_of_cases():
    rows = [
        (
            case.name,
            " and ".join(f"`{condition}`" for condition in case.when) or "always",
            "a second look" if case.step == Step.SECOND_LOOK else f"`{case.finding.verdict}`",
            f"`{case.finding.code}`" if case.finding.code and case.step != Step.SECOND_LOOK else "",
        )
        for case in CASES
    ]
    return pages.table(("case", "when", "then", "`reason_code`"), rows)


def cases():
    pages.publish("cases", table_of_cases())
