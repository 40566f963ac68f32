"""The one way this package compiles code with numba."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Function = TypeVar("Function", bound=Callable[..., Any])

Samples = NDArray[np.float32]
Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
# A kernel's state is a one-element structured array; `state[0]` is its Record.
State = NDArray[np.void]
Record = Any


def kernel(function: Function) -> Function:
    """Compile ``function`` on first use, keeping IEEE arithmetic in source order."""
    return _compile(function, fastmath=False)


def reduction_kernel(function: Function) -> Function:
    """Like `kernel`, but sums may be reordered so that they vectorise.

    Only for sums whose length does not depend on how the input was cut into chunks, and for
    data that holds no NaN.
    """
    return _compile(function, fastmath={"reassoc", "nsz", "nnan"}, inline=True)


def new_state(layout: np.dtype[np.void]) -> State:
    """Return a zeroed kernel state."""
    return np.zeros(1, layout)


def _compile(function: Function, fastmath: bool | set[str], inline: bool = False) -> Function:
    # numba's cache watches a function's own file only, and would go on running the old code of
    # an imported kernel or constant. It names entries by qualname, so put the imports in there.
    function.__qualname__ += f"_{_fingerprint(function)}"
    options = {"fastmath": fastmath, "error_model": "numpy", "nogil": True, "forceinline": inline}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No writable cache folder: compile in every process instead.
        return cast(Function, numba.njit(**options)(function))


def _fingerprint(function: Callable[..., Any]) -> str:
    digest = hashlib.sha256()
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
