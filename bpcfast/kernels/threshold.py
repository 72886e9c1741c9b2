"""From grey pixels to symbols: histogram, Otsu's threshold, majority vote."""

import numpy as np

from bpcfast.kernels.jit import kernel

_TABLE = 272  # 8-bit pixels take turns among four tables, set apart so that they do not alias


@kernel
def histogram_space(pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Room for `histogram`: its tables, and rows of levels, their counts and their values."""
    levels = 1 << 8 * pixels.itemsize
    return np.zeros(max(levels, 4 * _TABLE), np.uint32), np.empty((3, levels))


@kernel
def histogram(pixels: np.ndarray, table: np.ndarray, found: np.ndarray) -> int:
    """List the levels that occur in `found[0]` and their counts in `found[1]`; say how many."""
    step = np.uint64(_TABLE if pixels.itemsize == 1 else 0)
    one, two, three = np.uint64(1), np.uint64(2), np.uint64(3)
    for quad in range(pixels.size // 4):
        k = np.uint64(4 * quad)
        a, b, c, d = pixels[k], pixels[k + one], pixels[k + two], pixels[k + three]
        table[a] += 1
        table[step + b] += 1
        table[two * step + c] += 1
        table[three * step + d] += 1
    for rest in range(pixels.size & -4, pixels.size):
        table[pixels[rest]] += 1
    if step:
        for level in range(256):
            for other in range(level + _TABLE, 4 * _TABLE, _TABLE):
                table[level] += table[other]
                table[other] = 0
    size = np.uint64(0)
    for level in range(1 << 8 * pixels.itemsize):
        count = table[level]
        found[0, size], found[1, size] = level, count
        size += np.uint64(count > 0)
        table[level] = 0
    return np.int64(size)


@kernel
def otsu(found: np.ndarray, size: int, pixels: int, reference: np.ndarray) -> int:
    """The highest black level, by Otsu's rule.

    With `reference`, evenly spaced quantiles, the histogram is matched to it first. Both steps
    are monotone, so they are one threshold on the raw capture.
    """
    levels, counts, values = found[0], found[1], found[2]
    below = total = 0.0
    for k in range(size):
        values[k] = levels[k] - levels[0]
        if reference.size:
            below += counts[k]
            position = below / pixels * (reference.size - 1)
            left = min(int(position), reference.size - 2)
            values[k] = reference[left] + (position - left) * (
                reference[left + 1] - reference[left]
            )
        total += values[k] * counts[k]
    best, threshold, dark, dark_sum = -1.0, levels[0], 0.0, 0.0
    for k in range(size - 1):
        dark += counts[k]
        dark_sum += values[k] * counts[k]
        gap = dark * total - pixels * dark_sum
        between = gap * gap / (dark * (pixels - dark))
        if between > best * (1 + 1e-12):  # an exact tie goes to the lower level at any bit depth
            best, threshold = between, levels[k]
    return int(threshold)


@kernel
def sum_blocks(capture: np.ndarray, scale: int, threshold: int, row: int, sums: np.ndarray) -> None:
    """Sum one row of symbols into `sums[1, ::scale]`: pixels above a threshold, or grey if -1."""
    width = capture.shape[1]
    columns, windows, cut = sums[0], sums[1], capture.dtype.type(threshold)
    for k in range(width):
        columns[k] = windows[k] = 0
    for line in range(row * scale, (row + 1) * scale):
        if threshold < 0:
            for k in range(width):
                columns[k] += capture[np.uint64(line), k]
        else:
            for k in range(width):
                columns[k] += capture[np.uint64(line), k] > cut
    for shift in range(np.uint64(scale)):
        for k in range(np.uint64(width - scale + 1)):
            windows[k] += columns[k + shift]


@kernel
def vote(
    capture: np.ndarray, scale: int, threshold: int, sums: np.ndarray, bits: np.ndarray
) -> None:
    """Write flat symbols: white where more than half of their pixels are above the threshold."""
    if scale == 1:
        pixels, cut = capture.reshape(-1), capture.dtype.type(threshold)
        for k in range(pixels.size):
            bits[k] = pixels[k] > cut
        return
    width, half = np.uint64(capture.shape[1] // scale), scale * scale // 2
    for row in range(capture.shape[0] // scale):
        sum_blocks(capture, scale, threshold, row, sums)
        for k in range(width):
            bits[np.uint64(row) * width + k] = sums[1, k * np.uint64(scale)] > half


@kernel
def binarize_stack(
    captures: np.ndarray, scale: int, reference: np.ndarray, bits: np.ndarray
) -> int:
    """Binarize a stack, and return how many of its captures are constant."""
    table, found = histogram_space(captures)
    sums, constant = np.empty((2, captures.shape[2]), np.uint32), 0
    for item in range(len(captures)):
        pixels = captures[item].reshape(-1)
        size = histogram(pixels, table, found)
        constant += size == 1
        vote(captures[item], scale, otsu(found, size, pixels.size, reference), sums, bits[item])
    return constant
