"""Where pictures come from: the protocol that arrays and files share, and its array form."""

import functools
import hashlib
from collections.abc import Hashable, Sequence
from typing import Any, Protocol

import numpy as np

from bpcfast.errors import BpcfastError
from bpcfast.imaging import arrays


class Source(Protocol):
    """Items, each a template and one or more shots. Reading raises `Unreadable`."""

    @property
    def shots(self) -> np.ndarray:
        """How many shots each item has."""

    @property
    def template_keys(self) -> Sequence[Hashable]:
        """Equal for the items that share a template."""

    def name(self, item: int) -> str: ...

    def template(self, item: int) -> np.ndarray:
        """Contiguous read-only uint8."""

    def capture(self, item: int, shot: int) -> np.ndarray:
        """Contiguous read-only grey."""


def shots_of(item: Any, width: int) -> Sequence[Any]:
    """One capture, or several shots of one print, as a sequence of pictures."""
    if isinstance(item, list | tuple) and len(item) and np.ndim(item[0]) >= 2:
        return item
    array = arrays.as_array(item, "capture")
    return list(array) if array.ndim - arrays.is_colour(array.shape, width) == 3 else [array]


def _is_one_picture(rows: Sequence[Any]) -> bool:
    return len(rows) > 0 and isinstance(rows[0], list | tuple) and all(map(np.isscalar, rows[0]))


class Arrays:
    """Captures in memory: one array, or a list whose items differ in size or number of shots."""

    def __init__(self, templates: Any, captures: Any, noun: str = "capture") -> None:
        self.templates, self.noun = arrays.as_templates(templates), noun
        self.width = self.templates.shape[2]
        self.stack: np.ndarray | None = None
        if isinstance(captures, list | tuple) and not _is_one_picture(captures):
            self.items: Any = [shots_of(item, self.width) for item in captures]
            self.shots = np.array([len(item) for item in self.items], np.int64)
        else:
            array = arrays.as_array(captures, f"{noun}s")
            axes = array.ndim - arrays.is_colour(array.shape, self.width)
            if axes not in (2, 3, 4):
                raise BpcfastError(
                    f"{noun}s must be (N, H, W) or (N, shots, H, W), not {array.shape}"
                )
            self.items = array if axes == 4 else array[:, None] if axes == 3 else array[None, None]
            self.shots = np.full(len(self.items), self.items.shape[1], np.int64)
            if self.items.ndim == 4 and self.items.shape[1] == 1 and array.dtype in arrays.GREY:
                self.stack = self.items[:, 0]
        if len(self.templates) not in (1, len(self.shots)):
            raise BpcfastError(
                f"there are {len(self.templates)} templates for {len(self.shots)} {noun}s; "
                "give one an item, or one for all"
            )
        if not self.shots.all():
            raise BpcfastError(f"every {noun} needs at least one shot")

    @functools.cached_property
    def template_keys(self) -> list[bytes]:
        digests = [hashlib.sha256(np.packbits(t != 0).tobytes()).digest() for t in self.templates]
        return digests * len(self.shots) if len(digests) == 1 else digests

    def name(self, item: int) -> str:
        return f"{self.noun} {item}"

    def template(self, item: int) -> np.ndarray:
        return arrays.as_bytes(self.templates[item if len(self.templates) > 1 else 0])

    def capture(self, item: int, shot: int) -> np.ndarray:
        return arrays.one_capture(self.items[item][shot])
