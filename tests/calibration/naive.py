"""The default score in plain NumPy."""

import cv2
import numpy as np

from benchmarks.baselines import binarize, codes, count
from bpcfast.kernels import scores
from bpcfast.kernels.feature import RESIDUAL


def residual(predicted, grey):
    """Batched least squares over tiles of 32x32; the sides less 4 must be multiples of 32."""
    height, width = grey.shape[0] - 4, grey.shape[1] - 4
    terms = np.empty((height // 32, width // 32, 10, 32, 32), np.float32)
    views = [predicted[y : y + height, x : x + width] for y in range(3) for x in range(3)]
    for k, view in enumerate([*views, grey[2:-2, 2:-2]]):
        terms[:, :, k] = view.reshape(height // 32, 32, width // 32, 32).swapaxes(1, 2)
    terms = terms.reshape(-1, 10, 1024)
    terms -= terms.mean(axis=2, keepdims=True)
    gram = (terms @ terms.swapaxes(1, 2)).astype(np.float64)
    taps = np.linalg.solve(gram[:, :9, :9], gram[:, :9, 9:])
    return np.log(np.mean(1 - (taps * gram[:, :9, 9:]).sum(axis=(1, 2)) / gram[:, 9, 9]))


def sharpness(capture):
    def difference(y, x):
        return cv2.norm(
            capture[:-4, :-4], capture[y : y - 4 or None, x : x - 4 or None], cv2.NORM_L1
        )

    return (difference(0, 1) + difference(1, 0)) / (2 * difference(4, 4))


def combined(model):
    """The default score without fakes, at one pixel a symbol."""
    scorer, levels = (
        model.parameters.judges[1].scorer,
        model.parameters.preprocessing.grey_levels.astype(np.float32),
    )
    copy, grey, profile, _ = scorer.terms
    assert grey.values[0] == RESIDUAL
    weights, p = copy.values[:-1].reshape(2, 512)
    whitener = profile.values[512:].reshape(50, 50)

    def score(template, capture):
        code = codes(template)
        flips, counts = count(template, binarize(capture, 1), code << 1)
        excess, variance = flips - counts * p, counts * p * (1 - p)
        families = [np.bincount(scores.FAMILY, values) for values in (excess, variance)]
        terms = [
            np.arcsinh(weights @ excess / np.sqrt(weights**2 @ variance) / copy.values[-1]),
            residual(levels.take(code), capture),
            np.log1p(np.sum((families[0] / np.sqrt(1 + families[1]) @ whitener) ** 2)),
            sharpness(capture),
        ]
        return (scorer.mix @ [*terms, 1]).max()

    return score
