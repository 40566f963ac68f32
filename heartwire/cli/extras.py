"""The optional parts of an installation."""

from importlib.util import find_spec

from heartwire.detectors.errors import InputError


def need(module: str, extra: str, *, by: str) -> None:
    """Say which extra to install if ``module`` is missing."""
    if find_spec(module) is None:
        raise InputError(f"{by} needs the {extra} extra: in the clone, pip install '.[{extra}]'")
