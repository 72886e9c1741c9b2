"""`bpcfast explain`."""

import contextlib
import os
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from bpcfast.cli import flags, terminal
from bpcfast.errors import BpcfastError, Unreadable

if TYPE_CHECKING:
    from bpcfast.lots.inputs.lot import Lot


def _chosen(lot: "Lot", capture: str, serial: str | None) -> int:
    from bpcfast.lots.files.names import canonical

    items = [
        item
        for item, (name, _) in enumerate(lot.templates)
        if serial is None or canonical(name or "") == canonical(serial)
    ]
    count = int(lot.shots[items].sum())
    if count == 1:
        return items[0]
    if serial is None:
        raise BpcfastError(f"{capture} holds {count:,} captures; name one picture, or a --serial")
    raise BpcfastError(f"{capture} holds {count:,} labels of {serial}; it must show exactly one")


def explain(
    capture: Annotated[str, Argument(help="One picture of a label.")],
    model: flags.ModelFile,
    templates: flags.Templates = None,
    key: flags.KeyFile = None,
    output: Annotated[str, flags.output("FILE", "The picture, as PNG.")] = "why.png",
    pair_by: flags.PairBy = None,
    serial: Annotated[
        str | None, Option(help="Which label of a picture, with --pair-by barcode.")
    ] = None,
    hint: flags.HintText = None,
    enrolled: flags.Enrolled = None,
) -> None:
    """Draw why one capture gets its verdict. The exit code is that of verify."""
    from bpcfast.imaging import arrays
    from bpcfast.lots import jobs
    from bpcfast.lots.enrolled import open_prints
    from bpcfast.lots.outputs import explanation
    from bpcfast.lots.tasks import Task
    from bpcfast.lots.templates.store import open_store
    from bpcfast.read_options import ReadOptions
    from bpcfast.scoring.model import load_model

    options = ReadOptions(pair_by=pair_by, hint=flags.hint_of(hint))
    task = Task(load_model(model), options, enrolled=open_prints(enrolled))
    lot = jobs.open_lot_for(task, capture, open_store(templates, key))
    item = _chosen(lot, capture, serial)
    _, template_file = lot.templates[item]
    inputs = [capture, model, key, templates, template_file]
    if os.path.realpath(output) in {os.path.realpath(p) for p in inputs if isinstance(p, str)}:
        raise BpcfastError(f"{output} is also an input; choose another name")
    if not output.lower().endswith(".png"):
        raise BpcfastError(f"the picture is a PNG file; end {output} in .png")
    try:
        pictures = arrays.checked(lot.template(item)), lot.capture(item, 0)
    except Unreadable as problem:
        raise BpcfastError(f"{capture}: {problem}") from None
    with contextlib.closing(task):
        verdicts = task.verdicts(lot, range(item, item + 1))
    result, figure = explanation.drawn(task.model, verdicts, *pictures, options.hint, output)
    terminal.say(f"{result.verdict}{': ' * bool(result.reason)}{result.reason}")
    terminal.say(*figure.get_supxlabel().splitlines(), f"Wrote {output}")
    if not result:
        raise terminal.NotAllGenuine
