"""What is said when a monitor fails."""

import contextlib
import logging
import traceback
from collections.abc import Iterator

from heartwire.detectors.errors import InputError

logger = logging.getLogger(__name__)


def log_failure(name: str, error: Exception) -> str:
    """Log where a monitor failed, but not the error's text, which can hold samples."""
    frames = "".join(traceback.format_tb(error.__traceback__))
    logger.error("the monitor of %s failed with %s\n%s", name, type(error).__name__, frames)
    return f"its monitor failed with {type(error).__name__}"


@contextlib.contextmanager
def refusing_on_failure(name: str, what: str) -> Iterator[None]:
    """Guard something that only reads a monitor, which is then still sound if it fails."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"the {what} failed: {log_failure(name, error)}") from None
