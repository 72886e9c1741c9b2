"""Statistics of the residual of `grey_fit.py`: its power in four bands, its shape, and its spread.

Rough paper and a noisy sensor add noise that is even and close to normal. A copy's errors are few
and large, and they lie where the forger could not read the print. No single number tells the two
apart, but all of them together do.
"""

import math
from typing import Any

import numpy as np

from bpcfast.kernels import feature
from bpcfast.kernels.compiler.jit import helper
from bpcfast.kernels.compiler.memory import clear, fetch_next, scratch
from bpcfast.kernels.compiler.vectors import (
    LANES,
    added_rows,
    convert,
    first_lanes,
    full,
    high_products,
    load,
    load_rows,
    maximum,
    pair_products,
    reinterpret,
    store,
    total,
)
from bpcfast.kernels.grey.grey_fit import (
    BORDER,
    CHUNK,
    EXPLAINED_UNIT,
    LONG,
    RESIDUAL_UNIT,
    RUN,
    SUMS,
    extent,
    mask_of,
    origin,
    wide_total,
)

CELL = RUN  # symbols per side, at most
_ROWS, _COLUMNS = LONG // RUN, np.arange(LONG, dtype=np.int16) % RUN  # of a cell, at a time
# The sums over all cells.
(
    _LOW, _MID, _FINE, _SPECKS, _LOW_CUBES, _SIGNED_CUBES, _IN_SOLIDS, _ON_WHITE, _ACROSS, _DOWN,
    _MID_SIZE, _TOTALS,
) = range(12)  # fmt: skip
_SUM_LANES = 8 * _TOTALS
_SQUARE_UNIT = 1024  # `_square` divides by it


@helper
def _one_two_one(picture: np.ndarray, k: int) -> Any:
    middle = load(picture, k, LONG)
    return load(picture, k - 1, LONG) + load(picture, k + 1, LONG) + middle + middle


@helper
def _smooth(
    residual: np.ndarray, height: int, width: int, out: np.ndarray, ahead: np.ndarray
) -> float:
    """By 1, 2, 1 each way. Returns the sum of the squares of the residual's chequerboard."""
    start, stop = extent(height, width)
    start, stop, squares = start - (width + RUN & -RUN), stop + (width + RUN & -RUN), 0.0
    clear(out[:start])
    clear(out[stop : stop + 4 * width + LANES])
    for first in range(start, stop, CHUNK):
        sums = full(np.int32(0), SUMS)
        for k in range(first, min(first + CHUNK, stop), LONG):
            fetch_next(ahead)
            middle = _one_two_one(residual, k)
            outer = _one_two_one(residual, k - width) + _one_two_one(residual, k + width)
            falling = load(residual, k, LONG) + load(residual, k + width + 1, LONG)
            rising = load(residual, k + 1, LONG) + load(residual, k + width, LONG)
            chequer = falling - rising + 2 >> 2
            sums += pair_products(chequer, chequer)
            store(out, k, outer + middle + middle + 8 >> 4)
        squares += wide_total(sums)
    return squares


@helper
def _at(picture: np.ndarray, k: int, width: int) -> Any:
    """A row of a cell, or two where the processor has room for them."""
    return load_rows(picture, k, width, RUN)


@helper
def _mean_around(picture: np.ndarray, k: int, width: int, one_way: int, other_way: int) -> Any:
    first = _at(picture, k - one_way, width) + _at(picture, k + one_way, width)
    return first + _at(picture, k - other_way, width) + _at(picture, k + other_way, width) + 2 >> 2


@helper
def _step(picture: np.ndarray, k: int, width: int, way: int) -> Any:
    return _at(picture, k + way, width) - _at(picture, k - way, width)


@helper
def _square(values: Any) -> Any:
    return high_products(values << 3, values << 3)


@helper
def _size(values: Any) -> Any:
    return reinterpret(maximum(values, values * -1), np.uint16)


@helper
def _inside(columns: int) -> Any:
    """All bits set in the first so many lanes of each row."""
    return (load(_COLUMNS, 0, LONG) - columns) >> 15


@helper
def _halves(values: Any) -> Any:
    pairs = reinterpret(values, np.int32)
    return convert((pairs & 65535) + (pairs >> 16 & 65535), np.float32)


@helper
def _cell(
    residual: np.ndarray,
    smooth: np.ndarray,
    explained: np.ndarray,
    signs: np.ndarray,
    corner: int,
    rows: int,
    columns: int,
    width: int,
    sums: np.ndarray,
    ahead: np.ndarray,
) -> tuple[int, float, float]:
    """Add a cell to the `sums`. Returns its symbols, its low band, and what a local fit gains."""
    stop, step, inside = corner + rows * width, _ROWS * width, _inside(columns)
    last = first_lanes(((rows - 1) % _ROWS + 1) * RUN, inside, 0)
    lows = low_cubes = signed_cubes = specks = across = down = full(np.int32(0), SUMS)
    count, mid_sizes = full(np.int16(0), LONG), full(np.uint16(0), LONG)
    for k in range(corner, stop, step):
        fetch_next(ahead)
        sign = convert(_at(signs, k, width), np.int16) & (inside if k + step < stop else last)
        mask = mask_of(sign)
        here = _at(smooth, k, width) & mask
        slow = _mean_around(smooth, k, width, 3 * width + 3, 3 * width - 3) & mask
        low, whole = here - slow, (_at(residual, k, width) & mask) - slow
        square, count = _square(low), count - mask
        lows += pair_products(low, low)
        low_cubes += pair_products(square, low)
        specks += pair_products(square + 1, square & sign >> 15)  # the 1 makes up for rounding down
        signed_cubes += pair_products(_square(whole), whole * sign)
        across += pair_products(here, _at(smooth, k + 4, width))
        down += pair_products(here, _at(smooth, k + 4 * width, width))

    mids = fines = in_solids = on_white = brighter = sideways = downward = full(np.int32(0), SUMS)
    for k in range(corner, stop, step):  # two loops, since their sums fill the registers twice
        fetch_next(ahead)
        sign = convert(_at(signs, k, width), np.int16) & (inside if k + step < stop else last)
        mask, value = mask_of(sign), _at(explained, k, width)
        here, whole = _at(smooth, k, width), _at(residual, k, width) & mask
        mid, fine = here - _mean_around(smooth, k, width, 2, 2 * width) & mask, whole - here & mask
        mids += pair_products(mid, mid)
        mid_sizes += _size(mid)
        in_solids += pair_products(high_products(mid << 3, (value << 6) * sign), mid)
        fines += pair_products(fine, fine)
        on_white += pair_products(fine * sign, fine)
        brighter += pair_products(whole, value)
        sideways += pair_products(whole, _step(explained, k, width, 1))
        downward += pair_products(whole, _step(explained, k, width, width))
    store(sums, 8 * _MID_SIZE, load(sums, 8 * _MID_SIZE, 8) + _halves(added_rows(mid_sizes)))
    for which, values in enumerate(  # in the order of their numbers
        (lows, mids, fines, specks, low_cubes, signed_cubes, in_solids, on_white, across, down)
    ):
        store(sums, 8 * which, load(sums, 8 * which, 8) + convert(added_rows(values), np.float32))
    local = 1.5 * float(total(brighter)) ** 2  # a step has about 1.5 times a value's power
    local += float(total(sideways)) ** 2 + float(total(downward)) ** 2
    return total(count), wide_total(added_rows(lows)), local


@helper
def describe(
    residual: np.ndarray,
    explained: np.ndarray,
    signs: np.ndarray,
    height: int,
    width: int,
    signal: float,
    gain: int,
    smooth: np.ndarray,
    out: np.ndarray,
    ahead: np.ndarray,
) -> None:
    """`signal` and `gain` are what `grey_fit.fit` returned, and `smooth` is room to work in."""
    finest, lanes = _smooth(residual, height, width, smooth, ahead), scratch(_SUM_LANES, np.float32)
    clear(lanes)
    tall, wide = height - 2 * BORDER, width - 2 * BORDER
    down, across = (tall + CELL - 1) // CELL, (wide + CELL - 1) // CELL
    symbols, cells, shifts, squares, inverses = 1e-9, 0, 0.0, 0.0, 0.0
    for y in range(down):
        top, bottom = y * tall // down, (y + 1) * tall // down
        for x in range(across):
            left, right = x * wide // across, (x + 1) * wide // across
            corner = origin(width) + (BORDER + top) * width + BORDER + left
            rows, columns = bottom - top, right - left
            count, low, shift = _cell(
                residual, smooth, explained, signs, corner, rows, columns, width, lanes, ahead
            )
            symbols, shifts = symbols + count, shifts + shift / max(count, 1)
            if 2 * count > rows * columns:
                level = (low + 1) / count
                cells, squares, inverses = cells + 1, squares + level**2, inverses + 1 / level

    means = scratch(_TOTALS, np.float64)
    for which in range(_TOTALS):
        means[which] = wide_total(load(lanes, 8 * which, 8)) / symbols
    low, mid, fine = means[_LOW] + 1, means[_MID] + 1, means[_FINE] + 1
    power, signal = (signal * RESIDUAL_UNIT * gain) ** 2, signal * EXPLAINED_UNIT
    out[feature.LOW_NOISE], out[feature.MID_NOISE] = math.log(low / power), math.log(mid / power)
    out[feature.FINE_NOISE] = math.log(fine / power)
    out[feature.FINEST_NOISE] = math.log((finest / symbols + 1) / power)
    out[feature.LOW_SKEW] = _SQUARE_UNIT * means[_LOW_CUBES] / (low * math.sqrt(low))
    whole = low + fine
    out[feature.SYMBOL_SKEW] = _SQUARE_UNIT * means[_SIGNED_CUBES] / (whole * math.sqrt(whole))
    out[feature.NOISE_IN_SOLIDS] = EXPLAINED_UNIT * means[_IN_SOLIDS] / (mid * signal)
    out[feature.NOISE_ON_WHITE] = means[_ON_WHITE] / fine
    out[feature.SPECKS_IN_INK] = math.log(abs(means[_SPECKS]) * (_SQUARE_UNIT / low) ** 2 + 0.01)
    out[feature.MID_EVENNESS] = math.log((means[_MID_SIZE] + 1) / math.sqrt(mid))
    out[feature.MISALIGNMENT] = shifts / symbols / (whole * signal**2)
    usual = cells / inverses if cells else low
    out[feature.USUAL_NOISE] = math.log(usual / power)
    out[feature.PATCHINESS] = math.log(max(math.sqrt(squares / max(cells, 1)) / usual, 1.0))
    out[feature.BANDING] = max(means[_ACROSS], means[_DOWN]) / low
