"""From the grain of genuine prints to their signatures.

The prints are split into two halves, and each is cleaned of what the other has in common. Pairs
within a half then show how well another print matches, since neither had a part in the other.
"""

import functools
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from bpcfast.kernels.grain.sampling import SHOT, WORDS, move_to_front
from bpcfast.scoring.enrolment import signature
from bpcfast.scoring.enrolment.evidence import Evidence
from bpcfast.scoring.enrolment.grains import Grains
from bpcfast.scoring.enrolment.learning import FEWEST, Common, Forecast, Threshold, estimates
from bpcfast.scoring.measuring.measurements import first_rows
from bpcfast.scoring.measuring.regions import Grid

_CONTEXT = 128  # shots to learn from at least, with earlier ones if need be
_MOST_PAIRED = 96  # prints of each half


class _Repeats(NamedTuple):
    """For each shot."""

    firsts: np.ndarray  # the row of the first shot of its print
    is_first: np.ndarray
    is_second: np.ndarray  # a further picture of a print, and not the same one again
    is_frozen: np.ndarray  # the picture came under another name before


def _first_equal(values: Sequence[Hashable]) -> np.ndarray:
    """For each value, where it first occurs."""
    places: dict[Hashable, int] = {}
    return np.array(list(map(places.setdefault, values, range(len(values)))))


def _repeats(names: Sequence[Hashable], probes: np.ndarray) -> _Repeats:
    by_name, by_picture = _first_equal(names), _first_equal(signature.digests(probes).tolist())
    firsts = by_picture[by_name[by_picture]]  # a picture that comes twice shows one print
    is_first = firsts == (rows := np.arange(len(names)))
    is_second = ~is_first & (by_picture == rows)
    return _Repeats(firsts, is_first, is_second, is_frozen=by_name != by_name[by_picture])


@functools.lru_cache(64)
def _shuffled(count: int) -> np.ndarray:
    return np.random.default_rng(0).permutation(count)


def _halves(repeats: _Repeats) -> list[np.ndarray]:
    """Masks of the shots, at random, since the places on a plate take turns. Few stay together."""
    prints = (np.cumsum(repeats.is_first) - 1)[repeats.firsts]
    count = prints.max() + 1
    if count < 2 * FEWEST:
        return [np.ones(len(prints), bool)]
    is_in_one = _shuffled(int(count))[prints] < count // 2
    return [is_in_one, ~is_in_one]


@functools.cache
def _all_pairs() -> np.ndarray:
    """Later and earlier numbers. The pairs among any first few numbers come first."""
    return np.array(np.tril_indices(_MOST_PAIRED, -1))


def _pairs(halves: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The rows of a signature and of a later print, within each half."""
    latest = [np.flatnonzero(half)[-_MOST_PAIRED:] for half in halves]
    pairs = (rows[_all_pairs()[:, : len(rows) * (len(rows) - 1) // 2]] for rows in latest)
    later, earlier = np.concatenate(list(pairs), axis=1)
    return earlier, later


class Enroller:
    """For the prints of one run, batch after batch."""

    def __init__(self, grid: Grid) -> None:
        self.evidence, self._grid = Evidence(), grid
        self._earlier, self._earlier_names = np.empty(0, SHOT), list[Hashable]()
        self._common = Common(self._earlier, np.arange(0), grid)
        self._threshold, self._forecast = Threshold(grid), Forecast()

    def _with_earlier(
        self, shots: np.ndarray, names: list[Hashable]
    ) -> tuple[np.ndarray, list[Hashable]]:
        """Enough shots to learn from, which end in the new ones."""
        if self._earlier_names and (wanted := _CONTEXT - len(shots)) > 0:
            shots = np.concatenate([self._earlier[-wanted:], shots])
            names = self._earlier_names[-wanted:] + names
        self._earlier, self._earlier_names = shots[-_CONTEXT:], names[-_CONTEXT:]
        return shots, names

    def _clean(
        self, shots: np.ndarray, halves: list[np.ndarray], is_first: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The signs of each half without what the other has in common; and `Common.closest`."""
        bits, closest = np.empty((len(shots), WORDS), np.uint64), np.zeros(len(shots))
        for half in halves:
            self._common = Common(shots, np.flatnonzero(~half & is_first), self._grid)
            bits[half] = own = self._common.own_signs(shots, np.flatnonzero(half))
            closest[half] = self._common.closest(own, shots["key"][half])
        return bits, closest

    def _sealed(
        self, shots: np.ndarray, bits: np.ndarray, thresholds: np.ndarray, expected: np.ndarray
    ) -> np.ndarray:
        """One print's forecast may be high by chance, so it counts only up to the usual one."""
        known = np.minimum(expected, self._forecast.usual) * shots["is_whole"]
        signatures = signature.Signatures(bits, thresholds, known, shots["noise"])
        return signature.seal(signatures, shots["key"])

    def sign(self, grains: Grains, names: Sequence[Hashable]) -> np.ndarray:
        """Learn from the shots of some items, and sign each's first. One name means one print.

        An item without shots gets zeros, and so does one whose shots do not match one another.
        """
        signatures = np.zeros((len(names), signature.BYTES), np.uint8)
        if len(items := np.flatnonzero(grains.counts)):
            counts = grains.counts[items]
            of_shots = [names[item] for item in items.repeat(counts).tolist()]
            sealed, is_unlike = self._sign_shots(grains.shots, of_shots)
            signatures[items] = sealed[firsts := first_rows(counts)]
            signatures[items[(counts > 1) & np.logical_or.reduceat(is_unlike, firsts)]] = 0
        return signatures

    def _sign_shots(self, new: np.ndarray, names: list[Hashable]) -> tuple[np.ndarray, np.ndarray]:
        """A signature of each, and whether it is unlike the first picture of its print."""
        shots, names = self._with_earlier(new, names)
        probes, keys = np.ascontiguousarray(shots["signs"]), np.ascontiguousarray(shots["key"])
        rows, repeats = np.arange(len(shots)), _repeats(names, probes)
        firsts, is_first, is_second, is_frozen = repeats
        halves = _halves(repeats)
        bits, closest = self._clean(shots, halves, is_first)

        signed, other = pairs = _pairs([half & is_first for half in halves])
        of_pairs = signature.matches(bits, probes, self._grid, pairs)
        of_one_template = keys[signed] == keys[other]
        self._threshold.learn(of_pairs, of_one_template)
        thresholds = self._threshold.of(shots["noise"], closest)

        estimated = estimates(shots, signature.matches(bits, probes, self._grid))
        with_first = signature.matches(bits, probes, self._grid, (firsts, rows))
        self._forecast.correct(estimated[firsts[is_second]], with_first[is_second])
        self._forecast.learn(shots, estimated)
        expected = self._forecast.expected(estimated)
        is_unlike = ~is_first & (with_first < thresholds[firsts])

        is_new = rows >= len(shots) - len(new)
        fresh, counted = is_new[other], is_new & is_first
        self.evidence.add_pairs(of_pairs[fresh], thresholds[signed[fresh]], of_one_template[fresh])
        self.evidence.add_prints(thresholds[counted], expected[counted], self._forecast.usual > 0)
        self.evidence.among_too_few += int(counted.sum()) * (len(halves) == 1)
        self.evidence.unlike += int(is_unlike[is_new].sum())
        self.evidence.frozen += int(is_frozen[is_new].sum())
        sealed = self._sealed(shots, bits, thresholds, expected * ~is_frozen)
        return sealed[-len(new) :], is_unlike[is_new]

    def sign_for_now(self, shots: np.ndarray) -> np.ndarray:
        """By what earlier prints have shown. `sign` gives better signatures once more have come."""
        bits = self._common.own_signs(shots, np.arange(len(shots)))
        thresholds = self._threshold.of(shots["noise"], self._common.closest(bits, shots["key"]))
        estimated = estimates(shots, signature.matches(bits, shots["signs"], self._grid))
        return self._sealed(shots, bits, thresholds, self._forecast.expected(estimated))


def warm_up(grid: Grid) -> None:
    """Load the kernels, so that no print on a line waits for them."""
    move_to_front(blanks := np.zeros(FEWEST, SHOT), np.arange(0))
    Common(blanks, np.arange(FEWEST), grid).closest(blanks["signs"], blanks["key"])
    Enroller(grid).sign_for_now(blanks)
