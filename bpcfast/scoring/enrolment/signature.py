"""A signature: the signs of a print's grain, scrambled with a key that only its template gives.

The signs alone tell next to nothing of the template. Those of a million prints would, if they
were averaged, so no two signatures are scrambled alike.
"""

import functools
from typing import NamedTuple

import numpy as np

from bpcfast.errors import BpcfastError
from bpcfast.kernels.counting.patterns import PATTERNS
from bpcfast.scoring.measuring.regions import MOST_SAMPLES, Grid

VERSION = 1  # a signature of version 0 stands for a print that is not enrolled
WORDS = MOST_SAMPLES // 64
_NUMBERS = np.dtype([("version", "u1"), ("threshold", "u1"), ("expected", "u1"), ("noise", "i1")])
_STORED = np.dtype([("numbers", "<u4"), ("check", "<u4"), ("nonce", "<u8"), ("bits", "<u8", WORDS)])
BYTES = _STORED.itemsize
_STEPS, _STEPS_OF_NOISE = 255, 16  # of a match from 0 to 1; and of a logarithm's unit
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def _mixed(words: np.ndarray) -> np.ndarray:
    """The output function of SplitMix64."""
    words = (words ^ words >> 30) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ words >> 27) * np.uint64(0x94D049BB133111EB)
    return words ^ words >> 31


_COUNTER = np.arange(1, PATTERNS + 1, dtype=np.uint64) * _GOLDEN
_WEIGHTS = _mixed(_COUNTER)


def _digests(rows: np.ndarray) -> np.ndarray:
    return _mixed(rows.astype(np.uint64) @ _WEIGHTS[: rows.shape[1]])


def template_keys(occurrences: np.ndarray) -> np.ndarray:
    """From the 512 counts of each template, which every measurement has at hand."""
    return _digests(occurrences)


def _packed(flags: np.ndarray) -> np.ndarray:
    return np.packbits(flags, axis=-1, bitorder="little").view("<u8")


@functools.cache
def _counted(grid: Grid) -> np.ndarray:
    """The bits that belong to samples, and not to the padding of their rows."""
    grid.as_rows(flags := np.zeros((1, MOST_SAMPLES), bool))[..., : grid.columns] = True
    return _packed(flags)[0]


def signs(samples: np.ndarray, grid: Grid) -> np.ndarray:
    """(N, words): a bit is set where the print is darker than its template explains."""
    return _packed(samples < 0) & _counted(grid)


def matches(first: np.ndarray, second: np.ndarray, grid: Grid) -> np.ndarray:
    """The correlation of signs: 1 if all agree, and 0 if half do. The arrays broadcast."""
    return 1 - 2 * np.bitwise_count(first ^ second).sum(axis=-1, dtype=np.int32) / grid.size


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
    numbers["threshold"] = np.ceil(_STEPS * np.clip(signatures.thresholds, 0, 1))
    numbers["expected"] = _STEPS * np.clip(signatures.expected, 0, 1)
    numbers["noise"] = np.clip(np.rint(_STEPS_OF_NOISE * signatures.noises), -128, 127)
    stored["numbers"] = numbers.view("<u4")
    stored["nonce"] = _digests(signatures.bits) ^ _mixed(keys)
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
