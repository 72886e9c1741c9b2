"""Every label of a picture: its serial, and where its pattern lies or why that is not known."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bpcfast.errors import NotFound, Unreadable, as_problem
from bpcfast.imaging.barcodes import near_codes, reading, unread_labels
from bpcfast.imaging.barcodes.content import Identity
from bpcfast.imaging.barcodes.reading import Code, covers
from bpcfast.imaging.locating import locate
from bpcfast.imaging.locating.pyramid import Box, box_around, eight_bits
from bpcfast.reasons import Reason

_MARGIN = 0.12  # of a pattern's side, which its cutout keeps around it
_ONE_LABEL = 1.3  # times the usual distance from a code to its pattern
_SECOND_CODE = 2.0  # likewise, for a code of another kind on the same label
_MOST_DIAGNOSED, _DIAGNOSIS_REACH = 3, 3.0  # labels of a picture; and sides of the code
_REMEDY = "Clean it, and picture it sharp and whole, at 3 pixels per module or more"
_NO_CODE = f"no barcode was found. A label needs a Data Matrix or a QR code. {_REMEDY}"
_UNREAD = f"a barcode was seen but not read. {_REMEDY}"
_NO_SERIAL = "its barcode holds no serial: a GS1 code needs field 21, and a link a GTIN too"
_FAINT = f"this has the shape of a label, but is too blurred or too pale to read. {_REMEDY}"
_BARE = f"this looks like a pattern, but no barcode beside it names it. {_REMEDY}"
# The checked templates that a label may have, the likeliest first. It may raise `Unreadable`.
Templates = Callable[[Identity], list[np.ndarray]]


class Label(NamedTuple):
    serial: str | None
    centre: np.ndarray | None  # of its code or its pattern; None stands for the whole picture
    box: Box | None = None  # around its pattern
    problem: Unreadable | None = None
    product: str | None = None


def _unnamed(centre: np.ndarray | None, reason: str) -> Label:
    return Label(None, centre, problem=Unreadable(reason, Reason.NO_SERIAL))


def _lost(code: Code, problem: Unreadable) -> Label:
    return Label(code.serial, code.centre, problem=problem, product=code.product)


def _distinct_codes(picture: np.ndarray) -> list[Code]:
    """Those that were read, and those that were only seen."""
    found = reading.read_codes(picture)
    codes = [code for code in found if code.is_read]
    unread = [code for code in found if not code.is_read]
    for code in unread_labels.plausible(picture, unread, [code for code in codes if code.serial]):
        if not any(covers(c.corners, code.centre) or covers(code.corners, c.centre) for c in codes):
            codes.append(reading.read_again(picture, code))
    return codes


def _with_pattern(
    code: Code, corners: np.ndarray, centre: np.ndarray, shape: tuple[int, ...]
) -> Label:
    margin = _MARGIN * np.linalg.norm(corners[0] - corners[2]) / 2**0.5 + 4
    return Label(code.serial, centre, box_around(corners, margin, shape), product=code.product)


def _diagnose(picture: np.ndarray, code: Code, template: np.ndarray) -> Unreadable:
    """Why a pattern was not found: perhaps it is mirrored, inverted, cut or too small."""
    left, top, right, bottom = box_around(code.corners, _DIAGNOSIS_REACH * code.side, picture.shape)
    is_at_an_edge = 0 in (left, top, picture.shape[1] - right, picture.shape[0] - bottom)
    try:
        pose = locate.find(template, picture[top:bottom, left:right]).pose
    except NotFound as problem:
        says_more = (
            is_at_an_edge if problem.code == Reason.CUT_OFF else problem.code != Reason.NOT_FOUND
        )
        return as_problem(problem) if says_more else near_codes.NOT_NEAR
    is_small = pose.pixels_per_symbol < locate.FEWEST_PIXELS
    return locate.too_small(pose) if is_small else near_codes.NOT_NEAR


def _why_none(search: near_codes.Search, templates_of: Templates) -> dict[int, Unreadable]:
    """Where no code has its pattern: a closer look at a few, which may speak for all."""
    lost = [number for number, problem in search.problems.items() if problem is near_codes.NOT_NEAR]
    found = {
        number: _diagnose(
            search.picture, code, templates_of(Identity(code.serial, code.product))[0]
        )
        for number in lost[:_MOST_DIAGNOSED]
        for code in [search.codes[number]]
    }
    by_code = {problem.code: problem for problem in found.values()}
    if Reason.TOO_SMALL in by_code:
        return dict.fromkeys(lost, by_code[Reason.TOO_SMALL])
    if len(by_code) == 1 and Reason.CUT_OFF not in by_code:  # all is mirrored, or inverted
        return dict.fromkeys(lost, *by_code.values())
    return found


def _unclaimed(patches: list[np.ndarray], loose: list[Code], reach: float) -> list[np.ndarray]:
    """A code without a pattern has its row already, and accounts for the nearest patch."""
    centres = [patch.mean(axis=0) for patch in patches]
    for code in loose:
        distances = [np.linalg.norm(centre - code.centre) for centre in centres]
        if distances and min(distances) < reach:
            del centres[int(np.argmin(distances))]
    return centres


def _is_second_code(
    other: Code, first: Code, centre: np.ndarray, patches: list[np.ndarray]
) -> bool:
    """Whether a code of another kind is on the label that has this code, and its pattern here."""
    products = {other.product, first.product} - {None}
    if other.serial != first.serial or other.kind == first.kind or len(products) > 1:
        return False
    distance = math.dist(other.centre, centre)
    is_near = distance < _SECOND_CODE * max(math.dist(first.centre, centre), 1.5 * first.side)
    return is_near and all(math.dist(other.centre, p.mean(axis=0)) > distance for p in patches)


def _second_codes(
    codes: list[Code], own: dict[int, near_codes.Print], patches: list[np.ndarray]
) -> set[int]:
    """Of labels that have two codes: the one that was not paired with the pattern."""
    found, others = set[int](), [k for k in range(len(codes)) if k not in own]
    for number, one in own.items():
        its = [k for k in others if _is_second_code(codes[k], codes[number], one.centre, patches)]
        found.update(its[:1])
    return found


def _unread(
    search: near_codes.Search,
    own: dict[int, near_codes.Print],
    patches: list[np.ndarray],
    used: set[int],
) -> list[Label]:
    """Codes that name no serial, and patterns that no code names. `used` codes have a pattern."""
    codes, patterns = search.codes, [one.pose.corners for one in search.prints]
    named = [code for code in codes if code.serial]
    nameless = [
        code
        for code in codes
        if not code.serial
        and not any(covers(corners, code.centre) for corners in patterns)
        # A link to a leaflet, of another kind or size than the labels' codes, is only artwork.
        and (
            not code.is_read
            or not named
            or unread_labels.is_like(code, [c for c in named if c.kind == code.kind])
        )
    ]
    loose = nameless + [code for k, code in enumerate(codes) if code.serial and k not in used]
    apart = [np.linalg.norm(one.centre - codes[k].centre) for k, one in own.items()]
    bare = _unclaimed(patches, loose, _ONE_LABEL * float(np.median(apart))) if own else []
    labels = [_unnamed(code.centre, _NO_SERIAL if code.is_read else _UNREAD) for code in nameless]
    labels += [_unnamed(centre, _BARE) for centre in bare]
    if own:
        number, sample = next(iter(own.items()))
        known = [*patterns, *patches, *(c.corners for c in codes if c.is_read)]
        known += [code.corners for code in nameless]
        faint = unread_labels.silhouettes(
            search.picture, sample.pose.corners, codes[number].corners, known
        )
        labels += [_unnamed(centre, _FAINT) for centre in faint]
    return labels


def find_labels(picture: np.ndarray, templates_of: Templates) -> list[Label]:
    """At least one, in no order."""
    picture = eight_bits(picture)
    codes, target_of = _distinct_codes(picture), functools.cache(locate.new_target)
    candidates, labels = dict[int, list[locate.Target]](), list[Label]()
    for number, code in enumerate(codes):
        try:
            if code.serial:
                templates = templates_of(Identity(code.serial, code.product))
                candidates[number] = [target_of(one.tobytes(), one.shape) for one in templates]
        except Unreadable as problem:
            labels.append(_lost(code, as_problem(problem)))

    search = near_codes.Search(picture, codes, candidates)
    search.find_prints()
    own = search.pair()
    for number, one in own.items():
        if number not in search.problems:
            labels.append(
                _with_pattern(codes[number], one.pose.corners, codes[number].centre, picture.shape)
            )
    for one in search.prints:  # a second print gets a row of its own
        if not any(one is taken for taken in own.values()):
            code = next(codes[k] for k, target in search.targets.items() if target is one.target)
            labels.append(_with_pattern(code, one.pose.corners, one.centre, picture.shape))

    known = [one.pose.corners for one in search.prints], [code.corners for code in codes]
    patches = unread_labels.lookalikes(picture, *known) if own else []
    patches = [patch for patch in patches if not reading.is_another_barcode(picture, patch)]
    used = own.keys() | (second := _second_codes(codes, own, patches))
    problems = search.problems if own else search.problems | _why_none(search, templates_of)
    labels += [_lost(codes[k], problem) for k, problem in problems.items() if k not in second]
    labels += _unread(search, own, patches, used)
    return labels or [_unnamed(None, _NO_CODE)]
