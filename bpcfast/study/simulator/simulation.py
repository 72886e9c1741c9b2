"""Simulated lots: templates, originals and fakes, in memory or as the folders of `calibrate`."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bpcfast import atomic
from bpcfast.errors import BpcfastError
from bpcfast.imaging.formats import encode
from bpcfast.kernels.threads import map_in_threads
from bpcfast.progress import Advance, Progress, Wanted
from bpcfast.public import public
from bpcfast.study.simulator import frames, physics
from bpcfast.study.simulator.changes import RUNS, changed, in_run, press_for
from bpcfast.study.simulator.forgers import FAKES, Victim
from bpcfast.study.simulator.physics import Camera, Press

PRESETS = {
    "phone": Camera(),
    "steady": Camera(focus=0.005, misalignment=0.02, light=0.01),
    "scanner": Camera(
        blur=0.35, focus=0.01, misalignment=0.03, noise=0.02, light=0.01, scale=3, depth=16
    ),
}


class Shot(NamedTuple):
    picture: np.ndarray
    corners: np.ndarray | None = None  # the true ones, in a whole frame


@dataclass(frozen=True)
class Scene:
    """All that decides a simulated lot but its size. An item depends on its number alone."""

    size: int = 64
    shots: int = 1
    forgers: Sequence[str] = ("learnt",)
    camera: Camera = PRESETS["phone"]
    press: Press = Press()  # noqa: RUF009
    runs: int = 1  # print runs that take turns, each with its own paper and ink
    frame: tuple[int, int] | None = None  # height and width of whole frames
    shared_template: bool = False
    seed: int = 0

    def __post_init__(self) -> None:
        if self.size < 8 or self.shots < 1 or self.seed < 0:
            raise BpcfastError(
                "the size must be 8 or more, shots 1 or more, and the seed 0 or more"
            )
        if self.runs not in range(1, len(RUNS) + 1):
            raise BpcfastError(f"runs must be from 1 to {len(RUNS)}, not {self.runs}")
        for name in self.forgers:
            if name not in FAKES:
                raise BpcfastError(f"there is no forger {name!r}; choose from {', '.join(FAKES)}")

    def changed(self, *names: str) -> "Scene":
        camera, press = changed(self.camera, self.press, names)
        return replace(self, camera=camera, press=press)

    def template(self, item: int) -> np.ndarray:
        rng = np.random.default_rng([self.seed, 0 if self.shared_template else item, 0])
        return rng.integers(0, 2, (self.size, self.size), np.uint8)

    def pictures(self, item: int) -> dict[str, list[Shot]]:
        """The shots of the original and of each fake."""
        rng = np.random.default_rng([self.seed, item, 1])
        art, press = physics.artwork(self.template(item)), in_run(self.press, item % self.runs)
        original = physics.print_sheet(art, press, rng)
        found = {"originals": self._shoot(original, rng)}
        for name in self.forgers:
            rng = np.random.default_rng([self.seed, item, 2 + list(FAKES).index(name)])
            another = functools.partial(physics.print_sheet, art, press, rng)
            found[name] = self._shoot(FAKES[name](Victim(original, another, press), rng), rng)
        return found

    def _shoot(self, sheet: np.ndarray, rng: np.random.Generator) -> list[Shot]:
        if self.frame:
            return [
                Shot(*frames.frame(sheet, self.camera, self.frame, rng)) for _ in range(self.shots)
            ]
        return [Shot(physics.photograph(sheet, self.camera, rng)) for _ in range(self.shots)]


def camera_for(preset: str, scale: int | None = None) -> Camera:
    if preset not in PRESETS:
        raise BpcfastError(f"there is no preset {preset!r}; choose from {', '.join(PRESETS)}")
    if scale is not None and scale < 1:
        raise BpcfastError(f"the scale must be at least 1 pixel per symbol, not {scale}")
    return replace(PRESETS[preset], scale=scale or PRESETS[preset].scale)


def render(scene: Scene, items: range, advance: Advance = lambda n: None) -> dict[str, np.ndarray]:
    """Arrays by kind: `templates`, `originals`, and each forger's name."""

    def pictures(item: int) -> dict[str, Any]:
        made = scene.pictures(item)
        advance(1)
        return made

    made = map_in_threads(pictures, items, None)
    lot = {"templates": np.array([scene.template(item) for item in items])}
    for kind in ("originals", *scene.forgers):
        stack = np.array([[picture for picture, _ in item[kind]] for item in made])
        lot[kind] = stack[:, 0] if scene.shots == 1 else stack
    return lot


@public
def simulate(
    items: int = 200,
    size: int = 64,
    *,
    preset: str = "phone",
    forger: str = "learnt",
    shots: int = 1,
    scale: int | None = None,
    seed: int = 0,
    change: str | None = None,
    press: str = "toner",
    runs: int = 1,
    progress: Wanted = False,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Simulate a press, a forger and a camera.

    Parameters
    ----------
    items : int
        How many templates, each with an original and a fake.
    size : int
        Symbols per side.
    preset : {"phone", "steady", "scanner"}
        The camera.
    forger : str
        photocopy, sharpened, learnt, network, hedged, averaged, other-press or reprint.
    shots : int
        Pictures of each print.
    scale : int, optional
        Pixels per symbol. By default, the preset's.
    seed : int
        Another seed gives another lot.
    change : str, optional
        A change such as `glare` or `rougher-paper`; docs/accuracy.md lists them.
    press : {"toner", "flexo", "inkjet"}
    runs : int
        Up to five print runs, each with its own paper and ink. They take turns, item by item.
    progress : bool or callable
        As in `calibrate`.

    Returns
    -------
    templates, originals, fakes : array
        In the shapes that `calibrate` takes.

    Examples
    --------
    >>> [array.shape for array in simulate(3, 16, shots=2)]
    [(3, 16, 16), (3, 2, 16, 16), (3, 2, 16, 16)]
    """
    if items < 1:
        raise BpcfastError(f"items must be at least 1, not {items}")
    camera = camera_for(preset, scale)
    scene = Scene(size, shots, (forger,), camera, press_for(press), runs, seed=seed)
    with Progress(progress).stage("Simulating", items) as advance:
        lot = render(scene.changed(change) if change else scene, range(items), advance)
    return lot["templates"], lot["originals"], lot[forger]


def folder_of(kind: str, scene: Scene) -> str:
    if kind == "originals":
        return kind
    return "fakes" if len(scene.forgers) == 1 else f"fakes-{kind}"


def write_lot(
    folder: Path,
    scene: Scene,
    items: range,
    suffix: str = "png",
    threads: int | None = None,
    advance: Callable[[int], None] = lambda n: None,
) -> None:
    """Write `templates/`, `originals/` and `fakes/`; several shots go to `run1/`, `run2/`, ...

    Several print runs go to `batch1/`, `batch2/`, ... above those.
    """

    def save(name: str, content: bytes) -> None:
        atomic.write(folder / name, content, durable=False)

    def write(item: int) -> list[str]:
        file, lines = f"{item:06}.{suffix}", []
        if not scene.shared_template:
            save(f"templates/{file}", encode.picture(scene.template(item) * np.uint8(255), suffix))
        batch = f"batch{item % scene.runs + 1}/" if scene.runs > 1 else ""
        for kind, shots in scene.pictures(item).items():
            for shot, (picture, corners) in enumerate(shots, 1):
                run = f"run{shot}/" if scene.shots > 1 else ""
                name = f"{folder_of(kind, scene)}/{batch}{run}{file}"
                save(name, encode.picture(picture, suffix))
                if corners is not None:
                    lines.append(",".join([name, *(f"{x:.3f}" for x in corners.ravel())]))
        advance(1)
        return lines

    if scene.shared_template:
        save(f"template.{suffix}", encode.picture(scene.template(0) * np.uint8(255), suffix))
    corners = [line for lines in map_in_threads(write, items, threads) for line in lines]
    if corners:
        save("corners.csv", "\n".join(["photo,x0,y0,x1,y1,x2,y2,x3,y3", *corners, ""]).encode())
