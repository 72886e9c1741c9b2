"""`bpcfast simulate`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bpcfast.cli import flags
from bpcfast.cli.terminal import progress, say
from bpcfast.errors import BpcfastError


def simulate(
    folder: Annotated[Path, Argument(help="A new folder for templates/, originals/ and fakes/.")],
    items: Annotated[
        int, Option("--items", "-n", min=1, help="Originals, and fakes a kind.")
    ] = 200,
    size: Annotated[int, Option(help="Symbols a side.")] = flags.DEFAULT_SIZE,
    preset: Annotated[str, Option(metavar="phone|steady|scanner", help="The camera.")] = "phone",
    forger: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="photocopy, sharpened, learnt, averaged or other-press; repeat it for folders "
            "fakes-NAME/. [default: learnt]",
        ),
    ] = None,
    change: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="A change of the picture: scratch, glare, shake, jpeg, sharpening, denoising, "
            "lighter-tone, darker-tone, sharper-lens, softer-lens, noisier-sensor, cleaner-sensor.",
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
    suffix: flags.Format = "png",
    seed: Annotated[int, Option(help="Another seed gives another lot.")] = 0,
    threads: flags.Threads = None,
    sheet: Annotated[
        str | None,
        Option(metavar="FILE", help="Print, photocopy and scan this PDF from `generate --sheet`."),
    ] = None,
    dpi: Annotated[float, Option(min=100, help="Of the sheet's scans.")] = 600,
) -> None:
    """Simulate a press, a forger and a camera, and write their pictures."""
    from bpcfast.study.simulator import simulation

    frame = None
    if frames is not None:
        width, _, height = frames.lower().partition("x")
        if not (width.isdecimal() and height.isdecimal()):
            raise BpcfastError(f"--frames takes a size such as 1280x1024, not {frames}")
        frame, scale = (int(height), int(width)), 4 if scale is None else scale
    if folder.is_dir() and any(folder.iterdir()):
        raise BpcfastError(f"{folder} is not empty; name a new folder")
    if sheet is not None:
        from bpcfast.study.simulator.sheets import write_scans

        if forger or change or frames or scale or shots > 1 or seed < 0:
            raise BpcfastError("with --sheet, only --dpi, --format and a --seed of 0 or more apply")
        pages = write_scans(folder, sheet, dpi, suffix, seed)
        say(f"Wrote simulated scans of {pages} page(s) to {folder}: originals, and copies as fakes")
        return
    forgers = tuple(dict.fromkeys(forger or ["learnt"]))
    scene = simulation.Scene(
        size=size,
        shots=shots,
        forgers=forgers,
        camera=simulation.camera_for(preset, scale, change or ()),
        frame=frame,
        shared_template=one_template,
        seed=seed,
    )
    with progress("Simulating", items) as advance:
        simulation.write_lot(folder, scene, range(items), suffix, threads, advance)
    written = ", ".join(sorted(path.name for path in folder.iterdir()))
    say(f"Wrote {items:,} simulated items to {folder}: {written}")
