"""The presses by name, and what can differ between the calibration's pictures and later ones."""

from collections.abc import Callable, Iterable
from dataclasses import replace

from bpcfast.errors import BpcfastError
from bpcfast.study.simulator.physics import Camera, Press

PRESSES = {
    "toner": Press(),
    "flexo": Press("flexo", spread=0.55, holdout=0.3, grain=0.3, softness=0.07, wander=0.006),
    "inkjet": Press("inkjet", spread=0.5, holdout=0.27, grain=0.2, softness=0.09),
}
# A factor on the paper's grain, and more ink as a share of the holdout. The first is the usual.
RUNS = ((1.0, 0.0), (1.25, 0.04), (0.9, -0.08), (1.15, -0.04), (1.05, 0.08))
CHANGES: dict[str, Callable[[Camera], Camera]] = {
    "jpeg": lambda camera: replace(camera, jpeg=80, depth=8),
    "scratch": lambda camera: replace(camera, scratch=1.0),
    "glare": lambda camera: replace(camera, glare=0.03),
    "flicker": lambda camera: replace(camera, flicker=0.1),
    "lighter-tone": lambda camera: replace(camera, gamma=camera.gamma * 1.6),
    "darker-tone": lambda camera: replace(camera, gamma=camera.gamma / 1.6),
    "sharpening": lambda camera: replace(camera, sharpening=0.0 if camera.sharpening else 0.6),
    "denoising": lambda camera: replace(camera, denoising=1.0),
    "shake": lambda camera: replace(camera, shake=2.0),
    "sharper-lens": lambda camera: replace(camera, blur=camera.blur * 0.8),
    "softer-lens": lambda camera: replace(camera, blur=camera.blur * 1.2),
    "noisier-sensor": lambda camera: replace(camera, noise=camera.noise * 2),
    "cleaner-sensor": lambda camera: replace(camera, noise=camera.noise * 0.4),
}
PRINT_CHANGES: dict[str, Callable[[Press], Press]] = {
    "more-ink": lambda press: on_another_day(press, ink=0.12),
    "less-ink": lambda press: on_another_day(press, ink=-0.12),
    "rougher-paper": lambda press: on_another_day(press, roughness=1.25),
    "smoother-paper": lambda press: on_another_day(press, roughness=0.8),
}


def press_for(name: str) -> Press:
    if name not in PRESSES:
        raise BpcfastError(f"there is no press {name!r}; choose from {', '.join(PRESSES)}")
    return PRESSES[name]


def on_another_day(press: Press, roughness: float = 1.0, ink: float = 0.0) -> Press:
    return replace(press, grain=press.grain * roughness, holdout=press.holdout * (1 - ink))


def in_run(press: Press, run: int) -> Press:
    return on_another_day(press, *RUNS[run])


def changed(camera: Camera, press: Press, names: Iterable[str]) -> tuple[Camera, Press]:
    for name in names:
        if name in CHANGES:
            camera = CHANGES[name](camera)
        elif name in PRINT_CHANGES:
            press = PRINT_CHANGES[name](press)
        else:
            known = ", ".join([*CHANGES, *PRINT_CHANGES])
            raise BpcfastError(f"there is no change {name!r}; choose from {known}")
    return camera, press
