"""Slow findings from hours of intervals. They are for research, and are not diagnoses."""

from heartwire.detectors.kinds import FindingKind

WITHHELD = "withheld"

BLOCKS, BLOCK_INTERVALS = 8, 1024
HEART_FAILURE = FindingKind(
    "heart_failure",
    waits_for=f"{BLOCKS * BLOCK_INTERVALS:,} intervals",
    wait_beats=BLOCKS * BLOCK_INTERVALS,
    caveat="Not a diagnosis: it was wrong for about 1 in 20 healthy people and 1 in 4 patients.",
    label_titles={
        "likely": "Like the heart-failure group",
        "unlikely": "Like the healthy group",
    },
)

WINDOW_S, LONGEST_STAGGER_S = 1500.0, 120.0
SETTLED_S = 2 * 3600.0
CARDIAC_STATE = FindingKind(
    "cardiac_state",
    waits_for=f"{SETTLED_S / 3600:g} h of intervals",
    wait_s=SETTLED_S,
    caveat="Not a diagnosis: it was wrong for about 1 in 5 people.",
    label_titles={
        "healthy": "Like the healthy group",
        "arrhythmia": "Like the arrhythmia group",
        "heart_failure": "Like the heart-failure group",
    },
)
