"""For each size of symbol, how well a forger reads it and a camera tells his copy; and the advice.

A size is calibrated as a model would be. Its *separation* is the score of the forger's best copy:
so many standard deviations above the originals.
"""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from bpcfast.calibration import fitting
from bpcfast.calibration.certifying import power
from bpcfast.calibration.fit_preprocessing import fit_preprocessing
from bpcfast.calibration.forger.scans import aligned_scan
from bpcfast.calibration.items import ORIGINALS, all_items
from bpcfast.calibration.options import CalibrationOptions
from bpcfast.errors import BpcfastError, Unreadable, as_problem
from bpcfast.imaging.sources import Arrays
from bpcfast.lots.inputs.lot import Lot
from bpcfast.lots.templates.artwork import MM_PER_INCH, ArtworkOptions
from bpcfast.read_options import ReadOptions
from bpcfast.scoring.certificate import percent
from bpcfast.scoring.measuring.preprocessing import Aligned

_LEAST_TILE = 48  # symbols per side
SIDES = 64, 100, 128, 160, 228  # symbols, of the patterns that may be recommended
# A separation of 5 would do for this sheet. The rest is for other print runs, and for forgers
# who are a little better than ours.
NEEDED = 8.0
_AMPLE = 12.0  # from here on, fewer originals do
_FEW_ORIGINALS, _MANY_ORIGINALS = 100, 300
_GROWTH = 0.8  # the power of the side. Chance alone would give 1, but cameras and inks vary too
_FEW_MISREADS = 0.02  # with fewer, a slightly cleaner print or a better scanner would leave none
_MOST_LOST = 0.05  # of the labels
_FEWEST_TILES = 12


@dataclass(frozen=True)
class Labels:
    """Those that match their templates, and a line on each that does not."""

    serials: list[str] = field(default_factory=list)
    shots: list[Aligned] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)

    def tiles(self) -> Arrays:
        """A sheet holds few large patterns, so each is cut into several."""
        side = min(self.shots[0].template.shape)
        across = max(side // _LEAST_TILE, 1)

        def cut(picture: np.ndarray, shape: tuple[int, ...]) -> list[np.ndarray]:
            step = side // across * (len(picture) // shape[0])
            corners = step * np.array(list(np.ndindex(across, across)))
            return [picture[top : top + step, left : left + step] for top, left in corners]

        templates = [cut(shot.template, shot.template.shape) for shot in self.shots]
        captures = [cut(shot.capture, shot.template.shape) for shot in self.shots]
        return Arrays(np.concatenate(templates), np.concatenate(captures)[:, None])


def _aligned(lot: Lot, items: Sequence[int], align: Callable[[int], Aligned]) -> Labels:
    labels = Labels()
    for item in items:
        try:
            labels.shots.append(align(item))
            labels.serials.append(str(lot.templates[item][0]))
        except Unreadable as error:
            labels.problems.append(f"{lot.name(item)}: {as_problem(error)}")
    return labels


def as_scanned(lot: Lot, items: Sequence[int]) -> Labels:
    """For the forger's reader."""
    return _aligned(lot, items, lambda item: aligned_scan(lot, item))


def _is_cropped(lot: Lot, item: int) -> bool:
    try:
        across, down = np.divide(lot.capture(item, 0).shape, lot.template(item).shape)
    except Unreadable:
        return False
    return bool(across == down and across.is_integer())


def as_verified(lot: Lot, items: Sequence[int]) -> Labels:
    """As a model that was calibrated on them would see them."""
    options = ReadOptions(locate=not all(_is_cropped(lot, item) for item in items))
    try:
        chosen = all_items([lot])[0][np.array(items, int)]
        preprocessing = fit_preprocessing(chosen, options, reference=False, grey_features=0)
    except BpcfastError:
        return Labels(problems=as_scanned(lot, items).problems)
    return _aligned(
        lot, items, lambda item: preprocessing.align(lot.template(item), lot.capture(item, 0))
    )


@dataclass(frozen=True)
class SizeFinding:
    printed: ArtworkOptions
    labels: int
    problem: str | None = None  # why this size is of no use
    misreads: float = math.nan
    from_scans: bool = False
    separation: float = 0.0  # for the first of `SIDES`

    def separation_at(self, side: int) -> float:
        return float(self.separation * (side / SIDES[0]) ** _GROWTH)

    @property
    def side(self) -> int | None:
        """The least that protects."""
        return next((side for side in SIDES if self.separation_at(side) >= NEEDED), None)

    def millimetres(self, symbols: int = 1) -> float:
        return symbols * self.printed.dots / self.printed.dpi * MM_PER_INCH

    def outcome(self) -> str:
        if self.problem:
            return f"of no use: {self.problem}"
        return f"protects from --size {self.side}" if self.side else "copies would pass"

    def summary(self) -> str:
        size = f"--dots {self.printed.dots} ({self.millimetres():.3f} mm, {self.labels} labels)"
        if self.problem:
            return f"{size}: {self.outcome()}"
        return (
            f"{size}: a forger misreads {percent(self.misreads)}, and his copy lies "
            f"{self.separation:.1f} deviations from the originals; {self.outcome()}"
        )


def find(printed: ArtworkOptions, scanned: Labels, seen: Labels) -> SizeFinding:
    """The verifying camera has `seen` the labels. Too coarse a scan counts as none."""
    count = len(seen.shots) + len(seen.problems)
    if len(seen.problems) > _MOST_LOST * count:
        lost = f"{len(seen.problems)} cannot be read. The first is {seen.problems[0]}"
        return SizeFinding(printed, count, lost)
    if not count or len((tiles := seen.tiles()).shots) < _FEWEST_TILES:
        return SizeFinding(printed, count, "there are pictures of too few of these labels")
    scans = scanned.tiles() if len(scanned.shots) > len(scanned.problems) else None
    if scans and scans.template(0).shape != tiles.template(0).shape:
        raise BpcfastError("the camera's pictures show patterns of another size than the scans")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            fit = fitting.fit({ORIGINALS: all_items([tiles])[0]}, scans, [1], CalibrationOptions())
    except BpcfastError as error:
        return SizeFinding(printed, count, str(error))
    reading, side = fit.sample.reading, len(tiles.template(0))
    separation = max(power.separation(fit.rules[1], fit.sample), 0) * (SIDES[0] / side) ** _GROWTH
    return SizeFinding(printed, count, None, reading.misreads, reading.from_scans, separation)


@dataclass(frozen=True)
class Qualification:
    findings: list[SizeFinding]
    has_camera: bool  # if not, the scanner stood in for it

    @property
    def best(self) -> SizeFinding:
        def merit(finding: SizeFinding) -> tuple[bool, float]:
            lasting = min(finding.misreads / _FEW_MISREADS, 1) ** 0.5 if finding.side else 1
            return finding.side is not None, lasting * finding.separation

        return max(self.findings, key=merit)

    @property
    def originals(self) -> int:
        """How many to calibrate on."""
        is_ample = self.best.separation_at(self.best.side or 0) >= _AMPLE
        return _FEW_ORIGINALS if is_ample else _MANY_ORIGINALS

    def advice(self) -> str:
        best = self.best
        finest = self.findings[0]
        if best.side is None and finest.printed.dots > 1 and finest.misreads < _FEW_MISREADS:
            return (
                "These symbols are too large: a forger's copies would pass. Try fewer --dots, on a "
                "sheet from generate --trial, or enrol each print (bpcfast enrol)."
            )
        if best.side is None:
            return (
                "This press cannot be protected without enrolment, at these sizes of symbol: a "
                "forger's copies would pass. Enrol each print (bpcfast enrol), or try a finer "
                "--dpi, a rougher paper or a sharper camera."
            )
        return (
            f"Print with --dpi {best.printed.dpi:g} --dots {best.printed.dots} --size {best.side} "
            f"({best.millimetres(best.side):.1f} mm wide), and calibrate on {self.originals} "
            "originals, with --scans."
        )

    def notes(self) -> list[str]:
        notes = [
            "This is a forecast from modelled copies. To test it on real ones, use --test-copies."
        ]
        if not self.has_camera:
            notes.append(
                "It holds for verifying with this scanner. For a camera, give its pictures of the "
                "same labels with --camera."
            )
        if guessed := [x.printed.dots for x in self.findings if not (x.from_scans or x.problem)]:
            notes.append(
                f"At --dots {', '.join(map(str, guessed))} the scan is too coarse to show what a "
                "forger sees, so his scanner is estimated. A finer scan measures it."
            )
        return notes
