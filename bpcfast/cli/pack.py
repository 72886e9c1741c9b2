"""`bpcfast pack`."""

from typing import Annotated

from typer import Argument

from bpcfast.cli import flags
from bpcfast.cli.terminal import progress, say
from bpcfast.errors import BpcfastError


def pack(
    templates: Annotated[str, Argument(help="A folder, zip archive or .npy stack of templates.")],
    output: Annotated[str, flags.output("FILE", "The pack.")] = "templates.arrow",
    threads: flags.Threads = None,
) -> None:
    """Pack templates into one memory-mapped file that --templates accepts."""
    from bpcfast.lots.templates.packed import write_pack
    from bpcfast.lots.templates.store import Named, open_store

    flags.keep_inputs([output], [templates])
    store = open_store(templates)
    if not isinstance(store, Named):
        raise BpcfastError(f"{templates} is not a folder, an archive or a stack of templates")
    with progress("Packing", len(store.names)) as advance:
        write_pack(store.templates, output, threads, advance)
    if store.left_out:
        say(f"note: left out {len(store.left_out):,} file(s) that are not images")
    say(f"Wrote {len(store.names):,} templates to {output}")
