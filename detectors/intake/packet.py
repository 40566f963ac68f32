"""One message's worth of input, on its way to its place in the stream."""

from collections.abc import Sequence
from typing import Any, Self

import msgspec
import numpy as np

from heartwire.detectors.intake.delivery import Signal
from heartwire.detectors.kernel import Floats


class Packet(msgspec.Struct, gc=False):
    """Samples at ``fs``, or RR intervals in ms if that is None, stamped ``t`` by the sender.

    Attributes:
        other_leads: Of acceleration, the other two axes.
        ref: With ``stamp`` and ``first``, what a `Placement` needs. None if none is wanted.
    """

    t: float
    values: Floats
    duration_s: float
    fs: float | None = None
    millivolts_per_unit: float = 1.0
    contact: bool = True
    lead: str | None = None
    other_leads: dict[str, Floats] = {}
    kind: Signal = "ecg"
    backlog: bool = False
    sender: str | None = None
    ref: int | None = None
    stamp: float = 0.0
    first: int = 0

    @property
    def end_t(self) -> float:
        return self.t + self.duration_s

    @property
    def size(self) -> int:
        """How many values it holds, over all leads."""
        return len(self.values) * (1 + len(self.other_leads))

    @property
    def layout(self) -> list[object]:
        """What stays the same from one of a device's packets to the next."""
        return [self.fs, self.millivolts_per_unit, self.lead, *self.other_leads]

    def offset_s(self, index: int) -> float:
        """Return how long after ``t`` the value at ``index`` starts."""
        return index / self.fs if self.fs else float(self.values[:index].sum()) / 1000

    def index_at(self, offset_s: float) -> int:
        """Return how many values lie before ``offset_s``, to the nearest one."""
        if self.fs:
            return min(max(round(offset_s * self.fs), 0), len(self.values))
        middles_ms = self.values.cumsum() - self.values / 2
        return int(middles_ms.searchsorted(offset_s * 1000))

    def part(self, start: int, stop: int | None = None) -> Self:
        """Return some of the values, in arrays of their own: ours may still be the caller's."""
        values = self.values[start:stop].copy()
        return msgspec.structs.replace(
            self,
            t=self.t + self.offset_s(start),
            values=values,
            duration_s=len(values) / self.fs if self.fs else float(values.sum()) / 1000,
            other_leads={name: x[start:stop].copy() for name, x in self.other_leads.items()},
            first=self.first + start,
        )

    @classmethod
    def join(cls, packets: Sequence[Self]) -> Self:
        """Make one of consecutive packets of one layout, in single precision, to be kept."""
        first = packets[0]
        with np.errstate(over="ignore"):
            values = np.concatenate([each.values for each in packets], dtype=np.float32)
            others = {
                name: np.concatenate([x.other_leads[name] for x in packets], dtype=np.float32)
                for name in first.other_leads
            }
        return msgspec.structs.replace(first, values=values, other_leads=others, ref=None).part(0)

    def widened(self) -> Self:
        """Return what `join` made in the precision that the kernels take."""
        others = {name: each.astype(np.float64) for name, each in self.other_leads.items()}
        values = self.values.astype(np.float64)
        return msgspec.structs.replace(self, values=values, other_leads=others)

    def save(self) -> dict[str, Any]:
        return msgspec.structs.asdict(self)
