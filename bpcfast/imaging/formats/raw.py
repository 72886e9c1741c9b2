"""Pixels without a header, as an industrial camera delivers them. The names are GenICam's."""

from typing import NamedTuple

import numpy as np

from bpcfast.errors import bad_picture
from bpcfast.imaging import arrays
from bpcfast.imaging.formats import raster


class _Pixel(NamedTuple):
    samples: int = 1
    channels: slice = slice(1)  # the samples that hold grey, or red, green and blue
    bits: int = 8  # more take two bytes, the low one first
    mosaic: str = ""  # the colours of the first 2x2 block, row by row

    @property
    def dtype(self) -> np.dtype:
        return np.dtype("u1" if self.bits == 8 else "<u2")


_RGB, _BGR = slice(3), slice(2, None, -1)
_YCBCR = "YCbCr", "YCbCr601_", "YCbCr709_"
_PIXELS = {
    "Mono8": _Pixel(),
    **{f"Mono{bits}": _Pixel(bits=bits) for bits in (10, 12, 14, 16)},
    "RGB8": _Pixel(3, _RGB),
    "BGR8": _Pixel(3, _BGR),
    "RGBa8": _Pixel(4, _RGB),
    "BGRa8": _Pixel(4, _BGR),
    **{f"{space}422_8": _Pixel(2) for space in ("YUV", *_YCBCR)},
    **{f"{space}422_8_CbYCrY": _Pixel(2, slice(1, 2)) for space in _YCBCR},
    "YUV422_8_UYVY": _Pixel(2, slice(1, 2)),
    "YCbCr8": _Pixel(3),
    **dict.fromkeys(("YCbCr8_CbYCr", "YUV8_UYV"), _Pixel(3, slice(1, 2))),
    **{
        f"Bayer{block[:2]}{bits}": _Pixel(bits=bits, mosaic=block)
        for block in ("RGGB", "GRBG", "GBRG", "BGGR")
        for bits in (8, 10, 12, 16)
    },
}
FORMATS = tuple(_PIXELS)
_OLDER_NAMES = {  # those of GigE Vision 1
    **{f"{name}Packed": name for name in ("RGB8", "BGR8", "RGBa8", "BGRa8")},
    "YUV422Packed": "YUV422_8_UYVY",
    "YUV422_YUYV_Packed": "YUV422_8",
}
_SPELLINGS = {name.lower(): _OLDER_NAMES.get(name, name) for name in (*FORMATS, *_OLDER_NAMES)}


class RawLayout(NamedTuple):
    width: int
    height: int
    format: str
    stride: int  # bytes from one row to the next

    def decode(self, data: bytes) -> np.ndarray:
        raster.check_size(self.width, self.height)
        pixel = _PIXELS[self.format]
        size = pixel.dtype.itemsize
        shape, strides = (self.height, self.width), (self.stride, size * pixel.samples, size)
        stored = np.ndarray((*shape, pixel.samples), pixel.dtype, data, strides=strides)
        if pixel.bits % 8 and stored.max() >> pixel.bits:
            raise bad_picture(f"these are not {pixel.bits}-bit values with the low byte first")
        if pixel.mosaic:
            import cv2

            stored = cv2.cvtColor(stored.copy(), getattr(cv2, f"COLOR_Bayer{pixel.mosaic}2RGB"))
            return arrays.to_grey(stored, True)
        return arrays.to_grey(stored[..., pixel.channels], True)


def layout_of(size: int, width: int, height: int, name: str, stride: int | None) -> RawLayout:
    """For so many bytes. Raises `Unreadable` unless they are exactly such a picture."""
    if (known := _SPELLINGS.get(name.lower())) is None:
        raise bad_picture(f"the format must be one of {', '.join(FORMATS)}")
    raster.check_size(width, height)
    row = width * _PIXELS[known].samples * _PIXELS[known].dtype.itemsize
    stride = row if stride is None else stride
    if stride < row:
        raise bad_picture(f"the stride must be at least {row}, which is the bytes of one row")
    if size not in (height * stride, (height - 1) * stride + row):  # the last row needs no padding
        raise bad_picture(
            f"{width}x{height} pixels of {known} have {height * stride:,} bytes, but {size:,} "
            "came. If the rows are padded, give their stride"
        )
    return RawLayout(width, height, known, stride)
