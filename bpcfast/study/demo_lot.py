"""The files of the demo: a simulated calibration set, and a lot with a few bad items in it."""

from dataclasses import replace
from pathlib import Path

from bpcfast import atomic
from bpcfast.errors import BpcfastError
from bpcfast.imaging.formats import encode
from bpcfast.progress import Advance
from bpcfast.study.simulator import physics
from bpcfast.study.simulator.lot_files import write_lot
from bpcfast.study.simulator.simulation import Scene

SCENE = Scene(size=100)
CALIBRATION, LOT = range(300), range(300, 500)
FAKES = (317, 352, 353, 354, 401, 428, 466, 489)
BLURRED, TRUNCATED = 340, 444
_MARK = ".bpcfast-demo"


def write_files(folder: Path, advance: Advance) -> None:
    """`templates/`, `originals/`, `fakes/` and `lot/`. It overwrites only an earlier demo."""
    if folder.is_dir() and any(folder.iterdir()) and not (folder / _MARK).exists():
        raise BpcfastError(f"{folder} holds other files; name a new folder for the demo")
    atomic.write(folder / _MARK, b"")
    write_lot(folder, SCENE, CALIBRATION, advance=advance)
    for item in LOT:
        scene, kind = (
            (SCENE, "learnt") if item in FAKES else (replace(SCENE, forgers=()), "originals")
        )
        picture = scene.pictures(item)[kind][0].picture
        content = encode.picture(physics.blur(picture, 2) if item == BLURRED else picture, "png")
        files = {
            "templates": encode.picture(255 * scene.template(item), "png"),
            "lot": content[:2000] if item == TRUNCATED else content,
        }
        for name, data in files.items():
            atomic.write(folder / name / f"{item:06}.png", data, durable=False)
        advance(1)
