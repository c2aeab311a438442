"""Sixteen int32 lanes as one numba value, with the usual operators.

The kernel states its vectors outright instead of hoping for the auto-vectoriser. LLVM maps them
to one AVX-512 register, or to several narrower ones, with the same results. All of this works
inside compiled code only.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from somchip.hwmodel.fixedpoint import FRACTION_BITS

LANES = 16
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
    return models.PrimitiveModel(manager, kind, _VECTOR if kind == _lanes else _MASK)


register_model(_VectorType)(_model)


def _broadcast(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind in (_lanes, _mask):
        return value
    single = context.cast(builder, value, kind, types.int32)
    first = builder.insert_element(_VECTOR(ir.Undefined), single, _INT32(0))
    return builder.shuffle_vector(first, first, _VECTOR(None))


def _generator(emit: Callable[..., Any]) -> Callable[..., Any]:
    """A code generator that spreads whole numbers over all lanes, then calls `emit`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        typed = zip(values, signature.args, strict=True)
        return emit(builder, *(_broadcast(context, builder, *pair) for pair in typed))

    return generate


def _binary(emit: Callable[..., Any], result: Any = _lanes) -> Any:
    return intrinsic(lambda _, a, b: (result(a, b), _generator(emit)))


def _operator(symbol: Callable[..., Any], emit: Callable[..., Any], result: Any = _lanes) -> None:
    operation = _binary(emit, result)
    overload(symbol)(lambda a, b: (lambda a, b: operation(a, b)) if _lanes in (a, b) else None)


def _pointer(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(cgutils.gep(builder, data, values[1]), _VECTOR.as_pointer())


def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_pointer(context, builder, signature, values), align=4, typ=_VECTOR)


def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.store(values[2], _pointer(context, builder, signature, values), align=4)
    return context.get_dummy_value()


def _scale(builder: Any, value: Any, fraction: Any) -> Any:
    # CPUs multiply 32 by 32 to 64 bits in every other lane, so do the low and the high halves
    # of each pair apart, and shift each rounded product back into its own half.
    def constant(number: int) -> Any:
        return _PAIRS([number] * _PAIRS.count)

    # Each factor is a sign-extended low half: the one form that LLVM always makes one multiply of.
    def half(vector: Any, which: int) -> Any:
        order = _VECTOR([lane & ~1 | which for lane in range(LANES)])
        pairs = builder.bitcast(builder.shuffle_vector(vector, vector, order), _PAIRS)
        return builder.ashr(builder.shl(pairs, constant(32)), constant(32))

    def product(which: int) -> Any:
        exact = builder.mul(half(value, which), half(fraction, which))
        return builder.add(exact, constant(1 << FRACTION_BITS - 1))

    low = builder.lshr(product(0), constant(FRACTION_BITS))
    high = builder.shl(product(1), constant(32 - FRACTION_BITS))
    order = _VECTOR([lane + LANES * (lane & 1) for lane in range(LANES)])
    return builder.shuffle_vector(*(builder.bitcast(x, _VECTOR) for x in (low, high)), order)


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
#: ``scale(x, fraction)`` is ``(x * fraction + 2**29) >> 30``, with a 64-bit product.
scale = _binary(_scale)
#: ``>>`` keeps the sign; this shifts in zeros.
shift_unsigned = _binary(ir.IRBuilder.lshr)
below_unsigned = _binary(lambda builder, a, b: builder.icmp_unsigned("<", a, b), _mask)
both = _binary(ir.IRBuilder.and_, _mask)
minimum = _binary(lambda builder, a, b: builder.select(builder.icmp_signed("<", a, b), a, b))
maximum = _binary(lambda builder, a, b: builder.select(builder.icmp_signed(">", a, b), a, b))
where = intrinsic(lambda _, mask, a, b: (_lanes(mask, a, b), _generator(ir.IRBuilder.select)))
#: A mask as a whole number, with lane 0 as its lowest bit.
bits = intrinsic(
    lambda _, mask: (
        types.uint16(mask),
        _generator(lambda builder, lanes: builder.bitcast(lanes, ir.IntType(LANES))),
    )
)
