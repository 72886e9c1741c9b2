"""A capture as another camera might have taken it. All lengths are in symbols.

The ranges reach about twice as far as the changes in docs/accuracy.md, which the model must bear.
"""

import cv2
import numpy as np

_CHANCE = 0.4  # of each change; most pictures get two or three
_LENS, _SHAKE, _DENOISING = 0.6, 3.0, 1.0  # the most of each blur
_NOISE = 0.55  # the most that is added, in deviations of the picture
_GAMMA = 2.0  # the tone curve's exponent lies between this and its inverse
_SHARPENING = 1.5  # the strongest unsharp mask
_JPEG = 40  # the lowest quality
_SHADOW = 0.15  # deviation of the light, as a share of it


def _blur(picture: np.ndarray, sigma: float) -> np.ndarray:
    return cv2.GaussianBlur(picture, (0, 0), sigma)


def _shake(picture: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    steps, angle = np.linspace(-0.5, 0.5, 32) * rng.uniform(1, _SHAKE), rng.uniform(0, np.pi)
    taps = np.arange(-2, 3)[:, None]
    down, across = (np.maximum(1 - abs(taps - steps * f(angle)), 0) for f in (np.sin, np.cos))
    return cv2.filter2D(picture, -1, down @ across.T / len(steps))


def _noise(picture: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """White or a little smoothed, as demosaicing leaves it; even, or stronger in light or dark."""
    noise = _blur(rng.standard_normal(picture.shape, np.float32), rng.uniform(0.1, 0.5))
    noise *= np.exp(rng.uniform(-0.25, 0.25) * np.tanh((picture - picture.mean()) / picture.std()))
    return picture + noise * np.float32(rng.uniform(0, _NOISE) * picture.std() / noise.std())


def _compress(picture: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    quality = [cv2.IMWRITE_JPEG_QUALITY, int(rng.integers(_JPEG, 95))]
    content = cv2.imencode(".jpg", (picture >> 8).astype(np.uint8), quality)[1]
    return cv2.imdecode(content, cv2.IMREAD_GRAYSCALE).astype(np.uint16)


def disturb(capture: np.ndarray, scale: int, rng: np.random.Generator) -> np.ndarray:
    """16-bit grey at one pixel a symbol. The changes come in the order of a camera's."""
    size = capture.shape[1] // scale, capture.shape[0] // scale
    picture = cv2.resize(np.float32(capture / capture.max()), size, interpolation=cv2.INTER_AREA)
    shadow, lens, shake, noise, denoising, tone, sharpening = rng.random(7) < _CHANCE
    if shadow:
        light = np.float32(np.exp(rng.normal(0, rng.uniform(0, _SHADOW), (3, 3))))
        picture *= cv2.resize(light, size, interpolation=cv2.INTER_CUBIC)
    if lens:
        picture = _blur(picture, rng.uniform(0.3, _LENS))
    if shake:
        picture = _shake(picture, rng)
    if noise:
        picture = _noise(picture, rng)
    if denoising and not lens:
        picture = cv2.bilateralFilter(
            picture, 5, rng.uniform(0.5, 3) * picture.std(), rng.uniform(0.4, _DENOISING)
        )
    if tone:
        picture = np.maximum(picture, 0) ** np.float32(_GAMMA ** rng.uniform(-1, 1))
        if rng.random() < _CHANCE:
            picture = np.tanh(
                (picture - np.median(picture)) / picture.std() * rng.uniform(0.1, 0.6)
            )
    if sharpening:
        picture += rng.uniform(-0.6, _SHARPENING) * (picture - _blur(picture, rng.uniform(0.7, 2)))
    picture = cv2.normalize(picture, None, 0, 65535, cv2.NORM_MINMAX, cv2.CV_16U)
    return _compress(picture, rng) if rng.random() < _CHANCE / 2 else picture
