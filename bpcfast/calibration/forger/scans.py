"""What a forger's scanner sees: from the user's own scans, or else from how her camera reads.

Without scans, both readings are counted in normal deviations: 2 stands for 2.3 % of misreads. There
are two estimates, and the forger gets the better. docs/forger.md tells how far they hold.
"""

import contextlib
from collections.abc import Sequence
from dataclasses import replace

import cv2
import numpy as np
from scipy import special

from bpcfast.calibration import codebook
from bpcfast.calibration.forger.reader import Reading, enough_to_read, read
from bpcfast.errors import BpcfastError, Unreadable, as_problem
from bpcfast.imaging import input_errors
from bpcfast.imaging.arrays import checked
from bpcfast.imaging.sources import Source
from bpcfast.kernels.counting.patterns import CENTRE
from bpcfast.reasons import Reason
from bpcfast.scoring.measuring.preprocessing import Aligned, Preprocessing

PIXELS = 2  # per symbol: the reader takes no more, and a scan with fewer shows too little
_SLACK = 0.9  # of those pixels
_MOST_FAILURES = 32
_COARSE, _FINEST = (0.08, 0.25), (0.75, 1.0)  # in half periods per symbol
_GAIN_BY_LOSS, _LEAST_GAIN = 0.3, 1.1
_IF_RESOLVED = 0.9  # a factor on that gain, with several pixels per symbol
_IF_FAITHFUL = 4.2  # deviations, for a press that prints a lone symbol as well as any other
_MOST_BY_DETAIL, _MOST_BY_FIDELITY = 1.1, 1.8  # deviations above the camera's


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


def _band_powers(pictures: Sequence[np.ndarray]) -> np.ndarray:
    """In coarse detail and in the finest."""
    rows, columns = (side & -2 for side in pictures[0].shape)
    spectrum = sum(cv2.dct(np.float32(picture[:rows, :columns])) ** 2 for picture in pictures)
    fineness = np.hypot(*np.ix_(np.arange(rows) / rows, np.arange(columns) / columns))
    bands = ((low < fineness) & (fineness <= high) for low, high in (_COARSE, _FINEST))
    return np.array([np.sum(spectrum * band) + 1e-9 for band in bands])


def gain_by_detail(
    signals: Sequence[np.ndarray], noises: Sequence[np.ndarray], pixels: int
) -> float:
    """A scanner gains the more, the more of the finest detail a camera loses.

    At one pixel per symbol, `signals` are what the templates explain and `noises` the rest.
    """
    coarse, finest = _band_powers(signals) / _band_powers(noises)
    gain = (coarse / finest) ** _GAIN_BY_LOSS * (_IF_RESOLVED if pixels > 1 else 1)
    return float(max(gain, _LEAST_GAIN))


def fidelity(levels: np.ndarray) -> float:
    """A lone symbol's contrast over the usual one, from the grey level of each pattern.

    Ink that spreads or thins lowers it. A lens lowers both alike, so it shows through any blur.
    A tone curve can move a loss from white symbols to black ones, so both losses count.
    """
    black = codebook.CODES[~codebook.WHITE]
    contrasts = levels[black | 1 << CENTRE] - levels[black]
    whites = np.array([code.bit_count() for code in black.tolist()])
    lone = np.array([contrasts[whites <= 2].mean(), contrasts[whites >= 6].mean()])
    usual = contrasts[whites == 4].mean()
    return float(np.clip(lone / usual, 0, 1).prod()) if usual > 0 else 0.0


def with_better_scanner(reading: Reading, gain: float, fidelity: float) -> Reading:
    seen = -special.ndtri(reading.misreads)
    by_detail = min(seen * gain, seen + _MOST_BY_DETAIL)
    by_fidelity = min(_IF_FAITHFUL * fidelity, seen + _MOST_BY_FIDELITY)
    return reading.misreading(float(special.ndtr(-max(by_detail, by_fidelity))))
