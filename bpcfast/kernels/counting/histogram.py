"""A capture's grey levels: a summary of them, their histogram, and the Otsu level without one."""

import math
from typing import Any

import numpy as np

from bpcfast.kernels import feature
from bpcfast.kernels.compiler.jit import helper
from bpcfast.kernels.compiler.memory import clear, scratch
from bpcfast.kernels.compiler.vectors import (
    WIDE,
    convert,
    first_lanes,
    full,
    gap_sums,
    highest,
    load,
    lowest,
    maximum,
    minimum,
    pair_products,
    reinterpret,
    total,
)

# A summary: two levels and the pixels at each, how many levels occur, and two sums of the pixels.
DARKEST, BRIGHTEST, AT_DARKEST, AT_BRIGHTEST, OCCURRING, TOTAL, SQUARES, SUMMARY = range(8)
ENOUGH = 16  # levels that occur; more are not counted
_TABLE = 272  # 8-bit pixels take turns among four tables, set apart so that they do not alias
TABLES = 4 * _TABLE
_FEWEST_PIXELS = 1024  # fewer are as quickly counted
_MOST_PASSES = 20  # the search is given up where many levels are about as good
_BLOCK = 2 * WIDE  # pixels at a time
_FOURS, _EIGHTS = WIDE // 4, WIDE // 8  # lanes for sums of so many pixels
_SQUARES_PER_SUM = 4096 * WIDE  # so many fit 32 bits in each lane


@helper
def histogram(pixels: np.ndarray, table: np.ndarray, low: np.ndarray) -> None:
    """Count each level into the start of `table`."""
    if pixels.itemsize > 1:  # counting in bytes, with a rare carry, keeps most of it in the cache
        clear(table[:65536])
        clear(low[:65536])
        for at in range(pixels.size):
            count = np.uint8(low[pixels[at]] + 1)
            low[pixels[at]] = count
            if count == 0:
                table[pixels[at]] += 256
        for level in range(65536):
            table[level] += low[level]
        return
    clear(table[:TABLES])
    step, one, two, three = np.uint64(_TABLE), np.uint64(1), np.uint64(2), np.uint64(3)
    for quad in range(pixels.size // 4):
        k = np.uint64(4 * quad)
        a, b, c, d = pixels[k], pixels[k + one], pixels[k + two], pixels[k + three]
        table[a] += 1
        table[step + b] += 1
        table[two * step + c] += 1
        table[three * step + d] += 1
    for rest in range(pixels.size & -4, pixels.size):
        table[pixels[rest]] += 1
    for level in range(256):
        table[level] += (
            table[level + _TABLE] + table[level + 2 * _TABLE] + table[level + 3 * _TABLE]
        )


@helper
def summarise(table: np.ndarray, summary: np.ndarray) -> None:
    """From a histogram."""
    darkest, brightest = 0, table.size - 1
    while not table[darkest]:
        darkest += 1
    while not table[brightest]:
        brightest -= 1
    sums = squares = occurring = np.uint64(0)
    for k in range(np.uint64(darkest), np.uint64(brightest + 1)):
        count, level = np.uint64(table[k]), np.uint32(k)
        occurring += np.uint64(count > 0)
        sums += np.uint64(level) * count
        squares += np.uint64(np.uint32(level * level)) * count
    summary[DARKEST], summary[AT_DARKEST] = darkest, table[darkest]
    summary[BRIGHTEST], summary[AT_BRIGHTEST] = brightest, table[brightest]
    summary[TOTAL], summary[SQUARES] = sums, squares
    summary[OCCURRING] = np.int64(occurring) if occurring < ENOUGH else ENOUGH


@helper
def _has_enough_levels(pixels: np.ndarray) -> bool:
    """As far as a sample shows."""
    seen, count = scratch(256, np.uint8), 0
    clear(seen)
    for k in range(pixels.size >> 1, (pixels.size >> 1) + _FEWEST_PIXELS // 2):
        count += 1 - seen[pixels[k]]
        seen[pixels[k]] = 1
        if count == ENOUGH:
            return True
    return False


@helper
def _last_run(pixels: np.ndarray, filling: int) -> np.ndarray:
    """The pixels after the whole vectors, filled up with one level."""
    repeated = WIDE - (pixels.size & WIDE - 1)
    return first_lanes(
        repeated, full(np.uint8(filling), WIDE), load(pixels, pixels.size - WIDE, WIDE)
    )


@helper
def range_and_sums(pixels: np.ndarray, summary: np.ndarray) -> None:
    """That part of a summary, from at least `WIDE` pixels of 8 bits."""
    least = most = load(pixels, pixels.size - WIDE, WIDE)
    values, whole = _last_run(pixels, np.int64(0)), pixels.size & -WIDE
    sums, wide = full(np.int64(0), _EIGHTS), full(np.int64(0), _FOURS)
    squares = full(np.int32(0), _FOURS)
    for k in range(0, whole + 1, WIDE):
        pairs = reinterpret(values, np.uint16)
        evens, odds = reinterpret(pairs & 255, np.int16), reinterpret(pairs >> 8, np.int16)
        squares += pair_products(evens, evens) + pair_products(odds, odds)
        sums += gap_sums(values, 0)
        if k == whole or not k & _SQUARES_PER_SUM - 1:
            wide, squares = wide + convert(squares, np.int64), squares & 0
            if k == whole:
                break
        values = load(pixels, k, WIDE)
        least, most = minimum(least, values), maximum(most, values)
    summary[DARKEST], summary[BRIGHTEST] = lowest(least), highest(most)
    summary[TOTAL], summary[SQUARES] = total(sums), total(wide)


@helper
def _cap(pixels: np.ndarray, one: int, other: int, whole: int, back: bool, sums: Any) -> None:
    """For two levels: the sum of min(pixel, level), by way of the sum of |pixel - level|.

    Passes go there and back, so that each begins with what the last one left in the cache.
    """
    head = -np.int64(pixels.ctypes.data) & WIDE - 1
    aligned, first = pixels[head:], load(pixels, 0, WIDE)
    ones = gap_sums(first_lanes(head, first, one), one) + gap_sums(_last_run(aligned, one), one)
    others = gap_sums(first_lanes(head, first, other), other)
    others += gap_sums(_last_run(aligned, other), other)
    blocks = aligned.size & -_BLOCK
    k, step = (blocks - _BLOCK, -_BLOCK) if back else (0, _BLOCK)
    for _ in range(blocks // _BLOCK):
        left, right = load(aligned, k, WIDE), load(aligned, k + WIDE, WIDE)
        ones += gap_sums(left, one) + gap_sums(right, one)
        others += gap_sums(left, other) + gap_sums(right, other)
        k += step
    if aligned.size & WIDE:
        left = load(aligned, blocks, WIDE)
        ones, others = ones + gap_sums(left, one), others + gap_sums(left, other)
    sums[one] = (whole + pixels.size * one - total(ones)) >> 1
    sums[other] = (whole + pixels.size * other - total(others)) >> 1


@helper
def _bound(capped: np.ndarray, low: int, high: int, size: int, whole: int) -> tuple[float, int]:
    """For the levels from `low` to under `high`: their highest variance, and where to split."""
    light = (capped[high] - capped[low]) / (high - low)
    dark, dark_sum = size - light, capped[low] - low * light
    gap = dark * whole - size * dark_sum
    between = gap * gap / (dark * light)
    if high == low + 1:
        return between, low
    middle = int((dark_sum / dark + (whole - dark_sum) / light + 1) / 2)  # of the classes' means
    split = low + 1 if middle <= low else high - 1 if middle >= high else middle
    return between * (1 + 1e-9), split


@helper
def level_without_histogram(pixels: np.ndarray, summary: np.ndarray) -> int:
    """The Otsu level of 8-bit pixels and their summary; or -1, if a histogram is needed.

    A capped sum takes a thirtieth of the time of a histogram. Those at two neighbouring levels give
    the number and the sum of the dark pixels, and so the variance between the classes. At levels
    further apart, the same formula gives a bound for every level between them. So the two stretches
    with the highest bounds are split, until the highest is that of a single level.
    """
    if pixels.size < _FEWEST_PIXELS or not _has_enough_levels(pixels):
        return -1
    range_and_sums(pixels, summary)
    size = pixels.size
    whole = summary[TOTAL]
    darkest = summary[DARKEST]
    brightest = summary[BRIGHTEST]
    # For the stretch that begins at each level.
    capped, bounds = scratch(256, np.int64), scratch(256, np.float64)
    splits, ends = scratch(256, np.int64), scratch(256, np.int64)
    capped[darkest], capped[brightest], ends[darkest] = size * darkest, whole, brightest
    chosen = (darkest, darkest + 1), (darkest + 1, brightest - 1)  # each a stretch, and its split
    for passes in range(_MOST_PASSES):
        _cap(pixels, chosen[0][1], chosen[1][1], whole, passes % 2 == 0, capped)
        for low, split in chosen:
            if low < split < ends[low]:
                ends[split], ends[low] = ends[low], split
                for start in (low, split):
                    bounds[start], splits[start] = _bound(capped, start, ends[start], size, whole)
        best, second, start = darkest, darkest, ends[darkest]
        while start < brightest:
            if bounds[start] > bounds[best] * (1 + 1e-12):  # a tie goes as in `otsu.best_level`
                best, second = start, best
            elif bounds[start] > bounds[second] or second == best:
                second = start
            start = ends[start]
        if splits[best] == best:
            summary[AT_DARKEST] = size - (capped[darkest + 1] - capped[darkest])
            summary[AT_BRIGHTEST], summary[OCCURRING] = whole - capped[brightest - 1], ENOUGH
            return best
        chosen = (best, splits[best]), (second, splits[second])
    return -1


@helper
def describe_levels(summary: np.ndarray, pixels: int, out: np.ndarray) -> tuple[float, float]:
    """Features of a summary of the levels. Returns the mean and the standard deviation."""
    darkest = summary[DARKEST]
    above = summary[TOTAL] - pixels * darkest
    squares = summary[SQUARES] - darkest * (summary[TOTAL] + above)
    variance, mean = squares / pixels - (above / pixels) ** 2, darkest + above / pixels
    deviation = math.sqrt(variance) if variance > 0 else 0.0
    out[feature.CONTRAST] = deviation / mean if mean > 0 else 0.0
    out[feature.CLIPPED] = summary[AT_BRIGHTEST] / pixels
    out[feature.CRUSHED] = summary[AT_DARKEST] / pixels
    out[feature.LEVELS] = summary[OCCURRING]
    return mean, deviation
