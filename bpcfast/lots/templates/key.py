"""Templates derived from a secret key and a serial number. docs/formats.md specifies the format."""

import hashlib
import hmac
import json
import os
import secrets
import struct
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from bpcfast import atomic
from bpcfast.errors import BpcfastError, cause
from bpcfast.lots.files.names import canonical
from bpcfast.lots.templates.serials import as_serial
from bpcfast.public import public

FORMAT = "bpcfast key"
FORMAT_VERSION = 1
SIZES = range(8, 4097)


@dataclass(frozen=True)
class Key:
    """A secret, and the size of its templates."""

    path: str = field(compare=False)
    shape: tuple[int, int]
    secret: bytes = field(repr=False)

    def _mac(self, purpose: bytes, message: bytes = b"") -> bytes:
        return hmac.digest(
            self.secret, purpose + struct.pack(">II", *self.shape) + message, "sha256"
        )

    @property
    def check(self) -> str:
        """Names the key and shows damage to its file, without revealing it."""
        return self._mac(b"bpcfast check 1\0").hex()[:16]

    def template(self, serial: str | int) -> np.ndarray:
        """The (H, W) template of a serial number; 1 is white. `7` and `007` are one serial."""
        name = canonical(as_serial(serial)).encode(errors="surrogatepass")
        seed, size = self._mac(b"bpcfast template 1\0", name), self.shape[0] * self.shape[1]
        stream = hashlib.shake_256(seed).digest((size + 7) // 8)
        return np.unpackbits(np.frombuffer(stream, np.uint8), count=size).reshape(self.shape)

    def find(self, name: str) -> "tuple[str, Derived] | None":
        return (name, Derived(self, canonical(name))) if name else None

    def __reduce__(self) -> tuple[Any, ...]:
        return _same_key, (self.path, self.check)  # workers read the file; the secret is not sent


def _same_key(path: str, check: str) -> Key:
    if (key := load_key(path)).check != check:
        raise BpcfastError(f"the key {path} on a worker is not the client's")
    return key


class Derived(NamedTuple):
    key: Key
    serial: str

    def load(self) -> np.ndarray:
        return self.key.template(self.serial)

    def version(self) -> object:
        return self.key.check


def create_key(path: atomic.PathLike, size: int) -> Key:
    """Make a key from the system's random source, readable by its owner alone."""
    if size not in SIZES:
        raise BpcfastError(f"the size must be from {SIZES[0]} to {SIZES[-1]} symbols, not {size}")
    key = Key(os.path.abspath(path), (size, size), secrets.token_bytes(32))
    document = {"format": FORMAT, "format_version": FORMAT_VERSION, "height": size, "width": size}
    document |= {"secret": key.secret.hex(), "check": key.check}
    try:
        os.makedirs(os.path.dirname(key.path), exist_ok=True)
        os.close(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600))  # claims the name
    except FileExistsError:
        raise BpcfastError(
            f"{path} exists, and a key is never overwritten. To use it, pass it as --key."
        ) from None
    except OSError as error:
        raise atomic.cannot_write(path, error) from None
    try:
        atomic.write(path, (json.dumps(document, indent=1) + "\n").encode(), 0o600)
    except BaseException:
        os.unlink(path)
        raise
    return key


@public
def load_key(path: atomic.PathLike) -> Key:
    """Read a key that `bpcfast generate --new-key` made.

    Parameters
    ----------
    path : path

    Returns
    -------
    Key
        Its `template(serial)` is an (H, W) array in which 1 is white.

    Examples
    --------
    After `bpcfast generate --new-key brand.key`:

    >>> bpcfast.load_key("brand.key").template("A0001").shape
    (64, 64)
    """
    try:
        with open(path, "rb") as file:
            document = json.loads(file.read(1 << 16))
        if document["format"] == FORMAT and document["format_version"] > FORMAT_VERSION:
            raise BpcfastError(f"the key {path} is from a newer bpcfast. Upgrade bpcfast.")
        shape = document["height"], document["width"]
        key = Key(os.path.abspath(path), shape, bytes.fromhex(document["secret"]))
        if key.check == document["check"] and all(side in SIZES for side in shape):
            return key
    except OSError as error:
        raise BpcfastError(
            f"cannot read the key {path}: {cause(error)}. `bpcfast generate --new-key` makes one."
        ) from None
    except BpcfastError:
        raise
    except (ValueError, TypeError, LookupError, struct.error):
        pass
    raise BpcfastError(f"{path} is not a bpcfast key, or is damaged. Restore it from a backup.")
