"""The routes."""

import functools
import time
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from http import HTTPStatus
from importlib import resources

import prometheus_client as prometheus
from starlette import requests
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from bpcfast.errors import BpcfastError
from bpcfast.reasons import GENUINE
from bpcfast.service.journal.writing import Recorded, as_json
from bpcfast.service.lanes import Lanes
from bpcfast.service.messages import Request, without_numbers
from bpcfast.service.recorder import NotRecorded, Recorder
from bpcfast.service.station import Answer, Preview, Stations
from bpcfast.service.status import LineStatus
from bpcfast.service.web import openapi, upload
from bpcfast.service.web.gate import Client, Gate
from bpcfast.service.web.upload import Queue, Ticket

_Endpoint = Callable[[requests.Request], Awaitable[Response]]
_LATEST = 20  # rejects and repeated serials that the line's view lists
_SCRIPTS = "main", "service", "elements", "check", "line"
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
_CONFLICT = "this id was used before, for another picture, serial or model. Send a new id"


def _file(name: str, media_type: str) -> _Endpoint:
    content = resources.files(__package__).joinpath("page", name).read_bytes()

    async def send(_: requests.Request) -> Response:
        return Response(content, headers=_ONLY_ITS_OWN, media_type=media_type)

    return send


@dataclass
class Api:
    stations: Stations
    lanes: Lanes
    recorder: Recorder
    status: LineStatus
    gate: Gate
    queue: Queue
    most_bytes: int

    async def _judge(self, request: Request, ticket: Ticket, client: Client) -> Answer:
        """What a less trusted client sends is never decoded in this process."""
        answer = self.lanes.answer_if_crop(request) if client.sees_numbers else None
        if answer := answer or await self.lanes.answer_if_small(request):
            return answer
        ticket.take(is_large=True)
        return await self.lanes.answer_large(request)

    async def _answered(
        self, request: Request, ticket: Ticket, client: Client
    ) -> tuple[Recorded, Sequence[Preview]]:
        """Previews are not kept in the journal, so they are made again."""
        previews: Sequence[Preview] = ()
        if self.stations[request.model].enrols_into and not client.sees_numbers:
            raise HTTPException(HTTPStatus.FORBIDDEN, "a token for verdicts may not enrol prints")
        recorded = self.recorder.recorded(request)
        if recorded is None or request.wants_previews:
            answer = await self._judge(request, ticket, client)
            recorded = recorded or await self.recorder.record(request, answer)
            previews = answer.previews
        if recorded.question != request.question:
            raise HTTPException(HTTPStatus.CONFLICT, _CONFLICT)
        return recorded, previews

    async def verify(self, http: requests.Request) -> Response:
        start, client = time.perf_counter(), self.gate.client(http.headers)
        client.admit()
        with Ticket(self.queue) as ticket:
            request = await upload.read_request(
                http, self.stations, client.name, self.most_bytes, ticket
            )
            (_, rows, texts, is_new), previews = await self._answered(request, ticket, client)
        client.pay_for(len(rows))
        labels = texts if client.sees_numbers else map(as_json, map(without_numbers, rows))
        all_genuine = "true" if all(row["verdict"] == GENUINE for row in rows) else "false"
        shown = f',"previews":{as_json(previews)}' if request.wants_previews else ""
        answer = f'{{"labels":[{",".join(labels)}],"all_genuine":{all_genuine}{shown}}}'
        self.status.seconds[request.model].observe(time.perf_counter() - start)
        replayed = None if is_new else {"Idempotent-Replayed": "true"}
        return Response(answer, headers=replayed, media_type=JSONResponse.media_type)

    async def models(self, http: requests.Request) -> Response:
        client = self.gate.client(http.headers)
        models = [
            {
                "name": name,
                "fingerprint": station.task.model.fingerprint,
                "is_default": name == self.stations.default,
                "needs_serial": station.needs_serial,
                "enrols": station.enrols_into is not None,
            }
            for name, station in self.stations.items()
        ]
        return JSONResponse({"models": models, "verdicts_only": not client.sees_numbers})

    async def line(self, http: requests.Request) -> Response:
        self.gate.check_sees_numbers(http.headers)
        with self.recorder.journal() as journal:
            overview = journal.overview(_LATEST)
        drift = {name: self.status.drift(name) for name in self.stations}
        overview["enrolment"] = self.recorder.registers.evidence()
        overview["warnings"] = {
            name: station.task.model.certificate.weaknesses()
            for name, station in self.stations.items()
        }
        return JSONResponse(
            overview | {"drift": drift, "troubles": list(self.status.troubles.values())}
        )

    async def health(self, _: requests.Request) -> Response:
        """It needs no token, so it names no folder."""
        self.recorder.try_again()
        if self.status.troubles:
            raise HTTPException(HTTPStatus.SERVICE_UNAVAILABLE, "a watched folder cannot be listed")
        return JSONResponse({"status": "ready"})

    async def metrics(self, http: requests.Request) -> Response:
        self.gate.check_sees_numbers(http.headers)
        for kind in self.queue.most:
            self.status.waiting.labels(kind).set(self.queue.taken[kind])
        return Response(self.status.metrics(), media_type=prometheus.CONTENT_TYPE_LATEST)

    async def description(self, _: requests.Request) -> Response:
        return JSONResponse(openapi.document())

    def _guarded(self, endpoint: _Endpoint) -> _Endpoint:
        @functools.wraps(endpoint)
        async def guarded(http: requests.Request) -> Response:
            self.gate.check_is_local(http.headers)
            try:
                response = await endpoint(http)
            except NotRecorded as error:
                raise HTTPException(
                    HTTPStatus.SERVICE_UNAVAILABLE, str(error), {"Retry-After": "5"}
                ) from None
            except BpcfastError as error:
                raise HTTPException(HTTPStatus.BAD_REQUEST, str(error)) from None
            response.raw_headers += _ALWAYS
            return response

        return guarded

    async def _refusal(self, _: requests.Request, error: Exception) -> Response:
        """It has no `labels`: to a careless client, an empty list is one without fakes."""
        assert isinstance(error, HTTPException)
        self.status.refusals.labels(int(error.status_code)).inc()
        return JSONResponse({"error": error.detail}, error.status_code, error.headers)

    def app(self) -> Starlette:
        to_get: dict[str, _Endpoint] = {
            "/v1/models": self.models,
            "/v1/line": self.line,
            "/health": self.health,
            "/metrics": self.metrics,
            "/openapi.json": self.description,
            **{path: _file(*file) for path, file in _PAGE.items()},
        }
        routes = [Route("/v1/verify", self._guarded(self.verify), methods=["POST"])]
        routes += [Route(path, self._guarded(endpoint)) for path, endpoint in to_get.items()]
        app = Starlette(routes=routes, exception_handlers={HTTPException: self._refusal})
        app.router.redirect_slashes = False  # a redirect would trust the Host
        return app
