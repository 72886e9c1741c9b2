"""How large the symbols of scanned labels were printed."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import replace

from bpcfast.errors import BpcfastError, Unreadable
from bpcfast.imaging.formats.pillow import scan_dpi
from bpcfast.imaging.locating import locate
from bpcfast.lots.files.references import file_of
from bpcfast.lots.inputs.lot import Lot
from bpcfast.lots.templates.artwork import MM_PER_INCH, ArtworkOptions
from bpcfast.lots.templates.sheet import printed_as
from bpcfast.public import warn

_MOST_TRIES = 12  # labels
_TOLERANCE = 0.03  # of a size, for the printer and the scanner together


def by_size(lot: Lot, otherwise: ArtworkOptions) -> dict[ArtworkOptions, list[int]]:
    """The items of each size, finest first. Only a trial label tells how it was printed."""
    found: dict[ArtworkOptions, list[int]] = {}
    for item, (serial, _) in enumerate(lot.templates):
        if serial:
            found.setdefault(printed_as(serial) or otherwise, []).append(item)
    return dict(sorted(found.items(), key=lambda size: size[0].dots / size[0].dpi))


def _inches_per_symbol(lot: Lot, items: Sequence[int]) -> float | None:
    """Of the first pattern that is found, if its scan states a resolution."""
    for item in items:
        with contextlib.suppress(Unreadable):
            pose = locate.find(lot.template(item), lot.capture(item, 0)).pose
            file = file_of(lot.shots_of(item)[0])
            return pose.pixels_per_symbol / dpi if file and (dpi := scan_dpi(file)) else None
    return None


def as_measured(lot: Lot, assumed: ArtworkOptions) -> ArtworkOptions:
    """With the dots that the scan shows, in the labels that are not from a trial sheet.

    Test copies of another size than the originals would be too easy to catch.
    """
    items = [k for k, (serial, _) in enumerate(lot.templates) if serial and not printed_as(serial)]
    if not items:
        return assumed
    if (inches := _inches_per_symbol(lot, items[:_MOST_TRIES])) is None:
        warn(
            "the scans do not tell how large the labels are. Unless they were printed with "
            f"--dpi {assumed.dpi:g} --dots {assumed.dots}, give those flags"
        )
        return assumed
    dots = inches * assumed.dpi
    if not math.isclose(dots, round(dots), rel_tol=_TOLERANCE):
        raise BpcfastError(
            f"the scan's symbols are {inches * MM_PER_INCH:.3f} mm wide, which no --dots gives at "
            f"{assumed.dpi:g} dpi. Give the --dpi and --dots that the labels were printed with"
        )
    return replace(assumed, dots=round(dots))
