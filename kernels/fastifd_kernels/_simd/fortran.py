"""Call the routines of SciPy's BLAS and LAPACK from a kernel that can be cached."""

from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.extending import get_cython_function_address, intrinsic

_ADDRESS = ir.IntType(8).as_pointer()


def _reference(context: Any, builder: ir.IRBuilder, kind: Any, value: ir.Value) -> ir.Value:
    if isinstance(kind, types.Array):
        pointer = context.make_array(kind)(context, builder, value).data
    else:
        with builder.goto_entry_block():  # inside a loop, each turn would take more of the stack
            pointer = builder.alloca(value.type)
        builder.store(value, pointer)
    return builder.bitcast(pointer, _ADDRESS)


def routine(module: str, name: str) -> Callable[[tuple[Any, ...]], None]:
    """A routine of `scipy.linalg`'s `module`. It takes one tuple, and gets the address of each entry.

    Integers and letters go as int64. The low bytes come first, so they suit any narrower type too.
    """
    symbol = f"fastifd_{name}"  # cached code cannot hold an address, which differs in each process
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.{module}", name))

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: list[ir.Value]) -> Any:
        references = [
            _reference(context, builder, kind, builder.extract_value(values[0], place))
            for place, kind in enumerate(signature.args[0])
        ]
        if symbol not in builder.module.globals:
            ir.Function(builder.module, ir.FunctionType(ir.VoidType(), [_ADDRESS] * len(references)), symbol)
        builder.call(builder.module.globals[symbol], references)
        return context.get_dummy_value()

    def resolve(typing_context: Any, arguments: Any) -> Any:
        return types.void(arguments), generate

    resolve.__name__ = name
    return intrinsic(resolve)
