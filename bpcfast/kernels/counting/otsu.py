"""From grey pixels to symbols: the *Otsu level* between black and white, and a majority vote."""

import numpy as np

from bpcfast.kernels.compiler.jit import helper, kernel
from bpcfast.kernels.compiler.memory import clear, flat, scratch, view
from bpcfast.kernels.compiler.vectors import LANES, WIDE, convert, every, exceeds, full, load, store
from bpcfast.kernels.counting import histogram
from bpcfast.kernels.counting.histogram import SUMMARY
from bpcfast.kernels.counting.patterns import PADDING

ROW_SLACK = PADDING + 256  # past a row of `sum_blocks`: whole vectors, and the largest scale
TABLE, VALUES, COLUMN_SUMS, BLOCK_SUMS, SMALL_BLOCKS, BUFFERS = range(6)  # of the workspace
_MATCHED = 1 << 20  # matched grey values are whole numbers up to this
_RUN = 16  # sums at a time
_WIDEST, _ROOM = 2048, 2048 + 128  # of a row of small blocks, and with slack
_WHITE, GREY_SUM = 4096, 4095  # in the sum of a small block: a white pixel, and the bits below
_BLOCKS = 257  # at most, and their end


def buffer_size(captures: np.ndarray) -> int:
    """The bytes of each buffer."""
    height, width = captures.shape[-2:]
    blocks = height * width // 8 + PADDING  # of 16 bits, with at least four pixels each
    return 4 * max(1 << 8 * captures.itemsize, histogram.TABLES, width + ROW_SLACK, blocks)


@helper
def match(table: np.ndarray, pixels: int, reference: np.ndarray, values: np.ndarray) -> None:
    """Give each level the value at its rank in `reference`, which is evenly spaced quantiles.

    Matching and Otsu's method are both monotone, so together they are one raw level.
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


@helper
def best_level(table: np.ndarray, values: np.ndarray, pixels: int) -> int:
    """The highest black level: the first with the most variance between the two classes.

    That variance is gap^2 / (dark x light), where gap = dark x (the sum of all values) - pixels x
    (the sum of the dark ones). A block of levels is skipped where a bound shows it cannot win.
    """
    step = 256 if values.size > 256 else 32
    blocks = values.size // step
    darks, sums = scratch(_BLOCKS, np.int64), scratch(_BLOCKS, np.int64)
    darks[0] = sums[0] = 0
    for block in range(blocks):
        dark = total = np.uint64(0)
        for level in range(np.uint64(block * step), np.uint64((block + 1) * step)):
            dark += np.uint64(table[level])
            total += np.uint64(table[level]) * np.uint64(values[level])
        darks[block + 1] = darks[block] + np.int64(dark)
        sums[block + 1] = sums[block] + np.int64(total)
    whole, size, floor = float(sums[blocks]), float(pixels), 0.0
    for block in range(blocks):
        if 0 < darks[block] < pixels:
            gap = darks[block] * whole - size * sums[block]
            floor = max(floor, gap * gap / (darks[block] * (size - darks[block])))
    best, otsu_level = -1.0, 0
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
                best, otsu_level = between, k
    return otsu_level


@helper
def find_level(
    pixels: np.ndarray, reference: np.ndarray, space: np.ndarray, summary: np.ndarray
) -> int:
    """The Otsu level, after matching unless `reference` is empty. It also writes the `summary`."""
    if pixels.itemsize == 1 and not reference.size:
        otsu_level = histogram.level_without_histogram(view(pixels, np.uint8), summary)
        if otsu_level >= 0:
            return otsu_level
    count = 1 << 8 * pixels.itemsize
    table, values = view(space[TABLE], np.uint32), view(space[VALUES], np.uint32)[:count]
    histogram.histogram(pixels, table, space[VALUES])
    histogram.summarise(table[:count], summary)
    if reference.size:
        match(table, pixels.size, reference, values)
    else:
        for level in range(count):
            values[level] = level
    return best_level(table, values, pixels.size)


@helper
def has_small_blocks(capture: np.ndarray, scale: int) -> bool:
    """Whether 16 bits hold the sum of a symbol's pixels, and a row fits the stack."""
    return capture.itemsize == 1 and 2 <= scale <= 4 and WIDE <= capture.shape[1] <= _WIDEST


@helper
def sum_small_blocks(capture: np.ndarray, scale: int, otsu_level: int, out: np.ndarray) -> None:
    """For every symbol: the sum of its pixels, and `_WHITE` for each that is above the level."""
    pixels, width, rows = view(capture, np.uint8), capture.shape[1], capture.shape[0] // scale
    columns = scratch((2, _ROOM), np.uint16)
    for row in range(rows + 1):  # a row is read one turn after it was written, which is quicker
        for run in range(0, width if row < rows else 0, WIDE):
            x = run if run + WIDE < width else width - WIDE  # the last run overlaps
            greys, whites = full(np.uint16(0), WIDE), full(np.uint8(0), WIDE)
            for y in range(row * scale, (row + 1) * scale):
                line = load(pixels, y * width + x, WIDE)
                greys, whites = greys + convert(line, np.uint16), whites - exceeds(line, otsu_level)
            store(columns[row & 1], x, greys + convert(whites, np.uint16) * _WHITE)
        earlier, start = columns[~row & 1], (row - 1) * (width // scale)
        for symbol in range(0, width // scale if row else 0, _RUN):
            x = symbol * scale
            two = load(earlier, x, 64) + load(earlier, x + 1, 64)
            if scale == 2:
                blocks = every(two, 2)
            elif scale == 3:
                blocks = every(two + load(earlier, x + 2, 64), 3)
            else:
                blocks = every(two + load(earlier, x + 2, 64) + load(earlier, x + 3, 64), 4)
            store(out, start + symbol, blocks)


@helper
def sum_blocks(
    capture: np.ndarray, scale: int, otsu_level: int, row: int, space: np.ndarray
) -> None:
    """Sum a row of symbols into `space[BLOCK_SUMS]`: pixels above the level, or if -1, grey."""
    columns, sums = view(space[COLUMN_SUMS], np.int32), view(space[BLOCK_SUMS], np.int32)
    width = capture.shape[1]
    clear(columns[:width])
    for y in range(row * scale, (row + 1) * scale):
        line = capture[y]
        if otsu_level < 0:
            for x in range(width):
                columns[x] += line[x]
        else:
            for x in range(width):
                columns[x] += line[x] > np.int32(otsu_level)
    for x in range(0, width, _RUN):
        block = load(columns, x, _RUN)
        for shift in range(1, scale):
            block += load(columns, x + shift, _RUN)
        store(sums, x, block)
    for symbol in range(np.uint64(width // scale)):
        sums[symbol] = sums[symbol * np.uint64(scale)]


@helper
def vote(
    capture: np.ndarray, scale: int, otsu_level: int, space: np.ndarray, bits: np.ndarray
) -> None:
    """Write flat symbols: white where more than half of their pixels are above the Otsu level.

    Where it `has_small_blocks`, their sums stay in the workspace.
    """
    if scale == 1:
        pixels, black = flat(capture), capture.dtype.type(otsu_level)
        for k in range(pixels.size):
            bits[k] = pixels[k] > black
        return
    if has_small_blocks(capture, scale):
        blocks = view(space[SMALL_BLOCKS], np.uint16)
        sum_small_blocks(capture, scale, otsu_level, blocks)
        # Sixteen white pixels overflow to none, but only they can then have so high a sum.
        most, light = (scale * scale // 2 + 1) * _WHITE - 1, scale * scale * otsu_level
        for k in range(0, capture.size // (scale * scale), LANES):
            block = load(blocks, k, LANES)
            white = exceeds(block, most) | exceeds(block, light) ^ exceeds(block, GREY_SUM)
            store(bits, k, convert(white, np.uint8) & 1)
        return
    width, sums = capture.shape[1] // scale, view(space[BLOCK_SUMS], np.int32)
    for row in range(capture.shape[0] // scale):
        sum_blocks(capture, scale, otsu_level, row, space)
        symbols = bits[row * width :]
        for k in range(width):
            symbols[k] = sums[k] > np.int32(scale * scale // 2)


@kernel
def binarize_stack(
    captures: np.ndarray, scale: int, reference: np.ndarray, space: np.ndarray, bits: np.ndarray
) -> int:
    """Binarize a stack, and return how many are constant. Each row of `bits` ends in `PADDING`."""
    summary, constant = scratch(SUMMARY, np.int64), 0
    for item in range(len(captures)):
        otsu_level = find_level(flat(captures[item]), reference, space, summary)
        constant += summary[histogram.DARKEST] == summary[histogram.BRIGHTEST]
        vote(captures[item], scale, otsu_level, space, bits[item])
    return constant
