"""Each job once, on a few made-up pictures, so that its kernels are compiled and cached."""

import warnings

import numpy as np

from bpcfast.calibration.calibrating import calibrate
from bpcfast.imaging.arrays import GREY
from bpcfast.imaging.formats import decode, encode
from bpcfast.imaging.symbols import binarize, count_flips
from bpcfast.scoring.model import Model
from bpcfast.study.simulator.simulation import simulate

_ITEMS, _THREADS = 32, (1, 2)  # enough items for the kernels of several threads


def _pictures(model: Model, depth: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    """Templates, and captures that are mere noise over them."""
    rng, preprocessing = np.random.default_rng(0), model.parameters.preprocessing
    templates = rng.integers(0, 2, (_ITEMS, *preprocessing.shape), np.uint8)
    captures = np.kron(templates, np.full((preprocessing.scale,) * 2, 99, depth))
    captures += rng.integers(20, 120, captures.shape, depth)
    rim = 8 * preprocessing.locate
    return templates, np.pad(captures, ((0, 0), (rim, rim), (rim, rim)), constant_values=200)


def rehearse_verifying(model: Model) -> None:
    """Files, arrays and single items of either depth, with enrolled prints too."""
    with warnings.catch_warnings(action="ignore"):
        model.inspector()
        for depth in GREY:
            templates, captures = _pictures(model, depth)
            decode.decode(encode.picture(captures[0], "png"))
            for threads in _THREADS:
                model.verify(templates, captures, threads=threads)
                model.score(templates, captures, threads=threads)
                if len(model.parameters.preprocessing.bands):
                    signatures = model.enrol(templates, captures, threads=threads)
                    model.verify(templates, captures, enrolled=signatures, threads=threads)


def rehearse_everything() -> None:
    """But for the models of format versions 1 and 2."""
    templates, originals, fakes = simulate(_ITEMS, scale=2)
    frames = np.pad(originals, ((0, 0), (8, 8), (8, 8)), mode="maximum")
    with warnings.catch_warnings(action="ignore"):
        rehearse_verifying(calibrate(templates, frames, locate=True))
        rehearse_verifying(calibrate(templates, originals, fakes, "llr"))
        rehearse_verifying(default := calibrate(templates, originals))
        default.enrol(templates, originals)
    for threads in _THREADS:
        for own in (templates, templates[0]):
            count_flips(own, binarize(originals, 2), threads=threads)
