"""Reading a model of format version 1 or 2."""

import functools
import operator
from dataclasses import asdict, replace
from typing import Any

from bpcfast.kernels.grey.grey_fit import SMALLEST
from bpcfast.kernels.legacy import feature
from bpcfast.scoring import model_fields
from bpcfast.scoring.deciding.scorer import Scorer
from bpcfast.scoring.legacy import guard
from bpcfast.scoring.legacy.compensation import Compensation, ErrorRates
from bpcfast.scoring.legacy.conditions import CONDITIONS, Ranges
from bpcfast.scoring.legacy.examiner import Examiner
from bpcfast.scoring.legacy.judge import LegacyJudge
from bpcfast.scoring.legacy.preprocessing import Version1, Version2
from bpcfast.scoring.model_fields import numbers, require, rows
from bpcfast.scoring.parameters import Parameters

_SHARES = ("deviation", "tolerance", "clear_copy", "confirming")  # of a compensation


def _scorer(fields: dict[str, Any], name: str) -> Scorer:
    scorer = model_fields.read_scorer(fields, name)
    require(scorer.terms and len(scorer.mix), "score")
    return scorer


def _ranges(fields: dict[str, Any]) -> Ranges:
    limits = rows([fields[name] for name in CONDITIONS], "range of conditions", 2).tolist()
    require(all(low < high for low, high in limits), "range of conditions")
    return Ranges({name: (low, high) for name, (low, high) in zip(CONDITIONS, limits, strict=True)})


def _with_second_look(examiner: Examiner, fields: dict[str, Any]) -> Examiner:
    weights = rows(fields["weights"], "compensation", feature.FEATURES + 1)
    shares = numbers([fields[name] for name in _SHARES], "compensation").tolist()
    require(len(weights) == len(ErrorRates._fields) and fields["tolerance"] > 0, "compensation")
    compensation = Compensation(
        calibrated_range=_ranges(fields["familiar"]),
        validated_range=_ranges(fields["vouched"]),
        weights=weights,
        **dict(zip(_SHARES, shares, strict=True)),
    )
    ranges = rows(fields["quick_ranges"], "quick ranges", 3 + feature.PRINT_NOISE)
    examiner = replace(examiner, compensation=compensation, quick_ranges=ranges)
    if (quick := fields["quick_score"]) is None:
        return examiner
    level = numbers([quick["level"]], "level").item()
    return replace(examiner, quick=_scorer(quick, examiner.scorer.name), quick_level=level)


def _examiner(fields: dict[str, Any]) -> Examiner:
    _, certificate = model_fields.read_held_out(fields)
    limits = numbers([fields["guard"][name] for name in guard.CHECKS], "guard")
    examiner = Examiner(
        shots=certificate.shots,
        guard_limits=dict(zip(guard.CHECKS, limits.tolist(), strict=True)),
        scorer=_scorer(fields, certificate.strategy),
        threshold=certificate.threshold,
    )
    return (
        _with_second_look(examiner, fields["second_look"]) if "second_look" in fields else examiner
    )


def read_parameters(body: dict[str, Any]) -> Parameters:
    examiners: list[Any] = list(map(_examiner, body["rules"]))
    judges: list[Any] = [
        LegacyJudge(examiner, *model_fields.read_held_out(fields))
        for examiner, fields in zip(examiners, body["rules"], strict=True)
    ]
    version = 1 if judges[0].certificate.power is None else 2
    common = asdict(model_fields.read_preprocessing(body["preprocessing"]))
    common["grey_features"] = functools.reduce(
        operator.or_, ((e.quick or e.scorer).grey_features for e in examiners)
    )
    looks_again = any(examiner.compensation for examiner in examiners)
    preprocessing = (Version1 if version == 1 else Version2)(**common, looks_again=looks_again)
    require(min(preprocessing.shape) >= SMALLEST or not looks_again, "size")
    return replace(model_fields.assemble(body, preprocessing, judges), format_version=version)
