"""What a threshold is known to achieve, as numbers and in plain words."""

import math
from dataclasses import dataclass


def percent(rate: float, up: bool = False) -> str:
    """Three digits. A bound is rounded `up`, so that the text never claims more than the number."""
    value = 100 * rate
    if value < 1e-7:
        return "0 %" if value == 0 else "under 1e-07 %"
    step = 10.0 ** (math.floor(math.log10(value)) - 2)
    return f"{math.ceil(value / step - 1e-9) * step if up else value:.3g} %"


@dataclass(frozen=True)
class ErrorRate:
    """The held-out items of one class, and the upper bound that they give at 95 % confidence."""

    items: int
    errors: int
    bound: float
    templates: int
    template_bound: float | None  # on the share of templates with any error, where items share some

    def describe(self, kind: str, fate: str) -> str:
        text = (
            f"At most {percent(self.bound, up=True)} of {kind} are {fate}, at 95 % confidence "
            f"({self.errors} of {self.items} held-out {kind} were)."
        )
        if self.template_bound is not None:
            text += (
                f" They share {self.templates} templates; counted by template, the bound is "
                f"{percent(self.template_bound, up=True)}."
            )
        return text


@dataclass(frozen=True)
class Certificate:
    """The guarantees of one threshold. `print` it for the plain words."""

    shots: int
    strategy: str
    threshold: float
    basis: str  # what the threshold was set for
    originals: ErrorRate
    fakes: ErrorRate | None
    new_templates: bool  # whether the held-out items had templates of their own
    dispersion: float  # variance of the originals' flip count, over the binomial variance
    score_dispersion: float  # the same for the likelihood ratio, which the design aid takes
    rated_misses: float  # the share rejected by a threshold that the binomial model rates at 1 %
    predicted_error: float | None  # the ratio test's least average error, for independent flips

    @property
    def miss_bound(self) -> float:
        return self.originals.bound

    @property
    def false_accept_bound(self) -> float | None:
        """None without fakes: nothing is claimed."""
        return None if self.fakes is None else self.fakes.bound

    def paragraphs(self) -> list[str]:
        shots = "single shots" if self.shots == 1 else f"{self.shots} fused shots"
        accepts = "No false-acceptance rate is claimed, since no fakes were given."
        assumed = "the same press, paper, camera and light"
        predicted = "a threshold rated at 1 % misses"
        if self.fakes is not None:
            accepts = self.fakes.describe("such fakes", "accepted").replace("out such", "out")
            assumed += ", the same kind of fake"
        if self.predicted_error is not None:
            predicted = (
                f"its ratio test would err on {percent(self.predicted_error)} of items, and "
                + predicted
            )
        shared = "" if self.new_templates else " They hold for the calibration's templates only."
        trust = (
            "near enough" if max(self.dispersion, self.score_dispersion) < 1.5 else "too hopeful"
        )
        return [
            f"Strategy {self.strategy} for {shots}; threshold {self.threshold:.4g}, set for "
            f"{self.basis}.",
            self.originals.describe("originals", "rejected"),
            accepts,
            f"The bounds include the guard. They assume {assumed}, and independent items: items "
            f"that share a template are not fully independent.{shared}",
            f"The paper's binomial model is only a prediction: {predicted} rejects "
            f"{percent(self.rated_misses)} of the held-out originals. Over-dispersion: flip counts "
            f"vary {self.dispersion:.1f} times as much as it says, and the ratio "
            f"{self.score_dispersion:.1f} times, so here it is {trust}.",
        ]

    def __str__(self) -> str:
        return "\n".join(self.paragraphs())
