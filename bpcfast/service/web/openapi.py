"""The routes as an OpenAPI document, from which other languages generate their clients."""

from typing import Any

import pyarrow as pa

from bpcfast._version import __version__
from bpcfast.imaging.formats import raw
from bpcfast.reasons import VERDICTS
from bpcfast.service.journal.history import STATES
from bpcfast.service.messages import ROW

Json = dict[str, Any]
_TEXT, _WHOLE, _FLAG = {"type": "string"}, {"type": "integer"}, {"type": "boolean"}
_BYTES = {"type": "string", "format": "binary"}
_PARAMETERS = {
    "serial": (_TEXT, "The item's serial, or all that its barcode holds."),
    "model": (_TEXT, "The name of a model, if there are several."),
    "lane": (_TEXT, "The camera. Each has its own alarms."),
    "id": (_TEXT, "A request that repeats it, with the same picture, gets the recorded answer."),
    "width": (_WHOLE, "Of raw pixels."),
    "height": (_WHOLE, "Of raw pixels."),
    "format": (_TEXT | {"enum": list(raw.FORMATS)}, "Of raw pixels."),
    "stride": (_WHOLE, "The bytes from one row of raw pixels to the next, if they are padded."),
    "preview": (_FLAG, "Also answer with each page as a small JPEG."),
}
_NEVER_NULL = (
    "id", "verdict", "reason", "reason_code", "retake", "duplicates", "model", "model_fingerprint",
    "sha256", "time",
)  # fmt: skip
_REFUSALS = {
    400: "The request is not valid.",
    401: "A token is needed.",
    403: "The Host, the Origin or the token may not ask this.",
    408: "The upload has stalled.",
    409: "The id was used for another picture, serial or model.",
    413: "The body is too large.",
    429: "The token has used up its verdicts; see Retry-After.",
    415: "The Content-Encoding is not gzip or deflate.",
    503: "The queue is full, or no verdict can be given or recorded now; see Retry-After.",
}


def _schema_of(kind: pa.DataType) -> Json:
    if pa.types.is_list(kind):
        return {"type": "array", "items": _schema_of(kind.value_type)}
    if pa.types.is_timestamp(kind):
        return _TEXT | {"format": "date-time"}
    if pa.types.is_floating(kind):
        return {"type": "number", "format": "double"}
    return _WHOLE if pa.types.is_integer(kind) else _FLAG if pa.types.is_boolean(kind) else _TEXT


def _object(properties: Json, *required: str) -> Json:
    return {"type": "object", "properties": properties, "required": list(required or properties)}


def _named(schema: str) -> Json:
    return {"$ref": f"#/components/schemas/{schema}"}


def _schemas() -> Json:
    fields = {f.name: _schema_of(f.type) | {"nullable": f.name not in _NEVER_NULL} for f in ROW}
    fields["verdict"]["enum"] = list(VERDICTS)
    jpeg, optional = _TEXT | {"format": "byte"}, _TEXT | {"nullable": True}
    answer = {
        "labels": {"type": "array", "items": _named("Label"), "minItems": 1},
        "all_genuine": _FLAG,
        "previews": {"type": "array", "items": _named("Preview")},
        "alarms": {"type": "array", "items": _named("Alarm")},
    }
    history = {
        "serial": _TEXT,
        "sightings": {"type": "array", "items": _named("Label")},
        "is_whole": _FLAG,
        "enrolled": _FLAG | {"nullable": True},
        "prints": {"type": "object", "additionalProperties": _TEXT | {"enum": list(STATES)}},
    }
    return {
        "History": _object(history),
        "Answer": _object(answer, "labels", "all_genuine"),
        "Label": _object(fields, *_NEVER_NULL) | {"additionalProperties": _TEXT},
        "Preview": _object({"page": _WHOLE, "width": _WHOLE, "height": _WHOLE, "jpeg": jpeg}),
        "Alarm": _object({"kind": _TEXT, "lane": optional, "model": optional, "text": _TEXT}),
        "Refusal": _object({"error": _TEXT}),
    }


def _operation(name: str, summary: str, content: Json, *refusals: int) -> Json:
    refused = {"application/json": {"schema": _named("Refusal")}}
    responses = {str(s): {"description": _REFUSALS[s], "content": refused} for s in refusals}
    responses["200"] = {"description": "The answer.", "content": content}
    return {"operationId": name, "summary": summary, "responses": responses}


def _verify() -> Json:
    answer = {"application/json": {"schema": _named("Answer")}}
    bodies = {
        "application/octet-stream": _BYTES,
        "multipart/form-data": _object({"picture": _BYTES}),
    }
    return _operation("verify", "Judge every label in one picture.", answer, *_REFUSALS) | {
        "description": "Any further parameter or field, such as a lot, comes back in each row.",
        "parameters": [
            {"name": name, "in": "query", "schema": schema, "description": description}
            for name, (schema, description) in _PARAMETERS.items()
        ],
        "requestBody": {
            "required": True,
            "content": {kind: {"schema": schema} for kind, schema in bodies.items()},
        },
    }


def _history() -> Json:
    answer = {"application/json": {"schema": _named("History")}}
    summary, choices = "Each time that a serial was seen.", "lot lane product since until"
    return _operation("history", summary, answer, 400, 401, 403, 503) | {
        "parameters": [
            {"name": "serial", "in": "path", "required": True, "schema": _TEXT},
            *({"name": name, "in": "query", "schema": _TEXT} for name in choices.split()),
        ]
    }


def document() -> Json:
    """The routes that only the page uses are left out, and may change."""
    ready = {"application/json": {"schema": _object({"status": _TEXT})}}
    health = _operation(
        "health", "Whether a verdict can be given and recorded now.", ready, 403, 503
    )
    text = {"text/plain": {"schema": _TEXT}}
    metrics = _operation("metrics", "Verdicts, times and alarms, for Prometheus.", text, 401, 403)
    return {
        "openapi": "3.0.3",
        "info": {"title": "bpcfast", "version": __version__},
        "paths": {
            "/v1/verify": {"post": _verify()},
            "/v1/serials/{serial}": {"get": _history()},
            "/health": {"get": health | {"security": []}},
            "/metrics": {"get": metrics},
        },
        "security": [{"token": []}, {}],
        "components": {
            "schemas": _schemas(),
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }
