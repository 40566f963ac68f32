"""The ``conduction`` finding.

After Machiedo, *Klasifikacija srčanih ritmova neuronskom mrežom*, University of Zagreb, 2011: a
strip of seven beats goes through a network with no hidden layer. We give the network the widths
of the strip's average beat in place of 64 wavelet statistics, which describe the person more than
the block and do not carry over to new people.
"""

import math
from typing import Any

from heartwire.detectors.conduction import CONDUCTION, CONDUCTION_CLASSES, UNCERTAIN
from heartwire.detectors.conduction.strips import Strips
from heartwire.detectors.conduction.widths import LATE_R, MAIN_WAVE, SLOPE_SPAN, WIDTH_NAMES
from heartwire.detectors.context import Context
from heartwire.detectors.kernel import Floats
from heartwire.detectors.leads.lead import Lead, PerLead, as_first_lead
from heartwire.detectors.stage import LabelledBeat, Stage
from heartwire.detectors.state import Stateful

V1_NAMES = ("v1", "mcl1", "mcl")

_PACE = 0.4  # Two strips overturn a firm finding, and one odd strip does not.
_ADOPT, _ABANDON = 0.6, 0.3
_STALE_AFTER_S, _FRESH_S = 120.0, 30.0
_REASONS = {
    "normal": "the QRS complex is narrow",
    "LBBB": "the QRS complex is wide, and its main wave is broad",
    "RBBB": "the QRS complex is wide, and its main wave is sharp",
    UNCERTAIN: "the QRS complex is on the border between two classes",
}
_V1_REASONS = {
    "normal": "the QRS complex is narrow, with no late R wave in V1",
    "LBBB": "the QRS complex is wide, with no late R wave in V1",
    "RBBB": "the QRS complex is wide, and ends in a late R wave in V1",
}
_INCOMPLETE = {"RBBB": "V1 has a late R wave, but the complex is narrow: an incomplete block"}
_NO_V1_REASONS = {
    "normal": "the QRS complex is narrow; only V1 could show an incomplete right block",
    UNCERTAIN: "the QRS complex may be wide, and only V1 could tell the side",
}


class _LeadStrips(Stateful):
    stored = ("strips", "measured_s")

    def __init__(self, lead: Lead) -> None:
        self.lead, self.strips, self.measured_s = lead, Strips(lead.ecg), -math.inf


class ConductionFinding(Stage):
    """Reports normal conduction, a left or right bundle branch block, or doubt, on each change.

    A lone lead is taken for one like II. Of several, all tell the width and only V1 the side.

    Attributes:
        inputs: The late R wave of the last strip that had V1. Training reads it.
    """

    name, version = "conduction", 2
    needs = ("ecg", "labels", "quality")
    findings = (CONDUCTION,)
    stored = {
        "leads": "_leads",
        "beliefs": "_beliefs",
        "label": "_label",
        "measured_s": "_measured_s",
    }

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._leads = PerLead(context.all_leads, _LeadStrips)
        arrays = context.weights("conduction").arrays
        self._neurons: list[list[float]] = arrays["neurons"].tolist()
        self._v1_neuron: Floats | None = arrays.get("v1_neuron")
        self._beliefs: list[float] | None = None
        self._label: str | None = None
        self._measured_s = 0.0
        self.inputs: Floats | None = None

    def migrate(self, state: dict[str, Any], version: int) -> dict[str, Any]:
        return as_first_lead(state, "strips")

    def on_labelled_beat(self, beat: LabelledBeat) -> None:
        measured = []
        for each in self._leads.voting if beat.label in ("N", "S") else ():
            if each.strips.add(each.lead.beat):
                measured.append(each)
        if measured:
            self._take(measured, beat.time_s)
        elif beat.time_s - self._measured_s > _STALE_AFTER_S:
            self._beliefs = None
            reason = "no clean strip of normally conducted beats for two minutes"
            self._change(UNCERTAIN, None, reason, {})

    def on_signal_back(self, now_s: float) -> None:
        for each in self._leads.all:
            each.strips.restart()
        self._measured_s = now_s

    def on_end(self, now_s: float) -> None:
        # A resting ECG of ten seconds may hold fewer than seven beats.
        is_due = self._label is None and len(self._leads.all) > 1
        if is_due and (measured := [x for x in self._leads.voting if x.strips.finish()]):
            self._take(measured, now_s)

    def _take(self, measured: list[_LeadStrips], time_s: float) -> None:
        self._measured_s = time_s
        for each in measured:
            each.measured_s = time_s
        fresh = [each for each in self._leads.voting if time_s - each.measured_s < _FRESH_S]
        if fresh[0] is not measured[0]:  # Leads out of step would count each strip twice.
            return
        measures = fresh[0].strips.measures.tolist()
        if len(self._leads.all) == 1:
            blocked, left = self._ask(SLOPE_SPAN, measures), self._ask(MAIN_WAVE, measures)
            self._weigh([1 - blocked, blocked * left, blocked * (1 - left)], measures, {})
            return
        log_span = sum(math.log(x.strips.measures.item(SLOPE_SPAN)) for x in fresh) / len(fresh)
        measures[SLOPE_SPAN] = math.exp(log_span)
        blocked = self._ask(SLOPE_SPAN, measures)
        v1 = next((x.strips.measures for x in fresh if x.lead.title.casefold() in V1_NAMES), None)
        if v1 is not None:
            self.inputs = v1[LATE_R:].copy()
        if v1 is None or self._v1_neuron is None:
            self._weigh([1 - blocked, blocked / 2, blocked / 2], measures, _NO_V1_REASONS, True)
            return
        right = _logistic(self._v1_neuron @ [v1[LATE_R], 1.0])
        reasons = _V1_REASONS if blocked > 0.5 else _V1_REASONS | _INCOMPLETE
        self._weigh([(1 - right) * (1 - blocked), (1 - right) * blocked, right], measures, reasons)

    def _ask(self, width: int, measures: list[float]) -> float:
        """One neuron asks whether there is a block, and the other whether it is on the left."""
        gain, bias = self._neurons[width]
        return _logistic(gain * math.log(measures[width]) + bias)

    def _weigh(
        self,
        fresh: list[float],
        measures: list[float],
        reasons: dict[str, str],
        lacks_v1: bool = False,
    ) -> None:
        self._beliefs = beliefs = [
            old + _PACE * (new - old)
            for old, new in zip(self._beliefs or fresh, fresh, strict=True)
        ]
        strongest = max(beliefs)
        if strongest >= _ADOPT:
            label = CONDUCTION_CLASSES[beliefs.index(strongest)]
        elif self._is_still_plausible(beliefs) and (self._label == "normal" or not lacks_v1):
            return
        else:
            label = UNCERTAIN
        if label != self._label:
            values = dict(zip(WIDTH_NAMES, map(round, measures), strict=False))
            self._change(label, strongest, (_REASONS | reasons)[label], {**values})

    def _is_still_plausible(self, beliefs: list[float]) -> bool:
        label = self._label
        return label in CONDUCTION_CLASSES and beliefs[CONDUCTION_CLASSES.index(label)] > _ABANDON

    def _change(
        self, label: str, confidence: float | None, reason: str, values: dict[str, float | None]
    ) -> None:
        if label != self._label:
            self._label = label
            self.context.report_finding("conduction", label, confidence, reason, values)


def _logistic(odds: float) -> float:
    return 0.5 + 0.5 * math.tanh(odds / 2)
