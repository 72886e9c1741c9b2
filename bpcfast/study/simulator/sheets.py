"""A sheet of labels through an office printer, a copier and a flatbed scanner."""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np

from bpcfast import atomic
from bpcfast.errors import BpcfastError, cause
from bpcfast.imaging.formats import encode, raster
from bpcfast.imaging.formats.pdf import document as pdf
from bpcfast.imaging.formats.pdf import rendering
from bpcfast.kernels.threads import map_in_threads
from bpcfast.lots.files.text import read_bytes
from bpcfast.study.simulator import physics
from bpcfast.study.simulator.forgers import photocopy
from bpcfast.study.simulator.forging import scan
from bpcfast.study.simulator.physics import FINE, Camera, Press

# A symbol of `physics.py` is here two dots at 600 dpi.
_SAMPLES_PER_INCH = 300 * FINE
_SCANNER = Camera(blur=0.35, noise=0.02, light=0.01)
_CROOKED = 1.0, 2.5  # degrees, at the least and at the most
_TILE, _OVERLAP, _PAPER = 512, 16, 255  # the first two in samples


def _where_inked(page: np.ndarray, work: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """`work` on a page of bytes, tile by tile, since most of it is bare."""
    out, padded = np.full_like(page, _PAPER), np.pad(page, _OVERLAP, constant_values=_PAPER)
    for top in range(0, page.shape[0], _TILE):
        for left in range(0, page.shape[1], _TILE):
            tile = padded[top : top + _TILE + 2 * _OVERLAP, left : left + _TILE + 2 * _OVERLAP]
            if tile.min() < _PAPER:
                done = work(tile / np.float32(_PAPER))[_OVERLAP:-_OVERLAP, _OVERLAP:-_OVERLAP]
                out[top : top + _TILE, left : left + _TILE] = cv2.convertScaleAbs(
                    done, alpha=_PAPER
                )
    return out


def rendered(document: bytes, number: int) -> np.ndarray:
    """What the printer is told, black and white."""
    with rendering.opened(document) as pages, contextlib.closing(pages[number]) as page:
        raster.check_size(*(round(side * _SAMPLES_PER_INCH / 72) for side in page.get_size()))
        crisp = {f"no_smooth{kind}": True for kind in ("text", "image", "path")}
        with contextlib.closing(
            page.render(_SAMPLES_PER_INCH / 72, grayscale=True, **crisp)
        ) as bits:
            return cv2.threshold(bits.to_numpy(), 127, _PAPER, cv2.THRESH_BINARY)[1]


def _for_one_sheet(press: Press, rng: np.random.Generator) -> Press:
    """The ink wanders from sheet to sheet, and not within one."""
    return replace(press, holdout=rng.normal(press.holdout, press.wander), wander=0)


def printed(art: np.ndarray, press: Press, rng: np.random.Generator) -> np.ndarray:
    press = _for_one_sheet(press, rng)
    return _where_inked(art, lambda tile: physics.print_sheet(tile, press, rng))


def photocopied(page: np.ndarray, press: Press, rng: np.random.Generator) -> np.ndarray:
    def copy(tile: np.ndarray) -> np.ndarray:
        return physics.print_sheet(photocopy(scan(tile, FINE, rng)).astype(np.float32), press, rng)

    press = _for_one_sheet(press, rng)
    return _where_inked(page, copy)


def scanned(page: np.ndarray, dpi: float, rng: np.random.Generator) -> np.ndarray:
    """It lies on the glass crooked, and upside down."""
    scale = dpi / _SAMPLES_PER_INCH
    size = np.rint(np.array(page.shape[::-1]) * scale).astype(int)
    raster.check_size(*size)
    turn = 180 + rng.uniform(*_CROOKED) * rng.choice([-1, 1])
    matrix = cv2.getRotationMatrix2D((page.shape[1] / 2, page.shape[0] / 2), turn, scale)
    matrix[:, 2] += (size - page.shape[::-1]) / 2
    seen = physics.blur(page, float(np.hypot(_SCANNER.blur * FINE, 1 / scale / 12**0.5)))
    seen = cv2.warpAffine(seen, matrix, size, borderValue=_PAPER)
    return physics.expose(seen / np.float32(_PAPER), _SCANNER, rng)


def write_scans(folder: Path, sheet: str, dpi: float, suffix: str, seed: int, press: Press) -> int:
    """A scan of each page to `originals/`, and of its photocopy to `fakes/`. Returns how many."""
    document = read_bytes(sheet)
    try:
        pages = pdf.count_pages(document)
    except Exception as error:
        raise BpcfastError(f"{sheet} is not a valid PDF: {cause(error)}") from None

    def write(number: int, kind: str, page: np.ndarray) -> None:
        rng = np.random.default_rng([seed, number, 1 + (kind == "fakes")])
        seen = scanned(photocopied(page, press, rng) if kind == "fakes" else page, dpi, rng)
        name = f"{kind}/Scan_{number + 1:04}.{suffix}"
        atomic.write(folder / name, encode.picture(seen, suffix, dpi), durable=False)

    for number in range(pages):
        page = printed(rendered(document, number), press, np.random.default_rng([seed, number, 0]))
        work = [(number, kind, page) for kind in ("originals", "fakes")]
        map_in_threads(lambda job: write(*job), work, None)
    return pages
