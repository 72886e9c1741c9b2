"""JPEG, BMP, PNM, WebP and HEIC, through Pillow."""

import io
from typing import Any, BinaryIO

import numpy as np
from PIL import BmpImagePlugin, ExifTags, JpegImagePlugin, PpmImagePlugin, WebPImagePlugin

from bpcfast.errors import Unreadable
from bpcfast.imaging.formats import raster

# The plugins are called directly: `Image.open` has a lower limit on size, which is global.
_PLUGINS: dict[str, Any] = {
    "JPEG": JpegImagePlugin.JpegImageFile,
    "BMP": BmpImagePlugin.BmpImageFile,
    "PNM": PpmImagePlugin.PpmImageFile,
    "WebP": WebPImagePlugin.WebPImageFile,
}


def _open(kind: str, file: BinaryIO) -> Any:
    if kind != "HEIC":
        image = _PLUGINS[kind](file)
        raster.check_size(*image.size)
        raster.check_pages(getattr(image, "n_frames", 1))
        return image
    try:
        import pillow_heif
    except ImportError:
        raise Unreadable(
            "HEIC needs the heif extra: install bpcfast[heif], or save the picture as PNG"
        ) from None
    pictures = pillow_heif.open_heif(file, convert_hdr_to_8bit=False)
    raster.check_size(*pictures.size)
    raster.check_pages(len(pictures))
    return pictures


def check_header(kind: str, file: BinaryIO) -> None:
    _open(kind, file)


def decode(kind: str, data: bytes) -> np.ndarray:
    image = _open(kind, io.BytesIO(data))
    if kind == "HEIC":  # libheif has applied the orientation
        return raster.flatten(np.array(image), image.has_alpha)
    codec, _, offset, details = image.tile[0] if kind == "PNM" else ("", 0, 0, (0,))
    if codec == "ppm" and details[-1] > 255:  # Pillow would cut these values to 8 bits
        shape = (image.height, image.width, len(image.getbands()))
        return raster.flatten(np.ndarray(shape, ">u2", data, offset))
    orientation = image.getexif().get(ExifTags.Base.Orientation)
    if image.mode not in ("L", "LA", "RGB", "RGBA", "I", "I;16", "F"):
        image = image.convert({"1": "L", "P": "RGBA"}.get(image.mode, "RGB"))
    grey = raster.flatten(np.asarray(image), alpha=image.mode in ("LA", "RGBA"))
    return raster.upright(grey, orientation)
