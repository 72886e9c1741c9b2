"""The labels in some pictures, by the size of their symbols and aligned with their templates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from bpcfast.calibration.fit_preprocessing import fit_preprocessing
from bpcfast.calibration.forger.scans import aligned_scan
from bpcfast.calibration.items import all_items
from bpcfast.errors import BpcfastError, Unreadable, as_problem
from bpcfast.imaging.sources import Arrays
from bpcfast.lots.inputs.lot import Lot
from bpcfast.lots.templates.artwork import ArtworkOptions
from bpcfast.lots.templates.trial import printed_as
from bpcfast.read_options import ReadOptions
from bpcfast.scoring.measuring.preprocessing import Aligned

_LEAST_TILE = 48  # symbols per side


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


def by_size(lot: Lot, otherwise: ArtworkOptions) -> dict[ArtworkOptions, list[int]]:
    """The items of each size, finest first. Only a trial label tells how it was printed."""
    found: dict[ArtworkOptions, list[int]] = {}
    for item, (serial, _) in enumerate(lot.templates):
        if serial:
            found.setdefault(printed_as(serial) or otherwise, []).append(item)
    return dict(sorted(found.items(), key=lambda size: size[0].dots / size[0].dpi))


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
    except BpcfastError as error:
        return Labels(problems=[str(error)] * len(items))
    return _aligned(
        lot, items, lambda item: preprocessing.align(lot.template(item), lot.capture(item, 0))
    )
