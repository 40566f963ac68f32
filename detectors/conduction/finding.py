"""The ``conduction`` finding.

After Machiedo, *Klasifikacija srčanih ritmova neuronskom mrežom*, University of Zagreb, 2011: a
strip of seven beats goes through a network with no hidden layer. We give the network the widths
of the strip's average beat in place of 64 wavelet statistics, which describe the person more than
the block and do not carry over to new people.
"""

import math

from heartwire.detectors.conduction import CONDUCTION, CONDUCTION_CLASSES, UNCERTAIN
from heartwire.detectors.conduction.strips import Strips
from heartwire.detectors.conduction.widths import WIDTH_NAMES
from heartwire.detectors.context import Context
from heartwire.detectors.stage import LabelledBeat, Stage

_PACE = 0.4  # Two strips overturn a firm finding, and one odd strip does not.
_ADOPT, _ABANDON = 0.6, 0.3
_STALE_AFTER_S = 120.0
_REASONS = {
    "normal": "the QRS complex is narrow",
    "LBBB": "the QRS complex is wide, and its main wave is broad",
    "RBBB": "the QRS complex is wide, and its main wave is sharp",
    UNCERTAIN: "the QRS complex is on the border between two classes",
}


class ConductionFinding(Stage):
    """Reports normal conduction, a left or right bundle branch block, or doubt, on each change."""

    name = "conduction"
    needs = ("ecg", "labels")
    findings = (CONDUCTION,)
    stored = {
        "strips": "_strips",
        "beliefs": "_beliefs",
        "label": "_label",
        "measured_s": "_measured_s",
    }

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._strips = Strips(context.ecg)
        self._neurons: list[list[float]] = context.weights("conduction").arrays["neurons"].tolist()
        self._beliefs: list[float] | None = None
        self._label: str | None = None
        self._measured_s = 0.0

    def on_labelled_beat(self, beat: LabelledBeat) -> None:
        if self._strips.add(beat):
            self._measured_s = beat.time_s
            self._weigh(self._strips.widths_ms.tolist())
        elif beat.time_s - self._measured_s > _STALE_AFTER_S:
            self._beliefs = None
            reason = "no clean strip of normally conducted beats for two minutes"
            self._change(UNCERTAIN, None, reason, {})

    def on_signal_back(self, now_s: float) -> None:
        self._strips.restart()
        self._measured_s = now_s

    def _weigh(self, widths_ms: list[float]) -> None:
        # One neuron asks whether there is a block, and the other on which side.
        blocked, left = (
            0.5 + 0.5 * math.tanh((gain * math.log(width_ms) + bias) / 2)
            for (gain, bias), width_ms in zip(self._neurons, widths_ms, strict=True)
        )
        fresh = [1 - blocked, blocked * left, blocked * (1 - left)]
        self._beliefs = beliefs = [
            old + _PACE * (new - old)
            for old, new in zip(self._beliefs or fresh, fresh, strict=True)
        ]
        strongest = max(beliefs)
        if strongest >= _ADOPT:
            label = CONDUCTION_CLASSES[beliefs.index(strongest)]
        elif self._is_still_plausible(beliefs):
            return
        else:
            label = UNCERTAIN
        if label != self._label:
            values = dict(zip(WIDTH_NAMES, map(round, widths_ms), strict=True))
            self._change(label, strongest, _REASONS[label], {**values})

    def _is_still_plausible(self, beliefs: list[float]) -> bool:
        label = self._label
        return label in CONDUCTION_CLASSES and beliefs[CONDUCTION_CLASSES.index(label)] > _ABANDON

    def _change(
        self, label: str, confidence: float | None, reason: str, values: dict[str, float | None]
    ) -> None:
        if label != self._label:
            self._label = label
            self.context.report_finding("conduction", label, confidence, reason, values)
