"""Scores the ``st_episode`` alert on edb, and its call on the cause on ltstdb."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, get_args

from scipy.stats import mannwhitneyu

from heartwire.detectors.settings import Settings
from heartwire.detectors.st.cause import Cause, Moment, call_cause, ischaemic_probability
from heartwire.detectors.st.protocol import PROTOCOLS
from heartwire.lab.corpus import Record, find_records, present_databases
from heartwire.lab.held_out import full_weights, held_out_monitor, unseen_weights
from heartwire.lab.report import Row, Table
from heartwire.lab.scoring.episodes import Detection, EpisodeScore, compare_episodes, detections
from heartwire.lab.scoring.matching import percent
from heartwire.lab.scoring.st_cases import ANNOTATED_FEATURES, read_cases
from heartwire.lab.scoring.st_reference import StEpisode, european_episodes
from heartwire.replay.sources.wfdb_header import read_header

_DAY_S = 86_400


class LeadScore(NamedTuple):
    name: str
    duration_s: float
    score: EpisodeScore


def score_lead(record: Record, settings: Settings) -> LeadScore:
    """Stream one lead through a monitor that never saw the person."""
    events = record.stream_through(held_out_monitor(record.origins, settings))
    episodes = [episode for episode in european_episodes(record) if episode.lead == record.lead]
    score = compare(episodes, detections(events, "st_episode"))
    return LeadScore(f"{record.name} lead {record.lead}", record.recording.duration_s, score)


def score_person(record: Record, settings: Settings) -> LeadScore:
    """Stream all leads as one wearer. As in EC57, episodes that overlap in the leads are one."""
    events = record.stream_all_through(held_out_monitor(record.origins, settings))
    merged: list[StEpisode] = []
    for episode in sorted(european_episodes(record), key=lambda each: each.onset_s):
        if merged and episode.onset_s <= (last := merged[-1]).end_s:
            end_s = max(last.end_s, episode.end_s)
            merged[-1] = last._replace(end_s=end_s, whole=last.whole or episode.whole)
        else:
            merged.append(episode)
    score = compare(merged, detections(events, "st_episode"))
    return LeadScore(record.name, record.recording.duration_s, score)


def compare(episodes: Sequence[StEpisode], found: Sequence[Detection]) -> EpisodeScore:
    """Match by overlap. An episode that is cut off is left out, with an alert on it alone."""

    def overlaps(alert: Detection, *, whole: bool) -> bool:
        return any(
            alert.onset_s < episode.end_s and alert.end_s > episode.onset_s
            for episode in episodes
            if episode.whole == whole
        )

    counted = [
        each for each in found if overlaps(each, whole=True) or not overlaps(each, whole=False)
    ]
    return compare_episodes([(e.onset_s, e.end_s) for e in episodes if e.whole], counted)


def evaluate(data_dir: Path) -> list[Table]:
    """Score whichever of the two databases are there."""
    present = present_databases(data_dir, ("edb", "ltstdb"))
    return [
        *(episode_tables(data_dir) if "edb" in present else ()),
        *(_cause_tables(data_dir) if "ltstdb" in present else ()),
    ]


def episode_tables(data_dir: Path, *, by_person: bool = False) -> list[Table]:
    records, score, how = find_records(data_dir, "edb"), score_person, "all leads as one wearer"
    if not by_person:
        records = [Record(x.path, i) for x in records for i in range(read_header(x.path).n_sig)]
        score, how = score_lead, "each lead a stream of its own"
    by_protocol = {
        name: [score(record, Settings(st_protocol=name)) for record in records]
        for name in PROTOCOLS
    }
    rows = [{"record": each.name, **each.score.as_row()} for each in by_protocol["B"]]
    gross: list[Row] = []
    for name, scores in by_protocol.items():
        total = sum((each.score for each in scores), EpisodeScore())
        days = sum(each.duration_s for each in scores) / _DAY_S
        per_day = round(total.false_alerts / days, 1)
        gross.append({"protocol": name, **total.as_row(), "false_per_day": per_day})
    return [
        Table("records", "ST episodes by protocol B", rows),
        Table("gross", f"ST episodes, {how}", gross),
    ]


def _cause_tables(data_dir: Path) -> list[Table]:
    needed = set(full_weights("st").arrays["final_names"].tolist())
    cases = read_cases(data_dir, from_signal=not needed <= set(ANNOTATED_FEATURES["final"]))
    summary: list[Row] = []
    confusion: list[Row] = []
    for moment in get_args(Moment):
        probabilities: dict[Cause, list[float]] = {"ischaemic": [], "rate-related": []}
        for case in cases:
            weights = unseen_weights("st", {case.person})
            probabilities["ischaemic" if case.ischaemic else "rate-related"].append(
                ischaemic_probability(weights, moment, case.features[moment])
            )
        for cause, its_probabilities in probabilities.items():
            calls = [call_cause(each) for each in its_probabilities]
            counts = {answer: calls.count(answer) for answer in get_args(Cause)}
            recall = percent(counts[cause], len(calls))
            confusion.append({"call": moment, "true": cause, **counts, "recall": recall})
        people = len({case.person for case in cases})
        auc = area_under_curve(*probabilities.values())
        summary.append({"call": moment, "people": people, "episodes": len(cases), "auc": auc})
    return [
        Table("cause_confusion", "The cause of the experts' episodes", confusion),
        Table("cause", "Ischaemic against rate-related, on unseen people", summary),
    ]


def area_under_curve(positives: Sequence[float], negatives: Sequence[float]) -> float | None:
    """Return the chance that a positive outranks a negative, or None without both."""
    if not positives or not negatives:
        return None
    wins = mannwhitneyu(positives, negatives).statistic
    return round(float(wins) / (len(positives) * len(negatives)), 3)
