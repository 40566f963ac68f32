"""One message's worth of input, on its way to its place in the stream."""

from typing import Any, Self

import msgspec
import numpy as np

from heartwire.detectors.kernel import Floats


class Packet(msgspec.Struct, gc=False):
    """Samples at ``fs``, or RR intervals in ms if that is None, stamped ``t`` by the sender."""

    t: float
    values: Floats
    duration_s: float
    fs: float | None = None
    millivolts_per_unit: float = 1.0
    contact: bool = True
    lead: str | None = None
    other_leads: dict[str, Floats] = {}

    def offset_s(self, index: int) -> float:
        """Return how long after ``t`` the value at ``index`` starts."""
        return index / self.fs if self.fs else float(self.values[:index].sum()) / 1000

    def index_at(self, offset_s: float) -> int:
        """Return how many values lie before ``offset_s``, to the nearest one."""
        if self.fs:
            return min(max(round(offset_s * self.fs), 0), len(self.values))
        middles_ms = self.values.cumsum() - self.values / 2
        return int(middles_ms.searchsorted(offset_s * 1000))

    def drop_first(self, count: int) -> None:
        """Shorten the packet from its start."""
        offset_s = self.offset_s(count)
        self.t += offset_s
        self.duration_s -= offset_s
        self.values = self.values[count:]
        self.other_leads = {name: each[count:] for name, each in self.other_leads.items()}

    def own_values(self) -> None:
        """Copy the values, which may still be the caller's."""
        self.values = self.values.copy()
        self.other_leads = {name: each.copy() for name, each in self.other_leads.items()}

    def save(self) -> dict[str, Any]:
        return msgspec.structs.asdict(self) | {"values": self.values.astype("<f8").tobytes()}

    @classmethod
    def restore(cls, saved: dict[str, Any]) -> Self:
        packet = cls(**saved)
        packet.values = np.frombuffer(saved["values"], "<f8").astype(np.float64)
        return packet
