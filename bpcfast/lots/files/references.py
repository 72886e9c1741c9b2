"""References to pictures, which are loaded only when they are needed."""

import contextlib
import hashlib
import os
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from bpcfast.errors import BpcfastError, Unreadable, cause
from bpcfast.imaging import arrays, pictures
from bpcfast.imaging.formats import decode
from bpcfast.lots.files import access
from bpcfast.reasons import Reason


class Loadable(Protocol):
    """A picture that is not a file of its own. Its `str` names it without revealing it."""

    def load(self) -> np.ndarray: ...

    def version(self) -> object:
        """Changes when the picture may have."""


class Absent(NamedTuple):
    """Stands for a picture that there is not."""

    reason: str
    code: Reason
    kind: type[Unreadable] = Unreadable

    def load(self) -> np.ndarray:
        raise self.kind(self.reason, self.code)

    def version(self) -> object:
        return None

    def __str__(self) -> str:
        return ""


class InMemory:
    """A picture that a program has handed over."""

    def __init__(self, pixels: np.ndarray) -> None:
        self._pixels = pixels

    def load(self) -> np.ndarray:
        return self._pixels

    def version(self) -> object:
        return None

    def __str__(self) -> str:
        return "an array"


Reference = str | Loadable  # a string is a path


def load(reference: Reference) -> np.ndarray:
    return access.load_image(reference) if isinstance(reference, str) else reference.load()


def load_template(reference: Reference) -> np.ndarray:
    return arrays.checked(arrays.as_bytes(load(reference)))


def absolute(reference: Reference) -> Reference:
    """One that holds in any working directory."""
    return os.path.abspath(reference) if isinstance(reference, str) else reference


def pages_of(reference: Reference) -> list[Callable[[], np.ndarray]]:
    """What loads each of its pictures. A file may have pages, attachments and appended files."""
    if isinstance(reference, str):
        return list(decode.pictures(access.read_bytes(reference)))
    return getattr(reference, "pages", [reference.load])


def file_of(reference: Reference) -> bytes | None:
    """A part of a picture counts as its `whole`."""
    whole = getattr(reference, "whole", reference)
    return access.read_bytes(whole) if isinstance(whole, str) else getattr(whole, "file", None)


def is_scan(reference: Reference) -> bool | None:
    """What its file says of that."""
    from bpcfast.imaging.formats import pillow

    return None if (data := file_of(reference)) is None else pillow.is_scan(data)


def version_of(reference: Reference) -> object:
    if not isinstance(reference, str):
        return reference.version()
    with contextlib.suppress(OSError, ValueError):
        return access.identity(reference)
    with contextlib.suppress(OSError, ValueError):  # systems differ in how a path into a zip fails
        found = access.in_archive(reference)
        member = found and found[0].members.get(found[1])
        return member and member.CRC
    return None


def content_digest(reference: Reference) -> str | None:
    """None if the picture cannot be had. A part of a picture counts as its `whole`."""
    reference = getattr(reference, "whole", reference)
    try:
        is_file = isinstance(reference, str)
        content = access.read_bytes(str(reference)) if is_file else load(reference).tobytes()
    except Exception:
        return None
    return hashlib.sha256(content).hexdigest()


class Holder(Protocol):
    """A file or a record batch that holds many pictures."""

    path: str

    def picture(self, column: Any, row: int) -> np.ndarray: ...


class Cell(NamedTuple):
    """One of them."""

    holder: Holder
    column: str | int | None  # a column's name, or a shot's number
    row: int

    def load(self) -> np.ndarray:
        return self.holder.picture(self.column, self.row)

    def version(self) -> object:
        return access.identity(self.holder.path), self.column, self.row

    def __str__(self) -> str:
        return f"{self.holder.path}#{self.row}"


class OnDisk:
    """Equal to any other opening of the same file. It travels to a worker as its path."""

    path: str

    def __eq__(self, other: object) -> bool:
        return isinstance(other, OnDisk) and other.path == self.path

    def __hash__(self) -> int:
        return hash(self.path)

    def __reduce__(self) -> tuple[Any, ...]:
        return _same_file, (type(self), os.path.abspath(self.path), os.path.getsize(self.path))


def _same_file(kind: Any, path: str, size: int) -> OnDisk:
    if os.path.getsize(path) != size:
        raise BpcfastError(f"{path} on a worker is not the client's")
    return kind(path)


class NpyFile(OnDisk):
    """A memory-mapped `.npy` file: (H, W), (N, H, W) or (N, shots, H, W), perhaps with colours."""

    def __init__(self, path: str, is_mapped: bool = True) -> None:
        try:
            array = np.asarray(np.load(path, "r" if is_mapped else None, allow_pickle=False))
        except (OSError, ValueError, EOFError) as error:
            raise BpcfastError(f"cannot read {path}: {cause(error)}") from None
        axes = array.ndim - arrays.is_colour(array.shape)
        if axes not in (2, 3, 4) or 0 in array.shape[1:]:
            raise BpcfastError(f"{path} must be (N, H, W) or (N, shots, H, W), not {array.shape}")
        self.path, self.array = path, array[None] if axes == 2 else array
        self.shots: list[int | None] = list(range(array.shape[1])) if axes == 4 else [None]

    def picture(self, column: int | None, row: int) -> np.ndarray:
        return pictures.one_capture(self.array[row] if column is None else self.array[row, column])
