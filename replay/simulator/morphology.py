"""The shape of a wearer's beats, as a sum of bell-shaped waves."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from heartwire.detectors.errors import InputError
from heartwire.replay.simulator.heart import Heartbeat

# How far a beat's waves reach from its peak.
REACH_BEFORE_S = 0.35
REACH_AFTER_S = 0.8

# Of the P, Q, R, S and T waves, and of a ventricular beat. V1 has a small r and a deep S.
_GAINS = {
    "II": (1.0, 1.0, 1.0, 1.0, 1.0, 1.0),
    "V1": (0.5, -2.5, -0.8, 0.1, -0.4, 0.9),
    "V5": (0.7, 0.8, 1.2, 0.7, 1.2, -0.8),
}


class Wave(NamedTuple):
    """A Gaussian with one width before its peak and another after it."""

    peak_s: float
    height_mv: float
    rise_s: float
    fall_s: float

    def times(self, gain: float) -> "Wave":
        return self._replace(height_mv=gain * self.height_mv)

    def at(self, offsets_s: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the wave's millivolts at these offsets from the beat."""
        from_peak_s = offsets_s - self.peak_s
        widths_s = np.where(from_peak_s < 0, self.rise_s, self.fall_s)
        return self.height_mv * np.exp(-0.5 * (from_peak_s / widths_s) ** 2)


@dataclass(frozen=True)
class Morphology:
    """One wearer's waves, as seen in a lead like II."""

    p_wave: Wave
    qrs: tuple[Wave, ...]
    t_height_mv: float
    ventricular_qrs: tuple[Wave, ...]
    qtc_s: float

    @classmethod
    def random(cls, rng: np.random.Generator) -> Self:
        """Draw a wearer from within normal limits."""
        between = rng.uniform
        r_mv, r_width_s = between(0.9, 1.6), between(0.009, 0.012)
        ectopic_mv = r_mv * between(1.0, 1.4) * (1 if rng.random() < 0.6 else -1)
        return cls(
            p_wave=Wave(-between(0.14, 0.17), between(0.08, 0.16), 0.022, 0.018),
            qrs=(
                Wave(-2.5 * r_width_s, -r_mv * between(0.04, 0.13), 0.007, 0.007),
                Wave(0.0, r_mv, r_width_s, 0.9 * r_width_s),
                Wave(2.5 * r_width_s, -r_mv * between(0.1, 0.35), 0.008, 0.012),
            ),
            t_height_mv=r_mv * between(0.16, 0.28),
            ventricular_qrs=(
                Wave(0.0, ectopic_mv, between(0.020, 0.026), between(0.017, 0.022)),
                Wave(0.065, -ectopic_mv * between(0.15, 0.3), 0.018, 0.035),
            ),
            qtc_s=between(0.38, 0.42),
        )

    def in_lead(self, lead: str) -> Self:
        """Return the waves as ``II``, ``V1`` or ``V5`` sees them."""
        if lead not in _GAINS:
            raise InputError(f"the simulator has the leads {', '.join(_GAINS)}; not {lead!r}")
        p, q, r, s, t, ventricular = _GAINS[lead]
        return replace(
            self,
            p_wave=self.p_wave.times(p),
            qrs=tuple(map(Wave.times, self.qrs, (q, r, s))),
            t_height_mv=t * self.t_height_mv,
            ventricular_qrs=tuple(wave.times(ventricular) for wave in self.ventricular_qrs),
        )

    def waves(self, beat: Heartbeat) -> list[Wave]:
        """Return the waves of one beat."""
        qt_s = self.qtc_s * min(beat.recent_rr_s, 1.8) ** (1 / 3)  # Fridericia's relation.
        if beat.label == "V":
            discordant_mv = -0.32 * self.ventricular_qrs[0].height_mv
            t_wave = Wave(0.68 * qt_s, discordant_mv, 0.17 * qt_s, 0.12 * qt_s)
            return [*self.ventricular_qrs, t_wave]
        waves = [*self.qrs, Wave(0.68 * qt_s, self.t_height_mv, 0.15 * qt_s, 0.095 * qt_s)]
        if beat.label == "S":  # A focus low in the atrium: closer to the AV node, and inverted.
            waves.append(self.p_wave._replace(peak_s=-0.12, height_mv=-0.7 * self.p_wave.height_mv))
        elif beat.has_p_wave:
            waves.append(self.p_wave)
        return waves
