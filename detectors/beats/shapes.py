"""What the labeller knows of the wearer's beats in one lead."""

import msgspec
import numpy as np

from heartwire.detectors.beats import classifier, drift
from heartwire.detectors.beats.clusters import CLUSTER, CLUSTERS, NOT_TAUGHT
from heartwire.detectors.beats.features import FEATURES, SKELETONS, WEARER
from heartwire.detectors.beats.records import BEAT_LABELS, Cluster
from heartwire.detectors.beats.skeleton import SKELETON
from heartwire.detectors.beats.waveform import LEAD
from heartwire.detectors.conditioning import RATE_HZ
from heartwire.detectors.kernel import Record, new_state
from heartwire.detectors.leads.lead import Lead
from heartwire.detectors.state import Stateful


class BeatShapes(Stateful):
    """The templates and clusters of one lead.

    Attributes:
        inputs: The features of the beat last labelled.
        scores: What they made of each class.
    """

    stored = ("state", "clusters", "skeletons")

    def __init__(self, lead: Lead) -> None:
        self.lead = lead
        self.state = new_state(classifier.STATE)
        self.clusters = np.zeros(CLUSTERS, CLUSTER)
        self.skeletons = np.zeros(SKELETONS, SKELETON)
        self.inputs = np.zeros(FEATURES, np.float32)
        self.scores = np.zeros(len(BEAT_LABELS))

    def pass_over(self, main: "BeatShapes", position: float) -> bool:
        """Take the main lead's word for the beat at ``position``, unless this lead is new."""
        if is_done := classifier.pass_over(self.state, self.clusters, main.state):
            self.lead.beat = msgspec.structs.replace(main.lead.beat, position=position)
        return is_done

    def teach(self, number: int, label: int) -> bool:
        """Give a cluster its label, and tell whether it is one of this lead's."""
        is_it = (self.clusters["number"] == number) & (self.clusters["count"] > 0)
        self.clusters["taught"][is_it] = label
        return bool(is_it.any())

    def describe(self) -> list[Cluster]:
        """Return the clusters, the commonest of late first."""
        used = self.clusters[self.clusters["count"] > 0]
        return [_describe(cluster) for cluster in used[np.argsort(-used["weight"], kind="stable")]]

    def forget_wearer(self) -> None:
        """Start afresh. The clusters keep what they were taught, but no claim to be normal."""
        self.state[:] = new_state(classifier.STATE)
        self.clusters["weight"] = 0

    def forget_rhythm(self) -> None:
        for name in ("timing", "pattern", "paroxysm"):
            self.state["wearer"][name] = new_state(WEARER[name])

    def restart_if_drifted(self) -> bool:
        state = self.state[0]
        if has_drifted := drift.has_drifted(state["drift"]):
            drift.restart_templates(state["drift"], state["wearer"], self.clusters)
        return has_drifted


def _describe(cluster: Record) -> Cluster:
    taught = bool(cluster["taught"] != NOT_TAUGHT)
    wave_mv = cluster["wave"] - np.median(cluster["wave"])
    return Cluster(
        cluster=int(cluster["number"]),
        count=int(cluster["count"]),
        label=BEAT_LABELS[cluster["taught"] if taught else np.argmax(cluster["votes"])],
        taught=taught,
        fs=float(RATE_HZ),
        lead_s=LEAD / RATE_HZ,
        waveform_uv=np.rint(1000 * wave_mv).astype(np.int64).tolist(),
    )
