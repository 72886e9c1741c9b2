"""The first half of the one path: from captures to counts and features, a row a shot."""

from collections.abc import Sequence

import numpy as np

from bpcfast.errors import Unreadable
from bpcfast.imaging import arrays
from bpcfast.imaging.locating.pose import Pose
from bpcfast.kernels.feature import FEATURES
from bpcfast.kernels.measure import measure_parallel, measure_range
from bpcfast.kernels.patterns import PATTERNS
from bpcfast.kernels.threads import map_in_threads, run_kernel
from bpcfast.read_options import ReadOptions
from bpcfast.scoring.preprocessing import Aligned, Preprocessing
from bpcfast.scoring.sources import Arrays, Source

_ITEMS_A_TASK = 16


class Measurements:
    """Counts and features of some shots, and what went wrong with the others."""

    __slots__ = ("features", "poses", "preprocessing", "problems", "resized_from", "tallies")

    def __init__(self, preprocessing: Preprocessing, rows: int) -> None:
        self.preprocessing = preprocessing
        self.tallies = np.zeros((rows, 2, PATTERNS), np.int32)  # flips, then occurrences
        self.features = np.empty((rows, FEATURES))
        self.problems: dict[int, Unreadable] = {}
        self.resized_from: dict[int, tuple[int, ...]] = {}
        self.poses: dict[int, Pose] = {}

    def kernel_arguments(self, first_row: int) -> tuple[object, ...]:
        """What the measuring kernels take after the templates and the captures."""
        reference, grey_levels = self.preprocessing.reference, self.preprocessing.grey_levels
        return reference, grey_levels, self.tallies, self.features, first_row

    def fail(self, row: int, problem: Unreadable) -> None:
        self.problems[row] = type(problem)(str(problem))  # a copy holds on to no pictures
        self.features[row], self.tallies[row] = np.nan, 0

    def add(self, row: int, shot: Aligned) -> None:
        """Measure one shot. Raises `Unreadable`."""
        template, capture, pose, resized_from = shot
        if pose is not None:
            self.poses[row] = pose
        if resized_from is not None:
            self.resized_from[row] = resized_from
        if measure_range(0, 1, template[None], capture[None], *self.kernel_arguments(row)):
            raise Unreadable(arrays.NOT_BINARY)
        height, width = self.preprocessing.shape
        if template.shape != (height, width):  # it has a score, but the threshold does not apply
            self.problems[row] = Unreadable(
                f"wrong size: the template has {template.shape[1]}x{template.shape[0]} symbols, "
                f"and the model holds for {width}x{height}"
            )


def first_rows(shots: np.ndarray) -> np.ndarray:
    """Where each item begins, when items of so many shots follow one another."""
    return np.cumsum(shots) - shots


def measure_each_way(
    source: Source,
    items: Sequence[int] | np.ndarray,
    ways: Sequence[Preprocessing],
    options: ReadOptions,
) -> list[Measurements]:
    """Measure every shot of some items in several ways, which align alike: it is read only once."""
    numbers = np.asarray(items, np.int64)
    shots = source.shots[numbers]
    results = [Measurements(way, int(shots.sum())) for way in ways]
    work = list(zip(numbers.tolist(), first_rows(shots).tolist(), shots.tolist(), strict=True))

    def measure_some(start: int) -> None:
        for item, first_row, count in work[start : start + _ITEMS_A_TASK]:
            template = None
            for shot in range(count):
                try:
                    template = source.template(item) if template is None else template
                    aligned = ways[0].align(template, source.capture(item, shot), options.hint)
                    for measurements in results:
                        measurements.add(first_row + shot, aligned)
                except Unreadable as problem:
                    for measurements in results:
                        measurements.fail(first_row + shot, problem)

    map_in_threads(measure_some, range(0, len(work), _ITEMS_A_TASK), options.threads)
    return results


def _measure_stack(
    source: Arrays, items: range, preprocessing: Preprocessing, threads: int | None
) -> Measurements | None:
    """Aligned grey arrays in one call, or None if they need item-by-item care."""
    if source.stack is None or preprocessing.locate:
        return None
    chosen = slice(items.start, items.stop)
    templates = source.templates if len(source.templates) == 1 else source.templates[chosen]
    captures = source.stack[chosen]
    if (templates.shape[1:], captures.shape[1:]) != (
        preprocessing.shape,
        preprocessing.capture_shape,
    ):
        return None
    measurements = Measurements(preprocessing, len(captures))
    arguments = (
        arrays.as_bytes(templates),
        arrays.to_grey(captures, False),
        *measurements.kernel_arguments(0),
    )
    not_binary = run_kernel(measure_range, measure_parallel, len(captures), threads, *arguments)
    return None if not_binary else measurements


def measure(
    source: Source, items: range, preprocessing: Preprocessing, options: ReadOptions
) -> Measurements:
    if isinstance(source, Arrays) and (
        stacked := _measure_stack(source, items, preprocessing, options.threads)
    ):
        return stacked
    return measure_each_way(source, items, [preprocessing], options)[0]
