"""The service's answer for one label: a row of results, and where and when it was given."""

import math

import numpy as np
import pyarrow as pa

from bpcfast.scoring.results import Row

_TEXT, _NUMBER, _COUNT = pa.string(), pa.float64(), pa.int32()
# Every row has every field, so that a client needs one type for all. Results come first.
ROW = pa.schema(
    dict.fromkeys(("id", "template", "capture", "verdict", "reason"), _TEXT)
    | dict.fromkeys(("score", "threshold", "p_value", "bit_error_rate"), _NUMBER)
    | {"shots": _COUNT}
    | dict.fromkeys(("sharpness", "contrast", "left_out"), _NUMBER)
    | {"corners": pa.list_(_NUMBER), "pixels_per_symbol": _NUMBER, "match": _NUMBER}
    | {"grain_match": _NUMBER, "grain_threshold": _NUMBER}
    | {"reason_code": _TEXT, "duplicates": _COUNT, "product": _TEXT, "serial": _TEXT}
    | {"enrolment": _TEXT, "retake": pa.bool_(), "page": _COUNT, "position": pa.list_(_COUNT)}
    | dict.fromkeys(("drift", "model", "model_fingerprint", "sha256", "client"), _TEXT)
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
