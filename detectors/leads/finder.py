"""Runs a QRS detector on each lead, and gives one series of beats."""

from collections.abc import Iterable, Iterator

from heartwire.detectors.leads.fusion import BeatFusion
from heartwire.detectors.leads.lead import Lead, Leads
from heartwire.detectors.pipeline import Pipeline
from heartwire.detectors.qrs.detector import QrsDetector
from heartwire.detectors.snapshot import Snapshot


class BeatFinder:
    """The detectors and the fusion are the pipeline's, so that each is stored and can fail alone.

    Attributes:
        fusion: None until the stream has had a second lead.
        first_detector: Until then, it alone finds the beats.
    """

    def __init__(
        self, leads: Leads, pipeline: Pipeline, detector: type[QrsDetector], saved: Snapshot | None
    ) -> None:
        self._leads, self._pipeline, self._kind = leads, pipeline, detector
        self._detectors: dict[Lead, QrsDetector] = {}
        self.fusion: BeatFusion | None = None
        self.follow_leads(saved)

    def follow_leads(self, saved: Snapshot | None = None) -> None:
        """Give each new lead a detector, and drop those of the leads that are gone."""
        pipeline, leads = self._pipeline, self._leads.all
        for gone in self._detectors.keys() - leads:
            del self._detectors[gone], pipeline.components[self._key(gone)]
        for lead in leads:
            if lead not in self._detectors:
                self._detectors[lead] = pipeline.add_detector(self._kind, self._key(lead), saved)
        self.first_detector = self._detectors[leads[0]]
        was_fused = saved is not None and BeatFusion.name in saved.stages
        if self.fusion is None and (len(leads) > 1 or was_fused):
            self.fusion = pipeline.add(BeatFusion, saved)

    def moments(self, start: int) -> Iterable[int]:
        """Give each sample from ``start`` on at which the fusion has something to decide."""
        assert self.fusion is not None
        heard: list[tuple[int, int, float, Lead]] = []
        for lead, detector in self._detectors.items():
            for position, decided in detector.detect(lead.ecg, start):
                heard.append((int(decided), lead.number, position, lead))
        count = self._leads.main.ecg.count
        return _in_turn(self.fusion, heard, count) if heard or self.fusion.due < count else ()

    def _key(self, lead: Lead) -> str:
        return f"{self._kind.name}.{lead.number}" if lead.number else self._kind.name


def _in_turn(
    fusion: BeatFusion, heard: list[tuple[int, int, float, Lead]], count: int
) -> Iterator[int]:
    heard.sort(reverse=True)
    while heard or fusion.due < count:
        now = heard[-1][0] if heard and heard[-1][0] < fusion.due else int(fusion.due)
        while heard and heard[-1][0] == now:
            _, _, position, lead = heard.pop()
            fusion.hear(lead, position, now)
        if now >= fusion.due or not fusion.only_waits:
            yield now
