"""The content of a PDF's streams. Viewers show a damaged one in part, so it is checked here."""

import contextlib
import zlib
from typing import Any

import imagecodecs
import numpy as np
import pikepdf

from bpcfast.imaging.formats import jpeg, raster
from bpcfast.kernels.unfilter import unfilter

_FLATE, _JPEG, _JPEG_2000 = "/FlateDecode", "/DCTDecode", "/JPXDecode"
_CODECS = _JPEG, _JPEG_2000, "/CCITTFaxDecode", "/JBIG2Decode"
_CHANNELS = {"/DeviceRGB": 3, "/CalRGB": 3, "/Lab": 3, "/DeviceCMYK": 4}
_PLAIN_SPACES = "/DeviceGray", "/CalGray", "/DeviceRGB", "/CalRGB", "/ICCBased"
_PNG_PREDICTOR, _ZLIB_HEADER, _MOST_BYTES = 10, 2, 1 << 31
_DAMAGED = "a part of it is damaged or ends early"


def listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, pikepdf.Array) else [] if value is None else [value]


def _codec(image: Any) -> str | None:
    return next((str(name) for name in listed(image.get("/Filter")) if name in _CODECS), None)


def _colour_space(image: Any) -> tuple[str, int]:
    """Its name, and its number of channels."""
    name, *details = listed(image.get("/ColorSpace")) or [""]
    if name == "/ICCBased":
        return str(name), int(details[0].N)
    return str(name), len(details[0]) if name == "/DeviceN" else _CHANNELS.get(str(name), 1)


def _bytes_per_row(image: Any) -> int:
    bits = int(image.Width) * _colour_space(image)[1] * int(image.get("/BitsPerComponent", 1))
    return (bits + 7) // 8


def _inflated(data: bytes, likely_size: int) -> Any:
    with contextlib.suppress(imagecodecs.DeflateError):  # libdeflate is quicker, but needs a size
        return imagecodecs.deflate_decode(data, out=np.empty(likely_size + 1, np.uint8))
    inflating = zlib.decompressobj(-zlib.MAX_WBITS)
    try:
        inflated = inflating.decompress(data[_ZLIB_HEADER:], _MOST_BYTES)
    except zlib.error:
        raise ValueError(_DAMAGED) from None
    # Some writers omit the checksum, or even the end. The size of a picture then shows the rest.
    checksum = inflating.unused_data[:4]
    is_wrong = len(checksum) == 4 and int.from_bytes(checksum) != zlib.adler32(inflated)
    if is_wrong or not (inflating.eof or likely_size or not data):
        raise ValueError(_DAMAGED)
    return inflated


def _without_png_predictor(data: Any, parameters: Any) -> np.ndarray:
    bits = int(parameters.get("/Colors", 1)) * int(parameters.get("/BitsPerComponent", 8))
    stride = (int(parameters.get("/Columns", 1)) * bits + 7) // 8
    count = len(data) // (stride + 1)
    lines = np.require(np.frombuffer(data, np.uint8, count * (stride + 1)), requirements="W")
    rows = np.zeros((count + 1, stride), np.uint8)
    if not unfilter(lines.reshape(count, stride + 1), (bits + 7) // 8, rows):
        raise ValueError(_DAMAGED)
    return rows[1:].ravel()


def _undo(data: Any, name: Any, parameters: Any, likely_size: int) -> Any:
    """One filter. qpdf has them all, but is slow at the usual one, and ignores its checksum."""
    if name == _FLATE:
        inflated, predictor = _inflated(data, likely_size), int(parameters.get("/Predictor", 1))
        if predictor == 1:
            return inflated
        if predictor >= _PNG_PREDICTOR:
            return _without_png_predictor(inflated, parameters)
    with pikepdf.new() as scratch:
        numbers = {key: int(value) for key, value in parameters.items() if isinstance(value, int)}
        stream = scratch.make_stream(bytes(data), Filter=pikepdf.Name(str(name)))
        if numbers:
            stream.DecodeParms = pikepdf.Dictionary(numbers)
        return stream.read_bytes(pikepdf.StreamDecodeLevel.specialized)


def content(stream: Any, likely_size: int = 0) -> Any:
    """Bytes or an array of them, with every filter undone but the codec of a picture."""
    data, names = stream.read_raw_bytes(), listed(stream.get("/Filter"))
    all_parameters = listed(stream.get("/DecodeParms")) + [None] * len(names)
    for name, parameters in zip(names, all_parameters, strict=False):
        if name not in _CODECS:
            data = _undo(data, name, {} if parameters is None else parameters, likely_size)
    return data


def take_own_size(image: Any) -> None:
    """A JPEG's own header counts, whatever size the document gives it."""
    if _codec(image) == _JPEG and (size := jpeg.size_of(bytes(content(image)))):
        image.Width, image.Height = size


def _whole(image: Any) -> Any:
    """A picture's `content`. Raises `ValueError` if some of it is missing."""
    width, height, codec = int(image.Width), int(image.Height), _codec(image)
    raster.check_size(width, height)
    size = 0 if codec else height * _bytes_per_row(image)
    data = content(image, size and size + height)
    if len(data) < max(size, 1) or (codec == _JPEG_2000 and b"\xff\xd9" not in bytes(data)):
        raise ValueError(_DAMAGED)
    return data


def check_intact(image: Any) -> None:
    data = _whole(image)
    if _codec(image) == _JPEG:
        jpeg.decode(bytes(data), as_stored=True)


def is_plain(image: Any) -> bool:
    """Whether its stored values are the grey or the colours that it shows."""
    name, channels = _colour_space(image)
    if _codec(image) == _JPEG:
        transforms = (p for p in listed(image.get("/DecodeParms")) if p is not None)
        is_decodable = all(p.get("/ColorTransform", 1) == 1 for p in transforms)
    else:
        is_decodable = not _codec(image) and image.get("/BitsPerComponent") in (8, 16)
    return (
        is_decodable
        and name in _PLAIN_SPACES
        and channels in (1, 3)
        and listed(image.get("/Decode")) in ([], [0, 1] * channels)
        and "/Mask" not in image
        and "/SMask" not in image
    )


def own_pixels(image: Any) -> np.ndarray:
    """The grey of a plain picture, as it is stored."""
    data = _whole(image)
    if _codec(image):
        return jpeg.decode(bytes(data), as_stored=True)
    shape, channels = (int(image.Height), int(image.Width)), _colour_space(image)[1]
    dtype = np.uint8 if image.BitsPerComponent == 8 else ">u2"
    return raster.flatten(np.ndarray(shape if channels == 1 else (*shape, channels), dtype, data))
