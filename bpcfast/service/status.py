"""How the line is doing: verdicts, times and drift, for people and for Prometheus."""

from collections.abc import Callable, Iterable
from itertools import product
from typing import Any

import prometheus_client as prometheus

from bpcfast.reasons import VERDICTS
from bpcfast.scoring import drift
from bpcfast.scoring.results import Row
from bpcfast.service.station import Stations

_SECONDS = 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 30, 120


class LineStatus:
    def __init__(self, stations: Stations, say: Callable[[str], None]) -> None:
        self._say, self._registry = say, prometheus.CollectorRegistry()
        self._drifts = {
            name: drift.DriftWatch(station.task.model.parameters.baseline, self._teller(name))
            for name, station in stations.items()
        }
        self.troubles: dict[str, str] = {}  # what keeps the service from its work, by its source
        prometheus.disable_created_metrics()
        prometheus.ProcessCollector(registry=self._registry)
        own: dict[str, Any] = {"namespace": "bpcfast", "registry": self._registry}
        verdicts = prometheus.Counter(
            "verdicts", "Labels that were judged.", ["model", "verdict"], **own
        )
        self._reasons = prometheus.Counter(
            "reasons", "Labels that are not genuine.", ["model", "reason_code"], **own
        )
        self._drifted = prometheus.Gauge("drift", "1 while there is drift.", ["model"], **own)
        self._shifts = prometheus.Gauge(
            "drift_deviations", "How far a recent median has moved.", ["model", "measure"], **own
        )
        seconds = prometheus.Histogram(
            "request_seconds", "From a request to its answer.", ["model"], buckets=_SECONDS, **own
        )
        self.refusals = prometheus.Counter("refusals", "Refused requests.", ["status"], **own)
        self.waiting = prometheus.Gauge(
            "waiting", "Pictures without a verdict yet.", ["queue"], **own
        )
        self.seconds = {name: seconds.labels(name) for name in stations}
        self._verdicts = {pair: verdicts.labels(*pair) for pair in product(stations, VERDICTS)}

    def _teller(self, model: str) -> Callable[[str], None]:
        return lambda warning: self._say(f"warning: model {model}: {warning}.")

    def warning(self, model: str) -> str | None:
        return self._drifts[model].warning

    def follow(self, model: str, rows: Iterable[Row]) -> None:
        """For drift alone, as with the labels from before a restart."""
        self._drifts[model].add_rows(rows)

    def count(self, model: str, rows: list[Row]) -> None:
        self.follow(model, rows)
        for row in rows:
            self._verdicts[model, row["verdict"]].inc()
            if row["reason_code"]:
                self._reasons.labels(model, row["reason_code"]).inc()

    def note_trouble(self, source: str, trouble: str | None) -> None:
        """It is said when it begins, and when it ends."""
        before = self.troubles.pop(source, None)
        if trouble:
            self.troubles[source] = trouble
        if bool(trouble) != bool(before):
            self._say(f"warning: {trouble}" if trouble else f"{source} works again")

    def drift(self, model: str) -> dict[str, Any]:
        """As of now. The warning that rows get is renewed only every few labels."""
        shifts = self._drifts[model].shifts()
        return {
            "warning": shifts and shifts.warning(),
            "deviations": shifts and dict(zip(drift.COLUMNS, shifts.deviations, strict=True)),
            "limit": shifts and shifts.limit,
        }

    def metrics(self) -> bytes:
        for model in self._drifts:
            state = self.drift(model)
            self._drifted.labels(model).set(bool(state["warning"]))
            for measure, deviations in (state["deviations"] or {}).items():
                self._shifts.labels(model, measure).set(deviations)
        return prometheus.generate_latest(self._registry)
