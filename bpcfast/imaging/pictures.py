"""The one conversion: a picture, in whatever form a user holds it, to grey.

The forms are an array, nested lists, the bytes of an image file, an open file, a Pillow image and a
cell of an Arrow column. Whatever is wrong with one raises `Unreadable`.
"""

import os
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bpcfast.errors import Unreadable, bad_picture
from bpcfast.imaging import arrays
from bpcfast.imaging.formats import decode, raster, signatures
from bpcfast.kernels.compiler.memory import read_only
from bpcfast.reasons import Reason

_BUFFERS = (bytes, bytearray, memoryview)
_NUMBERS = (int, float, np.number, np.bool_)
_FOR_FILES = "read it with bpcfast.read_image first, or use verify_files or calibrate_files"


def _is_from(library: str, value: Any) -> bool:
    """Without importing the library."""
    return any(kind.__module__.partition(".")[0] == library for kind in type(value).__mro__)


def _is_file_content(array: np.ndarray) -> bool:
    """As `np.frombuffer` and `cv2.imencode` give it."""
    is_bytes = array.dtype.itemsize == 1 and array.size == max(array.shape, default=0)
    return is_bytes and bool(signatures.format_of(array.ravel()[: signatures.BYTES].tobytes()))


def _content(file: Any) -> bytes:
    if hasattr(file, "getvalue"):  # wherever the writer left its position
        return file.getvalue()
    start = file.tell() if file.seekable() else None
    content = file.read()
    if start is not None:  # calibration reads an item more than once
        file.seek(start)
    return content


def pixels_of(value: Any, what: str) -> np.ndarray:
    """The numbers of a picture or of several. One that is encoded comes as upright grey."""
    if not isinstance(value, np.ndarray):
        if isinstance(value, str | os.PathLike):
            raise bad_picture(f"a path was given as the {what}: {_FOR_FILES}")
        if hasattr(value, "is_valid") and _is_from("pyarrow", value):
            from bpcfast.imaging.formats.arrow_cells import content_of

            value = content_of(value)
        elif _is_from("PIL", value):
            from bpcfast.imaging.formats.pillow import content_of_image

            value = content_of_image(value)
        elif hasattr(value, "read"):
            value = _content(value)
        if isinstance(value, _BUFFERS) and getattr(value, "ndim", 1) == 1:
            return decode.decode(bytes(value))
    array = arrays.as_array(value, what)
    return decode.decode(array.tobytes()) if _is_file_content(array) else array


def _is_plain_grey(value: Any) -> bool:
    """The usual case, which needs no conversion."""
    is_flat = type(value) is np.ndarray and value.ndim == 2
    return is_flat and value.dtype in arrays.GREY and 1 < len(value) < value.size


def one_capture(value: Any, what: str = "capture") -> np.ndarray:
    """Contiguous read-only grey."""
    return read_only(value) if _is_plain_grey(value) else _grey(pixels_of(value, what), what)


def _grey(array: np.ndarray, what: str) -> np.ndarray:
    colour = array.ndim == 3 and arrays.is_colour(array.shape)
    if array.ndim == 3 and not colour and len(array) == 1:
        array = array[0]
    if array.ndim != 2 + colour or not array.size:
        planes = f". {arrays.CHANNELS_FIRST}" if array.ndim == 3 and len(array) in (3, 4) else ""
        raise bad_picture(f"a {what} must be (H, W) or (H, W, 3), not {array.shape}{planes}")
    if colour and array.shape[2] == 4 and not array[..., :3].any():  # ink drawn in alpha alone
        return raster.flatten(array, alpha=True)
    return arrays.to_grey(array, colour)


def one_template(value: Any) -> np.ndarray:
    """Contiguous read-only bytes, not yet checked."""
    if _is_plain_grey(value):
        return read_only(value) if value.itemsize == 1 else arrays.as_bytes(value)
    array = pixels_of(value, "template")
    return arrays.as_bytes(array if array.ndim == 2 else _grey(array, "template"))


def _is_row_of_numbers(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim == 1 and not _is_file_content(value)
    return isinstance(value, list | tuple) and bool(value) and isinstance(value[0], _NUMBERS)


def members_of(value: Any) -> Sequence[Any] | None:
    """The pictures of a list, a Series or an Arrow column; None for an array or one picture."""
    if isinstance(value, np.ndarray):
        return list(value) if value.dtype == object and value.ndim == 1 else None
    if isinstance(value, list | tuple):
        return None if value and _is_row_of_numbers(value[0]) else value
    is_column = hasattr(value, "null_count") or hasattr(value, "iloc")
    is_generator = isinstance(value, Iterator) and not hasattr(value, "read")
    return list(value) if is_generator or (is_column and not hasattr(value, "columns")) else None


def shots_of(item: Any, width: int) -> Sequence[Any]:
    """One capture, or several shots of one print, as pictures that are yet to be converted."""
    try:
        if isinstance(item, list | tuple):
            members = members_of(item)
            is_nested = members and isinstance(members[0], list | tuple) and np.ndim(item) == 3
            return shots_of(np.array(item), width) if is_nested else members or [item]
        shape = tuple(getattr(item, "shape", []))
        if len(shape) - arrays.is_colour(shape, width) == 3:
            return list(np.asarray(item)) or [item]
    except Exception:  # converting it will say what is wrong
        pass
    return [item]


def stack_of(value: Any, what: str) -> np.ndarray:
    """One array, from an array or from pictures of one shape."""
    members = members_of(value)
    if members is None:
        return pixels_of(value, what)
    stack = [pixels_of(member, what) for member in members]
    if len({member.shape for member in stack}) > 1:
        raise bad_picture(f"the {what} must all have one shape")
    return np.array(stack)


def stack_of_templates(value: Any, width: int = 0) -> np.ndarray:
    """One template or many as (N, H, W), not yet converted."""
    array = stack_of(value, "templates")
    if array.ndim == 3 and arrays.is_colour(array.shape, width) and array.shape[1] > 4:
        array = _grey(array, "template")
    elif array.ndim == 4 and arrays.is_colour(array.shape):
        array = arrays.to_grey(array, True)
    if array.ndim not in (2, 3) or min(array.shape[-2:]) < 3:
        raise Unreadable(
            f"templates must be (N, H, W) or (H, W), and at least 3x3; these are {array.shape}",
            Reason.BAD_TEMPLATE,
        )
    return array if array.ndim == 3 else array[None]
