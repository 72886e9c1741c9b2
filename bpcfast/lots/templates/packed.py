"""Templates as one bit-packed Arrow file, sorted by a digest of their names for binary search."""

import functools
import hashlib
import json
import os
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from bpcfast import atomic
from bpcfast.errors import BpcfastError, Unreadable, cause
from bpcfast.kernels.threads import map_in_threads
from bpcfast.lots.files import access
from bpcfast.lots.files.names import canonical
from bpcfast.lots.files.references import Reference, load_template
from bpcfast.reasons import Reason
from bpcfast.scoring.results import strings

FORMAT_VERSION = 1
_METADATA = b"bpcfast.pack"
_BATCH_BYTES = 1 << 24


def _digest(name: str) -> int:
    text = canonical(name).encode(errors="surrogatepass")
    return int.from_bytes(hashlib.sha256(text).digest()[:8], "big")


def write_pack(
    templates: Sequence[tuple[str, Reference]],
    path: atomic.PathLike,
    threads: int | None = None,
    advance: Callable[[int], None] = lambda n: None,
) -> None:
    """All templates must be valid and of one size. Only the owner may read the file."""

    def read(index: int) -> np.ndarray:
        try:
            return load_template(templates[index][1])
        except Unreadable as problem:
            raise BpcfastError(f"{templates[index][1]}: {problem}") from None

    def packed(index: int) -> bytes:
        if (template := read(index)).shape != shape:
            raise BpcfastError(
                f"{templates[index][1]} differs in size from {templates[0][1]}; pack them apart"
            )
        return np.packbits(template).tobytes()

    shape = read(0).shape
    size = (shape[0] * shape[1] + 7) // 8
    digests = np.array([_digest(name) for name, _ in templates], np.uint64)
    order, step = np.argsort(digests), int(np.clip(_BATCH_BYTES // size, 1, 16384))
    about = {"format_version": FORMAT_VERSION, "height": shape[0], "width": shape[1]}
    kinds = {
        "digest": pa.uint64(),
        "name": pa.string(),
        "crc32": pa.uint32(),
        "bits": pa.binary(size),
    }
    schema = pa.schema(kinds, metadata={_METADATA: json.dumps(about)})
    with atomic.replacing(path, 0o600) as file, pa.ipc.new_file(file, schema) as writer:
        for start in range(0, len(order), step):
            chosen = order[start : start + step].tolist()
            bits = map_in_threads(packed, chosen, threads)
            names = strings([templates[k][0] for k in chosen])
            columns = [digests[chosen], names, list(map(zlib.crc32, bits)), bits]
            writer.write_batch(pa.record_batch(columns, schema=schema))
            advance(len(chosen))


class Pack:
    def __init__(self, path: str, is_mapped: bool = True) -> None:
        self.path = os.path.abspath(path)
        try:
            reader = pa.ipc.open_file(pa.memory_map(path) if is_mapped else Path(path).read_bytes())
            about = json.loads(reader.schema.metadata[_METADATA])
            if about["format_version"] > FORMAT_VERSION:
                raise BpcfastError(f"the pack {path} is from a newer bpcfast. Upgrade bpcfast.")
            self.shape = int(about["height"]), int(about["width"])
            self.batches = [reader.get_batch(k) for k in range(reader.num_record_batches)]
            self.step = self.batches[0].num_rows
            self.digests = np.concatenate([batch["digest"].to_numpy() for batch in self.batches])
            for batch in self.batches:
                batch.validate()
            size = (self.shape[0] * self.shape[1] + 7) // 8
            if reader.schema.field("bits").type != pa.binary(size) or min(self.shape) < 3:
                raise ValueError("its sizes disagree")
        except BpcfastError:
            raise
        except (OSError, ValueError, TypeError, LookupError, pa.ArrowException) as error:
            raise BpcfastError(
                f"{path} is not a pack of templates, or is damaged ({cause(error)}). "
                "`bpcfast pack` makes one."
            ) from None

    def __reduce__(self) -> tuple[Any, ...]:
        return _same_pack, (self.path, self.fingerprint)

    @functools.cached_property
    def fingerprint(self) -> str:
        """Of every template's name and checksum."""
        digest = hashlib.sha256(repr(self.shape).encode() + self.digests.tobytes())
        for batch in self.batches:
            digest.update(batch["crc32"].to_numpy().tobytes())
        return digest.hexdigest()

    def cell(self, column: str, row: int) -> Any:
        batch, index = divmod(row, self.step)
        cell = self.batches[batch][column].slice(index, 1)
        try:
            cell.validate(full=True)
        except pa.ArrowException:
            raise BpcfastError(
                f"the pack {self.path} is damaged; pack the templates again"
            ) from None
        return cell[0].as_py()

    def find(self, name: str) -> "tuple[str, Packed] | None":
        digest = np.uint64(_digest(name))
        row = int(self.digests.searchsorted(digest))
        while row < len(self.digests) and self.digests[row] == digest:
            if canonical(stored := self.cell("name", row)) == canonical(name):
                return stored, Packed(self, row)
            row += 1
        return None


@functools.lru_cache(maxsize=1)
def _opened(path: str, *version: object) -> Pack:
    return Pack(path)


def _same_pack(path: str, fingerprint: str) -> Pack:
    if (pack := _opened(path, access.identity(path), fingerprint)).fingerprint != fingerprint:
        raise BpcfastError(f"the pack {path} on a worker is not the client's")
    return pack


class Packed(NamedTuple):
    pack: Pack
    row: int

    def load(self) -> np.ndarray:
        bits, (height, width) = self.pack.cell("bits", self.row), self.pack.shape
        if zlib.crc32(bits) != self.pack.cell("crc32", self.row):
            raise Unreadable(
                "its checksum in the pack is wrong; pack the templates again", Reason.BAD_TEMPLATE
            )
        symbols = np.unpackbits(np.frombuffer(bits, np.uint8), count=height * width)
        return symbols.reshape(height, width)

    def version(self) -> object:
        return access.identity(self.pack.path), self.row
