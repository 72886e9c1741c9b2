"""The lot report: one self-contained HTML page."""

import html
import json
from collections.abc import Sequence
from importlib import resources
from string import Template
from typing import Any

import numpy as np
import pyarrow as pa

from bpcfast import atomic, markup
from bpcfast.errors import BpcfastError
from bpcfast.lots.outputs import report_charts
from bpcfast.lots.outputs.result_reader import read_results
from bpcfast.lots.outputs.summary import Summary
from bpcfast.reasons import FAKE, GENUINE, UNREADABLE
from bpcfast.scoring import bounds, model_fields, results
from bpcfast.scoring.certificate import Certificate, percent
from bpcfast.scoring.model import Model

_SUSPECTS, _REASONS, _REPEATED = 20, 20, 100


def share_of_fakes(
    counts: dict[str, int], certificates: Sequence[Certificate]
) -> tuple[float, float | None]:
    """Limits on the true share, with the model's errors at their worst; no upper without fakes."""
    items, risk = sum(counts.values()), bounds.RISK / 2
    least = 1 - bounds.upper_bound(items - counts[FAKE], items, risk)
    most = bounds.upper_bound(items - counts[GENUINE], items, risk)
    miss = max(certificate.miss_bound for certificate in certificates)
    low = (least - miss) / (1 - miss) if least > miss else 0.0
    accepts = [c.false_accept_bound for c in certificates if c.false_accept_bound is not None]
    if len(accepts) < len(certificates):
        return low, None
    return low, most / (1 - max(accepts)) if most < 1 - max(accepts) else 1.0


def _filled(skeleton: str, fields: dict[str, str]) -> str:
    text = resources.files(__package__).joinpath(skeleton).read_text("utf-8")
    return Template(text).substitute(fields)


def page_of(title: str, sections: str) -> str:
    """The sections are markup."""
    return _filled("report.html", {"title": markup.text(title), "sections": sections})


class Report:
    """Give it the results batch by batch, then `save` it."""

    def __init__(self, metadata: dict[bytes, bytes], title: str) -> None:
        self.metadata, self.title = metadata, title
        self.notes: list[str] = []  # what is not known of these results
        self.is_model_recorded = True
        calibration = json.loads(metadata[b"bpcfast.calibration"])
        certificates = map(model_fields.read_certificate, calibration["certificates"])
        self.certificates = {certificate.shots: certificate for certificate in certificates}
        self.held_out_scores = dict(zip(self.certificates, calibration["scores"], strict=True))
        self.summary = Summary(model_fields.read_baseline(calibration["baseline"]))
        self.scores, self.shots = [np.empty(0)], [np.empty(0, np.int32)]
        self.unreadable = [np.empty(0, bool)]
        self.suspects: list[tuple[tuple[bool, float], dict[str, Any]]] = []

    def add(self, table: pa.Table) -> None:
        self.summary.add(table)
        verdicts = table["verdict"].to_numpy()
        unreadable, scores = verdicts == UNREADABLE, table["score"].to_numpy().copy()
        self.scores.append(scores)
        self.unreadable.append(unreadable)
        self.shots.append(table["shots"].to_numpy().copy())
        excess, is_fake = scores - table["threshold"].to_numpy(), verdicts == FAKE
        worst = np.lexsort((-excess, ~is_fake, unreadable))[: min(_SUSPECTS, (~unreadable).sum())]
        rows = table.select(["id", "verdict", "score", "p_value", "reason"]).take(worst).to_pylist()
        found = [((not is_fake[k], -excess[k]), row) for k, row in zip(worst, rows, strict=True)]
        self.suspects = sorted(self.suspects + found, key=lambda pair: pair[0])[:_SUSPECTS]

    @property
    def unfinished(self) -> str | None:
        expected = int(self.metadata.get(results.ITEMS, self.summary.items))
        if expected == self.summary.items:
            return None
        return (
            f"this lot is unfinished: the results hold {self.summary.items:,} of {expected:,} items"
        )

    def _share(self, certificates: list[Certificate]) -> str:
        counts, items = self.summary.counts, self.summary.items
        if not items:
            return ""
        low, high = share_of_fakes(counts, certificates)
        seen = f"{percent(counts[FAKE] / items)} of the items were judged fake."
        if self.summary.drift or self.summary.pairing:
            return (
                f"{seen} The certificate does not hold for this lot, as the warning explains. So "
                "no estimate is given of how many really are."
            )
        if high is None:
            return (
                f"{seen} Allowing for the model's misses, the true share of fakes is <b>at least "
                f"{percent(low)}</b>, at 92.5 % confidence. No upper limit can be given: the model "
                "was calibrated without fakes, so how many it lets pass is not known."
            )
        return (
            f"{seen} Allowing for the model's own error rates, and for unreadable items being "
            f"either, the true share of fakes of the calibrated kind is <b>between {percent(low)} "
            f"and {percent(high, up=True)}</b>. Each end holds at 92.5 % confidence."
        )

    def _charts(self, number: int, several: bool) -> str:
        positions = np.flatnonzero(np.concatenate(self.shots) == number)
        held_out = np.array(self.held_out_scores[number])
        threshold = self.certificates[number].threshold
        scores, unreadable = (np.concatenate(x)[positions] for x in (self.scores, self.unreadable))
        arguments = scores, unreadable, held_out, threshold
        pictures = {
            "Scores against the calibration": report_charts.distribution(*arguments),
            "Scores in lot order": report_charts.in_order(positions, *arguments),
        }
        end = f", {number} shot(s)" if several else ""
        return "".join(
            f'<h2>{title}{end}</h2>\n<img alt="{title}" src="{picture}">\n'
            for title, picture in pictures.items()
        )

    def _repeated(self) -> str:
        rows = self.summary.repeated.most_common(_REPEATED)
        heading = "<h2>Serials that occur more than once</h2>"
        return f"{heading}\n{markup.table(('serial', 'labels'), rows)}\n" if rows else ""

    def section(self) -> str:
        summary, present = self.summary, set(np.unique(np.concatenate(self.shots)).tolist())
        used = sorted(self.certificates.keys() & present) or [min(self.certificates)]
        certificates = [self.certificates[number] for number in used]
        version, model = (
            self.metadata[b"bpcfast." + k].decode() for k in (b"version", b"model_fingerprint")
        )
        reasons = [(k.reason, k.items, k.id) for k in summary.commonest_unreadable(_REASONS)]
        if rest := summary.counts[UNREADABLE] - sum(count for _, count, _ in reasons):
            reasons.append(("further reasons", rest, ""))
        left_out = int(self.metadata.get(results.LEFT_OUT, 0))
        unjudged = f"{left_out:,} other file(s) were not images, and are not counted here"
        weaknesses = (weakness.removesuffix(".") for weakness in certificates[0].weaknesses())
        warnings = (
            self.unfinished,
            *self.notes,
            *weaknesses,
            *summary.warnings,
            left_out and unjudged,
        )
        verified = f", verified by bpcfast {version} with model {model[:16]}"
        fields = {
            "title": markup.text(self.title),
            "about": markup.text(f"{summary.items:,} items{verified * self.is_model_recorded}"),
            "warnings": "".join(
                f'<p class="warning"><b>Warning:</b> {html.escape(str(warning))}.</p>'
                for warning in warnings
                if warning
            ),
            "counts": "".join(
                f'<div class="{verdict}"><b>{count:,}</b>{verdict}</div>'
                for verdict, count in summary.counts.items()
            ),
            "share": self._share(certificates),
            "charts": "".join(self._charts(number, len(used) > 1) for number in used),
            "suspects": markup.table(
                ("id", "verdict", "score", "p&#8209;value", "reason"),
                (list(row.values()) for _, row in self.suspects),
            ),
            "unreadable": markup.table(
                ("reason", "items", "first"),
                ((reason, f"{count:,}", first) for reason, count, first in reasons),
            ),
            "repeated": self._repeated(),
            "certificates": "\n".join(certificate._repr_html_() for certificate in certificates),
        }
        return _filled("report_section.html", fields)

    def page(self, *others: "Report") -> str:
        """The others, which are of other models, follow on the same page."""
        sections = "".join(report.section() for report in (self, *others))
        return page_of(f"Lot report: {self.title}", sections)

    def save(self, path: atomic.PathLike, *others: "Report") -> None:
        atomic.write(path, self.page(*others).encode(), keep_draft=True)


def report_of(path: str, model: Model | None = None) -> Report:
    """From stored results. CSV and JSON Lines do not hold the certificate, and need the model."""
    notes: list[str] = []
    tables = read_results(path, notes)
    metadata = next(tables).schema.metadata or {}
    is_model_recorded = b"bpcfast.model_fingerprint" in metadata
    if model is not None:
        fingerprint = model.fingerprint.encode()
        if metadata.get(b"bpcfast.model_fingerprint", fingerprint) != fingerprint:
            raise BpcfastError(f"{path} was verified with another model; leave out --model")
        metadata = {k.encode(): v.encode() for k, v in model.metadata.items()} | metadata
        if not is_model_recorded:
            notes.append(
                f"{path} does not record its model, so bpcfast cannot check that the one given "
                "made these results. If it did not, the certificate below does not apply"
            )
    if b"bpcfast.calibration" not in metadata:
        raise BpcfastError(f"{path} does not hold the certificate; pass its model as --model")
    report = Report(metadata, path)
    report.notes, report.is_model_recorded = notes, is_model_recorded
    known = [certificate.threshold for certificate in report.certificates.values()]
    for table in tables:
        if not np.isin(table["threshold"].drop_null().unique().to_numpy(), known).all():
            raise BpcfastError(f"{path} has thresholds that are not this model's")
        report.add(table)
    return report
