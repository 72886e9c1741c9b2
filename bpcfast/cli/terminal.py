"""Messages and progress, all on standard error and all plain text."""

import os
import shutil
import sys
import textwrap
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING

from bpcfast.errors import printable
from bpcfast.markup import and_more, tally
from bpcfast.progress import Advance, Progress

if TYPE_CHECKING:
    from bpcfast.lots.outputs.lot_report import Objection, Report
    from bpcfast.lots.outputs.summary import Summary
    from bpcfast.scoring.model import Model

NOT_ALL_GENUINE, FAILED = 1, 2
_NAMED = 20  # serials of an objection


class NotAllGenuine(BaseException):
    """The only way to exit code 1. It passes by Typer, which gives that code to its own errors."""


def say(*lines: str) -> None:
    """A reader who has left must not end the run."""
    for line in lines if sys.stderr else ():
        try:
            print(printable(line), file=sys.stderr, flush=True)
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())


def _is_watched() -> bool:
    return bool(sys.stderr and sys.stderr.isatty())


def paragraph(text: str, indent: str = "") -> None:
    """Wrapped for a person; one line for a log."""
    width = min(shutil.get_terminal_size().columns, 100) if _is_watched() else sys.maxsize
    say(*textwrap.wrap(printable(text), width, initial_indent=indent, subsequent_indent=indent))


def some(lines: Sequence[str], most: int = 20, total: int = 0) -> None:
    """The `total` is for lines that are only the first of more."""
    say(*(f"  {line}" for line in lines[:most]))
    if more := and_more(total or len(lines), min(most, len(lines))):
        say(f" {more}")


def bars() -> Progress:
    """They are shown only if a person is watching."""
    return Progress(_is_watched(), bars_stay=False)


def progress(label: str, total: float) -> AbstractContextManager[Advance]:
    return bars().stage(label, total)


def show_model(model: "Model") -> None:
    if model.skipped:
        say(f"Skipped or failing, {len(model.skipped):,} in all:")
        some(model.skipped, 50)
    for shots, certificate in model.certificates.items():
        say("Certificate" if len(model.shots) == 1 else f"Certificate for {shots} shot(s)")
        for answer in certificate.answers():
            paragraph(answer, "  ")
            say("")
        say(*(f"  {line}" for line in certificate.table_lines()), "")
        for note in certificate.notes() if shots == model.shots[-1] else ():
            paragraph(note, "  ")


def show_summary(summary: "Summary", seconds: float) -> None:
    say(tally(summary.counts, f" in {seconds:.1f} s"))
    examples = [f"{row['verdict']:10}  {row['id']}: {row['reason']}" for row in summary.examples]
    some(examples, total=(rejects := summary.items - summary.counts["genuine"]))
    if rejects > len(examples):
        for group in summary.commonest_unreadable(5):
            say(f"  {group.items:,} unreadable, such as {group.id}: {group.reason}")
    for warning in summary.warnings:
        paragraph(f"warning: {warning}.")


def show_objection(objection: "Objection", word: str = "warning") -> None:
    paragraph(f"{word}: {objection.text} {objection.remedy * (word != 'allowed')}")
    if serials := objection.serials:
        paragraph(", ".join(serials[:_NAMED]) + and_more(len(serials), _NAMED), "  ")
    for detail in objection.details[:_NAMED]:
        paragraph(detail, "  ")


def show_findings(
    report: "Report", objections: Sequence["Objection"], word: str = "warning"
) -> None:
    for objection in objections:
        show_objection(objection, word)
    for remark in report.remarks():
        paragraph(f"note: {remark}")
