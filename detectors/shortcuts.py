"""Spares numba's compiler work that has no bearing on the code that it makes."""

import contextlib
import gc
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from numba.core.compiler_lock import global_compiler_lock
from numba.core.targetconfig import ConfigStack
from numba.core.types.functions import BaseFunction

_T = TypeVar("_T")

_resolve_call = BaseFunction.get_call_type
_resolved: dict[object, tuple[Any, object]] = {}


def with_shortcuts(compile_kernel: Callable[[], _T]) -> _T:
    """Return what ``compile_kernel`` does. No other compilation is affected."""
    with _collector_paused(), replaced(BaseFunction, "get_call_type", _recall):
        return compile_kernel()


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """It would search the compiler's many objects again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextlib.contextmanager
def replaced(owner: object, name: str, value: object) -> Iterator[None]:
    """Change a part of numba for the block. Its lock keeps other threads' compilations out."""
    with global_compiler_lock:
        original = getattr(owner, name)
        setattr(owner, name, value)
        try:
            yield
        finally:
            setattr(owner, name, original)


def _recall(function: Any, context: Any, positional: Any, named: Any) -> Any:
    """Type a call once. numba tries every template of ``+`` or ``[]`` several times at each use."""
    flags = ConfigStack.top_or_none()
    inherited = flags and (flags.nrt, bool(flags.fastmath), flags.forceinline)
    call = (function, context, tuple(positional), tuple(dict(named).items()), inherited)
    if call not in _resolved:
        signature = _resolve_call(function, context, positional, named)
        _resolved[call] = signature, function.get_impl_key(signature)
    signature, function._impl_keys[signature.args] = _resolved[call]
    return signature
