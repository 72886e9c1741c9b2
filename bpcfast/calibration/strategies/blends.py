"""Scores of several terms. No single score wins against every forger, so these take the worst.

A blend is made of *sums*: weighted sums of terms, in standard deviations of the originals'
out-of-fold values.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bpcfast.calibration import separation
from bpcfast.calibration.strategies import single_terms
from bpcfast.calibration.training_set import TrainingSet
from bpcfast.scoring.scorer import Scorer

Fit = Callable[[TrainingSet], Scorer]
Weights = dict[str, float]  # by the name of a term

_FAKE_FREE: dict[str, Fit] = {
    "modelled-copy": single_terms.tamed_copy,
    "profile": single_terms.profile,
    "bit error rate": single_terms.hamming,
    "plain noise": single_terms.plain_noise,
    "sharpness": single_terms.sharpness,
    "coarse noise": single_terms.coarse_noise,
    "print noise": single_terms.print_noise,
}
# The print's noise is the strongest sign of a copy. The other sums are for rarer forgers, and each
# starts so many deviations behind, so that their chance highs do not raise the threshold.
_HANDICAP = 1.0
_OVERFIT = 15  # over the number of originals: more for the sums that rest on a fitted codebook
_ALARM = 3.5  # deviations at which a fake-free sum overrules what the known fakes taught
_FEWEST_USUAL = 8  # originals; among fewer, none can be called unlike the rest
_FEWEST_TO_WEIGH = 20  # items of each kind; on fewer, weights for several terms win by luck


class Winner(NamedTuple):
    scorer: Scorer
    loss: float  # in cross-validation


class _Sum(NamedTuple):
    weights: Weights
    constant: float


class _Terms:
    """The out-of-fold values of some terms, without any originals that are unlike the rest."""

    def __init__(self, training: TrainingSet, fits: dict[str, Fit]) -> None:
        self.training, self.fits = training, fits
        found = {name: training.scores_out_of_fold(fit) for name, fit in fits.items()}
        originals = {name: values for name, (values, *_) in found.items()}
        usual = separation.in_bulk(originals["print noise"])  # which another camera does not raise
        usual |= usual.sum() < _FEWEST_USUAL
        self.originals = {name: values[usual] for name, values in originals.items()}
        self.fakes = {name: kinds[-1] for name, kinds in found.items()}  # if there are any

    def of_originals(self, weights: Weights) -> np.ndarray:
        return np.sum([weight * self.originals[name] for name, weight in weights.items()], axis=0)

    def of_fakes(self, weights: Weights) -> np.ndarray:
        return np.sum([weight * self.fakes[name] for name, weight in weights.items()], axis=0)

    def loss(self, weights: Weights) -> float:
        return separation.loss(self.of_originals(weights), self.of_fakes(weights))

    def standard(self, weights: Weights, handicap: float = 0.0) -> _Sum:
        values = self.of_originals(weights)
        spread = max(float(values.std(ddof=1)), 1e-5 * max(map(abs, weights.values())), 1e-12)
        scaled = {name: weight / spread for name, weight in weights.items()}
        return _Sum(scaled, -float(values.mean()) / spread - handicap)

    def without_focus(self, name: str) -> Weights:
        """A term, less the part of it that sharpness explains among the originals."""
        x, y = (self.originals[k] - self.originals[k].mean() for k in ("sharpness", name))
        explained = (x @ y) ** 2 / ((x @ x) * (y @ y) + 1e-30)
        chance = 2 * (1 - explained) / max(len(x) - 2, 1)
        if explained <= chance:  # a slope that chance could give is shrunk, down to nothing
            return {name: 1.0}
        return {name: 1.0, "sharpness": -(x @ y) / (x @ x) * (1 - chance / explained)}

    def discriminant(self, names: list[str]) -> Weights:
        """Fisher's weights, with the covariance shrunk a little."""
        a, b = (np.array([kind[name] for name in names]) for kind in (self.originals, self.fakes))
        covariance = np.cov(a, bias=True) + np.cov(b, bias=True)
        covariance += np.diag(np.diag(covariance) * 2 / (a.shape[1] + b.shape[1]) + 1e-18)
        return dict(zip(names, np.linalg.solve(covariance, b.mean(1) - a.mean(1)), strict=True))

    def scorer(self, name: str, sums: list[_Sum]) -> Scorer:
        """With the terms fitted on the whole training set."""
        used = dict.fromkeys(term for one in sums for term in one.weights)
        fitted = {term: self.fits[term](self.training) for term in used}
        weights = np.array([[one.weights.get(term, 0.0) for term in used] for one in sums])
        centres = np.array([scorer.mix[0, -1] for scorer in fitted.values()])
        constants = weights @ centres + [one.constant for one in sums]
        terms = tuple(scorer.terms[0] for scorer in fitted.values())
        return Scorer(name, terms, np.column_stack([weights, constants]))


def _fake_free_sums(terms: _Terms, noise: str) -> list[_Sum]:
    noisy = terms.standard(terms.without_focus(noise))
    too_clean = {name: -weight for name, weight in noisy.weights.items()}  # a finer press
    uncorrected = "plain noise" if noise == "print noise" else noise
    fitted = _HANDICAP + _OVERFIT / len(terms.originals[noise])
    return [
        noisy,
        terms.standard({uncorrected: 1.0}, _HANDICAP),
        terms.standard({"bit error rate": 1.0}, _HANDICAP),
        terms.standard(too_clean, fitted),
        terms.standard(terms.without_focus("modelled-copy"), fitted),
        terms.standard({"profile": 1.0}, fitted),
    ]


def _with_quick(blend: Callable[[str], Scorer], training: TrainingSet) -> Scorer:
    """The blend on the second look's noise, with its twin on the first look's."""
    quick = blend("coarse noise")
    return quick if training.shifts is None else replace(blend("print noise"), quick=quick)


def combined(training: TrainingSet) -> Scorer:
    """The default without fakes: too much noise, too little, or flips unlike the originals'."""
    terms = _Terms(replace(training, fakes=None), _FAKE_FREE)
    return _with_quick(
        lambda noise: terms.scorer("combined", _fake_free_sums(terms, noise)), training
    )


def best_of(training: TrainingSet, candidates: dict[str, Fit]) -> Winner:
    """What separates the known fakes best, backed by the fake-free sums."""
    terms, losses = _Terms(training, _FAKE_FREE | candidates), []
    best = min(candidates, key=lambda name: terms.loss({name: 1.0}))

    def blend(noise: str) -> Scorer:
        choices = {name: {name: 1.0} for name in (best, "modelled-copy", noise, "profile")}
        if min(len(terms.originals[best]), len(terms.fakes[best])) >= _FEWEST_TO_WEIGH:
            names = [best, "modelled-copy", noise, "sharpness"]
            choices[f"{best} with {noise}"] = terms.discriminant(names)
        name = min(choices, key=lambda choice: terms.loss(choices[choice]))
        losses.append(terms.loss(choices[name]))
        chosen = terms.standard(choices[name])
        values = terms.of_originals(chosen.weights), terms.of_fakes(chosen.weights)
        middle = separation.balanced_threshold(*values) + chosen.constant
        backing = [
            _Sum(weights, constant - max(_ALARM - middle, 0))
            for weights, constant in _fake_free_sums(terms, noise)
        ]
        return terms.scorer(f"auto ({name})", [chosen, *backing])

    return Winner(_with_quick(blend, training), min(losses))
