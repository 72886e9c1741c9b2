"""Pictures that a program holds as Pillow images; and BMP, PNM, WebP and HEIC files."""

import io
import re
import threading
from typing import Any, BinaryIO

import numpy as np
from PIL import (
    BmpImagePlugin,
    ExifTags,
    JpegImagePlugin,
    PngImagePlugin,
    PpmImagePlugin,
    TiffImagePlugin,
    WebPImagePlugin,
)

from bpcfast.errors import bad_file, bad_picture, cause
from bpcfast.imaging.formats import raster, signatures

_DIRECT = ("L", "LA", "RGB", "RGBA", "I", "I;16", "I;16L", "I;16B", "F")
_THROUGH = {"1": "L", "P": "RGBA", "PA": "RGBA", "La": "LA", "RGBa": "RGBA"}
_OURS = ("PNG", "TIFF", "JPEG", "MPO", "BMP", "PPM")  # formats that `decode` reads too
_WHITE_IS_ZERO = 0
_reading = threading.Lock()  # an image that is not yet loaded has one position in its file
# The plugins are called directly: `Image.open` has a lower limit on size, which is global.
_PLUGINS: dict[str, Any] = {
    "BMP": BmpImagePlugin.BmpImageFile,
    "PNM": PpmImagePlugin.PpmImageFile,
    "WebP": WebPImagePlugin.WebPImageFile,
}
_WITH_A_RESOLUTION: dict[str | None, Any] = {
    "BMP": BmpImagePlugin.BmpImageFile,
    "JPEG": JpegImagePlugin.JpegImageFile,
    "PNG": PngImagePlugin.PngImageFile,
    "TIFF": TiffImagePlugin.TiffImageFile,
}
_LEAST_SCAN_DPI = 200  # programs write 72 to 180 where they know none
_ASCII_PIXELS = re.compile(rb"(?:[0-9\s]+|#.*)*+")
_OS2_HEADER = 12  # bytes


def grey_of(image: Any) -> np.ndarray:
    """As the pixels are stored, whatever their orientation."""
    if image.mode not in _DIRECT:
        image = image.convert(_THROUGH.get(image.mode, "RGB"))
    elif "transparency" in image.info and image.mode in ("L", "RGB"):
        image = image.convert("RGBA")
    return raster.flatten(np.asarray(image), alpha=image.mode in ("LA", "RGBA"))


def orientation_of(image: Any) -> object:
    try:
        return image.getexif().get(ExifTags.Base.Orientation)
    except Exception:  # damage to metadata refuses nothing
        return None


def is_scan(data: bytes) -> bool | None:
    """A scanner states its resolution, and a camera its exposure. A lossless file need not."""
    if (name := signatures.format_of(data)) not in _WITH_A_RESOLUTION:
        return {"PDF": True, "PNM": None}.get(str(name), False)
    try:
        image = _WITH_A_RESOLUTION[name](io.BytesIO(data))
        exif = image.getexif().get_ifd(ExifTags.IFD.Exif) if name == "JPEG" else {}
        resolution = min(image.info.get("dpi", (0, 0)))
    except Exception:  # damage to metadata refuses nothing
        return None
    if ExifTags.Base.ExposureTime in exif or ExifTags.Base.FocalLength in exif:
        return False
    return resolution >= _LEAST_SCAN_DPI or (False if name == "JPEG" else None)


def scan_dpi(data: bytes) -> float | None:
    """The resolution that the picture file of a scan states."""
    plugin = _WITH_A_RESOLUTION.get(signatures.format_of(data))
    return float(min(plugin(io.BytesIO(data)).info["dpi"])) if plugin and is_scan(data) else None


def _unread_file(image: Any) -> bytes | None:
    """The file of an image that was opened and not touched."""
    file = getattr(image, "fp", None)
    untouched = getattr(image, "tile", None) and not getattr(image, "decoderconfig", None)
    if file is None or not untouched or image.format not in _OURS:
        return None
    if image.tell() > 0 or (image.format != "MPO" and getattr(image, "n_frames", 1) > 1):
        return None
    position = file.tell()
    file.seek(0)
    content = file.read()
    file.seek(position)
    return content


def content_of_image(image: Any) -> Any:
    """Its file's bytes while they can be had, since Pillow cuts depth; or else upright grey."""
    with _reading:
        try:
            if (content := _unread_file(image)) is not None:
                return content
            image.load()
        except Exception as error:
            raise bad_picture(f"corrupt, truncated or closed image: {cause(error)}") from None
    grey, tags = grey_of(image), getattr(image, "tag_v2", {})
    if grey.itemsize == 2 and tags.get(ExifTags.Base.PhotometricInterpretation) == _WHITE_IS_ZERO:
        grey = ~grey  # Pillow inverts only the shallower kinds
    return raster.upright(grey, orientation_of(image))


class _Strict(io.BytesIO):
    """It raises at its end, where a program's `LOAD_TRUNCATED_IMAGES` would have Pillow go on."""

    decoding = False

    def read(self, size: int | None = -1, /) -> bytes:
        content = super().read(size)
        if self.decoding and size and not content:
            raise ValueError("it is truncated")
        return content


def _open(kind: str, file: BinaryIO) -> Any:
    if kind != "HEIC":
        image = _PLUGINS[kind](file)
        raster.check_size(*image.size)
        raster.check_pages(getattr(image, "n_frames", 1))
        return image
    try:
        import pillow_heif
    except ImportError:
        raise bad_file(
            "HEIC needs the heif extra: install bpcfast[heif], or save the picture as PNG"
        ) from None
    pictures = pillow_heif.open_heif(file, convert_hdr_to_8bit=False)
    raster.check_size(*pictures.size)
    raster.check_pages(len(pictures))
    return pictures


def check_header(kind: str, file: BinaryIO) -> None:
    _open(kind, file)


def _end_of(kind: str, data: bytes) -> int:
    """Of the first picture. Where that is not known, a place before it."""
    if kind == "BMP":
        return int.from_bytes(data[2:6], "little") or len(data)
    if kind == "WebP":
        return 8 + int.from_bytes(data[4:8], "little")
    if kind == "HEIC":  # its pictures are counted when it is opened
        return len(data)
    image = _open(kind, io.BytesIO(data))
    codec, _, start, details = image.tile[0]
    if codec == "ppm_plain":
        return _ASCII_PIXELS.match(data, start).end()  # type: ignore[union-attr]
    if image.mode == "1":
        return start + (image.width + 7) // 8 * image.height
    is_deep = image.mode == "I" or (codec == "ppm" and details[-1] > 255)
    return start + image.width * image.height * len(image.getbands()) * (1 + is_deep)


def enclosed(kind: str, data: bytes) -> list[bytes]:
    return signatures.files_after(data, _end_of(kind, data))


def decode_cmyk(jpeg: bytes) -> np.ndarray:
    return grey_of(JpegImagePlugin.JpegImageFile(io.BytesIO(jpeg)))


def _small_palette(data: bytes) -> np.ndarray:
    """Pillow takes a BMP's depth from a palette that is grey, and so misreads the pixels."""
    import cv2

    stored = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_COLOR)
    if stored is None:
        raise ValueError("its pixels cannot be read")
    return raster.flatten(stored[..., ::-1])


def decode(kind: str, data: bytes) -> np.ndarray:
    file = _Strict(data[: _end_of(kind, data)] if data.startswith((b"P1", b"P2", b"P3")) else data)
    image = _open(kind, file)
    if kind == "HEIC":  # libheif has applied the orientation
        return raster.flatten(np.array(image), image.has_alpha)
    codec, _, offset, details = image.tile[0] if kind != "WebP" else ("", 0, 0, (0,))
    if codec == "ppm" and details[-1] > 255:  # Pillow would cut these values to 8 bits
        shape = (image.height, image.width, len(image.getbands()))
        return raster.flatten(np.ndarray(shape, ">u2", data, offset))
    if kind == "BMP" and image.mode in ("1", "L"):
        depth = data[24 if data[14] == _OS2_HEADER else 28]
        if depth != {"1": 1, "L": 8}[image.mode]:
            return _small_palette(data)
    file.decoding = codec == "raw"  # the other codecs count their pixels themselves
    return raster.upright(grey_of(image), orientation_of(image))
