"""What the service is asked, however it came: one picture. And the row that answers for a label."""

import functools
import hashlib
import math
from collections.abc import Callable, Mapping
from json.encoder import encode_basestring_ascii as _quoted
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from bpcfast.imaging.formats import decode, raw, signatures
from bpcfast.scoring.results import COLUMNS, COUNT, ENROLMENT, TEXT, Row

_NOT_ANSWERED = "flips", "counts", ENROLMENT  # the last one comes later
# Every row has every field, so that a client needs one type for all. Results come first.
ROW = pa.schema(
    {name: kind for name, kind in COLUMNS.items() if name not in _NOT_ANSWERED}
    | {"serial": TEXT, ENROLMENT: TEXT, "retake": pa.bool_()}
    | {"page": COUNT, "position": pa.list_(COUNT)}
    | dict.fromkeys(("drift", "model", "model_fingerprint", "sha256", "client"), TEXT)
    | {"time": pa.timestamp("ms", "UTC"), "lane_alarm": TEXT}
)
FIELDS = tuple(ROW.names)
# Whatever else `ROW` has or gains tells, for chosen pictures, of the template's symbols.
_HARMLESS = (
    "id", "template", "capture", "verdict", "reason", "reason_code", "duplicates", "product",
    "serial", "retake", "page", "corners", "position", "model", "model_fingerprint", "sha256",
    "client", "time",
)  # fmt: skip
_WITHHELD = frozenset(FIELDS).difference(_HARMLESS)
LANE = "lane"  # the sender's field that tells one camera from another
FOLDER = "watched folder"  # the `client` of the files in one
_STEPS_PER_SIDE = 16  # at most, to which an outline is rounded


class SizeLimit(NamedTuple):
    bytes: int
    pixels: int
    never: tuple[str, ...]  # formats that can be slow at any size


CROP = SizeLimit(1_000_000, 500_000, ("PDF", "HEIC", "WebP"))  # such as 684x684 at 16 bits
SMALL = SizeLimit(16_000_000, 6_000_000, ("PDF",))  # such as five megapixels in colour; no page


class Picture:
    """The bytes of a file, or raw pixels. It is a `Reference`."""

    def __init__(self, data: bytes, name: str = "", layout: raw.RawLayout | None = None) -> None:
        """The name is that of its file, and is only shown."""
        self.data, self.name, self.layout = data, name, layout
        self.sha256 = hashlib.sha256(data).hexdigest()
        self._grey: np.ndarray | None = None

    def __str__(self) -> str:
        return self.name

    def version(self) -> object:
        return self.sha256

    @property
    def file(self) -> bytes | None:
        return None if self.layout else self.data

    def load(self) -> np.ndarray:
        if self._grey is None:
            self._grey = self.layout.decode(self.data) if self.layout else decode.decode(self.data)
        return self._grey

    @functools.cached_property
    def pages(self) -> list[Callable[[], np.ndarray]]:
        """A single page is decoded only once."""
        pages = [self.load] if self.layout else list(decode.pictures(self.data))
        return pages if len(pages) > 1 else [functools.cache(pages[0])]

    def fits(self, size: SizeLimit) -> bool:
        """As far as one can tell without decoding it."""
        if len(self.data) > size.bytes:
            return False
        return bool(self.layout) or signatures.format_of(self.data) not in size.never


class Request(NamedTuple):
    picture: Picture
    model: str  # the name of a product; empty until it is addressed, if the sender gave none
    serial: str | None = None  # as the sender states it
    file_serial: str | None = None  # what the file's name says; it counts only if one is needed
    id: str | None = None
    key: str | None = None  # requests with one key get one answer
    is_file: bool = False  # then its key is a path, and other bytes there get a new answer
    client: str | None = None
    fields: Mapping[str, str] = {}  # the sender's own, such as a lot
    lane: str | None = None  # the camera
    wants_previews: bool = False
    is_routed: bool = False  # it named no model, so a GTIN may choose another

    @property
    def question(self) -> str:
        """Equal for two requests only if one answer is right for both."""
        if self.is_file:
            return self.picture.sha256
        layout = " ".join(map(str, self.picture.layout or ()))
        serial = self.serial or self.file_serial
        model = "" if self.is_routed else self.model
        return f"{self.picture.sha256}/{layout}/{model}/{serial or ''}"


def key_of(client: str | None, given_id: str | None) -> str | None:
    """Each client has its own ids. It is the JSON of both."""
    return (
        f"[{_quoted(client) if client is not None else 'null'}, {_quoted(given_id)}]"
        if given_id
        else None
    )


def without_numbers(row: Row) -> Row:
    """The verdict, and an outline too coarse for any one symbol to move it."""
    shown = {name: value for name, value in row.items() if name not in _WITHHELD}
    if corners := row["corners"]:
        side = math.dist(corners[:2], corners[2:4])
        step = 2 ** math.ceil(math.log2(max(side / _STEPS_PER_SIDE, 1)))
        for name in ("corners", "position"):
            shown[name] = (
                row[name] and (step * np.rint(np.divide(row[name], step)).astype(int)).tolist()
            )
    return shown
