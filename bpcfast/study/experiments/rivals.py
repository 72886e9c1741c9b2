"""Scores that are no strategy of bpcfast: Pearson's correlation, and the user's own."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bpcfast.calibration.items import Items
from bpcfast.calibration.training_set import FusedItems, TrainingSet
from bpcfast.errors import BpcfastError, cause
from bpcfast.imaging.sources import Arrays, Source
from bpcfast.kernels.threads import map_in_threads
from bpcfast.read_options import ReadOptions
from bpcfast.scoring.measuring.preprocessing import Aligned, Preprocessing
from bpcfast.study.own_code import blaming

PEARSON = "pearson"
Function = Callable[[np.ndarray, np.ndarray], Any]
_BATCH_PIXELS = 1 << 24
_METHODS = {  # that give a score, by whether the estimator is fitted on fakes too
    True: ("decision_function", "predict_proba", "predict"),
    False: ("decision_function", "score_samples"),
}


def pearson(templates: np.ndarray, captures: np.ndarray) -> np.ndarray:
    """Minus the correlation of the pixels with their symbols, so that a fake scores higher."""
    scale, scores = captures.shape[1] // templates.shape[1], []
    for template, capture in zip(templates, captures, strict=True):
        symbols, grey = template.repeat(scale, 0).repeat(scale, 1).ravel(), capture.ravel()
        symbols, grey = symbols - symbols.mean(), grey - grey.mean()
        spread = np.sqrt((symbols @ symbols) * (grey @ grey))
        scores.append(-(symbols @ grey) / spread if spread else 0.0)
    return np.array(scores)


def _checked(name: str, found: Any, items: int) -> np.ndarray:
    try:
        scores = np.asarray(found, np.float64)
    except (TypeError, ValueError) as error:
        raise BpcfastError(f"the score {name} must give numbers: {cause(error)}") from None
    if scores.shape != (items,):
        raise BpcfastError(
            f"the score {name} must give one number for each of {items} items, but gave the "
            f"shape {scores.shape}. It is called with a stack of templates and one of captures"
        )
    if not np.isfinite(scores).all():
        raise BpcfastError(
            f"the score {name} gave a value that is not a finite number, such as NaN"
        )
    return scores


def _as_given(source: Source, items: np.ndarray, shot: int) -> tuple[np.ndarray, ...] | None:
    """Copies of the user's own arrays, with their type and their colours."""
    if not isinstance(source, Arrays):
        return None
    if not (isinstance(source.templates, np.ndarray) and isinstance(source.items, np.ndarray)):
        return None
    return source.templates[items % len(source.templates)], source.items[items, shot]


class PictureScores:
    """Those of the functions. A picture is scored only once, whatever the number of splits."""

    def __init__(self, functions: Mapping[str, Function], reading: ReadOptions) -> None:
        self._functions, self._reading = {PEARSON: pearson, **functions}, reading
        self._known = defaultdict[tuple[Any, ...], dict[int, np.ndarray]](dict)

    def _of_batch(
        self, source: Source, items: np.ndarray, shot: int, preprocessing: Preprocessing
    ) -> np.ndarray:
        """A row for each item, and a column for each function."""

        def align(item: int) -> Aligned:
            pictures = source.template(item), source.capture(item, shot)
            return preprocessing.align(*pictures, self._reading.hint)._replace(unresampled=None)

        shots, columns = map_in_threads(align, items.tolist(), self._reading.threads), []
        for name, function in self._functions.items():
            keeps_form = function is not pearson and not preprocessing.locate
            stacks = (keeps_form and _as_given(source, items, shot)) or (
                np.stack([one.template != 0 for one in shots]).view(np.uint8),
                np.stack([one.capture for one in shots]),
            )
            with blaming(f"the score {name}"):
                found = function(*stacks)
            columns.append(_checked(name, found, len(items)))
        return np.column_stack(columns)

    def of(self, items: Items, shots: int, preprocessing: Preprocessing) -> dict[str, np.ndarray]:
        """By the functions' names: each readable item's mean over its first so many shots."""
        step = max(_BATCH_PIXELS // int(np.prod(preprocessing.capture_shape)), 1)
        total = np.zeros((len(items), len(self._functions)))
        for shot in range(shots):
            known = self._known[items.source, shot, preprocessing.scale]
            new = np.setdiff1d(items.numbers, np.array(list(known), np.int64))
            for batch in np.split(new, range(step, len(new), step)) if len(new) else ():
                found = self._of_batch(items.source, batch, shot, preprocessing)
                known.update(zip(batch.tolist(), found, strict=True))
            total += [known[item] for item in items.numbers.tolist()]
        return dict(zip(self._functions, total.T / shots, strict=True))


def _counts(items: FusedItems) -> np.ndarray:
    """As `FlipClassifier` takes them: the 512 flips, then the 512 occurrences."""
    return items.tallies.reshape(len(items), -1).copy()


def _fake_score(estimator: Any, x: np.ndarray, knows_fakes: bool) -> np.ndarray:
    if not knows_fakes:
        return -(getattr(estimator, "decision_function", None) or estimator.score_samples)(x)
    if hasattr(estimator, "decision_function"):
        return estimator.decision_function(x)
    if hasattr(estimator, "predict_proba"):
        return estimator.predict_proba(x)[:, 1]
    return estimator.predict(x)


def learns_from_fakes(estimator: Any) -> bool:
    """A model of outliers or of a density learns from the originals alone."""
    tags = getattr(estimator, "__sklearn_tags__", None)
    kind = tags and tags().estimator_type
    return kind not in ("outlier_detector", "density_estimator", "DensityEstimator")


def fit_estimator(
    name: str, estimator: Any, training: TrainingSet
) -> Callable[[FusedItems], np.ndarray]:
    """A clone of it."""
    from sklearn.base import clone

    stacks = list(map(_counts, training.kinds))
    with blaming(f"the score {name}"):
        fitted = clone(estimator, safe=False)
        if knows_fakes := learns_from_fakes(fitted):
            fitted.fit(np.vstack(stacks), np.repeat([0, 1], list(map(len, stacks))))
        else:
            fitted.fit(stacks[0])
    if not any(hasattr(fitted, method) for method in _METHODS[knows_fakes]):
        raise BpcfastError(
            f"the score {name} has none of the methods {', '.join(_METHODS[knows_fakes])}. "
            "A LocalOutlierFactor needs novelty=True"
        )

    def score(items: FusedItems) -> np.ndarray:
        """A fold may lack a kind."""
        with blaming(f"the score {name}"):
            found = _fake_score(fitted, _counts(items), knows_fakes) if len(items) else ()
        return _checked(name, found, len(items))

    return score
