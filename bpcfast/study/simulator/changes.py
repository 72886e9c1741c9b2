"""What can differ between the calibration's pictures and later ones, by name."""

from collections.abc import Callable
from dataclasses import replace

from bpcfast.errors import BpcfastError
from bpcfast.study.simulator.physics import Camera

CHANGES: dict[str, Callable[[Camera], Camera]] = {
    "jpeg": lambda camera: replace(camera, jpeg=80, depth=8),
    "scratch": lambda camera: replace(camera, scratch=1.0),
    "glare": lambda camera: replace(camera, glare=0.03),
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


def changed(camera: Camera, name: str) -> Camera:
    if name not in CHANGES:
        raise BpcfastError(f"there is no change {name!r}; choose from {', '.join(CHANGES)}")
    return CHANGES[name](camera)
