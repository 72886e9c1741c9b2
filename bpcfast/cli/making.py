"""The commands that make files: generate, pack and simulate."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bpcfast.cli import options as shared
from bpcfast.cli.terminal import progress, say
from bpcfast.errors import BpcfastError

_DEFAULT_SIZE = 64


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
        int | None, Option(help=f"Symbols a side, for a new key. [default: {_DEFAULT_SIZE}]")
    ] = None,
    dpi: Annotated[float, Option(help="The press's resolution, in dots an inch.")] = 600,
    dots: Annotated[int, Option(help="Dots a symbol, each way.")] = 2,
    suffix: shared.Format = "png",
) -> None:
    """Make printable templates from a secret key and serial numbers."""
    from bpcfast.lots import generate as printing
    from bpcfast.lots import keys

    if (key is None) == (new_key is None):
        raise BpcfastError("give --new-key FILE to make a key, or --key FILE to use one")
    names = printing.parse_serials(serials or [], serials_from)
    printing.check_press(dots, dpi, suffix)
    secret = None if key is None else keys.load_key(key)
    printing.check_folder(output, names, suffix, secret)
    if secret is None:
        secret = keys.create_key(str(new_key), _DEFAULT_SIZE if size is None else size)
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
            printing.write_templates(secret, names, output, (dots, dpi, suffix), advance)
        side = secret.shape[0] * dots / dpi * 25.4
        say(f"Wrote {len(names):,} template(s) to {output}, {side:.1f} mm wide at {dpi:g} dpi.")


def pack(
    templates: Annotated[str, Argument(help="A folder, zip archive or .npy stack of templates.")],
    output: Annotated[
        str, Option("--output", "-o", metavar="FILE", help="The pack.")
    ] = "templates.arrow",
    threads: shared.Threads = None,
) -> None:
    """Pack templates into one memory-mapped file that --templates accepts."""
    from bpcfast.lots import stores
    from bpcfast.lots.pack import write_pack

    shared.keep_inputs([output], [templates])
    store = stores.open_store(templates)
    if not isinstance(store, stores.Named):
        raise BpcfastError(f"{templates} is not a folder, an archive or a stack of templates")
    with progress("Packing", len(store.templates)) as advance:
        write_pack(list(store.templates.values()), output, threads, advance)
    if store.left_out:
        say(f"note: left out {len(store.left_out):,} file(s) that are not images")
    say(f"Wrote {len(store.templates):,} templates to {output}")


def simulate(
    folder: Annotated[Path, Argument(help="A new folder for templates/, originals/ and fakes/.")],
    items: Annotated[
        int, Option("--items", "-n", min=1, help="Originals, and fakes a kind.")
    ] = 200,
    size: Annotated[int, Option(help="Symbols a side.")] = _DEFAULT_SIZE,
    preset: Annotated[str, Option(metavar="phone|steady|scanner", help="The camera.")] = "phone",
    forger: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="photocopy, sharpened, learnt, averaged or other-press; repeat it for folders "
            "fakes-NAME/. [default: learnt]",
        ),
    ] = None,
    shots: Annotated[int, Option(help="Shots of each print, in run1/, run2/, ...")] = 1,
    scale: Annotated[
        int | None, Option(help="Pixels a symbol. [default: the preset's; 4 in frames]")
    ] = None,
    frames: Annotated[
        str | None, Option(metavar="WIDTHxHEIGHT", help="Write whole frames, and corners.csv.")
    ] = None,
    one_template: Annotated[
        bool, Option("--one-template", help="One template for the whole lot.")
    ] = False,
    suffix: shared.Format = "png",
    seed: Annotated[int, Option(help="Another seed gives another lot.")] = 0,
    threads: shared.Threads = None,
) -> None:
    """Simulate a press, a forger and a camera, and write their pictures."""
    from bpcfast.study import simulation

    frame = None
    if frames is not None:
        width, _, height = frames.lower().partition("x")
        if not (width.isdecimal() and height.isdecimal()):
            raise BpcfastError(f"--frames takes a size such as 1280x1024, not {frames}")
        frame, scale = (int(height), int(width)), 4 if scale is None else scale
    if folder.is_dir() and any(folder.iterdir()):
        raise BpcfastError(f"{folder} is not empty; name a new folder")
    forgers = tuple(dict.fromkeys(forger or ["learnt"]))
    scene = simulation.Scene(
        size, shots, forgers, simulation.camera_for(preset, scale),
        frame=frame, shared_template=one_template, seed=seed,
    )  # fmt: skip
    with progress("Simulating", items) as advance:
        simulation.write_lot(folder, scene, range(items), suffix, threads, advance)
    written = ", ".join(sorted(path.name for path in folder.iterdir()))
    say(f"Wrote {items:,} simulated items to {folder}: {written}")
