"""Every strategy by name. To add one, write its `fit` and give it a line in `STRATEGIES`.

The default is the joint score of the grey statistics, with the flip rates where they add power.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bpcfast.calibration import codebook, separation
from bpcfast.calibration.fit_compensation import fit_compensation
from bpcfast.calibration.strategies.paper_rules import RULES, RuleOptions, fit_rule
from bpcfast.calibration.training_set import TrainingSet
from bpcfast.errors import BpcfastError
from bpcfast.kernels import feature, scores
from bpcfast.kernels.counting.patterns import PATTERNS
from bpcfast.kernels.measure import FINE
from bpcfast.scoring.deciding.scorer import Scorer, Term

_Fit = Callable[[TrainingSet], Scorer]
_FEWEST_TO_CHOOSE_PATTERNS = 20  # items of each kind; on fewer, a choice of patterns wins by luck


def _single(name: str, form: int, *values: np.ndarray | float) -> Scorer:
    return Scorer(name, (Term.of(form, *values),))


def hamming(training: TrainingSet) -> Scorer:
    """The bit error rate."""
    return _single("hamming", scores.LINEAR, np.ones(PATTERNS), np.zeros(PATTERNS))


def pll(training: TrainingSet) -> Scorer:
    """Minus the posterior log-likelihood, for each symbol."""
    p = training.p
    return _single("pll", scores.LINEAR, np.log1p(-p) - np.log(p), -np.log1p(-p))


def llr(training: TrainingSet) -> Scorer:
    """The log-likelihood ratio of fake to original, for each symbol."""
    return _single("llr", scores.LINEAR, *codebook.log_odds(training.p, training.q))


def standard_flip_count(training: TrainingSet) -> Scorer:
    """The number of flips in binomial standard deviations, for this template's own counts."""
    return _single("flip count", scores.STANDARD, np.ones(PATTERNS), training.p)


def standard_llr(training: TrainingSet, name: str = "standard llr") -> Scorer:
    """The log-likelihood ratio in the same units."""
    weights = codebook.log_odds(training.p, training.q).per_flip
    return _single(name, scores.STANDARD, weights, training.p)


def modelled_copy(training: TrainingSet) -> Scorer:
    """That ratio against a true print of a template with a few wrong symbols."""
    return standard_llr(TrainingSet(training.originals), "modelled-copy")


def residual(training: TrainingSet) -> Scorer:
    """The grey residual. Its grey levels belong to the preprocessing, so nothing is left to fit."""
    return _single("residual", scores.FEATURE, feature.RESIDUAL)


def profile(training: TrainingSet) -> Scorer:
    """The distance of the families' flip rates from the originals', in any direction.

    It sees another press even where that prints better. The few directions in which originals
    vary together, focus and exposure, count for little.
    """
    originals, p = training.originals, training.p
    deviations = np.empty((len(originals.tallies), scores.FAMILIES))
    for tally, row in zip(originals.tallies, deviations, strict=True):
        scores.family_deviations(*tally, p, row)
    moments = deviations.T @ deviations / len(originals)
    variances, directions = np.linalg.eigh(moments)
    minor = slice(0, scores.FAMILIES - min(4, len(originals) // 3))
    trust = len(originals) / (len(originals) + 4 * scores.FAMILIES)
    floor = max(variances[minor].mean(), 0.5)
    variances[minor] = trust * variances[minor] + (1 - trust) * floor
    whitener = directions / np.sqrt(np.maximum(variances, floor / 2))
    return _single("profile", scores.PROFILE, p, whitener)


def _joint(training: TrainingSet, name: str = "") -> Scorer:
    return Scorer.of_statistics(fit_compensation(training), name)


def _backed(training: TrainingSet, name: str, fit: _Fit, originals: np.ndarray) -> Scorer:
    """With a score of the flips too, in the deviations of its out-of-fold `originals`."""
    usual, flips = originals[separation.is_inlier(originals)], fit(training)
    mix = flips.less(usual.mean()).mix / max(usual.std(), 1e-9)
    return replace(_joint(training, name), terms=flips.terms, mix=mix)


def combined(training: TrainingSet) -> Scorer:
    """Without fakes. The flips add power only where a template is too small for grey statistics."""
    training = replace(training, fakes=None)
    if training.originals.features[:, feature.LOW_NOISE].any():
        return _joint(training, "combined")
    return _backed(training, "combined", modelled_copy, *training.scores_out_of_fold(modelled_copy))


def with_fakes(training: TrainingSet, candidates: dict[str, _Fit]) -> Scorer:
    """The best of the candidates counts if it tells the known fakes better."""
    found = {name: training.scores_out_of_fold(fit) for name, fit in candidates.items()}
    best = min(found, key=lambda name: separation.loss(*found[name]))
    if separation.loss(*training.scores_out_of_fold(_joint)) <= separation.loss(*found[best]):
        return _joint(training, "auto (combined)")
    return _backed(training, f"auto (combined with {best})", candidates[best], found[best][0])


@dataclass(frozen=True)
class Strategy:
    fit: Callable[[TrainingSet, RuleOptions], Scorer]
    needs_fakes: bool = False
    needs_grey: bool = False  # the counts alone are not enough
    grey_features: int = 0  # what `kernels.measure` must be asked for
    takes: tuple[str, ...] = ()  # which fields of `RuleOptions`


def _plain(fit: Callable[[TrainingSet], Scorer], **needs: Any) -> Strategy:
    """A strategy that takes no options."""
    return Strategy(lambda training, options: fit(training), takes=(), **needs)


def _rule(name: str, *takes: str, needs_fakes: bool = False) -> Strategy:
    return Strategy(functools.partial(fit_rule, name), needs_fakes, takes=("order", *takes))


def _auto(training: TrainingSet, options: RuleOptions) -> Scorer:
    if training.fakes is None:
        return combined(training)

    def centred(name: str) -> Callable[[TrainingSet], Scorer]:
        return lambda rest: rest.centred(STRATEGIES[name].fit(rest, options))

    names = ["llr", "pll", "hamming", "modelled-copy"]
    if min(map(len, training.kinds)) >= _FEWEST_TO_CHOOSE_PATTERNS:
        names += RULES
    return with_fakes(training, {name: centred(name) for name in names})


STRATEGIES = {
    "auto": Strategy(_auto, needs_grey=True, takes=("order",)),
    "average": _rule("average"),
    "reliable": _rule("reliable", "mu", "k"),
    "min-error": _rule("min-error", "nu", "k", needs_fakes=True),
    "svm": _rule("svm", "k", needs_fakes=True),
    "hamming": _plain(hamming),
    "pll": _plain(pll),
    "llr": _plain(llr, needs_fakes=True),
    "modelled-copy": _plain(modelled_copy),
    "residual": _plain(residual, needs_grey=True, grey_features=FINE),
    "profile": _plain(profile),
    "combined": _plain(combined, needs_grey=True),
}


def choose(name: str, options: RuleOptions, has_fakes: bool) -> Strategy:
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
