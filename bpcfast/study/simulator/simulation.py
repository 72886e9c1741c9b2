"""Simulated lots: templates, originals and fakes."""

import functools
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bpcfast.errors import BpcfastError
from bpcfast.imaging import arrays, pictures
from bpcfast.kernels.counting.patterns import is_binary
from bpcfast.kernels.threads import map_in_threads
from bpcfast.progress import Advance, Progress, Wanted
from bpcfast.public import public
from bpcfast.study.simulator import forging, frames, physics
from bpcfast.study.simulator.changes import RUNS, changed, in_run, press_for
from bpcfast.study.simulator.forgers import FAKES
from bpcfast.study.simulator.forging import Forger, Practice, Scanning
from bpcfast.study.simulator.physics import Camera, Press

DEFAULT_ITEMS, DEFAULT_SIZE = 200, 64
# Each item has streams of random numbers, so that no forger changes the originals or another's
# fakes. The built-in forgers have theirs in turn, and all others share theirs.
_OF_TEMPLATES, _OF_ORIGINALS, _OF_BUILT_IN = range(3)
_OF_OTHERS, _OF_SCANS, _OF_PRACTICE = range(1000, 1003)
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


@dataclass(frozen=True, eq=False)
class Scene:
    """All that decides a simulated lot but its size. An item depends on its number alone."""

    size: int = DEFAULT_SIZE
    shots: int = 1
    forgers: Sequence[str] = ("learnt",)
    camera: Camera = PRESETS["phone"]
    press: Press = Press()  # noqa: RUF009
    runs: int = 1  # print runs that take turns, each with its own paper and ink
    frame: tuple[int, int] | None = None  # height and width of whole frames
    shared_template: bool = False
    seed: int = 0
    templates: np.ndarray | None = None  # a stack, in place of random ones
    own: Mapping[str, Forger] = field(default_factory=dict)  # the forgers that are not built in
    artwork: Mapping[str, Mapping[int, np.ndarray]] = field(default_factory=dict)  # by their names

    def __post_init__(self) -> None:
        if self.size < 8 or self.shots < 1 or self.seed < 0:
            raise BpcfastError(
                "the size must be 8 or more, shots 1 or more, and the seed 0 or more"
            )
        if self.runs not in range(1, len(RUNS) + 1):
            raise BpcfastError(f"runs must be from 1 to {len(RUNS)}, not {self.runs}")
        for name in self.forgers:
            if name not in FAKES and name not in self.own:
                raise BpcfastError(f"there is no forger {name!r}; choose from {', '.join(FAKES)}")

    def changed(self, *names: str) -> "Scene":
        camera, press = changed(self.camera, self.press, names)
        return replace(self, camera=camera, press=press)

    def _rng(self, item: int, stream: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, item, stream])

    def _press(self, item: int) -> Press:
        return in_run(self.press, item % self.runs)

    def template(self, item: int) -> np.ndarray:
        number = 0 if self.shared_template else item
        if self.templates is not None:
            return self.templates[number]
        return self._rng(number, _OF_TEMPLATES).integers(0, 2, (self.size, self.size), np.uint8)

    @functools.cached_property
    def _density(self) -> Fraction:
        share = 0.5 if self.templates is None else float(self.templates.mean())
        return Fraction(share).limit_denominator(100)

    def _original(self, item: int) -> tuple[np.ndarray, np.random.Generator]:
        rng, art = self._rng(item, _OF_ORIGINALS), physics.artwork(self.template(item))
        return physics.print_sheet(art, self._press(item), rng), rng

    def scans(self, item: int, scanning: Scanning) -> np.ndarray:
        """What a forger gets who works on the whole lot, here or in another program."""
        prints = self._original(item)[0], self.template(item), self._press(item)
        return scanning.of(*prints, self._rng(item, _OF_SCANS))

    def _drawn(self, name: str, items: Sequence[int], scans: np.ndarray) -> np.ndarray:
        forger, templates = self._forger(name), np.array(list(map(self.template, items)))
        scanning, press = forging.scanning_of(forger), self._press(items[0])
        shape, rng = templates.shape[1:], self._rng(0, _OF_PRACTICE)
        practice = Practice(scanning, press, shape, self._density, rng)
        art = forging.drawn_by(forger, name, scans, templates, practice)
        if not forger.one_by_one:
            forging.warn_if_unlike(forger, name, art, templates)
        return art

    def _forger(self, name: str) -> Forger:
        return self.own.get(name) or FAKES[name]

    def with_artwork(self, items: range, threads: int | None = None) -> "Scene":
        """Each forger who works on the whole lot is called now, unless that has been done."""
        artwork = dict(self.artwork)
        for name in self.forgers:
            if name not in artwork and not (forger := self._forger(name)).one_by_one:
                scan = functools.partial(self.scans, scanning=forging.scanning_of(forger))
                drawn = self._drawn(name, items, np.array(map_in_threads(scan, items, threads)))
                artwork[name] = dict(zip(items, drawn, strict=True))
        return replace(self, artwork=artwork)

    def _fake(self, name: str, item: int, original: np.ndarray) -> list[Shot]:
        stream = _OF_OTHERS if name in self.own else _OF_BUILT_IN + list(FAKES).index(name)
        forger, rng = self._forger(name), self._rng(item, stream)
        template, press = self.template(item), self._press(item)
        if forger.one_by_one:
            scans = forging.scanning_of(forger).of(original, template, press, rng)
            (art,) = self._drawn(name, [item], scans[None])
        else:
            art = self.artwork[name][item]
        return self._shoot(forging.printed_by(forger, art, template.shape, press, rng), rng)

    def pictures(self, item: int) -> dict[str, list[Shot]]:
        """The shots of the original and of each fake."""
        original, rng = self._original(item)
        fakes = {name: self._fake(name, item, original) for name in self.forgers}
        return {"originals": self._shoot(original, rng)} | fakes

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
    scene = scene.with_artwork(items)

    def make(item: int) -> dict[str, list[Shot]]:
        made = scene.pictures(item)
        advance(1)
        return made

    made = map_in_threads(make, items, None)
    lot = {"templates": np.array([scene.template(item) for item in items])}
    for kind in ("originals", *scene.forgers):
        stack = np.array([[picture for picture, _ in item[kind]] for item in made])
        lot[kind] = stack[:, 0] if scene.shots == 1 else stack
    return lot


def with_templates(scene: Scene, given: ArrayLike, items: int) -> tuple[Scene, int]:
    """And the number of items. A stack decides that, and a single template serves all."""
    if isinstance(given, str | os.PathLike):
        raise BpcfastError("templates must be an array; `bpcfast simulate` takes files")
    stack = arrays.as_bytes(pictures.stack_of_templates(given))
    if not len(stack):
        raise BpcfastError("there are no templates")
    if not is_binary(stack.reshape(-1)):
        raise BpcfastError(arrays.NOT_BINARY)
    is_shared = len(stack) == 1
    if not is_shared and items not in (len(stack), DEFAULT_ITEMS):
        raise BpcfastError(f"there are {len(stack)} templates for {items} items; leave items out")
    if scene.size != DEFAULT_SIZE and stack.shape[1:] != (scene.size, scene.size):
        raise BpcfastError(f"the templates are {stack.shape[1:]}; leave the size out")
    scene = replace(scene, templates=stack & 1, shared_template=is_shared)
    return scene, items if is_shared else len(stack)


def with_forgers(scene: Scene, own: Mapping[str, Any]) -> Scene:
    """These too, each a function or a `Forger`."""
    if taken := own.keys() & {*scene.forgers, "originals", "templates"}:
        raise BpcfastError(f"the name {min(taken)} is taken; give your forger another")
    forgers = {name: forging.as_forger(forger) for name, forger in own.items()}
    return replace(scene, forgers=(*scene.forgers, *own), own={**scene.own, **forgers})


@public
def simulate(
    items: int = DEFAULT_ITEMS,
    size: int = DEFAULT_SIZE,
    *,
    preset: str = "phone",
    forger: str | Callable[..., ArrayLike] | Forger = "learnt",
    templates: ArrayLike | None = None,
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
    forger : str, callable or Forger
        photocopy, sharpened, learnt, network, hedged, averaged, other-press or reprint. Or your
        own function from the originals' scans to artwork, as `Forger` describes it.
    templates : array, optional
        Your own, of any density and shape. `(N, H, W)` makes N items, and `(H, W)` serves all.
    shots : int
        Pictures of each print.
    scale : int, optional
        Pixels per symbol. By default, the preset's.
    seed : int
        Another seed gives another lot. One seed gives the same originals, whatever the forger.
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
    scene = Scene(size, shots, (), camera, press_for(press), runs, seed=seed)
    if isinstance(forger, str):
        scene = replace(scene, forgers=(forger,))
    else:
        scene = with_forgers(scene, {forging.name_of(forger): forger})
    if templates is not None:
        scene, items = with_templates(scene, templates, items)
    with Progress(progress).stage("Simulating", items) as advance:
        lot = render(scene.changed(change) if change else scene, range(items), advance)
    return lot["templates"], lot["originals"], lot[scene.forgers[0]]
