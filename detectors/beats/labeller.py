"""The stage that labels beats, takes corrections and answers for the knowledge base."""

from typing import Any

import msgspec
import numpy as np

from heartwire.detectors.beats import classifier, knowledge
from heartwire.detectors.beats.features import (
    NORMAL_LIKENESS_FEATURE,
    NOVELTY_FEATURE,
    PAROXYSM_FEATURE,
)
from heartwire.detectors.beats.learner import WearerModel
from heartwire.detectors.beats.pooling import pool_scores
from heartwire.detectors.beats.records import BEAT_LABELS, Cluster, SimilarBeat
from heartwire.detectors.beats.shapes import BeatShapes
from heartwire.detectors.beats.waveform import LARGEST_SHIFT, LEAD, QRS_STOP, WAVE_SIZE
from heartwire.detectors.conditioning.filters import BAND_LAG
from heartwire.detectors.context import Context
from heartwire.detectors.errors import InputError
from heartwire.detectors.events import Label, event_id
from heartwire.detectors.kernel import Floats, Record, Samples, State
from heartwire.detectors.kinds import FindingKind
from heartwire.detectors.layout import FeatureTable
from heartwire.detectors.leads.lead import Lead, PerLead, as_first_lead
from heartwire.detectors.stage import LabelledBeat, Stage

_TIMEOUT_S = 2.5
_NORMAL, _PACED = map(BEAT_LABELS.index, "NQ")
_PLAIN_CONFIDENCE, _PLAIN_ASKED_EVERY = 0.995, 3
_SPIKE_SCORE = 15.0  # A spike outweighs the forests, and teaching outweighs a spike.
# How long before now a beat and the next must lie, for all that is read of them to have settled.
_BEAT_LAG, _NEXT_LAG = WAVE_SIZE - LEAD + LARGEST_SHIFT + BAND_LAG, QRS_STOP - LEAD + BAND_LAG


class BeatLabeller(Stage):
    """Labels each beat when the next is found, or after `_TIMEOUT_S` without one.

    Each lead scores the beat, and those that have a say are pooled. The cluster on the label, and
    the key that is stored for search and teaching, are the main lead's. In a run of beats that it
    is sure are normal, the others are asked only often enough to keep their templates fresh.
    """

    name, version = "labels", 3
    needs = ("ecg",)
    findings = (FindingKind("beat_shape"),)
    stored = {
        "leads": "_shapes",
        "counts": "_counts",
        "plain_beats": "_plain_beats",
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
        self._reporter, self._leads = context.reporter, context.all_leads
        weights = context.weights("beats")
        forests, pair_tree = weights.arrays["forests"], weights.arrays["pair_tree"]
        self._model = forests, weights.arrays.get("prematurity", pair_tree[:0]), pair_tree
        self._shapes = PerLead(self._leads, BeatShapes)
        self._counts = np.zeros(2, np.int64)
        self._stored = np.zeros(knowledge.STORED_BEATS, knowledge.STORED_BEAT)
        self._keys = FeatureTable(knowledge.KEY_NAMES, knowledge.STORED_BEATS, np.int8(0))
        # Another lead's beat and key are not kept.
        self._spare_beats, self._spare_keys = self._stored[:1].copy(), self._keys.values[:1].copy()
        self._plain_beats = 0
        self._learner = WearerModel(context)
        self._waiting: list[float] | None = None  # Its time, stamp, position and interval or 0.
        self._waiting_label: int | None = None  # Feedback that came before the label.
        self._corrections = 0
        self._live = False

    def migrate(self, state: dict[str, Any], version: int) -> dict[str, Any]:
        """Version 2 had one lead."""
        if version == 1:
            return self._name_keys(state)
        wearer = state["state"]["wearer"][0]
        counts = np.array([wearer["beats"], wearer["clusters_founded"]])
        return as_first_lead(state, "state", "clusters", "skeletons") | {"counts": counts}

    def _name_keys(self, state: dict[str, Any]) -> dict[str, Any]:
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
        position = self._leads.main.ecg.position(time_s)
        self._label_waiting(rr_s or 0.0, position if rr_s else None)
        self._waiting = [time_s, self._reporter.stamp(time_s), position, rr_s or 0.0]

    def on_second(self, now_s: float) -> None:
        if self._waiting and now_s - self._waiting[0] >= _TIMEOUT_S:
            self._label_waiting(_TIMEOUT_S if self._live else 0.0)
        # The quality stage needs the labels, so its verdict is that of the second before.
        alerts = self.context.alerts
        is_poor, is_doubtful = alerts.poor_s >= now_s - 1, alerts.noisy_s >= now_s - 1
        is_clean = self._waiting is not None and not is_doubtful
        for shapes in self._shapes.all:
            noise, state = shapes.lead.noise, shapes.lead.state
            noise.tick(is_on=is_poor or state == "poor", is_clean=is_clean and state == "good")
            if noise.has_misled:
                shapes.forget_wearer()
            elif noise.has_hidden_rhythm:
                shapes.forget_rhythm()

    def on_signal_lost(self, since_s: float, reason: str) -> None:
        self._live = False
        self._label_if_cut_off()

    def on_signal_back(self, now_s: float) -> None:
        self._live = True
        self._label_if_cut_off()

    def on_end(self, now_s: float) -> None:
        self._label_waiting(0.0)

    @property
    def inputs(self) -> Samples:
        """The features of the beat last labelled, in the main lead. Training reads them."""
        return self._shapes.voting[0].inputs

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
        if not any(shapes.teach(number, index) for shapes in self._shapes.all):
            raise InputError(f"stream {self._reporter.stream!r} has no cluster {number} now")
        beats = self._known_beats()
        members = np.flatnonzero((beats["cluster"] == number) & (beats["label"] != index))
        for member in members[np.argsort(beats["t"][members])]:
            self._relabel(beats[member], index)

    def clusters(self) -> list[Cluster]:
        return self._shapes.voting[0].describe()

    def similar_beats(self, t: float, count: int, metric: str) -> list[SimilarBeat]:
        return knowledge.similar_beats(self._known_beats(), self._keys.values, t, count, metric)

    def _known_beats(self) -> State:
        return self._stored[: self._counts[classifier.BEATS]]

    def _newest(self) -> int:
        return int(self._counts[classifier.BEATS] - 1) % knowledge.STORED_BEATS

    def _label_if_cut_off(self) -> None:
        if self._waiting and self._waiting[2] < self._leads.main.ecg.segment_first:
            self._label_waiting(0.0)

    def _label_waiting(self, after_s: float, next_position: float | None = None) -> None:
        if self._waiting is None:
            return
        waiting, self._waiting = self._waiting, None
        voting, reporter, t = self._shapes.voting, self._reporter, waiting[1]
        main, scores = voting[0], voting[0].scores
        index, confidence, is_arrhythmic_pair, may_have_drifted = self._score(
            main, waiting, after_s, next_position
        )
        if len(self._shapes.all) > 1:
            is_plain = index == _NORMAL and confidence > _PLAIN_CONFIDENCE
            self._plain_beats = self._plain_beats + 1 if is_plain else 0
            is_left_to_main = self._plain_beats > 1 and self._plain_beats % _PLAIN_ASKED_EVERY
            for shapes in self._shapes.all:
                if shapes is main or not shapes.lead.is_followed:
                    continue
                if is_left_to_main and shapes.pass_over(
                    main, self._place(shapes.lead, waiting[2], next_position)[0]
                ):
                    voting = voting[:1]
                else:
                    self._score(shapes, waiting, after_s, next_position)
        self._counts[classifier.BEATS] += 1
        beat, is_paced = main.lead.beat, False
        for lead in self._leads.voting:
            if lead.ecg.spikes and lead.ecg.is_paced(lead.beat.position or 0.0):
                is_paced = True
        v_chance = beat.v_chance
        if len(voting) > 1:
            pool_scores(np.array([each.scores for each in voting]), scores := np.empty(len(scores)))
        if len(voting) > 1 or is_paced:
            scores[_PACED] += _SPIKE_SCORE * is_paced
            index, confidence, v_chance = self._revise(main, scores, is_proposal=True)
        if self._learner.examples:
            proposed, key = self._stored[row := self._newest()]["proposed"], self._keys.values[row]
            scores = scores + self._learner.scores(key, proposed)
            index, confidence, v_chance = self._revise(main, scores, is_proposal=False)
        label = BEAT_LABELS[index]
        reporter.events.append(
            Label(
                stream=reporter.stream,
                id=event_id(reporter.stream, "label", t),
                t=t,
                at=reporter.stamp(reporter.now_s),
                signals=reporter.signals,
                label=label,
                confidence=round(1000 * confidence) / 1000,
                cluster=beat.cluster or 0,
                arrhythmic_pair=is_arrhythmic_pair if beat.rr_s else None,
            )
        )
        if self._waiting_label is not None:
            self._learn(self._newest(), self._waiting_label)
            label, self._waiting_label = BEAT_LABELS[self._waiting_label], None
        if label != beat.label or v_chance != beat.v_chance:
            beat = msgspec.structs.replace(beat, label=label, v_chance=v_chance)
            if len(voting) == 1:
                main.lead.beat = beat
        self.context.announce(beat)
        if may_have_drifted and main.restart_if_drifted():
            reason = "the beats have had a new shape for some time, so the templates start afresh"
            self.context.report_finding("beat_shape", "changed", None, reason)

    def _score(
        self, shapes: BeatShapes, waiting: list[float], after_s: float, next_position: float | None
    ) -> tuple[int, float, bool, bool]:
        """Classify the beat in one lead, and leave it in that lead's ``beat``."""
        time_s, t, position, before_s = waiting
        lead, ecg = shapes.lead, shapes.lead.ecg
        is_main = lead is self._leads.main
        if lead.found:
            position, next_position = self._place(lead, position, next_position)
        index, confidence, v_chance, cluster, p_wave, is_arrhythmic_pair, may_have_drifted = (
            classifier.classify(
                shapes.state,
                shapes.clusters,
                shapes.skeletons,
                self._counts,
                self._stored if is_main else self._spare_beats,
                self._keys.values if is_main else self._spare_keys,
                *self._model,
                ecg.rows,
                ecg.first,
                max(position, ecg.first + LEAD + LARGEST_SHIFT + 0.0),
                -1.0 if next_position is None else next_position,
                before_s,
                after_s,
                t,
                shapes.inputs,
                shapes.scores,
            )
        )
        shape = shapes.inputs.item(NORMAL_LIKENESS_FEATURE), shapes.inputs.item(NOVELTY_FEATURE)
        lead.beat = LabelledBeat(
            time_s,
            before_s or None,
            BEAT_LABELS[index],
            p_wave,
            position,
            cluster,
            *shape,
            v_chance,
        )
        if may_have_drifted and not is_main:
            shapes.restart_if_drifted()
        return index, confidence, is_arrhythmic_pair, may_have_drifted

    def _place(
        self, lead: Lead, position: float, next_position: float | None
    ) -> tuple[float, float | None]:
        position = lead.position_of(position)
        if next_position is None:
            return position, None
        now = float(int(lead.ecg.position(self._reporter.now_s)))
        return min(position, now - _BEAT_LAG), min(lead.position_of(next_position), now - _NEXT_LAG)

    def _revise(
        self, main: BeatShapes, scores: Floats, *, is_proposal: bool
    ) -> tuple[int, float, float]:
        return classifier.revise(
            main.state, main.clusters, self._stored, self._newest(), scores, is_proposal
        )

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
                signals=reporter.signals,
                label=BEAT_LABELS[label],
                confidence=1.0,
                cluster=int(beat["cluster"]),
                corrected=True,
            )
        )
