"""Signs that an MQTT broker holds messages back or drops them. The protocol tells neither."""

import math

_LATE_S = 2.0
_LATE_FOR_S = 3.0
_LARGEST_CRYSTAL_DRIFT = 1e-4
_MOST_STREAMS = 100_000

_PACKET_IDS = 65_535
_TELLING_RUN = 20


class Lateness:
    """Compares each message's delay with its stream's shortest, since a device's clock may be off.

    A queue at the broker delays every stream. One prompt message shows that there is none.
    """

    def __init__(self) -> None:
        self._promptest: dict[str, tuple[float, float]] = {}  # The delay, and when it was seen.
        self._since_s, self._first_late_s = math.inf, 0.0

    def follow(self, stream: str, end_t: float, now_s: float) -> float | None:
        """Take a message whose signal ends at ``end_t``, on a clock that is never set.

        Return how late it is, if all have been late for a while and are not catching up.
        """
        if len(self._promptest) >= _MOST_STREAMS:
            self._promptest.clear()
        delay_s, seen_s = self._promptest.get(stream, (math.inf, now_s))
        delay_s = min(delay_s + _LARGEST_CRYSTAL_DRIFT * (now_s - seen_s), now_s - end_t)
        self._promptest[stream] = delay_s, now_s
        if (late_s := now_s - end_t - delay_s) < _LATE_S:
            self._since_s = math.inf
        elif self._since_s > now_s:
            self._since_s, self._first_late_s = now_s, late_s
        elif now_s - self._since_s >= _LATE_FOR_S:
            has_grown = late_s > self._first_late_s + _LATE_S / 4
            self._since_s, self._first_late_s = now_s, late_s
            return late_s if has_grown else None
        return None


class PacketIds:
    """mosquitto numbers a message before it looks for room in its queue, so a loss skips a number.

    Nothing is concluded of a broker that has not counted up steadily.
    """

    def __init__(self) -> None:
        self._last: int | None = None
        self._connection = 0
        self._run = 0.0

    def follow(self, packet_id: int, connection: int) -> int:
        """Return how many messages were dropped before this one."""
        last, self._last = self._last, packet_id
        if last is None or connection != self._connection:  # Some are sent again.
            self._connection = connection
            return 0
        skipped = (packet_id - last - 1) % _PACKET_IDS
        if skipped > _PACKET_IDS // 2:
            self._run = -math.inf  # It uses numbers again as they become free.
        self._run += not skipped
        return skipped if self._run >= _TELLING_RUN else 0
