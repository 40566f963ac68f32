"""Sends a clean recording as a chest strap and its phone would."""

from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from heartwire.detectors.events import Event
from heartwire.detectors.kernel import Floats, Samples
from heartwire.detectors.monitor import Monitor


class StrapPacket(NamedTuple):
    t: float
    samples_uv: Floats


@dataclass(frozen=True, kw_only=True)
class Strap:
    """A device that is off its declared rate, behind a link that repeats and swaps packets.

    Attributes:
        jitter_s: The standard deviation of the error in each stamp.
    """

    true_fs: float = 130.4
    declared_fs: float = 130.0
    packet_samples: int = 73
    jitter_s: float = 0.03
    repeated_share: float = 0.01
    swapped_share: float = 0.01

    def sample_uv(self, samples_mv: Samples, fs: float) -> Floats:
        """Return the signal at the strap's true rate, in whole microvolts."""
        from scipy.signal import resample_poly

        ratio = Fraction(self.true_fs / fs).limit_denominator(10_000)
        resampled = resample_poly(samples_mv, ratio.numerator, ratio.denominator, padtype="edge")
        return np.rint(1000 * np.asarray(resampled, np.float64))

    def packets(self, samples_uv: Floats, seed: int) -> list[StrapPacket]:
        """Cut samples at the true rate into packets, in the order in which they arrive."""
        random = np.random.default_rng(seed)
        packets = [
            StrapPacket(
                first / self.true_fs + random.normal(0, self.jitter_s),
                samples_uv[first : first + self.packet_samples],
            )
            for first in range(0, len(samples_uv), self.packet_samples)
        ]
        for index in np.flatnonzero(random.random(len(packets) - 1) < self.swapped_share):
            packets[index], packets[index + 1] = packets[index + 1], packets[index]
        copies = 1 + (random.random(len(packets)) < self.repeated_share)
        return [each for each, count in zip(packets, copies, strict=True) for _ in range(count)]

    def send(self, packets: list[StrapPacket], monitor: Monitor) -> list[Event]:
        """Push the packets under the declared rate, and return every event."""
        events: list[Event] = []
        for t, samples_uv in packets:
            events += monitor.push_ecg(samples_uv, t=t, fs=self.declared_fs, unit="uV")
        return events + monitor.flush()
