"""`bpcfast stream`."""

import sys
from typing import Annotated

from typer import Option

from bpcfast import atomic
from bpcfast.cli import flags
from bpcfast.cli.terminal import say
from bpcfast.errors import BpcfastError
from bpcfast.progress import Notices


def stream(
    model: flags.ModelFile,
    templates: flags.Templates = None,
    key: flags.KeyFile = None,
    arrow: Annotated[
        bool, Option("--arrow", help="Arrow record batches in and out, in place of JSON Lines.")
    ] = False,
    hint: flags.HintText = None,
    pair_by: Annotated[
        str | None, Option(metavar="barcode", help="Read serials from barcodes: a line per label.")
    ] = None,
    enrolled: flags.Enrolled = None,
) -> None:
    """Answer requests from standard input, at once and in order.

    A request is a line such as {"id": "7", "capture": "7.png", "template": "7"}. The line `ready`
    on standard error says that all is loaded. It ends, with exit code 0, at the end of input or on
    SIGTERM.
    """
    from bpcfast.lots.enrolled import open_prints
    from bpcfast.lots.tasks import Task
    from bpcfast.lots.templates.store import open_growing
    from bpcfast.read_options import ReadOptions
    from bpcfast.scoring.model import load_model
    from bpcfast.service.products.answering import Product
    from bpcfast.service.streaming import Stream

    Notices.always = False  # a program waits for `ready` as the first line
    if pair_by not in (None, "barcode"):
        raise BpcfastError("a stream pairs by barcode, or by what each request names")
    options = ReadOptions(hint=flags.hint_of(hint), pair_by=pair_by)
    task = Task(load_model(model), options, enrolled=open_prints(enrolled))
    store = open_growing(templates, key)
    store = task.suited(store) if enrolled else store
    product = Product("", task, [] if store is None else [store])
    try:
        Stream(product, say).serve(sys.stdin.buffer, sys.stdout.buffer, arrow)
    except OSError as error:
        raise atomic.cannot_write("to standard output", error) from None
    finally:
        task.close()
