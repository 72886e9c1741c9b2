"""How the line is doing, for Prometheus."""

import functools
from collections.abc import Iterator
from typing import Any

import prometheus_client as prometheus
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from bpcfast.reasons import VERDICTS
from bpcfast.scoring import drift
from bpcfast.scoring.results import Row
from bpcfast.service import alarms
from bpcfast.service.line import Line

_SECONDS = 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 30, 120


def drift_of(line: Line, model: str) -> dict[str, Any]:
    """As of now, on its worst lane. The warning that rows get is renewed only every few labels."""
    shifts = line.watch.shifts(model)
    return {
        "warning": shifts and shifts.warning(),
        "deviations": shifts and dict(zip(drift.COLUMNS, shifts.deviations, strict=True)),
        "limit": shifts and shifts.limit,
    }


class _Watches(Collector):
    def __init__(self, line: Line) -> None:
        self._line = line

    def collect(self) -> Iterator[GaugeMetricFamily]:
        drifted = GaugeMetricFamily("bpcfast_drift", "1 while there is drift.", labels=["model"])
        shifts = GaugeMetricFamily(
            "bpcfast_drift_deviations", "How far a median has moved.", labels=["model", "measure"]
        )
        for product in self._line.products:
            state = drift_of(self._line, product.name)
            drifted.add_metric([product.name], bool(state["warning"]))
            for measure, deviations in (state["deviations"] or {}).items():
                shifts.add_metric([product.name, measure], deviations)
        states: dict[tuple[str | None, ...], int] = {}
        for lane, models in self._line.watch.lanes.items():
            states |= {(kind, lane, None): 0 for kind in (alarms.FROZEN, alarms.SILENT)}
            states |= {(k, lane, m): 0 for k in (alarms.DRIFT, alarms.REJECTS) for m in models}
        states |= {alarm[:3]: 1 for alarm in self._line.watch.alarms}
        raised = GaugeMetricFamily(
            "bpcfast_alarm", "1 while it stands.", labels=["kind", "lane", "model"]
        )
        for labels, stands in states.items():
            raised.add_metric([label or "" for label in labels], stands)
        yield from (drifted, shifts, raised)


class ServiceMetrics:
    def __init__(self, line: Line) -> None:
        self._line, self._registry = line, prometheus.CollectorRegistry()
        prometheus.disable_created_metrics()
        prometheus.ProcessCollector(registry=self._registry)
        self._registry.register(_Watches(line))
        own: dict[str, Any] = {"namespace": "bpcfast", "registry": self._registry}
        self._verdicts = prometheus.Counter(
            "verdicts", "Labels that were judged.", ["model", "verdict"], **own
        )
        self._reasons = prometheus.Counter(
            "reasons", "Labels that are not genuine.", ["model", "reason_code"], **own
        )
        self._seconds = prometheus.Histogram(
            "request_seconds", "From a request to its answer.", ["model"], buckets=_SECONDS, **own
        )
        self.refusals = prometheus.Counter("refusals", "Refused requests.", ["status"], **own)
        self.waiting = prometheus.Gauge(
            "waiting", "Pictures without a verdict yet.", ["queue"], **own
        )
        self._verdicts_of = functools.cache(self._verdicts.labels)  # a look-up there is slow
        self.seconds_of = functools.cache(self._seconds.labels)

    def count(self, rows: list[Row]) -> None:
        for row in rows:
            self._verdicts_of(row["model"], row["verdict"]).inc()
            if row["reason_code"]:
                self._reasons.labels(row["model"], row["reason_code"]).inc()

    def text(self) -> bytes:
        with self._line.lock:
            for product in self._line.products:  # each series begins at zero
                self.seconds_of(product.name)
                for verdict in VERDICTS:
                    self._verdicts_of(product.name, verdict)
            return prometheus.generate_latest(self._registry)
