"""What kernels need of LLVM, and numba does not offer."""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from heartwire.detectors.kernel import Samples

_SAMPLES = types.Array(types.float32, 1, "C")
_Choice = Callable[[Any, Any], Any]


def _choice(name: str) -> _Choice:
    def choose(typing_context: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            kind = arguments[0].type
            function = builder.module.declare_intrinsic(
                name, [kind], ir.FunctionType(kind, [kind, kind])
            )
            return builder.call(function, arguments, fastmath=("nnan", "nsz"))

        return left(left, left), generate

    return cast(_Choice, intrinsic(choose))


# For floats that are not NaN. A loop over these vectorises; one over ``max`` or ``if`` does not.
larger, smaller = _choice("llvm.maxnum"), _choice("llvm.minnum")


def _scratch(typing_context: Any, length: Any) -> Any:
    if not isinstance(length, types.IntegerLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        item = context.get_data_type(types.float32)
        data = cgutils.alloca_once(builder, item, length.literal_value)
        data.align = 32
        array = context.make_array(_SAMPLES)(context, builder)
        shape, size = (context.get_constant(types.intp, n) for n in (length.literal_value, 4))
        populate_array(array, data, [shape], [size], size, meminfo=None)
        return array._getvalue()

    return _SAMPLES(length), generate


scratch = cast(Callable[[int], Samples], intrinsic(prefer_literal=True)(_scratch))
"""In a kernel, return a constant number of unset values, which last until that kernel returns.

A kernel that allocates has to count references to each of its arguments, on every call.
"""
