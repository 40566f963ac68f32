"""What one of a stream's signals may know of the others."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from heartwire.detectors.intake.ppg import PpgIntake
    from heartwire.detectors.motion import Motion
    from heartwire.detectors.pulse.judge import PulseJudge


class Companions:
    """Each has its own clock, so they are asked in the sender's time, and may not know yet.

    Attributes:
        pulse: Weakly held, like ``pulse_intake``, since the pulse's own stages hold this.
        pulse_gives_rate: Whether the pulse is reporting the heart rate in the ECG's place.
    """

    def __init__(self) -> None:
        self.pulse: PulseJudge | None = None
        self.pulse_intake: PpgIntake | None = None
        self.motion: Motion | None = None
        self.pulse_gives_rate = False
