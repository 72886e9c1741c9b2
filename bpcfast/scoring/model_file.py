"""The model file: JSON with a format version, and a fingerprint that shows any damage."""

import hashlib
import json
from dataclasses import replace
from typing import Any

from bpcfast import atomic
from bpcfast._version import __version__
from bpcfast.errors import BpcfastError, cause
from bpcfast.public import warn
from bpcfast.scoring.certificate import is_default
from bpcfast.scoring.deciding.table import Table, table_of_version_3
from bpcfast.scoring.model_fields import describe, read_parameters
from bpcfast.scoring.parameters import FORMAT_VERSION, Parameters

FORMAT = "bpcfast model"
_ENVELOPE = ("format", "format_version", "written_by", "fingerprint")
_FIRST_WITH_A_TABLE = 3  # the format version; earlier models need code of their own
_FAULTS_OF_THE_DEFAULT = {
    2: "can pass photocopies, or call originals on another paper fake",
    3: "was never tried against a forger who reads your prints. It can pass skilled copies without "
    "a warning, above all with a very clean print, few originals or several cameras",
}


def digest(body: dict[str, Any]) -> str:
    """It takes 1.0 and 1 alike, so that another tool may reformat the file."""
    plain = json.loads(json.dumps(body), parse_int=float, parse_float=lambda x: float(x) + 0.0)
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()


def as_text(parameters: Parameters) -> str:
    body = describe(parameters)
    envelope = zip(
        _ENVELOPE, (FORMAT, parameters.format_version, __version__, digest(body)), strict=True
    )
    entries = [
        f" {json.dumps(key)}: {json.dumps(value, allow_nan=False)}"
        for key, value in (*envelope, *body.items())
    ]
    return "{\n" + ",\n".join(entries) + "\n}\n"


def save(parameters: Parameters, path: atomic.PathLike) -> None:
    atomic.write(path, as_text(parameters).encode(), keep_draft=True)


def has_fingerprint(text: str, fingerprint: str) -> bool:
    """Whether this is the whole file of that model."""
    try:
        return digest(_body(json.loads(text))) == fingerprint
    except (ValueError, AttributeError, TypeError):
        return False


def _body(document: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in document.items() if key not in _ENVELOPE}


def _read(body: dict[str, Any], version: Any) -> Parameters:
    if version < _FIRST_WITH_A_TABLE:
        from bpcfast.scoring.legacy import fields

        return fields.read_parameters(body)
    table = table_of_version_3() if version == _FIRST_WITH_A_TABLE else Table.read(body["table"])
    return replace(read_parameters(body, table), format_version=version)


def _advise(parameters: Parameters) -> None:
    version, certificate = parameters.format_version, next(iter(parameters.certificates.values()))
    if version in _FAULTS_OF_THE_DEFAULT and is_default(certificate.strategy):
        warn(
            f"this model has format version {version}, whose default score "
            f"{_FAULTS_OF_THE_DEFAULT[version]}. It keeps its scores; calibrate again for a safer "
            "model."
        )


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
            f"up to version {FORMAT_VERSION}. Upgrade bpcfast."
        )
    try:
        body = _body(document)
        if version not in range(1, FORMAT_VERSION + 1):
            raise ValueError("its format version is not valid")
        if digest(body) != document["fingerprint"]:
            raise ValueError("its content does not match its fingerprint")
        parameters = _read(body, version)
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
        detail = f"it lacks {error}" if isinstance(error, KeyError) else cause(error)
        raise BpcfastError(
            f"the model {path} is damaged: {detail}. Restore it, or calibrate again."
        ) from None
    _advise(parameters)
    return replace(parameters, as_stored=body)
