"""The two building blocks for scripts: grey to symbols, and symbols to the paper's counts."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from bpcfast.errors import BpcfastError
from bpcfast.imaging import arrays, pictures
from bpcfast.kernels.counting import otsu, patterns
from bpcfast.kernels.counting.patterns import PATTERNS, count_parallel, count_serial
from bpcfast.kernels.counting.shared_template import (
    LANES,
    count_shared_parallel,
    count_shared_serial,
)
from bpcfast.kernels.threads import run_kernel, workspaces
from bpcfast.progress import Progress, Wanted
from bpcfast.public import public, warn

LARGEST_SCALE = 255
# A batch bounds the copy that a strided or non-byte input needs.
_BATCH_PIXELS, _FEWEST_ITEMS, _MOST_ITEMS = 1 << 26, 16, 4096
_COMPILED = np.dtype(np.int64), np.dtype(np.uint16)  # the kernels write these; others are converted


def _batch_size(pixels: int) -> int:
    return min(max(_BATCH_PIXELS // pixels, _FEWEST_ITEMS), _MOST_ITEMS)


def quantiles(picture: np.ndarray) -> np.ndarray:
    """A grey histogram in the form that matching takes: 257 evenly spaced quantiles."""
    return np.quantile(picture, np.linspace(0, 1, 257))


@public
def binarize(
    captures: ArrayLike,
    scale: int = 1,
    *,
    reference: ArrayLike | None = None,
    progress: Wanted = False,
) -> np.ndarray:
    """Turn grey captures into symbols.

    A pixel is white when it is above its own capture's Otsu level, and a symbol is white when more
    than half of its pixels are. A constant capture is black, with a warning.

    Parameters
    ----------
    captures : (..., H * scale, W * scale) array
        Grey, or with a last axis of 3 or 4 colours.
    scale : int
        Pixels per symbol, each way.
    reference : array, optional
        A grey picture. Each histogram is first matched to its histogram.
    progress : bool or callable
        As in `calibrate`.

    Returns
    -------
    (..., H, W) array of uint8
        1 is white.

    Examples
    --------
    >>> binarize(np.array([[10, 200], [190, 30]], np.uint8)).tolist()
    [[0, 1], [1, 0]]
    """
    array = pictures.stack_of(captures, "captures")
    colour = arrays.is_colour(array.shape)
    shape = array.shape[:-1] if colour else array.shape
    if scale not in range(1, LARGEST_SCALE + 1):
        raise BpcfastError(f"scale must be a whole number from 1 to {LARGEST_SCALE}, not {scale}")
    scale = int(scale)
    if len(shape) < 2 or 0 in shape[-2:] or shape[-1] % scale or shape[-2] % scale:
        raise BpcfastError(f"captures of shape {shape} are not whole symbols at scale {scale}")
    stack = array.reshape(-1, *array.shape[len(shape) - 2 :])
    height, width = shape[-2] // scale, shape[-1] // scale
    bits = np.empty((len(stack), height * width + patterns.PADDING), np.uint8)
    matched = (
        np.empty(0) if reference is None else quantiles(pictures.pixels_of(reference, "reference"))
    )
    step = _batch_size(shape[-2] * shape[-1]) if array.dtype in arrays.GREY else 1
    constant = 0
    with Progress(progress).stage("Binarizing", len(stack)) as advance:
        for k in range(0, len(stack), step):  # floats go singly, since each has its own range
            grey = arrays.to_grey(stack[k : k + step], colour)
            (space,) = workspaces(1, otsu.BUFFERS, otsu.buffer_size(grey))
            constant += otsu.binarize_stack(grey, scale, matched, space, bits[k : k + step])
            advance(len(grey))
    if constant:
        warn(f"{constant} capture(s) are constant, and read as all black")
    return np.ascontiguousarray(bits[:, : height * width]).reshape(*shape[:-2], height, width)


def _exact_type(dtype: DTypeLike, most: int) -> np.dtype:
    """One that holds every whole number up to the most."""
    kind: Any = np.dtype(dtype)
    limit = 0
    if kind.kind in "iuf":
        limit = 2 ** (np.finfo(kind).nmant + 1) if kind.kind == "f" else np.iinfo(kind).max
    if limit < most:
        raise BpcfastError(
            f"a count can reach {most:,}, which would overflow {kind}; use "
            f"{np.min_scalar_type(most)} or a wider dtype"
        )
    return kind


def _count(templates: np.ndarray, bits: np.ndarray, out: np.ndarray, threads: int | None) -> None:
    """One shot of each item. `out` holds the flips, then the occurrences."""
    kernels = count_serial, count_parallel
    if len(templates) == 1 and len(bits) >= 4 * LANES:  # enough items to repay sorting the template
        kernels = count_shared_serial, count_shared_parallel
    buffers = patterns.BUFFERS, patterns.buffer_size(*templates.shape[1:])
    if run_kernel(kernels, len(bits), threads, buffers, (templates, arrays.as_bytes(bits), *out)):
        raise BpcfastError(
            "templates and bits must be binary (bool, 0/1 or 0/255); binarize captures first"
        )


@public
def count_flips(
    templates: ArrayLike,
    bits: ArrayLike,
    *,
    dtype: DTypeLike = "int64",
    threads: int | None = None,
    progress: Wanted = False,
) -> tuple[np.ndarray, np.ndarray]:
    """Count the flips and occurrences of each 3x3 pattern.

    A pattern's code reads its window row by row, top left as the highest bit. Border symbols are
    left out.

    Parameters
    ----------
    templates : (N, H, W) or (H, W) array
        One for each item, or one for all; bool, 0/1 or 0/255.
    bits : (N, H, W), (H, W) or (N, shots, H, W) array
        Binarized captures, likewise. The shots of an item are added up.
    dtype : data type
        Of the result. It is refused unless it holds (H - 2) * (W - 2) * shots exactly. `np.uint16`
        takes a quarter of the memory, and holds one shot of up to 257x257.
    threads : int, optional
        By default, the available cores.
    progress : bool or callable
        As in `calibrate`.

    Returns
    -------
    flips, counts : (N, 512) arrays
        The paper's D and L.

    Examples
    --------
    >>> flips, counts = count_flips(np.ones((4, 4), bool), np.eye(4, dtype=bool))
    >>> int(flips[0, 511]), int(counts[0, 511])
    (2, 4)
    """
    read = pictures.stack_of(bits, "bits")
    stack = pictures.stack_of_templates(templates, read.shape[-1] if read.ndim else 0)
    read = read[None] if read.ndim == 2 else read
    if read.ndim > 4 or read.shape[-2:] != stack.shape[1:] or len(stack) not in (1, len(read)):
        raise BpcfastError(f"bits of shape {read.shape} do not fit templates of {stack.shape}")
    shots, (height, width) = read.swapaxes(0, 1) if read.ndim == 4 else [read], stack.shape[1:]
    kind = _exact_type(dtype, len(shots) * (height - 2) * (width - 2))
    out, step = np.zeros((2, len(read), PATTERNS), kind), _batch_size(height * width)
    with Progress(progress).stage("Counting", len(read)) as advance:
        for start in range(0, len(read), step):
            some = slice(start, start + step)
            own, total = arrays.as_bytes(stack if len(stack) == 1 else stack[some]), out[:, some]
            if len(shots) == 1 and kind in _COMPILED:
                _count(own, shots[0][some], total, threads)
            else:
                for shot in shots:
                    _count(own, shot[some], one := np.empty(total.shape, np.int64), threads)
                    np.add(total, one, total, casting="unsafe")
            advance(total.shape[1])
    return out[0], out[1]
