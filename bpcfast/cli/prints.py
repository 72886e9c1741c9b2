"""`bpcfast prints`."""

import contextlib
from typing import Annotated

import typer
from typer import Argument, Option

from bpcfast.cli import flags, terminal
from bpcfast.cli.terminal import say

prints = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    help="Merge, withdraw and count enrolled prints. A service that uses them may go on.",
)
File = Annotated[str, Argument(help="From `bpcfast enrol`.")]


@prints.command()
def merge(
    files: Annotated[list[str], Argument(help="The enrolled prints of several lines.")],
    output: Annotated[str, flags.output("FILE", "They are added to it.")],
) -> None:
    """Gather prints in one file. The exit code is 1 if two different prints claim a serial."""
    from bpcfast.lots import custody

    flags.keep_inputs([output], [])
    done = custody.merge(files, output)
    say(f"{output}: " + ", ".join(f"{done.outcomes[kind]:,} {kind}" for kind in custody.Merged))
    if done.disputed:
        say("These serials have two different signatures, so they are withdrawn:")
        terminal.some(done.disputed)
        say("Find the right print of each, and enrol it with --replace.")
        raise terminal.NotAllGenuine


@prints.command()
def withdraw(
    file: File,
    serials: Annotated[list[str], Argument(help="Serials, ranges, GS1 codes, or files of them.")],
    gtin: Annotated[
        str | None, Option(metavar="DIGITS", help="Only this product's. [default: any]")
    ] = None,
) -> None:
    """Let nothing pass under these serials. The exit code is 1 if one had no print."""
    from bpcfast.imaging.barcodes.content import checked_gtin
    from bpcfast.lots import custody
    from bpcfast.lots.enrolled import PrintStore
    from bpcfast.lots.templates.serial_lists import expected_items

    product = gtin and checked_gtin(gtin)
    items = [one._replace(product=one.product or product) for one in expected_items(serials)]
    PrintStore(file)  # it must be there
    with contextlib.closing(PrintStore(file, writes=True)) as store:
        unknown = custody.withdraw(store, items)
    say(f"{file}: {len(items) - len(unknown):,} serial(s) withdrawn")
    if unknown:
        say(f"{len(unknown):,} had no print there. They are barred too; check their spelling:")
        terminal.some([str(item.serial) for item in unknown])
        raise terminal.NotAllGenuine


@prints.command()
def count(file: File) -> None:
    """Print how many prints pass, and how many are withdrawn."""
    from bpcfast.lots import custody
    from bpcfast.lots.enrolled import PrintStore

    with contextlib.closing(PrintStore(file)) as store:
        found = custody.count(store)
    enrolled, withdrawn = (sum(counts[k] for counts in found.values()) for k in range(2))
    print(f"{enrolled} enrolled, {withdrawn} withdrawn")
    for product, counts in found.items() if any(found) else ():
        name = product.zfill(14) if product else "no product"
        print(f"  {name}: {counts.enrolled} enrolled, {counts.withdrawn} withdrawn")
