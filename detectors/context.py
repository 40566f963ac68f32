"""What a monitor offers to one of its stages."""

from collections.abc import Callable, Mapping
from typing import Any

import msgspec

from heartwire.detectors.alerts.episode import Episodes
from heartwire.detectors.alerts.manager import AlertManager
from heartwire.detectors.companions import Companions
from heartwire.detectors.conditioning.filters import FilteredEcg, View
from heartwire.detectors.errors import InputError
from heartwire.detectors.kernel import Samples
from heartwire.detectors.leads.lead import Leads
from heartwire.detectors.reporter import Reporter
from heartwire.detectors.settings import Settings
from heartwire.detectors.stage import LabelledBeat, Stage
from heartwire.detectors.weights import Weights


class Context(msgspec.Struct, kw_only=True, frozen=True):
    """A stage's way to its stream. Asking for what the stage has not declared raises `InputError`.

    ``settings``, `stream`, `leads` and the methods are public. The other fields serve the built-in
    stages' kernels, and may change in any release.
    """

    settings: Settings
    reporter: Reporter
    alerts: AlertManager
    weights: Callable[[str], Weights]
    announce: Callable[[LabelledBeat], None]
    companions: Companions
    ecg_leads: Leads | None
    pulse_signal: FilteredEcg | None
    owner: type[Stage] = Stage
    needed: Mapping[str, Stage | None] = {}

    @property
    def stream(self) -> str:
        return self.reporter.stream

    @property
    def leads(self) -> tuple[str, ...]:
        """The names of the ECG leads that can now be believed, the main one first."""
        return tuple(lead.title for lead in self.all_leads.voting)

    @property
    def all_leads(self) -> Leads:
        if self.ecg_leads is None:
            raise InputError('this stream has no ECG signal: add "ecg" to needs')
        return self.ecg_leads

    def need(self, name: str) -> Any:
        """Return a stage named in ``needs`` or ``uses``; of the latter, None if it is absent."""
        if name not in self.needed:
            raise _undeclared(name, "needs")
        return self.needed[name]

    def signal(
        self, start_s: float, end_s: float, view: View = "smooth", *, lead: str | None = None
    ) -> Samples:
        """Return the filtered ECG in mV at 250 Hz.

        It is known from 9.5 s to 0.14 s before now, since the last long gap, and NaN elsewhere.

        Args:
            view: ``wide`` is only resampled, ``smooth`` is low-passed at 35 Hz and free of mains,
                and ``qrs`` is the band around 14 Hz.
            lead: One of `leads`; by default the main one.
        """
        leads = self.all_leads
        chosen = (
            leads.main if lead is None else next((x for x in leads.all if x.title == lead), None)
        )
        if chosen is None:
            raise InputError(f"the stream has no lead {lead!r}")
        return chosen.ecg.between(start_s, end_s, self.reporter.now_s, view)

    def episodes(self, kind: str) -> Episodes:
        """Return the episodes of a kind in ``raises``. The monitor stores them itself."""
        if all(kind != each.name for each in self.owner.raises):
            raise _undeclared(kind, "raises")
        return self.alerts.episodes[kind]

    def report_features(
        self, values: Mapping[str, float | None], window_s: float, *, name: str = ""
    ) -> None:
        """Send measurements of the last ``window_s``. A ``name`` tells two at one moment apart."""
        for feature in values:
            if feature.partition(":")[0] not in self.owner.features:  # A lead's name may follow.
                raise _undeclared(feature, "features")
        self.reporter.features(name or f"{self.owner.name}.features", window_s, values)

    def report_finding(
        self,
        kind: str,
        label: str,
        confidence: float | None = None,
        reason: str = "",
        values: Mapping[str, float | None] | None = None,
        *,
        progress_share: float = 1.0,
    ) -> None:
        """Send a slow result of a kind in ``findings``."""
        if all(kind != each.name for each in self.owner.findings):
            raise _undeclared(kind, "findings")
        self.reporter.finding(kind, label, confidence, reason, values or {}, "", progress_share)


def _undeclared(name: str, declaration: str) -> InputError:
    return InputError(f"{name!r} is not declared in its {declaration}")
