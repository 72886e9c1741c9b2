"""Verdicts as Arrow columns."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from bpcfast._version import __version__
from bpcfast.kernels import quality
from bpcfast.kernels.patterns import PATTERNS
from bpcfast.scoring import guard
from bpcfast.scoring.observation import Observation
from bpcfast.scoring.rule import ABOVE, FAILURE, FEATURES_FROM, P_VALUE, SCORE, explain

if TYPE_CHECKING:
    from bpcfast.scoring.model import Model

FORMAT_VERSION = 1
ITEMS = b"bpcfast.items"  # the key of the metadata that holds the size of a lot
LEFT_OUT = b"bpcfast.left_out"  # and how many files beside it were no images
LABELS = ("id", "template", "capture")
_HISTOGRAM_STEPS = 200


def metadata(model: "Model") -> dict[str, str]:
    """All that a report needs of the model. It holds no codebook and no template."""
    calibration = {
        "baseline": asdict(model.baseline),
        "certificates": [asdict(rule.certificate) for rule in model.rules.values()],
        "scores": [_thinned(rule.held_out) for rule in model.rules.values()],
    }
    return {
        "bpcfast.version": __version__,
        "bpcfast.format_version": str(FORMAT_VERSION),
        "bpcfast.model_fingerprint": model.fingerprint,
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


def _pose_columns(seen: Observation, firsts: np.ndarray) -> dict[str, pa.Array]:
    """Of each item's first shot."""
    poses = np.full((len(firsts), 10), np.nan)
    for item, row in enumerate(firsts.tolist()):
        if (pose := seen.poses.get(row)) is not None:
            poses[item] = (*pose.corners.ravel(), pose.pixels_per_symbol, pose.match)
    lost = np.isnan(poses[:, 9])
    offsets = pa.array(np.append(0, np.cumsum(8 * ~lost)).astype(np.int32))
    corners = pa.ListArray.from_arrays(offsets, poses[~lost, :8].ravel(), mask=pa.array(lost))
    return {
        "corners": corners,
        "pixels_per_symbol": _numbers(poses[:, 8]),
        "match": _numbers(poses[:, 9]),
    }


def verdicts(model: "Model", seen: Observation, shots: np.ndarray, counts: bool) -> pa.Table:
    """Every column but the labels, for items of so many consecutive rows each."""
    firsts = np.cumsum(shots) - shots
    judged = np.full((len(shots), FEATURES_FROM + quality.FEATURES), np.nan)
    thresholds = np.full(len(shots), np.nan)
    for number, rule in model.rules.items():
        if (chosen := shots == number).any():
            judged[chosen], thresholds[chosen] = rule.judge(seen, firsts[chosen]), rule.threshold
    features = judged[:, FEATURES_FROM:]
    judged[np.isnan(features[:, quality.MATCH]), SCORE] = np.nan
    # Most items differ only in the side of the threshold. The others are explained one by one.
    outcomes = {(guard.GENUINE, ""): 0, (guard.FAKE, ABOVE): 1}
    codes = np.where(judged[:, SCORE] <= thresholds, 0, 1)
    special = judged[:, FAILURE] != -1
    special[np.searchsorted(firsts, list(seen.problems), "right") - 1] = True
    for item in np.flatnonzero(special).tolist():
        rows, failure = range(firsts[item], firsts[item] + shots[item]), judged[item, FAILURE]
        outcome = explain(
            seen, rows, int(np.nan_to_num(failure)), judged[item, SCORE],
            model.rules.get(len(rows)), model.shots,
        )  # fmt: skip
        codes[item] = outcomes.setdefault(outcome, len(outcomes))
        if outcome[0] == guard.UNREADABLE:
            judged[item, P_VALUE] = np.nan
    picks = pa.array(codes)
    columns = {
        "verdict": strings([verdict for verdict, _ in outcomes]).take(picks),
        "reason": strings([reason for _, reason in outcomes]).take(picks),
        "score": _numbers(judged[:, SCORE]),
        "threshold": _numbers(thresholds),
        "p_value": _numbers(judged[:, P_VALUE]),
        "bit_error_rate": _numbers(features[:, quality.BIT_ERROR_RATE]),
        "shots": pa.array(shots.astype(np.int32)),
        "sharpness": _numbers(features[:, quality.SHARPNESS]),
        "contrast": _numbers(features[:, quality.CONTRAST]),
    }
    if model.recipe.locate:
        columns |= _pose_columns(seen, firsts)
    if counts:
        fused = np.zeros((0, 2, PATTERNS), np.int64)
        if len(shots):
            fused = np.add.reduceat(seen.tallies, firsts, dtype=np.int64)
        columns |= {"flips": _lists(fused[:, 0]), "counts": _lists(fused[:, 1])}
    return pa.table(columns)


def strings(values: Sequence[str | None]) -> pa.Array:
    """A column of text. File names need not be valid Unicode; such bytes are shown escaped."""
    try:
        return pa.array(values, pa.string())
    except UnicodeError:
        escaped = [v and v.encode(errors="backslashreplace").decode() for v in values]
        return pa.array(escaped, pa.string())


def labelled(
    model: "Model", judged: pa.Table, labels: Sequence[pa.Array], extra: pa.Table | None = None
) -> pa.Table:
    """The finished table: `LABELS`, the verdicts, then the user's own columns."""
    names, columns = [*LABELS, *judged.column_names], [*labels, *judged.columns]
    for name, column in (
        () if extra is None else zip(extra.column_names, extra.columns, strict=True)
    ):
        columns.append(column)
        while name in names:  # a user's column must never pass for a result
            name = f"input_{name}"
        names.append(name)
    return pa.table(columns, names=names, metadata=model.metadata)
