"""A kernel asks for values before it needs them, so that arithmetic hides the wait for them."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

from imfg.kernels import interpreted
from imfg.kernels.jit import intrinsic

# These are the arguments of llvm.prefetch, from LLVM's language reference.
_FOR_READING = ir.IntType(32)(0)
_INTO_SECOND_LEVEL = ir.IntType(32)(2)
_AS_DATA = ir.IntType(32)(1)


@intrinsic(interpreted.prefetch)
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """This asks for the cache line at array[index]. As a mere hint, it may point past the end."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        array_type = signature.args[0]
        place = cgutils.unpack_tuple(builder, values[1])
        memory = context.make_array(array_type)(context, builder, values[0])
        item = cgutils.get_item_pointer(context, builder, array_type, memory, place)
        address = builder.bitcast(item, cgutils.voidptr_t)
        arguments = address, _FOR_READING, _INTO_SECOND_LEVEL, _AS_DATA
        prototype = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        hint = cgutils.get_or_insert_function(builder.module, prototype, "llvm.prefetch.p0")
        builder.call(hint, arguments)

    return types.void(array, types.UniTuple(types.intp, array.ndim)), emit
