"""Whether the signal can be trusted: ``quality`` events, ``poor_signal`` and ``signal_lost``."""

from typing import Any

import msgspec

from heartwire.detectors.contact import Contact
from heartwire.detectors.context import Context
from heartwire.detectors.events import QualityState
from heartwire.detectors.kinds import alert_kinds
from heartwire.detectors.pulse.judge import PulseJudge
from heartwire.detectors.silence import Silence
from heartwire.detectors.stage import NO_CONTACT, Stage
from heartwire.detectors.ventricular.review import VentricularReview
from heartwire.detectors.waveform.classifier import LeadWaveform, WaveformClassifier

_WORD_OF_A_STRAP_S = 3.0  # It takes about this long to say that it is off the skin.
_LONGEST_EMPTY_S = 10.0  # A strap sends no interval while it waits for a beat.
_BACK_S = 3.0
_GOOD_AGAIN_S = 10.0

# A single doubtful second already holds alerts back. The state needs this much added-up evidence.
_SUSPECT_ODDS = -1.0
_EVIDENCE = 3.0
_MOVING_ODDS = 0.5
_CLIPPED_SHARE = 0.15
_PLAIN_ODDS = -4.0
_CLEAR_VF_ODDS = 2.0
_HUM_SHARE = 0.5
_HISS_SHARE = 0.04
_TROUBLES = {"lost": "has no signal", "poor": "is outvoted", "warming_up": "is on trial"}


class SignalQuality(Stage):
    """Reports ``warming_up``, ``good``, ``poor`` and ``lost``, on change.

    An RR stream can be lost, but has no trace to be poor.

    Attributes:
        state: None before any signal.
        gates_alerts: Whether noise holds alerts back. Scoring turns it off to show its worth.
    """

    name, version = "quality", 3
    uses = ("waveform", "ventricular", "silence", "contact", "pulse")
    raises = alert_kinds("signal_lost", "poor_signal")
    stored = {
        "state": "state",
        "reason": "_reason",
        "since_s": "_since_s",
        "lost_s": "_lost_s",
        "back_s": "_back_s",
        "evidence": "_evidence",
        "poor_s": "_poor_for_s",
        "unworn": "_is_unworn",
        "leads": "_lead_states",
    }

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._waveform: WaveformClassifier | None = context.need("waveform")
        self._contact: Contact | None = context.need("contact")
        self._review: VentricularReview = context.need("ventricular")
        self._silence: Silence = context.need("silence")
        self._pulse: PulseJudge | None = context.need("pulse")
        self._lost_alert = context.episodes("signal_lost")
        self._poor_alert = context.episodes("poor_signal")
        self.gates_alerts = True
        self.state: QualityState | None = None
        self._reason = ""
        self._since_s = 0.0
        self._lost_s: float | None = None  # Kept until the signal has been back for a while.
        self._back_s = 0.0
        self._evidence = 0.0
        self._poor_for_s = 0
        self._is_unworn = False  # Samples come, but the state is ``lost`` all the same.
        self._lead_states: dict[str, QualityState] = {}  # As last reported.
        self._leads, self._companions = context.ecg_leads, context.companions

    def migrate(self, state: dict[str, Any], version: int) -> dict[str, Any]:
        return state  # Version 1 took every device for worn, and version 2 had one lead.

    @property
    def noisy_s(self) -> float:
        """The last moment at which the signal looked at all noisy."""
        return self.context.alerts.noisy_s

    @property
    def poor_s(self) -> float:
        """The last moment at which it was also reported as ``poor``."""
        return self.context.alerts.poor_s

    @property
    def is_unfed(self) -> bool:
        """Whether it is ``lost`` because nothing comes."""
        return self.state == "lost" and not self._is_unworn

    def on_beat(self, time_s: float, rr_s: float | None) -> None:
        if self.state == "warming_up" and rr_s is not None and not self._evidence:
            self._change(time_s, "good", "beats are being found")

    def on_second(self, now_s: float) -> None:
        if (contact := self._contact) and (contact.off_reason or self._is_unworn):
            self._follow_contact(contact, now_s)
        if self.state == "lost":
            self._raise_if_long_lost(now_s)
            return
        if self._lost_s is not None and now_s - self._back_s >= _BACK_S:
            self._lost_alert.finish(self._back_s, "the signal is back")
            self._lost_s = None
        if self._waveform and self._waveform.judged:
            odds, cause = self._judge(self._waveform.clearest)
            if odds > _SUSPECT_ODDS or self._evidence or self._poor_for_s or self.state == "poor":
                self._weigh(now_s, odds, cause)
        elif self._pulse and (verdict := self._pulse.judge(now_s)):
            self._weigh(now_s, *verdict)
        leads = self._leads
        if leads and (self._lead_states or (len(leads.all) > 1 and not leads.are_all_good)):
            self._name_leads(now_s)

    def on_signal_lost(self, since_s: float, reason: str) -> None:
        self._is_unworn = False
        self._lose(since_s, reason)
        if self._waveform is None and reason == NO_CONTACT:
            self.note_no_contact(_WORD_OF_A_STRAP_S)

    def note_no_contact(self, for_s: float) -> None:
        """Time the loss of an RR stream by its sender's stamps, since no second will pass."""
        is_long = for_s >= self.context.settings.signal_lost_s
        if is_long and self.state == "lost" and self._lost_s is not None:
            self._lost_alert.start(self._lost_s, NO_CONTACT)

    def note_no_signal(self, for_s: float, reason: str) -> None:
        """Note that by their stamps, messages have come for this long with nothing in them."""
        if for_s >= max(self.context.settings.signal_lost_s, _LONGEST_EMPTY_S):
            self._lose(self.context.reporter.now_s, reason)
            self._lost_alert.start(self._lost_s or 0.0, f"{reason}, for {for_s:.0f} s")

    def restate(self, time_s: float) -> None:
        """Say the state again, for those who have not heard it or have heard another since."""
        if self.state is not None:
            states = self._states() or msgspec.UNSET
            self.context.reporter.quality(time_s, self.state, self._reason, states)

    def on_signal_back(self, now_s: float) -> None:
        self._raise_if_long_lost(now_s)
        self._is_unworn = self.state == "lost" and bool(self._contact and self._contact.off_reason)
        if not self._is_unworn:
            self._back_s, self._evidence = now_s, 0.0
            self._change(now_s, "warming_up", "waiting for beats")

    def on_end(self, now_s: float) -> None:
        self._lost_s = None
        for alert in (self._lost_alert, self._poor_alert):
            alert.finish(now_s, "the stream ended")

    def _follow_contact(self, contact: Contact, now_s: float) -> None:
        if contact.off_reason and self.state != "lost":
            self._is_unworn = True
            self._lose(max(contact.off_s, self._since_s), contact.off_reason)
        elif self._is_unworn and not contact.off_reason:
            self.on_signal_back(now_s)
        if self._is_unworn:  # What passes for a beat now is none.
            self.context.alerts.noisy_s = self.context.alerts.poor_s = now_s

    def _lose(self, since_s: float, reason: str) -> None:
        self._change(since_s, "lost", reason)
        if self._lost_s is None:  # Contact that comes and goes adds up to one loss.
            self._lost_s = since_s

    def _raise_if_long_lost(self, now_s: float) -> None:
        if self._lost_s is not None and now_s - self._lost_s >= self.context.settings.signal_lost_s:
            self._lost_alert.start(
                self._lost_s, f"{self._reason}, for {now_s - self._lost_s:.0f} s"
            )

    def _judge(self, waveform: LeadWaveform) -> tuple[float, str]:
        """Return the log-odds that this second is poor, and the likeliest cause."""
        if waveform.is_overloaded:
            return 2.0, "the baseline is swinging"
        # Under upright beats a very clean baseline is as low and as still as a rail.
        is_plain = waveform.noise_odds < _PLAIN_ODDS and waveform.vf_odds < _PLAIN_ODDS
        is_clipped = waveform.clipped_share > _CLIPPED_SHARE and not is_plain
        is_vf = self._review.vf_odds > (_CLEAR_VF_ODDS if is_clipped else 0)
        is_standstill = self._silence.duration_s and self._contact and self._contact.had_rhythm
        if is_vf or waveform.is_still or is_standstill:
            return -2.0, ""  # Fibrillation and a standstill both look like noise, and are not.
        if is_clipped:
            return 2.0, "the signal is clipped"
        if waveform.hum_mv > _HUM_SHARE * waveform.height_mv:
            return 2.0, "mains hum"
        # Movement only confirms a doubt, so that it never holds back what a clean ECG shows.
        if waveform.noise_odds > _SUSPECT_ODDS and (motion := self._companions.motion):
            now_t = self.context.reporter.stamp(self.context.reporter.now_s)
            if (activity := motion.activity_at(now_t)) and activity.is_moving:
                return waveform.noise_odds + _MOVING_ODDS, "the wearer is moving"
        is_hiss = waveform.hiss_share > _HISS_SHARE
        return waveform.noise_odds, "muscle noise" if is_hiss else "motion"

    def _weigh(self, now_s: float, odds: float, cause: str) -> None:
        self._evidence = min(max(self._evidence + min(max(odds, -1.5), 2.0), 0.0), 2 * _EVIDENCE)
        if self._evidence >= _EVIDENCE and odds > 0:
            self._change(now_s, "poor", cause)
        elif self.state == "poor" and not self._evidence:
            self._change(now_s, "good", "the trace is clean again")
        if odds > _SUSPECT_ODDS and self.gates_alerts:
            self.context.alerts.noisy_s = now_s
            if self.state == "poor":
                self.context.alerts.poor_s = now_s

        if self.state == "poor":
            self._poor_for_s += 1
            has_rate = self._pulse is not None and self._pulse.tracked_bpm is not None
            if self._poor_for_s >= self.context.settings.poor_signal_s and not has_rate:
                reason = f"{self._reason} for {self._poor_for_s} s; rhythm alerts are held back"
                self._poor_alert.start(now_s - self._poor_for_s, reason)
        elif self._poor_for_s and now_s - self._since_s >= _GOOD_AGAIN_S:
            self._poor_for_s = 0
            self._poor_alert.finish(self._since_s, "the trace is clean again")

    def _change(self, time_s: float, state: QualityState, reason: str) -> None:
        if state != self.state:
            self.state, self._reason, self._since_s = state, reason, time_s
            self.context.reporter.quality(time_s, state, reason, self._states() or msgspec.UNSET)

    def _states(self) -> dict[str, QualityState]:
        """Return each lead's state, if there are several. None is better than the stream."""
        leads = self._leads.all if self._leads else ()
        if len(leads) < 2 or self.state is None:
            return {}
        is_all_alike = self.state == "lost"
        return {
            x.title: self.state if is_all_alike or x.state == "good" else x.state for x in leads
        }

    def _name_leads(self, now_s: float) -> None:
        """Tell when a lead loses or regains its say. The stream's own state stays as it is."""
        assert self._leads is not None and self.state is not None
        out: dict[str, QualityState]
        out = {lead.title: lead.state for lead in self._leads.all if lead.state != "good"}
        if out != self._lead_states:
            self._lead_states = out
            troubles = [f"lead {name} {_TROUBLES[state]}" for name, state in out.items()]
            others = f"the analysis rests on {', '.join(self.context.leads)}"
            reason, states = "; ".join([*troubles, others]), self._states() or msgspec.UNSET
            self.context.reporter.quality(now_s, self.state, reason, states, name="leads")
