"""Calibration: fit a score on some items, then set its threshold on the others."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from bpcfast.errors import BpcfastError, NotFound
from bpcfast.kernels import quality
from bpcfast.scoring import guard, pilot, strategies, thresholds
from bpcfast.scoring.aggregation import Options
from bpcfast.scoring.drift import Baseline
from bpcfast.scoring.held_out import Aim, Trial
from bpcfast.scoring.model import Model
from bpcfast.scoring.observation import Hint, Recipe, observe
from bpcfast.scoring.part import Part
from bpcfast.scoring.sample import Training, number_groups, split
from bpcfast.scoring.sources import Arrays, Source

KINDS = ("originals", "fakes")
_FEWEST = (8, 4)  # originals and fakes
_FEWEST_TO_FIT = 10  # when a requested level claims most of the items
_MOST_TO_FIT = 1500  # more would hardly improve a codebook, and serve the bounds better
_BATCH = 512
_WATCHED = [quality.BIT_ERROR_RATE, quality.SHARPNESS, quality.CONTRAST]


@dataclass(frozen=True)
class Settings:
    strategy: str = "auto"
    order: str = "ad"
    miss_rate: float | None = None
    false_accept_rate: float | None = None
    mu: float | None = None
    nu: float | None = None
    k: int | None = None
    match_histograms: bool | None = None
    locate: bool = False
    hint: Hint = None
    threads: int | None = None

    @property
    def options(self) -> Options:
        return Options(self.order, self.mu, self.nu, self.k)

    def check(self, has_fakes: bool) -> strategies.Strategy:
        levels = [rate for rate in (self.miss_rate, self.false_accept_rate) if rate is not None]
        if len(levels) > 1:
            raise BpcfastError("give a miss rate or a false-acceptance rate: one sets the other")
        if levels and not (isinstance(levels[0], Real) and 0 < levels[0] < 1):
            raise BpcfastError(f"a rate must lie between 0 and 1 (0.01 is 1 %), not {levels[0]!r}")
        if self.false_accept_rate is not None and not has_fakes:
            raise BpcfastError("a false-acceptance rate needs fakes; give some, or a miss rate")
        if self.hint is not None and not self.locate:
            raise BpcfastError("a hint says where to search, so it needs --locate")
        return strategies.choose(self.strategy, self.options, has_fakes)


def _divide(groups: list[np.ndarray], settings: Settings) -> tuple[list[np.ndarray], bool]:
    """Which items of each class to fit on, and whether the others have templates of their own."""
    wanted, spared = [], []
    levels = settings.miss_rate, settings.false_accept_rate
    for members, kind, fewest, level in zip(groups, KINDS, _FEWEST, levels, strict=False):
        total, held = len(members), fewest // 2
        if level is not None:
            held = max(held, thresholds.items_needed(level))
            if total < held + _FEWEST_TO_FIT:
                raise BpcfastError(
                    f"a rate of {level:g} at 95 % confidence needs {held + _FEWEST_TO_FIT} {kind} "
                    f"({held} held out and {_FEWEST_TO_FIT} to fit on), and there are {total}. "
                    "Give more, or leave the rate out to get the best that these allow."
                )
        elif len(groups) == 1 and total >= thresholds.DEFAULT_ITEMS + 60:
            held = thresholds.DEFAULT_ITEMS
        if total < fewest:
            raise BpcfastError(f"calibration needs at least {fewest} {kind}, and there are {total}")
        share = total // 2 if len(groups) > 1 or total < 30 else max(total // 3, 15)
        wanted.append(min(share, total - held, _MOST_TO_FIT))
        spared.append(max(held, total // 3))
    return split(groups, wanted, spared)


class _Fit:
    """The fitting items under one recipe: the guard's limits, and the rows that can be trusted."""

    def __init__(self, parts: list[Part]) -> None:
        self.parts, self.recipe = parts, parts[0].seen.recipe
        self.good = [part.measured() for part in parts]
        self.skipped = [problem for part in parts for problem in part.problems()]
        for part, good, kind, margin in zip(parts, self.good, KINDS, (4, 1), strict=False):
            if good.sum() < 2:
                raise BpcfastError(f"too few {kind} can be used. The first is {part.problems()[0]}")
            guard.require_prints(part.seen.features[good], self.recipe.shape, kind, margin)
        features = parts[0].seen.features
        self.limits = guard.fit(features[self.good[0]], self.recipe.shape)
        sound = guard.passes(self.limits, features)
        for row in np.flatnonzero(self.good[0] & ~sound).tolist():
            self.skipped.append(f"{parts[0].name(row)}: {guard.reason(self.limits, features[row])}")
        self.good[0] &= sound

    def training(self, shots: int) -> Training:
        samples = [
            part.sample(shots, good) for part, good in zip(self.parts, self.good, strict=True)
        ]
        if min(map(len, samples)) < 2:
            raise BpcfastError("too few items look like sound prints of their templates; give more")
        return Training(*samples)


def _shot_numbers(sources: Sequence[Source]) -> list[int]:
    """The numbers that items have, and the small ones below them, where enough items reach them."""
    seen = {*np.concatenate([source.shots for source in sources]).tolist(), *range(1, 9)}
    return [
        number
        for number in sorted(seen)
        if all((s.shots >= number).sum() >= few for s, few in zip(sources, _FEWEST, strict=False))
    ]


def _baseline(features: np.ndarray, evidence_templates: int) -> Baseline:
    middle = np.median(features, axis=0)
    spread = np.maximum(features.std(axis=0, ddof=1), 1e-3 * np.abs(middle) + 1e-6)
    items = evidence_templates if evidence_templates > 1 else len(features)
    return Baseline(tuple(middle.tolist()), tuple(spread.tolist()), items)


def calibrate_sources(
    sources: Sequence[Source], settings: Settings, advance: Callable[[int], None] = lambda n: None
) -> Model:
    """Calibrate on originals and, if there is a second source, fakes."""
    strategy, options = settings.check(len(sources) > 1), settings.options
    groups = number_groups([source.groups for source in sources])
    fitted, new_templates = _divide(groups, settings)

    def measure(kind: int, items: np.ndarray, recipe: Recipe) -> Part:
        seen = observe(sources[kind], items, recipe, settings.hint, settings.threads)
        return Part(sources[kind], items, groups[kind][items], seen)

    def fit_under(recipe: Recipe) -> _Fit:
        return _Fit([measure(k, np.flatnonzero(mask), recipe) for k, mask in enumerate(fitted)])

    first = np.flatnonzero(fitted[0])
    matched = pilot.make_recipe(sources[0], first, settings.locate, settings.hint, settings.threads)
    if not strategy.needs_grey:
        matched = replace(matched, levels=matched.levels[:0])
    plain = replace(matched, reference=matched.reference[:0])
    fit = fit_under(matched if settings.match_histograms else plain)
    scorers = {}
    if settings.strategy == "auto" and len(sources) > 1 and settings.match_histograms is None:
        other = fit_under(matched)
        results = [strategies.cross_validate(f.training(1), options) for f in (fit, other)]
        # Matching hides how dark a copy is, so it must win clearly, and where errors still occur.
        wins = results[1][1] < results[0][1] - 0.3 and results[0][1] > np.log(1e-3)
        fit, scorers[1] = (other, results[1][0]) if wins else (fit, results[0][0])
    advance(int(sum(mask.sum() for mask in fitted)))

    trials, skipped, watched = [], fit.skipped, []
    for shots in _shot_numbers(sources):
        if shots == 1 or all(
            p.having(shots, g).sum() > 1 for p, g in zip(fit.parts, fit.good, strict=True)
        ):
            training = fit.training(shots)
            scorer = scorers.get(shots) or strategy.fit(training, options)
            trials.append(Trial(shots, training, scorer, fit.limits))

    for kind, mask in enumerate(fitted):
        held = np.flatnonzero(~mask)
        for start in range(0, len(held), _BATCH):
            part = measure(kind, held[start : start + _BATCH], fit.recipe)
            skipped += part.problems()
            usable, features = part.measured(), part.seen.features
            if not kind:
                sound = guard.passes(fit.limits, features)
                watched.append(features[usable & sound][:, _WATCHED])
                skipped += [
                    f"{part.name(row)}: a miss: {guard.reason(fit.limits, features[row])}"
                    for row in np.flatnonzero(usable & ~sound).tolist()
                ]
            # A broken file says nothing of the error rates, but a pattern not found is rejected.
            usable[[r for r, why in part.seen.problems.items() if isinstance(why, NotFound)]] = True
            for trial in trials:
                trial.add(bool(kind), part, usable)
            advance(len(part.items))

    aim, rules = Aim(settings.miss_rate, settings.false_accept_rate), {}
    for trial in trials:
        try:
            rules[trial.shots] = trial.conclude(aim, new_templates)
        except BpcfastError as error:
            if trial.shots == 1:
                example = f" Of {len(skipped)} bad items, one is {skipped[-1]}" if skipped else ""
                raise BpcfastError(f"{error}{example}") from None
            skipped.append(f"no threshold for {trial.shots} shots: {error}")
    skipped += [
        f"{sources[0].name(item)}: scores far above the other originals; check that it is one"
        for item in trials[0].outliers()
    ]
    for doubt in trials[0].doubts():
        warnings.warn(doubt, stacklevel=3)
    baseline = _baseline(np.concatenate(watched), rules[1].certificate.originals.templates)
    training = trials[0].training
    q = None if training.fakes is None else training.q
    return Model(fit.recipe, rules, baseline, training.p, q, tuple(skipped))


def calibrate(
    templates: ArrayLike,
    originals: ArrayLike | Sequence[ArrayLike],
    fakes: ArrayLike | Sequence[ArrayLike] | None = None,
    strategy: str = "auto",
    order: str = "ad",
    miss_rate: float | None = None,
    false_accept_rate: float | None = None,
    *,
    fake_templates: ArrayLike | None = None,
    mu: float | None = None,
    nu: float | None = None,
    k: int | None = None,
    match_histograms: bool | None = None,
    locate: bool = False,
    hint: Hint = None,
    threads: int | None = None,
) -> Model:
    """Learn what originals look like, and set a threshold with a certificate.

    `templates` and the captures have the shapes of `Model.verify`. Fakes share the originals'
    templates, unless they have `fake_templates`. The threshold is set on items that the score was
    not fitted on: for `miss_rate` or `false_accept_rate` if one is given, or else for the least
    average error with fakes and a 1 % miss rate without. `mu`, `nu` or `k` fix how many patterns
    one of the paper's rules keeps. `match_histograms` is off unless `auto` finds it a clear gain.
    With `locate`, the captures are whole frames. `model.skipped` names the items left out.
    """
    sources = [Arrays(templates, originals, "original")]
    if fakes is not None:
        sources.append(
            Arrays(templates if fake_templates is None else fake_templates, fakes, "fake")
        )
    settings = Settings(
        strategy, order, miss_rate, false_accept_rate, mu, nu, k,
        match_histograms, locate, hint, threads,
    )  # fmt: skip
    return calibrate_sources(sources, settings)
