"""The normal equations of every fitted filter: products of 16-bit numbers, and elimination."""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from bpcfast.kernels.compiler import vectors
from bpcfast.kernels.compiler.jit import helper
from bpcfast.kernels.compiler.vectors import LANES, load, store

_PIECE = 4  # of a row of products, at a time


def _totals(builder: Any, sums: list[Any]) -> list[Any]:
    """The sum of the lanes of each vector. Neighbours are added in two vectors at a time."""
    wanted, lanes = len(sums), sums[0].type.count
    while lanes > 8:
        lanes //= 2
        halves = ([vectors.pick(builder, s, range(k, k + lanes)) for k in (0, lanes)] for s in sums)
        sums = [builder.add(*pair) for pair in halves]
    evens = [0, 2, 8, 10, 4, 6, 12, 14]  # no lane leaves its half of the register
    for _ in range(2):
        sums = [
            builder.add(*(vectors.pick(builder, a, [e + k for e in evens], b) for k in (0, 1)))
            for a, b in zip(sums[::2], (sums + sums[-1:])[1::2], strict=False)
        ]
    fours = [
        builder.add(*(vectors.pick(builder, s, range(k, k + 4)) for k in (0, 4))) for s in sums
    ]
    return [builder.extract_element(fours[k // 4], cgutils.int32_t(k % 4)) for k in range(wanted)]


@intrinsic
def inner_products(typing_context: Any, array: Any, lefts: Any, rights: Any, runs: Any) -> Any:
    """Products of each left with each right stretch of an int16 array, `runs * LANES` long.

    `lefts` and `rights` are tuples of starts. The caller makes sure that 32 bits suffice.
    """
    result = numba.types.UniTuple(numba.int32, len(lefts) * len(rights))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # A register for each sum: nine sums of 32 lanes would not fit the sixteen of AVX2.
        step = vectors.WIDE // 2
        run = ir.VectorType(ir.IntType(16), step)
        zeros = ir.VectorType(cgutils.int32_t, step // 2)(None)
        sums = [cgutils.alloca_once_value(builder, zeros) for _ in range(len(result))]
        steps = builder.mul(arguments[3], cgutils.intp_t(LANES // step))
        with cgutils.for_range(builder, steps) as loop:
            offset = builder.mul(loop.index, cgutils.intp_t(step))

            def stretch(start: Any) -> Any:
                at = builder.add(start, offset)
                return builder.load(
                    vectors.address(context, builder, array, arguments[0], at, run), align=1
                )

            left, right = (
                list(map(stretch, cgutils.unpack_tuple(builder, a))) for a in arguments[1:3]
            )
            products = [vectors.multiply_pairs(builder, a, b) for a in left for b in right]
            for total, product in zip(sums, products, strict=True):
                builder.store(builder.add(builder.load(total), product), total)
        return context.make_tuple(builder, result, _totals(builder, list(map(builder.load, sums))))

    return result(array, lefts, rights, numba.intp), generate


@helper
def subtract_row(gram: np.ndarray, pivot: int) -> None:
    """A step of Gauss's elimination in an upper triangle, whose rows have room for whole pieces."""
    terms, room = gram.shape
    inverse = 1 / gram[pivot, pivot]
    for column in range(pivot + 1 & -_PIECE, room, _PIECE):
        piece = load(gram, pivot * room + column, _PIECE)
        for row in range(pivot + 1, column + _PIECE if column + _PIECE < terms else terms):
            at, factor = row * room + column, gram[np.uint64(pivot), np.uint64(row)] * inverse
            store(gram, at, load(gram, at, _PIECE) - piece * factor)
