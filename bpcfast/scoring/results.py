"""Verdicts as Arrow columns."""

import functools
import json
from collections.abc import Container, Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from bpcfast._version import __version__
from bpcfast.errors import valid_unicode
from bpcfast.kernels.counting.patterns import PATTERNS
from bpcfast.scoring.deciding.judge import Judge, special_finding, table_of
from bpcfast.scoring.deciding.table import Table
from bpcfast.scoring.deciding.verdicts import GENUINE, Finding
from bpcfast.scoring.enrolment import comparing
from bpcfast.scoring.measuring.measurements import Measurements, first_rows
from bpcfast.scoring.parameters import Parameters

FORMAT_VERSION = 4
ITEMS = b"bpcfast.items"  # the key of the metadata that holds the size of a lot
LEFT_OUT = b"bpcfast.left_out"  # and how many files beside it were no images
DUPLICATES = "duplicates"  # the column that says how many other labels are the same item
PRODUCT = "product"  # the column with the GTIN or the PPN that comes with a serial
REASON_CODE = "reason_code"
GRAIN_MATCH, GRAIN_THRESHOLD = "grain_match", "grain_threshold"  # with enrolled prints
_HISTOGRAM_STEPS = 200
Row = dict[str, Any]  # of results, by the names of the columns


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
        "bpcfast.format_version": str(FORMAT_VERSION),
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


def _texts(findings: list[Finding]) -> pa.Table:
    return pa.table(list(map(strings, zip(*findings, strict=True))), Finding._fields)


@functools.lru_cache
def _texts_of(table: Table) -> pa.Table:
    return _texts([case.finding for case in table.cases])


def judged_table(
    judges: dict[int, Judge],
    measurements: Measurements,
    shots: np.ndarray,
    counts: bool,
    comparison: comparing.Comparison | None = None,
) -> pa.Table:
    """Every column but the `Names`, for items of so many consecutive rows each.

    `judge.next_steps` must have decided on them.
    """
    table, firsts, findings = table_of(judges), first_rows(shots), list[Finding]()
    decisions = measurements.decisions[firsts]
    picks, thresholds, p_values = decisions["case"].copy(), *np.full((2, len(shots)), np.nan)
    for count, judge in judges.items():
        chosen = shots == count
        thresholds[chosen], p_values[chosen] = judge.threshold, judge.p_values(decisions)[chosen]
    special = np.isnan(thresholds)
    examined = [*measurements.problems, *measurements.examined]
    special[firsts.searchsorted(examined, "right") - 1] = True
    for item in np.flatnonzero(special).tolist():
        rows = range(firsts[item], firsts[item] + shots[item])
        if found := special_finding(judges, measurements, rows):
            picks[item], p_values[item] = len(table.cases) + len(findings), found[1]
            findings.append(found[0])
            decisions[item] = measurements.decisions[rows.start]

    if comparison is not None:  # a signature can only take a `genuine` away
        overruled = np.append(table.is_genuine, [f.verdict == GENUINE for f in findings])[picks]
        overruled = np.flatnonzero(overruled * (comparison.cases != comparing.SAME_PRINT))
        picks[overruled] = len(table.cases) + len(findings) + comparison.cases[overruled]
        p_values[overruled] = np.nan
        findings += [case.finding for case in comparing.CASES] if len(overruled) else []

    texts = pa.concat_tables([_texts_of(table), _texts(findings)]) if findings else _texts_of(table)
    verdicts, codes, reasons = texts.take(picks).columns
    columns = {
        "verdict": verdicts,
        "reason": reasons,
        "score": _numbers(decisions["score"]),
        "threshold": _numbers(thresholds),
        "p_value": _numbers(p_values),
        "bit_error_rate": _numbers(decisions["bit_error_rate"]),
        "shots": pa.array(shots.astype(np.int32)),
        "sharpness": _numbers(decisions["sharpness"]),
        "contrast": _numbers(decisions["contrast"]),
    }
    if measurements.preprocessing.finds_damage:
        columns["left_out"] = _numbers(decisions["left_out"])
    if measurements.preprocessing.locate:
        columns |= _pose_columns(measurements, firsts)
    if counts:
        columns |= _count_columns(measurements, firsts)
    if comparison is not None:
        columns[GRAIN_MATCH] = _numbers(comparison.matches)
        columns[GRAIN_THRESHOLD] = _numbers(comparison.thresholds)
    return pa.table(columns | {REASON_CODE: codes})


def strings(values: Sequence[str | None]) -> pa.Array:
    """A column of text."""
    try:
        return pa.array(values, pa.string())
    except UnicodeError:
        return pa.array([value and valid_unicode(value) for value in values], pa.string())


def own_name(name: str, taken: Container[str]) -> str:
    """For a user's column, which must never pass for a result."""
    return own_name(f"input_{name}", taken) if name in taken else name


def finished_table(
    names: Names, judged: pa.Table, metadata: dict[str, str], extra: pa.Table | None = None
) -> pa.Table:
    """The names, the verdicts, then the user's own columns."""
    columns = names._asdict() | dict(zip(judged.column_names, judged.columns, strict=True))
    own = () if extra is None else zip(extra.column_names, extra.columns, strict=True)
    for name, column in own:
        columns[own_name(name, columns)] = column
    return pa.table(columns, metadata=metadata)
