"""The one way this package compiles code with numba."""

import hashlib
import logging
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numpy.typing import NDArray

Function = TypeVar("Function", bound=Callable[..., Any])

Samples = NDArray[np.float32]
Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
# A kernel's state is a one-element structured array; `state[0]` is its Record.
State = NDArray[np.void]
Record = Any


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Explains the wait, once, when a kernel is not in the cache."""

    _has_told = False

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__
        if not self._has_told and module.startswith("heartwire."):
            self._has_told = True
            logging.getLogger(__name__).info(
                "Compiling the detectors for this machine. That takes up to two minutes, once."
            )

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())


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
    # numba's cache watches a function's own file only, and would go on running the old code of
    # an imported kernel or constant. It names entries by qualname, so put the imports in there.
    function.__qualname__ += f"_{_fingerprint(function)}"
    options = {
        "fastmath": False,
        "forceinline": False,
        "error_model": "numpy",
        "_nrt": False,
    } | options
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No writable cache folder: compile in every process instead.
        return cast(Function, numba.njit(**options)(function))


def _fingerprint(function: Callable[..., Any]) -> str:
    digest = hashlib.sha256(_source(__file__))
    for name, value in sorted(function.__globals__.items()):
        if hasattr(value, "py_func") and value.py_func.__module__ != function.__module__:
            digest.update(_source(value.py_func.__code__.co_filename))
            digest.update(value.py_func.__qualname__.encode())
        elif name.isupper() and isinstance(value, int | float | np.ndarray):
            digest.update(np.asarray(value).tobytes())
    return digest.hexdigest()[:8]


@cache
def _source(path: str) -> bytes:
    return Path(path).read_bytes()
