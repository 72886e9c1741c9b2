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
            help="photocopy, sharpened, learnt, network, hedged, averaged, other-press, reprint, "
            "or your own FILE.py:FUNCTION. Repeat it for folders fakes-NAME/. [default: learnt]",
        ),
    ] = None,
    templates: Annotated[
        str | None,
        Option("--templates", "-t", metavar="PATH", help="Print these: a folder, or one image."),
    ] = None,
    scans: Annotated[
        bool, Option("--scans", help="Also write scans/, for a forger that is another program.")
    ] = False,
    prints: Annotated[
        int, Option(min=1, help="With --scans: of so many prints of each template.")
    ] = 1,
    artwork: Annotated[
        list[str] | None,
        Option(metavar="DIR", help="Print the fakes from what that program made of the scans."),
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
    from bpcfast.study import own_code
    from bpcfast.study.simulator import changes, forging, lot_files, simulation

    frame = None
    if frames is not None:
        width, _, height = frames.lower().partition("x")
        if not (width.isdecimal() and height.isdecimal()):
            raise BpcfastError(f"--frames takes a size such as 1280x1024, not {frames}")
        frame, scale = (int(height), int(width)), 4 if scale is None else scale
    if folder.is_dir() and any(folder.iterdir()):
        raise BpcfastError(f"{folder} is not empty; name a new folder")
    if prints > 1 and not scans:
        raise BpcfastError("--prints is for --scans")
    named = list(dict.fromkeys(forger or ["learnt"] * (not artwork)))
    scene = simulation.Scene(
        size=size,
        shots=shots,
        forgers=[name for name in named if not own_code.is_reference(name)],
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
        of_a_lot = forger, templates, scans, artwork, frames, scale, shots > 1, runs > 1
        if of_the_camera or any(of_a_lot):
            raise BpcfastError(
                "with --sheet, only --dpi, --format, --seed, --press and a --change of the print "
                "apply"
            )
        pages = write_scans(folder, sheet, dpi, suffix, seed, scene.press)
        say(f"Wrote simulated scans of {pages} page(s) to {folder}: originals, and copies as fakes")
        return
    names = lot_files.numbered(range(items))
    if templates is not None:
        stems, stack = lot_files.read_templates(templates)
        scene, items = simulation.with_templates(scene, stack, items)
        if one_template and not scene.shared_template:
            raise BpcfastError(f"--one-template needs one, and {templates} holds {items:,}")
        names = names if scene.shared_template else stems
    scene = simulation.with_forgers(scene, own_code.load(filter(own_code.is_reference, named)))
    for made in artwork or ():
        forger_of_it = lot_files.forger_of(made, names)
        scene = simulation.with_forgers(scene, {Path(made).resolve().stem: forger_of_it})
    scanner = forging.Scanning(prints=prints) if scans else None
    with progress("Simulating", items) as advance:
        lot_files.write_lot(folder, scene, range(items), suffix, threads, advance, names, scanner)
    written = ", ".join(sorted(path.name for path in folder.iterdir()))
    say(f"Wrote {items:,} simulated items to {folder}: {written}")
