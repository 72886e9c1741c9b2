"""One picture that the service is asked about, however it came."""

import functools
import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bpcfast.imaging.formats import decode, raw, signatures


class Size(NamedTuple):
    bytes: int
    pixels: int
    never: tuple[str, ...]  # formats that can be slow at any size


CROP = Size(1_000_000, 500_000, ("PDF", "HEIC", "WebP"))  # such as 684x684 at 16 bits
SMALL = Size(16_000_000, 6_000_000, ("PDF",))  # such as five megapixels in colour, but not a page


class Picture:
    """The bytes of a file, or raw pixels. It is a `Reference`."""

    def __init__(self, data: bytes, name: str = "", layout: raw.Layout | None = None) -> None:
        """The name is that of its file, and is only shown."""
        self.data, self.name, self.layout = data, name, layout
        self.sha256 = hashlib.sha256(data).hexdigest()

    def __str__(self) -> str:
        return self.name

    def version(self) -> object:
        return self.sha256

    def load(self) -> np.ndarray:
        return self.layout.decode(self.data) if self.layout else decode.decode(self.data)

    @functools.cached_property
    def pages(self) -> list[Callable[[], np.ndarray]]:
        """A single page is decoded only once."""
        pages = [self.load] if self.layout else list(decode.pictures(self.data))
        return pages if len(pages) > 1 else [functools.cache(pages[0])]

    def fits(self, size: Size) -> bool:
        """As far as one can tell without decoding it."""
        if len(self.data) > size.bytes:
            return False
        return bool(self.layout) or signatures.format_of(self.data) not in size.never


@dataclass(frozen=True, kw_only=True)
class Request:
    picture: Picture
    model: str  # the name of a station
    serial: str | None = None  # as the sender states it
    file_serial: str | None = None  # what the file's name says; it counts only if one is needed
    id: str | None = None
    key: str | None = None  # requests with one key get one answer
    is_file: bool = False  # then its key is a path, and other bytes there get a new answer
    client: str | None = None
    fields: dict[str, str] = field(default_factory=dict)  # the sender's own, such as a lane
    wants_previews: bool = False

    @property
    def question(self) -> str:
        """Equal for two requests only if one answer is right for both."""
        if self.is_file:
            return self.picture.sha256
        layout = " ".join(map(str, self.picture.layout or ()))
        serial = self.serial or self.file_serial
        return f"{self.picture.sha256}/{layout}/{self.model}/{serial or ''}"
