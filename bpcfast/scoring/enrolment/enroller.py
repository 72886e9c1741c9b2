"""From the grain of genuine prints to their signatures, with thresholds that the prints set."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from bpcfast.kernels.grey.grain import GRAIN, TONE
from bpcfast.scoring.enrolment import signature
from bpcfast.scoring.enrolment.common import FEWEST, Common
from bpcfast.scoring.enrolment.comparing import CLEAR, as_correlation, as_match
from bpcfast.scoring.enrolment.evidence import Evidence
from bpcfast.scoring.enrolment.grains import SHOT, probes_of_shots
from bpcfast.scoring.measuring.measurements import first_rows
from bpcfast.scoring.measuring.regions import Grid

BATCH = 512  # shots to sign at a time
_CONTEXT = 128  # shots to learn from at least, with earlier ones if need be
_MOST_PAIRED, _MOST_FOR_EDGES = 96, 32  # prints of each half; and of all
# Prints of different templates cannot show all that a reprint would share with its original.
_LEAST_THRESHOLD = 0.25
_ABOVE_USUAL, _ABOVE_CLOSEST = 5, 3  # deviations of the match between different prints
_MISFIT = 0.0015  # of the explained power: thrice what the fit misses of a simulated flawless print
_CHANCE = 2.2  # over the root of the samples: that deviation, until it is measured
_QUARTILE = 0.6745  # of a normal variable, in deviations
_FEWEST_SECOND_PICTURES = 4
_AT_EDGES = -0.015  # see `_gathers_at_edges`


class _Pairs(NamedTuple):
    """Of a signature and another print."""

    signed: np.ndarray  # the signature's row
    other: np.ndarray
    matches: np.ndarray


def _gathers_at_edges(shots: np.ndarray, grid: Grid) -> bool:
    """Grain is strongest at middle tones, where ink ends. A sensor's noise knows no edges."""
    planes = shots["planes"][:_MOST_FOR_EDGES]
    grain, tone = (
        grid.as_rows(planes[:, k])[..., : grid.columns].reshape(len(planes), -1)
        for k in (GRAIN, TONE)
    )
    size, tone = np.abs(grain + np.float32(0.5)), tone.astype(np.float32)
    size /= size.mean(axis=1, keepdims=True)
    tone /= np.maximum(tone.std(axis=1, keepdims=True), 1)
    powers = np.stack([tone * tone, tone, np.ones_like(tone)]).reshape(3, -1)
    bend, *_ = np.linalg.lstsq(powers @ powers.T, powers @ size.ravel())[0]
    return bool(bend < _AT_EDGES)


def _estimated_matches(
    shots: np.ndarray, bits: np.ndarray, probes: np.ndarray, grid: Grid
) -> np.ndarray:
    """With a second picture: that with the same one, less what the sensor's noise adds to it."""
    itself = as_correlation(signature.matches(bits, probes, grid))
    return as_match(itself - shots["sensor_share"] / np.maximum(itself, 1e-6))


class Enroller:
    """For the prints of one run, batch after batch."""

    def __init__(self, grid: Grid) -> None:
        self.evidence, self._grid = Evidence(), grid
        self._earlier, self._earlier_prints = np.empty(0, SHOT), list[Hashable]()
        self._common, self._spread = (
            Common(self._earlier["planes"][:, GRAIN], self._earlier["key"], grid),
            _CHANCE / grid.size**0.5,
        )
        self._threshold = max(_LEAST_THRESHOLD, _ABOVE_USUAL * self._spread)
        self._surely_expected = 0.0  # the usual match of a second picture; 0 if it may be noise
        self._correction: float | None = None  # of estimated matches, from second pictures

    def _halves(self, prints: np.ndarray) -> list[np.ndarray]:
        """Masks of the shots, at random, since the places on a plate take turns."""
        count = prints.max() + 1
        if count < 2 * FEWEST:
            return [prints >= 0, prints < 0]
        is_first = np.random.default_rng(0).permutation(count)[prints] < count // 2
        return [is_first, ~is_first]

    def _pairs(self, bits: np.ndarray, probes: np.ndarray, halves: list[np.ndarray]) -> _Pairs:
        """Within each half, so that no print had a part in cleaning the other."""
        found = []
        for half in halves:
            rows = np.flatnonzero(half)[-_MOST_PAIRED:]
            signed, other = (rows[side] for side in np.triu_indices(len(rows), 1))
            found.append(
                (signed, other, signature.matches(bits[signed], probes[other], self._grid))
            )
        return _Pairs(*map(np.concatenate, zip(*found, strict=True)))

    def _set_threshold(self, matches: np.ndarray, of_one_template: np.ndarray) -> None:
        """By quantiles, since one print may have been given under two serials."""
        usual = 0.0
        if len(matches) >= FEWEST * (FEWEST - 1) / 2:
            usual = float(np.median(matches))
            self._spread = float(np.median(np.abs(matches - usual))) / _QUARTILE
        if of_one_template.any():
            usual = max(
                usual, np.quantile(matches[of_one_template], 0.25) + _QUARTILE * self._spread
            )
        self._threshold = max(_LEAST_THRESHOLD, usual + _ABOVE_USUAL * self._spread)

    def _check_the_estimate(self, estimated: np.ndarray, measured: np.ndarray) -> None:
        """Against the matches of the second pictures, if there are enough."""
        if len(measured) >= _FEWEST_SECOND_PICTURES:
            self._correction = max(np.median(measured), 0) / max(np.median(estimated), 0.01)

    def _expected(self, estimated: np.ndarray) -> np.ndarray:
        return estimated * (1 if self._correction is None else self._correction)

    def _thresholds(self, shots: np.ndarray, closest: np.ndarray) -> np.ndarray:
        """Where there is next to no grain, prints of a template share most of their residual."""
        closest = np.maximum(closest, as_match(_MISFIT * np.exp(-shots["noise"])))
        return np.maximum(self._threshold, closest + _ABOVE_CLOSEST * self._spread)

    def _sealed(
        self, shots: np.ndarray, bits: np.ndarray, thresholds: np.ndarray, expected: np.ndarray
    ) -> np.ndarray:
        """One print's estimate may be high by chance, so it counts only up to the usual one."""
        known = np.minimum(expected, self._surely_expected) * shots["is_whole"]
        return signature.seal(
            signature.Signatures(bits, thresholds, known, shots["noise"]), shots["key"]
        )

    def _note(
        self, matches: np.ndarray, thresholds: np.ndarray, of_one_template: np.ndarray
    ) -> None:
        self.evidence.pairs += len(matches)
        self.evidence.pairs_of_one_template += int(of_one_template.sum())
        self.evidence.matching_pairs += int((matches >= thresholds).sum())
        self.evidence.highest_match = float(matches.max(initial=self.evidence.highest_match))

    def _note_prints(self, thresholds: np.ndarray, expected: np.ndarray) -> None:
        weak = int((expected < CLEAR * thresholds).sum())
        self.evidence.prints += len(thresholds)
        self.evidence.weak += weak
        self.evidence.unconfirmed += 0 if self._surely_expected else len(thresholds) - weak
        self.evidence.lowest_threshold = float(
            thresholds.min(initial=self.evidence.lowest_threshold)
        )

    def _with_earlier(
        self, shots: np.ndarray, prints: Sequence[Hashable]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Enough shots to learn from, which end in the new ones; and a number for each's print."""
        start = max(len(self._earlier) + len(shots) - max(_CONTEXT, len(shots)), 0)
        names = [*self._earlier_prints[start:], *prints]
        if start < len(self._earlier):
            shots = np.concatenate([self._earlier[start:], shots])
        self._earlier, self._earlier_prints = shots[-_CONTEXT:], names[-_CONTEXT:]
        numbers: dict[Hashable, int] = {}
        return shots, np.array([numbers.setdefault(name, len(numbers)) for name in names])

    def _clean(
        self, shots: np.ndarray, halves: list[np.ndarray], is_first: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The signs of each half without what the other has in common; and `Common.closest`."""
        samples, keys = shots["planes"][:, GRAIN], shots["key"]
        bits, closest = np.empty((len(shots), signature.WORDS), np.uint64), np.zeros(len(shots))
        for half, other in (halves, halves[::-1]) if halves[1].any() else [halves]:
            self._common = Common(samples[other & is_first], keys[other & is_first], self._grid)
            bits[half] = self._common.own_signs(samples[half], keys[half])
            closest[half] = self._common.closest(bits[half], keys[half])
        return bits, closest

    def sign(self, items: Sequence[np.ndarray], names: Sequence[Hashable]) -> np.ndarray:
        """Learn from the shots of some items, and sign each's first. One name means one print."""
        counts, new = (
            np.array(list(map(len, items))),
            np.frombuffer(b"".join(one.tobytes() for one in items), SHOT),
        )
        of_shots = [name for name, count in zip(names, counts, strict=True) for _ in range(count)]
        shots, prints = self._with_earlier(new, of_shots)
        firsts, rows = np.unique(prints, return_index=True)[1][prints], np.arange(len(shots))
        is_first, is_new = firsts == rows, rows >= len(shots) - len(new)
        halves, probes = self._halves(prints), probes_of_shots(shots, self._grid).bits
        bits, closest = self._clean(shots, halves, is_first)

        pairs = self._pairs(bits, probes, [half & is_first for half in halves])
        of_one_template = shots["key"][pairs.signed] == shots["key"][pairs.other]
        self._set_threshold(pairs.matches, of_one_template)
        estimated, repeated = _estimated_matches(shots, bits, probes, self._grid), firsts[~is_first]
        self._check_the_estimate(
            estimated[repeated], signature.matches(bits[repeated], probes[~is_first], self._grid)
        )
        thresholds, expected = self._thresholds(shots, closest), self._expected(estimated)
        is_grain = self._correction is not None or _gathers_at_edges(shots, self._grid)
        self._surely_expected = float(np.median(expected)) * is_grain

        fresh = is_new[pairs.other]
        self._note(pairs.matches[fresh], thresholds[pairs.signed][fresh], of_one_template[fresh])
        self._note_prints(thresholds[is_new & is_first], expected[is_new & is_first])
        return self._sealed(shots, bits, thresholds, expected)[is_new][first_rows(counts)]

    def sign_for_now(self, shots: np.ndarray) -> np.ndarray:
        """By what earlier prints have shown. `sign` gives better signatures once more have come."""
        bits = self._common.own_signs(shots["planes"][:, GRAIN], shots["key"])
        thresholds = self._thresholds(shots, self._common.closest(bits, shots["key"]))
        probes = probes_of_shots(shots, self._grid).bits
        expected = self._expected(_estimated_matches(shots, bits, probes, self._grid))
        return self._sealed(shots, bits, thresholds, expected)
