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
from bpcfast.scoring.legacy.compensation import CONDITIONS, Compensation, ErrorRates, Ranges
from bpcfast.scoring.legacy.legacy_rule import LegacyRule
from bpcfast.scoring.legacy.measuring import Version1, Version2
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


def _with_second_look(rule: LegacyRule, fields: dict[str, Any]) -> LegacyRule:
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
    rule = replace(rule, compensation=compensation, quick_ranges=ranges)
    if (quick := fields["quick_score"]) is None:
        return rule
    level = numbers([quick["level"]], "level").item()
    return replace(rule, quick=_scorer(quick, rule.scorer.name), quick_level=level)


def _rule(fields: dict[str, Any]) -> LegacyRule:
    held_out, certificate = model_fields.read_held_out(fields)
    limits = numbers([fields["guard"][name] for name in guard.CHECKS], "guard")
    rule = LegacyRule(
        shots=certificate.shots,
        guard_limits=dict(zip(guard.CHECKS, limits.tolist(), strict=True)),
        scorer=_scorer(fields, certificate.strategy),
        threshold=float(certificate.threshold),
        held_out_scores=held_out,
        had_fakes=certificate.fakes is not None,
    )
    return _with_second_look(rule, fields["second_look"]) if "second_look" in fields else rule


def read_parameters(body: dict[str, Any]) -> Parameters:
    rules = list(map(_rule, body["rules"]))
    version = 2 if "power" in body["rules"][0]["certificate"] else 1
    common = asdict(model_fields.read_preprocessing(body["preprocessing"]))
    common["grey_features"] = functools.reduce(
        operator.or_, ((rule.quick or rule.scorer).grey_features for rule in rules)
    )
    looks_again = any(rule.compensation for rule in rules)
    preprocessing = (Version1 if version == 1 else Version2)(**common, looks_again=looks_again)
    require(min(preprocessing.shape) >= SMALLEST or not looks_again, "size")
    return replace(model_fields.assemble(body, preprocessing, rules), format_version=version)
