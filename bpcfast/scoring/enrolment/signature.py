"""A signature: the signs of a print's grain, scrambled with a key that only its template gives.

The signs alone tell next to nothing of the template. Those of a million prints would, if they
were averaged, so no two signatures are scrambled alike.
"""

import functools
from typing import NamedTuple

import numpy as np

from bpcfast.errors import BpcfastError
from bpcfast.kernels.compiler.memory import read_only
from bpcfast.kernels.counting.patterns import PATTERNS
from bpcfast.kernels.grain import signing
from bpcfast.kernels.grain.sampling import MOST_SAMPLES, WORDS
from bpcfast.scoring.measuring.regions import Grid

VERSION = 1  # a signature of version 0 stands for a print that is not enrolled
WITHDRAWN = 1  # the byte after that 0, if it has been withdrawn
_NUMBERS = np.dtype([("version", "u1"), ("threshold", "u1"), ("expected", "u1"), ("noise", "i1")])
_STORED = np.dtype([("numbers", "<u4"), ("check", "<u4"), ("nonce", "<u8"), ("bits", "<u8", WORDS)])
BYTES = _STORED.itemsize
_STEPS, _STEPS_OF_NOISE = 255, 16  # of a match from 0 to 1; and of a logarithm's unit
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_COUNTER = np.arange(1, PATTERNS + 1, dtype=np.uint64) * _GOLDEN


def clipped(values: np.ndarray, least: float, most: float) -> np.ndarray:
    """As `np.clip`, which takes several times as long for a single item."""
    return np.minimum(np.maximum(values, least), most)


def _mixed(values: np.ndarray) -> np.ndarray:
    signing.mix(read_only(values).ravel(), mixed := np.empty(values.size, np.uint64))
    return mixed.reshape(values.shape)


@functools.cache
def _weights(count: int) -> np.ndarray:
    return _mixed(_COUNTER[:count])


def _digests(rows: np.ndarray, columns: int) -> np.ndarray:
    """Of the last so many numbers of each row."""
    signing.weigh(read_only(rows), _weights(columns), sums := np.empty(len(rows), np.uint64))
    return _mixed(sums)


def template_keys(tallies: np.ndarray) -> np.ndarray:
    """From how often each pattern occurs, which every measurement has at hand."""
    return _digests(tallies.reshape(-1, 2 * PATTERNS), PATTERNS)


def digests(bits: np.ndarray) -> np.ndarray:
    return _digests(bits, WORDS)


@functools.cache
def _counted(grid: Grid) -> np.ndarray:
    """The bits that belong to samples, and not to the padding of their rows."""
    grid.as_rows(flags := np.zeros((1, MOST_SAMPLES), bool))[..., : grid.columns] = True
    return np.packbits(flags, bitorder="little").view("<u8")


def matches(
    first: np.ndarray,
    second: np.ndarray,
    grid: Grid,
    pairs: tuple[np.ndarray, np.ndarray] | None = None,
) -> np.ndarray:
    """The correlation of signs: 1 if all agree, and 0 if half do. Row by row, or of these rows."""
    rows, others = pairs or [np.arange(len(first))] * 2
    assert pairs or len(first) == len(second)
    differences = np.empty(len(rows), np.int32)
    signing.count_differences(read_only(first), read_only(second), rows, others, differences)
    return 1 - differences / (grid.size / 2)


def best_matches(first: np.ndarray, second: np.ndarray, grid: Grid) -> np.ndarray:
    """Of each row of the first signs, with any row of the second."""
    differences = np.empty(len(first), np.int32)
    signing.fewest_differences(read_only(first), read_only(second), differences)
    return 1 - differences / (grid.size / 2)


class Signatures(NamedTuple):
    """Of some prints, in the clear."""

    bits: np.ndarray
    thresholds: np.ndarray  # the least match that is taken for the same print
    expected: np.ndarray  # of a picture as good as the enrolled one; 0 if that is not known
    noises: np.ndarray  # the enrolled picture's `feature.LOW_NOISE`


def _seals(stored: np.ndarray, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What scrambles the bits, and what shows that the header and the template are right."""
    own = _mixed(keys ^ _mixed(stored["nonce"]))
    check = (_mixed(own ^ stored["numbers"]) >> 32).astype(np.uint32)
    return _mixed(own[:, None] + _COUNTER[:WORDS]), check


def seal(signatures: Signatures, keys: np.ndarray) -> np.ndarray:
    """(N, `BYTES`) of uint8."""
    stored, numbers = np.zeros(len(keys), _STORED), np.zeros(len(keys), _NUMBERS)
    numbers["version"] = VERSION
    numbers["threshold"] = np.ceil(_STEPS * clipped(signatures.thresholds, 0, 1))
    numbers["expected"] = _STEPS * clipped(signatures.expected, 0, 1)
    numbers["noise"] = clipped(np.rint(_STEPS_OF_NOISE * signatures.noises), -128, 127)
    stored["numbers"] = numbers.view("<u4")
    stored["nonce"] = digests(signatures.bits) ^ _mixed(keys)
    stream, stored["check"] = _seals(stored, keys)
    stored["bits"] = signatures.bits ^ stream
    return stored.view(np.uint8).reshape(-1, BYTES)


def unseal(sealed: np.ndarray, keys: np.ndarray, grid: Grid) -> tuple[Signatures, np.ndarray]:
    """And which of them are sound, and of these templates."""
    stored = np.ascontiguousarray(sealed).view(_STORED).ravel()
    numbers, (stream, check) = stored["numbers"].copy().view(_NUMBERS), _seals(stored, keys)
    signatures = Signatures(
        bits=(stored["bits"] ^ stream) & _counted(grid),
        thresholds=numbers["threshold"] / _STEPS,
        expected=numbers["expected"] / _STEPS,
        noises=numbers["noise"] / _STEPS_OF_NOISE,
    )
    return signatures, (numbers["version"] == VERSION) & (stored["check"] == check)


def checked(given: object, items: int) -> np.ndarray:
    """A user's signatures, one for each item."""
    try:
        sealed = np.atleast_2d(np.asarray(given))
    except ValueError:
        sealed = np.empty(0)
    if sealed.dtype != np.uint8 or sealed.shape != (items, BYTES):
        raise BpcfastError(
            f"enrolled must be uint8 of the shape ({items}, {BYTES}): for each item, the row that "
            "Model.enrol gave, or zeros if it has none"
        )
    return sealed
