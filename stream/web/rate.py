"""A limit on how often a connection may do something."""

import time


class RateLimit:
    """A token bucket that holds ``burst_s`` seconds' worth."""

    def __init__(self, per_s: float, burst_s: float = 2.0) -> None:
        self.per_s = per_s
        self._capacity = self._allowance = max(per_s * burst_s, 1.0)
        self._updated_s = time.monotonic()

    def take(self) -> bool:
        """Use up one turn, if there is one."""
        now_s = time.monotonic()
        earned = (now_s - self._updated_s) * self.per_s
        self._allowance, self._updated_s = min(self._allowance + earned, self._capacity), now_s
        if self._allowance < 1:
            return False
        self._allowance -= 1
        return True
