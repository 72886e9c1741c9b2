"""From grey pixels to symbols: the histogram, the *cut* by Otsu's method, and a majority vote."""

import numpy as np

from bpcfast.kernels.jit import kernel
from bpcfast.kernels.patterns import PADDING

_TABLE = 272  # 8-bit pixels take turns among four tables, set apart so that they do not alias
ROW_SLACK = PADDING + 256  # past a row of `sum_blocks`: whole vectors, and the largest scale
_MATCHED = 1 << 20  # matched grey values are whole numbers up to this


@kernel
def histogram_space(pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Room for the count of each level, its grey value (at first the level), and low bytes."""
    levels = 1 << 8 * pixels.itemsize
    values = np.empty(levels, np.uint32)
    for level in range(levels):
        values[level] = level
    return np.empty(max(levels, 4 * _TABLE), np.uint32), values, np.empty(levels, np.uint8)


@kernel
def histogram(pixels: np.ndarray, table: np.ndarray, low: np.ndarray) -> None:
    """Count each level into the start of `table`."""
    table.fill(0)
    if pixels.itemsize > 1:  # counting in bytes, with a rare carry, keeps most of it in the cache
        low.fill(0)
        for at in range(pixels.size):
            count = np.uint8(low[pixels[at]] + 1)
            low[pixels[at]] = count
            if count == 0:
                table[pixels[at]] += 256
        for level in range(low.size):
            table[level] += low[level]
        return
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


@kernel
def match(table: np.ndarray, pixels: int, reference: np.ndarray, values: np.ndarray) -> None:
    """Give each level the value at its rank in `reference`, which is evenly spaced quantiles.

    Matching and Otsu's method are both monotone, so together they are one cut on the raw levels.
    """
    below, value, span = 0, 0, max(reference[-1] - reference[0], 1e-300)
    for level in range(values.size):
        if table[level]:
            below += table[level]
            position = below / pixels * (reference.size - 1)
            left = min(int(position), reference.size - 2)
            grey = reference[left] + (position - left) * (reference[left + 1] - reference[left])
            value = int((grey - reference[0]) / span * _MATCHED)
        values[level] = value


@kernel
def best_cut(table: np.ndarray, values: np.ndarray, pixels: int) -> int:
    """The highest black level: the first with the most variance between the two classes.

    That variance is gap^2 / (dark x light), where gap = dark x (the sum of all values) - pixels x
    (the sum of the dark ones). A block of levels is skipped where a bound shows it cannot win.
    """
    step = max(values.size >> 8, 32)
    blocks = values.size // step
    darks, sums = np.zeros(blocks + 1, np.int64), np.zeros(blocks + 1, np.int64)
    for block in range(blocks):
        dark = total = np.uint64(0)
        for level in range(np.uint64(block * step), np.uint64((block + 1) * step)):
            dark += np.uint64(table[level])
            total += np.uint64(table[level]) * np.uint64(values[level])
        darks[block + 1], sums[block + 1] = (
            darks[block] + np.int64(dark),
            sums[block] + np.int64(total),
        )
    whole, size, floor = float(sums[-1]), float(pixels), 0.0
    for block in range(blocks):
        if 0 < darks[block] < pixels:
            gap = darks[block] * whole - size * sums[block]
            floor = max(floor, gap * gap / (darks[block] * (size - darks[block])))
    best, cut = -1.0, 0
    for block in range(blocks):
        first, last, below = darks[block], darks[block + 1], sums[block]
        rise = max(whole - size * values[block * step], 0.0) * (last - first)
        bound = first * whole - size * below + rise
        least = min(first * (size - first), last * (size - last))
        if first == last or bound * bound < floor * least * (1 - 1e-9):
            continue
        for k in range(block * step, (block + 1) * step):
            first, below = first + table[k], below + np.int64(table[k]) * values[k]
            gap = first * whole - size * below
            between = gap * gap / max(first * (size - first), 1.0)
            if table[k] and between > best * (1 + 1e-12):  # a tie goes alike at any bit depth
                best, cut = between, k
    return cut


@kernel
def find_cut(
    pixels: np.ndarray,
    reference: np.ndarray,
    table: np.ndarray,
    values: np.ndarray,
    low: np.ndarray,
) -> int:
    """Otsu's cut, after matching unless `reference` is empty. `table` keeps the histogram."""
    histogram(pixels, table, low)
    if reference.size:
        match(table, pixels.size, reference, values)
    return best_cut(table, values, pixels.size)


@kernel
def sum_blocks(capture: np.ndarray, scale: int, cut: int, row: int, sums: np.ndarray) -> None:
    """Sum one row of symbols into `sums[1, ::scale]`: pixels above a cut, or grey if -1."""
    pixels, width = capture.reshape(-1), capture.shape[1]
    black, padded = capture.dtype.type(cut), (width + PADDING - 1) & -PADDING
    for k in range(np.uint64(padded)):  # whole vectors: what lies past the row is never used
        sums[0, k] = sums[1, k] = 0
    for line in range(row * scale, (row + 1) * scale):
        start, span = np.uint64(line * width), np.uint64(min(padded, pixels.size - line * width))
        if cut < 0:
            for k in range(span):
                sums[0, k] += pixels[start + k]
        else:
            for k in range(span):
                sums[0, k] += pixels[start + k] > black
    for shift in range(np.uint64(scale)):
        for k in range(np.uint64(padded)):
            sums[1, k] += sums[0, k + shift]


@kernel
def vote(capture: np.ndarray, scale: int, cut: int, sums: np.ndarray, bits: np.ndarray) -> None:
    """Write flat symbols: white where more than half of their pixels are above the cut."""
    if scale == 1:
        pixels, black = capture.reshape(-1), capture.dtype.type(cut)
        for k in range(pixels.size):
            bits[k] = pixels[k] > black
        return
    width, half = np.uint64(capture.shape[1] // scale), scale * scale // 2
    for row in range(capture.shape[0] // scale):
        sum_blocks(capture, scale, cut, row, sums)
        for k in range(width):
            bits[np.uint64(row) * width + k] = sums[1, k * np.uint64(scale)] > half


@kernel
def binarize_stack(
    captures: np.ndarray, scale: int, reference: np.ndarray, bits: np.ndarray
) -> int:
    """Binarize a stack, and return how many of its captures are constant."""
    table, values, low = histogram_space(captures)
    sums, constant = np.zeros((2, captures.shape[2] + ROW_SLACK), np.uint16), 0
    for item in range(len(captures)):
        pixels = captures[item].reshape(-1)
        cut = find_cut(pixels, reference, table, values, low)
        constant += table[cut] == pixels.size
        vote(captures[item], scale, cut, sums, bits[item])
    return constant
