"""The monitor that rhythm and AF are scored on."""

from heartwire.detectors.monitor import Kind
from heartwire.detectors.stage import Stage
from heartwire.lab.held_out import HeldOutMonitor


class RhythmMonitor(HeldOutMonitor):
    """The monitor that ships, less the stages that rhythm does not depend on."""

    def _stages(self, kind: Kind) -> dict[str, Stage]:
        labels = {"labels": self._new_labeller()} if kind == "ecg" else {}
        # Noise and graver alerts can hold an af alert back, so their stages stay.
        return {**labels, **self._alert_stages(kind), **self._rhythm_stages()}
