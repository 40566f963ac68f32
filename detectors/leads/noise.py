"""What a lead's references may be learnt from."""

from heartwire.detectors.state import Stateful

_KNOWN_AFTER_S = 10
_LONG_S = 10


class Noise(Stateful):
    """Follows the stretches in which a lead is poor or outvoted.

    A stage holds its references through them. Noise is called so only after some seconds, and a
    lead that has never been clean has nothing to hold, so it learns on trial.

    Attributes:
        is_on: Whether the lead is in noise.
        holds: Whether it is, and has references that are worth holding.
        has_misled: Noise ended this second, and the references have seen little else.
        has_hidden_rhythm: Noise ended this second, too long for the intervals before it to count.
    """

    stored = {"lasted_s": "_lasted_s", "clean_s": "_clean_s", "is_on": "is_on", "holds": "holds"}

    def __init__(self) -> None:
        self._lasted_s = self._clean_s = 0
        self.is_on = self.holds = self.has_misled = self.has_hidden_rhythm = False

    def tick(self, *, is_on: bool, is_clean: bool) -> None:
        """Take the verdict on a second. A doubtful one is neither noise nor clean."""
        is_known, has_ended = self._clean_s >= _KNOWN_AFTER_S, self.is_on and not is_on
        self.has_misled = has_ended and not is_known
        self.has_hidden_rhythm = has_ended and self._lasted_s >= _LONG_S
        self.is_on, self.holds = is_on, is_on and is_known
        self._lasted_s = self._lasted_s + 1 if is_on else 0
        if not is_known:
            self._clean_s = 0 if is_on else self._clean_s + is_clean
