"""The default: the joint score of the grey statistics, and the flip rates where they add power."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bpcfast.calibration import separation
from bpcfast.calibration.fit_compensation import fit_compensation
from bpcfast.calibration.strategies import single_terms
from bpcfast.calibration.training_set import TrainingSet
from bpcfast.kernels import feature
from bpcfast.scoring.deciding.scorer import Scorer

Fit = Callable[[TrainingSet], Scorer]


def _joint(training: TrainingSet, name: str = "") -> Scorer:
    return Scorer.of_statistics(name, fit_compensation(training))


def _backed(joint: Scorer, flips: Scorer, originals: np.ndarray) -> Scorer:
    """With a score of the flips too, in the deviations of its out-of-fold `originals`."""
    usual = originals[separation.in_bulk(originals)]
    mix = flips.mix.copy()
    mix[:, -1] -= usual.mean()
    return replace(joint, terms=flips.terms, mix=mix / max(usual.std(), 1e-9))


def combined(training: TrainingSet) -> Scorer:
    """Without fakes. The flips add power only where a template is too small for grey statistics."""
    training = replace(training, fakes=None)
    joint = _joint(training, "combined")
    if training.originals.features[:, feature.LOW_NOISE].any():
        return joint
    (originals,) = training.scores_out_of_fold(single_terms.modelled_copy)
    return _backed(joint, single_terms.modelled_copy(training), originals)


def with_fakes(training: TrainingSet, candidates: dict[str, Fit]) -> Scorer:
    """The best of the candidates counts if it tells the known fakes better."""
    found = {name: training.scores_out_of_fold(fit) for name, fit in candidates.items()}
    best = min(found, key=lambda name: separation.loss(*found[name]))
    if separation.loss(*training.scores_out_of_fold(_joint)) <= separation.loss(*found[best]):
        return _joint(training, "auto (combined)")
    joint = _joint(training, f"auto (combined with {best})")
    return _backed(joint, candidates[best](training), found[best][0])
