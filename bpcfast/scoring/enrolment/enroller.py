"""From the grain of genuine prints to their signatures.

The prints are split into two halves, and each is cleaned of what the other has in common. Pairs
within a half then show how well another print matches, since neither had a part in the other.
"""

from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from bpcfast.kernels.grey.grain import GRAIN
from bpcfast.scoring.enrolment import signature
from bpcfast.scoring.enrolment.common import FEWEST, Common
from bpcfast.scoring.enrolment.evidence import Evidence
from bpcfast.scoring.enrolment.forecast import Forecast
from bpcfast.scoring.enrolment.grains import SHOT, probes_of_shots
from bpcfast.scoring.enrolment.threshold import Threshold
from bpcfast.scoring.measuring.measurements import first_rows
from bpcfast.scoring.measuring.regions import Grid

BATCH = 512  # items to sign at a time
_CONTEXT = 128  # shots to learn from at least, with earlier ones if need be
_MOST_PAIRED = 96  # prints of each half


class _Pairs(NamedTuple):
    """Of a signature and a later print, by their rows."""

    signed: np.ndarray
    other: np.ndarray
    matches: np.ndarray


def _first_equal(values: Iterable[Hashable]) -> np.ndarray:
    """For each value, where it first occurs."""
    places: dict[Hashable, int] = {}
    return np.array([places.setdefault(value, place) for place, value in enumerate(values)])


def _halves(firsts: np.ndarray) -> list[np.ndarray]:
    """Masks of the shots, at random, since the places on a plate take turns. Few stay together."""
    prints = np.unique(firsts, return_inverse=True)[1]
    count = prints.max() + 1
    if count < 2 * FEWEST:
        return [np.ones(len(prints), bool)]
    is_first = np.random.default_rng(0).permutation(count)[prints] < count // 2
    return [is_first, ~is_first]


def _pairs(bits: np.ndarray, probes: np.ndarray, halves: list[np.ndarray], grid: Grid) -> _Pairs:
    found = []
    for half in halves:
        rows = np.flatnonzero(half)[-_MOST_PAIRED:]
        signed, other = (rows[side] for side in np.triu_indices(len(rows), 1))
        found.append((signed, other, signature.matches(bits[signed], probes[other], grid)))
    return _Pairs(*map(np.concatenate, zip(*found, strict=True)))


class Enroller:
    """For the prints of one run, batch after batch."""

    def __init__(self, grid: Grid) -> None:
        self.evidence, self._grid = Evidence(), grid
        self._earlier, self._earlier_names = np.empty(0, SHOT), list[Hashable]()
        self._common = Common(self._earlier["planes"][:, GRAIN], self._earlier["key"], grid)
        self._threshold, self._forecast = Threshold(grid), Forecast(grid)

    def _with_earlier(
        self, shots: np.ndarray, names: list[Hashable]
    ) -> tuple[np.ndarray, list[Hashable]]:
        """Enough shots to learn from, which end in the new ones."""
        if (wanted := _CONTEXT - len(shots)) > 0:
            shots = np.concatenate([self._earlier[-wanted:], shots])
            names = self._earlier_names[-wanted:] + names
        self._earlier, self._earlier_names = shots[-_CONTEXT:], names[-_CONTEXT:]
        return shots, names

    def _clean(
        self, shots: np.ndarray, halves: list[np.ndarray], is_first: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The signs of each half without what the other has in common; and `Common.closest`."""
        samples, keys = shots["planes"][:, GRAIN], shots["key"]
        bits, closest = np.empty((len(shots), signature.WORDS), np.uint64), np.zeros(len(shots))
        for half in halves:
            self._common = Common(samples[~half & is_first], keys[~half & is_first], self._grid)
            bits[half] = self._common.own_signs(samples[half], keys[half])
            closest[half] = self._common.closest(bits[half], keys[half])
        return bits, closest

    def _sealed(
        self, shots: np.ndarray, bits: np.ndarray, thresholds: np.ndarray, expected: np.ndarray
    ) -> np.ndarray:
        """One print's forecast may be high by chance, so it counts only up to the usual one."""
        known = np.minimum(expected, self._forecast.usual) * shots["is_whole"]
        signatures = signature.Signatures(bits, thresholds, known, shots["noise"])
        return signature.seal(signatures, shots["key"])

    def sign(self, items: Sequence[np.ndarray], names: Sequence[Hashable]) -> np.ndarray:
        """Learn from the shots of some items, and sign each's first. One name means one print.

        An item whose shots do not match one another gets zeros.
        """
        counts = np.array(list(map(len, items)))
        new = np.frombuffer(b"".join(item.tobytes() for item in items), SHOT)
        of_shots = [name for name, count in zip(names, counts, strict=True) for _ in range(count)]
        shots, all_names = self._with_earlier(new, of_shots)
        probes, rows = probes_of_shots(shots, self._grid).bits, np.arange(len(shots))
        by_name, by_picture = _first_equal(all_names), _first_equal(map(bytes, probes))
        firsts = by_picture[by_name[by_picture]]  # a picture that comes twice shows one print
        is_first, is_new = firsts == rows, rows >= len(shots) - len(new)
        is_frozen = by_name != by_name[by_picture]  # it came under another name before

        halves = _halves(firsts)
        bits, closest = self._clean(shots, halves, is_first)
        pairs = _pairs(bits, probes, [half & is_first for half in halves], self._grid)
        of_one_template = shots["key"][pairs.signed] == shots["key"][pairs.other]
        self._threshold.learn(pairs.matches, of_one_template)
        self._forecast.learn(shots, bits, probes, np.where(by_picture == rows, firsts, rows))

        thresholds = self._threshold.of(shots["noise"], closest)
        expected = self._forecast.expected(shots, bits, probes)
        is_unlike = signature.matches(bits[firsts], probes, self._grid) < thresholds[firsts]
        is_unlike &= ~is_first

        fresh, counted = is_new[pairs.other], is_new & is_first
        self.evidence.add_pairs(
            pairs.matches[fresh], thresholds[pairs.signed][fresh], of_one_template[fresh]
        )
        self.evidence.add_prints(thresholds[counted], expected[counted], self._forecast.usual > 0)
        self.evidence.unlike += int(is_unlike[is_new].sum())
        self.evidence.frozen += int(is_frozen[is_new].sum())

        signed = rows[is_new][first_rows(counts)]
        sealed = self._sealed(shots, bits, thresholds, expected * ~is_frozen)[signed]
        sealed[(counts > 1) & np.logical_or.reduceat(is_unlike, signed)] = 0
        return sealed

    def sign_for_now(self, shots: np.ndarray) -> np.ndarray:
        """By what earlier prints have shown. `sign` gives better signatures once more have come."""
        bits = self._common.own_signs(shots["planes"][:, GRAIN], shots["key"])
        thresholds = self._threshold.of(shots["noise"], self._common.closest(bits, shots["key"]))
        expected = self._forecast.expected(shots, bits, probes_of_shots(shots, self._grid).bits)
        return self._sealed(shots, bits, thresholds, expected)


def warm_up(grid: Grid) -> None:
    """Load the kernels, so that no print on a line waits for them."""
    Enroller(grid).sign_for_now(np.zeros(1, SHOT))
