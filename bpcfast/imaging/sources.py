"""Where pictures come from: the protocol that arrays and files share, and its array form."""

import functools
import hashlib
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from bpcfast.errors import BpcfastError, Unreadable
from bpcfast.imaging import arrays, pictures

Stacks = tuple[np.ndarray, np.ndarray]  # the templates, or one for all; and the captures
Shapes = tuple[tuple[int, ...], ...]  # of a template and of a capture


class Alternative(NamedTuple):
    """What an item's template may have been, before its name was mangled."""

    reason: str
    template: np.ndarray | None  # None if it cannot be restored


class Source(Protocol):
    """Items, each a template and one or more shots. Reading raises `Unreadable`."""

    shots: np.ndarray  # how many each item has
    # Whether a name from outside chose each template. A slip in it must not accuse the print.
    is_paired_by_name: bool = False

    @property
    def template_keys(self) -> Sequence[Hashable]:
        """Equal for the items that share a template."""

    def name(self, item: int) -> str: ...

    def template(self, item: int) -> np.ndarray:
        """Contiguous read-only uint8."""

    def capture(self, item: int, shot: int) -> np.ndarray:
        """Contiguous read-only grey."""

    def stacks(self, items: slice, shapes: Shapes) -> Stacks | None:
        """Those items at once, if they are plain grey single shots in memory, of these shapes."""
        return None

    def alternatives(self, item: int) -> Iterable[Alternative]:
        """To try where a capture matches nothing of its template."""
        return ()

    def is_scan(self, item: int, shot: int) -> bool | None:
        """None if nothing but the pixels is known."""
        return None


def _are_alike(members: Sequence[Any]) -> bool:
    """Plain arrays that make a stack, which is quicker."""
    if not all(isinstance(member, np.ndarray) and member.ndim == 2 for member in members):
        return False
    return len({(member.shape, member.dtype) for member in members}) == 1


class Arrays(Source):
    """Pictures in memory: arrays, or lists whose items are converted when they are read."""

    def __init__(self, templates: Any, captures: Any, noun: str = "capture") -> None:
        self.templates: Any = pictures.members_of(templates)
        if self.templates and _are_alike(self.templates):
            self.templates, templates = None, np.array(self.templates)
        self.noun, width = noun, 0
        self._is_plain = False
        if self.templates is None:
            self.templates = pictures.stack_of_templates(templates)
            width = self.templates.shape[2]
        if (members := pictures.members_of(captures)) is not None:
            self.items: Any = [pictures.shots_of(item, width) for item in members]
            self.shots = np.array([len(item) for item in self.items], np.int64)
        else:
            array = pictures.pixels_of(captures, f"{noun}s")
            axes = array.ndim - arrays.is_colour(array.shape, width)
            if axes not in (2, 3, 4):
                raise BpcfastError(
                    f"{noun}s must be (N, H, W) or (N, shots, H, W), not {array.shape}"
                )
            self.items = array if axes == 4 else array[:, None] if axes == 3 else array[None, None]
            same = np.array(self.items.shape[1], np.int64)  # for all items, in no more memory
            self.shots = np.ndarray(len(self.items), np.int64, same, strides=(0,))
            plain = self.items.ndim == 4 and self.items.shape[1] == 1 and array.dtype in arrays.GREY
            self._is_plain = plain and isinstance(self.templates, np.ndarray)
        if len(self.templates) not in (1, len(self.shots)):
            raise BpcfastError(
                f"there are {len(self.templates)} templates for {len(self.shots)} {noun}s; "
                "give one per item, or one for all"
            )
        if members is None and len(self.shots) and not self.shots[0]:
            raise BpcfastError(f"every {noun} needs at least one shot")

    def _key(self, item: int) -> Hashable:
        try:
            return hashlib.sha256(np.packbits(self.template(item) != 0).tobytes()).digest()
        except Unreadable:
            return item

    @functools.cached_property
    def template_keys(self) -> list[Hashable]:
        keys = list(map(self._key, range(len(self.templates))))
        return keys * len(self.shots) if len(keys) == 1 else keys

    def name(self, item: int) -> str:
        return f"{self.noun} {item}"

    def template(self, item: int) -> np.ndarray:
        return pictures.one_template(self.templates[item if len(self.templates) > 1 else 0])

    def capture(self, item: int, shot: int) -> np.ndarray:
        return pictures.one_capture(self.items[item][shot])

    def stacks(self, items: slice, shapes: Shapes) -> Stacks | None:
        if not self._is_plain or (self.templates.shape[1:], self.items.shape[2:]) != shapes:
            return None
        templates = self.templates if len(self.templates) == 1 else self.templates[items]
        return arrays.as_bytes(templates), arrays.to_grey(self.items[items, 0], False)
