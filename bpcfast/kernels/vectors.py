"""The inner loops that LLVM does not vectorise well by itself, in its portable vector IR.

No instruction is named: the compiler picks multiply-add instructions where the CPU has
them, and splits the vectors where they are too wide. The sums are exact.
"""

from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 32
_WORD = ir.IntType(32)


def _load(builder: Any, data: Any, start: Any, offset: Any) -> Any:
    address = builder.gep(data, [builder.add(start, offset)])
    vector = ir.VectorType(data.type.pointee, LANES)
    return builder.load(builder.bitcast(address, vector.as_pointer()), align=1)


def _sum(builder: Any, vector: Any) -> Any:
    name = f"llvm.vector.reduce.add.v{vector.type.count}i32"
    reduce = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(_WORD, [vector.type]), name
    )
    return builder.call(reduce, [vector])


def _add_neighbours(builder: Any, vector: Any) -> Any:
    picks = (ir.VectorType(_WORD, LANES // 2)(list(range(k, LANES, 2))) for k in (0, 1))
    return builder.add(*(builder.shuffle_vector(vector, vector, pick) for pick in picks))


@intrinsic
def inner_products(typing_context: Any, array: Any, lefts: Any, rights: Any, runs: Any) -> Any:
    """Products of each left with each right stretch of an int16 array, `runs * LANES` long.

    `lefts` and `rights` are tuples of starts. The caller makes sure that 32 bits suffice.
    """
    result = numba.types.UniTuple(numba.int32, len(lefts) * len(rights))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        zeros = ir.VectorType(_WORD, LANES // 2)(None)
        sums = [cgutils.alloca_once_value(builder, zeros) for _ in range(len(result))]
        with cgutils.for_range(builder, arguments[3]) as loop:
            offset = builder.mul(loop.index, loop.index.type(LANES))
            left, right = (
                [
                    builder.sext(_load(builder, data, start, offset), ir.VectorType(_WORD, LANES))
                    for start in cgutils.unpack_tuple(builder, starts)
                ]
                for starts in arguments[1:3]
            )
            products = [builder.mul(a, b) for a in left for b in right]
            for total, product in zip(sums, products, strict=True):
                builder.store(
                    builder.add(builder.load(total), _add_neighbours(builder, product)), total
                )
        return context.make_tuple(builder, result, [_sum(builder, builder.load(s)) for s in sums])

    return result(array, lefts, rights, numba.intp), generate


@intrinsic
def differences(typing_context: Any, array: Any, start: Any, lags: Any, runs: Any) -> Any:
    """For each lag, the sum of |array[k] - array[k + lag]| over up to 256 runs of `LANES`."""
    result = numba.types.UniTuple(numba.int32, len(lags))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        double = ir.VectorType(ir.IntType(2 * array.dtype.bitwidth), LANES)
        sums = [cgutils.alloca_once_value(builder, double(None)) for _ in range(len(lags))]
        with cgutils.for_range(builder, arguments[3]) as loop:
            offset = builder.add(arguments[1], builder.mul(loop.index, loop.index.type(LANES)))
            here = _load(builder, data, offset.type(0), offset)
            for total, lag in zip(sums, cgutils.unpack_tuple(builder, arguments[2]), strict=True):
                there = _load(builder, data, lag, offset)
                less = builder.icmp_unsigned("<", here, there)
                high, low = builder.select(less, there, here), builder.select(less, here, there)
                gap = builder.zext(builder.sub(high, low), double)
                builder.store(builder.add(builder.load(total), gap), total)
        words = (builder.zext(builder.load(total), ir.VectorType(_WORD, LANES)) for total in sums)
        return context.make_tuple(builder, result, [_sum(builder, vector) for vector in words])

    return result(array, numba.intp, lags, numba.intp), generate


def _splat(builder: Any, value: Any) -> Any:
    one = builder.insert_element(ir.VectorType(value.type, LANES)(None), value, _WORD(0))
    return builder.shuffle_vector(one, one, ir.VectorType(_WORD, LANES)(None))


def _first_lanes(builder: Any, count: Any, vector: Any, others: Any) -> Any:
    lanes = ir.VectorType(count.type, LANES)(list(range(LANES)))
    return builder.select(builder.icmp_signed("<", lanes, _splat(builder, count)), vector, others)


def _store(builder: Any, data: Any, start: Any, vector: Any) -> None:
    address = builder.bitcast(builder.gep(data, [start]), vector.type.as_pointer())
    builder.store(vector, address, align=1)


def _data(context: Any, builder: Any, signature: Any, arguments: Any, *numbers: int) -> list[Any]:
    """Where the arrays among the arguments begin."""
    arrays = (
        context.make_array(signature.args[k])(context, builder, arguments[k]) for k in numbers
    )
    return [array.data for array in arrays]


@intrinsic
def copy_run(typing_context: Any, array: Any, there: Any, target: Any, here: Any, kept: Any) -> Any:
    """Copy `LANES` int16 values, with zeros in place of all but the first `kept`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source, sink = _data(context, builder, signature, arguments, 0, 2)
        _, start, _, place, count = arguments
        run = _load(builder, source, start, start.type(0))
        _store(builder, sink, place, _first_lanes(builder, count, run, run.type(None)))
        return context.get_dummy_value()

    return numba.void(array, numba.intp, target, numba.intp, numba.int16), generate


@intrinsic
def masked_copy(
    typing_context: Any, array: Any, there: Any, target: Any, here: Any, mask: Any
) -> Any:
    """Copy `LANES` int16 values, each times the one that `target` holds from `mask` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source, sink = _data(context, builder, signature, arguments, 0, 2)
        _, start, _, place, factors = arguments
        runs = (
            _load(builder, data, k, k.type(0)) for data, k in ((source, start), (sink, factors))
        )
        _store(builder, sink, place, builder.mul(*runs))
        return context.get_dummy_value()

    return numba.void(array, numba.intp, target, numba.intp, numba.intp), generate


@intrinsic
def weighted_sum(
    typing_context: Any,
    array: Any,
    starts: Any,
    weights: Any,
    span: Any,
    offset: Any,
    target: Any,
    kept: Any,
) -> Any:
    """Write the sum of weights[k] array[starts[k] + offset :], for k in a span, at target[offset].

    It changes the first `kept` of `LANES` float32 values.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source, places, factors, sink = _data(context, builder, signature, arguments, 0, 1, 2, 5)
        floats, place = ir.VectorType(ir.FloatType(), LANES), arguments[4]
        total = cgutils.alloca_once_value(builder, floats(None))
        first, stop = cgutils.unpack_tuple(builder, arguments[3])
        with cgutils.for_range(builder, stop, start=first) as loop:
            start, factor = (builder.load(builder.gep(a, [loop.index])) for a in (places, factors))
            run = builder.sitofp(_load(builder, source, start, place), floats)
            term = builder.fmul(run, _splat(builder, builder.fptrunc(factor, ir.FloatType())))
            builder.store(builder.fadd(builder.load(total), term), total)
        old = _load(builder, sink, place, place.type(0))
        _store(builder, sink, place, _first_lanes(builder, arguments[6], builder.load(total), old))
        return context.get_dummy_value()

    spans = numba.types.UniTuple(numba.intp, 2)
    return numba.void(array, starts, weights, spans, numba.intp, target, numba.int32), generate
