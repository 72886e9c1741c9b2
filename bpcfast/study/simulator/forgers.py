"""Simulated forgers. Each has genuine prints to scan. Only `reprint` has the template itself."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bpcfast.study.simulator.physics import FINE, MARGIN, Press, artwork, blur, print_sheet

_SCANNER_BLUR = 0.25  # symbols
_SCANNER_NOISE = 0.018
_PRINTS_AVERAGED = 8
_SAMPLES = 2  # a learnt estimate looks at this many samples per symbol, each way
_WINDOW = 3 * _SAMPLES


@dataclass(frozen=True)
class Victim:
    """What a forger has: a genuine sheet, a way to buy more of it, and the same kind of press."""

    sheet: np.ndarray
    another: Callable[[], np.ndarray]
    press: Press


def _scan(sheet: np.ndarray, rng: np.random.Generator, samples: int) -> np.ndarray:
    shrink = samples / FINE
    seen = blur(sheet, _SCANNER_BLUR * FINE)
    seen = cv2.resize(seen, None, fx=shrink, fy=shrink, interpolation=cv2.INTER_AREA)
    return seen + _SCANNER_NOISE * rng.standard_normal(seen.shape, np.float32)


def _inner(symbols: np.ndarray) -> np.ndarray:
    return symbols[MARGIN:-MARGIN, MARGIN:-MARGIN]


def _halve(evidence: np.ndarray) -> np.ndarray:
    """Call the brighter half of the symbols white, as the forger knows that half of them are."""
    return evidence > np.median(evidence)


def _scans(victim: Victim, prints: int, rng: np.random.Generator) -> list[np.ndarray]:
    """The mean scan of some prints, and its square root, which opens up the shadows."""
    sheet = np.mean([victim.sheet, *(victim.another() for _ in range(prints - 1))], axis=0)
    scan = _scan(sheet, rng, _SAMPLES)
    return [scan, np.sqrt(np.maximum(scan, 0))]


@functools.cache
def _learn(press: Press, prints: int) -> np.ndarray:
    """Filters from scans to symbols, fitted on a pattern that the forger printed for practice."""
    rng = np.random.default_rng(0)
    practice = rng.integers(0, 2, (160, 160))
    another = functools.partial(print_sheet, artwork(practice), press, rng)
    first = (MARGIN - 1) * _SAMPLES
    windows = [
        sliding_window_view(scan, (_WINDOW, _WINDOW))[first:-first:_SAMPLES, first:-first:_SAMPLES]
        for scan in _scans(Victim(another(), another, press), prints, rng)
    ]
    features = np.stack(windows, axis=2).reshape(practice.size, -1).astype(np.float64)
    weights = np.linalg.lstsq(features - features.mean(axis=0), practice.ravel() - 0.5)[0]
    return weights.reshape(-1, _WINDOW, _WINDOW).astype(np.float32)


def estimate(victim: Victim, rng: np.random.Generator, prints: int = 1) -> np.ndarray:
    """The learnt estimate of the template."""
    scans, filters = _scans(victim, prints, rng), _learn(victim.press, prints)
    pairs, anchor = zip(scans, filters, strict=True), (_SAMPLES, _SAMPLES)
    filtered = (cv2.filter2D(scan, -1, taps, anchor=anchor) for scan, taps in pairs)
    evidence = np.sum([picture[::_SAMPLES, ::_SAMPLES] for picture in filtered], axis=0)
    return _halve(_inner(evidence))


def photocopy(victim: Victim, rng: np.random.Generator) -> np.ndarray:
    """Scan, threshold and print, with no notion of symbols."""
    return print_sheet((_scan(victim.sheet, rng, FINE) > 0.2).astype(np.float32), victim.press, rng)


def sharpened(victim: Victim, rng: np.random.Generator) -> np.ndarray:
    """Sharpen a scan at one sample per symbol, threshold it and print."""
    scan = _scan(victim.sheet, rng, 1)
    return print_sheet(artwork(_halve(_inner(scan - 0.4 * blur(scan, 0.8)))), victim.press, rng)


def learnt(victim: Victim, rng: np.random.Generator) -> np.ndarray:
    """Estimate the template with learnt filters, and print on the same kind of press."""
    return print_sheet(artwork(estimate(victim, rng)), victim.press, rng)


def averaged(victim: Victim, rng: np.random.Generator) -> np.ndarray:
    """The same, from the mean of many prints of one template, which averages their grain away."""
    return print_sheet(artwork(estimate(victim, rng, _PRINTS_AVERAGED)), victim.press, rng)


def other_press(victim: Victim, rng: np.random.Generator) -> np.ndarray:
    """The estimate from many prints, on a finer press: its prints have fewer flips."""
    press = victim.press
    finer = replace(press, holdout=press.holdout + 0.04, grain=0.7 * press.grain)
    return print_sheet(artwork(estimate(victim, rng, _PRINTS_AVERAGED)), finer, rng)


def reprint(victim: Victim, rng: np.random.Generator) -> np.ndarray:
    """From stolen artwork, on the same press. Only enrolment can tell it from an original."""
    return victim.another()


FORGERS = {
    "photocopy": photocopy,
    "sharpened": sharpened,
    "learnt": learnt,
    "averaged": averaged,
    "other-press": other_press,
}
FAKES = FORGERS | {"reprint": reprint}
