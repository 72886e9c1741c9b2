"""The three verdicts."""

from typing import NamedTuple

from bpcfast.reasons import Reason

GENUINE = "genuine"  # this print is an original
FAKE = "fake"  # this print is a copy
UNREADABLE = "unreadable"  # this picture cannot tell; the reason says what to do
VERDICTS = (GENUINE, FAKE, UNREADABLE)


class Finding(NamedTuple):
    verdict: str
    code: Reason
    reason: str
