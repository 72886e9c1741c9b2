"""Some originals in memory, and what the augmentations make of them.

A *forgery* is an original with the errors of a forger's reading painted in. An original that is
scored against its template with a few symbols flipped is a cruder copy, whose errors lie anywhere.
"""

import contextlib
import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import cv2
import numpy as np

from bpcfast.calibration.augmentation import imitations
from bpcfast.calibration.augmentation.imitations import Augmentation, Original, blur
from bpcfast.calibration.forger.reader import Reading, read
from bpcfast.calibration.forger.scans import fidelity, gain_by_detail, with_better_scanner
from bpcfast.calibration.items import Items
from bpcfast.calibration.training_set import Shifts
from bpcfast.errors import Unreadable
from bpcfast.imaging.arrays import checked
from bpcfast.imaging.sources import Arrays
from bpcfast.kernels import feature
from bpcfast.kernels.threads import map_in_threads
from bpcfast.read_options import ReadOptions
from bpcfast.scoring.measuring.preprocessing import Aligned, Preprocessing
from bpcfast.scoring.measuring.second_look import fit_picture, symbol_greys

COPIES = 60  # that are made at a time; originals are used again until there are so many
_MOST_PIXELS = 1 << 27  # that are kept in memory
_FEWEST_ITEMS = 8
_TRIES = 20  # of each augmentation, at evenly spread strengths


_CHANGES = (
    imitations.refocused, imitations.shaken, imitations.noisier, imitations.dim,
    imitations.denoised, imitations.toned, imitations.sharpened, imitations.warped,
    imitations.steeper, imitations.clipped, imitations.amplified,
    imitations.inked, imitations.rougher, imitations.photocopied,
)  # fmt: skip
AUGMENTATIONS: dict[str, Augmentation] = {change.__name__: change for change in _CHANGES}
RANDOM_ERRORS = {"few errors": 0.02, "many errors": 0.1}  # shares of wrong symbols
Artwork = Callable[[np.ndarray], np.ndarray]  # what a forger prints, given his reading's whiteness
FORGERIES: dict[str, Artwork] = {
    "forged": lambda w: w > 0.5,
    "hedged": lambda w: np.clip(0.5 + 1.5 * (w - 0.5), 0, 1),  # a press drops the faintest shades
}
# Worse forgers than the measured one, and their misreads. The last two lose lone symbols besides.
_POOR_FORGERS: dict[str, tuple[float, Artwork]] = {
    "poorly forged": (0.04, FORGERIES["forged"]),
    "badly forged": (0.12, FORGERIES["forged"]),
    "darkly forged": (0.04, lambda w: blur(w, 0.6) > 0.6),
    "lightly forged": (0.04, lambda w: blur(w, 0.6) > 0.4),
}
# With fewer misreads than the first share, chance would hide how the features move. So that many
# are painted, and the move is scaled down, but never to nothing.
_FEWEST_PAINTED, _FEWEST_MISREADS = 0.01, 1e-5
# Scans count if they give at most so many times the misreads of the camera's pictures, and a few.
_AS_GOOD, _FEW = 1.25, 1e-4
_BLIND, _MOST_BLINDNESS = 0.32, 0.6  # a camera's share of misreads, and the most `blindness`


def _forger(reading: Reading, artwork: Artwork) -> Augmentation:
    def forge(original: Original, strength: float, rng: np.random.Generator) -> np.ndarray:
        printed = artwork(reading.whiteness(original.template, rng))
        spill = 0 if printed.dtype == bool else reading.spill(printed, original.template)
        return imitations.forged(original, printed, spill)

    return forge


def _painted(shot: Aligned, change: np.ndarray, interpolation: int) -> np.ndarray:
    """The capture, with what changes in each symbol added to its pixels."""
    change = cv2.resize(change, shot.capture.shape[::-1], interpolation=interpolation)
    grey = np.rint(shot.capture + change * shot.capture.max())
    return np.clip(grey, 0, np.iinfo(shot.capture.dtype).max).astype(shot.capture.dtype)


def _with_errors(template: np.ndarray, share: float, rng: np.random.Generator) -> np.ndarray:
    wrong = template & 1
    wrong.flat[rng.choice(wrong.size, round(share * wrong.size), replace=False)] ^= 1
    return wrong


@dataclass(frozen=True, eq=False)
class Sample:
    """The aligned shots of some valid originals."""

    items: list[list[Aligned]]
    preprocessing: Preprocessing
    of_scans: Reading | None = None  # if the user gave any

    @staticmethod
    def of(originals: Items, preprocessing: Preprocessing, options: ReadOptions) -> "Sample":
        """The first shot of each item must be readable; a later one that is not ends its shots."""

        def align(item: int) -> list[Aligned]:
            template, shots = checked(originals.source.template(item)), []
            with contextlib.suppress(Unreadable):
                for shot in range(originals.source.shots[item]):
                    capture = originals.source.capture(item, shot)
                    shots.append(preprocessing.align(template, capture, options.hint))
            return shots

        pixels = np.prod(preprocessing.capture_shape) * originals.shots.max()
        count = int(np.clip(_MOST_PIXELS // pixels, _FEWEST_ITEMS, COPIES))
        chosen = originals.numbers[:: max(len(originals) // count, 1)][:count].tolist()
        items = map_in_threads(align, chosen, options.threads)
        return Sample(items, replace(preprocessing, locate=False))

    @functools.cached_property
    def of_captures(self) -> Reading:
        return read([item[0] for item in self.items])

    @functools.cached_property
    def reading(self) -> Reading:
        """The forger's: that of the scans, or else that of a better instrument than the camera."""
        if self.of_scans and self.of_scans.misreads <= _AS_GOOD * self.of_captures.misreads + _FEW:
            return self.of_scans
        originals = [
            Original.of(item[0], self.preprocessing) for item in self.items[:_FEWEST_ITEMS]
        ]
        noises = [original.residual for original in originals]
        signals = [original.grey - original.residual for original in originals]
        gain = gain_by_detail(signals, noises, self.preprocessing.scale)
        return with_better_scanner(self.of_captures, gain, fidelity(originals[0].levels))

    @property
    def blindness(self) -> float:
        """The part of a modelled forgery that a real one may lack, if the camera can hardly read.

        Real errors lie where they show less. Scans tell better where that is.
        """
        part = min((self.of_captures.misreads / _BLIND) ** 4, _MOST_BLINDNESS)
        return part / 2 if self.reading.from_scans else part

    def _repeated(self, shots: int) -> list[list[Aligned]]:
        enough = [item[:shots] for item in self.items if len(item) >= shots]
        return (enough * COPIES)[:COPIES]

    def noises(self, shots: int) -> np.ndarray:
        """The middle band of each picture that copies of so many shots are made from."""

        def noise(shot: Aligned) -> float:
            grey = symbol_greys(shot.capture, shot.template.shape)
            return float(self._measure(shot.template & 1, grey)[feature.MID_NOISE])

        has_bands = self.preprocessing.finds_damage
        return np.array([noise(item[0]) if has_bands else 0 for item in self._repeated(shots)])

    def _measure(self, template: np.ndarray, grey: np.ndarray) -> np.ndarray:
        levels, bands = self.preprocessing.paired_levels, self.preprocessing.bands
        return fit_picture(template, grey, levels, bands).features

    def copies(self, share: float, shots: int) -> Arrays:
        """`COPIES` items of so many shots, or none; in each, this share of the symbols is wrong."""
        rng, items = np.random.default_rng(0), self._repeated(shots)
        templates = [_with_errors(item[0].template, share, rng) for item in items]
        return self._source(templates, [[shot.capture for shot in item] for item in items])

    def photocopies(self, shots: int) -> Arrays:
        return self._changed(imitations.photocopied, shots, cv2.INTER_CUBIC)

    def forgeries(self, kind: str, shots: int, batch: int) -> Arrays:
        """Of a kind in `FORGERIES`. Each batch has other errors."""
        forge = _forger(self.reading, FORGERIES[kind])
        return self._changed(forge, shots, cv2.INTER_NEAREST, batch * COPIES)

    def _changed(
        self, augment: Augmentation, shots: int, interpolation: int, first_seed: int = 0
    ) -> Arrays:
        """`COPIES` items of so many shots, or none. The shots of an item show one print."""

        def changed(item: list[Aligned], number: int) -> list[np.ndarray]:
            original = Original.of(item[0], self.preprocessing)
            rng = np.random.default_rng(first_seed + number)
            change = augment(original, number / COPIES, rng) - original.grey
            return [_painted(shot, change, interpolation) for shot in item]

        items = self._repeated(shots)
        captures = [changed(item, number) for number, item in enumerate(items)]
        return self._source([item[0].template for item in items], captures)

    def _source(self, templates: list[np.ndarray], captures: list[list[np.ndarray]]) -> Arrays:
        one_depth = len({capture.dtype for item in captures for capture in item}) == 1
        stack = np.reshape(templates, (-1, *self.preprocessing.shape)).astype(np.uint8)
        return Arrays(stack, np.array(captures) if one_depth else captures)

    def shifts(self) -> Shifts:
        """How each augmentation moves the features. A tiny template has none that could move."""
        preprocessing, names = self.preprocessing, [*AUGMENTATIONS, *RANDOM_ERRORS]
        names += [*_POOR_FORGERS, *FORGERIES]
        moves = {name: np.zeros((_TRIES, feature.FEATURES)) for name in names}
        if not preprocessing.finds_damage:
            return moves
        misreads = max(self.reading.misreads, _FEWEST_MISREADS)
        painted = (
            self.reading if misreads > _FEWEST_PAINTED else self.reading.misreading(_FEWEST_PAINTED)
        )
        forgers = {name: _forger(painted, artwork) for name, artwork in FORGERIES.items()}
        for name, (share, artwork) in _POOR_FORGERS.items():
            forgers[name] = _forger(self.reading.misreading(share), artwork)
        for number in range(_TRIES):
            original = Original.of(self.items[number * len(self.items) // _TRIES][0], preprocessing)
            template, rng = original.template, np.random.default_rng(number)
            plain = self._measure(template, original.grey)
            for name, augment in (AUGMENTATIONS | forgers).items():
                changed = augment(original, (number + 0.5) / _TRIES, rng)
                moves[name][number] = self._measure(template, changed) - plain
            for name, share in RANDOM_ERRORS.items():
                wrong = _with_errors(template, share, rng)
                moves[name][number] = self._measure(wrong, original.grey) - plain
        shown = min(misreads / _FEWEST_PAINTED, 1) * (1 - self.blindness)
        return moves | {name: moves[name] * shown for name in FORGERIES}
