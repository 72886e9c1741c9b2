"""Reading files, in folders or in zip archives. `lot.zip/a/1.png` is a path like any other."""

import contextlib
import functools
import os
import stat
import threading
import zipfile
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from bpcfast.atomic import PathLike
from bpcfast.errors import BpcfastError, Unreadable, bad_file, cause
from bpcfast.imaging import pictures
from bpcfast.imaging.formats import decode, signatures
from bpcfast.lots.files.live import is_open
from bpcfast.public import public
from bpcfast.reasons import Reason

NPY, ARROW, PARQUET = b"\x93NUMPY", b"ARROW1", b"PAR1"  # how such files begin
ARROW_STREAM = b"\xff\xff\xff\xff"
_SMALL = 1 << 25  # bytes; the header of a larger file is checked before the rest is read
_LARGEST = 1 << 32
_NO_WAITING = getattr(os, "O_NONBLOCK", 0)
_FLAGS = os.O_RDONLY | _NO_WAITING | getattr(os, "O_BINARY", 0)


def _open(path: str) -> int:
    """It waits for a file that a file server has lent out, but never for a pipe."""
    try:
        return os.open(path, _FLAGS)
    except BlockingIOError:
        return os.open(path, _FLAGS & ~_NO_WAITING)


def identity(path: str) -> tuple[int, int]:
    """Changes when the file does."""
    status = os.stat(path)
    return status.st_size, status.st_mtime_ns


def _member_name(member: zipfile.ZipInfo) -> str:
    name = member.filename
    if not member.flag_bits & 0x800:  # many archivers write UTF-8 and do not say so
        with contextlib.suppress(UnicodeError):
            name = name.encode("cp437").decode()
    return "/".join(part for part in name.replace("\\", "/").split("/") if part not in ("", "."))


class Archive:
    def __init__(self, path: str) -> None:
        try:
            self.file = zipfile.ZipFile(path)
        except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
            raise bad_file(f"the archive {path} is damaged: {cause(error)}") from None
        self.reading = threading.Lock()  # under some Pythons, threads cannot share a `ZipFile`
        self.members: dict[str, zipfile.ZipInfo] = {}
        for member in self.file.infolist():
            name = _member_name(member)
            is_file = not member.filename.endswith(("/", "\\"))
            if is_file and self.members.setdefault(name, member) is not member:
                raise bad_file(f"the archive {path} holds {name} twice; pack it again")


@functools.lru_cache(maxsize=8)
def _archive(path: str, *version: object) -> Archive:
    return Archive(path)


def in_archive(path: str) -> tuple[Archive, str] | None:
    """The zip file that a path leads into, and the rest of the path."""
    outer, inner = os.path.normpath(path), list[str]()
    while not os.path.exists(outer):
        outer, name = os.path.split(outer)
        if not name:
            return None
        inner.insert(0, name)
    if not os.path.isfile(outer):
        return None
    if not outer.lower().endswith(".zip"):
        with open(outer, "rb") as file:
            if file.read(4) != b"PK\x03\x04":
                return None
    # A forked child opens its own copy: it would share the position in the file otherwise.
    return _archive(os.path.abspath(outer), identity(outer), os.getpid()), "/".join(inner)


@contextlib.contextmanager
def open_binary(path: str) -> Iterator[tuple[IO[bytes], int]]:
    """A file or an archive's member, and its size."""
    found = None if os.path.lexists(path) else in_archive(path)
    if found is None or found[1] not in found[0].members:
        with open(path, "rb", opener=lambda name, _: _open(name)) as file:
            yield file, os.fstat(file.fileno()).st_size
    else:
        member = found[0].members[found[1]]
        with found[0].reading, found[0].file.open(member) as stream:
            yield stream, member.file_size


def _read_carefully(path: str) -> bytes:
    file: Any
    with open_binary(path) as (file, size):
        if size > _SMALL:
            decode.check_header(file)
        if size > _LARGEST:
            raise bad_file(f"too large: {size:,} bytes")
        return file.read(size)


def _read(path: str) -> bytes:
    try:
        descriptor = _open(path)
    except (NotADirectoryError, FileNotFoundError):
        if os.path.islink(path):
            raise Unreadable(
                "a dangling link: the file that it points to is missing", Reason.MISSING_FILE
            ) from None
        return _read_carefully(path)
    try:
        status = os.fstat(descriptor)
        if not stat.S_ISREG(status.st_mode):
            raise bad_file("not a regular file")
        size = status.st_size
        if size <= _SMALL and len(data := os.read(descriptor, size + 1)) == size:
            return data
    finally:
        os.close(descriptor)
    return _read_carefully(path)


def read_bytes(path: str) -> bytes:
    """Of a picture's file. Raises `Unreadable`."""
    try:
        return _read(path)
    except Unreadable:
        raise
    except (FileNotFoundError, NotADirectoryError):
        raise Unreadable("the file is missing", Reason.MISSING_FILE) from None
    except Exception as error:  # archives raise all kinds
        raise bad_file(f"cannot read the file: {cause(error)}") from None


def load_image(path: str) -> np.ndarray:
    """Like `read_image`, for callers that name the file themselves."""
    return decode.decode(read_bytes(path))


def _is_path(value: Any) -> bool:
    if isinstance(value, bytes):
        return b"\0" not in value and not signatures.format_of(value) and os.path.exists(value)
    return isinstance(value, str | os.PathLike)


@public
def read_image(path: PathLike | Any) -> np.ndarray:
    """Read a picture as every command reads it.

    Parameters
    ----------
    path : path, bytes, open file or Pillow image
        A path may lead into a zip archive. The content decides the format.

    Returns
    -------
    (H, W) array
        Upright, read-only grey of 8 or 16 bits.

    Examples
    --------
    In the folder that `bpcfast simulate . --items 16` fills:

    >>> picture = bpcfast.read_image("originals/000000.png")
    >>> picture.shape, picture.dtype.name
    ((64, 64), 'uint8')
    """
    if not _is_path(path):
        return pictures.one_capture(path, "picture")
    try:
        return load_image(os.fsdecode(path))
    except Unreadable as problem:
        raise BpcfastError(f"{path}: {problem}") from None


def is_pipe(path: str) -> bool:
    """Or a device."""
    return os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))


def head(path: str, size: int = signatures.BYTES) -> bytes:
    """The first bytes of a file, or none if they cannot be had."""
    if is_pipe(path) or is_open(path):  # what is read from a pipe would be lost
        return b""
    try:
        with open_binary(path) as (file, _):
            return file.read(size) or b""
    except Exception:
        return b""
