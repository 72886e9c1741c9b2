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
) -> None:
    """Write one self-contained HTML page on a verified lot."""
    from bpcfast.lots.files import database
    from bpcfast.lots.outputs.lot_report import report_of
    from bpcfast.scoring.model import load_model
    from bpcfast.service.journal import export

    flags.keep_inputs([output], [results, model])
    if database.is_database(results):
        page, *others = export.reports_of(results, model)
    else:
        page, others = report_of(results, None if model is None else load_model(model)), []
    page.save(output, *others)
    for section in (page, *others):
        if others and section.summary.warnings:
            say(f"{section.title}:")
        terminal.show_warnings(section.summary)
    for note in page.notes:
        terminal.paragraph(f"warning: {note}.")
    say(f"Wrote {output}")
    if page.unfinished:
        raise BpcfastError(f"{page.unfinished}. Finish it with bpcfast verify --resume.")
