"""A numba type for vectors of sixteen int32 lanes, with the usual operators.

The kernel states its vectors outright instead of hoping for the auto-vectoriser. LLVM maps them to
one AVX-512 register, or to several narrower ones, with the same results. All of this works inside
compiled code only.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from somchip.backends.emulator.compiling import inlined
from somchip.backends.emulator.memory import LANES
from somchip.hwmodel.fixedpoint import FRACTION_BITS
from somchip.hwmodel.records import Int32s

#: The type of a vector, which only numba knows.
Lanes = Any

_INT32 = ir.IntType(32)
_VECTOR = ir.VectorType(_INT32, LANES)
_PAIRS = ir.VectorType(ir.IntType(64), LANES // 2)
_MASK = ir.VectorType(ir.IntType(1), LANES)


class _VectorType(types.Type):  # type: ignore[misc]
    """A numba type that is an LLVM vector."""


_lanes, _mask = _VectorType("lanes"), _VectorType("lane_mask")


def _model(manager: Any, kind: Any) -> Any:
    """Return numba's data model of a vector or a mask: the LLVM type that holds it."""
    return models.PrimitiveModel(manager, kind, _VECTOR if kind == _lanes else _MASK)


register_model(_VectorType)(_model)


def _broadcast(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """Emit code that copies a scalar into all lanes, and return the vector. Vectors pass."""
    if kind in (_lanes, _mask):
        return value
    single = context.cast(builder, value, kind, types.int32)
    first = builder.insert_element(_VECTOR(ir.Undefined), single, _INT32(0))
    return builder.shuffle_vector(first, first, _VECTOR(None))


def _generator(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Return a code generator that spreads whole numbers over all lanes and then calls `emit`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        """Emit the operation on its arguments as vectors, and return the result."""
        typed = zip(values, signature.args, strict=True)
        return emit(builder, *(_broadcast(context, builder, *pair) for pair in typed))

    return generate


def _binary(emit: Callable[..., Any], result: Any = _lanes) -> Any:
    """Return a numba intrinsic of two arguments, with code from `emit` and the type `result`."""
    return intrinsic(lambda _, a, b: (result(a, b), _generator(emit)))


def _operator(symbol: Callable[..., Any], emit: Callable[..., Any], result: Any = _lanes) -> None:
    # `overload` would do, but compiles a function for each use, which takes seconds in all.
    type_callable(symbol)(lambda _: lambda a, b: result if _lanes in (a, b) else None)
    for kinds in ((_lanes, _lanes), (_lanes, types.Integer), (types.Integer, _lanes)):
        lower_builtin(symbol, *kinds)(_generator(emit))


def _pointer(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Emit code for the address of the vector at an index of an array, and return it."""
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(cgutils.gep(builder, data, values[1]), _VECTOR.as_pointer())


def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Emit the code that reads a vector from an array, and return the vector."""
    return builder.load(_pointer(context, builder, signature, values), align=4, typ=_VECTOR)


def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Emit the code that writes a vector to an array, and return numba's value for None."""
    builder.store(values[2], _pointer(context, builder, signature, values), align=4)
    return context.get_dummy_value()


def _pairs(number: int) -> Any:
    """Return a constant vector with `number` in each of its eight 64-bit elements."""
    return _PAIRS([number] * _PAIRS.count)


def _halves(builder: Any, vector: Any, shifted: Any = None) -> list[Any]:
    """Return the even and the odd lanes of a vector, each in the low half of a 64-bit pair.

    CPUs multiply 32 by 32 to 64 bits in every other lane only.
    """
    if shifted is None:
        shifted = builder.shuffle_vector(vector, vector, _VECTOR([n | 1 for n in range(LANES)]))
    return [builder.bitcast(lanes, _PAIRS) for lanes in (vector, shifted)]


def _interleave(builder: Any, even: Any, odd: Any, order: list[int]) -> Any:
    """Emit the code that picks the lanes `order` from two 64-bit vectors, and return them."""
    vectors = (builder.bitcast(pairs, _VECTOR) for pairs in (even, odd))
    return builder.shuffle_vector(*vectors, _VECTOR(order))


def _scale(builder: Any, value: Any, *fraction: Any) -> Any:
    """Emit the code of ``(value * fraction + 2**29) >> 30``, and return its result."""

    # A sign-extended low half is the one form that LLVM always makes one multiply of.
    def product(*factors: Any) -> Any:
        """Return the signed 64-bit products of the low halves, plus the rounding term."""
        signed = (builder.ashr(builder.shl(pairs, _pairs(32)), _pairs(32)) for pairs in factors)
        return builder.add(builder.mul(*signed), _pairs(1 << FRACTION_BITS - 1))

    even, odd = map(product, _halves(builder, value), _halves(builder, *fraction))
    even = builder.lshr(even, _pairs(FRACTION_BITS))
    odd = builder.shl(odd, _pairs(32 - FRACTION_BITS))
    return _interleave(builder, even, odd, [lane + LANES * (lane & 1) for lane in range(LANES)])


def _shrink(builder: Any, value: Any, *fraction: Any) -> Any:
    """Emit the code of the unsigned ``(value * fraction + 2**31) >> 32``, and return it."""

    def product(*factors: Any) -> Any:
        """Return the unsigned 64-bit products of the low halves, plus the rounding term."""
        unsigned = (builder.and_(pairs, _pairs(0xFFFFFFFF)) for pairs in factors)
        return builder.add(builder.mul(*unsigned), _pairs(1 << 31))

    even, odd = map(product, _halves(builder, value), _halves(builder, *fraction))
    order = [(lane | 1) + LANES * (lane & 1) for lane in range(LANES)]
    return _interleave(builder, even, odd, order)


def _any_set(builder: Any, lanes: Any) -> Any:
    """Emit the test of whether any lane is not zero, and return its result."""
    whole = ir.IntType(32 * LANES)
    return builder.icmp_unsigned("!=", builder.bitcast(lanes, whole), whole(0))


def _count_trailing_zeros(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Emit the code that finds the index of a number's lowest set bit, and return it."""
    return builder.cttz(values[0], cgutils.false_bit)


def _count_ones(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Emit the code that counts a number's set bits, and return the count."""
    return builder.ctpop(values[0])


_operator(operator.add, ir.IRBuilder.add)
_operator(operator.sub, ir.IRBuilder.sub)
_operator(operator.mul, ir.IRBuilder.mul)
_operator(operator.and_, ir.IRBuilder.and_)
_operator(operator.xor, ir.IRBuilder.xor)
_operator(operator.lshift, ir.IRBuilder.shl)
_operator(operator.rshift, ir.IRBuilder.ashr)
_operator(operator.eq, lambda builder, a, b: builder.icmp_signed("==", a, b), _mask)
_operator(operator.ge, lambda builder, a, b: builder.icmp_signed(">=", a, b), _mask)
_operator(operator.gt, lambda builder, a, b: builder.icmp_signed(">", a, b), _mask)

#: ``load(array, index)`` and ``store(array, index, lanes)``, on a flat int32 array.
load = intrinsic(lambda _, array, index: (_lanes(array, types.intp), _load))
store = intrinsic(lambda _, array, index, lanes: (types.none(array, types.intp, lanes), _store))
_scaled = intrinsic(lambda _, x, here, ahead: (_lanes(x, here, ahead), _generator(_scale)))
_shrunk = intrinsic(lambda _, x, here, ahead: (_lanes(x, here, ahead), _generator(_shrink)))
minimum_unsigned = _binary(
    lambda builder, a, b: builder.select(builder.icmp_unsigned("<", a, b), a, b)
)
#: ``>>`` keeps the sign; this shifts in zeros.
shift_unsigned = _binary(ir.IRBuilder.lshr)
both = _binary(ir.IRBuilder.and_, _mask)
minimum = _binary(lambda builder, a, b: builder.select(builder.icmp_signed("<", a, b), a, b))
maximum = _binary(lambda builder, a, b: builder.select(builder.icmp_signed(">", a, b), a, b))
where = intrinsic(lambda _, mask, a, b: (_lanes(mask, a, b), _generator(ir.IRBuilder.select)))
#: One number in every lane.
spread = intrinsic(lambda _, number: (_lanes(number), _generator(lambda _, lanes: lanes)))
#: Whether any lane is not zero.
any_set = intrinsic(lambda _, lanes: (types.boolean(lanes), _generator(_any_set)))
#: A mask as a whole number, with lane 0 as its lowest bit.
bits = intrinsic(
    lambda _, mask: (
        types.uint16(mask),
        _generator(lambda builder, lanes: builder.bitcast(lanes, ir.IntType(LANES))),
    )
)
#: The first lane that is set in such a number.
lowest_lane = intrinsic(lambda _, number: (number(number), _count_trailing_zeros))
#: How many are.
count_lanes = intrinsic(lambda _, number: (number(number), _count_ones))


# Both read their fractions twice, the second time one lane on, which is cheaper than a shuffle.
@inlined
def scale(value: Lanes, array: Int32s, at: int) -> Lanes:
    """Return ``(value * fraction + 2**29) >> 30`` for the vector of fractions at `at` in `array`.

    The array must go on for one element after that vector.
    """
    return _scaled(value, load(array, at), load(array, at + 1))


@inlined
def shrink(value: Lanes, array: Int32s, at: int) -> Lanes:
    """Return what `scale` does, for unsigned values and fractions of ``2**32``. It is faster."""
    return _shrunk(value, load(array, at), load(array, at + 1))
