"""`bpcfast generate`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bpcfast.cli import flags
from bpcfast.cli.terminal import progress, say
from bpcfast.errors import BpcfastError


def generate(
    serials: Annotated[
        list[str] | None, Argument(help="Serial numbers, and ranges such as A0001..A0500.")
    ] = None,
    output: Annotated[
        Path, Option("--output", "-o", metavar="DIR", help="Where the templates go.")
    ] = Path("templates"),
    key: Annotated[str | None, Option(metavar="FILE", help="The secret key to use.")] = None,
    new_key: Annotated[
        str | None, Option(metavar="FILE", help="Make a key here; never overwrites one.")
    ] = None,
    serials_from: Annotated[
        str | None, Option(metavar="FILE", help="A text file with a serial a line.")
    ] = None,
    size: Annotated[
        int | None, Option(help=f"Symbols a side, for a new key. [default: {flags.DEFAULT_SIZE}]")
    ] = None,
    dpi: Annotated[float, Option(help="The press's resolution, in dots an inch.")] = 600,
    dots: Annotated[int, Option(help="Dots a symbol, each way.")] = 2,
    suffix: flags.Format = "png",
) -> None:
    """Make printable templates from a secret key and serial numbers."""
    from bpcfast.lots.templates import artwork
    from bpcfast.lots.templates.key import create_key, load_key
    from bpcfast.lots.templates.serials import parse_serials

    if (key is None) == (new_key is None):
        raise BpcfastError("give --new-key FILE to make a key, or --key FILE to use one")
    names = parse_serials(serials or [], serials_from)
    options = artwork.ArtworkOptions(dots=dots, dpi=dpi, suffix=suffix)
    secret = None if key is None else load_key(key)
    artwork.check_folder(output, names, suffix, secret)
    if secret is None:
        secret = create_key(str(new_key), flags.DEFAULT_SIZE if size is None else size)
        say(
            f"Wrote the key {new_key}. Keep it secret and back it up: every template depends on it."
        )
    else:
        if size not in (None, secret.shape[0]):
            raise BpcfastError(f"the key {key} is for size {secret.shape[0]}; leave out --size")
        if not names:
            raise BpcfastError("give some serial numbers, such as 1..100")
    if names:
        with progress("Generating", len(names)) as advance:
            artwork.write_templates(secret, names, output, options, advance)
        side = secret.shape[0] * dots / dpi * 25.4
        say(f"Wrote {len(names):,} template(s) to {output}, {side:.1f} mm wide at {dpi:g} dpi.")
