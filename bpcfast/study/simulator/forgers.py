"""Simulated forgers. Each has genuine prints to scan. Only `reprint` has the template itself."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from bpcfast.calibration.forger.reader import Reader, windows
from bpcfast.study.simulator.physics import (
    FINE,
    MARGIN,
    Press,
    artwork,
    blur,
    print_sheet,
    symbols_of,
)

_SCANNER_BLUR = 0.25  # symbols
_SCANNER_NOISE = 0.018
_PRINTS_AVERAGED = 8
_SAMPLES = 2  # a learnt estimate looks at this many samples per symbol, each way
_WINDOW = 3 * _SAMPLES
_PRACTICE = 500  # symbols per side of the print that a network learns from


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
    around = [
        sliding_window_view(scan, (_WINDOW, _WINDOW))[first:-first:_SAMPLES, first:-first:_SAMPLES]
        for scan in _scans(Victim(another(), another, press), prints, rng)
    ]
    features = np.stack(around, axis=2).reshape(practice.size, -1).astype(np.float64)
    weights = np.linalg.lstsq(features - features.mean(axis=0), practice.ravel() - 0.5)[0]
    return weights.reshape(-1, _WINDOW, _WINDOW).astype(np.float32)


def estimate(victim: Victim, rng: np.random.Generator, prints: int = 1) -> np.ndarray:
    """The learnt estimate of the template."""
    scans, filters = _scans(victim, prints, rng), _learn(victim.press, prints)
    pairs, anchor = zip(scans, filters, strict=True), (_SAMPLES, _SAMPLES)
    filtered = (cv2.filter2D(scan, -1, taps, anchor=anchor) for scan, taps in pairs)
    evidence = np.sum([picture[::_SAMPLES, ::_SAMPLES] for picture in filtered], axis=0)
    return _halve(_inner(evidence))


def _around_symbols(sheet: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    edge = MARGIN * _SAMPLES
    return windows(_scan(sheet, rng, _SAMPLES)[edge:-edge, edge:-edge], symbols_of(sheet))


@functools.cache
def _network(press: Press) -> Reader:
    rng = np.random.default_rng(0)
    practice = rng.integers(0, 2, (_PRACTICE, _PRACTICE))
    return Reader.trained(
        _around_symbols(print_sheet(artwork(practice), press, rng), rng), practice
    )


def whiteness(victim: Victim, rng: np.random.Generator) -> np.ndarray:
    """A network's belief that each symbol is white."""
    return special.expit(_network(victim.press).log_odds(_around_symbols(victim.sheet, rng)))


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


def network(victim: Victim, rng: np.random.Generator) -> np.ndarray:
    """Read the template with a neural network, and print on the same kind of press."""
    return print_sheet(artwork(whiteness(victim, rng) > 0.5), victim.press, rng)


def hedged(victim: Victim, rng: np.random.Generator) -> np.ndarray:
    """The same, but a symbol gets as much ink as it is likely to be black."""
    return print_sheet(artwork(whiteness(victim, rng)), victim.press, rng)


def averaged(victim: Victim, rng: np.random.Generator) -> np.ndarray:
    """Learnt filters on the mean of many prints of one template, which has little grain."""
    return print_sheet(artwork(estimate(victim, rng, _PRINTS_AVERAGED)), victim.press, rng)


def other_press(victim: Victim, rng: np.random.Generator) -> np.ndarray:
    """The estimate from many prints, on a finer press: its prints have fewer flips."""
    press = victim.press
    finer = replace(press, holdout=press.holdout + 0.04, grain=0.7 * press.grain)
    return print_sheet(artwork(estimate(victim, rng, _PRINTS_AVERAGED)), finer, rng)


def reprint(victim: Victim, rng: np.random.Generator) -> np.ndarray:
    """From stolen artwork, on the same press. Only enrolment can tell it from an original."""
    return victim.another()


# The place of each seeds its prints, so a new one goes last.
FAKES = {
    "photocopy": photocopy,
    "sharpened": sharpened,
    "learnt": learnt,
    "averaged": averaged,
    "other-press": other_press,
    "reprint": reprint,
    "network": network,
    "hedged": hedged,
}
FORGERS = {name: forge for name, forge in FAKES.items() if forge is not reprint}
