"""Vectors for the inner loops that LLVM does not vectorise well by itself.

`load(array, start, lanes)` gives one. Operators work lane by lane and keep the type, so whole
numbers wrap round; a plain number on the right stands for every lane. All of it is LLVM's portable
IR, but for one instruction each in `high_products` and `gap_sums`.
"""

import contextlib
import functools
import operator
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable


def _processor_features() -> set[str]:
    """Those that Numba compiles for. Its cache keeps each processor's machine code apart."""
    named = numba.config.CPU_FEATURES
    if named is None and numba.config.ENABLE_AVX:
        with contextlib.suppress(RuntimeError):
            named = binding.get_host_cpu_features().flatten()
    return {feature[1:] for feature in (named or "").split(",") if feature.startswith("+")}


_FEATURES = _processor_features()
LANES = 32  # of bytes, they fill one register of AVX2
WIDE = 64 if "avx512bw" in _FEATURES else LANES  # for loops whose result is the same at any width
# The x86 instructions for registers of so many bytes.
_X86 = {32: "avx2.{}"} if "avx2" in _FEATURES else {}
_X86 |= {64: "avx512.{}.512"} if WIDE == 64 else {}
_WORD = ir.IntType(32)


class Vector(types.Type):
    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"Vector({dtype}, {lanes})")

    @property
    def is_float(self) -> bool:
        return isinstance(self.dtype, types.Float)

    @property
    def llvm(self) -> Any:
        floats = {32: ir.FloatType(), 64: ir.DoubleType()}
        bits = self.dtype.bitwidth
        return ir.VectorType(floats[bits] if self.is_float else ir.IntType(bits), self.lanes)


register_model(Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.llvm))


def call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def pick(builder: Any, vector: Any, lanes: Any, other: Any = None) -> Any:
    mask = ir.VectorType(_WORD, len(lanes))(list(lanes))
    return builder.shuffle_vector(vector, vector if other is None else other, mask)


def _spread(context: Any, builder: Any, value: Any, given: Any, kind: Vector) -> Any:
    if isinstance(given, Vector):
        return value
    number = context.cast(builder, value, given, kind.dtype)
    return pick(
        builder, builder.insert_element(kind.llvm(None), number, _WORD(0)), [0] * kind.lanes
    )


def _choose(relation: str) -> Callable[..., Any]:
    def choose(builder: Any, kind: Vector, left: Any, right: Any) -> Any:
        compare = builder.fcmp_ordered if kind.is_float else builder.icmp_unsigned
        compare = builder.icmp_signed if not kind.is_float and kind.dtype.signed else compare
        return builder.select(compare(relation, left, right), left, right)

    return choose


def _instruction(unsigned: str, signed: str = "", real: str = "") -> Callable[..., Any]:
    def emit(builder: Any, kind: Vector, left: Any, right: Any) -> Any:
        name = real if kind.is_float else (signed if kind.dtype.signed else "") or unsigned
        return getattr(builder, name)(left, right)

    return emit


def minimum(left: Any, right: Any) -> Any:
    """Lane by lane, in compiled code."""


def maximum(left: Any, right: Any) -> Any:
    """Likewise."""


def _define(function: Any, emit: Callable[..., Any]) -> None:
    @type_callable(function)
    def typing(context: Any) -> Any:
        def result(left: Any, right: Any) -> Any:
            fits = right == left or isinstance(right, types.Number)
            return left if isinstance(left, Vector) and fits else None

        return result

    @lower_builtin(function, Vector, types.Any)
    def lowering(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind, given = signature.args
        return emit(
            builder, kind, arguments[0], _spread(context, builder, arguments[1], given, kind)
        )


for _functions, _emit in (
    ((operator.add, operator.iadd), _instruction("add", real="fadd")),
    ((operator.sub,), _instruction("sub", real="fsub")),
    ((operator.mul,), _instruction("mul", real="fmul")),
    ((operator.truediv,), _instruction("udiv", "sdiv", "fdiv")),
    ((operator.and_,), _instruction("and_")),
    ((operator.or_,), _instruction("or_")),
    ((operator.xor,), _instruction("xor")),
    ((operator.lshift,), _instruction("shl")),
    ((operator.rshift,), _instruction("lshr", "ashr")),
    ((minimum,), _choose("<")),
    ((maximum,), _choose(">")),
):
    for _function in _functions:
        _define(_function, _emit)


def address(context: Any, builder: Any, kind: Any, array: Any, start: Any, vector: Any) -> Any:
    """Of so many values of a contiguous array, counted as if it were flat."""
    whole = context.make_array(kind)(context, builder, array)
    if numba.config.BOUNDSCHECK:
        last = builder.add(start, start.type(vector.count - 1))
        for index in (start, last):
            cgutils.do_boundscheck(context, builder, index, whole.nitems)
    return builder.bitcast(builder.gep(whole.data, [start]), vector.as_pointer())


@intrinsic(prefer_literal=True)
def load(typing_context: Any, array: Any, start: Any, lanes: Any) -> Any:
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    result = Vector(array.dtype, lanes.literal_value)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(
            address(context, builder, array, arguments[0], arguments[1], result.llvm), align=1
        )

    return result(array, numba.intp, lanes), generate


@intrinsic
def store(typing_context: Any, array: Any, start: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = address(context, builder, array, arguments[0], arguments[1], vector.llvm)
        builder.store(arguments[2], place, align=1)
        return context.get_dummy_value()

    return (
        (numba.void(array, numba.intp, vector), generate) if array.dtype == vector.dtype else None
    )


@intrinsic(prefer_literal=True)
def full(typing_context: Any, number: Any, lanes: Any) -> Any:
    """So many lanes of one number, in that number's type."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    result = Vector(types.unliteral(number), lanes.literal_value)
    return result(number, lanes), lambda c, builder, _, a: _spread(c, builder, a[0], number, result)


@intrinsic
def convert(typing_context: Any, vector: Any, dtype: Any) -> Any:
    """Like `astype`. Between whole numbers and floats, the values must fit a signed type."""
    result = Vector(dtype.dtype, vector.lanes)
    if result.llvm == vector.llvm:  # only the sign's meaning differs
        return result(vector, dtype), lambda c, builder, _, arguments: arguments[0]
    is_wider = result.dtype.bitwidth > vector.dtype.bitwidth
    if vector.is_float:
        name = ("fpext" if is_wider else "fptrunc") if result.is_float else "fptosi"
    elif result.is_float:
        name = "sitofp" if vector.dtype.signed else "uitofp"
    else:
        name = ("sext" if vector.dtype.signed else "zext") if is_wider else "trunc"
    return result(vector, dtype), lambda c, builder, _, a: getattr(builder, name)(a[0], result.llvm)


@intrinsic
def reinterpret(typing_context: Any, vector: Any, dtype: Any) -> Any:
    """Like `view`: the same bits."""
    result = Vector(dtype.dtype, vector.lanes * vector.dtype.bitwidth // dtype.dtype.bitwidth)
    return result(vector, dtype), lambda c, builder, _, a: builder.bitcast(a[0], result.llvm)


@intrinsic(prefer_literal=True)
def load_rows(typing_context: Any, array: Any, start: Any, stride: Any, lanes: Any) -> Any:
    """So many lanes from each of as many rows as fill `WIDE` bytes: one, or two."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    row, result = (Vector(array.dtype, lanes.literal_value * k) for k in (1, WIDE // LANES))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        upper, lower = (
            builder.load(address(context, builder, array, arguments[0], at, row.llvm), align=1)
            for at in (arguments[1], builder.add(*arguments[1:3]))
        )
        return pick(builder, upper, range(result.lanes), lower)

    return result(array, numba.intp, numba.intp, lanes), generate


@intrinsic
def gather(typing_context: Any, array: Any, start: Any, places: Any, dtype: Any) -> Any:
    """For each lane of `places`, the number of this type that begins so far past `start`.

    They are loaded one by one, which is quicker than the processors' own instruction.
    """
    result = Vector(dtype.dtype, places.lanes)
    span = Vector(array.dtype, result.dtype.bitwidth // array.dtype.bitwidth).llvm

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = result.llvm(None)
        for lane in map(_WORD, range(places.lanes)):
            place = builder.sext(builder.extract_element(arguments[2], lane), cgutils.intp_t)
            at = address(
                context, builder, array, arguments[0], builder.add(arguments[1], place), span
            )
            number = builder.load(builder.bitcast(at, result.llvm.element.as_pointer()), align=1)
            values = builder.insert_element(values, number, lane)
        return values

    return result(array, numba.intp, places, dtype), generate


@intrinsic
def added_rows(typing_context: Any, vector: Any) -> Any:
    """The sum of what each row of `load_rows` has led to."""
    result = Vector(vector.dtype, vector.lanes * LANES // WIDE)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        starts = range(0, vector.lanes, result.lanes)
        rows = (pick(builder, arguments[0], range(k, k + result.lanes)) for k in starts)
        return functools.reduce(builder.add, rows)

    return result(vector), generate


@intrinsic
def exceeds(typing_context: Any, vector: Any, limit: Any) -> Any:
    """All bits set in the lanes that are above the limit, which may be a number."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        limits = _spread(context, builder, arguments[1], limit, vector)
        compare = builder.icmp_signed if vector.dtype.signed else builder.icmp_unsigned
        return builder.sext(compare(">", arguments[0], limits), vector.llvm)

    return vector(vector, limit), generate


@intrinsic
def zip_halves(typing_context: Any, low: Any, high: Any) -> Any:
    """Join each lane of `low` with that of `high` into one twice as wide, in two vectors.

    The first has the first half of every 16 bytes, and the second the rest. That is one instruction
    each, where keeping the order would take several.
    """
    wider = types.Integer.from_bitwidth(2 * low.dtype.bitwidth, False)
    block = 128 // low.dtype.bitwidth
    result = types.UniTuple(Vector(wider, low.lanes // 2), 2)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        halves = []
        for half in range(2):
            chosen = [k for k in range(low.lanes) if 2 * (k % block) // block == half]
            lanes = [lane for k in chosen for lane in (k, k + low.lanes)]
            halves.append(
                builder.bitcast(pick(builder, arguments[0], lanes, arguments[1]), result.dtype.llvm)
            )
        return context.make_tuple(builder, result, halves)

    return result(low, low), generate


@intrinsic
def first_lanes(typing_context: Any, count: Any, vector: Any, others: Any) -> Any:
    """The first `count` lanes of a vector, and then those of `others`, which may be a number."""
    numbers = Vector(getattr(types, f"int{vector.dtype.bitwidth}"), vector.lanes)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        limit = _spread(context, builder, arguments[0], count, numbers)
        chosen = builder.icmp_signed("<", numbers.llvm(list(range(vector.lanes))), limit)
        return builder.select(
            chosen, arguments[1], _spread(context, builder, arguments[2], others, vector)
        )

    return vector(count, vector, others), generate


@intrinsic
def negative_lanes(typing_context: Any, vector: Any) -> Any:
    """A bit for each lane that is below zero. The first lane's is the lowest."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        compare = builder.fcmp_ordered if vector.is_float else builder.icmp_signed
        flags = compare("<", arguments[0], vector.llvm(None))
        return builder.zext(builder.bitcast(flags, ir.IntType(vector.lanes)), ir.IntType(64))

    return numba.int64(vector), generate


@intrinsic
def set_bits(typing_context: Any, vector: Any) -> Any:
    """How many each lane has."""
    name = f"llvm.ctpop.v{vector.lanes}i{vector.dtype.bitwidth}"
    return vector(vector), lambda c, builder, _, a: call(builder, name, vector.llvm, *a)


def _reduce(emit: Callable[..., Any], typing_context: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (value,) = arguments
        while (half := value.type.count // 2) > 0:
            halves = (pick(builder, value, range(k, k + half)) for k in (0, half))
            value = emit(builder, vector, *halves)
        return context.cast(builder, builder.extract_element(value, _WORD(0)), vector.dtype, result)

    result = numba.float64 if vector.is_float else numba.int64
    return result(vector), generate


@intrinsic
def total(typing_context: Any, vector: Any) -> Any:
    """The sum of the lanes, which their type must hold."""
    return _reduce(_instruction("add", real="fadd"), typing_context, vector)


@intrinsic
def lowest(typing_context: Any, vector: Any) -> Any:
    return _reduce(_choose("<"), typing_context, vector)


@intrinsic
def highest(typing_context: Any, vector: Any) -> Any:
    return _reduce(_choose(">"), typing_context, vector)


def multiply_pairs(builder: Any, left: Any, right: Any) -> Any:
    lanes = left.type.count
    products = builder.mul(*(builder.sext(x, ir.VectorType(_WORD, lanes)) for x in (left, right)))
    return builder.add(*(pick(builder, products, range(k, lanes, 2)) for k in (0, 1)))


@intrinsic
def pair_products(typing_context: Any, left: Any, right: Any) -> Any:
    """Of two vectors of int16: the products, with each two neighbours added, as int32."""
    result = Vector(numba.int32, left.lanes // 2)
    return result(left, left), lambda c, builder, _, arguments: multiply_pairs(builder, *arguments)


def _add_pairs(builder: Any, vector: Any) -> Any:
    bits = vector.type.element.width
    wider = ir.VectorType(ir.IntType(2 * bits), vector.type.count // 2)
    both, mask, shift = builder.bitcast(vector, wider), [2**bits - 1], [bits]
    low = builder.and_(both, wider(mask * wider.count))
    return builder.add(low, builder.lshr(both, wider(shift * wider.count)))


@intrinsic
def pair_sums(typing_context: Any, vector: Any) -> Any:
    """Each two unsigned neighbours added, in lanes twice as wide."""
    result = Vector(getattr(types, f"uint{2 * vector.dtype.bitwidth}"), vector.lanes // 2)
    return result(vector), lambda c, builder, _, arguments: _add_pairs(builder, *arguments)


@intrinsic(prefer_literal=True)
def every(typing_context: Any, vector: Any, step: Any) -> Any:
    """Like `vector[::step]`, cut to a quarter of the lanes. The step is 4 at most."""
    if not isinstance(step, types.IntegerLiteral):
        return None
    result = Vector(vector.dtype, vector.lanes // 4)
    lanes = range(0, result.lanes * step.literal_value, step.literal_value)
    return result(vector, step), lambda c, builder, _, a: pick(builder, a[0], lanes)


@intrinsic
def high_products(typing_context: Any, left: Any, right: Any) -> Any:
    """Of two vectors of int16: each product over 65,536, rounded down."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if name := _X86.get(2 * left.lanes):  # LLVM does not always find it
            return call(builder, f"llvm.x86.{name.format('pmulh.w')}", left.llvm, *arguments)
        wide = ir.VectorType(_WORD, left.lanes)
        products = builder.mul(*(builder.sext(x, wide) for x in arguments))
        return builder.trunc(builder.ashr(products, wide([16] * left.lanes)), left.llvm)

    return left(left, left), generate


@intrinsic
def gap_sums(typing_context: Any, left: Any, right: Any) -> Any:
    """|left - right| of unsigned lanes, added up within each 64 bits."""
    bits = left.dtype.bitwidth
    result = Vector(numba.int64, left.lanes * bits // 64)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b = arguments[0], _spread(context, builder, arguments[1], right, left)
        if bits == 8 and (name := _X86.get(left.lanes)):
            return call(builder, f"llvm.x86.{name.format('psad.bw')}", result.llvm, a, b)
        gaps = builder.sub(_choose(">")(builder, left, a, b), _choose("<")(builder, left, a, b))
        while gaps.type.element.width < 64:
            gaps = _add_pairs(builder, gaps)
        return gaps

    return result(left, right), generate
