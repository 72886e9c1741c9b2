"""The service's answer for one label: a row of results, and where and when it was given."""

import math

import numpy as np
import pyarrow as pa

from bpcfast.scoring.results import COLUMNS, COUNT, ENROLMENT, TEXT, Row

_NOT_ANSWERED = "flips", "counts", ENROLMENT  # the last one comes later
# Every row has every field, so that a client needs one type for all. Results come first.
ROW = pa.schema(
    {name: kind for name, kind in COLUMNS.items() if name not in _NOT_ANSWERED}
    | {"serial": TEXT, ENROLMENT: TEXT, "retake": pa.bool_()}
    | {"page": COUNT, "position": pa.list_(COUNT)}
    | dict.fromkeys(("drift", "model", "model_fingerprint", "sha256", "client"), TEXT)
    | {"time": pa.timestamp("ms", "UTC")}
)
FIELDS = tuple(ROW.names)
# Whatever else `ROW` has or gains tells, for chosen pictures, of the template's symbols.
_HARMLESS = (
    "id", "template", "capture", "verdict", "reason", "reason_code", "duplicates", "product",
    "serial", "retake", "page", "corners", "position", "model", "model_fingerprint", "sha256",
    "client", "time",
)  # fmt: skip
_WITHHELD = frozenset(FIELDS).difference(_HARMLESS)
_STEPS_PER_SIDE = 16  # at most, to which an outline is rounded


def without_numbers(row: Row) -> Row:
    """The verdict, and an outline too coarse for any one symbol to move it."""
    shown = {name: value for name, value in row.items() if name not in _WITHHELD}
    if corners := row["corners"]:
        side = math.dist(corners[:2], corners[2:4])
        step = 2 ** math.ceil(math.log2(max(side / _STEPS_PER_SIDE, 1)))
        for name in ("corners", "position"):
            shown[name] = (
                row[name] and (step * np.rint(np.divide(row[name], step)).astype(int)).tolist()
            )
    return shown
