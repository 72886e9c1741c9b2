"""Arrays as users hold them, to the two kinds that kernels take: 8 or 16-bit grey, and bytes."""

from typing import Any

import numpy as np

from bpcfast.errors import Unreadable
from bpcfast.kernels.colour import luma
from bpcfast.kernels.jit import frozen
from bpcfast.kernels.patterns import is_binary

GREY = (np.dtype(np.uint8), np.dtype(np.uint16))
NOT_BINARY = (
    "the template is not binary: it must hold only 0 and 1, or only 0 and 255. "
    "Save it without smoothing or lossy compression"
)


def as_array(value: Any, what: str) -> np.ndarray:
    if value is None:
        raise Unreadable(f"no {what} was given")
    if getattr(value, "mode", None) in ("P", "PA", "CMYK", "YCbCr"):  # a Pillow image
        value = value.convert("RGB")
    try:
        array = np.asarray(value)
    except ValueError:
        raise Unreadable(f"the {what} must all have one shape") from None
    if array.dtype.kind not in "buif":
        hint = "; for files, use calibrate_files or verify_files" if array.ndim == 0 else ""
        raise Unreadable(f"the {what} must be an array of numbers, not of {array.dtype}{hint}")
    return array


def is_colour(shape: tuple[int, ...], width: int = 0) -> bool:
    """A last axis of 1, 3 or 4 is channels, unless it is the `width` of a tiny template."""
    return len(shape) >= 3 and shape[-1] in (1, 3, 4) and shape[-1] != width


def whole_levels(picture: np.ndarray) -> np.ndarray:
    """Any numbers as uint8 or uint16. Levels that came from 8 or 16 bits are recovered exactly."""
    if picture.dtype in GREY:
        return picture
    if picture.dtype.kind == "b":
        return picture.astype(np.uint8) * np.uint8(255)
    low, high = float(picture.min(initial=0)), float(picture.max(initial=0))
    if not np.isfinite(high - low):
        raise Unreadable("the picture holds values that are not finite numbers")
    if picture.dtype.kind != "f" and low >= 0 and high <= 65535:
        return picture.astype(np.uint8 if high <= 255 else np.uint16)
    span = high - low
    top = next((top for top in (1, 255, 65535) if top / 256 < span <= top), span or 1)
    if span < top / 16 and picture.dtype.kind == "f" and not (picture == np.rint(picture)).all():
        top = span
    return np.rint((picture.astype(np.float64) - low) * (65535 / top)).astype(np.uint16)


def to_grey(picture: np.ndarray, colour: bool) -> np.ndarray:
    """One picture as contiguous read-only grey. A fourth channel is ignored."""
    picture = frozen(
        whole_levels(picture[..., :3] if colour and picture.dtype not in GREY else picture)
    )
    if not colour or picture.shape[-1] == 1:
        return picture[..., 0] if colour else picture
    grey = np.empty(picture.shape[:-1], picture.dtype)
    luma(picture.reshape(-1), grey.reshape(-1))
    return frozen(grey)


def as_bytes(binary: np.ndarray) -> np.ndarray:
    """Binary pictures as contiguous uint8. Other values stay other, for the kernels to report."""
    if binary.dtype == np.uint8:
        return frozen(binary)
    if binary.dtype.kind == "b":
        return frozen(binary.view(np.uint8))
    white = binary == 1
    for top in (255, 65535):
        if not white.any():
            white = binary == top
    return frozen(np.where(white | (binary == 0), white.view(np.uint8), np.uint8(2)))


def as_templates(templates: Any) -> np.ndarray:
    """One template or many as (N, H, W), not yet converted."""
    array = as_array(templates, "templates")
    if array.ndim == 4 and is_colour(array.shape):
        array = to_grey(array, True)
    if array.ndim not in (2, 3) or min(array.shape[-2:]) < 3:
        raise Unreadable(
            f"templates must be (N, H, W) or (H, W), and at least 3x3; these are {array.shape}"
        )
    return array if array.ndim == 3 else array[None]


def shrink(template: np.ndarray) -> np.ndarray:
    """Undo an enlargement by a whole factor."""
    rows = np.flatnonzero((template[1:] != template[:-1]).any(axis=1)) + 1
    columns = np.flatnonzero((template[:, 1:] != template[:, :-1]).any(axis=0)) + 1
    factor = int(np.gcd.reduce([*rows, *columns, *template.shape]))
    return template if min(template.shape) < 3 * factor else frozen(template[::factor, ::factor])


def checked(template: np.ndarray) -> np.ndarray:
    """A sound template at one pixel a symbol."""
    if template.ndim != 2 or min(template.shape) < 3:
        raise Unreadable(f"a template must be (H, W) and at least 3x3, not {template.shape}")
    if not is_binary(template.reshape(-1)):
        raise Unreadable(NOT_BINARY)
    return shrink(template)


def one_template(template: Any) -> np.ndarray:
    array = as_array(template, "template")
    return as_bytes(to_grey(array, True) if is_colour(array.shape) else array)


def one_capture(shot: Any) -> np.ndarray:
    array = as_array(shot, "capture")
    colour = array.ndim == 3 and is_colour(array.shape)
    if array.ndim != 2 + colour or not array.size:
        raise Unreadable(f"a capture must be (H, W) or (H, W, 3), not {array.shape}")
    return to_grey(array, colour)
