"""`bpcfast simulate`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bpcfast.cli import flags
from bpcfast.cli.terminal import progress, say
from bpcfast.errors import BpcfastError


def simulate(
    folder: Annotated[Path, Argument(help="A new folder for templates/, originals/ and fakes/.")],
    items: Annotated[int, Option("--items", "-n", min=1, help="Items of each kind.")] = 200,
    size: Annotated[int, Option(help="Symbols per side.")] = flags.DEFAULT_SIZE,
    preset: Annotated[str, Option(metavar="phone|steady|scanner", help="The camera.")] = "phone",
    forger: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="photocopy, sharpened, learnt, network, hedged, averaged, other-press or reprint; "
            "repeat it for "
            "folders fakes-NAME/. [default: learnt]",
        ),
    ] = None,
    change: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="A change of the picture: scratch, glare, flicker, shake, jpeg, sharpening, "
            "denoising, lighter-tone, darker-tone, sharper-lens, softer-lens, noisier-sensor, "
            "cleaner-sensor. Or of the print: more-ink, less-ink, rougher-paper, smoother-paper.",
        ),
    ] = None,
    press: Annotated[str, Option(metavar="toner|flexo|inkjet", help="The press.")] = "toner",
    runs: Annotated[
        int, Option(help="Print runs, each with its own paper and ink, in batch1/, batch2/, ...")
    ] = 1,
    shots: Annotated[int, Option(help="Shots of each print, in run1/, run2/, ...")] = 1,
    scale: Annotated[
        int | None, Option(help="Pixels per symbol. [default: the preset's; 4 in frames]")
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
    from bpcfast.study.simulator import changes, simulation

    frame = None
    if frames is not None:
        width, _, height = frames.lower().partition("x")
        if not (width.isdecimal() and height.isdecimal()):
            raise BpcfastError(f"--frames takes a size such as 1280x1024, not {frames}")
        frame, scale = (int(height), int(width)), 4 if scale is None else scale
    if folder.is_dir() and any(folder.iterdir()):
        raise BpcfastError(f"{folder} is not empty; name a new folder")
    scene = simulation.Scene(
        size=size,
        shots=shots,
        forgers=tuple(dict.fromkeys(forger or ["learnt"])),
        camera=simulation.camera_for(preset, scale),
        press=changes.press_for(press),
        runs=runs,
        frame=frame,
        shared_template=one_template,
        seed=seed,
    ).changed(*change or ())
    if sheet is not None:
        from bpcfast.study.simulator.sheets import write_scans

        of_the_camera = changes.CHANGES.keys() & set(change or ())
        if forger or of_the_camera or frames or scale or shots > 1 or runs > 1:
            raise BpcfastError(
                "with --sheet, only --dpi, --format, --seed, --press and a --change of the print "
                "apply"
            )
        pages = write_scans(folder, sheet, dpi, suffix, seed, scene.press)
        say(f"Wrote simulated scans of {pages} page(s) to {folder}: originals, and copies as fakes")
        return
    with progress("Simulating", items) as advance:
        simulation.write_lot(folder, scene, range(items), suffix, threads, advance)
    written = ", ".join(sorted(path.name for path in folder.iterdir()))
    say(f"Wrote {items:,} simulated items to {folder}: {written}")
