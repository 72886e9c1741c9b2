"""The model file: JSON with a format version, and a fingerprint that shows any damage."""

import hashlib
import json
from dataclasses import asdict
from typing import Any

import numpy as np

from bpcfast import atomic
from bpcfast._version import __version__
from bpcfast.errors import BpcfastError, cause
from bpcfast.kernels import feature, residual, scores
from bpcfast.kernels.patterns import PATTERNS
from bpcfast.scoring import guard
from bpcfast.scoring.certificate import Certificate, ErrorRate
from bpcfast.scoring.drift import Baseline
from bpcfast.scoring.judge import Judge
from bpcfast.scoring.parameters import Parameters
from bpcfast.scoring.preprocessing import Preprocessing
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


def describe(parameters: Parameters) -> dict[str, Any]:
    names, preprocessing = (
        {number: name for name, (number, _) in _FORMS.items()},
        parameters.preprocessing,
    )
    return {
        "preprocessing": {
            "template_shape": list(preprocessing.shape),
            "scale": preprocessing.scale,
            "locate": preprocessing.locate,
            "reference_quantiles": preprocessing.reference.tolist(),
            "grey_levels": preprocessing.grey_levels.tolist(),
        },
        "baseline": asdict(parameters.baseline),
        "codebooks": {
            "p": parameters.p.tolist(),
            "q": None if parameters.q is None else parameters.q.tolist(),
        },
        "rules": [  # the judges
            {
                "certificate": asdict(judge.certificate),
                "guard": judge.guard_limits,
                "patterns": judge.scorer.patterns,
                "mix": judge.scorer.mix.tolist(),
                "terms": [
                    {"form": names[term.form], "values": term.values.tolist()}
                    for term in judge.scorer.terms
                ],
                "held_out_scores": judge.held_out_scores[
                    np.isfinite(judge.held_out_scores)
                ].tolist(),
            }
            for judge in parameters.judges.values()
        ],
    }


def digest(body: dict[str, Any]) -> str:
    """It takes 1.0 and 1 alike, so that another tool may reformat the file."""
    plain = json.loads(json.dumps(body), parse_int=float, parse_float=lambda x: float(x) + 0.0)
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()


def save(parameters: Parameters, path: atomic.PathLike) -> None:
    body = describe(parameters)
    envelope = zip(_ENVELOPE, (FORMAT, FORMAT_VERSION, __version__, digest(body)), strict=True)
    entries = [
        f" {json.dumps(key)}: {json.dumps(value, allow_nan=False)}"
        for key, value in (*envelope, *body.items())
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
    rates: dict[str, Any] = {
        k: fields[k] and ErrorRate(**fields[k]) for k in ("originals", "fakes")
    }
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
    _require(np.all(np.abs(levels) <= residual.LIMIT), "grey levels")
    reference = _numbers(fields["reference_quantiles"], "reference", 0, 257)
    scale, locate = int(fields["scale"]), bool(fields["locate"])
    return Preprocessing((height, width), scale, locate, reference, levels.astype(np.int16))


def _term(fields: dict[str, Any]) -> Term:
    form, size = _FORMS[fields["form"]]
    values = _numbers(fields["values"], "weights", size)
    _require(form != scores.FEATURE or values[0] in range(feature.FEATURES), "feature")
    return Term(form, values)


def _judge(fields: dict[str, Any], preprocessing: Preprocessing) -> Judge:
    certificate, terms = read_certificate(fields["certificate"]), tuple(map(_term, fields["terms"]))
    mix = np.array([_numbers(row, "mix", len(terms) + 1) for row in fields["mix"]])
    scorer = Scorer(certificate.strategy, terms, mix, fields["patterns"])
    _require(
        terms and len(mix) and (preprocessing.grey_levels.size or not scorer.needs_grey), "score"
    )
    _require(type(certificate.shots) is int and certificate.shots > 0, "number of shots")
    _numbers([certificate.threshold + 0.0], "threshold")
    limits = _numbers([fields["guard"][name] for name in guard.CHECKS], "guard")
    held_out = np.sort(_numbers(fields["held_out_scores"], "held-out scores"))
    failed = certificate.originals.items - len(held_out)
    _require(0 <= failed <= certificate.originals.errors and len(held_out), "certificate")
    held_out = np.append(held_out, np.full(failed, np.inf))
    return Judge(
        scorer, dict(zip(guard.CHECKS, limits.tolist(), strict=True)), held_out, certificate
    )


def _parameters(document: dict[str, Any]) -> Parameters:
    body = {key: value for key, value in document.items() if key not in _ENVELOPE}
    if digest(body) != document["fingerprint"]:
        raise ValueError("its content does not match its fingerprint")
    preprocessing, books = _preprocessing(body["preprocessing"]), body["codebooks"]
    judges = [_judge(fields, preprocessing) for fields in body["rules"]]
    _require(judges, "list of rules")
    p = _numbers(books["p"], "codebook", PATTERNS)
    q = None if books["q"] is None else _numbers(books["q"], "codebook", PATTERNS)
    by_shots = {judge.certificate.shots: judge for judge in judges}
    baseline = read_baseline(body["baseline"])
    return Parameters(preprocessing=preprocessing, judges=by_shots, baseline=baseline, p=p, q=q)


def load(path: atomic.PathLike) -> Parameters:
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
        return _parameters(document)
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
        detail = f"it lacks {error}" if isinstance(error, KeyError) else cause(error)
        raise BpcfastError(
            f"the model {path} is damaged: {detail}. Restore it, or calibrate again."
        ) from None
