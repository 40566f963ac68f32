"""What a stream's monitor has left out, and when that is to be said."""

import math

import msgspec

from heartwire.detectors.intake.delivery import REASONS, Reason

_SHOWN_INTERVAL_S = 10.0


class Losses(msgspec.Struct, kw_only=True):
    """Part of a checkpoint. Its times are those of arrival, so a replay decides the same.

    Attributes:
        unshown: The latest reason, until a finding has had it.
        barren: Why the latest live message brought nothing at all, if it did not.
        barren_t: Since when none has, or else when the publisher was last told so.
    """

    totals: dict[Reason, int] = {}
    unshown: Reason | None = None
    shown_t: float = -math.inf
    barren: Reason | None = None
    barren_t: float = 0.0

    def add(self, left_out: dict[Reason, int]) -> None:
        for reason, count in left_out.items():
            self.totals[reason] = self.totals.get(reason, 0) + count
            self.unshown = reason

    def take_unshown(self, received_t: float, *, is_last: bool) -> Reason | None:
        if not is_last and abs(received_t - self.shown_t) < _SHOWN_INTERVAL_S:
            return None
        reason, self.unshown, self.shown_t = self.unshown, None, received_t
        return reason

    def follow(
        self, left_out: dict[Reason, int], size: int, received_t: float, patience_s: float
    ) -> str | None:
        """Take what became of a live message of ``size`` values. Return an error, if one is due.

        A resend after a reconnect is over long before that.
        """
        if sum(count for x, count in left_out.items() if x != "extra_leads") < max(size, 1):
            self.barren = None
            return None
        if self.barren is None:
            self.barren_t = received_t
        self.barren = max(left_out, key=left_out.__getitem__)
        if received_t - self.barren_t < patience_s:
            return None
        self.barren_t = received_t
        return f"no new signal has arrived for {patience_s:g} s: {REASONS[self.barren]}"
