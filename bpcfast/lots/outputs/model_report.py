"""The part of a lot's report that is about one model: what it could have missed, and its scores."""

import json
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from bpcfast import markup
from bpcfast.errors import BpcfastError
from bpcfast.lots.outputs import report_charts
from bpcfast.lots.outputs.summary import Summary
from bpcfast.reasons import FAKE, GENUINE, UNREADABLE
from bpcfast.scoring import bounds, model_fields
from bpcfast.scoring.certificate import Certificate, is_default, percent

_NEVER_TRIED = (
    "this model is of an earlier release, and was never tried against a forger who reads your "
    "prints. It can pass skilled copies: calibrate again."
)


def share_of_fakes(
    counts: dict[str, int], certificates: Sequence[Certificate]
) -> tuple[float, float | None]:
    """Limits on the true share, with the model's errors at their worst; no upper without fakes."""
    items, risk = sum(counts.values()), bounds.RISK / 2
    least = bounds.lower_bound(counts[FAKE], items, risk)
    most = bounds.upper_bound(items - counts[GENUINE], items, risk)
    miss = max(certificate.miss_bound for certificate in certificates)
    low = (least - miss) / (1 - miss) if least > miss else 0.0
    accepts = [c.false_accept_bound for c in certificates if c.false_accept_bound is not None]
    if len(accepts) < len(certificates):
        return low, None
    return low, most / (1 - max(accepts)) if most < 1 - max(accepts) else 1.0


class ModelReport:
    """From one of `results.models_of`. Give it that model's rows, batch by batch."""

    def __init__(self, metadata: dict[str, str]) -> None:
        self.name, self.fingerprint = metadata.get("name"), metadata["bpcfast.model_fingerprint"]
        self.version = metadata["bpcfast.version"]
        calibration = json.loads(metadata["bpcfast.calibration"])
        certificates = map(model_fields.read_certificate, calibration["certificates"])
        self.certificates = {certificate.shots: certificate for certificate in certificates}
        self.held_out_scores = dict(zip(self.certificates, calibration["scores"], strict=True))
        self.summary = Summary(model_fields.read_baseline(calibration["baseline"]))
        self.scores, self.shots = [np.empty(0)], [np.empty(0, np.int32)]
        self.unreadable = [np.empty(0, bool)]

    def add(self, table: pa.Table, source: str) -> None:
        known = [certificate.threshold for certificate in self.certificates.values()]
        if not np.isin(table["threshold"].drop_null().unique().to_numpy(), known).all():
            raise BpcfastError(f"{source} has thresholds that are not this model's")
        self.summary.add(table)
        self.scores.append(table["score"].to_numpy().copy())
        self.unreadable.append(table["verdict"].to_numpy() == UNREADABLE)
        self.shots.append(table["shots"].to_numpy().copy())

    @property
    def used(self) -> list[Certificate]:
        """The certificates for the numbers of shots that the items have."""
        present = set(np.unique(np.concatenate(self.shots)).tolist())
        numbers = sorted(self.certificates.keys() & present) or [min(self.certificates)]
        return [self.certificates[number] for number in numbers]

    @property
    def weaknesses(self) -> list[str]:
        first = self.used[0]
        is_untried = is_default(first.strategy) and first.power and first.forger is None
        found = (weakness for certificate in self.used for weakness in certificate.weaknesses())
        return [*dict.fromkeys(found), *[_NEVER_TRIED] * bool(is_untried)]

    def _what_it_could_have_missed(self) -> str:
        counts, items = self.summary.counts, self.summary.items
        if not items:
            return "It judged nothing."
        if self.summary.drift or self.summary.pairing:
            return (
                "Its error rates do not hold for this lot, as the warning explains. So no estimate "
                "is given of how many labels really are fakes."
            )
        low, high = share_of_fakes(counts, self.used)
        if high is None:
            least = f" The true share of fakes is at least {percent(low)}, at 92.5 % confidence."
            return (
                "It was calibrated without fakes, so nothing proves how many it lets pass, and the "
                f"true share has no upper limit.{least * (low > 0)}"
            )
        if not counts[FAKE]:
            return (
                f"It called nothing fake. Its tests cannot rule out a true share of up to "
                f"{percent(high, up=True)} fakes, at 92.5 % confidence. That limit comes from the "
                "sizes of the calibration and of the lot, and is no sign of a fake."
            )
        return (
            "Allowing for its own errors, and for unreadable pictures being either, the true share "
            f"of fakes of the calibrated kind is {f'at least {percent(low)} and ' * (low > 0)}at "
            f"most {percent(high, up=True)}, at 92.5 % confidence{' each' * (low > 0)}."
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
            f'<h3>{title}{end}</h3>\n<img alt="{title}" src="{picture}">\n'
            for title, picture in pictures.items()
        )

    def section(self, is_attested: bool) -> str:
        """The model `is_attested` if the results themselves name it."""
        used, name = self.used, f" &ldquo;{markup.name(self.name)}&rdquo;" if self.name else ""
        maker = f" Verified by bpcfast {self.version} with model {self.fingerprint[:16]}."
        return "\n".join((
            f"<h2>What the model{name} could have missed</h2>",
            markup.notes([f"{markup.tally(self.summary.counts)}.{maker * is_attested}"]),
            f"<p>{self._what_it_could_have_missed()}</p>",
            "<h3>Certificate</h3>",
            *(certificate._repr_html_() for certificate in used),
            *(self._charts(certificate.shots, len(used) > 1) for certificate in used),
        ))  # fmt: skip
