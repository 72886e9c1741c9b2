"""The model file: JSON with a format version, and a fingerprint that shows any damage."""

import hashlib
import json
from dataclasses import asdict
from typing import Any

import numpy as np

from bpcfast import atomic
from bpcfast._version import __version__
from bpcfast.errors import BpcfastError, cause
from bpcfast.kernels import quality, residual, scores
from bpcfast.kernels.patterns import PATTERNS
from bpcfast.scoring import guard
from bpcfast.scoring.certificate import Certificate, Evidence
from bpcfast.scoring.drift import Baseline
from bpcfast.scoring.model import Model
from bpcfast.scoring.observation import Recipe
from bpcfast.scoring.rule import Rule
from bpcfast.scoring.scorer import Scorer, Term

FORMAT = "bpcfast model"
FORMAT_VERSION = 1
_ENVELOPE = ("format", "format_version", "written_by", "fingerprint")
_FORMS = {  # each form's name in the file, its number in the kernel, and how many values it has
    "linear": (scores.LINEAR, 2 * PATTERNS),
    "rates": (scores.RATES, 2 * PATTERNS),
    "votes": (scores.VOTES, 3 * PATTERNS),
    "standard": (scores.STANDARD, 2 * PATTERNS),
    "tamed": (scores.TAMED, 2 * PATTERNS + 1),
    "profile": (scores.PROFILE, PATTERNS + scores.FAMILIES**2),
    "feature": (scores.FEATURE, 1),
}


def describe(model: Model) -> dict[str, Any]:
    names, recipe = {number: name for name, (number, _) in _FORMS.items()}, model.recipe
    return {
        "preprocessing": {
            "template_shape": list(recipe.shape),
            "scale": recipe.scale,
            "locate": recipe.locate,
            "reference_quantiles": recipe.reference.tolist(),
            "grey_levels": recipe.levels.tolist(),
        },
        "baseline": asdict(model.baseline),
        "codebooks": {"p": model.p.tolist(), "q": None if model.q is None else model.q.tolist()},
        "rules": [
            {
                "certificate": asdict(rule.certificate),
                "guard": rule.limits,
                "patterns": rule.scorer.patterns,
                "mix": rule.scorer.mix.tolist(),
                "terms": [
                    {"form": names[term.form], "values": term.values.tolist()}
                    for term in rule.scorer.terms
                ],
                "held_out_scores": rule.held_out[np.isfinite(rule.held_out)].tolist(),
            }
            for rule in model.rules.values()
        ],
    }


def digest(body: dict[str, Any]) -> str:
    """It takes 1.0 and 1 alike, so that another tool may reformat the file."""
    plain = json.loads(json.dumps(body), parse_int=float, parse_float=lambda x: float(x) + 0.0)
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()


def save(model: Model, path: atomic.PathLike) -> None:
    envelope = zip(_ENVELOPE, (FORMAT, FORMAT_VERSION, __version__, model.fingerprint), strict=True)
    entries = [
        f" {json.dumps(key)}: {json.dumps(value, allow_nan=False)}"
        for key, value in (*envelope, *describe(model).items())
    ]
    atomic.write(path, ("{\n" + ",\n".join(entries) + "\n}\n").encode())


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
    evidence: dict[str, Any] = {
        k: fields[k] and Evidence(**fields[k]) for k in ("originals", "fakes")
    }
    return Certificate(**fields | evidence)


def read_baseline(fields: dict[str, Any]) -> Baseline:
    middle, spread = (
        tuple(_numbers(fields[k], "baseline", 3).tolist()) for k in ("middle", "spread")
    )
    _require(min(spread) > 0 and fields["items"] > 0, "baseline")
    return Baseline(middle, spread, fields["items"])


def _recipe(fields: dict[str, Any]) -> Recipe:
    height, width = map(int, fields["template_shape"])
    levels = _numbers(fields["grey_levels"], "grey levels", 0, PATTERNS)
    _require(min(height, width) >= 3 and fields["scale"] in range(1, 256), "size")
    _require(np.all(np.abs(levels) <= residual.LIMIT), "grey levels")
    reference = _numbers(fields["reference_quantiles"], "reference", 0, 257)
    scale, locate = int(fields["scale"]), bool(fields["locate"])
    return Recipe((height, width), scale, locate, reference, levels.astype(np.int16))


def _term(fields: dict[str, Any]) -> Term:
    form, size = _FORMS[fields["form"]]
    values = _numbers(fields["values"], "weights", size)
    _require(form != scores.FEATURE or values[0] in range(quality.FEATURES), "feature")
    return Term(form, values)


def _rule(fields: dict[str, Any], recipe: Recipe) -> Rule:
    certificate, terms = read_certificate(fields["certificate"]), tuple(map(_term, fields["terms"]))
    mix = np.array([_numbers(row, "mix", len(terms) + 1) for row in fields["mix"]])
    scorer = Scorer(certificate.strategy, terms, mix, fields["patterns"])
    _require(terms and len(mix) and (recipe.levels.size or not scorer.needs_grey), "score")
    _require(type(certificate.shots) is int and certificate.shots > 0, "number of shots")
    _numbers([certificate.threshold + 0.0], "threshold")
    limits = _numbers([fields["guard"][name] for name in guard.CHECKS], "guard")
    held_out = np.sort(_numbers(fields["held_out_scores"], "held-out scores"))
    failed = certificate.originals.items - len(held_out)
    _require(0 <= failed <= certificate.originals.errors and len(held_out), "certificate")
    held_out = np.append(held_out, np.full(failed, np.inf))
    return Rule(
        scorer, dict(zip(guard.CHECKS, limits.tolist(), strict=True)), held_out, certificate
    )


def _model(document: dict[str, Any]) -> Model:
    body = {key: value for key, value in document.items() if key not in _ENVELOPE}
    if digest(body) != document["fingerprint"]:
        raise ValueError("its content does not match its fingerprint")
    recipe, books = _recipe(body["preprocessing"]), body["codebooks"]
    rules = [_rule(fields, recipe) for fields in body["rules"]]
    _require(rules, "list of rules")
    p = _numbers(books["p"], "codebook", PATTERNS)
    q = None if books["q"] is None else _numbers(books["q"], "codebook", PATTERNS)
    by_shots = {rule.certificate.shots: rule for rule in rules}
    return Model(recipe, by_shots, read_baseline(body["baseline"]), p, q)


def load_model(path: atomic.PathLike) -> Model:
    """Read a model that `Model.save` or `bpcfast calibrate` wrote."""
    try:
        with open(path, "rb") as file:
            document = json.loads(file.read())
    except OSError as error:
        raise BpcfastError(
            f"cannot read the model {path}: {cause(error)}. `bpcfast calibrate` makes one."
        ) from None
    except (ValueError, RecursionError):
        raise BpcfastError(
            f"the model {path} is damaged: it is not JSON. Restore it, or calibrate again."
        ) from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise BpcfastError(f"{path} is not a bpcfast model. `bpcfast calibrate` makes one.")
    version = document.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise BpcfastError(
            f"the model {path} has format version {version}, from a newer bpcfast; this one reads "
            f"version {FORMAT_VERSION}. Upgrade bpcfast."
        )
    try:
        _require(version == FORMAT_VERSION, "format version")
        return _model(document)
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
        detail = f"it lacks {error}" if isinstance(error, KeyError) else cause(error)
        raise BpcfastError(
            f"the model {path} is damaged: {detail}. Restore it, or calibrate again."
        ) from None
