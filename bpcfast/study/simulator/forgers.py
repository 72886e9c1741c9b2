"""The built-in forgers. Each is a function from scans to artwork, as a user's own is."""

import functools
import math
from dataclasses import replace
from fractions import Fraction

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from bpcfast.calibration.forger.reader import Reader, windows
from bpcfast.study.simulator.forging import Forger, Practice
from bpcfast.study.simulator.physics import FINE, MARGIN, blur

_SCALE = 2  # a reader looks at this many pixels per symbol, each way
_WINDOW = 3 * _SCALE
_FOR_FILTERS, _FOR_A_NETWORK = (160, 160), (500, 500)  # symbols of the print that each learns from


def _thresholded(evidence: np.ndarray, density: Fraction) -> np.ndarray:
    """The brightest symbols are white, as many as the forger knows to be; and so is the margin."""
    inner = evidence[MARGIN:-MARGIN, MARGIN:-MARGIN]
    place = (inner.size - 1) * (1 - density)
    ranks = [math.floor(place), math.ceil(place)]
    return np.pad(inner > np.partition(inner, ranks, None)[ranks].mean(), MARGIN, constant_values=1)


def _always_the_same(practice: Practice, shape: tuple[int, int]) -> Practice:
    """Whatever the lot's seed and size, so that what is learnt from it can be kept."""
    return replace(practice, shape=shape, rng=np.random.default_rng(0))


def _with_its_root(scan: np.ndarray) -> list[np.ndarray]:
    """The square root opens up the shadows."""
    return [scan, np.sqrt(np.maximum(scan, 0))]


@functools.cache
def _filters(practice: Practice) -> np.ndarray:
    """From scans to symbols, by least squares."""
    (template,), (scan,) = practice(1)
    first = (MARGIN - 1) * _SCALE
    around = [
        sliding_window_view(picture, (_WINDOW, _WINDOW))[first:-first:_SCALE, first:-first:_SCALE]
        for picture in _with_its_root(scan)
    ]
    features = np.stack(around, axis=2).reshape(template.size, -1).astype(np.float64)
    weights = np.linalg.lstsq(features - features.mean(axis=0), template.ravel() - 0.5)[0]
    return weights.reshape(-1, _WINDOW, _WINDOW).astype(np.float32)


@functools.cache
def _network(practice: Practice) -> Reader:
    (template,), (scan,) = practice(1)
    return Reader.trained(windows(scan, template.shape), template)


def photocopy(scans: np.ndarray) -> np.ndarray:
    """A threshold, with no notion of symbols."""
    return scans > 0.2


def sharpened(scans: np.ndarray, practice: Practice) -> list[np.ndarray]:
    """An unsharp mask and a threshold, at one pixel per symbol."""
    return [_thresholded(scan - 0.4 * blur(scan, 0.8), practice.density) for scan in scans]


def learnt(scans: np.ndarray, practice: Practice) -> list[np.ndarray]:
    """An estimate of the template by learnt filters."""
    filters = _filters(_always_the_same(practice, _FOR_FILTERS))

    def evidence(scan: np.ndarray) -> np.ndarray:
        pairs = zip(_with_its_root(scan), filters, strict=True)
        filtered = (cv2.filter2D(one, -1, taps, anchor=(_SCALE, _SCALE)) for one, taps in pairs)
        return np.sum([picture[::_SCALE, ::_SCALE] for picture in filtered], axis=0)

    return [_thresholded(evidence(scan), practice.density) for scan in scans]


def hedged(scans: np.ndarray, practice: Practice) -> np.ndarray:
    """A neural network's belief that each symbol is white, as a grey level."""
    reader = _network(_always_the_same(practice, _FOR_A_NETWORK))
    return special.expit([reader.log_odds(windows(scan, practice.shape)) for scan in scans])


def network(scans: np.ndarray, practice: Practice) -> np.ndarray:
    """That network's estimate of the template."""
    return hedged(scans, practice) > 0.5


def reprint(scans: np.ndarray, stolen: np.ndarray) -> np.ndarray:
    """Only enrolment can tell it from an original."""
    return stolen


_LEARNT = Forger(learnt, scale=_SCALE, margin=True, one_by_one=True)
_AVERAGED = replace(_LEARNT, prints=8, averaged=True)
# The place of each seeds its prints, so a new one goes last.
FAKES = {
    "photocopy": Forger(photocopy, scale=FINE, margin=True, one_by_one=True),
    "sharpened": Forger(sharpened, scale=1, margin=True, one_by_one=True),
    "learnt": _LEARNT,
    "averaged": _AVERAGED,
    "other-press": replace(_AVERAGED, finer_press=True),
    "reprint": Forger(reprint, prints=0, one_by_one=True),
    "network": Forger(network, scale=_SCALE, one_by_one=True),
    "hedged": Forger(hedged, scale=_SCALE, one_by_one=True),
}
FORGERS = [name for name in FAKES if name != "reprint"]  # those who must read the template
