"""Warnings about a trouble that lasts."""

import logging


class Warner:
    """Logs a warning, unless it is the same as the one before."""

    def __init__(self, logger: logging.Logger) -> None:
        self._logger = logger
        self._last = ""

    def warn(self, text: str) -> None:
        if text != self._last:
            self._last = text
            self._logger.warning("%s", text)

    def reset(self) -> None:
        """The trouble is over, so its return is news."""
        self._last = ""
