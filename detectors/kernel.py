"""The one way this package compiles code with numba."""

import contextlib
import functools
import hashlib
import logging
import sys
from collections.abc import Callable, Iterator, Mapping
from enum import Enum
from types import CodeType, FunctionType, ModuleType, NoneType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.registry import CPUDispatcher
from numba.extending import is_jitted
from numpy.typing import NDArray

from heartwire.detectors.kernel_cache import KernelCache
from heartwire.detectors.linking import UnitCompiler, callee_type

Function = TypeVar("Function", bound=Callable[..., Any])

Samples = NDArray[np.float32]
Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
# A kernel's state is a one-element structured array; `state[0]` is its Record.
State = NDArray[np.void]
Record = Any

_LITERALS = (int, float, complex, str, bytes, slice, NoneType, Enum, np.dtype, numba.types.Type)
_LIBRARIES = {"numba", "numpy", *sys.stdlib_module_names}


class Observer:
    """Hears of the kernels that the cache lacks. The last of `observers` is the one that does."""

    def on_miss(self, *, can_share: bool) -> None:
        """Python has called one. Other processes can compile for this one if ``can_share``."""

    def on_wait(self) -> None:
        """Another process is still compiling it."""

    def on_compiled(self, name: str) -> None:
        """It, or a kernel that it calls, is done. ``name`` is one of `kernel_names`."""

    def on_resume(self) -> None:
        """The call goes on, or has failed."""


observers = [Observer()]
kernel_names: list[str] = []  # Of all that have been imported, with their modules.


class _Kernel(CPUDispatcher):  # type: ignore[misc]
    @functools.cached_property
    def _numba_type_(self) -> Any:
        return callee_type(self)

    def compile(self, signature: object) -> object:
        cache = self._open_cache
        if cache and cache.holds(signature, self.targetctx.codegen()):
            return super().compile(signature)
        if self.__module__.startswith("heartwire."):
            _explain_the_wait()
        observer = observers[-1]
        with contextlib.ExitStack() as stack:
            stack.callback(observer.on_resume)
            observer.on_miss(can_share=cache is not None)
            if cache:
                stack.enter_context(cache.turn(observer.on_wait))
            return super().compile(signature)

    @functools.cached_property
    def _open_cache(self) -> KernelCache | None:
        # numba's cache watches a function's own file only, and would go on running the old code of
        # an imported kernel or constant. It names entries by qualname, so the fingerprint goes
        # there. That waits for the first use, when all that the kernel refers to has been defined.
        self.py_func.__qualname__ = f"{self.__qualname__}_{_fingerprint(self)}"
        try:
            self._cache = cache = KernelCache(self.py_func)
        except RuntimeError:  # With no writable cache folder, every process compiles.
            return None
        return cache


class _Progress(event.Listener):  # type: ignore[misc]
    def on_start(self, started: Any) -> None:
        pass

    def on_end(self, ended: Any) -> None:
        if isinstance(compiled := ended.data["dispatcher"], _Kernel):
            observers[-1].on_compiled(f"{compiled.__module__}.{compiled.__qualname__}")


event.register("numba:compile", _Progress())


@functools.cache
def _explain_the_wait() -> None:
    logging.getLogger(__name__).info("Compiling the detectors for this machine, this once.")


def kernel(function: Function) -> Function:
    """Compile ``function`` on first use, keeping IEEE arithmetic in source order.

    It can make no array. In return it counts no references, which otherwise takes two atomic
    operations for every slice.
    """
    return _compile(function)


def allocating_kernel(function: Function) -> Function:
    """Like `kernel`, but it may make arrays. Only its like can take one that it returns."""
    return _compile(function, _nrt=True)


def inline_kernel(function: Function) -> Function:
    """Like `kernel`, for a step of an innermost loop."""
    return _compile(function, forceinline=True)


def reduction_kernel(function: Function) -> Function:
    """Like `kernel`, but sums may be reordered so that they vectorise.

    Only for sums whose length does not depend on how the input was cut into chunks, and for
    data that holds no NaN.
    """
    return _compile(function, fastmath={"reassoc", "nsz", "nnan"}, forceinline=True)


def new_state(layout: np.dtype[np.void]) -> State:
    """Return a zeroed kernel state."""
    return np.zeros(1, layout)


def _compile(function: Function, **options: object) -> Function:
    defaults = {"fastmath": False, "forceinline": False, "error_model": "numpy", "_nrt": False}
    options = defaults | options | {"nopython": True, "no_cfunc_wrapper": True}
    kernel_names.append(f"{function.__module__}.{function.__qualname__}")
    if numba.config.DISABLE_JIT:
        return function
    return cast(Function, _Kernel(function, {}, options, UnitCompiler))


def _fingerprint(dispatcher: object) -> str:
    # numba checks Python's version and its own, which fixes LLVM's.
    parts = _describe((np.__version__, dispatcher), (), set())
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:12]


def _describe(value: Any, names: tuple[str, ...], seen: set[object]) -> Iterator[bytes]:
    """Yield all that numba would freeze of ``value``, in code that uses ``names``.

    The bytes are the same in every process, and wherever the source lies.
    """
    if isinstance(value, np.ndarray | np.generic):
        yield repr((value.dtype, value.shape)).encode() + value.tobytes()
    elif isinstance(value, _LITERALS):
        yield repr(value).encode()
    elif isinstance(value, tuple):
        yield repr((len(value), getattr(value, "_fields", None))).encode()
        for item in value:
            yield from _describe(item, names, seen)
    elif isinstance(value, set | frozenset):
        yield repr(sorted(map(repr, value))).encode()
    elif isinstance(value, CodeType):
        yield value.co_code + value.co_exceptiontable
        arguments = value.co_varnames[: value.co_argcount + value.co_kwonlyargcount]
        yield from _describe((value.co_names, arguments, value.co_consts), names, seen)
    elif is_jitted(value):
        options = tuple(sorted(value.targetoptions.items()))
        yield from _describe((options, value.py_func), names, seen)
    else:
        yield str(getattr(value, "__name__", type(value).__name__)).encode()
        visit = (id(value), () if isinstance(value, FunctionType) else names)
        if visit not in seen and not _is_from_library(value):
            seen.add(visit)
            yield from _describe(*_contents(value, names), seen)


def _contents(value: Any, names: tuple[str, ...]) -> tuple[object, tuple[str, ...]]:
    """Return what can be reached through a function, a module or a class, and by which names."""
    if isinstance(value, FunctionType):
        names = _names_in(value.__code__)
        cells = tuple(cell.cell_contents for cell in value.__closure__ or ())
        reached = _pick(value.__globals__, names)
        return (value.__code__, value.__defaults__, cells, reached), names
    if isinstance(value, ModuleType | type):
        return _pick(vars(value), (*names, "_fields")), names
    return (), names


def _names_in(code: CodeType) -> tuple[str, ...]:
    inner = (_names_in(each) for each in code.co_consts if isinstance(each, CodeType))
    return sum(inner, code.co_names)


def _pick(namespace: Mapping[str, object], names: tuple[str, ...]) -> tuple[object, ...]:
    return tuple((name, namespace[name]) for name in names if name in namespace)


def _is_from_library(value: object) -> bool:
    """Tell what only changes with the version of Python, numpy or numba."""
    module = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
    return str(module).partition(".")[0] in _LIBRARIES
