"""The user's own scans of originals, which show what a forger's scanner sees."""

import contextlib
from dataclasses import replace

import numpy as np

from bpcfast.calibration.forger.reading import Reading, enough_to_read, read
from bpcfast.errors import BpcfastError, Unreadable, as_problem
from bpcfast.imaging import input_errors
from bpcfast.imaging.arrays import checked
from bpcfast.imaging.sources import Source
from bpcfast.reasons import Reason
from bpcfast.scoring.measuring.preprocessing import Aligned, Preprocessing

PIXELS = 2  # per symbol: the reader takes no more, and a scan with fewer shows too little
_SLACK = 0.9  # of those pixels
_MOST_FAILURES = 32


def _as_crop(template: np.ndarray, scan: np.ndarray) -> Aligned:
    shot = Preprocessing(template.shape, PIXELS).align(template, scan)
    if not input_errors.shows(template, shot.capture):
        raise Unreadable("it does not show its template", Reason.NO_MATCH)
    return shot


def _found(template: np.ndarray, scan: np.ndarray) -> Aligned:
    """A scan may be cropped to its pattern or not, whatever the camera's pictures are."""
    across, down = np.divide(scan.shape, template.shape)
    if across == down and across.is_integer():
        with contextlib.suppress(Unreadable):
            return _as_crop(template, scan)
    try:
        return Preprocessing(template.shape, PIXELS, locate=True).align(template, scan)
    except Unreadable:
        return _as_crop(template, scan)


def aligned_scan(scans: Source, item: int) -> Aligned:
    """Raises `Unreadable`."""
    template, scan = checked(scans.template(item)), scans.capture(item, 0)
    shot = _found(template, scan)
    pixels = shot.pose.pixels_per_symbol if shot.pose else len(scan) / len(template)
    if pixels < _SLACK * PIXELS:
        raise Unreadable(
            f"it has {pixels:.1f} pixels per symbol, and needs {PIXELS}: scan more finely",
            Reason.TOO_SMALL,
        )
    return shot._replace(unresampled=None)


def read_scans(scans: Source, shape: tuple[int, int]) -> tuple[Reading, list[str]]:
    """From the first usable ones; and a line on each that was not."""
    shots, skipped = list[Aligned](), list[str]()
    for item in range(len(scans.shots)):
        try:
            if (shot := aligned_scan(scans, item)).template.shape != shape:
                raise Unreadable(
                    "its template has another size than the originals'", Reason.WRONG_SIZE
                )
            shots.append(shot)
        except Exception as error:
            skipped.append(f"{scans.name(item)}: {as_problem(error)}")
        if len(shots) == enough_to_read(shape) or len(skipped) == _MOST_FAILURES:
            break
    if len(shots) <= len(skipped):
        first = f" The first is {skipped[0]}" if skipped else ""
        raise BpcfastError(f"too few of the scans can be used.{first}")
    return replace(read(shots), from_scans=True), skipped
