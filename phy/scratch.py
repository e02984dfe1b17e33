"""A kernel's working arrays, on its stack.

Taking one is a subtraction, and nothing counts references to it. Every kernel gets the same
memory, so it is often still in the cache.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .intrinsics import Operation

MOST_BYTES = 1 << 20
"""Of one array. A thread's stack has eight times as much."""
_CACHE_LINE_BYTES = 64


def _allocator(clears: bool) -> Operation:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind, given = signature.return_type, signature.args[0]
        if isinstance(given, types.Integer):
            pairs = [(values[0], given)]
        else:
            pairs = list(zip(cgutils.unpack_tuple(builder, values[0]), given, strict=True))
        shape = [context.cast(builder, *pair, types.intp) for pair in pairs]
        element = context.get_data_type(kind.dtype)
        strides = [context.get_constant(types.intp, context.get_abi_sizeof(element))]
        for length in reversed(shape):
            strides.insert(0, builder.mul(strides[0], length))
        n_bytes = strides.pop(0)
        is_too_big = builder.icmp_unsigned(">", n_bytes, n_bytes.type(MOST_BYTES))
        with cgutils.if_unlikely(builder, is_too_big):
            context.call_conv.return_user_exc(builder, MemoryError, ("too much for the stack",))
        memory = builder.alloca(ir.IntType(8), n_bytes)
        memory.align = _CACHE_LINE_BYTES
        if clears:
            cgutils.memset(builder, memory, n_bytes, 0)
        array = context.make_array(kind)(context, builder)
        data = builder.bitcast(memory, element.as_pointer())
        context.populate_array(
            array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None
        )
        return array._getvalue()

    def typed(context: Any, shape: Any, dtype: Any) -> Any:
        n_dimensions = 1 if isinstance(shape, types.Integer) else len(shape)
        return types.Array(dtype.dtype, n_dimensions, "C")(shape, dtype), generate

    made: Operation = intrinsic(typed)
    return made


scratch, zeroed_scratch = _allocator(clears=False), _allocator(clears=True)
"""As `np.empty` and `np.zeros`, for kernels alone. The array lasts until the kernel that took it
returns. So never return it, and do not take it in a loop."""
