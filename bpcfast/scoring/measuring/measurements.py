"""The first half of the one path: from captures to counts and features, a row per shot."""

import contextlib
import enum
import math
from collections.abc import Callable, Sequence

import numpy as np

from bpcfast.errors import NotFound, Unreadable, as_problem
from bpcfast.imaging import arrays, input_errors, mosaic
from bpcfast.imaging.locating.pose import Pose
from bpcfast.imaging.sources import Arrays, Source
from bpcfast.kernels import measure as kernels
from bpcfast.kernels.counting.patterns import PATTERNS
from bpcfast.kernels.feature import FEATURES, MATCH, RESIZED
from bpcfast.kernels.grain.sampling import PROBE, SHOT
from bpcfast.kernels.judging import DECISION
from bpcfast.kernels.threads import map_in_threads, run_kernel
from bpcfast.read_options import ReadOptions
from bpcfast.reasons import Reason
from bpcfast.scoring.measuring.preprocessing import Aligned, Grain, Preprocessing

_ITEMS_PER_TASK, _PIXELS_PER_TASK = 32, 1 << 24  # a task holds its pictures until any second look
_POOR_MATCH = 0.3  # a correlation; above it, no other placement could match far better
_NO_LIKENESS = 5  # deviations of chance
# The blank edge that makes a picture unfinished. A second look leaves a narrower one out.
_BLANK_SHARE, _BLANK_SHARE_IF_LEFT_OUT = 0.02, 0.125
_CLIPPED = "clipped: too many pixels are pure white or pure black. Change the exposure"


class Step(enum.IntEnum):
    """What is done to an item's pictures before its verdict stands. Each includes those above."""

    NONE = 0
    SIZE_CHECK = 1  # whether a scan shows the print at another size than the calibration's
    INPUT_CHECK = 2  # look for an error in the input: a mirrored picture, a mangled serial
    EXPOSURE_CHECK = 3  # look for clipping that the resampling of a frame hides
    SECOND_LOOK = 4  # instead of the last: leave out damage, measure again, and decide again

    @property
    def words(self) -> str:
        return self.name.lower().replace("_", " ")


def chance(shape: tuple[int, int]) -> float:
    """The standard deviation of the match between unrelated pictures."""
    return float((shape[0] - 2) * (shape[1] - 2)) ** -0.5


class Measurements:
    """Counts and features of some shots, and what went wrong with the others."""

    def __init__(self, preprocessing: Preprocessing, rows: int) -> None:
        self.preprocessing = preprocessing
        self.tallies = np.empty((rows, 2, PATTERNS), np.int32)  # flips, then occurrences
        self.features = np.empty((rows, FEATURES))
        self.probes = np.empty(rows * (preprocessing.grain is Grain.TO_COMPARE), PROBE)
        self.shots = np.empty(rows * (preprocessing.grain is Grain.TO_ENROL), SHOT)
        self.decisions = np.empty(rows, DECISION)  # at the first row of each item
        self.examined: set[int] = set()  # the rows that got a `Step` or an excuse
        self.problems: dict[int, Unreadable] = {}
        self.excuses: dict[int, Unreadable] = {}  # what a `Step.SIZE_CHECK` finds
        self.resized_from: dict[int, tuple[int, ...]] = {}
        self.poses: dict[int, Pose] = {}

    def measure(
        self, rows: slice, templates: np.ndarray, captures: np.ndarray, threads: int | None
    ) -> bool:
        """Stacks of aligned pictures into these rows. False if a template is not binary."""
        buffers = kernels.BUFFERS, kernels.buffer_size(templates, captures)
        outputs = self.tallies[rows], self.features[rows], self.probes[rows], self.shots[rows]
        arguments = self.preprocessing.settings_for(templates.shape[1:]), *outputs, False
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
        if scaled := self.preprocessing.scaled(shot):
            self.excuses[row] = scaled
            self.examined.add(row)
        if not self.measure(slice(row, row + 1), template[None], capture[None], 1):
            raise Unreadable(arrays.NOT_BINARY, Reason.BAD_TEMPLATE)
        if resized_from is not None:
            self.resized_from[row], self.features[row, RESIZED] = resized_from, 1
        height, width = self.preprocessing.shape
        if template.shape != (height, width):  # it has a score, but the threshold does not apply
            self.problems[row] = Unreadable(
                f"wrong size: the template has {template.shape[1]}x{template.shape[0]} symbols, "
                f"and the model holds for {width}x{height}",
                Reason.WRONG_SIZE,
            )

    def shows_nothing(self, row: int) -> bool:
        """Whether a valid picture may be of another template."""
        if row in self.problems:  # a pattern that was never found has no features
            return isinstance(self.problems[row], NotFound) and np.isnan(self.features[row, MATCH])
        return self.features[row, MATCH] < _NO_LIKENESS * chance(self.preprocessing.shape)

    def _input_error(self, row: int, shot: Aligned) -> Unreadable | None:
        try:
            mosaic.refuse(shot.as_taken)
        except Unreadable as problem:
            return as_problem(problem)
        blank = _BLANK_SHARE_IF_LEFT_OUT if self.preprocessing.finds_damage else _BLANK_SHARE
        if unfinished := input_errors.unfinished(shot.as_taken, blank):
            return unfinished
        poor = self.features[row, MATCH] < _POOR_MATCH
        return input_errors.misplacement(shot.template, shot.capture) if poor else None

    def _examine(self, row: int, shot: Aligned, step: int) -> None:
        self.examined.add(row)
        if row in self.problems:
            return
        if problem := self._input_error(row, shot):
            self.problems[row] = problem
        elif step == Step.EXPOSURE_CHECK and self.preprocessing.is_clipped(shot):
            self.problems[row] = NotFound(_CLIPPED, Reason.CLIPPED)
        if step == Step.SECOND_LOOK:
            self.preprocessing.look_again(shot, self.features[row])

    def take_steps(
        self,
        firsts: np.ndarray,
        shots: np.ndarray,
        next_steps: "NextSteps",
        aligned: Callable[[int], Aligned | None],
        threads: int | None = 1,
    ) -> np.ndarray:
        """Decide on some measured items, take the step that each needs, and return those steps."""
        steps = next_steps(self, firsts, shots)

        def examine(item: int) -> None:
            for row in range(firsts[item], firsts[item] + shots[item]):
                if shot := aligned(row):
                    self._examine(row, shot, steps[item])

        map_in_threads(examine, np.flatnonzero(steps >= Step.INPUT_CHECK).tolist(), threads)
        if (again := steps == Step.SECOND_LOOK).any():
            next_steps(self, firsts[again], shots[again])
        return steps


# Given the first rows of some items and their numbers of shots: the `Step` that each needs.
NextSteps = Callable[[Measurements, np.ndarray, np.ndarray], np.ndarray]


def no_steps(measurements: Measurements, firsts: np.ndarray, shots: np.ndarray) -> np.ndarray:
    return np.full(len(firsts), Step.NONE)


def all_steps(measurements: Measurements, firsts: np.ndarray, shots: np.ndarray) -> np.ndarray:
    return np.full(len(firsts), Step.SECOND_LOOK)


def first_rows(shots: np.ndarray) -> np.ndarray:
    """Where each item begins, when items of so many shots follow one another."""
    return np.cumsum(shots) - shots


def _mangled(
    source: Source, item: int, preprocessing: Preprocessing, options: ReadOptions
) -> str | None:
    """The reason, if the item's first shot shows the template of a name much like its own."""
    for reason, template in source.alternatives(item):
        with contextlib.suppress(Unreadable):
            if template is None:
                return reason
            shot = preprocessing.align(template, source.capture(item, 0), options.hint)
            if input_errors.shows(shot.template, shot.capture):
                return reason
    return None


def measure_items(
    source: Source,
    items: Sequence[int] | np.ndarray,
    preprocessing: Preprocessing,
    options: ReadOptions,
    next_steps: NextSteps = no_steps,
) -> Measurements:
    """Measure every shot of some items, one by one."""
    numbers = np.asarray(items, np.int64)
    shots = source.shots[numbers]
    firsts, measurements = first_rows(shots), Measurements(preprocessing, int(shots.sum()))
    pixels = math.prod(preprocessing.capture_shape)
    task = min(max(_PIXELS_PER_TASK // pixels, 1), _ITEMS_PER_TASK)

    def first_look(item: int, rows: range) -> dict[int, Aligned]:
        template, aligned = None, {}
        for shot, row in enumerate(rows):
            try:
                template = source.template(item) if template is None else template
                aligned[row] = preprocessing.align(
                    template, source.capture(item, shot), options.hint
                )
                if aligned[row].pose:  # it must not hold on to the whole frame
                    aligned[row] = aligned[row]._replace(unresampled=aligned[row].as_taken.copy())
                measurements.add(row, aligned[row])
            except Exception as error:  # one bad item must not end a lot
                measurements.fail(row, error)
        return aligned

    def measure_some(start: int) -> None:
        some = slice(start, start + task)
        work = list(zip(*(x[some].tolist() for x in (numbers, firsts, shots)), strict=True))
        aligned: dict[int, Aligned] = {}
        for item, first, count in work:
            aligned |= first_look(item, range(first, first + count))
        steps = measurements.take_steps(firsts[some], shots[some], next_steps, aligned.get)
        for (item, first, _), step in zip(work, steps.tolist(), strict=True):
            is_checked = step >= Step.INPUT_CHECK or first in measurements.problems
            lost = is_checked and measurements.shows_nothing(first)
            if lost and (reason := _mangled(source, item, preprocessing, options)):
                measurements.problems[first] = Unreadable(reason, Reason.MANGLED_SERIAL)

    map_in_threads(measure_some, range(0, len(numbers), task), options.threads)
    return measurements


def _measure_stack(
    source: Arrays,
    items: range,
    preprocessing: Preprocessing,
    threads: int | None,
    next_steps: NextSteps,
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

    def aligned(row: int) -> Aligned:
        return Aligned(templates[row % len(templates)], captures[row])

    measurements.take_steps(rows, source.shots[chosen], next_steps, aligned, threads)
    return measurements


def measure(
    source: Source,
    items: range,
    preprocessing: Preprocessing,
    options: ReadOptions,
    next_steps: NextSteps,
) -> Measurements:
    if isinstance(source, Arrays) and (
        stacked := _measure_stack(source, items, preprocessing, options.threads, next_steps)
    ):
        return stacked
    return measure_items(source, items, preprocessing, options, next_steps)
