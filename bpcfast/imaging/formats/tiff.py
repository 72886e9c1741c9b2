"""TIFF, through tifffile.

Parsing the tags takes longer than judging the picture, and a camera writes the same tags into every
file. So the layout of an uncompressed file is remembered, and serves any later file whose bytes are
the same outside the pixels and the text tags.
"""

import functools
import io
from dataclasses import dataclass
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
import tifffile

from bpcfast.errors import bad_file
from bpcfast.imaging.formats import raster, signatures

_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE, _CMYK, _YCBCR = 0, 1, 2, 3, 5, 6
_TEXT, _ORIENTATION, _LZW, _OLD_JPEG, _JPEG = 2, 274, 5, 6, 7


@dataclass(frozen=True, eq=False)
class PixelFormat:
    """How a page's values are to be read."""

    photometric: int
    bits: int
    extras: tuple[int, ...]  # 1 is premultiplied alpha, 2 plain alpha
    planar: bool
    palette: np.ndarray | None
    orientation: object

    def grey(self, stored: np.ndarray) -> np.ndarray:
        if stored.ndim == 3 and self.planar:
            stored = np.moveaxis(stored, 0, -1)
        if self.palette is not None:
            picture = raster.flatten(
                self.palette[stored.astype(np.intp)].reshape(*stored.shape[:2], -1)
            )
        else:
            picture = self._direct(stored)
        return raster.upright(picture, self.orientation)

    def _direct(self, stored: np.ndarray) -> np.ndarray:
        if stored.dtype.kind == "b":
            stored = stored * np.uint8(255)
        elif self.bits < 8:
            stored = stored * np.uint8(255 // (2**self.bits - 1))
        alpha = bool(self.extras) and self.extras[0] in (1, 2)
        if stored.ndim == 3:
            stored = stored[..., : stored.shape[2] - len(self.extras) + alpha]
        if self.photometric == _WHITE_IS_ZERO:
            stored = self._invert(stored, 1)
        elif self.photometric == _CMYK:
            light = self._invert(stored, 4)
            rgb = light[..., :3] * (light[..., 3:4] / self._white(stored))
            rgb = rgb if stored.dtype.kind == "f" else np.rint(rgb).astype(stored.dtype)
            stored = np.concatenate([rgb, light[..., 4:]], axis=2)
        elif self.photometric == _YCBCR:
            stored, alpha = stored[..., 0], False
        return raster.flatten(stored, alpha, premultiplied=self.extras[:1] == (1,))

    def _white(self, stored: np.ndarray) -> Any:
        if stored.dtype.kind == "f":
            return max(1.0, stored.max())
        return 2 ** max(self.bits, 8) - 1 if stored.dtype.kind == "u" else -1

    def _invert(self, stored: np.ndarray, channels: int) -> np.ndarray:
        inverse = (self._white(stored) - stored).astype(stored.dtype.newbyteorder("="))
        if stored.ndim == 3:
            inverse[..., channels:] = stored[..., channels:]
        return inverse


@dataclass(frozen=True, eq=False)
class _KnownHeader:
    fixed: tuple[tuple[bytes, int], ...]  # the bytes that a file must share, and where
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype
    pixel_format: PixelFormat

    @functools.cached_property
    def is_plain(self) -> bool:
        """Whether the stored values are upright grey as they lie."""
        form = self.pixel_format
        is_grey = len(self.shape) == 2 and form.photometric == _BLACK_IS_ZERO
        return is_grey and self.dtype == np.uint8 and form.bits == 8 and form.orientation == 1

    def read(self, data: bytes) -> np.ndarray | None:
        """None unless the file has this header."""
        for part, start in self.fixed:
            if not data.startswith(part, start):
                return None
        stored = np.ndarray(self.shape, self.dtype, data, self.offset)
        return stored if self.is_plain else self.pixel_format.grey(stored)


_layouts: dict[int, tuple[_KnownHeader, ...]] = {}  # by the size of the file


def _directories(file: Any) -> list[Any]:
    """Each may have further ones below it."""
    return [one for page in file.pages for one in (page, *(page.pages or ()))]


def _frames(file: Any) -> int:
    """ImageJ may write a whole stack behind a single directory."""
    return int((file.imagej_metadata or {}).get("images", 1))


def _enclosed(file: Any, data: bytes) -> list[bytes]:
    """What follows the last pixels and the last tag."""
    ends = [0]
    for page in _directories(file):
        ends += map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))
        ends += (tag.valueoffset + tag.valuebytecount for tag in page.tags)
    return signatures.files_after(data, max(ends))


def enclosed(data: bytes) -> list[bytes]:
    with tifffile.TiffFile(io.BytesIO(data)) as file:
        return _enclosed(file, data)


def _pages(file: Any) -> list[Any]:
    """Thumbnails are no pages."""
    pages = [page for page in _directories(file) if not page.is_mask]
    widest = max((page.imagewidth for page in pages if not page.is_reduced), default=0)
    pages = [page for page in pages if not page.is_reduced or 0 < widest <= page.imagewidth]
    if not pages:
        raise ValueError("it holds no picture")
    return pages


def _checked(page: Any) -> Any:
    raster.check_size(page.imagewidth, page.imagelength)
    raster.check_size(max(page.tilewidth, 1), max(page.tilelength, 1))
    raster.check_pages(page.imagedepth)
    if page.samplesperpixel > 5:
        raise bad_file(f"the TIFF has {page.samplesperpixel} channels; save it as grey or RGB")
    return page


def check_header(file: BinaryIO) -> None:
    with tifffile.TiffFile(file) as opened:
        _checked(_pages(opened)[0])


def _pixel_format(page: Any) -> PixelFormat:
    photometric, palette = int(page.photometric), None
    if photometric == _YCBCR and page.compression == _JPEG:  # the JPEG codec gives RGB
        photometric = _RGB
    if photometric not in (_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE, _CMYK, _YCBCR):
        raise bad_file(f"TIFF colour space {photometric} is not supported; save it as grey or RGB")
    if photometric in (_WHITE_IS_ZERO, _BLACK_IS_ZERO):  # planes of grey are pages by another name
        raster.check_pages(page.samplesperpixel if page.samplesperpixel > 2 else 1)
    if photometric == _PALETTE:
        palette = page.colormap.T
        if palette.max() < 256 or not (palette % 256).any() or not (palette % 257).any():
            palette = (palette >> 8 if palette.max() > 255 else palette).astype(np.uint8)
    extras, orientation = tuple(map(int, page.extrasamples)), page.tags.valueof(_ORIENTATION, 1)
    planar = page.planarconfig == 2
    return PixelFormat(photometric, page.bitspersample, extras, planar, palette, orientation)


def _remember(data: bytes, page: Any, dtype: np.dtype, pixel_format: PixelFormat) -> None:
    offset = page.dataoffsets[0]
    texts = [(tag.valueoffset, tag.count) for tag in page.tags if tag.dtype == _TEXT]
    fixed, start = [], 0
    for position, size in sorted([*texts, (offset, page.nbytes), (len(data), 0)]):
        if position > start:
            fixed.append((data[start:position], start))
        start = max(start, position + size)
    if sum(len(part) for part, _ in fixed) < 1 << 16:
        if len(_layouts) > 64:
            _layouts.clear()
        layout = _KnownHeader(tuple(fixed), offset, page.shape, dtype, pixel_format)
        _layouts[len(data)] = (layout, *_layouts.get(len(data), ())[:3])


def _stored(page: Any, data: bytes) -> np.ndarray:
    """libtiff undoes LZW twice as fast, and is as strict."""
    is_plain = page.photometric in (_BLACK_IS_ZERO, _RGB) and page.bitspersample in (8, 16)
    is_plain &= page.planarconfig == 1 and not page.is_tiled and not page.is_subifd
    if page.compression == _LZW and is_plain:
        return imagecodecs.tiff_decode(data, index=page.index).reshape(page.shape)
    return page.asarray(maxworkers=1)


def _grey(page: Any, data: bytes) -> np.ndarray:
    strips = list(zip(_checked(page).dataoffsets, page.databytecounts, strict=True))
    whole = all(size > 0 and 0 < start <= len(data) - size for start, size in strips)
    if not whole or len(strips) < np.prod(page.chunked):  # tifffile would fill in zeros
        raise ValueError("it is truncated")
    if page.compression == _OLD_JPEG:  # its tables lie apart from its strips
        colours = imagecodecs.tiff_decode(data, index=page.index, asrgb=True)
        return raster.flatten(colours[..., :3])
    return _pixel_format(page).grey(_stored(page, data))


def decode(data: bytes) -> np.ndarray:
    for layout in _layouts.get(len(data), ()):
        if (grey := layout.read(data)) is not None:
            return grey
    with tifffile.TiffFile(io.BytesIO(data)) as file:
        page, *others = _pages(file)
        raster.check_pages(max(1 + len(others), _frames(file)))
        grey = _grey(page, data)
        raster.check_alone(_enclosed(file, data))
        if page.is_final and page.bitspersample in (8, 16, 32):
            _remember(data, page, page.dtype.newbyteorder(file.byteorder), _pixel_format(page))
    return grey


def count_pages(data: bytes) -> int:
    """A file that was cut between two pages counts the first that is missing."""
    with tifffile.TiffFile(io.BytesIO(data)) as file:
        pages, link = _pages(file), file.pages.next_page_offset
        is_cut = data[link : link + file.tiff.offsetsize] != bytes(file.tiff.offsetsize)
        return len(pages) + (is_cut or _frames(file) > len(pages))


def decode_page(data: bytes, number: int) -> np.ndarray:
    with tifffile.TiffFile(io.BytesIO(data)) as file:
        if number >= len(pages := _pages(file)):
            raise ValueError("its last pages are missing, or have no directory")
        return _grey(pages[number], data)
