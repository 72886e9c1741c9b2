"""Where labels go on a page: as close as they fit on plain paper, or on the grid of label stock."""

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

from bpcfast.errors import BpcfastError

PAPERS = {"a4": "210x297", "letter": "215.9x279.4"}
# In millimetres, as all lengths here. A copier's rim and a crooked scan both cut into the margin.
MARGIN, FOOT = 14.0, 12.0
GAP = 5.0  # between labels on plain paper
_CLEARANCE = 1.5  # around a label's print: the barcode's quiet zone, and the feeder's error
_LARGEST = 5000  # a PDF's limit
_PAIR = re.compile(r"([0-9]+(?:\.[0-9]+)?) *[x,] *([0-9]+(?:\.[0-9]+)?)")


class Lengths(NamedTuple):
    across: float
    down: float


def _lengths(text: str, what: str) -> Lengths:
    match = _PAIR.fullmatch(text.strip().lower())
    if not match or max(float(match[1]), float(match[2])) > _LARGEST:
        raise BpcfastError(f"{what} two lengths in millimetres, such as 63.5x38.1; not {text!r}")
    return Lengths(float(match[1]), float(match[2]))


def _steps(first: float, last: float, step: float) -> list[float]:
    return [first + k * step for k in range(math.floor((last - first) / step) + 1)]


def _on_stock(
    page: float, label: float, count: int, pitch: float | None, margin: float | None
) -> list[float]:
    """Along one side of the page, where each label's print begins. It lies in its cell's middle."""
    pitch = (page - 2 * (margin or 0)) / count if pitch is None else pitch
    margin = (page - count * pitch) / 2 if margin is None else margin
    if pitch < label + 2 * _CLEARANCE:
        raise BpcfastError(
            f"a label needs {label + 2 * _CLEARANCE:.1f} mm where the stock has {pitch:.1f} mm. "
            "Use larger stock, fewer --dots or shorter serials"
        )
    starts = [margin + k * pitch + (pitch - label) / 2 for k in range(count)]
    if starts[0] < _CLEARANCE or starts[-1] + label > page - _CLEARANCE:
        raise BpcfastError(f"{count} labels at a pitch of {pitch:g} mm do not fit the paper")
    return starts


@dataclass(frozen=True, kw_only=True)
class Stock:
    """As the user describes it. Without columns and rows, it is plain paper."""

    paper: str = "a4"
    columns: int | None = None
    rows: int | None = None
    pitch: str | None = None
    margins: str | None = None

    @property
    def page(self) -> Lengths:
        what = f"the paper must be {', '.join(PAPERS)}, or"
        return _lengths(PAPERS.get(self.paper.lower(), self.paper), what)

    def places(self, label: Lengths) -> tuple[list[float], list[float], float]:
        """The left edges and the top edges of the prints, and where free paper begins below."""
        page = self.page
        if (self.columns, self.rows, self.pitch, self.margins) == (None,) * 4:
            lefts = _steps(MARGIN, page.across - MARGIN - label.across, label.across + GAP)
            tops = _steps(MARGIN, page.down - MARGIN - FOOT - label.down, label.down + GAP)
            if not lefts or not tops:
                raise BpcfastError(
                    "a label would be larger than the page within its margins. Use fewer --dots; "
                    "or, for a roll, pass --columns 1 --rows 1"
                )
            return lefts, tops, tops[-1] + label.down
        if not self.columns or not self.rows:
            raise BpcfastError("label stock needs both --columns and --rows")
        pitch = _lengths(self.pitch, "--pitch takes") if self.pitch else (None, None)
        margins = _lengths(self.margins, "--margins takes") if self.margins else (None, None)
        lefts = _on_stock(page.across, label.across, self.columns, pitch[0], margins[0])
        tops = _on_stock(page.down, label.down, self.rows, pitch[1], margins[1])
        cell = pitch[1] or (page.down - 2 * (margins[1] or 0)) / self.rows
        return lefts, tops, tops[-1] + (label.down + cell) / 2
