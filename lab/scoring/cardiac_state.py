"""Scores the ``cardiac_state`` finding on windows of 1,500 s."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from heartwire.detectors.screening import WITHHELD
from heartwire.detectors.screening.cardiac_state import KIND, STATES
from heartwire.lab.cohorts import STATE_OF_DATABASE, find_cohort, held_out_findings, percent
from heartwire.lab.report import Row, Table

# The half-overlapping windows in what Jović (2012) used: a first hour, or a half-hour record.
THESIS_WINDOWS = {"healthy": 3, "arrhythmia": 1, "heart_failure": 3}

Outcome = tuple[str, str]  # The truth, and the label given.


def evaluate(data_dir: Path) -> list[Table]:
    """Stream every record through a monitor that never saw its person."""
    first_hour: list[Outcome] = []
    every: list[Outcome] = []
    last: list[Outcome] = []
    healthy_told: list[bool] = []
    for record in find_cohort(data_dir, STATE_OF_DATABASE):
        truth = STATE_OF_DATABASE[record.database]
        findings = list(held_out_findings(record, KIND))
        labels = [finding.label for finding in findings] or [WITHHELD]
        first_hour += thesis_outcomes(truth, labels)
        every += [(truth, label) for label in labels]
        last.append((truth, labels[-1]))
        if truth == "healthy":
            settled = {finding.label for finding in findings if finding.progress_share == 1}
            healthy_told.append("heart_failure" in settled)
    gross = [
        gross_row("windows of the first hour", first_hour),
        gross_row("all windows", every),
        gross_row("each record's last label", last),
    ]
    told: Row = {"people": len(healthy_told), "ever_shown_heart_failure": sum(healthy_told)}
    return [
        Table("confusion", "Windows of the first hour, by the label given", _confusion(first_hour)),
        Table("healthy", "Healthy people, once the finding has settled", [told]),
        Table("gross", "Three states; withheld counts as wrong", gross),
    ]


def thesis_outcomes(truth: str, labels: Sequence[str]) -> list[Outcome]:
    """Pair a record's first windows with the truth. One that never came is withheld."""
    wanted = THESIS_WINDOWS[truth]
    return [(truth, label) for label in [*labels, *[WITHHELD] * wanted][:wanted]]


def gross_row(title: str, outcomes: Sequence[Outcome]) -> Row:
    sensitivities = {
        f"se_{state}": percent([label == state for truth, label in outcomes if truth == state])
        for state in STATES
    }
    return {
        "scored": title,
        "count": len(outcomes),
        "accuracy": round(percent([truth == label for truth, label in outcomes]), 1),
        "mean_se": round(sum(sensitivities.values()) / len(STATES), 1),
        **{name: round(value, 1) for name, value in sensitivities.items()},
    }


def _confusion(outcomes: Sequence[Outcome]) -> list[Row]:
    counts = Counter(outcomes)
    return [
        {"truth": truth, **{label: counts[truth, label] for label in (*STATES, WITHHELD)}}
        for truth in STATES
    ]
