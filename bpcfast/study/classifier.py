"""The strategies as a scikit-learn classifier."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from bpcfast.calibration.strategies import catalogue
from bpcfast.calibration.strategies.paper_rules import RuleOptions
from bpcfast.calibration.training_set import FusedItems, TrainingSet
from bpcfast.errors import BpcfastError
from bpcfast.kernels.counting.patterns import PATTERNS
from bpcfast.kernels.feature import FEATURES
from bpcfast.public import public
from bpcfast.study.experiments.experiment import fit_with_threshold


def _items(x: np.ndarray, template_ids: np.ndarray) -> FusedItems:
    if x.shape[1] != 2 * PATTERNS:
        raise BpcfastError(
            f"X must be np.hstack([flips, counts]), of shape (N, 1024), not {x.shape}"
        )
    tallies = np.array(x, np.int64, order="C").reshape(len(x), 2, PATTERNS)
    if (tallies[:, 0] < 0).any() or (tallies[:, 0] > tallies[:, 1]).any():
        raise BpcfastError("X must hold the flips first, and never more flips than counts")
    if not tallies[:, 1].any(axis=1).all():
        raise BpcfastError("a row of X counts no symbols")
    return FusedItems(tallies, np.zeros((len(x), FEATURES)), template_ids)


class FlipClassifier(ClassifierMixin, BaseEstimator):
    """Tell originals from fakes by their per-pattern counts.

    `X` is `np.hstack(count_flips(templates, bits))`, and `y` is 0 for an original and 1 for a fake;
    of two other labels, the fake is "fake", or else the one that sorts last. The threshold is the
    balanced one on out-of-fold scores. This is the bare score: it has no guard and no certificate.

    Parameters
    ----------
    strategy : str
        Any that needs only the counts: not `auto`, `residual` or `combined`.
    order, mu, nu, k
        As in `calibrate`.

    Examples
    --------
    >>> templates, originals, fakes = bpcfast.simulate(40, 100)
    >>> counted = (bpcfast.count_flips(templates, bpcfast.binarize(c)) for c in (originals, fakes))
    >>> X, y = np.vstack(list(map(np.hstack, counted))), np.repeat([0, 1], 40)
    >>> bpcfast.FlipClassifier("llr").fit(X, y).score(X, y) > 0.9
    True
    """

    @public
    def __init__(
        self,
        strategy: str = "llr",
        order: str = "ad",
        mu: float | None = None,
        nu: float | None = None,
        k: int | None = None,
    ) -> None:
        self.strategy, self.order, self.mu, self.nu, self.k = strategy, order, mu, nu, k

    def fit(self, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None = None) -> "FlipClassifier":
        """`groups` names each item's template; by default, equal counts mean one template."""
        options = RuleOptions(order=self.order, mu=self.mu, nu=self.nu, k=self.k)
        strategy = catalogue.choose(self.strategy, options, has_fakes=True)
        if strategy.needs_grey:
            raise BpcfastError(f"{self.strategy} needs grey pictures, and X holds only counts")
        x, labels = validate_data(self, X, y)
        self.classes_, is_fake = np.unique(labels, return_inverse=True)
        if len(self.classes_) != 2:
            raise BpcfastError("y must hold two classes: originals and fakes")
        self.fake_first_ = str(self.classes_[0]).lower().startswith("fake")
        is_fake = is_fake ^ self.fake_first_
        names = x[:, PATTERNS:] if groups is None else np.asarray(groups)
        items = _items(x, np.unique(names, axis=0, return_inverse=True)[1].ravel())
        training = TrainingSet(originals=items[is_fake == 0], fakes=items[is_fake == 1])
        self.scorer_, self.threshold_ = fit_with_threshold(strategy, training, options)
        return self

    def decision_function(self, X: ArrayLike) -> np.ndarray:
        """The score less the threshold: positive for a fake, unless that is the first class."""
        check_is_fitted(self)
        x = validate_data(self, X, reset=False)
        excess = _items(x, np.arange(len(x))).scores(self.scorer_) - self.threshold_
        return -excess if self.fake_first_ else excess

    def predict(self, X: ArrayLike) -> np.ndarray:
        is_second = self.decision_function(X) > 0
        return self.classes_[is_second.astype(int)]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags
