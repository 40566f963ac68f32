"""Whether a strap has been taken off, by its heart rate measurements."""

import math

from heartwire.stream.gateway.heart_rate import HeartRateMeasurement


class Wear:
    """A rate of 0 is also what a cardiac arrest gives, so it counts only after far longer than the
    strap's word that it has lost contact, and never while the strap says that it has contact.

    Attributes:
        is_off: Stays True until there is a sign of a wearer.
    """

    def __init__(self, *, no_contact_s: float, no_rate_s: float) -> None:
        self._no_contact_s, self._no_rate_s = no_contact_s, no_rate_s
        self._off_at_s = math.inf
        self.is_off = False

    def follow(self, measurement: HeartRateMeasurement | None, now_s: float) -> None:
        """Take a measurement, or only the time."""
        if measurement is not None:
            bpm, contact, rr_ms = measurement
            if contact or (contact is None and (bpm or any(rr_ms))):
                self._off_at_s = math.inf
            else:
                patience_s = self._no_rate_s if contact is None else self._no_contact_s
                self._off_at_s = min(self._off_at_s, now_s + patience_s)
        self.is_off = now_s >= self._off_at_s
