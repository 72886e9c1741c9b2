"""Errors in the input that make a picture match poorly. Each returns its problem, or raises it."""

from collections.abc import Callable

import numpy as np

from bpcfast.errors import NotFound, Unreadable, bad_picture
from bpcfast.kernels.colour import mosaic_contrast
from bpcfast.kernels.compiler.memory import read_only
from bpcfast.reasons import Reason

_BEYOND_CHANCE = 7.0  # deviations; the best of a million shifts reaches about 5
_CLEARLY_BETTER = 2.0  # times the match as it lies
_LARGEST = 256  # symbols per side that are tried at every shift
_PERIOD = 16  # pixels after which the blocks that a JPEG decoder makes of nothing repeat
_AT_AN_END = 0.01  # of the range of levels: a steep tone curve leaves its shadows no more
_FEWEST_ROWS = 3  # one or two can be blank because they are burnt out
_RESOLUTIONS = 1 / 2, 2 / 3, 1, 4 / 3, 2, 4  # of a scanner, over that of the calibration
# Shares of a length. Scaling distorts a pattern a little; scanners and copiers err by under 0.01.
_FLAT, _SCALED = 0.03, 0.015
_FITTED = 0.85, 1.1
_SWAPPED = "its 16-bit pixels have their two bytes swapped: send the low byte first"
MIRRORED = "mirrored: switch off the camera's mirroring, or flip the picture back"
_TURNED = "turned by {} degrees: turn it upright, or calibrate and verify with --locate"
_SHIFTED = "shifted by {} symbols: align the crop, or calibrate and verify with --locate"
_PAPER = 0.5  # of the brightest pixel of a row
RAW_MOSAIC = "a raw colour mosaic (Bayer), saved as grey: let the camera demosaic the picture"
_MOSAIC_SIDE = 128  # pixels that are looked at, each way
_VISIBLE_MOSAIC = 0.2  # deviations of the picture; a fainter mosaic drowns in the sensor's noise
_MOSAIC_BEYOND_CHANCE = 10  # standard errors of a mean


def _standard(picture: np.ndarray) -> np.ndarray:
    """With a mean of 0 and a length of 1, so that an inner product is a correlation."""
    centred = picture.astype(np.float32) - np.float32(picture.mean())
    return centred / (np.sqrt(np.square(centred).sum()) or 1)


def _symbols(capture: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    scale = capture.shape[0] // shape[0]
    return _standard(capture[scale // 2 :: scale, scale // 2 :: scale])


def shows(template: np.ndarray, capture: np.ndarray) -> bool:
    """Whether an aligned capture matches beyond chance."""
    match = (_standard(template) * _symbols(capture, template.shape)).sum()
    return bool(match > _BEYOND_CHANCE / template.size**0.5)


def swapped_bytes(template: np.ndarray, crop: np.ndarray) -> Unreadable | None:
    """For a crop that matches poorly: with the bytes of each pixel swapped, it matches."""
    if crop.itemsize == 1:
        return None
    import cv2

    size, wanted = template.shape[::-1], _standard(template)
    as_it_is, swapped = (
        (wanted * _standard(cv2.resize(pixels, size, interpolation=cv2.INTER_AREA))).sum()
        for pixels in (crop, crop.byteswap())
    )
    needed = max(_BEYOND_CHANCE / template.size**0.5, _CLEARLY_BETTER * abs(as_it_is))
    return bad_picture(_SWAPPED) if swapped > needed else None


def misplacement(template: np.ndarray, capture: np.ndarray) -> NotFound | None:
    """For an aligned capture that matches poorly: another way round, or elsewhere, it matches."""
    if template.min() == template.max():
        return NotFound("its template is blank: check the template's file", Reason.BAD_TEMPLATE)
    wanted, seen = _standard(template), _symbols(capture, template.shape)
    needed = max(_BEYOND_CHANCE / template.size**0.5, _CLEARLY_BETTER * abs((wanted * seen).sum()))
    for turns in range(4):
        turned = np.rot90(seen, turns)
        for view, reason, code in (
            (turned, _TURNED.format(90 * turns), Reason.TURNED),
            (turned[::-1], MIRRORED, Reason.MIRRORED),
        ):
            if view.shape == wanted.shape and abs((wanted * view).sum()) > needed:
                return NotFound(reason, code)
    wanted, seen = (_standard(picture[:_LARGEST, :_LARGEST]) for picture in (wanted, seen))
    matches = np.fft.irfft2(np.fft.rfft2(seen) * np.fft.rfft2(wanted).conj(), wanted.shape)
    place = np.array(np.unravel_index(matches.argmax(), wanted.shape))
    distance = np.minimum(place, wanted.shape - place).max()
    if distance > 1 and matches.max() > max(needed, _BEYOND_CHANCE / wanted.size**0.5):
        # The table of cases itself sees a shift by one symbol.
        return NotFound(_SHIFTED.format(distance), Reason.MISALIGNED)
    return None


def _dead_rows(picture: np.ndarray) -> int:
    """How many of the first rows hold no picture, and not even noise."""
    step = _PERIOD if picture.shape[1] >= 3 * _PERIOD else 1
    if picture[0, step:].tobytes() != picture[0, :-step].tobytes():
        return 0
    live = (picture[:, step:] != picture[:, :-step]).any(axis=1)
    return int(live.argmax())  # 0 if all are dead: that picture is flat


def scaled(
    corners: np.ndarray, shape: tuple[int, ...], usual: float, is_scan: Callable[[], bool | None]
) -> Unreadable | None:
    """For a print of another size than the calibration's, which only a scanner can show.

    `usual` is the calibration's pixels per symbol. A file that does not say how it was made may be
    from that very scanner, if the size is one that fitting a page gives.
    """
    (a, b, c, d), (height, width) = corners, shape
    edges = np.array([b - a, c - d, d - a, c - b, c - a, d - b])
    symbols = np.repeat([width, height, np.hypot(width, height)], 2)
    ratios = np.linalg.norm(edges, axis=1) / symbols / usual
    size = min(ratios.mean() / np.array(_RESOLUTIONS), key=lambda ratio: abs(np.log(ratio)))
    if np.ptp(ratios) > _FLAT * ratios.mean() or abs(size - 1) < _SCALED:
        return None
    is_fitted = _FITTED[0] < ratios.mean() < _FITTED[1]
    if not (is_fitted if (known := is_scan()) is None else known):
        return None
    return Unreadable(
        f"scaled: the print has {100 * size:.0f} % of the size of the calibration's, if it was "
        "scanned in the same way. Print at 100 %, and not to fit the page",
        Reason.SCALED,
    )


def unfinished(picture: np.ndarray, least_share: float) -> NotFound | None:
    """A file that has its full size before all its rows are written leaves a band at one edge."""
    for view in (picture[::-1], picture, picture.T[::-1], picture.T):
        rows = _dead_rows(view)
        if rows >= _FEWEST_ROWS and (share := rows / len(view)) >= least_share:
            return NotFound(
                f"unfinished: {100 * share:.0f} % of it, along one edge, is blank. Wait until the "
                "file is written, or take the picture again",
                Reason.UNFINISHED,
            )
    return None


def clipped_share(box: np.ndarray, pixels_per_symbol: float) -> float:
    """Of the symbols at either end of a frame's grey levels, which resampling would hide.

    The middle of the `box` around a pattern lies within the pattern, however that is turned.
    """
    side = max(round(pixels_per_symbol), 1)
    tall, wide = (max(length // 2 // side, 1) for length in box.shape)
    middle = box[box.shape[0] // 4 :, box.shape[1] // 4 :][: tall * side, : wide * side]
    symbols = middle.reshape(tall, side, wide, side).sum(axis=(1, 3))
    slack = _AT_AN_END * np.ptp(symbols)
    return float(np.mean((symbols <= symbols.min() + slack) | (symbols >= symbols.max() - slack)))


def broken_off(page: np.ndarray) -> Unreadable | None:
    """Whether a page turns to zeros in the middle of a row, as a file that was copied in part.

    A black border or a black bar does not begin there, and not all at once.
    """
    for rows in (page, page[::-1]):  # a BMP is stored from the bottom up
        if rows[-1].any() or len(filled := np.flatnonzero(rows.any(axis=1))) < 2:
            continue
        before, last = rows[filled[-1] - 1], rows[filled[-1]]
        end = np.flatnonzero(last)[-1] + 1
        parts = last[:end], before[end:]
        if all(len(part) and np.median(part) > _PAPER * before.max() for part in parts):
            return Unreadable(
                "unfinished: a part of the picture is missing, and labels may be too. Wait until "
                "the file is whole, or copy it again",
                Reason.UNFINISHED,
            )
    return None


def refuse_mosaic(picture: np.ndarray, corners: np.ndarray | None = None) -> None:
    """Raise `Unreadable` if, in the middle of the pattern, the pixels of each 2x2 block differ."""
    x, y = picture.shape[1] / 2, picture.shape[0] / 2
    if corners is not None:
        x, y = (sum(places) / len(places) for places in corners.T.tolist())
    top, left = max(int(y) - _MOSAIC_SIDE // 2, 0), max(int(x) - _MOSAIC_SIDE // 2, 0)
    contrast, blocks = mosaic_contrast(
        read_only(picture[top : top + _MOSAIC_SIDE, left : left + _MOSAIC_SIDE])
    )
    if contrast > max(_VISIBLE_MOSAIC, _MOSAIC_BEYOND_CHANCE / blocks**0.5):
        raise Unreadable(RAW_MOSAIC, Reason.MOSAIC)
