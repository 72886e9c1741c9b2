"""A first look at some originals, to settle the recipe: size, scale, histogram and grey levels."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from bpcfast.errors import BpcfastError, Unreadable
from bpcfast.imaging.arrays import checked
from bpcfast.imaging.symbols import LARGEST_SCALE, quantiles
from bpcfast.kernels import patterns, residual
from bpcfast.kernels.threads import each
from bpcfast.scoring import codebook
from bpcfast.scoring.observation import Hint, Recipe
from bpcfast.scoring.sources import Source

T = TypeVar("T")
_FOR_SIZE = 15
_FOR_LEVELS = 3_000_000  # symbols
_MOST_TRIES = 300


def _readable(
    source: Source, items: np.ndarray, look: Callable[[int], T], wanted: int, threads: int | None
) -> Iterator[T]:
    """What `look` finds in the first `wanted` items that can be read."""

    def attempt(item: int) -> T | str:
        try:
            return look(item)
        except Unreadable as problem:
            return f"{source.name(item)}: {problem}"

    good, first_problem = 0, ""
    for start in range(0, min(len(items), _MOST_TRIES), 8):
        for found in each(attempt, items[start : start + 8].tolist(), threads):
            if isinstance(found, str):
                first_problem = first_problem or found
            else:
                good += 1
                yield found
        if good >= wanted or (not good and start >= 32):
            break
    if not good:
        raise BpcfastError(f"the originals cannot be used. The first is {first_problem}")


def _geometry(
    source: Source, items: np.ndarray, locate: bool, hint: Hint, threads: int | None
) -> Recipe:
    def size(item: int) -> tuple[tuple[int, int], float]:
        template, capture = checked(source.template(item)), source.capture(item, 0)
        height, width = template.shape
        if not locate:
            return (height, width), capture.shape[1] / width
        from bpcfast.imaging.locate import find

        return (height, width), find(template, capture, hint).pixels_per_symbol

    found = list(_readable(source, items, size, _FOR_SIZE, threads))
    shape = Counter(shape for shape, _ in found).most_common(1)[0][0]
    pixels = float(np.median([pixels for other, pixels in found if other == shape]))
    if locate:  # more pixels would only cost time: the resampling averages the finer ones
        return Recipe(shape, 3 if pixels >= 2.5 else 2, locate=True)
    return Recipe(shape, int(np.clip(round(pixels), 1, LARGEST_SCALE)))


def codes(template: np.ndarray) -> np.ndarray:
    """The pattern of every inner symbol."""
    bits = (template & 1).astype(np.int16)
    rows = bits[:, :-2] << 2 | bits[:, 1:-1] << 1 | bits[:, 2:]
    return rows[:-2] << 6 | rows[1:-1] << 3 | rows[2:]


def make_recipe(
    source: Source, items: np.ndarray, locate: bool, hint: Hint, threads: int | None
) -> Recipe:
    """A recipe with both a reference histogram and grey levels; the caller drops the unwanted."""
    recipe = _geometry(source, items, locate, hint, threads)

    def look(item: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        pair = checked(source.template(item)), source.capture(item, 0)
        template, capture, _ = recipe.align(*pair, hint)
        grey = (capture - capture.mean()) / (capture.std() or 1)
        height, width = template.shape
        symbols = grey.reshape(height, recipe.scale, width, recipe.scale).mean(axis=(1, 3))
        windows, inner = codes(template).ravel(), symbols[1:-1, 1:-1].ravel()
        counts = np.bincount(windows, minlength=patterns.PATTERNS)
        return quantiles(grey), np.bincount(windows, inner, patterns.PATTERNS), counts

    wanted = max(_FOR_LEVELS // (recipe.shape[0] * recipe.shape[1]), 16)
    histograms, totals, counts = zip(*_readable(source, items, look, wanted, threads), strict=True)
    total, count = np.sum(totals, axis=0), np.sum(counts, axis=0)
    # As in a codebook, a pattern leans on its family until it has been seen often enough.
    family = codebook.by_family(total) / np.maximum(codebook.by_family(count), 1)
    levels = np.rint(residual.UNIT * (total + 30 * family) / (count + 30))
    levels = np.clip(levels, -residual.LIMIT, residual.LIMIT).astype(np.int16)
    return replace(recipe, reference=np.median(histograms, axis=0), levels=levels)
