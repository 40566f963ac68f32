"""The Long-Term ST Database's episodes, described by the code that describes live ones."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from heartwire.detectors.kernel import Floats
from heartwire.detectors.st.cause import Moment
from heartwire.detectors.st.course import LEAD_IN_READINGS, Course
from heartwire.detectors.st.features import Features, episode_features
from heartwire.detectors.st.protocol import EDGE_UV
from heartwire.detectors.st.reading import COLUMNS, DEVIATION_UV, HR_BPM, STEP_S, TIME_S, WINDOW_S
from heartwire.lab.corpus import Record, find_records
from heartwire.lab.held_out import unseen_by, untrained
from heartwire.lab.recorders import StReadings, run_recorder
from heartwire.lab.scoring.st_reference import StEpisode, annotated_episodes

# What the annotations give. Between its three marks, an episode's deviation is only a guess.
_HEART_RATE = ("hr_change_onset_bpm", "hr_change_peak_bpm", "hr_around_peak_bpm")
ANNOTATED_FEATURES: dict[Moment, tuple[str, ...]] = {
    "provisional": _HEART_RATE,
    "final": (*_HEART_RATE, "peak_uv", "duration_s"),
}
_PROVISIONAL_S = 60.0  # About when an alert is raised.
_LEAD_IN_S = LEAD_IN_READINGS * STEP_S
_LONGEST_RR_S = 3.0


class Case(NamedTuple):
    """One lead's episode: its features after a minute, and at its end."""

    person: str
    ischaemic: bool
    features: dict[Moment, Features]


def has_signals(data_dir: Path) -> bool:
    records = find_records(data_dir, "ltstdb", extension="sta")
    return all(record.path.with_suffix(".dat").is_file() for record in records)


def read_cases(data_dir: Path, *, from_signal: bool) -> list[Case]:
    """Describe every whole protocol A episode, by the signal or else by the annotated beats."""
    records = find_records(data_dir, "ltstdb", extension="sta")
    return [
        Case(record.person, episode.ischaemic, _describe(episode, readings))
        for record in records
        if from_signal or record.path.with_suffix(".atr").is_file()
        for episode, readings in (_measured if from_signal else _sketched)(record)
        if len(readings)
    ]


def _describe(episode: StEpisode, readings: Floats) -> dict[Moment, Features]:
    def until(end_s: float) -> Features:
        course = Course()
        for reading in readings[: max(np.searchsorted(readings[:, TIME_S], end_s, "right"), 1)]:
            course.add(reading)
        return episode_features(course.readings, episode.onset_s, end_s)

    early_s = min(episode.onset_s + _PROVISIONAL_S, episode.end_s)
    return {"provisional": until(early_s), "final": until(episode.end_s)}


def _whole_episodes(record: Record) -> list[StEpisode]:
    return [episode for episode in annotated_episodes(record, "sta") if episode.whole]


def _sketched(record: Record) -> Iterator[tuple[StEpisode, Floats]]:
    """Yield readings with the true heart rate, and straight lines for the deviation."""
    beats = record.reference
    rr_s = np.diff(beats.beat_times_s)
    used = np.isin(beats.beat_labels[1:], ["N", "S"]) & (rr_s < _LONGEST_RR_S)
    ends_s, totals_s = beats.beat_times_s[1:][used], np.cumsum([0.0, *rr_s[used]])
    for episode in _whole_episodes(record):
        times_s = np.arange(episode.onset_s - _LEAD_IN_S, episode.end_s + STEP_S, STEP_S)
        first, stop = np.searchsorted(ends_s, [times_s - WINDOW_S / 2, times_s + WINDOW_S / 2])
        times_s, first, stop = (column[stop > first] for column in (times_s, first, stop))
        readings = np.zeros((len(times_s), COLUMNS))
        readings[:, TIME_S] = times_s
        readings[:, HR_BPM] = 60 * (stop - first) / (totals_s[stop] - totals_s[first])
        marks_s = episode.onset_s, episode.peak_s, episode.end_s
        sizes_uv = EDGE_UV, abs(episode.peak_uv), EDGE_UV
        readings[:, DEVIATION_UV] = np.interp(times_s, marks_s, sizes_uv)
        yield episode, readings


def _measured(record: Record) -> Iterator[tuple[StEpisode, Floats]]:
    episodes = _whole_episodes(record)
    for lead in sorted({episode.lead for episode in episodes}):
        drive = Record(record.path, lead).stream_through
        weights = untrained("st", others=unseen_by(record.origins))
        rows = run_recorder(StReadings, drive, weights).rows
        readings = np.reshape(rows, (-1, COLUMNS))
        times_s = readings[:, TIME_S]
        for episode in episodes:
            if episode.lead == lead:
                near = (times_s >= episode.onset_s - _LEAD_IN_S) & (times_s <= episode.end_s)
                yield episode, readings[near]
