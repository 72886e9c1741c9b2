"""Arrays to the bytes of image files."""

import io

import imagecodecs
import numpy as np
import tifffile
from PIL import Image

from bpcfast.errors import BpcfastError


def is_png(suffix: str) -> bool:
    if suffix not in ("png", "tif", "tiff"):
        raise BpcfastError(f"the format must be png or tiff, not {suffix!r}")
    return suffix == "png"


def picture(grey: np.ndarray, suffix: str, dpi: float | None = None) -> bytes:
    """8 or 16-bit grey, as PNG or as uncompressed TIFF. A scan states its resolution."""
    file = io.BytesIO()
    if not is_png(suffix):
        resolution = dpi and (dpi, dpi)
        tifffile.imwrite(file, grey, photometric="minisblack", metadata=None, resolution=resolution)
    elif dpi:
        Image.fromarray(grey).save(file, "PNG", dpi=(dpi, dpi), compress_level=1)
    else:
        return bytes(imagecodecs.png_encode(grey, level=1))
    return file.getvalue()


def artwork(template: np.ndarray, dots: int, dpi: float, suffix: str) -> bytes:
    """A 1-bit picture for the press, with `dots` dots per symbol and its resolution recorded."""
    image, file = Image.fromarray(template.repeat(dots, 0).repeat(dots, 1) > 0), io.BytesIO()
    image.save(file, "PNG" if is_png(suffix) else "TIFF", dpi=(dpi, dpi))
    return file.getvalue()
