"""When a deviation of the ST level is an episode.

The rules are those of the Long-Term ST Database (Jager et al., Med. Biol. Eng. Comput. 41(2),
2003), applied as the readings come. The time beyond the protocol's level must be unbroken. We
depart from them with several leads: two that are both beyond the edge count as one vector.
"""

import math
from typing import Literal, NamedTuple

from heartwire.detectors.st.reading import STEP_S
from heartwire.detectors.state import Stateful

EDGE_UV = 50.0
_CLOSING_S = 30

Phase = Literal["idle", "candidate", "confirmed"]


class Protocol(NamedTuple):
    """An episode must stay at or beyond ``level_uv`` for ``hold_s``."""

    level_uv: float
    hold_s: float


PROTOCOLS = {"A": Protocol(75, 30), "B": Protocol(100, 30), "C": Protocol(100, 60)}


class EpisodeRule(Stateful):
    """Follows the deviation, a reading every `STEP_S`. One that is missing counts for nothing.

    Attributes:
        onset_s: When the deviation passed `EDGE_UV`.
        end_s: When it was last beyond that.
        strong_s: When it was last at the protocol's level, or else the onset.
    """

    stored = {
        "phase": "phase",
        "onset_s": "onset_s",
        "end_s": "end_s",
        "strong_s": "strong_s",
        "beyond_s": "_beyond_s",
        "within_s": "_within_s",
    }

    def __init__(self, protocol: Protocol) -> None:
        self.protocol = protocol
        self.phase: Phase = "idle"
        self.onset_s = self.end_s = self.strong_s = 0.0
        self._beyond_s = self._within_s = 0

    def step(self, time_s: float, deviation_uv: float, beside_uv: float = 0.0) -> Phase:
        """Take a reading. ``beside_uv`` is the largest deviation in another lead."""
        size_uv = abs(deviation_uv)
        # A shift between two leads' axes shows in neither at its full size.
        if size_uv > EDGE_UV and abs(beside_uv) > EDGE_UV:
            size_uv = math.hypot(size_uv, beside_uv)
        if size_uv > EDGE_UV:
            if self.phase == "idle":
                self.phase, self.onset_s, self.strong_s = "candidate", time_s, time_s
            self.end_s, self._within_s = time_s, 0
            if size_uv >= self.protocol.level_uv:
                self.strong_s = time_s
                self._beyond_s += STEP_S
            else:
                self._beyond_s = 0
            if self._beyond_s >= self.protocol.hold_s:
                self.phase = "confirmed"
        elif self.phase != "idle":
            self._beyond_s = 0
            self._within_s += STEP_S
            if self._within_s >= _CLOSING_S:
                self.reset()
        return self.phase

    def reset(self) -> None:
        self.phase, self._beyond_s, self._within_s = "idle", 0, 0
