"""Check values of every model's features, by which a test tells weights that the code has outrun.

A fixed simulated recording goes through the monitor. Single splits stand in for the trained
models, so the values depend on the code alone, and not on the weights that they are stored with.
"""

from collections.abc import Callable
from functools import cache
from itertools import islice
from typing import Any

import numpy as np

from heartwire.detectors.beats.features import EARLINESS_FEATURE, NORMAL_LIKENESS_FEATURE
from heartwire.detectors.beats.records import BEAT_LABELS
from heartwire.detectors.kernel import Samples
from heartwire.detectors.monitor import Monitor
from heartwire.detectors.pulse import detector as pulse
from heartwire.detectors.qrs.perception import detector
from heartwire.detectors.qrs.perception.review import REVIEW_SIZE
from heartwire.detectors.st import features as st
from heartwire.detectors.weights import Weights
from heartwire.detectors.weights.models import MODELS
from heartwire.lab import recorders
from heartwire.lab.training.boosting import (
    one_split,
    starting_detector,
    starting_fusion,
    starting_pulse,
)
from heartwire.lab.training.rhythm_windows import WindowRecorder
from heartwire.replay import simulator as sim

_FS, _ECG_S = 360.0, 300.0
_SCRIPT = (
    sim.Pvcs(20, 25),
    sim.Pacs(50, 25),
    sim.Bigeminy(80, 15),
    sim.StShift(100, 80),
    sim.Sinus(110, 40, bpm=115),
    sim.Noise(185, 15),
    sim.VentricularTachycardia(210, 10),
    sim.Pause(230, 3),
    sim.AtrialFibrillation(245, 40),
)
_ST_SPANS_S = ((105, 150), (105, 180), (120, 175))
_RR_SCRIPT = (sim.Pvcs(100, 60), sim.Pacs(400, 60), sim.Sinus(600, 200, bpm=95))
_RR_REPEAT_S, _RR_BEATS = 1300.0, 13_000
_STARTING_FORESTS = {"fusion": starting_fusion, "pulse": starting_pulse}


@cache
def feature_checks() -> dict[str, Samples]:
    """Return, by model, each feature's mean and deviation, with its long tails drawn in."""
    samples_mv = sim.simulate(_ECG_S, fs=_FS, script=_SCRIPT).samples_mv
    beats = islice(sim.Wearer(script=_RR_SCRIPT, repeat_s=_RR_REPEAT_S).beats(), _RR_BEATS)
    rr_ms = 1000 * np.diff([beat.time_s for beat in beats])

    def of_ecg(recorder: Any, weights: Callable[[str], Weights] = _stand_in) -> Any:
        return recorders.run_recorder(
            recorder, lambda monitor: monitor.push_ecg(samples_mv, t=0.0, fs=_FS), weights
        )

    def of_rr(recorder: Any) -> Any:
        return recorders.run_recorder(
            recorder, lambda monitor: monitor.push_rr(rr_ms, t=0.0), _stand_in
        )

    log = recorders.detector_log(Monitor("check", only=(), weights=_stand_in), samples_mv, _FS)
    is_review, looks = log[:, detector.LOG_LOOK] == detector.REVIEW, log[:, detector.LOG_FEATURES :]
    first_passes, reviews = looks[~is_review], looks[is_review, :REVIEW_SIZE]
    wearer = sim.Wearer(script=(*_SCRIPT, sim.Noise(30, 40, 0.8, lead="V1")))
    v1_mv, pulse_counts = (
        np.concatenate(list(islice(pieces, int(_ECG_S))))
        for pieces in (wearer.pieces(_FS, "V1"), wearer.pulse_pieces(_FS))
    )
    monitor = Monitor("check", only=(), weights=_stand_in)
    disputes = recorders.fusion_log(monitor, samples_mv, v1_mv, _FS)[1]
    upstrokes = recorders.pulse_log(monitor, pulse_counts, _FS)
    readings = np.array(of_ecg(recorders.StReadings).rows)
    episodes = [st.episode_features(readings, *span_s) for span_s in _ST_SPANS_S]
    rhythm = _summarise(of_ecg(WindowRecorder).windows().features)
    return {
        "qrs": np.vstack([_summarise(first_passes), _summarise(reviews)]),
        "fusion": _summarise(disputes),
        "pulse": _summarise(upstrokes[:, pulse.LOG_FEATURES :]),
        # The first beat has only a flat line before it, whose correlations are all rounding.
        "beats": _summarise(of_ecg(recorders.BeatInputs).rows[1:]),
        "waveform": _summarise(of_ecg(recorders.WaveformInputs).rows),
        "ventricular": _summarise(of_ecg(recorders.VentricularInputs, _with_calm_times).rows),
        "conduction": _summarise(of_ecg(recorders.StripWidths).rows),
        "af": rhythm,
        "rhythm": rhythm,
        "st": _summarise([[each[name] for name in st.FEATURE_NAMES] for each in episodes]),
        "heart_failure": _summarise(of_rr(recorders.HeartFailureInputs).rows),
        "cardiac_state": _summarise(of_rr(recorders.CardiacStateInputs).rows),
    }


def _stand_in(model: str) -> Weights:
    if model in _STARTING_FORESTS:
        return Weights({"forest": _STARTING_FORESTS[model]()})
    weights = Weights(starting_detector()) if model == "qrs" else MODELS[model].untrained()
    if model == "beats":
        forests = weights.arrays["forests"]
        forests[BEAT_LABELS.index("S")] = one_split(EARLINESS_FEATURE, -0.15, 2.0, -2.0)
        forests[BEAT_LABELS.index("V")] = one_split(NORMAL_LIKENESS_FEATURE, 0.8, 9.0, -4.0)
    return weights


def _with_calm_times(model: str) -> Weights:
    """The review learns the wearer's usual beat only while nothing looks like VF."""
    weights = _stand_in(model)
    if model == "waveform":
        kurtosis = MODELS[model].feature_names.index("last_half.band.kurtosis")
        weights.arrays["vf"][:] = one_split(kurtosis, 5.0, -1.0, -6.0)
    return weights


def _summarise(rows: Any) -> Samples:
    values = np.arcsinh(np.array(rows, np.float64))
    return np.column_stack([values.mean(axis=0), values.std(axis=0)]).astype(np.float32)
