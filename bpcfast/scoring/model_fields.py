"""A model's parameters as plain fields, and back. Reading raises on anything that is not valid."""

import functools
import operator
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from bpcfast.kernels import feature, scores
from bpcfast.kernels.counting.patterns import PATTERNS
from bpcfast.kernels.grey import planes
from bpcfast.kernels.grey.grey_fit import SMALLEST
from bpcfast.scoring.certificate import Certificate, ErrorRate, ForgerForecast, Group, Power
from bpcfast.scoring.deciding.rule import DecisionRule, need_counts, table_of
from bpcfast.scoring.deciding.scorer import CameraCompensation, Scorer, Term
from bpcfast.scoring.deciding.table import CHANGES, Table
from bpcfast.scoring.drift import Baseline
from bpcfast.scoring.measuring.preprocessing import Preprocessing
from bpcfast.scoring.parameters import Parameters

_FORMS = {  # each form's name in the file, its number in the kernel, and how many values it has
    "linear": (scores.LINEAR, 2 * PATTERNS),
    "rates": (scores.RATES, 2 * PATTERNS),
    "votes": (scores.VOTES, 3 * PATTERNS),
    "standard": (scores.STANDARD, 2 * PATTERNS),
    "tamed": (scores.TAMED, 2 * PATTERNS + 1),
    "profile": (scores.PROFILE, PATTERNS + scores.FAMILIES**2),
    "feature": (scores.FEATURE, 1),
    "weighted": (scores.WEIGHTED, scores.WEIGHTS),
}


def _describe_rule(rule: DecisionRule, certificate: Certificate) -> dict[str, Any]:
    held_out = rule.held_out_scores
    names = {number: name for name, (number, _) in _FORMS.items()}
    return {
        "certificate": certificate.fields(),
        "limits": rule.limits,
        "joint": rule.scorer.joint is not None,
        "patterns": rule.scorer.patterns,
        "mix": rule.scorer.mix.tolist(),
        "terms": [{"form": names[t.form], "values": t.values.tolist()} for t in rule.scorer.terms],
        "compensation": {name: array.tolist() for name, array in rule.compensation.arrays.items()},
        "held_out_scores": held_out[np.isfinite(held_out)].tolist(),
    }


def describe(parameters: Parameters) -> dict[str, Any]:
    if parameters.as_stored is not None:
        return parameters.as_stored
    preprocessing, q = parameters.preprocessing, parameters.q
    return {
        "preprocessing": {
            "template_shape": list(preprocessing.shape),
            "scale": preprocessing.scale,
            "locate": preprocessing.locate,
            "reference_quantiles": preprocessing.reference.tolist(),
            "grey_levels": preprocessing.grey_levels.tolist(),
            "bands": preprocessing.bands.tolist(),
            **({"scanned_at": preprocessing.scanned_at} if preprocessing.scanned_at else {}),
            **({"tracks": True} if preprocessing.tracks else {}),
        },
        "baseline": asdict(parameters.baseline),
        "codebooks": {"p": parameters.p.tolist(), "q": None if q is None else q.tolist()},
        "table": table_of(parameters.rules).fields(),
        "rules": list(
            map(_describe_rule, parameters.rules.values(), parameters.certificates.values())
        ),
    }


def require(condition: object, what: str) -> None:
    if not condition:
        raise ValueError(f"its {what} is not valid")


def numbers(values: Any, what: str, *sizes: int) -> np.ndarray:
    """Kernels check no bounds, so every array is checked here."""
    array = np.array(values, np.float64)
    fits = array.ndim == 1 and (not sizes or len(array) in sizes)
    require(fits and np.isfinite(array).all(), what)
    return array


def read_certificate(fields: dict[str, Any]) -> Certificate:
    rates: dict[str, Any] = {
        k: fields[k] and ErrorRate(**fields[k]) for k in ("originals", "fakes")
    }
    rates["power"] = Power(**fields["power"]) if "power" in fields else None
    rates["forger"] = ForgerForecast(**fields["forger"]) if "forger" in fields else None
    if "groups" in fields:
        rates["groups"] = tuple(Group(**group) for group in fields["groups"])
    return Certificate(**fields | rates)


def read_baseline(fields: dict[str, Any]) -> Baseline:
    middle, spread = (
        tuple(numbers(fields[k], "baseline", 3).tolist()) for k in ("middle", "spread")
    )
    require(min(spread) > 0 and fields["items"] > 0, "baseline")
    return Baseline(middle, spread, fields["items"])


def read_preprocessing(fields: dict[str, Any]) -> Preprocessing:
    height, width = map(int, fields["template_shape"])
    levels = numbers(fields["grey_levels"], "grey levels", 0, PATTERNS)
    require(min(height, width) >= 3 and fields["scale"] in range(1, 256), "size")
    require(np.all(np.abs(levels) <= planes.LIMIT), "grey levels")
    reference = numbers(fields["reference_quantiles"], "reference", 0, 257)
    scale, locate = int(fields["scale"]), bool(fields["locate"])
    return Preprocessing((height, width), scale, locate, reference, levels.astype(np.int16))


def _term(fields: dict[str, Any]) -> Term:
    form, size = _FORMS[fields["form"]]
    values = numbers(fields["values"], "weights", size)
    require(form != scores.FEATURE or values[0] in range(feature.FEATURES), "feature")
    return Term(form, values)


def rows(values: Any, what: str, columns: int) -> np.ndarray:
    return np.array([numbers(row, what, columns) for row in values]).reshape(-1, columns)


def read_scorer(fields: dict[str, Any], name: str) -> Scorer:
    terms = tuple(map(_term, fields["terms"]))
    require(len(terms) <= scores.MOST_TERMS, "score")
    return Scorer(name, terms, rows(fields["mix"], "mix", len(terms) + 1), fields["patterns"])


def _array(values: Any) -> np.ndarray:
    array = np.array(values, np.float64)
    require(array.size and np.isfinite(array).all(), "compensation")
    return array


def read_held_out(fields: dict[str, Any]) -> tuple[np.ndarray, Certificate]:
    certificate = read_certificate(fields["certificate"])
    require(type(certificate.shots) is int and certificate.shots > 0, "number of shots")
    numbers([certificate.threshold + 0.0], "threshold")
    held_out = np.sort(numbers(fields["held_out_scores"], "held-out scores"))
    failed = certificate.originals.items - len(held_out)
    require(0 <= failed <= certificate.originals.errors and len(held_out), "certificate")
    return np.append(held_out, np.full(failed, np.inf)), certificate


def _rule(fields: dict[str, Any], table: Table) -> DecisionRule:
    held_out, certificate = read_held_out(fields)
    arrays = {name: _array(values) for name, values in fields["compensation"].items()}
    compensation = CameraCompensation(**arrays)
    require(compensation.has_valid_shapes(len(CHANGES)), "compensation")
    limits = numbers([fields["limits"][name] for name in table.limits], "limits")
    scorer = read_scorer(fields, certificate.strategy)
    require(fields["joint"] is True or (fields["joint"] is False and len(scorer.mix)), "score")
    return DecisionRule(
        shots=certificate.shots,
        scorer=replace(scorer, joint=compensation if fields["joint"] else None),
        compensation=compensation,
        table=table,
        limits=dict(zip(table.limits, limits.tolist(), strict=True)),
        threshold=float(certificate.threshold),
        held_out_scores=held_out,
    )


def _bands(fields: list[Any], shape: tuple[int, int]) -> np.ndarray:
    bands = rows(fields, "bands", 2).astype(np.int64)
    edges = np.array([0, *bands.ravel(), shape[0]])
    require((np.diff(edges) >= 0).all() and (np.diff(bands) >= SMALLEST).all(), "bands")
    require(min(shape) >= SMALLEST or not len(bands), "size")
    return bands


def assemble(body: dict[str, Any], preprocessing: Preprocessing, rules: list[Any]) -> Parameters:
    require(rules, "list of rules")
    needs_grey = preprocessing.finds_damage or preprocessing.grey_features
    require(preprocessing.grey_levels.size or not needs_grey, "grey levels")
    books, by_shots = body["codebooks"], {rule.shots: rule for rule in rules}
    certificates = [read_certificate(fields["certificate"]) for fields in body["rules"]]
    return Parameters(
        preprocessing=replace(preprocessing, counts_flips=need_counts(by_shots)),
        rules=by_shots,
        certificates={certificate.shots: certificate for certificate in certificates},
        baseline=read_baseline(body["baseline"]),
        p=numbers(books["p"], "codebook", PATTERNS),
        q=None if books["q"] is None else numbers(books["q"], "codebook", PATTERNS),
    )


def read_parameters(body: dict[str, Any], table: Table) -> Parameters:
    rules = [_rule(fields, table) for fields in body["rules"]]
    preprocessing = read_preprocessing(body["preprocessing"])
    wanted = functools.reduce(operator.or_, (rule.scorer.grey_features for rule in rules), 0)
    bands = _bands(body["preprocessing"]["bands"], preprocessing.shape)
    scanned_at = body["preprocessing"].get("scanned_at")
    require(scanned_at is None or scanned_at > 0, "size")
    preprocessing = replace(preprocessing, grey_features=wanted, bands=bands, scanned_at=scanned_at)
    preprocessing = replace(preprocessing, tracks=body["preprocessing"].get("tracks") is True)
    return assemble(body, preprocessing, rules)
