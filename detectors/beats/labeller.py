"""The stage that labels beats, takes corrections and answers for the knowledge base."""

from typing import Any

import numpy as np

from heartwire.detectors.beats import classifier, drift, knowledge
from heartwire.detectors.beats.clusters import CLUSTER, CLUSTERS, NOT_TAUGHT
from heartwire.detectors.beats.features import (
    FEATURES,
    NORMAL_LIKENESS_FEATURE,
    NOVELTY_FEATURE,
    PAROXYSM_FEATURE,
    SKELETONS,
)
from heartwire.detectors.beats.learner import WearerModel
from heartwire.detectors.beats.records import BEAT_LABELS, Cluster, SimilarBeat
from heartwire.detectors.beats.skeleton import SKELETON
from heartwire.detectors.beats.waveform import LARGEST_SHIFT, LEAD
from heartwire.detectors.conditioning import RATE_HZ
from heartwire.detectors.context import Context
from heartwire.detectors.errors import InputError
from heartwire.detectors.events import Label, event_id
from heartwire.detectors.kernel import Record, State, new_state
from heartwire.detectors.kinds import FindingKind
from heartwire.detectors.layout import FeatureTable
from heartwire.detectors.stage import LabelledBeat, Stage

_TIMEOUT_S = 2.5
_PACED = BEAT_LABELS.index("Q")
_SPIKE_SCORE = 15.0  # A spike outweighs the forests, and teaching outweighs a spike.


class BeatLabeller(Stage):
    """Labels each beat when the next is found, or after `_TIMEOUT_S` without one.

    Attributes:
        inputs: The features of the beat last labelled. Training reads them.
    """

    name, version = "labels", 2
    needs = ("ecg",)
    findings = (FindingKind("beat_shape"),)
    stored = {
        "state": "_state",
        "clusters": "_clusters",
        "skeletons": "_skeletons",
        "stored": "_stored",
        "keys": "_keys",
        "learner": "_learner",
        "waiting": "_waiting",
        "waiting_label": "_waiting_label",
        "corrections": "_corrections",
        "live": "_live",
    }

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._reporter, self._ecg, weights = context.reporter, context.ecg, context.weights("beats")
        forests, pair_tree = weights.arrays["forests"], weights.arrays["pair_tree"]
        self._model = forests, weights.arrays.get("prematurity", pair_tree[:0]), pair_tree
        self._state = new_state(classifier.STATE)
        self._clusters = np.zeros(CLUSTERS, CLUSTER)
        self._skeletons = np.zeros(SKELETONS, SKELETON)
        self._stored = np.zeros(knowledge.STORED_BEATS, knowledge.STORED_BEAT)
        self._keys = FeatureTable(knowledge.KEY_NAMES, knowledge.STORED_BEATS, np.int8(0))
        self._learner = WearerModel(context)
        self._waiting: list[float] | None = None  # Its time, stamp, position and interval or 0.
        self._waiting_label: int | None = None  # Feedback that came before the label.
        self._corrections = 0
        self._live = False
        self.inputs = np.zeros(FEATURES, np.float32)
        self._scores = np.zeros(len(BEAT_LABELS))

    def migrate(self, state: dict[str, Any], version: int) -> dict[str, Any]:
        """Version 1 had unnamed keys, and for each corrected beat its push on each class."""
        old, keys = state["stored"], FeatureTable(self._keys.names, len(self._stored), np.int8(0))
        names, beats = list(knowledge.KEY_UNITS), np.zeros_like(self._stored)
        keys.load({"names": names[:32], "values": old["key"]})
        beats[["t", "cluster", "label"]] = old[["t", "cluster", "label"]]
        beats["proposed"] = old["scores"].argmax(axis=1)
        rows = {key.tobytes(): row for row, key in enumerate(old["key"])}
        learner, core = WearerModel(self.context), state["state"]
        examples = state.pop("examples")[: core["examples"][0]]
        for number, (pushes, label, key) in enumerate(examples):
            x = dict(zip(names, key / knowledge.STEPS_PER_DEVIATION, strict=False))
            row = rows.get(key.tobytes())
            t = f"forgotten {number}" if row is None else float(beats["t"][row])
            learner.review(x, label, pushes.argmin() if pushes[label] > 0.5 else label, t)
        known = beats[: core["wearer"]["beats"][0]]
        for _ in examples[:20]:  # So few that no example is crowded out.
            learner.presume(known, keys.values, np.inf)
        parts = {"stored": beats, "keys": keys.save(), "learner": learner.save()}
        return state | parts | {"state": core[["wearer", "drift"]]}

    def on_beat(self, time_s: float, rr_s: float | None) -> None:
        position = self._ecg.position(time_s)
        self._label_waiting(rr_s or 0.0, position if rr_s else None)
        self._waiting = [time_s, self._reporter.stamp(time_s), position, rr_s or 0.0]

    def on_second(self, now_s: float) -> None:
        if self._waiting and now_s - self._waiting[0] >= _TIMEOUT_S:
            self._label_waiting(_TIMEOUT_S if self._live else 0.0)

    def on_signal_lost(self, since_s: float, reason: str) -> None:
        self._live = False
        self._label_if_cut_off()

    def on_signal_back(self, now_s: float) -> None:
        self._live = True
        self._label_if_cut_off()

    def on_end(self, now_s: float) -> None:
        self._label_waiting(0.0)

    @property
    def in_paroxysm(self) -> bool:
        """Whether the beat last labelled is in a fast rhythm that began at a stroke."""
        return self.inputs.item(PAROXYSM_FEATURE) > 0

    def correct_beat(self, t: float, label: str) -> None:
        """Relabel the beat at ``t`` and learn from it."""
        index = BEAT_LABELS.index(label)
        if self._waiting and abs(self._waiting[1] - t) <= knowledge.NEAREST_S / 2:
            self._waiting_label = index
        else:
            self._learn(knowledge.find_beat(self._known_beats(), t), index)

    def correct_cluster(self, number: int, label: str) -> None:
        """Relabel the stored beats of a cluster, and those that join it later."""
        index = BEAT_LABELS.index(label)
        slots = np.flatnonzero((self._clusters["number"] == number) & (self._clusters["count"] > 0))
        if not len(slots):
            raise InputError(f"stream {self._reporter.stream!r} has no cluster {number} now")
        self._clusters["taught"][slots] = index
        beats = self._known_beats()
        members = np.flatnonzero((beats["cluster"] == number) & (beats["label"] != index))
        for member in members[np.argsort(beats["t"][members])]:
            self._relabel(beats[member], index)

    def clusters(self) -> list[Cluster]:
        """Return the clusters, the commonest of late first."""
        used = self._clusters[self._clusters["count"] > 0]
        return [_describe(cluster) for cluster in used[np.argsort(-used["weight"], kind="stable")]]

    def similar_beats(self, t: float, count: int, metric: str) -> list[SimilarBeat]:
        return knowledge.similar_beats(self._known_beats(), self._keys.values, t, count, metric)

    def _known_beats(self) -> State:
        return self._stored[: self._state[0]["wearer"]["beats"]]

    def _newest(self) -> int:
        return int(self._state[0]["wearer"]["beats"] - 1) % knowledge.STORED_BEATS

    def _label_if_cut_off(self) -> None:
        if self._waiting and self._waiting[2] < self._ecg.segment_first:
            self._label_waiting(0.0)

    def _label_waiting(self, after_s: float, next_position: float | None = None) -> None:
        if self._waiting is None:
            return
        (time_s, t, position, before_s), self._waiting = self._waiting, None
        ecg, reporter = self._ecg, self._reporter
        index, confidence, v_chance, cluster, p_wave, is_arrhythmic_pair, may_have_drifted = (
            classifier.classify(
                self._state,
                self._clusters,
                self._skeletons,
                self._stored,
                self._keys.values,
                *self._model,
                ecg.rows,
                ecg.first,
                max(position, ecg.first + LEAD + LARGEST_SHIFT + 0.0),
                -1.0 if next_position is None else next_position,
                before_s,
                after_s,
                t,
                self.inputs,
                self._scores,
            )
        )
        if ecg.spikes and ecg.is_paced(position):
            self._scores[_PACED] += _SPIKE_SCORE
            joined = self._clusters[self._state[0]["wearer"]["slot"]]
            beat = self._stored[self._newest()]
            index, confidence, v_chance = classifier.revise(beat, joined, self._scores)
            beat["proposed"] = index
        if self._learner.examples:
            beat, key = self._stored[row := self._newest()], self._keys.values[row]
            scores = self._scores + self._learner.scores(key, beat["proposed"])
            joined = self._clusters[self._state[0]["wearer"]["slot"]]
            index, confidence, v_chance = classifier.revise(beat, joined, scores)
        label = BEAT_LABELS[index]
        reporter.events.append(
            Label(
                stream=reporter.stream,
                id=event_id(reporter.stream, "label", t),
                t=t,
                at=reporter.stamp(reporter.now_s),
                label=label,
                confidence=round(1000 * confidence) / 1000,
                cluster=cluster,
                arrhythmic_pair=is_arrhythmic_pair if before_s else None,
            )
        )
        if self._waiting_label is not None:
            self._learn(self._newest(), self._waiting_label)
            label, self._waiting_label = BEAT_LABELS[self._waiting_label], None
        shape = self.inputs.item(NORMAL_LIKENESS_FEATURE), self.inputs.item(NOVELTY_FEATURE)
        self.context.announce(
            LabelledBeat(
                time_s, before_s or None, label, p_wave, position, cluster, *shape, v_chance
            )
        )
        if may_have_drifted:
            self._test_for_drift()

    def _test_for_drift(self) -> None:
        state = self._state[0]
        if drift.has_drifted(state["drift"]):
            drift.restart_templates(state["drift"], state["wearer"], self._clusters)
            reason = "the beats have had a new shape for some time, so the templates start afresh"
            self.context.report_finding("beat_shape", "changed", None, reason)

    def _learn(self, row: int, label: int) -> None:
        beat = self._stored[row]
        self._learner.correct(self._known_beats(), self._keys.values, row, label)
        if beat["label"] != label:
            self._relabel(beat, label)

    def _relabel(self, beat: Record, label: int) -> None:
        beat["label"] = label
        self._corrections += 1
        reporter, t = self._reporter, float(beat["t"])
        reporter.events.append(
            Label(
                stream=reporter.stream,
                id=f"{event_id(reporter.stream, 'label', t)}/{self._corrections}",
                t=t,
                at=reporter.stamp(reporter.now_s),
                label=BEAT_LABELS[label],
                confidence=1.0,
                cluster=int(beat["cluster"]),
                corrected=True,
            )
        )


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
