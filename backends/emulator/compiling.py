"""Compiles the kernel's functions with numba, into LLVM modules that `machine_code` can cache.

The *kernel* is the loop that simulates the chips tick by tick.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm
import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.np.arrayobj import populate_array

F = TypeVar("F", bound=Callable[..., Any])

# The kernel allocates nothing, so it can do without numba's reference counts, and Python calls it
# through `machine_code`, so it needs no wrappers. numba's manual does not list these three options.
_OPTIONS = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_WORD = ir.IntType(64)
# The layout of an array object, which is part of numpy's binary interface.
_OBJECT_HEAD, _DATA, _DIMENSIONS = _WORD(object.__basicsize__), 0, 2
#: Unsigned indices spare numba's check for negative ones.
index = np.uint64


@contextmanager
def _jit_enabled() -> Iterator[None]:
    """Compile even under ``NUMBA_DISABLE_JIT``, since the kernel cannot run as plain Python."""
    disabled, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, False
    try:
        yield
    finally:
        numba.config.DISABLE_JIT = disabled


@_jit_enabled()
def inlined(function: F) -> F:
    """Return the function as a numba helper that is compiled into its callers."""
    helper = numba.njit(forceinline=True, error_model="numpy", **_OPTIONS)(function)
    # numba would compile it again for each constant argument, which adds a second or two.
    template = helper.get_call_template
    helper.get_call_template = lambda kinds, named: template([*map(types.unliteral, kinds)], named)
    return cast(F, helper)


@_jit_enabled()
def to_llvm(function: Callable[..., Any], arguments: tuple[Any, ...], symbol: str) -> Any:
    """Compile a kernel function for arguments like these, and return it as an LLVM module.

    The module exports a C function named `symbol`. That takes an array of 64-bit words, which are
    the arguments as `machine_code` flattens them. It writes its results over them, and returns how
    many there are, or -1 after an exception.
    """
    kinds = tuple(map(numba.typeof, arguments))
    dispatcher = numba.njit(error_model="numpy", **_OPTIONS)(function)
    dispatcher.compile(kinds)
    compiled = dispatcher.overloads[kinds]
    context, returned = compiled.target_context, compiled.signature.return_type

    module = context.create_module(symbol)
    outer = ir.Function(module, ir.FunctionType(_WORD, [_WORD.as_pointer()]), symbol)
    builder, memory = ir.IRBuilder(outer.append_basic_block()), outer.args[0]
    words = (_word(builder, memory, at) for at in count())
    values = [_read(context, builder, kind, words) for kind in kinds]
    inner = context.declare_function(module, compiled.fndesc)
    status, result = context.call_conv.call_function(builder, inner, returned, kinds, values)
    results = () if returned == types.none else returned
    for at, kind in enumerate(results):
        word = context.cast(builder, builder.extract_value(result, at), kind, types.int64)
        builder.store(word, cgutils.gep(builder, memory, at))
    builder.ret(builder.select(status.is_error, _WORD(-1), _WORD(len(results))))

    whole = llvm.parse_assembly(str(module))
    whole.link_in(llvm.parse_assembly(compiled.library.get_llvm_str()))
    return whole


def _word(builder: Any, memory: Any, at: int) -> Any:
    """Emit the code that loads word number `at` from `memory`, and return that value."""
    return builder.load(cgutils.gep(builder, memory, at))


def _read(context: Any, builder: Any, kind: Any, words: Iterator[Any]) -> Any:
    """Emit the code that makes a value of type `kind` from the next words, and return it."""
    if isinstance(kind, types.BaseTuple):
        return context.make_tuple(builder, kind, [_read(context, builder, k, words) for k in kind])
    if kind == types.none:
        return context.get_dummy_value()
    if not isinstance(kind, types.Array):
        return builder.trunc(next(words), context.get_value_type(kind))
    array = context.make_array(kind)(context, builder)
    fields = builder.inttoptr(builder.add(next(words), _OBJECT_HEAD), _WORD.as_pointer())
    data = builder.inttoptr(_word(builder, fields, _DATA), array.data.type)
    lengths = builder.inttoptr(_word(builder, fields, _DIMENSIONS), _WORD.as_pointer())
    shape = [_word(builder, lengths, axis) for axis in range(kind.ndim)]
    strides = [_WORD(context.get_abi_sizeof(array.data.type.pointee))]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    populate_array(array, data, shape, strides, itemsize=strides[-1], meminfo=None)
    return array._getvalue()
