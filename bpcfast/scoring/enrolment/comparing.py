"""What the signature makes of an item that its template calls genuine. The first case that fits."""

from typing import NamedTuple

import numpy as np

from bpcfast.reasons import FAKE, GENUINE, UNREADABLE, Finding, Reason
from bpcfast.scoring.enrolment import signature
from bpcfast.scoring.enrolment.grains import probes_of
from bpcfast.scoring.measuring.measurements import Measurements
from bpcfast.scoring.measuring.regions import Grid

# Times the threshold: a match that the same print would surely reach, and one that is none at all.
CLEAR, _NONE = 1.4, 0.6


class SignatureCase(NamedTuple):
    name: str
    when: str  # as the manual says it; `compare` has the same in code
    finding: Finding


CASES = (
    SignatureCase(
        "withdrawn",
        "the serial's print has been withdrawn",
        Finding(
            UNREADABLE,
            Reason.WITHDRAWN,
            "the print of this serial has been withdrawn, so nothing passes under it. Hold the "
            "item, and find out why",
        ),
    ),
    SignatureCase(
        "not enrolled",
        "the serial has no signature",
        Finding(
            UNREADABLE,
            Reason.NOT_ENROLLED,
            "no print is enrolled under this serial. Check the serial and the enrolled prints; "
            "if both are right, treat the print as suspect",
        ),
    ),
    SignatureCase(
        "bad signature",
        "the signature is damaged, or is of another template",
        Finding(
            UNREADABLE,
            Reason.BAD_SIGNATURE,
            "its signature is damaged, newer than this bpcfast, or of another template",
        ),
    ),
    SignatureCase(
        "the same print", "`grain_match >= grain_threshold`", Finding(GENUINE, Reason.NONE, "")
    ),
    SignatureCase(
        "another print",
        f"`grain_match < {_NONE} * grain_threshold` and `expected >= {CLEAR} * grain_threshold` "
        "and `left_out = 0`",
        Finding(
            FAKE,
            Reason.OTHER_PRINT,
            "it is not the print that was enrolled under this serial: a reprint, or another item",
        ),
    ),
    SignatureCase(
        "weak match",
        "always",
        Finding(
            UNREADABLE,
            Reason.WEAK_MATCH,
            "it does not match the enrolled print, but the pictures may show too little of the "
            "grain. Clean the label, and give more light. If it stays so, treat the print "
            "as suspect",
        ),
    ),
)
NOT_ENROLLED, SAME_PRINT, ANOTHER_PRINT, _WEAK_MATCH = 1, 3, 4, 5


class Comparison(NamedTuple):
    cases: np.ndarray  # numbers in `CASES`
    matches: np.ndarray  # NaN without a sound signature, as are the others
    thresholds: np.ndarray
    expected: np.ndarray  # if it were the same print


def as_correlation(match: np.ndarray) -> np.ndarray:
    """Of two normal variables whose signs match so well."""
    return np.sin(np.pi / 2 * match)


def as_match(correlation: np.ndarray) -> np.ndarray:
    return 2 / np.pi * np.arcsin(signature.clipped(correlation, 0, 1))


def compare(probes: np.ndarray, sealed: np.ndarray, grid: Grid) -> Comparison:
    """Any noise beyond that of the enrolled picture is taken for the camera's."""
    enrolled, is_sound = signature.unseal(sealed, probes["key"], grid)
    matches = signature.matches(enrolled.bits, probes["signs"], grid)
    thresholds = enrolled.thresholds
    share_of_grain = np.exp(np.minimum(enrolled.noises - probes["noise"], 0))
    expected = as_match(as_correlation(enrolled.expected) * np.sqrt(share_of_grain))
    is_another = (
        (matches < _NONE * thresholds) & (expected >= CLEAR * thresholds) & probes["is_whole"]
    )
    fitting = [
        (sealed[:, 0] == 0) & (sealed[:, 1] == signature.WITHDRAWN),
        sealed[:, 0] == 0,
        ~is_sound,
        matches >= thresholds,
        is_another,
        np.ones_like(is_sound),
    ]
    numbers = (np.where(is_sound, values, np.nan) for values in (matches, thresholds, expected))
    return Comparison(np.array(fitting).argmax(axis=0), *numbers)


def compare_items(measured: Measurements, sealed: np.ndarray) -> Comparison:
    """Each shot must match, or a reprint could hide among them. An item has the lowest numbers."""
    probes, shots, grid = probes_of(measured), measured.shots, measured.preprocessing.grid
    if len(probes) == len(shots):
        return compare(probes, sealed, grid)
    each, firsts = compare(probes, sealed.repeat(shots, axis=0), grid), measured.firsts
    lowest = Comparison(*(np.minimum.reduceat(column, firsts) for column in each))
    do_agree = lowest.cases == np.maximum.reduceat(each.cases, firsts)
    return lowest._replace(cases=np.where(do_agree, lowest.cases, _WEAK_MATCH))


def first_match(measured: Measurements, item: int, sealed: np.ndarray) -> int | None:
    """Which of several signatures is that of an item's first shot."""
    probes = probes_of(measured)[measured.firsts[item : item + 1]].repeat(len(sealed))
    cases = compare(probes, sealed, measured.preprocessing.grid).cases
    return next(iter(np.flatnonzero(cases == SAME_PRINT).tolist()), None)
