"""The first half of the one path: from captures to counts and features, a row per shot."""

import bisect
import contextlib
import enum
import functools
import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bpcfast.errors import NotFound, Unreadable, as_problem
from bpcfast.imaging import arrays, input_errors
from bpcfast.imaging.locating.pose import Pose
from bpcfast.imaging.sources import Source, Stacks
from bpcfast.kernels.counting.patterns import PATTERNS
from bpcfast.kernels.deciding import DECISION, NO_RULE
from bpcfast.kernels.feature import FEATURES, MATCH, RESIZED
from bpcfast.kernels.grain.sampling import PROBE, SHOT
from bpcfast.kernels.measure import Outputs
from bpcfast.kernels.threads import map_in_threads
from bpcfast.read_options import ReadOptions
from bpcfast.reasons import UNREADABLE, Finding, Reason
from bpcfast.scoring.measuring.preprocessing import Aligned, Grain, Plain, Preprocessing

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


def first_rows(shots: np.ndarray) -> np.ndarray:
    """Where each item begins, when items of so many shots follow one another."""
    return np.cumsum(shots) - shots


class Part(NamedTuple):
    """Items that follow one another, have as many shots each, and fit in memory together."""

    items: range  # their places among the measurements
    firsts: np.ndarray  # the first row of each
    shots: int


Pictures = Callable[[int], Aligned | None]  # those of a part, by their rows


def _room_for(rows: int, preprocessing: Preprocessing) -> Outputs:
    tallies = np.empty((rows, 2, PATTERNS), np.int32) if preprocessing.counts_flips else None
    if not preprocessing.has_extras:
        return Outputs(tallies, np.empty((rows, FEATURES)), None, None)
    probes = np.empty(rows * (preprocessing.grain is Grain.TO_COMPARE), PROBE)
    grains = np.empty(rows * (preprocessing.grain is Grain.TO_ENROL), SHOT)
    return Outputs(tallies, np.empty((rows, FEATURES)), probes, grains)


def _pictures_in(stacks: Stacks) -> Pictures:
    templates, captures = stacks
    return lambda row: Aligned(templates[row % len(templates)], captures[row])


class Measurements:
    """Of some items of a source, with a row for each shot; and what went wrong with any.

    Each of its `parts` needs a `first_look`, and threads may share them out.
    """

    def __init__(
        self,
        source: Source,
        items: range | np.ndarray,
        preprocessing: Preprocessing,
        options: ReadOptions,
    ) -> None:
        self._source, self._items, self._options = source, items, options
        chosen = slice(items.start, items.stop) if isinstance(items, range) else items
        self.preprocessing, self.shots = preprocessing, source.shots[chosen].copy()
        self._shot_counts: list[int] = self.shots.tolist()
        self._bounds = [0, *itertools.accumulate(self._shot_counts)]
        self.firsts, rows = np.array(self._bounds[:-1], np.int64), self._bounds[-1]
        self.outputs = tuple(outputs := _room_for(rows, preprocessing))
        self.tallies, self.features, self.probes, self.grains = outputs
        self.examined: set[int] = set()  # the items that got a `Step`, a problem or an excuse
        self.problems: dict[int, Unreadable] = {}  # this and the following are by row
        self.excuses: dict[int, Unreadable] = {}  # what a `Step.SIZE_CHECK` finds
        self.resized_from: dict[int, tuple[int, ...]] = {}
        self.poses: dict[int, Pose] = {}
        shapes = preprocessing.aligned_shapes
        self._stacks = source.stacks(chosen, shapes) if isinstance(chosen, slice) else None
        self.parts = self._parts()

    def rows_of(self, item: int) -> range:
        return range(self._bounds[item], self._bounds[item + 1])

    def _parts(self) -> list[Part]:
        most = len(self._items) if self._stacks else self.preprocessing.items_per_part
        parts, end = [], 0
        for shots, alike in itertools.groupby(self._shot_counts):
            begin, end = end, end + len(list(alike))
            for start in range(begin, end, most):
                stop = min(start + most, end)
                parts.append(Part(range(start, stop), self.firsts[start:stop], shots))
        return parts

    def first_look(
        self, part: Part, rule: Plain | None = None
    ) -> tuple[Pictures, np.ndarray | None]:
        """Read, align and measure every shot.

        A stack takes one compiled call. That also gives the decisions of a `rule`, if there is one.
        """
        if self._stacks:
            templates, captures = self._stacks
            threads = self._options.threads
            decisions = np.empty(len(part.items) if rule else 0, DECISION)
            if self.preprocessing.measure(
                templates, captures, self.outputs, threads, rule or NO_RULE, decisions
            ):
                return _pictures_in(self._stacks), decisions if rule else None
        return self._look_at_each(part), None  # also where a template is not binary

    def _look_at_each(self, part: Part) -> Pictures:
        aligned: dict[int, Aligned] = {}
        for item in part.items:
            number, template, first = int(self._items[item]), None, self._bounds[item]
            for shot in range(part.shots):
                row = first + shot
                try:
                    template = self._source.template(number) if template is None else template
                    capture = self._source.capture(number, shot)
                    aligned[row] = self.preprocessing.align(template, capture, self._options.hint)
                    self._measure_shot(row, aligned[row])
                    if self.preprocessing.scanned_at:
                        self._check_size(row, aligned[row], number, shot)
                except Exception as error:  # one bad item must not end a lot, or stop a line
                    self.problems[row] = as_problem(error)
                    self.features[row] = np.nan
                    if self.tallies is not None:
                        self.tallies[row] = 0
                if row in self.problems or row in self.excuses:
                    self.examined.add(item)
        return aligned.get

    def _measure_shot(self, row: int, shot: Aligned) -> None:
        """Raises `Unreadable`."""
        template, capture, pose, resized_from, _ = shot
        if pose is not None:
            self.poses[row] = pose
        outputs = tuple([whole if whole is None else whole[row:] for whole in self.outputs])
        if not self.preprocessing.measure(template[None], capture[None], outputs):
            raise Unreadable(arrays.NOT_BINARY, Reason.BAD_TEMPLATE)
        if resized_from is not None:
            self.resized_from[row], self.features[row, RESIZED] = resized_from, 1
        if template.shape != self.preprocessing.shape:  # it has a score, but no threshold
            height, width = self.preprocessing.shape
            self.problems[row] = Unreadable(
                f"wrong size: the template has {template.shape[1]}x{template.shape[0]} symbols, "
                f"and the model holds for {width}x{height}",
                Reason.WRONG_SIZE,
            )

    def _check_size(self, row: int, aligned: Aligned, number: int, shot: int) -> None:
        is_scan = functools.partial(self._source.is_scan, number, shot)
        if scaled := self.preprocessing.scaled(aligned, is_scan):
            self.excuses[row] = scaled

    def examine(self, part: Part, pictures: Pictures, steps: Sequence[int]) -> None:
        """Take the `Step` that each item needs."""

        def examine_item(item: int) -> None:
            step, rows = steps[item - part.items.start], self.rows_of(item)
            self.examined.add(item)
            for row in rows if step >= Step.INPUT_CHECK else ():
                if row not in self.problems and (shot := pictures(row)):
                    self._examine_shot(row, shot, step)
            is_checked = step >= Step.INPUT_CHECK or rows.start in self.problems
            if is_checked and self._shows_nothing(rows.start) and (why := self._mangled(item)):
                self.problems[rows.start] = Unreadable(why, Reason.MANGLED_SERIAL)

        least = int(Step.INPUT_CHECK)
        needy = [
            item
            for item, step in zip(part.items, steps, strict=True)
            if step >= least or item in self.examined
        ]
        map_in_threads(examine_item, needy, self._options.threads if self._stacks else 1)

    def _examine_shot(self, row: int, shot: Aligned, step: int) -> None:
        if problem := self._input_error(row, shot):
            self.problems[row] = problem
        elif step == Step.EXPOSURE_CHECK and self.preprocessing.is_clipped(shot):
            self.problems[row] = NotFound(_CLIPPED, Reason.CLIPPED)
        if step == Step.SECOND_LOOK:
            self.preprocessing.look_again(shot, self.features[row])

    def _input_error(self, row: int, shot: Aligned) -> Unreadable | None:
        try:
            input_errors.refuse_mosaic(shot.as_taken)
        except Unreadable as problem:
            return as_problem(problem)
        blank = _BLANK_SHARE_IF_LEFT_OUT if self.preprocessing.finds_damage else _BLANK_SHARE
        if unfinished := input_errors.unfinished(shot.as_taken, blank):
            return unfinished
        if not self.features[row, MATCH] < _POOR_MATCH:
            return None
        swapped = None if shot.pose else input_errors.swapped_bytes(shot.template, shot.as_taken)
        return swapped or input_errors.misplacement(shot.template, shot.capture)

    def _shows_nothing(self, row: int) -> bool:
        """Whether a valid picture may be of another template."""
        if row in self.problems:  # a pattern that was never found has no features
            return isinstance(self.problems[row], NotFound) and np.isnan(self.features[row, MATCH])
        return self.features[row, MATCH] < _NO_LIKENESS * chance(self.preprocessing.shape)

    def showing_nothing(self) -> list[int]:
        """The items of which some shot was measured, and may be of another template."""
        limit, matches = _NO_LIKENESS * chance(self.preprocessing.shape), self.features[:, MATCH]
        unlike = (row for row, match in enumerate(matches.tolist()) if match < limit)
        return [bisect.bisect(self._bounds, row) - 1 for row in unlike]

    def _mangled(self, item: int) -> str | None:
        """The reason, if the item's first shot shows the template of a name much like its own."""
        for reason, template in self._source.alternatives(number := int(self._items[item])):
            with contextlib.suppress(Unreadable):
                if template is None:
                    return reason
                capture = self._source.capture(number, 0)
                shot = self.preprocessing.align(template, capture, self._options.hint)
                if input_errors.shows(shot.template, shot.capture):
                    return reason
        return None

    def problem_in(self, rows: range) -> Finding | None:
        """Why a shot of an item could not be judged, if one could not."""
        for row in rows:
            if problem := self.problems.get(row):
                shot = f"shot {row - rows.start + 1}: " if len(rows) > 1 else ""
                return Finding(UNREADABLE, problem.code, f"{shot}{problem}")
        return None
