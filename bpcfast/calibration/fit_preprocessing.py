"""A first look at some originals, for their size, scale, histogram and grey levels."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from bpcfast.calibration import codebook
from bpcfast.calibration.items import Items
from bpcfast.errors import BpcfastError, Unreadable, as_problem
from bpcfast.imaging.arrays import checked
from bpcfast.imaging.symbols import LARGEST_SCALE, quantiles
from bpcfast.kernels.counting.patterns import PATTERNS
from bpcfast.kernels.grey import planes
from bpcfast.kernels.threads import map_in_threads
from bpcfast.read_options import BARCODE, ReadOptions
from bpcfast.scoring.measuring.preprocessing import Preprocessing
from bpcfast.scoring.measuring.regions import bands_of

T = TypeVar("T")
_ITEMS_FOR_SIZE = 15
_STEADY = 0.01  # the most that the sizes of scanned patterns differ; those in photos differ more
_SYMBOLS_FOR_GREY, _FEWEST_ITEMS_FOR_GREY = 3_000_000, 16
_ITEMS_PER_ROUND, _FAILURES_TO_GIVE_UP, _MOST_TRIES = 8, 32, 300
_FAMILY_WEIGHT = 30  # occurrences; a rarer pattern leans on the grey level of its family


class _Size(NamedTuple):
    shape: tuple[int, int]
    pixels_per_symbol: float


def _from_items(
    originals: Items,
    extract: Callable[[np.ndarray, np.ndarray], T],
    wanted: int,
    threads: int | None,
) -> Iterator[T]:
    """What `extract` finds in the template and first shot of about `wanted` readable items."""
    source, numbers = originals.source, originals.numbers.tolist()

    def attempt(item: int) -> T | Unreadable:
        try:
            return extract(checked(source.template(item)), source.capture(item, 0))
        except Exception as error:
            problem = as_problem(error)
            return Unreadable(f"{source.name(item)}: {problem}", problem.code)

    readable, first_problem = 0, None
    for start in range(0, min(len(numbers), _MOST_TRIES), _ITEMS_PER_ROUND):
        for found in map_in_threads(attempt, numbers[start : start + _ITEMS_PER_ROUND], threads):
            if isinstance(found, Unreadable):
                first_problem = first_problem or found
            else:
                readable += 1
                yield found
        if readable >= wanted or (not readable and start >= _FAILURES_TO_GIVE_UP):
            break
    if not readable:
        raise BpcfastError(f"the originals cannot be used. The first is {first_problem}")


def _fit_alignment(originals: Items, options: ReadOptions) -> Preprocessing:
    def size(template: np.ndarray, capture: np.ndarray) -> _Size:
        height, width = template.shape
        if not options.locate:
            return _Size((height, width), min(capture.shape[0] / height, capture.shape[1] / width))
        from bpcfast.imaging.locating.locate import find

        return _Size((height, width), find(template, capture, options.hint).pose.pixels_per_symbol)

    sizes = list(_from_items(originals, size, _ITEMS_FOR_SIZE, options.threads))
    shape = Counter(size.shape for size in sizes).most_common(1)[0][0]
    all_pixels = [size.pixels_per_symbol for size in sizes if size.shape == shape]
    pixels = float(np.median(all_pixels))
    if options.locate:  # more pixels would only cost time: the resampling averages the finer ones
        is_scanned = options.pair_by == BARCODE and np.ptp(all_pixels) < _STEADY * pixels
        scale, scanned_at = 3 if pixels >= 2.5 else 2, pixels if is_scanned else None
        return Preprocessing(shape, scale, locate=True, scanned_at=scanned_at, tracks=True)
    return Preprocessing(shape, int(np.clip(round(pixels), 1, LARGEST_SCALE)))


def _grey_sums(template: np.ndarray, grey: np.ndarray, scale: int) -> np.ndarray:
    """For each pattern: the sum of its grey values, and then their number."""
    height, width = template.shape
    inner = grey.reshape(height, scale, width, scale).mean(axis=(1, 3))[1:-1, 1:-1].ravel()
    codes = codebook.codes(template).ravel()
    return np.array([np.bincount(codes, inner, PATTERNS), np.bincount(codes, minlength=PATTERNS)])


def _grey_levels(sums: np.ndarray) -> np.ndarray:
    """Prints of one template count as one, or the levels would learn that template by heart."""
    _, which, repeats = np.unique(sums[:, 1], axis=0, return_inverse=True, return_counts=True)
    totals, counts = (sums / repeats[which].reshape(-1, 1, 1)).sum(axis=0)
    family = codebook.by_family(totals) / np.maximum(codebook.by_family(counts), 1)
    levels = planes.UNIT * (totals + _FAMILY_WEIGHT * family) / (counts + _FAMILY_WEIGHT)
    return np.clip(np.rint(levels), -planes.LIMIT, planes.LIMIT).astype(np.int16)


def fit_preprocessing(
    originals: Items, options: ReadOptions, *, reference: bool, grey_features: int
) -> Preprocessing:
    """The alignment, the patterns' grey levels and, if asked for, a histogram to match."""
    fitted = _fit_alignment(originals, options)
    fitted = replace(fitted, bands=bands_of(fitted.shape, fitted.scale))

    def extract(template: np.ndarray, capture: np.ndarray) -> tuple[np.ndarray | None, np.ndarray]:
        template, capture, *_ = fitted.align(template, capture, options.hint)
        grey = (capture - capture.mean()) / (capture.std() or 1)
        return quantiles(grey) if reference else None, _grey_sums(template, grey, fitted.scale)

    wanted = max(_SYMBOLS_FOR_GREY // (fitted.shape[0] * fitted.shape[1]), _FEWEST_ITEMS_FOR_GREY)
    histograms, sums = zip(*_from_items(originals, extract, wanted, options.threads), strict=True)
    return replace(
        fitted,
        reference=np.median(histograms, axis=0) if reference else fitted.reference,
        grey_levels=_grey_levels(np.array(sums)),
        grey_features=grey_features,
    )
