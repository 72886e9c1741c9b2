"""What every forger goes through: her scanner, her function, and the artwork that it gives."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field, replace
from fractions import Fraction
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import ArrayLike

from bpcfast.errors import BpcfastError
from bpcfast.public import public, warn
from bpcfast.study.own_code import blaming
from bpcfast.study.simulator.physics import FINE, MARGIN, Press, artwork, blur, print_sheet

_SCANNER_BLUR = 0.25  # symbols
_SCANNER_NOISE = 0.018
_USUAL_SCALE = 2  # pixels per symbol, as the built-in readers have them
_OVERSHOOT = 0.5  # so far beyond 0 and 1, artwork is clipped; any further, it is on another scale
_CHANCE, _COMPARED = 4, 50  # deviations of a correlation; and the items that it is taken over


def scan(sheet: np.ndarray, scale: int, rng: np.random.Generator) -> np.ndarray:
    seen = blur(sheet, _SCANNER_BLUR * FINE)
    seen = cv2.resize(seen, None, fx=scale / FINE, fy=scale / FINE, interpolation=cv2.INTER_AREA)
    return seen + _SCANNER_NOISE * rng.standard_normal(seen.shape, np.float32)


class Scanning(NamedTuple):
    """As `Forger` describes it."""

    scale: int = _USUAL_SCALE
    prints: int = 1
    averaged: bool = False
    margin: bool = False

    def of(
        self, sheet: np.ndarray, template: np.ndarray, press: Press, rng: np.random.Generator
    ) -> np.ndarray:
        """Of this sheet, and of as many more prints of its template as are wanted."""
        if not self.prints:
            return np.empty(0, np.float32)
        more = (print_sheet(artwork(template), press, rng) for _ in range(self.prints - 1))
        sheets = [np.mean([sheet, *more], axis=0)] if self.averaged else [sheet, *more]
        scans = np.stack([scan(one, self.scale, rng) for one in sheets])
        pattern = slice(None) if self.margin else slice(MARGIN * self.scale, -MARGIN * self.scale)
        return scans[0 if len(scans) == 1 else slice(None), pattern, pattern]


@dataclass(frozen=True)
class Practice:
    """Prints to learn from, on the originals' kind of press."""

    scanning: Scanning
    press: Press
    shape: tuple[int, ...]  # of a template
    density: Fraction  # the share of white symbols
    rng: np.random.Generator = field(compare=False)

    def __call__(self, items: int) -> tuple[np.ndarray, np.ndarray]:
        """So many new templates, and the scans of their prints."""
        rng, (white, whole) = self.rng, self.density.as_integer_ratio()
        templates, scans = [], []
        for _ in range(items):
            templates.append(rng.integers(0, whole, self.shape) >= whole - white)
            sheet = print_sheet(artwork(templates[-1]), self.press, rng)
            scans.append(self.scanning.of(sheet, templates[-1], self.press, rng))
        return np.array(templates, np.uint8), np.array(scans)


@dataclass(frozen=True)
class Forger:
    """A function from scans to artwork, and how its forger works. `simulate` takes it.

    Parameters
    ----------
    function : callable
        `function(scans)` gets the originals' scans as float32 `(N, H*scale, W*scale)`, about 0 on
        ink and 1 on paper. It returns artwork `(N, H*k, W*k)` for any whole k, from 0 for ink to 1
        for paper. It is also given these, if it has parameters of their names without a default:
        `practice`, where `practice(n)` gives n new templates and the scans of their prints; and
        `stolen`, the true templates.
    scale : int
        Pixels per symbol of the scans, from 1 to 4.
    prints : int
        So many prints of each template are scanned. With several, the scans are
        `(N, prints, H*scale, W*scale)`.
    averaged : bool
        One scan of the mean of those prints, in place of a scan of each.
    margin : bool
        Scans and artwork include four symbols of paper on every side.
    finer_press : bool
        The copies are printed with less dot gain and less grain than the originals.
    one_by_one : bool
        Call it for each item by itself, from several threads, so that memory does not grow with
        the lot. Otherwise it is called once.

    Examples
    --------
    >>> forger = Forger(lambda scans: np.median(scans, axis=1) > 0.3, scale=4, prints=3)
    >>> bpcfast.simulate(2, 16, forger=forger)[2].shape
    (2, 16, 16)
    """

    function: Callable[..., ArrayLike]
    _: KW_ONLY
    scale: int = _USUAL_SCALE
    prints: int = 1
    averaged: bool = False
    margin: bool = False
    finer_press: bool = False
    one_by_one: bool = False

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise BpcfastError(f"a forger must be a function of scans, not {self.function!r}")
        if self.scale not in range(1, FINE + 1) or self.prints < 0:
            raise BpcfastError(f"a forger's scale is from 1 to {FINE}, and her prints 0 or more")


Forger.__init__ = public(Forger.__init__)  # type: ignore[method-assign]


def as_forger(given: Any) -> Forger:
    return given if isinstance(given, Forger) else Forger(given)


def name_of(forger: Any) -> str:
    if isinstance(forger, Forger | functools.partial):
        return name_of(forger.function if isinstance(forger, Forger) else forger.func)
    return getattr(forger, "__name__", type(forger).__name__)


def scanning_of(forger: Forger) -> Scanning:
    return Scanning(forger.scale, forger.prints, forger.averaged, forger.margin)


def _called(function: Callable[..., Any], scans: np.ndarray, **offered: Any) -> Any:
    """It gets what it asks for by name; and first the scans, unless it begins with one of those."""
    try:
        parameters = inspect.signature(function).parameters
    except ValueError:  # some compiled functions have none
        return function(scans)
    required = (name for name, one in parameters.items() if one.default is one.empty)
    asked_for = {name: offered[name] for name in required if name in offered}
    takes_scans = next(iter(parameters), None) not in asked_for
    return function(*[scans] * takes_scans, **asked_for)


def _white_level(art: np.ndarray) -> int:
    """Whole numbers may be those of a picture file."""
    if art.dtype.kind == "f" or art.max() <= 1:
        return 1
    return 255 if art.max() <= 255 else 65535


def _checked(found: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    """The shape is at one pixel per symbol. An error goes on from the forger's name."""
    try:
        art = np.asarray(found)
    except (TypeError, ValueError, RuntimeError):
        raise ValueError("must give one array, or pictures of one size") from None
    if art.dtype.kind not in "buif":
        raise ValueError(f"must give an array of numbers, but gave {type(found).__name__}")
    pixels = art.shape[-1] // shape[-1] if art.ndim else 0
    if not pixels or art.shape != (shape[0], shape[1] * pixels, shape[2] * pixels):
        raise ValueError(
            f"must give artwork of the shape {shape}, or with a whole number of pixels per symbol, "
            f"but gave {art.shape}"
        )
    if not np.isfinite(art).all():
        raise ValueError("gave NaN or an infinite value")
    if art.min() < -_OVERSHOOT or art.max() > (1 + _OVERSHOOT) * _white_level(art):
        raise ValueError(
            f"must give values from 0 for ink to 1 for paper, but gave {art.min():g} to "
            f"{art.max():g}"
        )
    return art


def drawn_by(
    forger: Forger, name: str, scans: np.ndarray, templates: np.ndarray, practice: Practice
) -> np.ndarray:
    """The artwork for these items."""
    with blaming(f"the forger {name}"):
        found = _called(forger.function, scans, practice=practice, stolen=templates.copy())
    items, height, width = templates.shape
    rim = 2 * MARGIN * forger.margin
    try:
        return _checked(found, (items, height + rim, width + rim))
    except ValueError as fault:
        raise BpcfastError(f"the forger {name} {fault}") from None


def warn_if_unlike(forger: Forger, name: str, art: np.ndarray, templates: np.ndarray) -> None:
    """Such fakes are always caught, which would read as a result."""
    rim, shown = MARGIN * forger.margin, templates[:_COMPARED]
    size = [side + 2 * rim for side in shown.shape[:0:-1]]
    small = [cv2.resize(np.float32(x), size, interpolation=cv2.INTER_AREA) for x in art[:_COMPARED]]
    drawn = np.array(small)[:, rim : -rim or None, rim : -rim or None]
    one, other = (stack.ravel() - stack.mean() for stack in (drawn, shown))
    if one @ other < _CHANCE * one.std() * other.std() * one.size**0.5:
        warn(
            f"the artwork of the forger {name} is no more like the templates than chance. Check "
            "that 1 is white, and that it is of this lot, with this seed and in this order"
        )


def printed_by(
    forger: Forger, art: np.ndarray, shape: tuple[int, ...], press: Press, rng: np.random.Generator
) -> np.ndarray:
    """One item's artwork as a sheet. The shape is the template's."""
    paper = np.clip(art.astype(np.float32) / _white_level(art), 0, 1)
    if not forger.margin:
        paper = np.pad(paper, MARGIN * len(art) // shape[0], constant_values=1)
    size = [FINE * (side + 2 * MARGIN) for side in reversed(shape)]
    if forger.finer_press:
        press = replace(press, holdout=press.holdout + 0.04, grain=0.7 * press.grain)
    return print_sheet(cv2.resize(paper, size, interpolation=cv2.INTER_AREA), press, rng)
