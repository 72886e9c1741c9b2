"""Scores of several terms. No single score wins against every forger, so these take the worst.

Each row of a blend is in standard deviations of the originals' out-of-fold scores.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bpcfast.calibration import separation
from bpcfast.calibration.strategies import single_terms
from bpcfast.calibration.training_set import TrainingSet
from bpcfast.scoring.scorer import Scorer

_FAKE_FREE = (
    single_terms.tamed_copy,
    single_terms.residual,
    single_terms.profile,
    single_terms.sharpness,
)
_COPY, _RESIDUAL, _PROFILE, _SHARPNESS = range(4)
_ALARM = 3.5  # deviations at which a fake-free row overrules what the known fakes taught


class Winner(NamedTuple):
    scorer: Scorer
    loss: float  # in cross-validation


def _columns(
    training: TrainingSet, fits: Sequence[Callable[[TrainingSet], Scorer]]
) -> list[np.ndarray]:
    """For each kind, (N, terms) out of fold, without any originals that are unlike the rest."""
    found = [training.scores_out_of_fold(fit) for fit in fits]
    originals, *fakes = (np.stack(columns, axis=1) for columns in zip(*found, strict=True))
    usual = separation.in_bulk(originals[:, _COPY]) & separation.in_bulk(originals[:, _RESIDUAL])
    return [originals[usual] if usual.sum() >= 8 else originals, *fakes]


def _standard(weights: np.ndarray, originals: np.ndarray, handicap: float = 0.0) -> np.ndarray:
    """A row of the mix: these weights, centred and scaled on the originals."""
    values = originals @ weights
    spread = max(float(values.std(ddof=1)), 1e-3 * float(np.abs(weights).max()), 1e-12)
    return np.append(weights, -values.mean() - handicap * spread) / spread


def _without_focus(term: int, originals: np.ndarray) -> np.ndarray:
    """The weights of a term, less the part of it that sharpness explains among the originals."""
    x, y = (originals[:, k] - originals[:, k].mean() for k in (_SHARPNESS, term))
    weights = np.eye(originals.shape[1])[term]
    explained = (x @ y) ** 2 / ((x @ x) * (y @ y) + 1e-30)
    chance = 2 * (1 - explained) / max(len(x) - 2, 1)
    if explained > chance:  # a slope that chance could give is shrunk, down to nothing
        weights[_SHARPNESS] = -(x @ y) / (x @ x) * (1 - chance / explained)
    return weights


def _fake_free_rows(originals: np.ndarray) -> np.ndarray:
    unit = np.eye(originals.shape[1])
    copy, grey = (_standard(_without_focus(k, originals), originals) for k in (_COPY, _RESIDUAL))
    return np.array(
        [
            copy,
            grey,
            _standard((copy + grey)[:-1], originals),
            _standard(unit[_RESIDUAL], originals, handicap=0.5),
            _standard(-grey[:-1], originals, handicap=1.0),  # too clean: a finer press
            _standard(unit[_PROFILE], originals, handicap=1.0),
        ]
    )


def combined(training: TrainingSet) -> Scorer:
    """Modelled copy, grey residual, their sum and the profile: the default without fakes."""
    training = TrainingSet(training.originals)
    (originals,) = _columns(training, _FAKE_FREE)
    rows = _fake_free_rows(originals)
    return Scorer("combined", tuple(fit(training).terms[0] for fit in _FAKE_FREE), rows)


def _discriminant(originals: np.ndarray, fakes: np.ndarray, used: list[int]) -> np.ndarray:
    """Fisher's weights over some of the terms, with the covariance shrunk a little."""
    a, b, weights = originals[:, used], fakes[:, used], np.zeros(originals.shape[1])
    covariance = np.cov(a, rowvar=False, bias=True) + np.cov(b, rowvar=False, bias=True)
    covariance += np.diag(np.diag(covariance) * 2 / (len(a) + len(b)) + 1e-18)
    weights[used] = np.linalg.solve(covariance, b.mean(axis=0) - a.mean(axis=0))
    return weights


def best_of(
    training: TrainingSet, candidates: dict[str, Callable[[TrainingSet], Scorer]]
) -> Winner:
    """What separates the known fakes best, backed by the fake-free rows."""
    fits = [*_FAKE_FREE, *candidates.values()]
    names = ["modelled-copy", "residual", "profile", "sharpness", *candidates]
    originals, fakes = _columns(training, fits)
    unit = np.eye(len(fits))

    def loss(weights: np.ndarray) -> float:
        return separation.loss(originals @ weights, fakes @ weights)

    best = min(range(len(_FAKE_FREE), len(fits)), key=lambda k: loss(unit[k]))
    choices = {names[k]: unit[k] for k in (best, _COPY, _RESIDUAL, _PROFILE)}
    if min(len(originals), len(fakes)) >= 20:  # fewer items cannot weigh several terms
        used = [best, _COPY, _RESIDUAL, _SHARPNESS]
        choices[f"{names[best]} with residual"] = _discriminant(originals, fakes, used)
    name = min(choices, key=lambda choice: loss(choices[choice]))
    row, backing = _standard(choices[name], originals), _fake_free_rows(originals)
    middle = separation.balanced_threshold(*(x @ row[:-1] + row[-1] for x in (originals, fakes)))
    backing[:, -1] -= max(_ALARM - middle, 0)
    mix, fitted = np.vstack([row, backing]), [fit(training).terms[0] for fit in _FAKE_FREE]
    if row[best]:
        winner = candidates[names[best]](training)
        mix[0, -1] += row[best] * winner.mix[0, -1]
        fitted += winner.terms
    used = [*range(len(_FAKE_FREE)), best][: len(fitted)]
    return Winner(Scorer(f"auto ({name})", tuple(fitted), mix[:, [*used, -1]]), loss(choices[name]))
