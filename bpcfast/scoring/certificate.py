"""What a threshold is known to achieve, as numbers and in plain words."""

import math
from dataclasses import asdict, dataclass
from typing import Any

from bpcfast import markup

MOST_FORGERIES = 0.05  # that may be forecast to pass without a warning
_HARDLY_DISPERSED = 1.5
_WEAK = 0.05  # a share of wrong symbols; a model that needs more misses the known forgers
_CAUGHT, _MANY_FAKES = 0.95, 0.1  # shares of the modelled photocopies, and of the given fakes
_MODELLED = (
    "Copies and photocopies are modelled on your originals. The copies have wrong symbols at "
    "random, which show more than a forger's do, and count as caught if 95 % are."
)
_UNSURE = (
    "this model may pass a skilled forger: he seems to misread so few symbols that the camera's "
    "pictures cannot tell. Calibrate with --scans to find out, or use a larger pattern."
)
_ONE_GROUP = (
    "The originals came as one sheet, folder or array, so nothing shows how another print run will "
    "fare. Its paper or ink may make it unreadable; calibrate on several."
)


def is_default(strategy: str) -> bool:
    """By the name that a certificate holds, which may go on to say what `auto` chose."""
    return strategy.startswith(("auto", "combined"))


def percent(rate: float, up: bool = False) -> str:
    """Two digits. A bound is rounded `up`, so that the text never claims more than the number."""
    value = 100 * rate
    if value < 0.001:
        return "0 %" if value == 0 else "under 0.001 %"
    step = 10.0 ** (math.floor(math.log10(value)) - 1)
    return f"{(math.ceil(value / step - 1e-9) if up else round(value / step)) * step:g} %"


@dataclass(frozen=True)
class ErrorRate:
    """The held-out items of one class, and the upper bound that they give at 95 % confidence."""

    items: int
    errors: int
    bound: float
    templates: int
    template_bound: float | None  # on the share of templates with any error, where items share some

    def cells(self) -> tuple[str, str]:
        evidence = f"{self.errors:,} of {self.items:,} held out"
        if self.template_bound is not None:
            evidence += (
                f"; {percent(self.template_bound, up=True)} by their {self.templates} templates"
            )
        return f"at most {percent(self.bound, up=True)}", evidence


@dataclass(frozen=True)
class ForgerForecast:
    """One who learns to read this print, and prints what he reads on the same press."""

    misreads: float  # the share of symbols that he gets wrong
    passes: float  # the forecast share of his copies that are genuine
    from_scans: bool  # if not, he is taken to read better than the camera's pictures allow
    passes_by_default: float | None = None  # where a requested miss rate loosened the threshold
    needs_scans: bool = False  # few are forecast to pass, but he errs too seldom to be sure

    def answer(self) -> str:
        source = "That was measured on your scans."
        if not self.from_scans:
            source = "That allows for a better scanner than your camera; --scans measures it."
        caveat = " But with so few errors, it may be more." if self.needs_scans else ""
        return (
            f"A forger who learns to read this print gets {percent(self.misreads)} of its symbols "
            f"wrong. {source} Forecast: {percent(self.passes)} of his copies would pass.{caveat}"
        )

    def warning(self, remedy: str) -> str | None:
        if self.needs_scans:
            return _UNSURE
        if self.passes <= MOST_FORGERIES:
            return None
        price = ""
        check = "" if self.from_scans else " To check the forecast, calibrate with --scans."
        if self.passes_by_default is not None and self.passes_by_default < self.passes:
            price = (
                " That is the price of the miss rate that you asked for: without it, "
                f"{percent(self.passes_by_default)} would."
            )
        return (
            f"this model would pass a skilled forger: he misreads {percent(self.misreads)} of the "
            f"symbols, and {percent(self.passes)} of his copies are forecast to pass.{price} "
            f"Print with fewer dots per symbol (bpcfast qualify finds how many), enrol each print, "
            f"or use {remedy}.{check}"
        )


@dataclass(frozen=True)
class Power:
    """The least share of wrong symbols at which 95 % of modelled copies are not accepted."""

    wrong_symbols: float | None  # None if no share is caught so often
    when_changed: float | None  # under other conditions than the calibration's, if any are judged
    photocopies: float | None = None  # the share of modelled ones that are not accepted

    def cells(self) -> tuple[str, str]:
        if self.wrong_symbols is None:
            return "none for sure", "not even with a third of their symbols wrong"
        other = "a changed picture is unreadable"
        if self.when_changed is not None:
            other = f"from {percent(self.when_changed, up=True)} in a changed picture"
        return f"from {percent(self.wrong_symbols)} wrong symbols", other


@dataclass(frozen=True)
class Group:
    """The originals of one sheet or folder, under a model that was calibrated on the others."""

    name: str
    items: int
    genuine: int | None = None  # None if the others are too few to calibrate on
    fake: int = 0

    def row(self) -> tuple[str, str, str]:
        if self.genuine is None:
            return f"{self.name}, left out", "not known", "the others are too few to calibrate on"
        figure = f"{self.genuine:,} of {self.items:,} genuine"
        others = f"{self.items - self.genuine - self.fake:,} unreadable, {self.fake:,} fake"
        return f"{self.name}, left out", figure, others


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

    power: Power | None = None  # a model of version 1 has none
    groups: tuple[Group, ...] | None = None  # empty if there is only one; None before version 3
    forger: ForgerForecast | None = None  # None before version 4

    def fields(self) -> dict[str, Any]:
        """As files hold it."""
        later = "power", "groups", "forger"
        return {k: v for k, v in asdict(self).items() if k not in later or v is not None}

    @property
    def miss_bound(self) -> float:
        return self.originals.bound

    @property
    def false_accept_bound(self) -> float | None:
        """None without fakes: nothing is claimed."""
        return None if self.fakes is None else self.fakes.bound

    def answers(self) -> list[str]:
        """What comes before the table."""
        return [self.forger.answer()] if self.forger else []

    def table(self) -> list[tuple[str, str, str]]:
        """What is claimed, the figure, and its evidence."""
        fakes = ("not known", "no fakes were given") if self.fakes is None else self.fakes.cells()
        rows = [("Originals rejected", *self.originals.cells()), ("Fakes accepted", *fakes)]
        if self.power is not None:
            rows.append(("Copies caught", *self.power.cells()))
        if self.power is not None and self.power.photocopies is not None:
            caught = percent(self.power.photocopies)
            rows.append(
                ("Photocopies caught", caught, "modelled: blurred, steepened, printed again")
            )
        return rows + [group.row() for group in self.groups or ()]

    def notes(self) -> list[str]:
        """What the table assumes."""
        shots = "single shots" if self.shots == 1 else f"{self.shots} fused shots"
        fakes = "No false-acceptance rate is claimed."
        if self.fakes is not None:
            fakes = "They hold for this kind of fake only."
        templates = "" if self.new_templates else " and templates"
        notes = [
            f"Bounds hold at 95 % confidence, for independent items from the calibration's press, "
            f"paper, cameras{templates or ' and light'}. {fakes}",
            f"Score: {self.strategy} for {shots}. Threshold {self.threshold:.3g}, set for "
            f"{self.basis}.",
        ]
        if self.power is not None:
            notes.insert(1, _MODELLED)
        if self.groups == ():
            notes.insert(1, _ONE_GROUP)
        return notes

    def weaknesses(self) -> list[str]:
        """What a user must be warned of."""
        found, power, fakes = [], self.power, self.fakes
        remedy = "a larger pattern, steadier pictures, more originals, or one model for each paper"
        if not is_default(self.strategy):
            remedy = f"the strategy auto, {remedy}"
        if self.forger and (of_forger := self.forger.warning(remedy)):
            found.append(of_forger)
        if power and (power.wrong_symbols or 1) > _WEAK:
            least = percent(power.wrong_symbols) if power.wrong_symbols else "a third"
            found.append(
                f"this model could catch little: copies with fewer than {least} of their symbols "
                f"wrong may pass, and a good copy has under 5 % wrong. Use {remedy}."
            )
        if power and power.photocopies is not None and power.photocopies < _CAUGHT:
            found.append(
                f"this model would pass photocopies: it accepts {percent(1 - power.photocopies)} "
                f"of the modelled ones. Use {remedy}."
            )
        if fakes and fakes.errors > _MANY_FAKES * fakes.items:
            found.append(
                f"this model passes many of the given fakes: {fakes.errors:,} of the "
                f"{fakes.items:,} held out. Ask for a --false-accept-rate, or use a larger pattern."
            )
        return found

    def prediction(self) -> str:
        """How the paper's binomial model fares. No claim of the certificate rests on it."""
        dispersion = max(self.dispersion, self.score_dispersion)
        trust = "near enough" if dispersion < _HARDLY_DISPERSED else "too hopeful"
        error = ""
        if self.predicted_error is not None:
            error = f" It expects errors on {percent(self.predicted_error)} of items."
        return (
            f"Prediction: the paper's binomial model is {trust} here. Over-dispersion is "
            f"{self.dispersion:.1f} for flips and {self.score_dispersion:.1f} for its ratio; where "
            f"it expects 1 % of misses, there were {percent(self.rated_misses)}.{error}"
        )

    def table_lines(self) -> list[str]:
        return markup.columns(self.table())

    def _repr_html_(self) -> str:
        table = markup.table(("", "figure", "evidence"), self.table())
        return markup.notes(self.answers()) + table + markup.notes(self.notes())

    def __str__(self) -> str:
        parts = self.answers(), self.table_lines(), self.notes()
        return "\n\n".join("\n".join(part) for part in parts if part)
