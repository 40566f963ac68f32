"""The two sets of features that tell an ischaemic ST episode from one that follows the heart rate.

After Faganeli Pucer, *Avtomatsko razlikovanje patoloških in nepatoloških sprememb EKG signala*,
PhD thesis, University of Ljubljana, 2013: changes between three intervals, and lines in the ST/HR
diagram. In place of its distance between Karhunen-Loeve coefficients of the QRS complex, which
needs a basis that was not published with it, we take the change of the complex's two heights.
"""

import math

import numpy as np

from heartwire.detectors.kernel import Floats
from heartwire.detectors.layout import layout, names_of
from heartwire.detectors.st.diagram import robust_slope, steepest_slope
from heartwire.detectors.st.reading import (
    COLUMNS,
    DEVIATION_UV,
    HR_BPM,
    LEVEL_UV,
    PROFILE_UV,
    QRS_BOTTOM_UV,
    QRS_TOP_UV,
    STEP_S,
    TIME_S,
)

Features = dict[str, float]
FEATURE_NAMES = names_of(
    layout("""
        peak_uv duration_s time_to_peak_s hr_change_onset_bpm hr_change_peak_bpm hr_around_peak_bpm
        st_change_peak_uv slope_change_onset_uv slope_change_peak_uv profile_change_peak_uv
        qrs_change_peak_uv hr_st_correlation hr_onset_bpm hr_peak_bpm hr_end_bpm rise_uv_per_bpm
        steepest_rise_uv_per_bpm recovery_uv_per_bpm steepest_recovery_uv_per_bpm turn_rad
    """)
)

_SPAN = 20 // STEP_S  # The length of every interval, and of the diagram's smoothing, in readings.


def episode_features(readings: Floats, onset_s: float, end_s: float) -> Features:
    """Describe an episode as far as it has come. What it is still too short for is left out.

    Args:
        readings: In order, at any spacing, from 20 s before the onset if there are any.
    """
    steps = np.arange(-_SPAN, round((end_s - onset_s) / STEP_S) + 1)
    even = np.column_stack(
        [np.interp(onset_s + STEP_S * steps, readings[:, TIME_S], column) for column in readings.T]
    )
    before, episode = even[:_SPAN], even[_SPAN:]
    peak = int(np.argmax(abs(episode[:, DEVIATION_UV])))
    features = {
        "peak_uv": abs(episode[peak, DEVIATION_UV]),
        "duration_s": end_s - onset_s,
        "time_to_peak_s": STEP_S * peak,
        **_interval_features(before, episode, peak),
        **_diagram_features(even, peak),
    }
    return {name: round(float(value), 2) for name, value in features.items() if np.isfinite(value)}


def _interval_features(before: Floats, episode: Floats, peak: int) -> Features:
    at_peak = episode[max(peak - _SPAN // 2, 0) : peak + _SPAN // 2].mean(axis=0)
    early = episode[:_SPAN].mean(axis=0) - before.mean(axis=0)
    late = at_peak - before.mean(axis=0)
    return {
        "hr_change_onset_bpm": abs(early[HR_BPM]),
        "hr_change_peak_bpm": abs(late[HR_BPM]),
        "hr_around_peak_bpm": at_peak[HR_BPM],
        "st_change_peak_uv": abs(late[DEVIATION_UV]),
        "slope_change_onset_uv": abs(early[LEVEL_UV] - early[PROFILE_UV + 1]),
        "slope_change_peak_uv": abs(late[LEVEL_UV] - late[PROFILE_UV + 1]),
        "profile_change_peak_uv": math.sqrt(np.mean(late[PROFILE_UV:COLUMNS] ** 2)),
        "qrs_change_peak_uv": math.hypot(late[QRS_TOP_UV], late[QRS_BOTTOM_UV]),
        "hr_st_correlation": _correlation(episode[:, HR_BPM], abs(episode[:, DEVIATION_UV])),
    }


def _diagram_features(even: Floats, peak: int) -> Features:
    hr_bpm = _smooth(even[:, HR_BPM])[_SPAN:]
    size_uv = abs(_smooth(even[:, DEVIATION_UV]))[_SPAN:]
    features = {"hr_onset_bpm": hr_bpm[0], "hr_peak_bpm": hr_bpm[peak], "hr_end_bpm": hr_bpm[-1]}
    for name, part in (("rise", slice(peak + 1)), ("recovery", slice(peak, None))):
        x, y = hr_bpm[part], size_uv[part]
        ends = np.r_[: min(_SPAN, len(x)), max(len(x) - _SPAN, _SPAN) : len(x)]
        features[f"{name}_uv_per_bpm"] = abs(robust_slope(x[ends], y[ends]))
        features[f"steepest_{name}_uv_per_bpm"] = steepest_slope(x, y, _SPAN)
    arriving, leaving = slice(max(peak + 1 - _SPAN, 0), peak + 1), slice(peak, peak + _SPAN)
    turn = _heading(hr_bpm[leaving], size_uv[leaving]) - _heading(
        hr_bpm[arriving], size_uv[arriving]
    )
    # Positive for a loop that is run anticlockwise.
    return features | {"turn_rad": math.atan2(math.sin(turn), math.cos(turn))}


def _heading(hr_bpm: Floats, size_uv: Floats) -> float:
    """Return the direction in which the fitted line is run."""
    slope = robust_slope(hr_bpm, size_uv)
    is_forward = hr_bpm[-1] - hr_bpm[0] + slope * (size_uv[-1] - size_uv[0]) >= 0
    return math.atan(slope) + (0 if is_forward else math.pi)


def _smooth(values: Floats) -> Floats:
    padded = np.pad(values, (_SPAN // 2, _SPAN // 2 - 1), "edge")
    return np.convolve(padded, np.full(_SPAN, 1 / _SPAN), "valid")


def _correlation(left: Floats, right: Floats) -> float:
    if min(left.std(), right.std()) < 1e-6:
        return 0.0
    return float(np.corrcoef(left, right)[0, 1])
