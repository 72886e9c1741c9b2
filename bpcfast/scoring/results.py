"""Verdicts as Arrow columns."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from bpcfast._version import __version__
from bpcfast.kernels.patterns import PATTERNS
from bpcfast.scoring.judge import CLEARED, Judge, without_a_judge
from bpcfast.scoring.measurements import Measurements, first_rows
from bpcfast.scoring.parameters import Parameters

FORMAT_VERSION = 2  # the results of a model of version 1 keep that version
ITEMS = b"bpcfast.items"  # the key of the metadata that holds the size of a lot
LEFT_OUT = b"bpcfast.left_out"  # and how many files beside it were no images
DUPLICATES = "duplicates"  # the column that says how many other labels have a label's serial
_HISTOGRAM_STEPS = 200
_NUMBERS = "score", "threshold", "p_value", "bit_error_rate", "sharpness", "contrast", "left_out"


class Names(NamedTuple):
    """The first columns, which say what was judged."""

    id: pa.Array
    template: pa.Array
    capture: pa.Array


def metadata(parameters: Parameters, fingerprint: str) -> dict[str, str]:
    """All that a report needs of the model. It holds no codebook and no template."""
    judges = parameters.judges.values()
    calibration = {
        "baseline": asdict(parameters.baseline),
        "certificates": [judge.certificate.fields() for judge in judges],
        "scores": [_thinned(judge.held_out_scores) for judge in judges],
    }
    return {
        "bpcfast.version": __version__,
        "bpcfast.format_version": str(parameters.format_version),
        "bpcfast.model_fingerprint": fingerprint,
        "bpcfast.calibration": json.dumps(calibration),
    }


def _thinned(scores: np.ndarray) -> list[float]:
    finite = scores[np.isfinite(scores)]
    picks = np.linspace(0, len(finite) - 1, min(len(finite), _HISTOGRAM_STEPS))
    return [float(f"{score:.6g}") for score in finite[np.rint(picks).astype(int)]]


def _numbers(values: np.ndarray) -> pa.Array:
    """NaN becomes null."""
    values = np.ascontiguousarray(values)
    valid = pa.py_buffer(np.packbits(~np.isnan(values), bitorder="little"))
    return pa.Array.from_buffers(pa.float64(), len(values), [valid, pa.py_buffer(values)])


def _lists(rows: np.ndarray) -> pa.Array:
    offsets = pa.array(np.arange(len(rows) + 1, dtype=np.int32) * rows.shape[1])
    return pa.ListArray.from_arrays(offsets, pa.array(rows.ravel()))


def _pose_columns(measurements: Measurements, firsts: np.ndarray) -> dict[str, pa.Array]:
    """Of each item's first shot."""
    poses = [measurements.poses.get(row) for row in firsts.tolist()]
    corners = [pose and pose.corners.ravel() for pose in poses]
    return {
        "corners": pa.array(corners, pa.list_(pa.float64())),
        "pixels_per_symbol": pa.array([p and p.pixels_per_symbol for p in poses], pa.float64()),
        "match": pa.array([pose and pose.match for pose in poses], pa.float64()),
    }


def _count_columns(measurements: Measurements, firsts: np.ndarray) -> dict[str, pa.Array]:
    fused = np.zeros((0, 2, PATTERNS), np.int64)
    if len(firsts):
        fused = np.add.reduceat(measurements.tallies, firsts, dtype=np.int64)
    flips, counts = fused.swapaxes(0, 1)
    return {"flips": _lists(flips), "counts": _lists(counts)}


def judged_table(
    judges: dict[int, Judge], measurements: Measurements, shots: np.ndarray, counts: bool
) -> pa.Table:
    """Every column but the `Names`, for items of so many consecutive rows each.

    `judge.doubtful` must have taken their first look.
    """
    firsts = first_rows(shots)
    numbers = {name: np.full(len(shots), np.nan) for name in _NUMBERS}
    findings, picks = {CLEARED: 0}, np.zeros(len(shots), np.int64)
    troubled = np.zeros(len(shots), bool)
    troubled[np.searchsorted(firsts, list(measurements.problems), "right") - 1] = True
    for count in np.unique(shots).tolist():
        chosen, judge = np.flatnonzero(shots == count), judges.get(count)
        if judge is None:
            for item in chosen.tolist():
                finding = without_a_judge(
                    judges, measurements, range(firsts[item], firsts[item] + count)
                )
                picks[item] = findings.setdefault(finding, len(findings))
            continue
        first_look = measurements.first_looks[firsts[chosen]]
        for name in ("score", "bit_error_rate", "sharpness", "contrast"):
            numbers[name][chosen] = first_look[name]
        numbers["threshold"][chosen], numbers["left_out"][chosen] = judge.threshold, 0
        numbers["p_value"][chosen] = judge.p_value(first_look["score"])
        # Most items are cleared at first sight. The others are decided one by one.
        for k in np.flatnonzero(~judge.cleared(first_look) | troubled[chosen]).tolist():
            item = chosen[k]
            ruling = judge.rule_on(
                measurements, range(firsts[item], firsts[item] + count), first_look[k]
            )
            picks[item] = findings.setdefault(ruling.finding, len(findings))
            for name in ("score", "p_value", "left_out"):
                numbers[name][item] = getattr(ruling, name)

    verdicts, reasons = zip(*findings, strict=True)
    columns = {"verdict": strings(verdicts).take(picks), "reason": strings(reasons).take(picks)}
    columns |= {name: _numbers(numbers[name]) for name in _NUMBERS[:4]}
    columns |= {"shots": pa.array(shots.astype(np.int32))}
    columns |= {name: _numbers(numbers[name]) for name in ("sharpness", "contrast")}
    if any(judge.examiner.allowance for judge in judges.values()):
        columns["left_out"] = _numbers(numbers["left_out"])
    if measurements.preprocessing.locate:
        columns |= _pose_columns(measurements, firsts)
    if counts:
        columns |= _count_columns(measurements, firsts)
    return pa.table(columns)


def strings(values: Sequence[str | None]) -> pa.Array:
    """A column of text. File names need not be valid Unicode; such bytes are shown escaped."""
    try:
        return pa.array(values, pa.string())
    except UnicodeError:
        escaped = [v and v.encode(errors="backslashreplace").decode() for v in values]
        return pa.array(escaped, pa.string())


def finished_table(
    names: Names, judged: pa.Table, metadata: dict[str, str], extra: pa.Table | None = None
) -> pa.Table:
    """The names, the verdicts, then the user's own columns."""
    columns = names._asdict() | dict(zip(judged.column_names, judged.columns, strict=True))
    own = () if extra is None else zip(extra.column_names, extra.columns, strict=True)
    for name, column in own:
        while name in columns:  # a user's column must never pass for a result
            name = f"input_{name}"
        columns[name] = column
    return pa.table(columns, metadata=metadata)
