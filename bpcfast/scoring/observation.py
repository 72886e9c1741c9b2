"""The first half of the one path: captures to per-pattern statistics, a row a shot."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from bpcfast.errors import Unreadable
from bpcfast.imaging import arrays, resample
from bpcfast.kernels.measure import measure_parallel, measure_range
from bpcfast.kernels.patterns import PATTERNS
from bpcfast.kernels.quality import FEATURES
from bpcfast.kernels.threads import each, spread
from bpcfast.scoring.sources import Source

if TYPE_CHECKING:
    from bpcfast.imaging.locate import Pose

Hint = Sequence[float] | np.ndarray | None


@dataclass(frozen=True, eq=False)
class Recipe:
    """How a model prepares a capture. Calibration and verification follow the same one."""

    shape: tuple[int, int]  # of the templates
    scale: int = 1  # pixels a symbol, after any resampling
    locate: bool = False
    reference: np.ndarray = field(default_factory=lambda: np.empty(0))  # quantiles to match
    levels: np.ndarray = field(default_factory=lambda: np.empty(0, np.int16))  # grey by pattern

    def align(
        self, template: np.ndarray, capture: np.ndarray, hint: Hint = None
    ) -> tuple[np.ndarray, np.ndarray, "Pose | None"]:
        """The template at one pixel a symbol, and the capture at exactly `scale` times its size."""
        if template.shape != self.shape:
            template = arrays.checked(template)
        height, width = template.shape
        if self.locate:
            from bpcfast.imaging.locate import find, rectify

            pose = find(arrays.checked(template), capture, hint)
            return template, rectify(capture, pose, template.shape, self.scale), pose
        if capture.shape != (height * self.scale, width * self.scale):
            capture = resample.to_scale(capture, template.shape, self.scale)
        return template, capture, None


class Observation:
    """Counts and features of some shots, and what went wrong with the others."""

    __slots__ = ("features", "poses", "problems", "recipe", "resized", "tallies")

    def __init__(self, recipe: Recipe, rows: int) -> None:
        self.recipe = recipe
        self.tallies = np.zeros((rows, 2, PATTERNS), np.int32)  # flips, then occurrences
        self.features = np.empty((rows, FEATURES))
        self.problems: dict[int, Unreadable] = {}
        self.resized: dict[int, tuple[int, ...]] = {}  # the sizes that crops came in
        self.poses: dict[int, Pose] = {}

    def fail(self, row: int, problem: Unreadable) -> None:
        self.problems[row] = type(problem)(str(problem))  # a copy holds on to no pictures
        self.features[row], self.tallies[row] = np.nan, 0

    def add(self, row: int, template: np.ndarray, given: np.ndarray, hint: Hint = None) -> None:
        """Measure one shot. Raises `Unreadable`."""
        recipe = self.recipe
        template, capture, pose = recipe.align(template, given, hint)
        if pose is not None:
            self.poses[row] = pose
        elif capture is not given:
            self.resized[row] = given.shape
        if measure_range(
            0, 1, template[None], capture[None],
            recipe.reference, recipe.levels, self.tallies, self.features, row,
        ):  # fmt: skip
            raise Unreadable(arrays.NOT_BINARY)
        if template.shape != recipe.shape:  # it has a score, but the threshold does not apply
            self.problems[row] = Unreadable(
                f"wrong size: the template has {template.shape[1]}x{template.shape[0]} symbols, "
                f"and the model holds for {recipe.shape[1]}x{recipe.shape[0]}"
            )


def observe(
    source: Source,
    items: Sequence[int] | np.ndarray,
    recipe: Recipe,
    hint: Hint = None,
    threads: int | None = 1,
) -> Observation:
    """Measure every shot of some items, one after the other."""
    shots = source.shots[np.asarray(items, np.int64)]
    observation = Observation(recipe, int(shots.sum()))
    firsts = np.cumsum(shots) - shots
    work = list(zip(np.asarray(items).tolist(), firsts.tolist(), shots.tolist(), strict=True))

    def measure(start: int) -> None:
        for item, first, count in work[start : start + 16]:
            template = None
            for shot in range(count):
                try:
                    template = source.template(item) if template is None else template
                    observation.add(first + shot, template, source.capture(item, shot), hint)
                except Unreadable as problem:
                    observation.fail(first + shot, problem)

    each(measure, range(0, len(work), 16), threads)
    return observation


def observe_stack(
    templates: np.ndarray, captures: np.ndarray, recipe: Recipe, threads: int | None
) -> Observation | None:
    """Measure aligned grey arrays in one call, or return None if they need item-by-item care."""
    size = (recipe.shape[0] * recipe.scale, recipe.shape[1] * recipe.scale)
    if recipe.locate or templates.shape[1:] != recipe.shape or captures.shape[1:] != size:
        return None
    seen = Observation(recipe, len(captures))
    pictures = arrays.as_bytes(templates), arrays.to_grey(captures, False)
    arguments = (*pictures, recipe.reference, recipe.levels, seen.tallies, seen.features, 0)
    return (
        None
        if spread(measure_range, measure_parallel, len(captures), threads, *arguments)
        else seen
    )
