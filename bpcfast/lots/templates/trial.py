"""The trial sheet: one page of labels with several sizes of symbol. Their serials tell which."""

import re

from bpcfast.errors import BpcfastError
from bpcfast.lots.templates.artwork import ArtworkOptions
from bpcfast.lots.templates.label import Design
from bpcfast.lots.templates.sheet import Layout
from bpcfast.lots.templates.stock import Stock

_USUAL_SYMBOL = 0.085  # millimetres: about the finest detail that a press holds
_FACTORS, _FEWEST_SIZES = (0.5, 0.75, 1, 1.5, 2), 3
_MOST_LABELS, _FEWEST_LABELS = 48, 2  # of each size
_SERIAL = re.compile(r"T([1-9][0-9]*(?:\.[0-9]+)?)-([1-9][0-9]*)-[0-9]+")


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
