"""Verdicts as results: the columns of every output."""

import functools
import json
from collections.abc import Container, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pyarrow as pa

from bpcfast._version import __version__
from bpcfast.errors import valid_unicode
from bpcfast.kernels.counting.patterns import PATTERNS
from bpcfast.reasons import Finding
from bpcfast.scoring.deciding.table import Table
from bpcfast.scoring.judging import Verdicts
from bpcfast.scoring.measuring.preprocessing import Grain
from bpcfast.scoring.parameters import Parameters

FORMAT_VERSION = 4
VERSION = b"bpcfast.format_version"  # the key of the metadata that holds that
FINGERPRINT, CALIBRATION = b"bpcfast.model_fingerprint", b"bpcfast.calibration"
ITEMS = b"bpcfast.items"  # and the size of a lot
LEFT_OUT = b"bpcfast.left_out"  # and how many files beside it were no images
WRITTEN = b"bpcfast.written"  # and when the file was written
SERIALS = b"bpcfast.serials"  # and which column tells one item from another
MODELS = b"bpcfast.models"  # and the name and the metadata of each model of a journal
FAULTS = b"bpcfast.faults"  # and what showed that this journal had been edited
DUPLICATES = "duplicates"  # the column that says how many other labels are the same item
PRODUCT = "product"  # the column with the GTIN or the PPN that comes with a serial
REASON_CODE = "reason_code"
ENROLMENT = "enrolment"  # the column that says what became of a print that was to be enrolled
TEXT, NUMBER, COUNT = pa.string(), pa.float64(), pa.int32()
# Every output has its columns in this order, and of these types. docs/production.md describes them.
COLUMNS = {
    **dict.fromkeys(("id", "template", "capture", "verdict", "reason"), TEXT),
    **dict.fromkeys(("score", "threshold", "p_value", "bit_error_rate"), NUMBER),
    "shots": COUNT,
    **dict.fromkeys(("sharpness", "contrast", "left_out"), NUMBER),
    "corners": pa.list_(NUMBER),
    **dict.fromkeys(("pixels_per_symbol", "match"), NUMBER),
    **dict.fromkeys(("flips", "counts"), pa.list_(pa.int64())),
    **dict.fromkeys(("grain_match", "grain_threshold"), NUMBER),
    REASON_CODE: TEXT,
    ENROLMENT: TEXT,
    DUPLICATES: COUNT,
    PRODUCT: TEXT,
}
_OF_A_FINDING = ["verdict", REASON_CODE, "reason"]
_OF_A_DECISION = "score", "threshold", "p_value", "bit_error_rate", "sharpness", "contrast"
_HISTOGRAM_STEPS = 200
Row = dict[str, Any]  # of results, by the names of the columns


def metadata(parameters: Parameters, fingerprint: str) -> dict[str, str]:
    """All that a report needs of the model. It holds no codebook and no template."""
    calibration = {
        "baseline": asdict(parameters.baseline),
        "certificates": [one.fields() for one in parameters.certificates.values()],
        "scores": [_thinned(rule.held_out_scores) for rule in parameters.rules.values()],
    }
    return {
        "bpcfast.version": __version__,
        "bpcfast.format_version": str(FORMAT_VERSION),
        "bpcfast.model_fingerprint": fingerprint,
        "bpcfast.calibration": json.dumps(calibration),
    }


def models_of(stored: Mapping[bytes, bytes]) -> list[dict[str, str]]:
    """The `metadata` of each model that stored results name. Those of a journal have a `name`."""
    if MODELS in stored:
        return list(json.loads(stored[MODELS]))
    keys = b"bpcfast.version", FINGERPRINT, CALIBRATION
    return [{key.decode(): stored[key].decode() for key in keys}] if CALIBRATION in stored else []


def _thinned(scores: np.ndarray) -> list[float]:
    finite = scores[np.isfinite(scores)]
    picks = np.linspace(0, len(finite) - 1, min(len(finite), _HISTOGRAM_STEPS))
    return [float(f"{score:.6g}") for score in finite[np.rint(picks).astype(int)]]


def _numbers(verdicts: Verdicts, counts: bool) -> dict[str, Any]:
    """Arrays, in which NaN is null, or lists. To add a column, name it in `COLUMNS` and here."""
    measured, decisions = verdicts.measured, verdicts.decisions
    columns: dict[str, Any] = {name: decisions[name] for name in _OF_A_DECISION}
    columns["shots"] = measured.shots
    if measured.preprocessing.finds_damage:
        columns["left_out"] = decisions["left_out"]
    if measured.preprocessing.locate:  # of each item's first shot
        poses = [measured.poses.get(row) for row in measured.firsts.tolist()]
        columns["corners"] = [pose and pose.corners.ravel().tolist() for pose in poses]
        columns["pixels_per_symbol"] = [pose and pose.pixels_per_symbol for pose in poses]
        columns["match"] = [pose and pose.match for pose in poses]
    if counts:
        fused = np.zeros((0, 2, PATTERNS), np.int64)
        if len(decisions):
            fused = np.add.reduceat(measured.tallies, measured.firsts, dtype=np.int64)
        columns["flips"], columns["counts"] = fused.swapaxes(0, 1)
    if verdicts.comparison is not None:
        columns["grain_match"] = verdicts.comparison.matches
        columns["grain_threshold"] = verdicts.comparison.thresholds
    if measured.preprocessing.grain is Grain.TO_ENROL:  # a `Register` fills it in
        columns[ENROLMENT] = [None] * len(decisions)
    return columns


def column(name: str, values: Any) -> pa.Array:
    if COLUMNS[name] == TEXT:
        return strings(values)
    if isinstance(values, np.ndarray) and values.ndim == 2:
        offsets = np.arange(len(values) + 1, dtype=np.int32) * values.shape[1]
        return pa.ListArray.from_arrays(offsets, values.ravel())
    return pa.array(values, COLUMNS[name], from_pandas=True)


def _words(findings: list[Finding]) -> pa.Table:
    return pa.table(list(map(strings, zip(*findings, strict=True))), _OF_A_FINDING)


@functools.lru_cache
def _words_of(table: Table) -> pa.Table:
    return _words([case.finding for case in table.cases])


def as_table(verdicts: Verdicts, counts: bool = False) -> pa.Table:
    """Every column but those that name the items."""
    words, overruled = _words_of(verdicts.table), verdicts.overruled
    picks = verdicts.decisions["case"].copy()
    if overruled:
        picks[list(overruled)] = len(words) + np.arange(len(overruled))
        words = pa.concat_tables([words, _words(list(overruled.values()))])
    columns = dict(zip(_OF_A_FINDING, words.take(picks).columns, strict=True))
    columns |= {name: column(name, x) for name, x in _numbers(verdicts, counts).items()}
    return pa.table({name: columns[name] for name in COLUMNS if name in columns})


def as_rows(verdicts: Verdicts) -> list[Row]:
    """The same as plain values, which is far quicker for a few items."""
    rows: list[Row] = [
        {"verdict": verdict, "reason": valid_unicode(reason), REASON_CODE: code.value}
        for verdict, code, reason in map(verdicts.finding, range(len(verdicts.decisions)))
    ]
    for name, values in _numbers(verdicts, counts=False).items():
        cells: Any = values if isinstance(values, list) else values.tolist()
        for row, cell in zip(rows, cells, strict=True):
            row[name] = cell if cell == cell else None  # NaN is null
    return rows


def strings(values: Sequence[str | None]) -> pa.Array:
    """A column of text."""
    try:
        return pa.array(values, pa.string())
    except UnicodeError:
        return pa.array([value and valid_unicode(value) for value in values], pa.string())


def own_name(name: str, taken: Container[str]) -> str:
    """For a user's column, which must never pass for a result."""
    return own_name(f"input_{name}", taken) if name in taken else name


def with_own_fields(row: Row, fields: Mapping[str, Any]) -> Row:
    for name, value in fields.items():
        row[own_name(name, row)] = value
    return row


def finished_table(
    names: dict[str, pa.Array],
    judged: pa.Table,
    metadata: dict[str, str],
    extra: pa.Table | None = None,
) -> pa.Table:
    """The names, the verdicts, then the user's own columns."""
    columns = names | dict(zip(judged.column_names, judged.columns, strict=True))
    own = () if extra is None else zip(extra.column_names, extra.columns, strict=True)
    for name, values in own:
        columns[own_name(name, columns)] = values
    return pa.table(columns, metadata=metadata)
