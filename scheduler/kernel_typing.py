"""Types each call of a built-in or of NumPy once, which takes a fifth off the time to compile.

For every `a[i]` and `x + y`, Numba tries dozens of templates in turn, in each round of inference
and again as it lowers. It also compiles the likes of `np.empty` afresh for every set of a caller's
options, though only four of them matter.
"""

from functools import cache
from typing import Any

from numba.core import types
from numba.core.compiler import Flags
from numba.core.targetconfig import ConfigStack

_numbas_call_type: Any = types.BaseFunction.get_call_type
_known: dict[Any, tuple[Any, Any]] = {}


def remember_call_types(is_on: bool) -> None:
    """Only while our own kernels compile: a user's are left to Numba."""
    function_type: Any = types.BaseFunction
    function_type.get_call_type = _call_type if is_on else _numbas_call_type


def _call_type(function: Any, context: Any, args: Any, keywords: Any) -> Any:
    caller = ConfigStack.top_or_none()
    # The implementation that lowering will use. It is private to Numba, which works without us.
    chosen = getattr(function, "_impl_keys", None)
    if caller is None or chosen is None:
        return _numbas_call_type(function, context, args, keywords)
    fast_math = frozenset(caller.fastmath.flags if caller.fastmath else ())
    inherited = caller.nrt, fast_math, caller.error_model, caller.forceinline
    key = function, inherited, tuple(args), tuple(dict(keywords).items())
    if (known := _known.get(key)) is None:
        with ConfigStack().enter(_flags(*inherited)):
            signature = _numbas_call_type(function, context, args, keywords)
        known = _known[key] = signature, chosen[signature.args]
    signature, chosen[signature.args] = known
    return signature


@cache
def _flags(nrt: bool, fast_math: frozenset[str], error_model: str, forceinline: bool) -> Any:
    """The options that an implementation inherits from its caller, and no others."""
    flags: Any = Flags()
    flags.nrt, flags.fastmath = nrt, set(fast_math)
    flags.error_model, flags.forceinline = error_model, forceinline
    return flags
