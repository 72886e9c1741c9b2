"""The verdict on one item, as an object."""

import math
from typing import Any, NamedTuple

from bpcfast.imaging.locating.pose import Pose
from bpcfast.scoring.deciding.judge import Judge, special_finding
from bpcfast.scoring.deciding.verdicts import GENUINE
from bpcfast.scoring.drift import Monitor
from bpcfast.scoring.enrolment import comparing
from bpcfast.scoring.measuring.measurements import Measurements
from bpcfast.scoring.results import GRAIN_MATCH, GRAIN_THRESHOLD, Row


class _Fields(NamedTuple):
    verdict: str
    reason: str
    score: float | None
    threshold: float | None
    p_value: float | None
    bit_error_rate: float | None
    shots: int
    pose: Pose | None  # where the pattern was found, if the model locates
    drift: str | None  # a warning while the recent captures have drifted


class Result(_Fields):
    """The verdict on one item, with the numbers that `Model.verify` gives for it."""

    # These are not in the tuple, which programs unpack into nine names.
    left_out: float | None = None
    reason_code: str = ""
    grain_match: float | None = None  # with an enrolled print

    def __bool__(self) -> bool:
        """True for `genuine` alone, so that `if inspector.check(...)` fails closed."""
        return self.verdict == GENUINE


def _known(number: float) -> float | None:
    return None if math.isnan(number) else number


def result_of(
    judges: dict[int, Judge], measured: Measurements, pose: Pose | None, monitor: Monitor | None
) -> Result:
    """Of measurements that hold one item, after its steps. The `monitor` is told of it."""
    shots, special = len(measured.decisions), None
    judge: Any = judges.get(shots)
    if judge is None or measured.problems or measured.examined:
        special = special_finding(judges, measured, range(shots))
    case, score, bit_error_rate, sharpness, contrast, left_out, *_ = measured.decisions.item(0)
    finding = special[0] if special else judge.rule.table.cases[case].finding
    p_value = special[1] if special else judge.p_value(score, finding.verdict)
    drift = monitor and monitor.add(bit_error_rate, sharpness, contrast, p_value)
    numbers = _known(score), judge and judge.threshold, _known(p_value), _known(bit_error_rate)
    result = Result._make((finding.verdict, finding.reason, *numbers, shots, pose, drift))
    result.left_out = _known(left_out) if measured.preprocessing.finds_damage else None
    result.reason_code = finding.code.value
    return result


def with_comparison(result: Result, comparison: comparing.Comparison) -> Result:
    """As `results.judged_table` has it, a signature can only take a `genuine` away."""
    finding, left_out = comparing.CASES[comparison.cases[0]].finding, result.left_out
    if result and finding.verdict != GENUINE:
        result = result._replace(verdict=finding.verdict, reason=finding.reason, p_value=None)
        result.left_out, result.reason_code = left_out, finding.code.value
    result.grain_match = _known(float(comparison.matches[0]))
    return result


def row_of(
    judges: dict[int, Judge], measured: Measurements, comparison: comparing.Comparison | None
) -> Row:
    """The same as a row of `results.judged_table`, which takes far longer for a single item."""
    result, row = result_of(judges, measured, measured.poses.get(0), None), Row()
    if comparison is not None:
        result = with_comparison(result, comparison)
        row = {
            GRAIN_MATCH: result.grain_match,
            GRAIN_THRESHOLD: _known(comparison.thresholds.item()),
        }
    for name in ("verdict", "reason", "score", "threshold", "p_value", "bit_error_rate", "shots"):
        row[name] = getattr(result, name)
    row |= {name: _known(measured.decisions[name].item(0)) for name in ("sharpness", "contrast")}
    row |= {"left_out": result.left_out, "reason_code": result.reason_code}
    if pose := result.pose:
        corners = pose.corners.ravel().tolist()
        row |= {
            "corners": corners,
            "pixels_per_symbol": pose.pixels_per_symbol,
            "match": pose.match,
        }
    return row
