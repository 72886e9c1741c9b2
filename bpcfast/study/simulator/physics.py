"""A press and a camera, as pictures. All lengths are in symbols.

A *sheet* is the reflectance of a print, from 0 (ink) to 1 (paper), at `FINE` samples a symbol and
with `MARGIN` symbols of bare paper on every side.
"""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from bpcfast.imaging.locating.pose import outline

FINE = 4
MARGIN = 4


@dataclass(frozen=True)
class Press:
    spread: float = 0.46  # standard deviation of the ink's spread
    holdout: float = 0.14  # coverage at which paper turns dark: the lower, the fatter the dots
    grain: float = 0.21  # random part of the coverage
    softness: float = 0.098  # width of an ink edge, in coverage
    wander: float = 0.004  # standard deviation of the holdout from print to print


@dataclass(frozen=True)
class Camera:
    blur: float = 0.83  # standard deviation of the lens's blur
    focus: float = 0.06  # relative variation of that blur from shot to shot
    shake: float = 0.07  # error of alignment at each corner
    noise: float = 0.035  # as a share of the paper's brightness
    light: float = 0.05  # change of brightness from the centre to an edge
    gamma: float = 1.35
    scale: int = 1  # pixels a symbol
    depth: int = 8  # bits a pixel


def blur(picture: np.ndarray, sigma: float) -> np.ndarray:
    return cv2.GaussianBlur(picture, (2 * int(3 * sigma) + 3,) * 2, sigma)


def artwork(template: np.ndarray) -> np.ndarray:
    """What is sent to the press: the template as a perfect sheet."""
    paper = np.pad(template.astype(np.float32), MARGIN, constant_values=1)
    return cv2.resize(paper, None, fx=FINE, fy=FINE, interpolation=cv2.INTER_NEAREST)


def print_sheet(art: np.ndarray, press: Press, rng: np.random.Generator) -> np.ndarray:
    """Print once. Ink spreads and has grain, so no two sheets of one artwork are alike."""
    height, width = art.shape
    grain = cv2.resize(rng.standard_normal((height // 2, width // 2), np.float32), (width, height))
    coverage = blur(1 - art, press.spread * FINE)
    coverage += press.grain * grain * np.sqrt(np.minimum(np.abs(4 * coverage), 1))
    holdout = press.holdout + press.wander * float(rng.standard_normal())
    paper = 1 + math.tanh(holdout / (2 * press.softness))
    return (1 - np.tanh((coverage - holdout) / (2 * press.softness))) / paper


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
    """Light a scene unevenly, add the sensor's noise and quantise."""
    y, x = (np.linspace(-1, 1, n, dtype=np.float32) for n in scene.shape)
    down, across, bowl, level = (camera.light * rng.uniform(-1, 1, 4)).tolist()
    light = (1 + level + down * y - abs(bowl) * y**2)[:, None] + (across * x - abs(bowl) * x**2)
    signal = (0.08 + 0.92 * scene) * light
    signal += camera.noise * rng.standard_normal(scene.shape, np.float32)
    grey = np.clip(0.85 * signal, 0, 1) ** (1 / camera.gamma)
    return np.rint(grey * (2**camera.depth - 1)).astype(f"uint{camera.depth}")


def lens_blur(camera: Camera, rng: np.random.Generator) -> float:
    return camera.blur * float(np.exp(camera.focus * rng.standard_normal()))


def photograph(sheet: np.ndarray, camera: Camera, rng: np.random.Generator) -> np.ndarray:
    """One shot, cropped to the pattern and aligned as well as `camera.shake` allows."""
    height, width = symbols_of(sheet)
    corners = (outline(height, width) + rng.normal(0, camera.shake, (4, 2))) * camera.scale
    shape = (height * camera.scale, width * camera.scale)
    return expose(project(sheet, corners, shape, lens_blur(camera, rng)), camera, rng)
