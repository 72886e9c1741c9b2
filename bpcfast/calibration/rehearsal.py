"""Copies without a forger, and changed pictures without another camera, from some originals.

An original that is scored against its template with a few symbols flipped is a copy with so many
wrong symbols, in real ink and through a real lens. It flatters a score: a real forger errs where it
shows least, and needs two to three times as many wrong symbols to stand out as much.
"""

import contextlib
from dataclasses import dataclass, replace

import numpy as np

from bpcfast.calibration.disturbances import disturb
from bpcfast.calibration.items import Items
from bpcfast.calibration.training_set import Shifts
from bpcfast.errors import Unreadable
from bpcfast.imaging.arrays import checked
from bpcfast.kernels.feature import FEATURES
from bpcfast.kernels.jit import frozen
from bpcfast.kernels.second_look import SMALLEST
from bpcfast.kernels.threads import map_in_threads
from bpcfast.read_options import ReadOptions
from bpcfast.scoring.measurements import Doubts, Measurements, all_doubts, measure
from bpcfast.scoring.preprocessing import Aligned, Preprocessing
from bpcfast.scoring.second_look import take_second_look
from bpcfast.scoring.sources import Arrays

COPIES = 60  # that are made at a time; originals are used again until there are so many
_MOST_PIXELS = 1 << 27  # that are kept in memory
_FEWEST_ITEMS = 8
_WORTH_THREADS = 10_000  # symbols; on fewer, threads only queue for the GIL
_DISTURBED = 160
_TEACHING_SHARE = 0.02  # of wrong symbols: about as visible as the errors of a good forger


@dataclass(frozen=True, eq=False)
class Rehearsal:
    """The aligned shots of some sound originals."""

    items: list[list[Aligned]]
    preprocessing: Preprocessing
    threads: int | None

    @staticmethod
    def of(originals: Items, preprocessing: Preprocessing, options: ReadOptions) -> "Rehearsal":
        """The first shot of each item must be readable; a later one that is not ends its shots."""

        def align(item: int) -> list[Aligned]:
            source, template = originals.source, checked(originals.source.template(item))
            shots = []
            with contextlib.suppress(Unreadable):
                for shot in range(source.shots[item]):
                    shots.append(
                        preprocessing.align(template, source.capture(item, shot), options.hint)
                    )
            return shots

        pixels = np.prod(preprocessing.capture_shape) * originals.shots.max()
        count = int(np.clip(_MOST_PIXELS // pixels, _FEWEST_ITEMS, COPIES))
        chosen = originals.numbers[:: max(len(originals) // count, 1)][:count].tolist()
        items = map_in_threads(align, chosen, options.threads)
        threads = options.threads if np.prod(preprocessing.shape) >= _WORTH_THREADS else 1
        return Rehearsal(items, replace(preprocessing, locate=False), threads)

    def matched_as(self, other: Preprocessing) -> "Rehearsal":
        return replace(self, preprocessing=replace(self.preprocessing, reference=other.reference))

    def copies(self, share: float, shots: int = 1, doubts: Doubts = all_doubts) -> Measurements:
        """`COPIES` items of so many shots, or none; in each, this share of the symbols is wrong."""
        rng, enough = np.random.default_rng(0), [item for item in self.items if len(item) >= shots]
        chosen = (enough * COPIES)[:COPIES]
        templates = np.zeros((len(chosen), *self.preprocessing.shape), np.uint8)
        for template, item in zip(templates, chosen, strict=True):
            template[:] = item[0].template & 1
            template.flat[
                rng.choice(template.size, round(share * template.size), replace=False)
            ] ^= 1
        captures = [[shot.capture for shot in item[:shots]] for item in chosen]
        one_depth = len({capture.dtype for item in captures for capture in item}) == 1
        source = Arrays(templates, np.array(captures) if one_depth else captures)
        options = ReadOptions(threads=self.threads)
        return measure(source, range(len(chosen)), self.preprocessing, options, doubts)

    def shifts(self) -> Shifts | None:
        """How the features move in a copy, and under another camera; None for a tiny template."""
        if min(self.preprocessing.shape) < SMALLEST:
            return None
        plain = self.copies(0).features

        def disturbed(number: int) -> np.ndarray:
            template, capture, *_ = self.items[number % COPIES % len(self.items)][0]
            features = plain[number % COPIES].copy()
            changed = disturb(capture, self.preprocessing.scale, np.random.default_rng(number))
            take_second_look(template, frozen(changed), self.preprocessing.grey_levels, features)
            return features

        features = np.reshape(
            map_in_threads(disturbed, range(_DISTURBED), self.threads), (-1, FEATURES)
        )
        return Shifts(
            copy=(self.copies(_TEACHING_SHARE).features - plain).mean(axis=0) / _TEACHING_SHARE,
            camera=features - plain[np.arange(_DISTURBED) % COPIES],
        )
