"""The first half of the one path: from captures to counts and features, a row a shot."""

import contextlib
from collections.abc import Callable, Sequence

import numpy as np

from bpcfast.errors import NotFound, Unreadable, as_problem
from bpcfast.imaging import arrays, mosaic, slips
from bpcfast.imaging.locating.pose import Pose
from bpcfast.kernels import measure as kernels
from bpcfast.kernels.feature import FEATURES, MATCH, PRINT_NOISE
from bpcfast.kernels.patterns import PATTERNS
from bpcfast.kernels.scores import JUDGEMENT
from bpcfast.kernels.threads import map_in_threads, run_kernel
from bpcfast.read_options import ReadOptions
from bpcfast.scoring.guard import chance
from bpcfast.scoring.preprocessing import Aligned, Preprocessing
from bpcfast.scoring.second_look import allow_for_resampling, take_second_look
from bpcfast.scoring.sources import Arrays, Source

_ITEMS_A_TASK, _PIXELS_A_TASK = 32, 1 << 24  # a task holds its pictures until any second look
_POOR_MATCH = 0.3  # a correlation; above it, no other placement could match far better
_NO_LIKENESS = 5  # deviations of chance
# The blank edge that makes a picture unfinished. A second look leaves a narrower one out.
_BLANK_SHARE, _BLANK_SHARE_IF_LEFT_OUT = 0.02, 0.125


class Measurements:
    """Counts and features of some shots, and what went wrong with the others."""

    def __init__(self, preprocessing: Preprocessing, rows: int) -> None:
        self.preprocessing = preprocessing
        self.tallies = np.empty((rows, 2, PATTERNS), np.int32)  # flips, then occurrences
        self.features = np.empty((rows, FEATURES))
        self.first_looks = np.empty(rows, JUDGEMENT)  # at the first row of each item
        self.problems: dict[int, Unreadable] = {}
        self.resized_from: dict[int, tuple[int, ...]] = {}
        self.poses: dict[int, Pose] = {}

    def measure(
        self, rows: slice, templates: np.ndarray, captures: np.ndarray, threads: int | None
    ) -> bool:
        """Stacks of aligned pictures into these rows. False if a template is not binary."""
        buffers = kernels.BUFFERS, kernels.buffer_size(templates, captures)
        arguments = (
            *self.preprocessing.kernel_arguments,
            self.tallies[rows],
            self.features[rows],
            False,
        )
        both = kernels.measure_serial, kernels.measure_parallel
        return not run_kernel(
            *both, len(captures), threads, buffers, templates, captures, *arguments
        )

    def fail(self, row: int, error: Exception) -> None:
        self.problems[row] = as_problem(error)
        self.features[row], self.tallies[row] = np.nan, 0

    def add(self, row: int, shot: Aligned) -> None:
        """Measure one shot. Raises `Unreadable`."""
        template, capture, pose, resized_from, _ = shot
        if pose is not None:
            self.poses[row] = pose
        if resized_from is not None:
            self.resized_from[row] = resized_from
        if not self.measure(slice(row, row + 1), template[None], capture[None], 1):
            raise Unreadable(arrays.NOT_BINARY)
        height, width = self.preprocessing.shape
        if template.shape != (height, width):  # it has a score, but the threshold does not apply
            self.problems[row] = Unreadable(
                f"wrong size: the template has {template.shape[1]}x{template.shape[0]} symbols, "
                f"and the model holds for {width}x{height}"
            )

    def shows_nothing(self, row: int) -> bool:
        """Whether a sound picture may be of another template."""
        if row in self.problems:  # a pattern that was never found has no features
            return isinstance(self.problems[row], NotFound) and np.isnan(self.features[row, MATCH])
        return self.features[row, MATCH] < _NO_LIKENESS * chance(self.preprocessing.shape)

    def _slip(self, row: int, shot: Aligned) -> str | None:
        blank = _BLANK_SHARE_IF_LEFT_OUT if self.preprocessing.looks_again else _BLANK_SHARE
        if reason := slips.unfinished(shot.as_taken, blank):
            return reason
        poor = self.features[row, MATCH] < _POOR_MATCH
        return slips.misplacement(shot.template, shot.capture) if poor else None

    def look_again(self, row: int, shot: Aligned) -> None:
        """At a doubtful shot: for a slip in the input, and then for its camera and its damage."""
        if row in self.problems:
            return
        if reason := self._slip(row, shot):
            self.problems[row] = NotFound(reason)
        try:
            mosaic.refuse(shot.as_taken)
        except Unreadable as problem:
            self.problems[row] = as_problem(problem)
        if self.preprocessing.looks_again:
            grey_levels = self.preprocessing.grey_levels
            take_second_look(shot.template, shot.capture, grey_levels, self.features[row])
            if shot.pose:
                allow_for_resampling(shot.as_taken, shot.pose.pixels_per_symbol, self.features[row])


# Given the first rows of some items and their numbers of shots: which of them get a second look.
Doubts = Callable[[Measurements, np.ndarray, np.ndarray], np.ndarray]


def no_doubts(measurements: Measurements, firsts: np.ndarray, shots: np.ndarray) -> np.ndarray:
    return np.zeros(len(firsts), bool)


def all_doubts(measurements: Measurements, firsts: np.ndarray, shots: np.ndarray) -> np.ndarray:
    return np.ones(len(firsts), bool)


def first_rows(shots: np.ndarray) -> np.ndarray:
    """Where each item begins, when items of so many shots follow one another."""
    return np.cumsum(shots) - shots


def _mangled(source: Source, item: int, way: Preprocessing, options: ReadOptions) -> str | None:
    """The reason, if the item's first shot shows the template of a name much like its own."""
    for reason, template in source.alternatives(item):
        with contextlib.suppress(Unreadable):
            if template is None:
                return reason
            shot = way.align(template, source.capture(item, 0), options.hint)
            if slips.shows(shot.template, shot.capture):
                return reason
    return None


def measure_each_way(
    source: Source,
    items: Sequence[int] | np.ndarray,
    ways: Sequence[Preprocessing],
    options: ReadOptions,
    doubts: Doubts = no_doubts,
) -> list[Measurements]:
    """Measure every shot of some items in several ways, and read it only once.

    The ways differ in their histogram matching alone, which bears on no second look.
    """
    numbers = np.asarray(items, np.int64)
    shots = source.shots[numbers]
    firsts, results = first_rows(shots), [Measurements(way, int(shots.sum())) for way in ways]
    main, *others = results
    step = int(np.clip(_PIXELS_A_TASK // np.prod(ways[0].capture_shape), 1, _ITEMS_A_TASK))

    def first_look(item: int, rows: range) -> dict[int, Aligned]:
        template, aligned = None, {}
        for shot, row in enumerate(rows):
            try:
                template = source.template(item) if template is None else template
                aligned[row] = ways[0].align(template, source.capture(item, shot), options.hint)
                if aligned[row].pose:  # it must not hold on to the whole frame
                    aligned[row] = aligned[row]._replace(unresampled=aligned[row].as_taken.copy())
                for measurements in results:
                    measurements.add(row, aligned[row])
            except Exception as error:  # one bad item must not end a lot
                for measurements in results:
                    measurements.fail(row, error)
        return aligned

    def measure_some(start: int) -> None:
        some = slice(start, start + step)
        work = zip(numbers[some].tolist(), firsts[some].tolist(), shots[some].tolist(), strict=True)
        aligned = [first_look(item, range(first, first + count)) for item, first, count in work]
        for doubtful in np.flatnonzero(doubts(main, firsts[some], shots[some])):
            for row, shot in aligned[doubtful].items():
                main.look_again(row, shot)
            item, first = int(numbers[start + doubtful]), int(firsts[start + doubtful])
            if main.shows_nothing(first) and (reason := _mangled(source, item, ways[0], options)):
                main.problems[first] = Unreadable(reason)

    map_in_threads(measure_some, range(0, len(numbers), step), options.threads)
    for measurements in others:
        measurements.features[:, PRINT_NOISE:] = main.features[:, PRINT_NOISE:]
        measurements.problems |= main.problems
    return results


def _measure_stack(
    source: Arrays, items: range, preprocessing: Preprocessing, threads: int | None, doubts: Doubts
) -> Measurements | None:
    """Aligned grey arrays in one call, or None if they need item-by-item care."""
    if source.stack is None or preprocessing.locate:
        return None
    chosen = slice(items.start, items.stop)
    templates = source.templates if len(source.templates) == 1 else source.templates[chosen]
    shapes = templates.shape[1:], source.stack.shape[1:]
    if shapes != (preprocessing.shape, preprocessing.capture_shape):
        return None
    templates, captures = arrays.as_bytes(templates), arrays.to_grey(source.stack[chosen], False)
    measurements, rows = Measurements(preprocessing, len(captures)), np.arange(len(captures))
    if not measurements.measure(slice(None), templates, captures, threads):
        return None  # a template is not binary

    def look_again(row: int) -> None:
        measurements.look_again(row, Aligned(templates[row % len(templates)], captures[row]))

    map_in_threads(
        look_again, rows[doubts(measurements, rows, source.shots[chosen])].tolist(), threads
    )
    return measurements


def measure(
    source: Source, items: range, preprocessing: Preprocessing, options: ReadOptions, doubts: Doubts
) -> Measurements:
    if isinstance(source, Arrays) and (
        stacked := _measure_stack(source, items, preprocessing, options.threads, doubts)
    ):
        return stacked
    return measure_each_way(source, items, [preprocessing], options, doubts)[0]
