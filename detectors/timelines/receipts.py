"""Accounts for what becomes of one signal's input."""

from heartwire.detectors.intake.delivery import Delivery, Reason, Signal
from heartwire.detectors.totals import Totals


class Receipts:
    """Tells the summary, and whoever delivers the message in hand.

    Attributes:
        left_out: How many values have been left out in every lead, since it was made.
    """

    def __init__(self, totals: Totals) -> None:
        self.totals = totals
        self.delivery: Delivery | None = None
        self.left_out = 0

    def count_values(self, kind: Signal, adjective: str, count: int) -> None:
        self.totals.count(f"{adjective}_{'intervals' if kind == 'rr' else 'samples'}", count)

    def leave_out(self, kind: Signal, reason: Reason, count: int) -> None:
        self.left_out += 0 if reason == "extra_leads" else count
        if reason != "empty":
            self.count_values(kind, "impossible" if reason == "in_seconds" else reason, count)
        if self.delivery is not None:
            self.delivery.left_out[reason] = self.delivery.left_out.get(reason, 0) + count
