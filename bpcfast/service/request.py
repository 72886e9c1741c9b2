"""One picture that the service is asked about, however it came."""

import functools
import hashlib
import io
import json
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from bpcfast.errors import Unreadable
from bpcfast.imaging.formats import decode, raw

# A frame of five megapixels is small, and so are its bytes in colour. A scanned page is large.
SMALL_PIXELS, SMALL_BYTES = 6_000_000, 16_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Picture:
    """The bytes of a file, or raw pixels. It is a `Reference`."""

    data: bytes
    name: str = ""  # of its file, for the results only
    layout: raw.Layout | None = None

    def __str__(self) -> str:
        return self.name

    @functools.cached_property
    def sha256(self) -> str:
        return hashlib.sha256(self.data).hexdigest()

    def version(self) -> object:
        return self.sha256

    def load(self) -> np.ndarray:
        return self.layout.decode(self.data) if self.layout else decode.decode(self.data)

    @functools.cached_property
    def pages(self) -> list[Callable[[], np.ndarray]]:
        """A single page is decoded only once."""
        pages = [self.load] if self.layout else list(decode.pictures(self.data))
        return pages if len(pages) > 1 else [functools.cache(pages[0])]

    def has_few_pixels(self) -> bool:
        """On its first page, as far as the header tells. A bad header is quickly refused."""
        if self.layout:
            return self.layout.width * self.layout.height <= SMALL_PIXELS
        try:
            pixels = decode.check_header(io.BytesIO(self.data))
        except Unreadable:
            return True
        return pixels is not None and pixels <= SMALL_PIXELS


@dataclass(frozen=True, kw_only=True)
class Request:
    picture: Picture
    model: str  # the name of a station
    serial: str | None = None  # as the sender states it
    file_serial: str | None = None  # what the file's name says; it counts only if one is needed
    id: str | None = None
    key: str | None = None  # requests with one key get one answer
    client: str | None = None
    fields: dict[str, str] = field(default_factory=dict)  # the sender's own, such as a lane
    wants_previews: bool = False

    @property
    def question(self) -> str:
        """Equal for two requests only if one answer is right for both."""
        serial = self.serial or self.file_serial
        return json.dumps([self.picture.sha256, self.picture.layout, self.model, serial])
