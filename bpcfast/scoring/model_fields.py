"""A model's parameters as plain fields, and back. Reading raises on anything that is not valid."""

import functools
import operator
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from bpcfast.kernels import feature, pictures, scores
from bpcfast.kernels.patterns import PATTERNS
from bpcfast.kernels.second_look import SMALLEST
from bpcfast.scoring import guard
from bpcfast.scoring.allowance import Allowance, WrongShare
from bpcfast.scoring.certificate import Certificate, ErrorRate, Power
from bpcfast.scoring.conditions import CONDITIONS, Ranges
from bpcfast.scoring.drift import Baseline
from bpcfast.scoring.examiner import Examiner
from bpcfast.scoring.judge import Judge
from bpcfast.scoring.parameters import Parameters
from bpcfast.scoring.preprocessing import Preprocessing
from bpcfast.scoring.scorer import Scorer, Term

_SHARES = ("deviation", "tolerance", "clear_copy", "confirming")  # of an allowance
_FORMS = {  # each form's name in the file, its number in the kernel, and how many values it has
    "linear": (scores.LINEAR, 2 * PATTERNS),
    "rates": (scores.RATES, 2 * PATTERNS),
    "votes": (scores.VOTES, 3 * PATTERNS),
    "standard": (scores.STANDARD, 2 * PATTERNS),
    "tamed": (scores.TAMED, 2 * PATTERNS + 1),
    "profile": (scores.PROFILE, PATTERNS + scores.FAMILIES**2),
    "feature": (scores.FEATURE, 1),
    "weighted": (scores.WEIGHTED, feature.FEATURES),
}


def _describe_scorer(scorer: Scorer) -> dict[str, Any]:
    names = {number: name for name, (number, _) in _FORMS.items()}
    return {
        "patterns": scorer.patterns,
        "mix": scorer.mix.tolist(),
        "terms": [{"form": names[t.form], "values": t.values.tolist()} for t in scorer.terms],
    }


def _describe_second_look(examiner: Examiner, allowance: Allowance) -> dict[str, Any]:
    quick = examiner.scorer.quick
    return {
        "quick_ranges": examiner.quick_ranges.tolist(),
        "quick_score": quick and _describe_scorer(quick) | {"level": examiner.quick_level},
        "familiar": allowance.familiar.limits,
        "vouched": allowance.vouched.limits,
        "weights": allowance.weights.tolist(),
        **{name: getattr(allowance, name) for name in _SHARES},
    }


def _describe_judge(judge: Judge) -> dict[str, Any]:
    examiner, held_out = judge.examiner, judge.held_out_scores
    fields = {
        "certificate": judge.certificate.fields(),
        "guard": examiner.guard_limits,
        **_describe_scorer(examiner.scorer),
        "held_out_scores": held_out[np.isfinite(held_out)].tolist(),
    }
    if examiner.allowance is not None:
        fields["second_look"] = _describe_second_look(examiner, examiner.allowance)
    return fields


def describe(parameters: Parameters) -> dict[str, Any]:
    preprocessing, q = parameters.preprocessing, parameters.q
    return {
        "preprocessing": {
            "template_shape": list(preprocessing.shape),
            "scale": preprocessing.scale,
            "locate": preprocessing.locate,
            "reference_quantiles": preprocessing.reference.tolist(),
            "grey_levels": preprocessing.grey_levels.tolist(),
        },
        "baseline": asdict(parameters.baseline),
        "codebooks": {"p": parameters.p.tolist(), "q": None if q is None else q.tolist()},
        "rules": list(map(_describe_judge, parameters.judges.values())),
    }


def _require(condition: object, what: str) -> None:
    if not condition:
        raise ValueError(f"its {what} is not valid")


def _numbers(values: Any, what: str, *sizes: int) -> np.ndarray:
    """Kernels check no bounds, so every array is checked here."""
    array = np.array(values, np.float64)
    fits = array.ndim == 1 and (not sizes or len(array) in sizes)
    _require(fits and np.isfinite(array).all(), what)
    return array


def read_certificate(fields: dict[str, Any]) -> Certificate:
    rates: dict[str, Any] = {
        k: fields[k] and ErrorRate(**fields[k]) for k in ("originals", "fakes")
    }
    rates["power"] = Power(**fields["power"]) if "power" in fields else None
    return Certificate(**fields | rates)


def read_baseline(fields: dict[str, Any]) -> Baseline:
    middle, spread = (
        tuple(_numbers(fields[k], "baseline", 3).tolist()) for k in ("middle", "spread")
    )
    _require(min(spread) > 0 and fields["items"] > 0, "baseline")
    return Baseline(middle, spread, fields["items"])


def _preprocessing(fields: dict[str, Any]) -> Preprocessing:
    height, width = map(int, fields["template_shape"])
    levels = _numbers(fields["grey_levels"], "grey levels", 0, PATTERNS)
    _require(min(height, width) >= 3 and fields["scale"] in range(1, 256), "size")
    _require(np.all(np.abs(levels) <= pictures.LIMIT), "grey levels")
    reference = _numbers(fields["reference_quantiles"], "reference", 0, 257)
    scale, locate = int(fields["scale"]), bool(fields["locate"])
    return Preprocessing((height, width), scale, locate, reference, levels.astype(np.int16))


def _term(fields: dict[str, Any]) -> Term:
    form, size = _FORMS[fields["form"]]
    values = _numbers(fields["values"], "weights", size)
    _require(form != scores.FEATURE or values[0] in range(feature.FEATURES), "feature")
    return Term(form, values)


def _rows(rows: Any, what: str, columns: int) -> np.ndarray:
    _require(len(rows), what)
    return np.array([_numbers(row, what, columns) for row in rows])


def _scorer(fields: dict[str, Any], name: str) -> Scorer:
    terms = tuple(map(_term, fields["terms"]))
    _require(0 < len(terms) <= scores.MOST_TERMS, "score")
    return Scorer(name, terms, _rows(fields["mix"], "mix", len(terms) + 1), fields["patterns"])


def _ranges(fields: dict[str, Any]) -> Ranges:
    limits = _rows([fields[name] for name in CONDITIONS], "range of conditions", 2).tolist()
    _require(all(low < high for low, high in limits), "range of conditions")
    return Ranges({name: (low, high) for name, (low, high) in zip(CONDITIONS, limits, strict=True)})


def _with_second_look(examiner: Examiner, fields: dict[str, Any]) -> Examiner:
    weights = _rows(fields["weights"], "allowance", feature.FEATURES + 1)
    shares = _numbers([fields[name] for name in _SHARES], "allowance").tolist()
    _require(len(weights) == len(WrongShare._fields) and fields["tolerance"] > 0, "allowance")
    allowance = Allowance(
        familiar=_ranges(fields["familiar"]),
        vouched=_ranges(fields["vouched"]),
        weights=weights,
        **dict(zip(_SHARES, shares, strict=True)),
    )
    ranges = _rows(fields["quick_ranges"], "quick ranges", 3 + feature.PRINT_NOISE)
    examiner = replace(examiner, allowance=allowance, quick_ranges=ranges)
    if (quick := fields["quick_score"]) is None:
        return examiner
    scorer = replace(examiner.scorer, quick=_scorer(quick, examiner.scorer.name))
    return replace(examiner, scorer=scorer, quick_level=_numbers([quick["level"]], "level").item())


def _judge(fields: dict[str, Any]) -> Judge:
    certificate = read_certificate(fields["certificate"])
    _require(type(certificate.shots) is int and certificate.shots > 0, "number of shots")
    _numbers([certificate.threshold + 0.0], "threshold")
    limits = _numbers([fields["guard"][name] for name in guard.CHECKS], "guard")
    examiner = Examiner(
        shots=certificate.shots,
        guard_limits=dict(zip(guard.CHECKS, limits.tolist(), strict=True)),
        scorer=_scorer(fields, certificate.strategy),
    )
    if "second_look" in fields:
        examiner = _with_second_look(examiner, fields["second_look"])
    held_out = np.sort(_numbers(fields["held_out_scores"], "held-out scores"))
    failed = certificate.originals.items - len(held_out)
    _require(0 <= failed <= certificate.originals.errors and len(held_out), "certificate")
    return Judge(examiner, np.append(held_out, np.full(failed, np.inf)), certificate)


def read_parameters(body: dict[str, Any]) -> Parameters:
    judges, books = list(map(_judge, body["rules"])), body["codebooks"]
    _require(judges, "list of rules")
    examiners = [judge.examiner for judge in judges]
    looks_again = any(examiner.allowance for examiner in examiners)
    preprocessing = replace(
        _preprocessing(body["preprocessing"]),
        grey_features=functools.reduce(operator.or_, (e.scorer.grey_features for e in examiners)),
        is_version_1=judges[0].certificate.power is None,
        looks_again=looks_again,
    )
    needs_grey = looks_again or preprocessing.grey_features
    _require(preprocessing.grey_levels.size or not needs_grey, "grey levels")
    _require(min(preprocessing.shape) >= SMALLEST or not looks_again, "size")
    return Parameters(
        preprocessing=preprocessing,
        judges={judge.certificate.shots: judge for judge in judges},
        baseline=read_baseline(body["baseline"]),
        p=_numbers(books["p"], "codebook", PATTERNS),
        q=None if books["q"] is None else _numbers(books["q"], "codebook", PATTERNS),
    )
