"""Calls between compiled functions by address. All use of Numba's private API is in this file.

Numba links a callee's code into each caller and optimizes it again at every level, three more
times under ``prange``. A call by address avoids that, and cuts the time of the first call by
more than half. `jit` tries these calls before it relies on them.
"""

from collections.abc import Callable
from typing import Any

import numba

#: Options that drop reference counting, and the wrappers that nothing calls.
NO_COUNTING = {"_nrt": False}
NO_C_WRAPPER = {"no_cfunc_wrapper": True}
NO_PYTHON_WRAPPER = {"no_cpython_wrapper": True}
INLINED = {"forceinline": True}

Kinds = tuple[Any, ...]
_intrinsic: Any = numba.extending.intrinsic


def address(dispatcher: Any, kinds: Kinds) -> int:
    """Compile a function for some argument types, and return where its code lies."""
    dispatcher.compile(kinds)
    code = dispatcher.overloads[kinds]
    return code.library.get_pointer_to_function(code.fndesc.llvm_func_name)


def publish(symbol: str, dispatcher: Any, kinds: Kinds) -> None:
    """Give a function's code a name that callers, cached ones too, can link against."""
    import llvmlite.binding

    llvmlite.binding.add_symbol(symbol, address(dispatcher, kinds))


def caller(symbol: str, kinds: Kinds) -> Callable[..., None]:
    """Return a function that, once compiled, calls the code published under a name."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        from numba.core import cgutils

        convention = context.call_conv
        kind = convention.get_function_type(numba.none, kinds)
        callee = cgutils.get_or_insert_function(builder.module, kind, symbol)
        arguments = cgutils.unpack_tuple(builder, values[0])
        outcome, _ = convention.call_function(builder, callee, numba.none, kinds, arguments)
        with cgutils.if_unlikely(builder, outcome.is_error):
            convention.return_status_propagate(builder, outcome)
        return context.get_dummy_value()

    @_intrinsic
    def call(_: Any, arguments: Any) -> Any:
        return numba.none(numba.types.Tuple(kinds)), generate

    return lambda *arguments: call(arguments)


@_intrinsic
def call_at(_: Any, pointer: Any, arguments: Any) -> Any:
    """Call the code at an `address`, with a tuple of arguments that may end in Nones."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        from numba.core import cgutils

        convention = context.call_conv
        kinds = tuple(kind for kind in arguments if kind != numba.none)
        kind = convention.get_function_type(numba.none, kinds)
        worker = builder.inttoptr(values[0], kind.as_pointer())
        unpacked = cgutils.unpack_tuple(builder, values[1], len(kinds))
        convention.call_function(builder, worker, numba.none, kinds, unpacked)
        return context.get_dummy_value()

    return numba.none(pointer, arguments), generate
