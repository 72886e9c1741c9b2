"""The prints of the templates that a picture's barcodes name, and which code each belongs to."""

from collections.abc import Iterator
from typing import NamedTuple

import cv2
import numpy as np

from bpcfast.errors import NotFound, Unreadable, as_problem
from bpcfast.imaging.barcodes.reading import Code
from bpcfast.imaging.locating import search, second_prints, warp
from bpcfast.imaging.locating.locate import Mode, Target
from bpcfast.imaging.locating.pose import Pose
from bpcfast.imaging.locating.pyramid import Box, Pyramid, box_around
from bpcfast.imaging.locating.refine import Found
from bpcfast.reasons import Reason

# How far around a code its pattern is sought, in sides of the code: first near, then further.
_REACHES = 2.5, 6.0, 15.0
_SMALLEST = 0.12  # a pattern's side over its code's
_AS_NEAR = 1.3  # another code may be so many times nearer to a pattern than its own
_SAME_PLACE = 0.3  # of a pattern's side
_MOST_LAYOUTS = 4
_FEW_CODES = 4  # more codes than this make a sheet, where each search must be quick
NOT_NEAR = NotFound(
    "pattern not found near its barcode: it is absent, covered, cut off, or of another serial or "
    "key. Picture it whole, at 2 pixels per symbol or more",
    Reason.NOT_FOUND,
)
_MISPLACED = NotFound(
    "its pattern lies beside another barcode: picture this label alone", Reason.NOT_FOUND
)


class Print(NamedTuple):
    target: Target
    pose: Pose

    @property
    def centre(self) -> np.ndarray:
        return self.pose.corners.mean(axis=0)


def _axes(code: Code) -> np.ndarray:
    """(2, 2): its top edge and its left edge, as rows."""
    a, b, c, d = code.corners
    return np.array([b - a + c - d, d - a + c - b]) / 2


def _layout(code: Code, corners: np.ndarray) -> np.ndarray:
    """A pattern's corners as measured by its code. Labels of one design share it."""
    return (corners - code.centre) @ np.linalg.pinv(_axes(code))


def _is_same(layout: np.ndarray, other: np.ndarray) -> bool:
    gap = np.linalg.norm(layout - other, axis=1).max()
    return bool(gap < _SAME_PLACE * np.linalg.norm(layout[0] - layout[1]))


class Search:
    """`candidates` are the templates that each code may name, by the code's number."""

    def __init__(
        self, picture: np.ndarray, codes: list[Code], candidates: dict[int, list[Target]]
    ) -> None:
        self.picture, self.codes, self._candidates = picture, codes, candidates
        self.targets = {number: some[0] for number, some in candidates.items()}  # as found so far
        self.prints: list[Print] = []
        self.problems: dict[int, Unreadable] = {}  # of the codes that have no print
        self._layouts: list[np.ndarray] = []
        self._centres = np.array([code.centre for code in codes])

    def _if_new(self, found: Found | None) -> Found | None:
        known = [one.pose.corners for one in self.prints]
        return None if found is None or second_prints.overlaps(found.pose.corners, known) else found

    def _seek(self, number: int, box: Box, scales: list[float], mode: Mode) -> Found | None:
        near = [one.pose.corners for one in self.prints if _touches(one.pose.corners, box)]
        found = self.targets[number].seek(Pyramid(self.picture, box), scales, mode, near)
        return self._if_new(found)

    def _as_on_other_labels(self, number: int) -> Found | None:
        code, target = self.codes[number], self.targets[number]
        for layout in self._layouts:
            corners = layout @ _axes(code) + code.centre
            side = cv2.contourArea(np.float32(corners)) ** 0.5
            box = box_around(corners, side / 2, self.picture.shape)
            if min(box[2] - box[0], box[3] - box[1]) < min(target.shape):
                continue
            found = target.from_warp(Pyramid(self.picture, box), warp.of_corners(corners))
            if self._if_new(found):
                return found
            is_square = _is_square(layout, target)
            stretch = second_prints.stretch_of(code.corners) if is_square else search.SQUARE
            scale = side / np.sqrt(np.prod(target.shape) * max(stretch))
            for mode in (Mode(stretch), Mode(stretch, through_glare=True)):
                if found := self._seek(number, box, [scale], mode):
                    return found
        return None

    def _around(self, number: int, reach: float) -> Iterator[tuple[Box, list[float], Mode]]:
        """Where and how to search. On a sheet a quick search will do: one find shows the layout."""
        code, shape = self.codes[number], self.targets[number].shape
        box = box_around(code.centre[None], (reach + 0.5) * code.side, self.picture.shape)
        stretches = dict.fromkeys([search.SQUARE, second_prints.stretch_of(code.corners)])
        if len(self.codes) <= _FEW_CODES:
            for mode in (*map(Mode, stretches), Mode(through_glare=True)):
                yield box, search.scales(box, shape, mode.stretch), mode
            return
        distances = np.sort(np.linalg.norm(self._centres - code.centre, axis=1))
        if reach == _REACHES[0] or distances[_FEW_CODES - 1] > reach * code.side / 2:
            least = code.side / min(shape) * _SMALLEST
            for stretch in stretches:
                scales = [scale for scale in search.scales(box, shape, stretch) if scale >= least]
                yield box, scales, Mode(stretch, is_quick=True)

    def _near(self, number: int, reach: float) -> Found | None:
        for box, scales, mode in self._around(number, reach):
            if found := self._seek(number, box, scales, mode):
                layout = _layout(self.codes[number], found.pose.corners)
                self._layouts = [layout, *self._layouts][:_MOST_LAYOUTS]
                return self._as_on_other_labels(number) or found  # now clear of the box's edge
        return None

    def _try(self, number: int, reach: float) -> None:
        try:
            found = self._as_on_other_labels(number) or self._near(number, reach)
        except NotFound as problem:
            found, self.problems[number] = None, as_problem(problem)
        self.targets[number].forget()
        if found:
            self.prints.append(Print(self.targets[number], found.pose))
            del self.problems[number]

    def _try_each(self, number: int, reach: float) -> None:
        for target in self._candidates[number]:
            if self.problems.get(number) is NOT_NEAR:
                self.targets[number] = target
                self._try(number, reach)

    def _lightest(self, poses: list[Pose]) -> float | None:
        """On a sheet, half way from the lightest print to bare paper. That spares its text."""
        if len(poses) <= _FEW_CODES:
            return None
        middles = (
            pose._replace(corners=(pose.corners + pose.corners.mean(axis=0)) / 2) for pose in poses
        )
        lightest = max(middle.part_of(self.picture).mean() for middle in middles)
        return float(lightest + np.quantile(self.picture[::16, ::16], 0.9)) / 2

    def find_prints(self) -> None:
        """Near each code, and then a second print of any template anywhere."""
        self.problems = dict.fromkeys(self.targets, NOT_NEAR)
        numbers = list(self.targets)
        for some in numbers[:1], numbers:  # the first shows the others where to look
            for reach in _REACHES:
                for number in some:
                    self._try_each(number, reach)
        whole = Pyramid(self.picture, (0, 0, self.picture.shape[1], self.picture.shape[0]))
        for shape in {one.target.shape for one in self.prints}:
            alike = [one for one in self.prints if one.target.shape == shape]
            targets = list(dict.fromkeys(t for t in self.targets.values() if t.shape == shape))
            poses, codes = [one.pose for one in alike], [code.corners for code in self.codes]
            further = second_prints.further_prints(
                whole, targets, poses, codes, self._lightest(poses)
            )
            self.prints += [Print(target, found.pose) for target, found in further]

    def _belongs(self, number: int, layouts: dict[int, np.ndarray], centre: np.ndarray) -> bool:
        """A pattern may lie nearer to another serial's code only if other labels are alike."""
        distances = np.linalg.norm(self._centres - centre, axis=1)
        serial = self.codes[number].serial
        rivals = [n for n in self.targets if self.codes[n].serial != serial]
        if not rivals or distances[number] <= _AS_NEAR * distances[rivals].min():
            return True
        alike = sum(_is_same(layouts[number], other) for other in layouts.values())
        return alike >= max(2, len(layouts) / 4) or len(layouts) == 1

    def pair(self) -> dict[int, Print]:
        """Each code's own print, the nearest pairs first. The other codes have `problems`."""
        pairs = sorted(
            (float(np.linalg.norm(one.centre - self._centres[number])), number, k)
            for number, target in self.targets.items()
            for k, one in enumerate(self.prints)
            if one.target is target
        )
        own, used = dict[int, Print](), set[int]()
        for _, number, k in pairs:
            if number not in own and k not in used:
                own[number] = self.prints[k]
                used.add(k)
        layouts = {n: _layout(self.codes[n], one.pose.corners) for n, one in own.items()}
        self.problems = {n: self.problems.get(n, NOT_NEAR) for n in self.targets if n not in own}
        for number, one in own.items():
            if not self._belongs(number, layouts, one.centre):
                self.problems[number] = _MISPLACED
        return own


def _is_square(layout: np.ndarray, target: Target) -> bool:
    """Whether the code is, as its pattern shows."""
    (across, down), (height, width) = np.ptp(layout, axis=0), target.shape
    return bool(0.8 < across * height / (down * width) < 1.25)


def _touches(corners: np.ndarray, box: Box) -> bool:
    x, y = corners.T.tolist()
    return max(x) > box[0] and min(x) < box[2] and max(y) > box[1] and min(y) < box[3]
