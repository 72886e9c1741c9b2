"""A print-ready PDF of labels. Every length is a whole number of the press's dots.

Patterns and barcodes are drawn as rectangles. A picture would be smoothed by any renderer that
works at a higher resolution than its own. A *trial* sheet has several sizes of symbol, and its
serials tell which.
"""

import math
import re
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from reportlab.pdfgen.canvas import Canvas

from bpcfast import atomic
from bpcfast.errors import BpcfastError
from bpcfast.lots.templates.artwork import MM_PER_INCH, ArtworkOptions
from bpcfast.lots.templates.label import TYPE, Design, font
from bpcfast.lots.templates.stock import FOOT, GAP, MARGIN, Lengths, Stock

_RULER, _WIDTH_OF_THE_FOOT = 100, 200  # millimetres
_INSET = 0.02  # dots; some renderers give a shape every pixel that it so much as touches
_POINTS_PER_INCH = 72
_USUAL_SYMBOL = 0.085  # millimetres: about the finest detail that a press holds
_FACTORS, _FEWEST_SIZES = (0.5, 0.75, 1, 1.5, 2), 3
_MOST_LABELS, _FEWEST_LABELS = 48, 2  # of each size
_SERIAL = re.compile(r"T([1-9][0-9]*(?:\.[0-9]+)?)-([1-9][0-9]*)-[0-9]+")


class Place(NamedTuple):
    """Of one label: in dots, from the top left of its page."""

    design: Design
    serial: str
    left: int
    top: int


class Layout:
    """The labels of some designs for one press. Each design begins a new row."""

    def __init__(self, designs: Sequence[Design], stock: Stock) -> None:
        self.finest = min((design.options for design in designs), key=lambda some: some.dots)
        self.is_of_copies, dots = designs[0].is_test_copy, self.finest.in_dots
        self.page = dots(stock.page.across), dots(stock.page.down)
        self.pages: list[list[Place]] = []
        self.has_foot, free = stock.page.across >= _WIDTH_OF_THE_FOOT, math.inf
        for design in designs:
            label = Lengths(*(side * MM_PER_INCH / self.finest.dpi for side in design.size))
            lefts, tops, end = stock.places(label)
            self.has_foot &= end <= stock.page.down - MARGIN - FOOT + 1e-6
            grid = [(dots(left), dots(top)) for top in tops for left in lefts]
            vacant = deque((left, top) for left, top in grid if top >= free)
            for serial in design.serials:
                if not vacant:
                    self.pages.append([])
                    vacant.extend(grid)
                self.pages[-1].append(Place(design, serial, *vacant.popleft()))
            free = self.pages[-1][-1].top + design.size[1] + dots(GAP)
            self.per_page = len(grid)  # of the last design


def _rectangles(white: np.ndarray) -> Iterator[list[int]]:
    """The left, top, width and height of each run of black. Equal rows are drawn as one."""
    tops = np.flatnonzero(np.append(True, (white[1:] != white[:-1]).any(axis=1)))
    heights = np.diff(tops, append=len(white))
    rows, edges = np.nonzero(np.diff(white[tops], prepend=True, append=True))
    rows, lefts, rights = rows[::2], edges[::2], edges[1::2]
    return iter(np.column_stack([lefts, tops[rows], rights - lefts, heights[rows]]).tolist())


class _Pages:
    def __init__(self, file: Any, layout: Layout) -> None:
        self.layout, self.options = layout, layout.finest
        self.points = _POINTS_PER_INCH / self.options.dpi
        # A hair under whole dots, so that no renderer rounds the page up and rescales it.
        size = [(side - _INSET / 4) * self.points for side in layout.page]
        self.canvas = Canvas(file, size, pageCompression=1, initialFontName=font().fontName)
        self.canvas.setTitle("Labels: secret, and to be printed at 100 %")
        self.canvas.setCreator("bpcfast")
        self.canvas.setViewerPreference("PrintScaling", "None")

    def _at(self, left: float, top: float) -> tuple[float, float]:
        return left * self.points, (self.layout.page[1] - top) * self.points

    def _dots(self, white: np.ndarray, left: int, top: int) -> None:
        """Each rectangle is filled alone, which lets renderers fit it to their pixels."""
        x, y = self._at(left + _INSET, top + _INSET)
        shapes = (
            f"{left} {top} {width - 2 * _INSET:g} {height - 2 * _INSET:g} re f"
            for left, top, width, height in _rectangles(white)
        )
        to_points = f"{self.points:.9f} 0 0 {-self.points:.9f} {x:.5f} {y:.5f} cm"
        self.canvas.addLiteral("\n".join(["q", to_points, *shapes, "Q"]))

    def _text(self, text: str, left: int, baseline: int) -> None:
        self.canvas.setFont(font().fontName, self.options.in_dots(TYPE) * self.points)
        self.canvas.drawString(*self._at(left, baseline), text)

    def label(self, place: Place, template: np.ndarray) -> None:
        (design, serial, left, top), dots = place, place.design.options.dots
        self._dots(design.code(serial), left, top)
        self._dots((template > 0).repeat(dots, 0).repeat(dots, 1), left + design.pattern_left, top)
        self._text(design.caption(serial), left, top + design.baseline)

    def foot(self, number: int) -> None:
        """A ruler, and what the printer's operator must know."""
        dots = self.options.in_dots
        left, bottom = dots(MARGIN), self.layout.page[1] - dots(MARGIN)
        top = bottom - dots(3 * TYPE)
        self.canvas.setLineWidth(dots(0.15) * self.points)
        self.canvas.line(*self._at(left, top), *self._at(left + dots(_RULER), top))
        for mark in range(0, _RULER + 1, 5):
            x, length = left + dots(mark), dots(1.2 if mark % 10 else 2.4)
            self.canvas.line(*self._at(x, top), *self._at(x, top - length))
        self._text(f"Printed at 100 %, this is {_RULER} mm long.", left + dots(_RULER + 3), top)
        secret = (
            "These are test copies: destroy them after use."
            if self.layout.is_of_copies
            else "Whoever has this file can print originals."
        )
        self._text(
            f"Print at {self.options.dpi:g} dpi, with no scaling or toner saving. Scan at "
            f"{self.options.scan_dpi} dpi or more. {secret} "
            f"Page {number} of {len(self.layout.pages)}.",
            left,
            bottom,
        )


def write_sheet(
    template: Callable[[str], np.ndarray],
    layout: Layout,
    path: str,
    advance: Callable[[int], None] = lambda n: None,
) -> None:
    """`template` gives that of a serial. Only the owner may read the file."""
    with atomic.replacing(path, 0o600) as file:
        pages = _Pages(file, layout)
        for number, places in enumerate(layout.pages, 1):
            for place in places:
                pages.label(place, template(place.serial))
            if layout.has_foot:
                pages.foot(number)
            pages.canvas.showPage()
            advance(len(places))
        pages.canvas.save()


def check_name(path: str) -> None:
    if not path.lower().endswith(".pdf"):
        raise BpcfastError(f"the sheet is a PDF file; end {path} in .pdf")


def printed_as(serial: str) -> ArtworkOptions | None:
    """None unless it is the serial of a trial label."""
    match = _SERIAL.fullmatch(serial)
    return ArtworkOptions(dpi=float(match[1]), dots=int(match[2])) if match else None


def sizes_around(dots: int | None, dpi: float) -> list[int]:
    """In dots per symbol."""
    middle = dots or max(ArtworkOptions(dpi=dpi, dots=1).in_dots(_USUAL_SYMBOL), 1)
    sizes = sorted({max(round(factor * middle), 1) for factor in _FACTORS})
    return sizes if len(sizes) >= _FEWEST_SIZES else list(range(1, _FEWEST_SIZES + 1))


def trial_layout(sizes: list[int], dpi: float, shape: tuple[int, int], stock: Stock) -> Layout:
    """As many labels of each size as one page holds."""

    def design(dots: int, labels: int) -> Design:
        serials = [f"T{dpi:g}-{dots}-{number + 1:02}" for number in range(labels)]
        return Design(ArtworkOptions(dpi=dpi, dots=dots), shape, serials)

    for labels in range(_MOST_LABELS, _FEWEST_LABELS - 1, -1):
        if len((layout := Layout([design(dots, labels) for dots in sizes], stock)).pages) == 1:
            return layout
    raise BpcfastError(
        f"patterns of {shape[0]} symbols per side are too large for a trial on this paper. Make "
        "a key for the trial alone, with --new-key and no --size"
    )
