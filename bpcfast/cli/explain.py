"""`bpcfast explain`."""

import os
from typing import Annotated

from typer import Argument, Option

from bpcfast.cli import flags, terminal
from bpcfast.errors import BpcfastError, Unreadable


def explain(
    capture: Annotated[str, Argument(help="One picture of a label.")],
    model: flags.ModelFile,
    templates: flags.Templates = None,
    key: flags.KeyFile = None,
    output: Annotated[
        str, Option("--output", "-o", metavar="FILE", help="The picture, as PNG.")
    ] = "why.png",
    pair_by: flags.PairBy = None,
    hint: flags.HintText = None,
) -> None:
    """Draw why one capture gets its verdict. The exit code is that of verify."""
    from bpcfast.lots import jobs
    from bpcfast.lots.outputs import explanation
    from bpcfast.lots.tasks import Task
    from bpcfast.lots.templates.store import open_store
    from bpcfast.read_options import ReadOptions
    from bpcfast.scoring.model import load_model

    task = Task(load_model(model), ReadOptions(pair_by=pair_by, hint=flags.hint_of(hint)))
    lot = jobs.open_lot_for(task, capture, open_store(templates, key))
    if len(lot.captures) != 1:
        raise BpcfastError(f"{capture} holds {len(lot.captures):,} captures; name one picture")
    _, template_file = lot.templates[0]
    inputs = [capture, model, key, templates, template_file]
    if os.path.realpath(output) in {os.path.realpath(p) for p in inputs if isinstance(p, str)}:
        raise BpcfastError(f"{output} is also an input; choose another name")
    if not output.lower().endswith(".png"):
        raise BpcfastError(f"the picture is a PNG file; end {output} in .png")
    try:
        pictures = lot.template(0), lot.capture(0, 0)
    except Unreadable as problem:
        raise BpcfastError(f"{capture}: {problem}") from None
    result, _ = explanation.explain(task.model, *pictures, output=output, hint=task.options.hint)
    terminal.say(f"{result.verdict}{': ' * bool(result.reason)}{result.reason}", f"Wrote {output}")
    if not result:
        raise terminal.NotAllGenuine
