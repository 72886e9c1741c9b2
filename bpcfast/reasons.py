"""The three verdicts, and why an item is not genuine."""

from enum import StrEnum
from typing import NamedTuple

GENUINE = "genuine"  # this print is an original
FAKE = "fake"  # this print is a copy
UNREADABLE = "unreadable"  # this picture cannot tell; the reason says what to do
VERDICTS = (GENUINE, FAKE, UNREADABLE)


class Reason(StrEnum):
    """A short code that programs can rely on. Codes are only added."""

    NONE = ""  # it is genuine
    # The input.
    BAD_REQUEST = "bad_request"
    MISSING_FILE = "missing_file"
    BAD_FILE = "bad_file"
    BAD_PICTURE = "bad_picture"
    NO_TEMPLATE = "no_template"
    BAD_TEMPLATE = "bad_template"
    MANGLED_SERIAL = "mangled_serial"
    NO_SERIAL = "no_serial"
    MISSING_LABEL = "missing_label"
    WRONG_PRODUCT = "wrong_product"
    REPEATED_PICTURE = "repeated_picture"
    WRONG_SIZE = "wrong_size"
    WRONG_SHOTS = "wrong_shots"
    ERROR = "error"
    # Where the pattern lies.
    NOT_FOUND = "not_found"
    CUT_OFF = "cut_off"
    TOO_SMALL = "too_small"
    FOUND_TWICE = "found_twice"
    MIRRORED = "mirrored"
    TURNED = "turned"
    MISALIGNED = "misaligned"
    # The picture.
    UNFINISHED = "unfinished"
    MOSAIC = "mosaic"
    INVERTED = "inverted"
    FLAT = "flat"
    CLIPPED = "clipped"
    BLURRED = "blurred"
    DAMAGED = "damaged"
    SHARPER = "sharper"
    NOISIER = "noisier"
    CLEANER = "cleaner"
    TONE = "tone"
    # The print.
    SCALED = "scaled"
    ROUGHER_PAPER = "rougher_paper"
    TOO_GOOD = "too_good"
    IN_DOUBT = "in_doubt"
    DIGITAL = "digital"
    NO_MATCH = "no_match"
    COPY = "copy"
    # Enrolled prints.
    NOT_ENROLLED = "not_enrolled"
    WITHDRAWN = "withdrawn"
    BAD_SIGNATURE = "bad_signature"
    WEAK_MATCH = "weak_match"
    OTHER_PRINT = "other_print"
    ALREADY_ENROLLED = "already_enrolled"

    NOT_RECORDED = "not_recorded"  # in rows that a release without codes wrote


class Finding(NamedTuple):
    verdict: str
    code: Reason
    reason: str


NO_PICTURE = Reason.BAD_FILE, Reason.BAD_PICTURE  # such a request uses up no id and no serial
# Another picture of the same label may get a verdict. With any other code, something else must
# change first: the request, the templates, the model or the print.
RETAKE = frozenset({
    Reason.MISSING_FILE, Reason.BAD_FILE, Reason.BAD_PICTURE, Reason.NO_SERIAL,
    Reason.MISSING_LABEL, Reason.WRONG_SIZE, Reason.NOT_FOUND, Reason.CUT_OFF, Reason.TOO_SMALL,
    Reason.FOUND_TWICE, Reason.MIRRORED, Reason.TURNED, Reason.MISALIGNED, Reason.UNFINISHED,
    Reason.MOSAIC, Reason.INVERTED, Reason.FLAT, Reason.CLIPPED, Reason.BLURRED, Reason.DAMAGED,
    Reason.SHARPER, Reason.NOISIER, Reason.CLEANER, Reason.TONE, Reason.IN_DOUBT,
    Reason.WEAK_MATCH, Reason.REPEATED_PICTURE,
})  # fmt: skip
