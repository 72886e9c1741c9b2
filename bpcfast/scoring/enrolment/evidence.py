"""What an enrolment found out about the user's own prints, as numbers and in plain words."""

from dataclasses import dataclass

import numpy as np

from bpcfast.scoring.certificate import percent
from bpcfast.scoring.enrolment.comparing import CLEAR
from bpcfast.scoring.enrolment.learning import FEWEST

_MANY = 0.05  # a share of the prints


@dataclass
class Evidence:
    """`print` it for the plain words.

    Attributes
    ----------
    prints : int
        How many got a signature.
    pairs, pairs_of_one_template : int
        Pairs of different prints that were compared.
    matching_pairs : int
        Those that reached the threshold.
    highest_match, lowest_threshold : float
        Among those pairs, and among the prints.
    weak, unconfirmed : int
        Prints whose grain is too weak for the camera; and others, whose grain may be its noise.
    among_too_few : int
        Prints that were signed before enough had come to show what all share.
    unlike, frozen : int
        Further pictures of a print that do not match it; and pictures that came for several prints.
    """

    prints: int = 0
    pairs: int = 0
    pairs_of_one_template: int = 0
    matching_pairs: int = 0
    highest_match: float = -1.0
    lowest_threshold: float = 1.0
    weak: int = 0
    unconfirmed: int = 0
    among_too_few: int = 0
    unlike: int = 0
    frozen: int = 0

    def add_pairs(
        self, matches: np.ndarray, thresholds: np.ndarray, of_one_template: np.ndarray
    ) -> None:
        self.pairs += len(matches)
        self.pairs_of_one_template += int(of_one_template.sum())
        self.matching_pairs += int((matches >= thresholds).sum())
        self.highest_match = float(matches.max(initial=self.highest_match))

    def add_prints(self, thresholds: np.ndarray, expected: np.ndarray, is_grain: bool) -> None:
        weak = int((expected < CLEAR * thresholds).sum())
        self.prints += len(thresholds)
        self.weak += weak
        self.unconfirmed += 0 if is_grain else len(thresholds) - weak
        self.lowest_threshold = float(thresholds.min(initial=self.lowest_threshold))

    @property
    def bound(self) -> float:
        """On the rate at which another print matches, at 95 % confidence."""
        from bpcfast.scoring.bounds import upper_bound  # it loads SciPy

        return upper_bound(self.matching_pairs, self.pairs)

    def weaknesses(self) -> list[str]:
        found = []
        if self.among_too_few:
            found.append(
                f"{self.among_too_few} print(s) are too few to show what all prints share, such as "
                f"a plate's defects, so a reprint might match by that. Enrol at least "
                f"{2 * FEWEST} at once."
            )
        if self.weak > _MANY * self.prints:
            found.append(
                f"the grain is too weak for this camera on {self.weak:,} of {self.prints:,} "
                "prints, so many may be unreadable later. Give more light, sharper pictures or "
                "more pixels, or use a larger pattern, and enrol them again."
            )
        if self.unconfirmed > _MANY * self.prints:
            found.append(
                f"the grain may be too weak for this camera: on {self.unconfirmed:,} of "
                f"{self.prints:,} prints it cannot be told from smoothed noise. Another print will "
                "be unreadable, and not fake. To settle it, enrol two pictures each of some prints."
            )
        if self.unlike:
            found.append(
                f"{self.unlike:,} further picture(s) do not match the first of their serial. If "
                "they show other prints, they make the grain seem weak: take them out, and enrol "
                "the lot again with --replace."
            )
        if self.frozen:
            found.append(
                f"{self.frozen:,} item(s) have the very picture of another. Has the camera frozen? "
                "Their own prints will not match: picture them, and enrol them with --replace."
            )
        if self.matching_pairs:
            found.append(
                f"{self.matching_pairs:,} pair(s) of different prints match each other. Unless one "
                "print was given under two serials, a reprint may pass as often."
            )
        return found

    def __str__(self) -> str:
        if not self.pairs:
            return "How often another print matches was not measured: that needs two prints."
        text = (
            f"Another print matched in {self.matching_pairs:,} of {self.pairs:,} pairs of your "
            f"prints: at most {percent(self.bound, up=True)}, at 95 % confidence if the pairs are "
            f"independent. The highest match was {self.highest_match:.2f}, and the threshold is at "
            f"least {self.lowest_threshold:.2f}."
        )
        if self.pairs_of_one_template == self.pairs:
            return text
        return (
            f"{text} Only prints of one template show how a reprint fares, and "
            f"{self.pairs_of_one_template:,} of the pairs were such."
        )
