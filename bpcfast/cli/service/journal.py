"""`bpcfast journal`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Context, Option

from bpcfast.cli import flags, terminal
from bpcfast.cli.terminal import bars, paragraph, say
from bpcfast.errors import BpcfastError, printable
from bpcfast.markup import counted

if TYPE_CHECKING:
    from bpcfast.lots.outputs.selection import Selection

_WITHOUT_A_HEAD = (
    "note: whoever can write the file could have made the whole chain anew. Only a head that was "
    "kept elsewhere shows that: pass it as --head."
)


def check_journal(file: str, heads: Sequence[str]) -> None:
    """Exit code 1 if it has been edited."""
    from bpcfast.service.journal.chain import Head
    from bpcfast.service.journal.snapshot import snapshot

    with snapshot(file) as found, terminal.progress("Checking", found.last) as advance:
        faults, remarks = found.check(list(map(Head.of, heads)), advance), found.remarks()
    if faults:
        say(f"FAILED: {file} has been edited:", *(f"  {fault}" for fault in faults))
        raise terminal.NotAllGenuine
    if found.head:
        say(f"{file} is intact: {counted(found.last, 'row')}. Its head is {found.head}")
    else:
        say(f"{file} has {counted(found.last, 'row')}, and no chain yet")
    for remark in remarks:
        paragraph(f"warning: {remark}.")
    if found.head and not heads:
        paragraph(_WITHOUT_A_HEAD)


def _show_history(
    file: str, selection: "Selection", model: str | None, enrolled: str | None
) -> None:
    from bpcfast.lots.enrolled import open_prints
    from bpcfast.service.journal import export, history
    from bpcfast.service.journal.snapshot import snapshot

    with snapshot(file) as found:
        found.check_names(selection, file)
        wanted = None if model is None else {one.number for one in export.models_of(found, model)}
        rows = [row for number, row in found.rows(selection) if wanted is None or number in wanted]
    prints = open_prints(enrolled)
    state = None if prints is None else history.state_in(prints, selection.items[0])
    for line in history.lines(selection.fields["serial"][0], rows, state):
        print(printable(line))
    _warn_of(found.faults)


def _warn_of(faults: Sequence[str]) -> None:
    if faults:
        say("warning: the journal has been edited:", *(f"  {fault}" for fault in faults))


def journal(
    context: Context,
    file: Annotated[str, Argument(help="The journal of `bpcfast serve`, which may be running.")],
    output: Annotated[
        str,
        flags.output("OUT", "A .parquet, .arrow, .csv or .jsonl file; - for an Arrow stream."),
    ] = "results.parquet",
    model: Annotated[
        str | None, Option("--model", "-m", metavar="NAME|FILE", help="Only this model's verdicts.")
    ] = None,
    where: flags.Where = None,
    since: flags.Since = None,
    until: flags.Until = None,
    serial: Annotated[
        str | None, Option(metavar="S", help="Print its history; or with -o, export that.")
    ] = None,
    enrolled: Annotated[
        str | None, Option(metavar="FILE", help="With --serial: look it up in these prints too.")
    ] = None,
    check: Annotated[
        bool, Option("--check", help="Name any row that was changed, removed or put in.")
    ] = False,
    head: Annotated[
        list[str] | None, Option(metavar="ROW:LINK", help="With --check: a head that it once had.")
    ] = None,
    backup: Annotated[
        str | None, Option(metavar="COPY", help="Copy the whole journal there, and export nothing.")
    ] = None,
) -> None:
    """Export a journal as results, tell a serial's history, check it, or back it up."""
    from bpcfast.lots.outputs.selection import selection_of
    from bpcfast.service.journal import export, writing

    conditions = [*(where or ()), *([] if serial is None else [f"serial={serial}"])]
    selection = selection_of(conditions, since, until)
    has_output = getattr(context.get_parameter_source("output"), "name", "") != "DEFAULT"
    if (check or head or backup) and selection:
        raise BpcfastError("--check and --backup take the whole journal; choose no rows")
    if check or head:
        check_journal(file, head or ())
    if backup is not None:
        flags.keep_inputs([backup], [file])
        writing.FORMAT.back_up(file, backup)
        say(f"Wrote {backup}")
    elif serial is not None and not has_output:
        _show_history(file, selection, model, enrolled)
    elif has_output or not (check or head):
        flags.keep_inputs([output], [file, model])
        labels, found = export.write_results(file, output, model, selection, bars())
        _warn_of(found.faults)
        if output != "-":
            say(f"Wrote {counted(labels, 'label')} to {output}")
        if found.faults and found.head:
            raise BpcfastError("the journal's chain is broken, so its export cannot be trusted")
