"""The routes."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from http import HTTPStatus
from importlib import resources

import prometheus_client as prometheus
from starlette import requests
from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send

from bpcfast.errors import BpcfastError
from bpcfast.lots.outputs.selection import SERIAL, selection_of
from bpcfast.reasons import GENUINE
from bpcfast.service.journal.writing import Recorded, as_json
from bpcfast.service.line import CONFLICT, Entry, Line, Outdated, Unavailable
from bpcfast.service.messages import Request, without_numbers
from bpcfast.service.pools import Pools
from bpcfast.service.products.answering import Answer, Preview, Products
from bpcfast.service.recorder import Recorder
from bpcfast.service.web import openapi, upload
from bpcfast.service.web.gate import Client, Gate
from bpcfast.service.web.metrics import ServiceMetrics, drift_of
from bpcfast.service.web.upload import Queue, Ticket

_Endpoint = Callable[[requests.Request], Awaitable[Response]]
_LATEST = 20  # rejects and repeated serials that the line's view lists
_SERIALS, _TIMES = "/v1/serials/", ("since", "until")
_SCRIPTS = "main", "service", "elements", "words", "check", "answer", "picture", "history", "line"
_PAGE = {
    "/": ("index.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    **{f"/{name}.js": (f"{name}.js", "text/javascript") for name in _SCRIPTS},
}
_ALWAYS = [(b"cache-control", b"no-store"), (b"x-content-type-options", b"nosniff")]
_ONLY_ITS_OWN = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
}
_HALTS: dict[type, str] = {
    MemoryError: "there is too little memory for this picture; lower --max-size, or give more",
    asyncio.CancelledError: "the service is stopping",
}
_NOT_NOW = "no verdict can be given or recorded now; the log says why"
_FOR_A_LOCK = 0.3  # seconds that /health waits


def _file(name: str, media_type: str) -> _Endpoint:
    content = resources.files(__package__).joinpath("page", name).read_bytes()

    async def send(_: requests.Request) -> Response:
        return Response(content, headers=_ONLY_ITS_OWN, media_type=media_type)

    return send


@dataclass
class Api:
    line: Line
    pools: Pools
    recorder: Recorder
    metrics: ServiceMetrics
    gate: Gate
    queue: Queue

    async def _by_a_worker(self, request: Request, products: Products, ticket: Ticket) -> Answer:
        if answer := await self.pools.answer_if_small(request, products):
            return answer
        ticket.take(is_large=True)
        return await self.pools.answer_large(request, products)

    async def _answered(
        self, asked: Request, ticket: Ticket, client: Client
    ) -> tuple[Recorded, Sequence[Preview]]:
        """Previews are not kept in the journal, so they are made again."""
        previews: Sequence[Preview] = ()
        request, products = await self.recorder.admitted(asked)
        if not client.sees_numbers and any(one.enrols_into for one in products.among(request)):
            raise HTTPException(HTTPStatus.FORBIDDEN, "a token for verdicts may not enrol prints")
        # What a less trusted client sends is never decoded in this process.
        answer = self.pools.answer_if_crop(request, products) if client.sees_numbers else None
        recorded = None if answer else self.line.recorded(request)  # or else the commit looks
        if recorded is None or request.wants_previews:
            answer = answer or await self._by_a_worker(request, products, ticket)
            recorded = recorded or await self.recorder.record(Entry(request, answer, products))
            previews = answer.previews
        if not recorded.is_new and recorded.question != request.question:
            raise HTTPException(HTTPStatus.CONFLICT, CONFLICT)
        return recorded, previews

    async def verify(self, http: requests.Request) -> Response:
        start, client = time.perf_counter(), self.gate.client(http.headers)
        client.admit()
        with Ticket(self.queue) as ticket:
            asked, answered = await upload.read_request(http, client.name, ticket), None
            while answered is None:
                try:
                    answered = await self._answered(asked, ticket, client)
                except Outdated:
                    continue
                except Unavailable as error:  # its words may name a file
                    raise error if client.sees_numbers else Unavailable(_NOT_NOW) from None
        (_, rows, texts, is_new), previews = answered
        client.pay_for(len(rows))
        labels = texts if client.sees_numbers else map(as_json, map(without_numbers, rows))
        all_genuine = "true" if all(row["verdict"] == GENUINE for row in rows) else "false"
        more = f',"previews":{as_json(previews)}' if asked.wants_previews else ""
        with self.line.lock:
            alarms = self.line.watch.alarms_for(asked.lane) if client.sees_numbers else []
        more += f',"alarms":{as_json([alarm._asdict() for alarm in alarms])}' if alarms else ""
        answer = f'{{"labels":[{",".join(labels)}],"all_genuine":{all_genuine}{more}}}'
        self.metrics.seconds_of(rows[0]["model"]).observe(time.perf_counter() - start)
        replayed = None if is_new else {"Idempotent-Replayed": "true"}
        return Response(answer, headers=replayed, media_type=JSONResponse.media_type)

    async def models(self, http: requests.Request) -> Response:
        client = self.gate.client(http.headers)
        await self.recorder.reload()
        products = self.line.products
        models = [
            {
                "name": product.name,
                "fingerprint": product.task.model.fingerprint,
                "is_default": product.name == products.default,
                "needs_serial": product.needs_serial,
                "enrols": product.enrols_into is not None,
                "gtin": product.gtin,
            }
            for product in products
        ]
        by_gtin = sum(one.by_barcode and one.gtin is not None for one in products) > 1
        return JSONResponse(
            {"models": models, "verdicts_only": not client.sees_numbers, "by_gtin": by_gtin}
        )

    async def overview(self, http: requests.Request) -> Response:
        self.gate.check_sees_numbers(http.headers)
        with self.line.journal(writes=False) as journal:
            products = self.line.products
            overview = journal.overview(_LATEST) | {
                "enrolment": self.line.registers.evidence(),
                "warnings": {p.name: p.task.model.certificate.weaknesses() for p in products},
                "drift": {product.name: drift_of(self.line, product.name) for product in products},
                "troubles": list(self.line.troubles.values()),
                "alarms": [alarm._asdict() for alarm in self.line.watch.alarms],
            }
        return JSONResponse(overview)

    async def history(self, http: requests.Request) -> Response:
        self.gate.check_sees_numbers(http.headers)
        query, serial = http.query_params, http.scope["path"].removeprefix(_SERIALS)
        if not serial.strip() or SERIAL in query:
            raise BpcfastError(f"name one serial, as {_SERIALS}A7")
        own = [f"{name}={value}" for name, value in query.multi_items() if name not in _TIMES]
        selection = selection_of([f"{SERIAL}={serial}", *own], *map(query.get, _TIMES))
        await self.recorder.reload()
        return JSONResponse(self.line.history(selection))

    async def health(self, _: requests.Request) -> Response:
        """It needs no token, so it names no file."""
        try:
            await self.recorder.patiently(self.line.prove, _FOR_A_LOCK)
        except Unavailable:
            raise Unavailable(_NOT_NOW) from None
        await self.recorder.reload()
        self.line.look_around()
        if self.queue.is_full:
            raise Unavailable("the queue is full: uploads have stalled, or too many are waiting")
        if self.line.troubles:
            raise Unavailable("a product or a watched folder fails; the log says why")
        return JSONResponse({"status": "ready"})

    async def measurements(self, http: requests.Request) -> Response:
        self.gate.check_sees_numbers(http.headers)
        for kind in self.queue.most:
            self.metrics.waiting.labels(kind).set(self.queue.taken[kind])
        return Response(self.metrics.text(), media_type=prometheus.CONTENT_TYPE_LATEST)

    async def description(self, _: requests.Request) -> Response:
        return JSONResponse(openapi.document())

    def _refusal(self, error: BaseException) -> Response:
        """It has no `labels`: to a careless client, an empty list is one without fakes."""
        if isinstance(error, MemoryError):
            self.line.say(f"warning: {_HALTS[MemoryError]}")
        if isinstance(error, Unavailable | MemoryError | asyncio.CancelledError):
            why = next((text for kind, text in _HALTS.items() if isinstance(error, kind)), error)
            error = HTTPException(HTTPStatus.SERVICE_UNAVAILABLE, str(why), {"Retry-After": "5"})
        elif not isinstance(error, HTTPException):
            error = HTTPException(HTTPStatus.BAD_REQUEST, str(error))
        self.metrics.refusals.labels(int(error.status_code)).inc()
        return JSONResponse({"error": error.detail}, error.status_code, error.headers)

    def app(self) -> ASGIApp:
        """The routes are few and fixed, so a router would only cost time."""
        to_get: dict[str, _Endpoint] = {
            "/v1/models": self.models,
            "/v1/line": self.overview,
            _SERIALS: self.history,
            "/health": self.health,
            "/metrics": self.measurements,
            "/openapi.json": self.description,
            **{path: _file(*file) for path, file in _PAGE.items()},
        }
        routes: dict[str, tuple[_Endpoint, tuple[str, ...]]]
        routes = {path: (endpoint, ("GET", "HEAD")) for path, endpoint in to_get.items()}
        routes["/v1/verify"] = self.verify, ("POST",)

        async def serve(scope: Scope, receive: Receive, send: Send) -> None:
            http = requests.Request(scope, receive)
            try:
                self.gate.check_is_local(http.headers, scope["http_version"])
                route = _SERIALS if scope["path"].startswith(_SERIALS) else scope["path"]
                if route not in routes:
                    raise HTTPException(HTTPStatus.NOT_FOUND)
                endpoint, methods = routes[route]
                if scope["method"] not in methods:
                    allowed = {"Allow": ", ".join(methods)}
                    raise HTTPException(HTTPStatus.METHOD_NOT_ALLOWED, headers=allowed)
                response = await endpoint(http)
            except (HTTPException, BpcfastError, MemoryError, asyncio.CancelledError) as error:
                response = self._refusal(error)
            response.raw_headers += _ALWAYS
            await response(scope, receive, send)

        return serve
