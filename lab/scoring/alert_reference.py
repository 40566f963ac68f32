"""The episodes that each alert should find, derived from a record's reference annotations."""

from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from heartwire.detectors.alerts.rate import BradycardiaAlert, TachycardiaAlert
from heartwire.detectors.heart_rate import WINDOW_S
from heartwire.detectors.kernel import Floats
from heartwire.detectors.settings import Settings
from heartwire.lab.corpus import Record
from heartwire.lab.scoring.episodes import Span, merge
from heartwire.lab.scoring.rhythm_reference import rhythm_spans, vf_spans

_RATE_HOLD_S = 6.0


def reference_episodes(record: Record, settings: Settings) -> dict[str, list[Span]]:
    """Apply each alert's definition to the reference beats, or take the annotated rhythm.

    Only the kinds that the record's database can speak to are returned.
    """
    reference, end_s = record.reference, record.recording.duration_s
    episodes = {"vf": vf_spans(reference, end_s)}
    if record.database == "vfdb":
        episodes |= {
            "vt": rhythm_spans(reference, {"VT"}, end_s),
            "asystole": rhythm_spans(reference, {"ASYS"}, end_s),
        }
    if record.database == "cudb":
        episodes["asystole"] = _silences(record, settings.asystole_s)
    if record.database in ("cudb", "vfdb"):  # They have no beat classes.
        return episodes
    times_s, labels = reference.beat_times_s, reference.beat_labels
    is_v = labels == "V"
    seconds = np.arange(1.0, end_s)
    bpm = _heart_rate(times_s, seconds)
    pvcs = np.searchsorted(times_s[is_v], seconds) - np.searchsorted(times_s[is_v], seconds - 60)
    episodes |= {
        "asystole": _silences(record, settings.asystole_s),
        "pause": _silences(record, settings.pause_s),
        "vt": _fast_runs(times_s, is_v, settings.vt_beats, settings.vt_bpm),
        "svt": _fast_runs(times_s, labels == "S", 8, settings.svt_bpm),
        "tachycardia": _lasting(seconds, bpm > settings.tachycardia_bpm, _RATE_HOLD_S),
        "bradycardia": _lasting(seconds, bpm < settings.bradycardia_bpm, _RATE_HOLD_S),
        "bigeminy": _patterns(times_s, is_v, every=2),
        "trigeminy": _patterns(times_s, is_v, every=3),
        "frequent_pvc": _lasting(seconds, pvcs >= settings.pvcs_per_minute, 1.0),
    }
    if record.database != "svdb":  # Which marks no rhythms.
        episodes["af"] = rhythm_spans(reference, {"AFIB"}, end_s)
    return episodes


def burst_episodes(record: Record, settings: Settings) -> dict[str, list[Span]]:
    """Apply to the reference beats the clause that raises a rate alert at once."""
    times_s = record.reference.beat_times_s
    episodes: dict[str, list[Span]] = {}
    for alert, limit_bpm, sign in (
        (TachycardiaAlert, settings.tachycardia_bpm, 1),
        (BradycardiaAlert, settings.bradycardia_bpm, -1),
    ):
        spans = episodes[alert.name] = []
        for count, share, each_share, exceptions in alert.bursts:
            rr_s = np.lib.stride_tricks.sliding_window_view(np.diff(times_s), count)
            is_far = sign * (60 / rr_s.mean(axis=1) - share * limit_bpm) > 0
            dissent = (sign * (60 / rr_s - each_share * limit_bpm) <= 0).sum(axis=1)
            firsts = np.flatnonzero(is_far & (dissent <= exceptions))
            spans += zip(times_s[firsts], times_s[firsts + count], strict=True)
    return episodes


def _runs(flags: NDArray[np.bool_]) -> list[tuple[int, int]]:
    """Return the first and last index of each run of true values."""
    runs = [list(run) for flag, run in groupby(range(len(flags)), flags.__getitem__) if flag]
    return [(run[0], run[-1]) for run in runs]


def _heart_rate(times_s: Floats, seconds: Floats) -> Floats:
    last = np.maximum(np.searchsorted(times_s, seconds) - 1, 0)
    first = np.maximum(np.searchsorted(times_s, seconds - WINDOW_S) - 1, 0)
    with np.errstate(invalid="ignore"):
        return np.asarray(60 * (last - first) / (times_s[last] - times_s[first]))


def _lasting(seconds: Floats, flags: NDArray[np.bool_], shortest_s: float) -> list[Span]:
    spans = [(seconds[first], seconds[last] + 1) for first, last in _runs(flags)]
    return [(start_s, end_s) for start_s, end_s in spans if end_s - start_s >= shortest_s]


def _silences(record: Record, shortest_s: float) -> list[Span]:
    times_s = record.reference.beat_times_s
    long = np.flatnonzero(np.diff(times_s) >= shortest_s)
    flutter = record.reference.flutter_spans_s
    return [
        (times_s[i], times_s[i + 1])
        for i in long
        if not any(start_s < times_s[i + 1] and end_s > times_s[i] for start_s, end_s in flutter)
    ]


def _fast_runs(times_s: Floats, flags: NDArray[np.bool_], beats: int, bpm: float) -> list[Span]:
    spans = []
    for first, last in _runs(flags):
        run_s = times_s[first : last + 1]
        if len(run_s) >= beats and 60 * (len(run_s) - 1) / (run_s[-1] - run_s[0]) > bpm:
            spans.append((run_s[0], run_s[-1]))
    return spans


def _patterns(times_s: Floats, is_v: NDArray[np.bool_], every: int) -> list[Span]:
    at = np.flatnonzero(is_v)
    runs = _runs(np.diff(at) == every)
    return merge((times_s[at[a]], times_s[at[b + 1]]) for a, b in runs if b > a)
