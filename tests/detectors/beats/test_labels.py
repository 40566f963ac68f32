import numpy as np
import pytest

from heartwire import InputError, Monitor
from heartwire.detectors.beats.skeleton import SKELETON, shape_distance, take_skeleton
from heartwire.detectors.beats.waveform import LEAD, WAVE_SIZE
from heartwire.lab.scoring.matching import match_beats
from heartwire.replay import simulator as sim
from tests.detectors.support import of_type, run_ecg

ECTOPY = sim.simulate(150, seed=11, script=[sim.Pvcs(20, 60, every=5), sim.Pacs(90, 50)])


def accuracy(simulation, events):
    labels = of_type(events, "label")
    references, detections = match_beats(simulation.beat_times_s, np.array([e.t for e in labels]))
    right = simulation.beat_labels[references] == np.array([e.label for e in labels])[detections]
    return right.sum() / len(simulation.beat_times_s)


def test_every_beat_is_labelled_before_the_next_is_sent():
    events = [e for e in run_ecg(ECTOPY.samples_mv) if e.type in ("beat", "label")]
    assert [e.type for e in events] == ["beat", "label"] * (len(events) // 2)
    assert [e.t for e in events[::2]] == [e.t for e in events[1::2]]
    assert accuracy(ECTOPY, events) > 0.96


def test_the_beat_before_a_pause_does_not_wait_for_its_end():
    events = run_ecg(sim.simulate(50, seed=1, script=[sim.Pause(20, 20)]).samples_mv)
    assert max(label.at - label.t for label in of_type(events, "label")) <= 3.5


@pytest.mark.parametrize("gain", [-1, 0.01])
def test_labels_do_not_depend_on_gain_or_polarity(gain):
    plain, changed = (
        [
            (e.label, e.cluster)
            for e in of_type(run_ecg(g * ECTOPY.samples_mv.astype(float)), "label")
        ]
        for g in (1, gain)
    )
    assert changed == plain


@pytest.mark.parametrize("episode", [sim.Bigeminy(0, 90), sim.Pacs(0, 90, every=2)], ids=repr)
@pytest.mark.parametrize("skipped_s", [0, 1])
def test_bigeminy_from_the_start_does_not_become_the_norm(episode, skipped_s):
    simulation = sim.simulate(90, seed=12, script=[episode])
    simulation.samples_mv[: skipped_s * 250] = np.nan
    assert accuracy(simulation, run_ecg(simulation.samples_mv)) > 0.9


def test_a_moved_electrode_restarts_the_templates():
    samples = sim.simulate(200, seed=13).samples_mv
    samples[100 * 250 :] *= -0.6
    events = run_ecg(samples)
    [change] = [e for e in of_type(events, "finding") if e.kind == "beat_shape"]
    assert 100 < change.t < 130
    assert {e.label for e in of_type(events, "label") if e.t > change.t + 3} == {"N"}


def test_ventricular_tachycardia_is_no_moved_electrode():
    script = [sim.Bigeminy(20, 30), sim.VentricularTachycardia(60, 40)]
    events = run_ecg(sim.simulate(110, seed=13, script=script).samples_mv)
    assert "beat_shape" not in {finding.kind for finding in of_type(events, "finding")}


def test_pairs_are_arrhythmic_around_a_ventricular_beat_and_not_in_sinus_rhythm():
    labels = of_type(run_ecg(ECTOPY.samples_mv), "label")
    assert all(e.arrhythmic_pair for e in labels if e.label == "V")
    assert not any(e.arrhythmic_pair for e in labels if 5 < e.t < 19)


def skeleton(points, r):
    made = np.zeros(1, SKELETON)[0]
    made["points"], made["r"] = len(points), r
    made["x"][: len(points)], made["y"][: len(points)] = np.transpose(points)
    return made


def test_shape_distance_averages_the_gaps_between_partners():
    a = skeleton([(-90, 0), (-60, 30), (-10, 0), (0, 200), (10, -40), (100, 60), (160, 0)], 3)
    b = skeleton([(-80, 0), (-56, 27), (-10, 0), (0, 180), (13, -44), (100, 50), (150, 0)], 3)
    assert shape_distance(a, b) == shape_distance(b, a) == pytest.approx(60 / 7)
    assert shape_distance(a, a) == 0


def test_a_skeleton_keeps_the_waves_and_cancels_the_ripples():
    corners = [
        (0, 0),
        (25, 0.15),
        (LEAD - 8, -0.1),
        (LEAD, 1.3),
        (LEAD + 8, -0.1),
        (130, 0.3),
        (149, 0),
    ]
    wave = np.interp(np.arange(WAVE_SIZE), *np.transpose(corners)) + 0.001 * (-1) ** np.arange(
        WAVE_SIZE
    )
    made = np.zeros(1, SKELETON)[0]
    take_skeleton(wave.astype(np.float32), 1.0, 1.4, made)
    assert (made["points"], made["r"]) == (7, 3)
    assert made["y"][:7] == pytest.approx([20, 50, 0, 280, 0, 80, 20], abs=1)


class TestFeedback:
    SIMULATION = sim.simulate(240, seed=14, script=[sim.Pvcs(10, 230, every=5)])

    @pytest.fixture
    def monitor(self):
        monitor = Monitor("test")
        self.labels = of_type(
            monitor.push_ecg(self.SIMULATION.samples_mv[:30_000], t=0, fs=250), "label"
        )
        return monitor

    def later(self, monitor):
        events = monitor.push_ecg(self.SIMULATION.samples_mv[30_000:], t=120, fs=250)
        return [event.label for event in of_type(events, "label")]

    def last(self, label, count):
        return [event for event in self.labels if event.label == label][-count:]

    def test_a_few_corrections_mend_the_later_beats_of_that_shape(self, monitor):
        untaught = self.later(Monitor.restore(monitor.snapshot()))
        for beat in self.last("V", 6):
            [corrected] = monitor.feedback("Q", t=beat.t + 0.1)
            assert (corrected.t, corrected.label, corrected.corrected) == (beat.t, "Q", True)
            assert corrected.id != beat.id
        taught = self.later(Monitor.restore(monitor.snapshot()))
        assert taught == self.later(monitor)
        assert taught.count("Q") >= 0.9 * untaught.count("V") > 20
        assert taught.count("N") == untaught.count("N")

    def test_one_wrong_correction_does_no_harm(self, monitor):
        untaught = self.later(Monitor.restore(monitor.snapshot()))
        monitor.feedback("V", t=self.last("N", 2)[0].t)
        assert self.later(monitor) == untaught

    def test_a_cluster_is_corrected_at_once(self, monitor):
        number = self.last("V", 1)[0].cluster
        corrected = monitor.feedback("F", cluster=number)
        assert [e.t for e in corrected] == [e.t for e in self.labels if e.cluster == number]
        assert "V" not in self.later(monitor)
        [cluster] = [each for each in monitor.clusters() if each.cluster == number]
        assert (cluster.label, cluster.taught) == ("F", True)

    def test_a_beat_can_be_corrected_before_it_is_labelled(self):
        monitor, samples = Monitor("test"), self.SIMULATION.samples_mv
        newest = of_type(monitor.push_ecg(samples[:2000], t=0, fs=250), "beat")[-1]
        assert monitor.feedback("Q", t=newest.t) == []
        labels = of_type(monitor.push_ecg(samples[2000:3000], t=8, fs=250), "label")
        assert [e.label for e in labels if e.t == newest.t] == ["N", "Q"]

    def test_any_number_of_corrections_fits(self, monitor):
        for beat in self.labels:
            monitor.feedback(beat.label, t=beat.t)
        assert set(self.later(monitor)) == {"N", "V"}

    @pytest.mark.parametrize(
        ("label", "target", "cause"),
        [
            ("X", {"t": 50.0}, "label must be one of"),
            ("V", {"t": 5000.0}, "no beat within"),
            ("V", {"t": float("nan")}, "no beat within"),
            ("V", {"cluster": 999}, "no cluster 999"),
            ("V", {}, "needs the time"),
        ],
    )
    def test_bad_feedback_is_named_and_changes_nothing(self, monitor, label, target, cause):
        before = monitor.snapshot()
        with pytest.raises(InputError, match=cause):
            monitor.feedback(label, **target)
        assert monitor.snapshot() == before

    def test_an_rr_stream_has_no_beats_to_teach(self):
        monitor = Monitor("strap")
        monitor.push_rr([800] * 5, t=0)
        with pytest.raises(InputError, match="no ECG"):
            monitor.feedback("V", t=0.8)

    def test_clusters_count_and_name_their_beats(self, monitor):
        normal, ventricular = monitor.clusters()[:2]
        assert (normal.label, ventricular.label) == ("N", "V")
        assert normal.count == sum(e.cluster == normal.cluster for e in self.labels)
        peak = np.argmax(np.abs(normal.waveform_uv))
        assert peak / normal.fs == pytest.approx(normal.lead_s, abs=0.01)

    @pytest.mark.parametrize("metric", ["euclidean", "manhattan", "mahalanobis"])
    def test_the_nearest_beats_are_of_the_same_kind(self, monitor, metric):
        [asked] = self.last("V", 1)
        found = monitor.similar_beats(asked.t, count=5, metric=metric)
        assert [beat.label for beat in found] == ["V"] * 5
        assert asked.t not in [beat.t for beat in found]
        assert [beat.distance for beat in found] == sorted(beat.distance for beat in found)

    def test_an_unknown_metric_is_named(self, monitor):
        with pytest.raises(InputError, match="euclidean, manhattan, mahalanobis"):
            monitor.similar_beats(self.labels[5].t, metric="cosine")


def test_noise_cannot_grow_the_clusters_without_bound():
    monitor = Monitor("test")
    monitor.push_ecg(
        sim.simulate(300, seed=15, script=[sim.Noise(20, 280, 0.5)]).samples_mv, t=0, fs=250
    )
    clusters = monitor.clusters()
    assert len(clusters) == 12 < max(cluster.cluster for cluster in clusters)
