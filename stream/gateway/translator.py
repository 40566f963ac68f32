"""Turns a strap's notifications into messages, and gives them their times."""

import math
from typing import NamedTuple

from heartwire.stream.gateway import heart_rate, polar
from heartwire.stream.messages import RrMessage, SignalMessage, acc_message, ecg_message

_LARGEST_CRYSTAL_DRIFT = 1e-4
_LONGEST_DELAY_S = 5.0


class Notification(NamedTuple):
    """What a characteristic sent, and the Unix time at which that arrived."""

    uuid: str
    data: bytes
    arrival_t: float


class Translator:
    """Makes the messages of one stream: Polar's ECG and motion if ``ecg``, else RR intervals.

    Attributes:
        beatless_s: How long the measurements have had no interval, without a loss of contact.
    """

    def __init__(self, stream: str, *, ecg: bool) -> None:
        self._stream = stream
        self.ecg = ecg
        self._contact = True
        self._offset_s = math.inf  # From the strap's clock to ours.
        self._last_arrival_t = 0.0
        self._news_t: float | None = None
        self.beatless_s = 0.0

    def translate(self, notification: Notification) -> SignalMessage | None:
        """Return the message for a notification, if it makes one, or raise `InputError`."""
        uuid, data, arrival_t = notification
        if uuid == polar.DATA_UUID and not self.ecg:
            return None
        if uuid == polar.DATA_UUID and polar.is_acc_frame(data):
            last_ns, samples_mg = polar.decode_acc_frame(data)
            t = self._to_unix(last_ns / 1e9, arrival_t) - (len(samples_mg) - 1) / polar.ACC_FS
            x, y, z = zip(*samples_mg, strict=True)
            return acc_message(self._stream, x, y, z, t=t, fs=polar.ACC_FS, unit="mg")
        if uuid == polar.DATA_UUID:
            frame = polar.decode_ecg_frame(data)
            last_t = self._to_unix(frame.last_sample_ns / 1e9, arrival_t)
            return ecg_message(
                self._stream,
                frame.samples_uv,
                t=last_t - (len(frame.samples_uv) - 1) / polar.ECG_FS,
                fs=polar.ECG_FS,
                unit="uV",
                contact=self._contact,
            )
        measurement = heart_rate.decode_heart_rate(data)
        self._contact = measurement.contact is not False
        if self.ecg:
            return None
        rr_ms = [each for each in measurement.rr_ms if each]
        # One without intervals would pass for a sign of life. Only the first is sent, to open the
        # stream, so that its silence raises `no_data`.
        if self._news_t is not None and self._contact and not rr_ms:
            self.beatless_s = arrival_t - self._news_t
            return None
        self._news_t, self.beatless_s = arrival_t, 0.0
        t = arrival_t - sum(rr_ms) / 1000
        return RrMessage(stream=self._stream, t=t, rr_ms=rr_ms, contact=self._contact)

    def _to_unix(self, strap_s: float, arrival_t: float) -> float:
        """Keep the strap's even spacing, and tie it to the frame that reached us fastest."""
        seen_offset_s = arrival_t - strap_s
        self._offset_s += _LARGEST_CRYSTAL_DRIFT * (arrival_t - self._last_arrival_t)
        self._last_arrival_t = arrival_t
        if not self._offset_s <= seen_offset_s <= self._offset_s + _LONGEST_DELAY_S:
            self._offset_s = seen_offset_s
        return strap_s + self._offset_s
