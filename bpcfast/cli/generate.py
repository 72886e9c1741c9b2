"""`bpcfast generate`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option

from bpcfast import atomic
from bpcfast.cli import flags
from bpcfast.cli.terminal import progress, say
from bpcfast.errors import BpcfastError


def _is_given(context: Context, option: str) -> bool:
    return getattr(context.get_parameter_source(option), "name", "") != "DEFAULT"


def generate(
    context: Context,
    serials: Annotated[
        list[str] | None, Argument(help="Serials, ranges such as A0001..A0500, or GS1 codes.")
    ] = None,
    output: Annotated[Path, flags.output("DIR", "Where the templates go.")] = Path("templates"),
    key: Annotated[str | None, Option(metavar="FILE", help="The secret key to use.")] = None,
    new_key: Annotated[
        str | None, Option(metavar="FILE", help="Make a key here; never overwrites one.")
    ] = None,
    serials_from: Annotated[
        str | None, Option(metavar="FILE", help="A text file with a serial per line.")
    ] = None,
    gtin: Annotated[
        str | None, Option(metavar="DIGITS", help="The product's; barcodes are then GS1 codes.")
    ] = None,
    size: Annotated[
        int | None, Option(help=f"Symbols per side, for a new key. [default: {flags.DEFAULT_SIZE}]")
    ] = None,
    dpi: Annotated[
        float, Option(help="The press's resolution, in dots per inch.")
    ] = flags.DEFAULT_DPI,
    dots: Annotated[int, Option(help="Dots per symbol, each way.")] = flags.DEFAULT_DOTS,
    suffix: flags.Format = "png",
    sheet: Annotated[
        str | None,
        Option(metavar="FILE", help="Write a PDF of labels with barcodes; templates only with -o."),
    ] = None,
    trial: Annotated[
        bool, Option("--trial", help="One --sheet with several sizes of symbol, for qualify.")
    ] = False,
    paper: Annotated[
        str, Option(metavar="a4|letter|WxH", help="Of the sheet; WxH is in millimetres.")
    ] = "a4",
    columns: Annotated[int | None, Option(min=1, help="Of label stock: labels across.")] = None,
    rows: Annotated[int | None, Option(min=1, help="Of label stock: labels down.")] = None,
    pitch: Annotated[
        str | None,
        Option(metavar="XxY", help="From label to label, in mm. [default: they fill the page]"),
    ] = None,
    margins: Annotated[
        str | None,
        Option(metavar="LEFTxTOP", help="Before the first label, in mm. [default: centred]"),
    ] = None,
) -> None:
    """Make printable templates, or a sheet of labels, from a secret key and serial numbers."""
    from bpcfast.imaging.barcodes.content import checked_gtin
    from bpcfast.lots.templates import artwork
    from bpcfast.lots.templates.key import create_key, load_key
    from bpcfast.lots.templates.serial_lists import parse_serials

    if (key is None) == (new_key is None):
        raise BpcfastError("give --new-key FILE to make a key, or --key FILE to use one")
    texts = parse_serials(serials or [], serials_from, gtin and checked_gtin(gtin))
    names, index = list(texts), artwork.index_beside(output)
    options = artwork.ArtworkOptions(dots=dots, dpi=dpi, suffix=suffix)
    secret = None if key is None else load_key(key)
    if secret and size not in (None, secret.shape[0]):
        raise BpcfastError(f"the key {key} is for size {secret.shape[0]}; leave out --size")
    if trial and (names or sheet is None or _is_given(context, "output") or columns or rows):
        raise BpcfastError("a trial is one --sheet FILE.pdf on plain paper, with its own serials")
    if secret and not (names or trial):
        raise BpcfastError("give some serial numbers, such as 1..100")
    size = secret.shape[0] if secret else flags.DEFAULT_SIZE if size is None else size
    as_files = sheet is None or _is_given(context, "output")
    if as_files:
        artwork.check_names(names)
        artwork.check_folder(output, names, suffix, secret)
    if sheet is None and (columns or rows or pitch or margins):
        raise BpcfastError("label stock is for a sheet; pass --sheet FILE.pdf")
    if sheet is not None:
        from bpcfast.lots.templates.label import Design
        from bpcfast.lots.templates.sheet import (
            Layout,
            check_name,
            sizes_around,
            trial_layout,
            write_sheet,
        )
        from bpcfast.lots.templates.stock import Stock

        check_name(sheet)
        flags.keep_inputs([sheet], [key, new_key, serials_from])
        stock = Stock(paper=paper, columns=columns, rows=rows, pitch=pitch, margins=margins)
        if trial:
            sizes = sizes_around(dots if _is_given(context, "dots") else None, dpi)
            layout = trial_layout(sizes, dpi, (size, size), stock)
        else:
            layout = Layout([Design(options, (size, size), names, texts=texts)], stock)
        atomic.check_writable(sheet)
    if secret is None:
        secret = create_key(str(new_key), size)
        say(
            f"Wrote the key {new_key}. Keep it secret and back it up: every template depends on it."
        )
    wide = f"{size * dots / dpi * artwork.MM_PER_INCH:.1f} mm wide at {dpi:g} dpi"
    if names and as_files:
        with progress("Generating", len(names)) as advance:
            artwork.write_templates(secret, names, output, options, advance)
        say(f"Wrote {len(names):,} template(s) to {output}, {wide}.")
        try:
            flags.keep_inputs([str(index)], [key, new_key, serials_from])
            artwork.write_index(texts, output, suffix, index)
            say(f"Wrote {index}, with the barcode and the file of each, for your printer.")
        except BpcfastError as error:  # the templates are whole without it
            say(f"warning: there is no index: {error}")
    if sheet is not None and trial:
        write_sheet(secret.template, layout, sheet)
        say(
            f"Wrote {sheet}, with symbols of {', '.join(map(str, sizes))} dots at {dpi:g} dpi.",
            "Print it at 100 % on the press and the paper that you will use. Scan it in grey at "
            f"{layout.finest.scan_dpi} dpi or more, and give the scan to bpcfast qualify.",
        )
    elif sheet is not None:
        with progress("Laying out", len(names)) as advance:
            write_sheet(secret.template, layout, sheet, advance)
        say(
            f"Wrote {len(names):,} label(s) to {sheet}, on {len(layout.pages):,} page(s) that "
            f"hold {layout.per_page} each. The patterns are {wide}.",
            "Print it at 100 %, and keep the file as secret as the key.",
        )
    if names:
        say(f"Scan the prints at {options.scan_dpi} dpi or more.")
