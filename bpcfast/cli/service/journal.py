"""`bpcfast journal`."""

from typing import Annotated

from typer import Argument, Option

from bpcfast.cli import flags
from bpcfast.cli.terminal import bars, say


def journal(
    file: Annotated[str, Argument(help="The journal of `bpcfast serve`, which may be running.")],
    output: Annotated[
        str,
        flags.output("OUT", "A .parquet, .arrow, .csv or .jsonl file; - for an Arrow stream."),
    ] = "results.parquet",
    model: Annotated[
        str | None, Option("--model", "-m", metavar="NAME|FILE", help="Only this model's verdicts.")
    ] = None,
    backup: Annotated[
        str | None, Option(metavar="COPY", help="Copy the whole journal there, and export nothing.")
    ] = None,
) -> None:
    """Export a journal as results, in the order of the answers; or back it up."""
    from bpcfast.service.journal import export, writing

    if backup is not None:
        flags.keep_inputs([backup], [file])
        writing.FORMAT.back_up(file, backup)
        return say(f"Wrote {backup}")
    flags.keep_inputs([output], [file, model])
    labels = export.write_results(file, output, model, bars())
    if output != "-":
        say(f"Wrote {labels:,} label{'s' * (labels != 1)} to {output}")
