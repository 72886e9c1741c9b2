"""`bpcfast report`."""

from typing import Annotated

from typer import Argument, Option

from bpcfast.cli import flags, terminal
from bpcfast.cli.terminal import say
from bpcfast.errors import BpcfastError


def report(
    results: Annotated[str, Argument(help="What `bpcfast verify` wrote, or a journal.")],
    output: Annotated[str, flags.output("FILE", "The page.")] = "report.html",
    model: Annotated[
        str | None,
        Option(
            "--model",
            "-m",
            metavar="FILE",
            help="Needed for CSV and JSON Lines. Of a journal, only this model.",
        ),
    ] = None,
    where: flags.Where = None,
    since: flags.Since = None,
    until: flags.Until = None,
) -> None:
    """Write one self-contained HTML page on a verified lot."""
    from bpcfast.lots.outputs import report_page
    from bpcfast.lots.outputs.lot_report import report_of
    from bpcfast.lots.outputs.selection import selection_of
    from bpcfast.service.journal.export import results_at

    flags.keep_inputs([output], [results, model])
    with results_at(results, model, selection_of(where or (), since, until)) as source:
        found = report_of(source)
    report_page.save(found, output)
    terminal.show_findings(found, found.objections())
    say(f"Wrote {output}")
    if source.unfinished:
        remedy = "Verify it again" if source.faults else "Finish it with bpcfast verify --resume"
        raise BpcfastError(f"{source.unfinished}. {remedy}.")
