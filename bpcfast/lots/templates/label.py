"""One label of a sheet: its Data Matrix, its pattern and its type, in dots of the press."""

import functools
import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import matplotlib
import numpy as np
import zxingcpp
from reportlab.pdfbase import pdfmetrics
from reportlab.pdfbase.ttfonts import TTFont

from bpcfast.errors import BpcfastError, cause
from bpcfast.lots.templates.artwork import ArtworkOptions
from bpcfast.public import warn

TYPE = 2.2  # millimetres
# A module of the Data Matrix must outlast ink that all but fills a symbol, twice over.
_LEAST_MODULE, _SYMBOLS_PER_MODULE, _QUIET_MODULES = 0.6, 5, 3  # the first in millimetres
_GS1 = re.compile(r"\([0-9]{2,4}\)")
_UTF_8 = 26  # its ECI, without which a reader must guess the character set


@functools.cache
def font() -> TTFont:
    """Matplotlib brings one that has the Latin, Greek and Cyrillic letters."""
    path = os.path.join(matplotlib.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf")
    pdfmetrics.registerFont(found := TTFont("bpcfast-sheet", path))
    return found


def typed(serial: str) -> str:
    """With a question mark for each character that the font lacks."""
    return "".join(c if ord(c) in font().face.charToGlyph else "?" for c in serial)


def _modules(text: str) -> np.ndarray:
    """Its Data Matrix; True is white. A text with brackets becomes a GS1 code."""
    options: dict[str, Any] = {} if text.isascii() else {"eci": _UTF_8}
    options |= {"gs1": True} if _GS1.match(text) else {}
    try:
        code = zxingcpp.create_barcode(text, zxingcpp.DataMatrix, force_square=True, **options)
    except ValueError as error:
        raise BpcfastError(f"the serial {text} fits no Data Matrix: {cause(error)}") from None
    return np.asarray(code.to_image(add_quiet_zones=False)) > 0


def _trimmed(white: np.ndarray, dots: int) -> np.ndarray:
    """With so many dots less ink at every edge, since ink will spread."""
    for _ in range(dots):
        around = np.pad(white, 1, constant_values=True)
        across = around[:, :-2] | around[:, 1:-1] | around[:, 2:]
        white = across[:-2] | across[1:-1] | across[2:]
    return white


@dataclass(frozen=True)
class Design:
    """What the labels of these serials share. Places count from a label's top left."""

    options: ArtworkOptions
    shape: tuple[int, int]
    serials: Sequence[str]
    is_test_copy: bool = False
    texts: Mapping[str, str] = field(default_factory=dict)  # of barcodes that hold more

    def __post_init__(self) -> None:
        if not self.serials:
            raise BpcfastError("a sheet needs some serial numbers, such as 1..100")
        if odd := next((serial for serial in self.serials if typed(serial) != serial), None):
            warn(
                f"the font lacks characters of serials such as {odd}, so their type shows ? "
                "instead. Their barcodes are right"
            )

    @property
    def _module(self) -> int:
        return max(self.options.in_dots(_LEAST_MODULE), _SYMBOLS_PER_MODULE * self.options.dots)

    def caption(self, serial: str) -> str:
        return typed(serial) + " TEST COPY" * self.is_test_copy

    def code(self, serial: str) -> np.ndarray:
        """Its dots; True is white."""
        white = (
            _modules(self.texts.get(serial, serial)).repeat(self._module, 0).repeat(self._module, 1)
        )
        return _trimmed(white, self.options.dots // 2)

    @functools.cached_property
    def _code_side(self) -> int:
        return self._module * max(len(_modules(self.texts.get(s, s))) for s in self.serials)

    @property
    def pattern_left(self) -> int:
        """A whole number of symbols."""
        dots = self.options.dots
        return math.ceil((self._code_side + _QUIET_MODULES * self._module) / dots) * dots

    @property
    def baseline(self) -> int:
        """Of the type."""
        height = max(self._code_side, self.shape[0] * self.options.dots)
        return height + 2 * self._module + self.options.in_dots(0.8 * TYPE)

    @functools.cached_property
    def size(self) -> tuple[int, int]:
        """Width and height."""
        type_size = self.options.in_dots(TYPE)
        widest = max(
            font().stringWidth(text, type_size) for text in map(self.caption, self.serials)
        )
        width = self.pattern_left + self.shape[1] * self.options.dots
        return max(width, math.ceil(widest)), self.baseline
