"""A press and a camera, as pictures. All lengths are in symbols.

A *sheet* is the reflectance of a print, from 0 (ink) to 1 (paper), at `FINE` samples per symbol and
with `MARGIN` symbols of bare paper on every side.
"""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from bpcfast.imaging.locating.pose import outline

FINE = 4
MARGIN = 4
_SLUR, _SQUEEZE = 1.25, 0.4  # flexo: the spread along the web, and the rim of ink around a dot
_PITS = 0.03  # for each sample and unit of grain
_SMALLEST_DROP = 0.1  # of a full one
_BANDS = 12, 60  # the period of flicker lies between these
_EDGE = 3  # deviations of the sensor's noise; denoising keeps a larger difference


@dataclass(frozen=True)
class Press:
    process: str = "toner"  # how the ink gets onto the paper: a key of `PROCESSES`
    spread: float = 0.46  # standard deviation of the ink's spread
    holdout: float = 0.14  # coverage at which paper turns dark: the lower, the fatter the dots
    grain: float = 0.21  # random part of the coverage; it grows with the paper's roughness
    softness: float = 0.098  # width of an ink edge, in coverage
    wander: float = 0.004  # standard deviation of the holdout from print to print


@dataclass(frozen=True)
class Camera:
    """All that lies between a print and its picture, in the order in which light meets it."""

    arc: float = 0.0  # in a frame: degrees of a cylinder that the pattern covers
    tilt: float | None = None  # in a frame: degrees; by default, anything up to 15
    scratch: float = 0.0  # the width of one across the label
    light: float = 0.05  # change of brightness from the centre to an edge
    flicker: float = 0.0  # bands of light from a pulsed lamp and a rolling shutter, as a share
    glare: float = 0.0  # share of the pattern under a reflection
    blur: float = 0.83  # standard deviation of the lens's blur
    focus: float = 0.06  # relative variation of that blur from shot to shot
    shake: float = 0.0  # how far the camera moves during the exposure
    misalignment: float = 0.07  # of the crop, at each corner
    scale: int = 1  # pixels per symbol
    noise: float = 0.035  # the sensor's, as a share of the paper's brightness
    denoising: float = 0.0  # reach of an edge-preserving filter, in pixels
    gamma: float = 1.35  # of the tone curve
    sharpening: float = 0.0  # strength of an unsharp mask
    depth: int = 8  # bits a pixel
    jpeg: int | None = None  # quality, for 8 bits


def blur(picture: np.ndarray, sigma: float) -> np.ndarray:
    return cv2.GaussianBlur(picture, (2 * int(3 * sigma) + 3,) * 2, sigma)


def artwork(template: np.ndarray) -> np.ndarray:
    """What is sent to the press: the template as a perfect sheet."""
    paper = np.pad(template.astype(np.float32), MARGIN, constant_values=1)
    return cv2.resize(paper, None, fx=FINE, fy=FINE, interpolation=cv2.INTER_NEAREST)


def _texture(shape: tuple[int, ...], samples: int, rng: np.random.Generator) -> np.ndarray:
    """Noise whose specks are about so many samples wide."""
    height, width = shape
    noise = rng.standard_normal((height // samples, width // samples), np.float32)
    return cv2.resize(noise, (width, height))


def _toner(ink: np.ndarray, press: Press, rng: np.random.Generator) -> np.ndarray:
    """Liquid toner spreads evenly, and has grain wherever there is some."""
    grain, coverage = _texture(ink.shape, 2, rng), blur(ink, press.spread * FINE)
    return coverage + press.grain * grain * np.sqrt(np.minimum(np.abs(4 * coverage), 1))


def _flexo(ink: np.ndarray, press: Press, rng: np.random.Generator) -> np.ndarray:
    """A soft plate slurs along the web, and squeezes ink to the edges. Pits get no ink."""
    spread = press.spread * FINE
    pressed = cv2.GaussianBlur(ink, (0, 0), spread, sigmaY=_SLUR * spread)
    pressed += _SQUEEZE * (pressed - blur(pressed, 2 * spread))
    pits = blur((rng.random(ink.shape) < _PITS * press.grain).astype(np.float32), FINE / 4)
    return pressed * np.exp(press.grain * _texture(ink.shape, 3, rng) - FINE * pits)


def _inkjet(ink: np.ndarray, press: Press, rng: np.random.Generator) -> np.ndarray:
    """Four drops for each symbol. Each has its own size, and lands a little off its aim."""
    step = FINE // 2
    wanted = ink[step // 2 :: step, step // 2 :: step]
    aimed = np.argwhere(wanted > _SMALLEST_DROP).T * step
    landed = np.rint(aimed + (step - 1) / 2 + rng.normal(0, press.grain * FINE, aimed.shape))
    places = np.ravel_multi_index(tuple(landed.astype(int)), ink.shape, mode="clip")
    volumes = step**2 * np.exp(rng.normal(0, press.grain, len(places)))
    volumes *= wanted[wanted > _SMALLEST_DROP]
    drops = np.bincount(places, volumes, ink.size).reshape(ink.shape)
    return blur(drops.astype(np.float32), press.spread * FINE)


PROCESSES = {"toner": _toner, "flexo": _flexo, "inkjet": _inkjet}


def print_sheet(art: np.ndarray, press: Press, rng: np.random.Generator) -> np.ndarray:
    """Print once. Ink spreads and has grain, so no two sheets of one artwork are alike."""
    coverage = PROCESSES[press.process](1 - art, press, rng)
    holdout = press.holdout + press.wander * float(rng.standard_normal())
    paper = 1 + math.tanh(holdout / (2 * press.softness))
    return (1 - np.tanh((coverage - holdout) / (2 * press.softness))) / paper


def _scratched(sheet: np.ndarray, width: float, rng: np.random.Generator) -> np.ndarray:
    """A straight scratch from side to side, down to the bare paper."""
    rows, columns = sheet.shape
    left, right = (rng.uniform(0.1, 0.9, 2) * rows).astype(int).tolist()
    return cv2.line(sheet.copy(), (0, left), (columns, right), 1.0, max(round(width * FINE) - 1, 1))


def _with_glare(sheet: np.ndarray, share: float, rng: np.random.Generator) -> np.ndarray:
    """A lamp's reflection, which outshines the paper on about this share of the sheet."""
    y, x = (
        np.arange(side, dtype=np.float32) - rng.uniform(0.2, 0.8) * side for side in sheet.shape
    )
    squared_radius = (y[:, None] ** 2 + x**2) / (share * sheet.size / math.pi)
    return sheet + np.float32(math.e) * np.exp(-(squared_radius**2))


def _shaken(sheet: np.ndarray, length: float, rng: np.random.Generator) -> np.ndarray:
    """The mean of the sheet along a straight path in a random direction."""
    reach, angle = math.ceil(length * FINE / 2), rng.uniform(0, math.pi)
    steps = np.linspace(-0.5, 0.5, 64) * length * FINE
    edges = np.arange(-reach - 0.5, reach + 1)
    path = np.histogram2d(steps * math.sin(angle), steps * math.cos(angle), (edges, edges))[0]
    return cv2.filter2D(sheet, -1, path / path.sum())


def in_view(sheet: np.ndarray, camera: Camera, rng: np.random.Generator) -> np.ndarray:
    """The light that reaches the lens during one exposure."""
    if camera.scratch:
        sheet = _scratched(sheet, camera.scratch, rng)
    if camera.glare:
        sheet = _with_glare(sheet, camera.glare, rng)
    return _shaken(sheet, camera.shake, rng) if camera.shake else sheet


def symbols_of(sheet: np.ndarray) -> tuple[int, int]:
    return sheet.shape[0] // FINE - 2 * MARGIN, sheet.shape[1] // FINE - 2 * MARGIN


def project(
    sheet: np.ndarray, corners: np.ndarray, shape: tuple[int, int], sigma: float, **options: object
) -> np.ndarray:
    """The sheet through a lens of blur `sigma`, with the pattern's corners at `corners`."""
    height, width = symbols_of(sheet)
    pixel = width / np.linalg.norm(corners[1] - corners[0])
    source = (outline(height, width) + MARGIN) * FINE
    matrix = cv2.getPerspectiveTransform(np.float32(source - 0.5), np.float32(corners - 0.5))
    seen = blur(sheet, FINE * float(np.hypot(sigma, pixel / 12**0.5)))
    return cv2.warpPerspective(seen, matrix, shape[::-1], borderValue=1.0, **options)


def expose(scene: np.ndarray, camera: Camera, rng: np.random.Generator) -> np.ndarray:
    """Light a scene unevenly, add the sensor's noise, and develop the picture."""
    y, x = (np.linspace(-1, 1, n, dtype=np.float32) for n in scene.shape)
    down, across, bowl, level = (camera.light * rng.uniform(-1, 1, 4)).tolist()
    light = (1 + level + down * y - abs(bowl) * y**2)[:, None] + (across * x - abs(bowl) * x**2)
    if camera.flicker:
        rows = np.arange(len(scene), dtype=np.float32)[:, None] / camera.scale
        light *= 1 + camera.flicker * np.sin(
            math.tau * (rows / rng.uniform(*_BANDS) + rng.random())
        )
    signal = (0.08 + 0.92 * scene) * light
    signal += camera.noise * rng.standard_normal(scene.shape, np.float32)
    return _develop(np.clip(0.85 * signal, 0, 1), camera)


def _develop(raw: np.ndarray, camera: Camera) -> np.ndarray:
    """What the camera's software does to the sensor's values."""
    if camera.denoising:
        raw = cv2.bilateralFilter(np.float32(raw), 5, _EDGE * camera.noise, camera.denoising)
    grey = raw ** (1 / camera.gamma)
    if camera.sharpening:
        grey = np.clip(grey + camera.sharpening * (grey - blur(grey, camera.scale)), 0, 1)
    picture = np.rint(grey * (2**camera.depth - 1)).astype(f"uint{camera.depth}")
    if camera.jpeg:
        content = cv2.imencode(".jpg", picture, [cv2.IMWRITE_JPEG_QUALITY, camera.jpeg])[1]
        return cv2.imdecode(content, cv2.IMREAD_GRAYSCALE)
    return picture


def lens_blur(camera: Camera, rng: np.random.Generator) -> float:
    return camera.blur * float(np.exp(camera.focus * rng.standard_normal()))


def photograph(sheet: np.ndarray, camera: Camera, rng: np.random.Generator) -> np.ndarray:
    """One shot, cropped to the pattern and aligned as well as `camera.misalignment` allows."""
    height, width = symbols_of(sheet)
    corners = (outline(height, width) + rng.normal(0, camera.misalignment, (4, 2))) * camera.scale
    shape = (height * camera.scale, width * camera.scale)
    scene = project(in_view(sheet, camera, rng), corners, shape, lens_blur(camera, rng))
    return expose(scene, camera, rng)
