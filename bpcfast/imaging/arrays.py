"""Arrays as users hold them, to the two kinds that kernels take: 8 or 16-bit grey, and bytes."""

from typing import Any

import numpy as np

from bpcfast.errors import Unreadable, bad_picture
from bpcfast.kernels.colour import luma
from bpcfast.kernels.compiler.memory import read_only
from bpcfast.kernels.counting.patterns import is_binary
from bpcfast.reasons import Reason

GREY = (np.dtype(np.uint8), np.dtype(np.uint16))
NOT_BINARY = (
    "the template is not binary: it must hold only 0 and 1, or only 0 and 255. "
    "Save it without smoothing or lossy compression"
)
CHANNELS_FIRST = "If these are colour planes, put the channels last: (H, W, 3)"
_TWO_CHANNELS = (
    "the picture has two channels, as YUYV has: pass its grey one alone, such as picture[..., 0]"
)


def as_array(value: Any, what: str) -> np.ndarray:
    if value is None:
        raise bad_picture(f"no {what} was given")
    try:
        array = np.asarray(value)
    except ValueError:
        raise bad_picture(f"the rows of the {what} differ in length") from None
    if array.dtype.kind not in "buif":
        raise bad_picture(f"the {what} must be an array of numbers, not of {array.dtype}")
    return array


def is_colour(shape: tuple[int, ...], width: int = 0) -> bool:
    """A last axis of up to 4 is channels, unless it is the `width` of a tiny template."""
    return len(shape) >= 3 and 1 <= shape[-1] <= 4 and shape[-1] != width


@np.errstate(all="ignore")
def _scaled_to_16_bits(picture: np.ndarray, low: float, top: float) -> np.ndarray:
    return np.rint((picture.astype(np.float64) - low) * (65535 / top)).astype(np.uint16)


def whole_levels(picture: np.ndarray) -> np.ndarray:
    """Any numbers as uint8 or uint16. Levels that came from 8 or 16 bits are recovered exactly."""
    if picture.dtype in GREY:
        return picture
    if picture.dtype.kind == "b":
        return picture.astype(np.uint8) * np.uint8(255)
    low, high = float(picture.min(initial=0)), float(picture.max(initial=0))
    if not np.isfinite(high - low):
        raise bad_picture("the picture holds values that are not finite numbers")
    if picture.dtype.kind != "f" and low >= 0 and high <= 65535:
        return picture.astype(np.uint8 if high <= 255 else np.uint16)
    span = high - low
    top = next((top for top in (1, 255, 65535) if top / 256 < span <= top), span or 1)
    if span < top / 16 and picture.dtype.kind == "f" and not (picture == np.rint(picture)).all():
        top = span
    return _scaled_to_16_bits(picture, low, top)


def to_grey(picture: np.ndarray, colour: bool) -> np.ndarray:
    """One picture as contiguous read-only grey. A fourth channel is ignored."""
    if colour and picture.shape[-1] == 2:
        raise bad_picture(_TWO_CHANNELS)
    picture = read_only(
        whole_levels(picture[..., :3] if colour and picture.dtype not in GREY else picture)
    )
    if not colour or picture.shape[-1] == 1:
        return picture[..., 0] if colour else picture
    grey = np.empty(picture.shape[:-1], picture.dtype)
    luma(picture.reshape(-1), grey.reshape(-1))
    return read_only(grey)


def as_bytes(binary: np.ndarray) -> np.ndarray:
    """Binary pictures as contiguous uint8. Other values stay other, for the kernels to report."""
    if binary.dtype == np.uint8:
        return read_only(binary)
    if binary.dtype.kind == "b":
        return read_only(binary.view(np.uint8))
    white = binary == 1
    for top in (255, 65535):
        if not white.any():
            white = binary == top
    return read_only(np.where(white | (binary == 0), white.view(np.uint8), np.uint8(2)))


def shrink(template: np.ndarray) -> np.ndarray:
    """Undo an enlargement by a whole factor."""
    if template[0].tobytes() != template[1].tobytes():
        return template
    rows = np.flatnonzero((template[1:] != template[:-1]).any(axis=1)) + 1
    columns = np.flatnonzero((template[:, 1:] != template[:, :-1]).any(axis=0)) + 1
    factor = int(np.gcd.reduce([*rows, *columns, *template.shape]))
    return template if min(template.shape) < 3 * factor else read_only(template[::factor, ::factor])


def checked(template: np.ndarray) -> np.ndarray:
    """A valid template at one pixel per symbol."""
    if template.ndim != 2 or min(template.shape) < 3:
        raise Unreadable(
            f"a template must be (H, W) and at least 3x3, not {template.shape}", Reason.BAD_TEMPLATE
        )
    if not is_binary(template.reshape(-1)):
        raise Unreadable(NOT_BINARY, Reason.BAD_TEMPLATE)
    return shrink(template)
