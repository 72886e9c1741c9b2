"""Every strategy by name. A strategy turns a training set into a `Scorer`."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

from bpcfast.errors import BpcfastError
from bpcfast.kernels.patterns import PATTERNS
from bpcfast.scoring import blends, terms
from bpcfast.scoring.aggregation import RANKINGS, Options, aggregate
from bpcfast.scoring.sample import Training
from bpcfast.scoring.scorer import Scorer


@dataclass(frozen=True)
class Strategy:
    fit: Callable[[Training, Options], Scorer]
    needs_fakes: bool = False
    needs_grey: bool = False
    takes: tuple[str, ...] = ()  # which of order, mu, nu and k


def _single(name: str, fit: terms.Fit) -> Callable[[Training, Options], Scorer]:
    return lambda training, options: Scorer(name, (fit(training),))


def _rule(name: str) -> Callable[[Training, Options], Scorer]:
    return functools.partial(aggregate, name)


def cross_validate(training: Training, options: Options) -> tuple[Scorer, float]:
    """`auto` with fakes: the winner among the strategies that count flips, and its loss."""

    def centred(name: str) -> Callable[[Training], Scorer]:
        return lambda rest: STRATEGIES[name].fit(rest, options).centred(rest.originals)

    names = ["llr", "pll", "hamming"]
    if min(map(len, training.samples)) >= 20:  # on fewer, a choice of patterns wins by luck
        names += RANKINGS
    return blends.best_of(training, {name: centred(name) for name in names})


def _auto(training: Training, options: Options) -> Scorer:
    if training.fakes is None:
        return blends.combined(training)
    return cross_validate(training, options)[0]


STRATEGIES = {
    "auto": Strategy(_auto, needs_grey=True, takes=("order",)),
    "average": Strategy(_rule("average"), takes=("order",)),
    "reliable": Strategy(_rule("reliable"), takes=("order", "mu", "k")),
    "min-error": Strategy(_rule("min-error"), needs_fakes=True, takes=("order", "nu", "k")),
    "svm": Strategy(_rule("svm"), needs_fakes=True, takes=("order", "k")),
    "hamming": Strategy(_single("hamming", terms.hamming)),
    "pll": Strategy(_single("pll", terms.pll)),
    "llr": Strategy(_single("llr", terms.llr), needs_fakes=True),
    "modelled-copy": Strategy(_single("modelled-copy", terms.modelled_copy)),
    "residual": Strategy(_single("residual", terms.residual), needs_grey=True),
    "profile": Strategy(_single("profile", terms.profile)),
    "combined": Strategy(lambda training, _: blends.combined(training), needs_grey=True),
}


def choose(name: str, options: Options, has_fakes: bool) -> Strategy:
    """The strategy of this name, if it can work with these options and data."""
    if name not in STRATEGIES:
        raise BpcfastError(f"there is no strategy {name!r}; choose from {', '.join(STRATEGIES)}")
    if options.order not in ("ad", "da"):
        raise BpcfastError(f"order must be 'ad' or 'da', not {options.order!r}")
    strategy = STRATEGIES[name]
    given = [key for key in ("mu", "nu", "k") if getattr(options, key) is not None]
    for key in given:
        if key not in strategy.takes:
            takers = ", ".join(other for other, s in STRATEGIES.items() if key in s.takes)
            raise BpcfastError(f"{key} applies to {takers}, and not to {name}")
    if len(given) > 1:
        raise BpcfastError("give either k or a bound (mu, nu), not both")
    if options.k is not None and options.k not in range(1, PATTERNS + 1):
        raise BpcfastError(f"k must be a whole number from 1 to {PATTERNS}, not {options.k}")
    if any(bound is not None and not 0 <= bound <= 1 for bound in (options.mu, options.nu)):
        raise BpcfastError("mu and nu are probabilities, from 0 to 1")
    votes = options.order == "da" and "order" in strategy.takes
    if not has_fakes and (strategy.needs_fakes or votes):
        what = f"the strategy {name}" if strategy.needs_fakes else "the order da"
        raise BpcfastError(f"{what} needs fakes; give some, or use auto, which works without")
    return strategy
