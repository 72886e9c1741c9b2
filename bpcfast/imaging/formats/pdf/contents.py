"""Which pictures a page draws and where, and whether it draws anything else."""

from typing import Any, NamedTuple

import numpy as np
import pikepdf

from bpcfast.imaging.formats.pdf import streams

_PAINTING = {"f", "F", "f*", "B", "B*", "b", "b*", "S", "s", "sh"}
_TEXT, _INVISIBLE = {"Tj", "TJ", "'", '"'}, 3
_OTHERS = "q Q cm Do Tr BDC scn gs re m n W W*"
_OPERATORS = " ".join([*_PAINTING, *_TEXT, _OTHERS])
# The entries of a graphics state that change the looks of a picture, and their neutral values.
_NEUTRAL: dict[str, list[Any]] = {
    "/SMask": ["/None"], "/ca": [1], "/BM": ["/Normal", "/Compatible"], "/TR": ["/Identity"],
    "/TR2": ["/Identity", "/Default"],
}  # fmt: skip
_NOWHERE, _IDENTITY = np.zeros(4), (1, 0, 0, 1, 0, 0)
_NOTHING: dict[str, Any] = {}


def matrix_of(numbers: Any) -> np.ndarray:
    """(3, 3), for points as columns."""
    a, b, c, d, e, f = map(float, numbers)
    return np.array([[a, c, e], [b, d, f], [0, 0, 1]])


def numbers_of(matrix: np.ndarray) -> list[float]:
    return matrix[:2].T.ravel().tolist()


def bounds(matrix: np.ndarray, box: Any = (0, 0, 1, 1)) -> np.ndarray:
    """Left, bottom, right and top of a box, once it is transformed."""
    left, bottom, right, top = map(float, box)
    corners = matrix[:2] @ [[left, left, right, right], [bottom, top, bottom, top], [1, 1, 1, 1]]
    return np.concatenate([corners.min(axis=1), corners.max(axis=1)])


def overlap(box: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.concatenate([np.maximum(box, other)[:2], np.minimum(box, other)[2:]])


class _State(NamedTuple):
    matrix: np.ndarray
    unclipped: np.ndarray  # a box on the page within which nothing is cut off
    text_mode: int = 0

    def clipped(self, boxes: list[Any]) -> "_State":
        """To a path of these boxes. Only a single upright one is understood."""
        is_simple = len(boxes) == 1 and boxes[0] and np.count_nonzero(self.matrix[:2, :2]) == 2
        box = bounds(self.matrix, boxes[0]) if is_simple else _NOWHERE
        return self._replace(unclipped=overlap(self.unclipped, box))


class Placed(NamedTuple):
    image: Any
    to_page: np.ndarray  # from the picture's unit square
    unclipped: np.ndarray

    @property
    def size(self) -> tuple[int, int]:
        return int(self.image.Width), int(self.image.Height)

    @property
    def pixels(self) -> int:
        return self.size[0] * self.size[1]

    @property
    def density(self) -> float:
        """Pixels per square unit of the page."""
        return self.pixels / (abs(np.linalg.det(self.to_page)) + 1e-12)

    @property
    def is_bilevel(self) -> bool:
        return bool(self.image.get("/ImageMask")) or self.image.get("/BitsPerComponent") == 1


class Contents:
    """It follows a page's operators, as far as they bear on pictures."""

    def __init__(self, page: pikepdf.Page) -> None:
        page.externalize_inline_images()
        paper = bounds(np.eye(3), page.mediabox)
        cropped = overlap(paper, bounds(np.eye(3), page.cropbox))
        self.shown = cropped if (cropped[2:] > cropped[:2]).all() else paper  # as viewers do
        self.pictures: list[Placed] = []  # with their masks
        self.has_other_marks = len(page.obj.get("/Annots", ())) > 0
        self._follow(page, page.resources, _State(np.eye(3), self.shown))

    def _follow(self, drawing: Any, resources: Any, start: _State) -> None:
        def named(kind: str, name: Any) -> Any:
            return resources.get(kind, _NOTHING).get(str(name), _NOTHING)

        state, saved, path = start, list[_State](), list[Any]()
        for instruction in pikepdf.parse_content_stream(drawing, _OPERATORS):
            match str(instruction.operator), list(instruction.operands):
                case "q", _:
                    saved.append(state)
                case "Q", _ if saved:
                    state = saved.pop()
                case "cm", numbers:
                    state = state._replace(matrix=state.matrix @ matrix_of(numbers))
                case "re", [left, bottom, width, height]:
                    path.append((left, bottom, left + width, bottom + height))
                case "m", _:
                    path.append(None)
                case "W" | "W*", _:
                    state = state.clipped(path)
                case "n", _:
                    path = []
                case "Tr", [mode]:
                    state = state._replace(text_mode=int(mode))
                case "Do", [name]:
                    self._draw(named("/XObject", name), resources, state)
                case "gs", [name]:
                    self._set(named("/ExtGState", name), resources, state)
                case "scn", [*_, name] if isinstance(named("/Pattern", name), pikepdf.Stream):
                    self._draw(named("/Pattern", name), resources, start)
                    self.has_other_marks = True
                case "BDC", [tag, _]:
                    self.has_other_marks |= tag == "/OC"  # a layer, which may be hidden
                case operator, _:
                    shows = operator in _TEXT and state.text_mode != _INVISIBLE
                    self.has_other_marks |= shows or operator in _PAINTING

    def _set(self, settings: Any, resources: Any, state: _State) -> None:
        for key, neutral in _NEUTRAL.items():
            self.has_other_marks |= settings.get(key, neutral[0]) not in neutral
        if isinstance(mask := settings.get("/SMask"), pikepdf.Dictionary):
            self._draw(mask.G, resources, state)

    def _draw(self, thing: Any, resources: Any, state: _State) -> None:
        if not isinstance(thing, pikepdf.Stream):
            raise ValueError("a picture of this page is missing")
        self.has_other_marks |= "/OC" in thing
        if thing.get("/Subtype") == "/Image":
            for part in (thing, thing.get("/SMask"), thing.get("/Mask")):
                if isinstance(part, pikepdf.Stream):
                    streams.take_own_size(part)
                    self.pictures.append(Placed(part, state.matrix, state.unclipped))
            return
        streams.content(thing)  # it raises if that is damaged
        state = state._replace(matrix=state.matrix @ matrix_of(thing.get("/Matrix", _IDENTITY)))
        self._follow(thing, thing.get("/Resources", resources), state.clipped([list(thing.BBox)]))
